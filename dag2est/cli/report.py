from pathlib import Path
from typing import Annotated

from typer import Option

import dag2est
from dag2est.cli import options
from dag2est.cli.output import print_warnings


def report(
    study: options.StudyPath,
    data: options.DataPath,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="Ends in .html.")],
    method: options.MethodName = "gcomp",
    complete_cases: options.CompleteCases = False,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
) -> None:
    """Write the whole analysis as one HTML page.

    The page works offline. A study with no formula gets a page that says why.
    """
    table = dag2est.read(data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet)
    fit = dag2est.report(dag2est.load(study), table, output, method, complete_cases=complete_cases)
    print_warnings(fit.warnings)
