"""Applies `where`. It chooses people: a filter that cut some of their follow-up away would be hidden censoring."""

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array
from dag2est.base.wording import counted, listing
from dag2est.errors import DataError
from dag2est.tables.cohort.shapes.calculator import Calculator
from dag2est.tables.cohort.shapes.people import People
from dag2est.tables.cohort.shapes.request import Request, Table, taken
from dag2est.tables.cohort.shapes.statuses import CENSORED, statuses_in
from dag2est.tables.cohort.shapes.tally import Tally


def eligible(request: Request, table: Table, tally: Tally) -> Table:
    where = request.expressions.where
    if where is None:
        return table
    people = People(request, table) if request.shape.order else None
    names, size = request.expressions.filtered, len(next(iter(table.values())))
    columns = {name: _of_each_person(people, name) if people else table[name] for name in names}
    labels = {name: request.labels_of(name if name in table else request.series_of[name]) for name in names}
    calculator = Calculator(columns, size, labels, request.spec.missing, request.date_format, request.derived_dates)
    try:
        holds = calculator.condition(where)
    except DataError as error:
        raise DataError(f"in `where`: {error}") from None
    kept, undecided = np.abs(holds) > 0, np.isnan(holds)
    if undecided.any() and not request.complete_cases:
        raise _undecided(request, table, calculator, undecided)
    tally.count("rows_undecided", undecided)
    tally.count("rows_filtered", ~kept)
    tally.count("people_filtered", ~people.any(kept) if people else ~kept)
    if people:
        for condition in request.expressions.conditions:
            _refuse_partial(people, np.abs(calculator.condition(condition)) > 0, kept)
    return {name: column[kept] for name, column in table.items()}


def _undecided(request: Request, table: Table, calculator: Calculator, rows: Array) -> DataError:
    row = int(rows.argmax())
    start = f"`where` cannot be decided in {counted(int(rows.sum()), 'row')} (first: {request.who(table, row)})"
    if not (lacking := [name for name in calculator.table if calculator.read(name).gaps[row]]):
        return DataError(f"{start}, since it is undefined there, as the log of zero would be. Change it.")
    return DataError(
        f"{start}, for want of {listing(map(repr, lacking))}. Say what becomes of such rows, as in "
        f"`missing({lacking[0]}) == 0 & ...`. Or drop them with `complete_cases: true`."
    )


def _first_time(people: People) -> Array:
    """For each person, the latest time that counts as baseline."""
    request = people.request
    is_measured = request.shape.kind == "measurements" and not request.holds_dates(
        people.table, str(request.shape.start)
    )
    return np.maximum(people.least(people.order), 0 if is_measured else -np.inf)


def _of_each_person(people: People, name: str) -> pd.Series:
    """A first value, such as L_0, in all of a person's rows; and likewise any value that is given only once."""
    request = people.request
    source = name if name in people.table else request.series_of[name]
    column, size = people.table[source], len(people.person)
    calculator = Calculator(people.table, size, {}, request.spec.missing, request.date_format, request.derived_dates)
    values = calculator.read(source)
    recorded = ~values.gaps
    if source != name:
        early = recorded & (people.order <= _first_time(people)[people.person])
        for key in filter(None, (request.shape.order, request.shape.stop)):
            times = request.times(people.table, key)
            early &= times == people.greatest(times, early)[people.person]
        return pd.Series(taken(column, people.row_among(early)[people.person]))
    rows = people.row_among(recorded)[people.person]
    changes = people.any(recorded & (values.array != values.array[rows]))[people.person]
    return pd.Series(taken(column, np.where(recorded | changes, np.arange(size), rows)))


def _refuse_partial(people: People, holds: Array, kept: Array) -> None:
    """A condition may take a whole record that runs beside the one kept, such as that of another kind of event."""
    if not (partial := people.any(kept) & people.any(~holds)).any():
        return
    request, order = people.request, people.order
    first_lost = people.least(order, ~holds)
    harmless = first_lost == people.least(order, kept)
    if request.shape.kind == "intervals":
        happens = statuses_in(request, {name: own[kept] for name, own in people.table.items()}) > CENSORED
        harmless |= first_lost > people.least(order, np.flatnonzero(kept)[happens])
        if not request.shape.start:  # records that start together need not stop together
            harmless |= people.greatest(order, ~holds) <= people.greatest(order, kept)
    if (partial := partial & ~harmless).any():
        person = int(partial.argmax())
        row = int((~holds & (people.person == person) & (order == first_lost[person])).argmax())
        raise DataError(
            f"`where` keeps some rows of {people.who(person)}, but not that at {people.when(row)}. So it reads "
            "something that changes during follow-up, which is selection. Filter on what is known at baseline: for a "
            "node L(t), that is L_0."
        )
