"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

StudyPath = Annotated[Path, Argument(metavar="STUDY", help="A YAML or JSON study, or a graph file with roles marked.")]
DataPath = Annotated[
    Path, Argument(metavar="DATA", help="CSV, Excel, Parquet, Stata, SAS, SPSS or R, or a folder of Parquet files.")
]
MethodName = Annotated[
    str,
    Option(
        "--method", metavar="METHOD", help="gcomp (outcome models), ipw (weights), or the doubly robust aipw or tmle."
    ),
]
MethodNames = Annotated[
    list[str] | None,
    Option(
        "--method",
        metavar="METHOD",
        help="gcomp, ipw, aipw or tmle. Repeatable. Default: the study's `compare` entries, or the first three.",
    ),
]
Level = Annotated[float, Option("--level", help="The confidence level.")]
PlotPath = Annotated[Path | None, Option("--plot", metavar="FILE", help="Also write its plot: .svg, .png or .pdf.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
CompleteCases = Annotated[
    bool,
    Option(
        "--complete-cases",
        help="Drop rows that lack a value which the graph says is recorded, and say so. Over visits, censor there.",
    ),
]
Encoding = Annotated[str | None, Option("--encoding", help="The data file's encoding. Default: detected.")]
Separator = Annotated[str | None, Option("--separator", help="Its field separator. Default: detected.")]
Decimal = Annotated[str | None, Option("--decimal", help="Its decimal mark. Default: detected.")]
Sheet = Annotated[str | None, Option("--sheet", help="The sheet, R object or zipped file that holds the table.")]
