"""The commands that question the graph."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import dag2est
from dag2est.cli import options
from dag2est.cli.output import print_document, print_json

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def check(
    study: options.StudyPath,
    data: options.DataPath,
    plot: options.PlotPath = None,
    complete_cases: options.CompleteCases = False,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: options.AsJson = False,
) -> None:
    """Test what the graph implies against the table."""
    table = dag2est.read(data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet)
    result = dag2est.check(_loaded(study, data, plot), table, complete_cases=complete_cases)
    if plot:
        _save(result.plot(), plot)
    if as_json:
        tables = _records(tests=result.tidy(), estimates=result.estimates())
        print_json(tables | {"untestable": result.untestable, "notes": result.notes}, result.warnings)
    else:
        print_document(result._document(), result.warnings)


def sensitivity(
    study: options.StudyPath,
    data: options.DataPath,
    nodes: Annotated[
        list[str] | None, Option("--node", help="A treatment or indicator to look at. Repeatable. Default: all.")
    ] = None,
    level: options.Level = 0.95,
    plot: options.PlotPath = None,
    tipping_map: Annotated[
        Path | None, Option("--map", metavar="FILE", help="Also map one regime's bias against the other's.")
    ] = None,
    complete_cases: options.CompleteCases = False,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: options.AsJson = False,
) -> None:
    """Find the bias that would explain each difference away."""
    table = dag2est.read(data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet)
    loaded = _loaded(study, data, plot, tipping_map)
    result = dag2est.sensitivity(loaded, table, nodes=nodes or None, complete_cases=complete_cases)
    if plot:
        _save(result.plot(level=level), plot)
    if tipping_map:
        _save(result.plot_map(level=level), tipping_map)
    if as_json:
        tables = _records(
            tipping_points=result.tidy(level), benchmarks=result.benchmarks(), e_values=result.e_values(level)
        )
        print_json(tables | {"sentences": result.sentences(), "notes": result.notes}, result.warnings)
    else:
        print_document(result._document(level), result.warnings)


def bounds(
    study: options.StudyPath,
    data: options.DataPath,
    level: options.Level = 0.95,
    plot: options.PlotPath = None,
    complete_cases: options.CompleteCases = False,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: options.AsJson = False,
) -> None:
    """Bound the means and differences where there is no formula."""
    table = dag2est.read(data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet)
    result = dag2est.bounds(_loaded(study, data, plot), table, complete_cases=complete_cases)
    if plot:
        _save(result.plot(level=level), plot)
    if as_json:
        about = {name: getattr(result, name) for name in ("given_up", "instruments", "sharp", "notes")}
        print_json(_records(bounds=result.tidy(level)) | about, result.warnings)
    else:
        print_document(result._document(level), result.warnings)


def _loaded(study: Path, data: Path, *pictures: Path | None) -> "dag2est.Study":
    """A picture that could not be written is refused before any work."""
    from dag2est.api.study import spec_of
    from dag2est.base.documents.writing import check_outputs

    for path in filter(None, pictures):
        from dag2est.output.pictures.drawing import picture_format

        picture_format(path)
    loaded = dag2est.load(study)
    check_outputs(pictures, [*spec_of(loaded).sources, data])
    return loaded


def _save(ax: "Axes", path: Path) -> None:
    from dag2est.output.pictures.drawing import save_figure

    save_figure(ax, path)


def _records(**frames: Any) -> dict[str, Any]:
    """JSON has no infinity, and `null` would not tell a tipping point that does not exist from one that is unknown."""
    spelt = {name: frame.astype(object).replace(float("inf"), "inf") for name, frame in frames.items()}
    return {name: frame.where(frame.notna(), None).to_dict("records") for name, frame in spelt.items()}
