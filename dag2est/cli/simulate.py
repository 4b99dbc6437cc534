from pathlib import Path
from typing import Annotated

from typer import Option

import dag2est
from dag2est.base.documents.document import Section, Text, bulleted
from dag2est.base.documents.writing import check_outputs, expanded
from dag2est.base.wording import counted
from dag2est.cli import options
from dag2est.cli.output import print_document, print_json
from dag2est.errors import SpecError


def simulate(
    study: options.StudyPath,
    n: Annotated[int, Option("--n", help="People in each data set.")] = 1000,
    reps: Annotated[int, Option("--reps", help="Data sets to draw.")] = 1000,
    seed: Annotated[int, Option("--seed", help="The same seed gives the same table.")] = 0,
    jobs: Annotated[int | None, Option("--jobs", help="The most processes to use. Default: every core.")] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    ] = None,
    checkpoint: Annotated[
        Path | None, Option("--checkpoint", metavar="FILE", help="Keep finished repetitions here, and go on from them.")
    ] = None,
    save_data: Annotated[
        Path | None, Option("--save-data", metavar="FILE", help="Only write one data set, as CSV, TSV or Parquet.")
    ] = None,
    plot: Annotated[
        Path | None, Option("--plot", metavar="FILE", help="Save the spread of the estimates as SVG, PNG or PDF.")
    ] = None,
    measure: Annotated[
        str,
        Option("--measure", metavar="NAME", help="What to judge: mean, ratio, a contrast of the study, and so on."),
    ] = "difference",
    methods: options.MethodNames = None,
    clusters: Annotated[
        int | None, Option("--clusters", help="How many clusters per_cluster() draws for. Default: 20.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure bias and coverage on simulated tables.

    The tables are drawn from the study's `mechanism`, or else from a random one. --save-data writes one of them.
    """
    from dag2est.api.study import spec_of
    from dag2est.output.pictures.drawing import picture_format, save_figure

    if save_data is not None:
        if plot or checkpoint or scheduler:
            raise SpecError("--save-data runs no repetitions. Leave out --plot, --checkpoint and --scheduler.")
        _save_data(study, save_data, n, seed, clusters, as_json)
        return
    if plot is not None:
        picture_format(plot)
    loaded = dag2est.load(study)
    check_outputs([checkpoint, plot], spec_of(loaded).sources)
    result = dag2est.simulate(
        loaded, n, reps, seed, jobs, scheduler, checkpoint, measure=measure, methods=methods or None, clusters=clusters
    )
    if plot is not None:
        save_figure(result.plot(), plot)
    if as_json:
        content = {"n": n, "reps": reps, "seed": seed, "measure": measure, "metrics": result.tidy().to_dict("records")}
        print_json(content | {"mechanism": result.mechanism, "notes": result.notes}, result.warnings)
    else:
        print_document(result._document(), result.warnings)


def _save_data(study: Path, file: Path, n: int, seed: int, clusters: int | None, as_json: bool) -> None:
    from dag2est.api.simulate import whole_number
    from dag2est.api.study import spec_of
    from dag2est.tables.files.writing import check_table_name, write_table
    from dag2est.workflows.simulation.mechanism import Mechanism, draw_table
    from dag2est.workflows.simulation.summary_text import mechanism_notes, mechanism_sections

    check_table_name(file)
    spec = spec_of(dag2est.load(study))
    check_outputs([file], spec.sources)
    replaced = expanded(file).is_file()
    clusters = None if clusters is None else whole_number("clusters", clusters)
    table = draw_table(spec, whole_number("n", n), whole_number("seed", seed), clusters)
    warnings = write_table(file, table)
    mechanism = Mechanism(spec, seed, clusters)
    notes = list(mechanism_notes(mechanism))
    if as_json:
        content = {"file": str(file), "replaced": replaced, "n": len(table), "seed": seed}
        print_json(content | {"mechanism": mechanism.written, "notes": notes}, warnings)
    else:
        replacement = " This replaced the file that was there." if replaced else ""
        wrote = Section("", [Text(f"Wrote {counted(len(table), 'row')} to {file}.{replacement}")])
        print_document([wrote, *mechanism_sections(mechanism), *bulleted("Notes", notes)], warnings)
