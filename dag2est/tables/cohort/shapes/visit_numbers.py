"""The column of a long table that says which visit each row is."""

import numpy as np

from dag2est.base.arrays import Array
from dag2est.errors import DataError
from dag2est.tables.cohort.shapes.people import People
from dag2est.tables.cohort.shapes.repeats import AS_MEASUREMENTS
from dag2est.tables.cohort.shapes.request import value_text

AS_PERIODS = "`table: {id: ..., stop: ..., status: ..., step: ...}`"


def places_of(people: People) -> Array:
    """Each row's visit, counted from 0."""
    request, table, name = people.request, people.table, str(people.request.shape.visit)
    first, last, step = request.visits.first, request.visits.range[-1], request.shape.step
    remedy = (
        f"Visits must be {first * step:g}, {(first + 1) * step:g}, {(first + 2) * step:g} and so on for everyone; "
        f"`step` under `table` sets the distance. For rows at any times, say {AS_MEASUREMENTS}. For rows that are "
        f"finer than the visits, such as days, say {AS_PERIODS}."
    )
    if request.holds_dates(table, name):
        raise DataError(f"'{name}' holds dates. {remedy}")
    numbers = people.order if step == 1 else request.in_steps(people.order)
    if (odd := ~(np.abs(numbers) < 2**53) | (numbers != np.floor(numbers))).any():
        row, wanted = int(odd.argmax()), "a whole number" if step == 1 else f"a multiple of {step:g}"
        raise DataError(
            f"{request.who(table, row)} has a row where '{name}' is {value_text(table[name], row)}, but a visit must "
            f"be {wanted}. {remedy}"
        )
    if not len(numbers):
        return numbers.astype(np.int64)
    start = int(numbers.min())
    places = numbers.astype(np.int64) - start
    if people.count > 1 and not (places == 1).any() and (apart := int(np.gcd.reduce(places)) * step) > step:
        raise DataError(f"the visits in '{name}' are {apart:g} apart. Say so under `table`, with `step: {apart:g}`.")
    if start != first:
        raise DataError(
            f"{people.who(people.person[numbers.argmin()])} starts at {name} {start * step:g}, but the study's visits "
            f"start at {first * step:g}. If the table numbers them from there, write "
            f"`visits: {{first: {start}, last: {last - first + start}}}`. Otherwise count each person's visits "
            "from their own entry."
        )
    return places
