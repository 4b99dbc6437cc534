from pathlib import Path
from typing import Annotated

from typer import Option

import dag2est
from dag2est.base.documents.document import Section, Text, bulleted
from dag2est.base.wording import counted
from dag2est.cli import options
from dag2est.cli.output import print_document, print_json


def prepare(
    study: options.StudyPath,
    data: options.DataPath,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="CSV, TSV or Parquet. Without it, the table is only checked."),
    ] = None,
    method: Annotated[
        str | None, Option("--method", metavar="METHOD", help="A gap counts only in the columns that it uses.")
    ] = None,
    complete_cases: options.CompleteCases = False,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: options.AsJson = False,
) -> None:
    """Write the table that is fitted, with a row for each person.

    It says what became of every row. Emitted scripts read this table.
    """
    from dag2est.api.study import spec_of
    from dag2est.base.documents.writing import check_outputs
    from dag2est.tables.files.writing import check_table_name, write_table

    loaded = dag2est.load(study)
    if output:
        check_table_name(output)
    check_outputs([output], [*spec_of(loaded).sources, data])
    given = dag2est.read(data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet)
    table = dag2est.prepare(loaded, given, complete_cases=complete_cases, method=method)
    about, table.attrs = table.attrs, {}
    warnings = about["warnings"] + (write_table(output, table) if output else [])
    if as_json:
        content = {"file": output and str(output), "n": len(table), "columns": list(table)}
        print_json(content | {"counts": about["counts"], "notes": about["notes"]}, warnings)
        return
    size = f"{counted(len(table), 'row')} and {counted(table.shape[1], 'column')}"
    summary = f"Wrote {size} to {output}." if output else f"The prepared table has {size}. Write it with -o FILE."
    print_document([Section("", [Text(summary)]), *bulleted("Notes", about["notes"])], warnings)
