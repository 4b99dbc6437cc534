from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

import dag2est
from dag2est.base.wording import did_you_mean
from dag2est.cli import options
from dag2est.cli.output import print_file, print_warnings
from dag2est.errors import SpecError

LANGUAGES = ("python", "r", "latex")
SUFFIXES = {".r": "r", ".tex": "latex"}


def emit(
    study: options.StudyPath,
    to: Annotated[
        str | None,
        Option("--to", metavar="LANGUAGE", help="python, r or latex. Default: by the ending of FILE, or python."),
    ] = None,
    method: options.MethodName = "gcomp",
    data: Annotated[
        Path | None, Option("--data", metavar="FILE", help="Write it for this table's levels and family.")
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Default: standard output.")] = None,
    complete_cases: options.CompleteCases = False,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
) -> None:
    """Write the estimator as a Python script, an R script or LaTeX.

    Neither script needs dag2est. A study with learners has no finite stack to write.
    """
    from dag2est.api.study import Study, spec_of
    from dag2est.base.documents.writing import check_outputs, write_whole

    language = to or SUFFIXES.get(output.suffix.lower() if output else "", "python")
    if language not in LANGUAGES:
        raise SpecError(f"--to must be python, r or latex, not '{language}'.{did_you_mean(language, LANGUAGES)}")
    reading = {"encoding": encoding, "separator": separator, "decimal": decimal, "sheet": sheet}
    if data is None and (given := [f"--{name}" for name, value in reading.items() if value is not None]):
        raise SpecError(f"{given[0]} says how to read the file that --data names, and there is none. Add --data FILE.")
    spec = spec_of(dag2est.load(study))
    check_outputs([output], [*spec.sources, data])
    estimator = dag2est.compile(Study(replace(spec, complete_cases=complete_cases or spec.complete_cases)), method)
    text, warnings = estimator._emit(language, dag2est.read(data, **reading) if data else None)
    if output:
        write_whole(output, text)
    else:
        print_file(text)
    print_warnings(warnings)
