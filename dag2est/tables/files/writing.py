"""Writes a table so that it reads back whole, and so that a spreadsheet runs none of its text."""

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from dag2est.base.documents.writing import write_whole
from dag2est.base.wording import listing
from dag2est.errors import DataError, SpecError, import_extra
from dag2est.tables.files.numbers import is_number
from dag2est.tables.files.read import read_table
from dag2est.tables.files.spelling import FORMULA_SIGNS, MISSING_TEXT, tidy

SEPARATORS = {".csv": ",", ".tsv": "\t", "": ","}


def check_table_name(file: Path) -> None:
    """Call this before any long work."""
    if file.suffix.lower() == ".parquet":
        import_extra("pyarrow", "parquet", "Writing Parquet")
    elif file.suffix.lower() not in SEPARATORS:
        raise SpecError(f"cannot tell what kind of table {file} should be. End its name with .csv, .tsv or .parquet.")


def write_table(file: Path, table: pd.DataFrame) -> list[str]:
    """Returns warnings of what that kind of file cannot hold."""
    if file.suffix.lower() == ".parquet":
        write_whole(file, _parquet(table))
        return []
    content = _text(table, SEPARATORS[file.suffix.lower()])
    _check_reads_back(table, content, file)
    write_whole(file, content)
    if not (lost := [repr(name) for name, column in table.items() if _loses_meaning(column)]):
        return []
    return [
        f"A text file cannot say that {listing(lost)} is categorical, or in which order its levels come. For the same "
        "result from it, state `types` and `reference` in the study. Or write a .parquet file."
    ]


def _parquet(table: pd.DataFrame) -> bytes:
    """Arrow takes no column of both numbers and text, and keeps only categories that are text."""
    table = table.copy(deep=False)
    for name, column in table.items():
        if column.dtype == "category":
            table[name] = column.cat.rename_categories(str)
        elif column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
            table[name] = column.map(str, na_action="ignore")
    return table.to_parquet(index=False)


def _text(table: pd.DataFrame, separator: str) -> bytes:
    safe = pd.DataFrame({place: _cells(column) for place, (_, column) in enumerate(table.items())})
    text = safe.to_csv(
        index=False,
        header=[_escaped(name) for name in table.columns],
        sep=separator,
        na_rep="NA",  # a row of blanks would be skipped
        float_format=lambda number: str(number).removesuffix(".0"),  # the shortest text that is the same number
        lineterminator="\n",
    )
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _cells(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float) if column.dtype.kind == "f" else column
    return column.astype(object).map(_escaped, na_action="ignore")


def _escaped(cell: Any) -> Any:
    """A spreadsheet takes a leading apostrophe to mean text, and so does `tidy`."""
    if not isinstance(cell, str):
        return cell
    text = tidy(cell)
    return f"'{text}" if text.startswith(FORMULA_SIGNS) and not is_number(text) else text


def _check_reads_back(table: pd.DataFrame, content: bytes, file: Path) -> None:
    """The reader skips titles and totals, and a table may happen to look as if it had some."""
    with tempfile.TemporaryDirectory() as folder:
        (draft := Path(folder, file.name)).write_bytes(content)
        try:
            is_whole = read_table(draft, list(map(str, table.columns))).frame.shape == table.shape
        except DataError:
            is_whole = False
    if not is_whole:
        raise SpecError(f"this table would not read back whole from {file}, as text. Write a .parquet file instead.")


def _loses_meaning(column: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(column):
        return False
    declared = column.dtype == "category"
    present = column.cat.remove_unused_categories().cat.categories if declared else column.dropna().unique()
    levels = [text for text in map(tidy, map(str, present)) if text not in MISSING_TEXT]
    if all(map(is_number, levels)):
        return len(levels) > 2 and (declared or len(levels) <= 20)
    return declared and levels != sorted(levels) and {level.casefold() for level in levels} != {"yes", "no"}
