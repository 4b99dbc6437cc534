"""A table that has a row for each person already."""

from typing import Any

from dag2est.tables.cohort.shapes.request import Request, Table
from dag2est.tables.cohort.shapes.statuses import censoring_flags
from dag2est.tables.cohort.shapes.tally import Tally


def needed_columns(request: Request, table: Table, tally: Tally) -> dict[str, Any]:
    """With censoring as 0 and 1."""
    wide: dict[str, Any] = {name: own for name, own in table.items() if name in (request.shape.id, *request.needed)}
    for name in request.visits.retained:
        for column in wide.keys() & request.visits.columns[name]:
            wide[column] = censoring_flags(request, name, column, request.raw(table, column), tally)
            tally.count(("retained", name), wide[column] == 0)
    return wide
