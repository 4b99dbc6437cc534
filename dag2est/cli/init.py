import json
import os
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import dag2est
from dag2est.cli import options
from dag2est.cli.output import print_file
from dag2est.errors import SpecError


def init(
    data: options.DataPath,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="A new file. Without it, the study is printed.")
    ] = None,
    treatment: Annotated[str | None, Option("--treatment", metavar="COLUMN", help="Guessed if not given.")] = None,
    outcome: Annotated[str | None, Option("--outcome", metavar="COLUMN", help="Guessed if not given.")] = None,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
) -> None:
    """Write a starter study from a table's columns.

    It recognizes follow-up in wide and long tables, times, dates, intervals and measurements, and asks in a comment
    where it is unsure. With --output, it also writes a schema for your editor.
    """
    from dag2est.base.documents.writing import check_outputs, expanded, write_whole
    from dag2est.study import json_schema
    from dag2est.workflows.starter.text import SCHEMA_FILE, starter_text

    schema = None
    if output is not None:
        if os.path.lexists(expanded(output)):
            raise SpecError(f"{output} exists already, and init never overwrites a file. Name a new one.")
        beside = expanded(output).with_name(SCHEMA_FILE)
        schema = None if os.path.lexists(beside) else beside
    check_outputs([output, schema], [data])
    table = dag2est.read(data, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet)
    text = starter_text(table, treatment, outcome, schema=output is not None)
    if output is None:
        print_file(text)
        return
    if schema:  # first, so that a failure leaves no study to block the next try
        write_whole(schema, json.dumps(json_schema(), indent=2) + "\n")
    write_whole(output, text)
    typer.echo(
        f"Wrote {output}. Answer any questions in its comments. Its arrows are guesses, and it gives no estimate "
        "until you have edited them.",
        err=True,
    )
