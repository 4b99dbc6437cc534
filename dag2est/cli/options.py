"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

StudyPath = Annotated[Path, Argument(metavar="STUDY", help="A study file: YAML, or dagitty or DOT with roles marked.")]
DataPath = Annotated[
    Path, Argument(metavar="DATA", help="CSV, Excel, Parquet, Stata, SAS, SPSS or R, or a folder of Parquet files.")
]
MethodName = Annotated[str, Option("--method", metavar="METHOD", help="gcomp, ipw, aipw or tmle.")]
MethodNames = Annotated[
    list[str] | None,
    Option("--method", metavar="METHOD", help="Repeat it to choose the methods. Default: gcomp, ipw and aipw."),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
CompleteCases = Annotated[
    bool, Option("--complete-cases", help="Drop rows that lack a value which the graph says is recorded, and say so.")
]
Encoding = Annotated[str | None, Option("--encoding", help="The data file's encoding, if it cannot be told.")]
Separator = Annotated[str | None, Option("--separator", help="Its field separator, if it cannot be told.")]
Decimal = Annotated[str | None, Option("--decimal", help="Its decimal mark, if it cannot be told.")]
Sheet = Annotated[str | None, Option("--sheet", help="The sheet, R object or zipped file that holds the table.")]
