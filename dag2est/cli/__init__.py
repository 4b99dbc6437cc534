"""The command line. Each command imports its stages when it runs, so that `--help` starts at once."""

import warnings
from typing import Annotated

import typer

from dag2est.base.version import __version__
from dag2est.cli import assumptions, compare, demo, draw, emit, fit, identify, init, prepare, report, simulate
from dag2est.cli.output import guarded, report_error, standard_output
from dag2est.errors import Error, StudyWarning

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    demo.demo,
    init.init,
    identify.identify,
    prepare.prepare,
    fit.fit,
    compare.compare,
    assumptions.check,
    assumptions.sensitivity,
    assumptions.bounds,
    simulate.simulate,
    emit.emit,
    draw.draw,
    report.report,
):
    app.command()(guarded(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dag2est {__version__}", flush=True)
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool, typer.Option("--version", is_eager=True, callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A compiler from causal graphs to estimators. Start with: dag2est demo"""
    # Each command prints its result's warnings itself, without Python's file and line.
    warnings.simplefilter("ignore", StudyWarning)


def main() -> None:
    try:
        with standard_output():  # --help and --version print outside any command
            app(prog_name="dag2est")
    except Error as error:
        raise SystemExit(report_error(error)) from None
