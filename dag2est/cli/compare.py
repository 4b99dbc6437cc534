import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Option

import dag2est
from dag2est.cli import options
from dag2est.cli.output import print_document, print_json
from dag2est.study.spec import USUAL_METHODS


def compare(
    study: options.StudyPath,
    data: options.DataPath,
    hand_built: Annotated[
        list[Path] | None,
        Option("--hand-built", metavar="FILE.py", help="Run this Python file and solve its stack(data). Repeatable."),
    ] = None,
    plot: Annotated[
        Path | None, Option("--plot", metavar="FILE", help="Save a forest plot as SVG, PNG or PDF.")
    ] = None,
    methods: options.MethodNames = None,
    complete_cases: options.CompleteCases = False,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: options.AsJson = False,
) -> None:
    """Set several estimators side by side, yours included."""
    from dag2est.api.study import spec_of
    from dag2est.base.documents.writing import check_outputs, expanded
    from dag2est.output.pictures.drawing import picture_format, save_figure
    from dag2est.workflows.comparison.entries import crude_name
    from dag2est.workflows.comparison.hand_built import load_stack

    if plot is not None:
        picture_format(plot)
    loaded = dag2est.load(study)
    check_outputs([plot], [*spec_of(loaded).sources, data, *(hand_built or ())])
    table = dag2est.read(data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet)
    taken = [*spec_of(loaded).compare, crude_name(spec_of(loaded)), *(methods or USUAL_METHODS)]
    with redirect_stdout(sys.stderr):  # whatever the user's code prints is no part of the result
        stacks = {name: load_stack(expanded(path)) for name, path in _named(hand_built or [], taken).items()}
        result = dag2est.compare(loaded, table, stacks, complete_cases, methods=methods or None)
    if plot is not None:
        save_figure(result.plot(), plot)
    if as_json:
        tables = {"estimates": result.tidy().to_dict("records"), "agreement": result.agreement().to_dict("records")}
        print_json(tables | {"failures": result.failures, "notes": result.notes}, result.warnings)
    else:
        print_document(result._document(), result.warnings)


def _named(paths: list[Path], taken: list[str]) -> dict[str, Path]:
    """Each file goes by its stem, or by its whole path where the stem would be ambiguous."""
    stems = [*taken, *(path.stem for path in set(paths))]
    return {path.stem if stems.count(path.stem) == 1 else str(path): path for path in paths}
