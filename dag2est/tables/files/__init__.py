"""Files of data, read into a LoadedTable: the right values, or an error that names the cause."""

from dag2est.tables.files.read import read_table
from dag2est.tables.files.request import ReadOptions
from dag2est.tables.files.spelling import MISSING_TEXT, fold_header

__all__ = ["MISSING_TEXT", "ReadOptions", "fold_header", "read_table"]
