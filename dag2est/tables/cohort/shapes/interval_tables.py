"""Intervals and measurements: rows whose values hold from a time on. A visit takes those in force at its start."""

from typing import Any

import numpy as np

from dag2est.base.arrays import Array
from dag2est.errors import DataError
from dag2est.tables.cohort.shapes.people import People
from dag2est.tables.cohort.shapes.repeats import AS_INTERVALS
from dag2est.tables.cohort.shapes.request import IN_UNITS, ROUNDING, Request, Table, value_text
from dag2est.tables.cohort.shapes.statuses import CENSORED, statuses_in
from dag2est.tables.cohort.shapes.tally import Tally
from dag2est.tables.cohort.shapes.time_tables import FILL_OR_DROP, on_the_grid

LATE_ENTRY = "Late entry is not supported: count each person's time from their own entry."


def widen(request: Request, table: Table, tally: Tally) -> dict[str, Any]:
    rows = _TimedRows(People(request, table))
    tally.add("parts_with_dates", request.holds_dates(table, str(request.shape.order)))
    follow_up = rows.as_intervals if request.shape.stop else rows.as_measurements
    last, times, statuses, followed = follow_up(statuses_in(request, table), tally)
    endings, last_place = on_the_grid(request, table, last, times, statuses, tally)
    at_start = _censored_at_start(request, times, statuses, last_place)
    if request.shape.last_values is False:
        # With nothing at that visit, they are censored as the rows of a long table that just stop are.
        for k, column in enumerate(
            request.visits.columns[request.censoring[0]][: request.length] if at_start.any() else ()
        ):
            endings[column][at_start & (last_place == k)] = np.nan
        last_place = last_place - at_start
    else:
        tally.count("people_with_last_values", at_start)
    return rows.at_visits(followed, last_place, tally) | endings


def _censored_at_start(request: Request, times: Array, statuses: Array, last_place: Array) -> Array:
    """Those who are censored at the very start of a later visit, whose values the graph puts before censoring."""
    places = [k for k in range(1, request.length) if any(map(request.before, request.censoring_at(k)))]
    return (statuses == CENSORED) & (request.in_steps(times) == last_place) & np.isin(last_place, places)


class _TimedRows:
    """Its arrays run over the rows in order of person and time. `rows` gives each one's place in the table."""

    def __init__(self, people: People) -> None:
        self.people, self.request, self.table = people, people.request, people.table
        self.shape = shape = people.request.shape
        self.times = self._since_entry()  # by column, in the table's order
        keys = [self.times[name] for name in (shape.stop, shape.start) if name is not None]
        self.rows = np.lexsort([*keys, people.person])
        self.person = people.person[self.rows]
        self.is_first = np.diff(self.person, prepend=-1) != 0
        self.is_last = np.roll(self.is_first, -1)
        own = self.times[shape.start or str(shape.stop)][self.rows]
        self.start = own if shape.start else np.where(self.is_first, 0, np.roll(own, 1))

    def _since_entry(self) -> dict[str, Array]:
        request, table, shape = self.request, self.table, self.shape
        times = {name: request.times(table, name) for name in shape.time_columns}
        for name in filter(None, (shape.start, shape.stop)):
            request.refuse(table, ~np.isfinite(times[name]), name, f"Every row needs one. {IN_UNITS}")
        if not (dates := [name for name in times if request.holds_dates(table, name)]):
            return times
        if not shape.start or len(dates) < len(times):
            raise DataError(
                f"'{dates[0]}' holds dates. Then `start` and `{'stop' if shape.stop else 'time'}` must both be dates. "
                f"Or count from the date of entry, as in `derive: {{days: {dates[0]} - entry}}`."
            )
        entry = self.people.least(times[shape.start])[self.people.person]
        return {name: own - entry for name, own in times.items()}

    def _refuse(self, wrong: Array, problem: str) -> None:
        """`problem` may name {this} row and the one {before} it."""
        if not wrong.any():
            return
        position = int(wrong.argmax())

        def span(row: int) -> str:
            names = filter(None, (self.shape.start, self.shape.stop))
            return " to ".join(f"{name} {value_text(self.table[name], row)}" for name in names)

        shown = problem.replace("{before}", span(self.rows[position - 1])).replace("{this}", span(self.rows[position]))
        raise DataError(f"{self.people.who(self.person[position])} has {shown}")

    def as_intervals(self, statuses: Array, tally: Tally) -> tuple[Array, Array, Array, Array]:
        """Each person's last row, time and status; and which rows come no later than that."""
        status = str(self.shape.status)
        blank = f'If a blank is no event, say `derive: {{{status}: "ifelse(missing({status}), 0, {status})"}}`.'
        stop, statuses = self.times[str(self.shape.stop)][self.rows], statuses[self.rows]
        tally.count("rows_without_event", statuses == CENSORED)
        statuses = self._at_the_end(statuses) if self.shape.final else statuses
        self._refuse(np.isnan(statuses), f"no '{status}' at {{this}}. Fill it in. {blank}")
        happens = statuses > CENSORED
        earlier: Array = np.cumsum(happens) - happens
        followed = earlier == earlier[self.is_first][self.person]
        self._check_intervals(stop, followed)
        tally.count("later_events", happens & ~followed)
        with_event, without = (
            np.bincount(self.person[own], minlength=self.people.count) for own in (happens, ~happens)
        )
        tally.count(("on_every_row", status), (with_event > 1) & (without == 0))
        tally.count(("on_some_rows", status), (with_event > 0) & (without > 0))
        last = followed & (happens | self.is_last)
        return self.rows[last], stop[last], statuses[last], followed

    def _at_the_end(self, statuses: Array) -> Array:
        in_table = self._in_table(statuses)
        remedy = "Correct it, or remove `final` if each row has a status of its own."
        rows = self.people.one_value(str(self.shape.status), in_table, ~np.isnan(in_table), remedy)
        return np.where(self.is_last, np.append(in_table, np.nan)[rows][self.person], CENSORED)

    def _check_intervals(self, stop: Array, followed: Array) -> None:
        start, later, before = self.start, ~self.is_first, np.roll(stop, 1)
        self._refuse((start < 0) | (stop < start), f"a row at {{this}}, which runs backwards or before 0. {IN_UNITS}")
        self._refuse(self.is_first & (start > 0), f"no row before {{this}}. {LATE_ENTRY}")
        apart = ~np.isclose(start, before, rtol=ROUNDING, atol=0) & later
        self._refuse(
            (apart & (start < before)) | (later & (start == np.roll(start, 1)) & (stop == before)),
            "rows that overlap, at {before} and at {this}. If they are kinds of event, keep one with `where`. "
            "Otherwise correct them.",
        )
        self._refuse(
            apart & followed,
            "no row between those at {before} and at {this}. Add one, or end their follow-up there. If a row includes "
            "both its first and its last day, `derive` a `stop` that is 1 later.",
        )
        if not self.shape.start:
            self._refuse(
                later & (stop == start), "two rows that stop at {this}. Keep one, or choose a kind with `where`."
            )
            self._refuse(
                self.is_first & ~self.is_last & (stop == 0),
                f"a first row at {{this}}, which covers no time. If '{self.shape.stop}' is when each row begins, name "
                "it as `start`, or `derive` a `stop` that is one period later.",
            )

    def as_measurements(self, statuses: Array, tally: Tally) -> tuple[Array, Array, Array, Array]:
        """The same as for intervals."""
        request, people, time, status = self.request, self.people, str(self.shape.time), str(self.shape.status)
        remedy = f"If each row has an end and a status of its own, say {AS_INTERVALS}."
        times = self.times[time]
        request.refuse(self.table, times < 0, time, f"{IN_UNITS} None can be negative.")
        found = []
        for name, values in ((time, times), (status, statuses)):
            rows = people.one_value(name, values, ~np.isnan(values), remedy)
            if not request.complete_cases:
                request.refuse(self.table, (rows < 0)[people.person], name, FILL_OR_DROP)
            found.append((rows, np.append(values, np.nan)[rows]))
        (last, times), (_, statuses) = found
        self._refuse(
            self.is_first & (self.start > 0),
            f"no measurement before {{this}}, so nothing is known at the first visit. {LATE_ENTRY}",
        )
        self._refuse(
            ~self.is_first & (self.start == np.roll(self.start, 1)),
            "two rows at {this}. Keep one, or choose a kind with `where`.",
        )
        return last, times, statuses, ~(self.start > times[self.person])

    def at_visits(self, followed: Array, last_place: Array, tally: Tally) -> dict[str, Any]:
        """The baseline columns, and the values in force at each visit. A row's place is where it comes into force."""
        request, length = self.request, self.request.length
        steps = request.in_steps(self.start)
        late, place = followed & (steps >= length), np.clip(np.ceil(steps), 0, length).astype(np.int16)
        del steps, self.start, self.times  # the wide columns need their room
        read = followed & (place < length) & (place <= np.maximum(last_place, 0)[self.person])
        in_force = np.maximum.accumulate(self._latest(read, place), axis=0)
        in_force[np.arange(length)[:, None] > last_place] = -1
        used = np.zeros(len(place) + 1, bool)
        used[in_force] = True
        tally.count("rows_after_ending", ~followed)
        tally.count("rows_past_last_visit", late)
        tally.count("rows_between_visits", followed & ~late & ~used[:-1])

        wide = self.people.baseline(self._in_table(followed & ~late), self._in_table(followed))
        rows = np.append(self.rows, -1)
        for name in (name for name in request.measured if name in self.table):
            own = self._carried(name, in_force, read, place, tally) if name in request.visits.carry else in_force
            wide |= self.people.by_visit(name, rows[own])
        return wide

    def _latest(self, among: Array, place: Array) -> Array:
        """For each place and person, the last of these rows that comes into force there; -1 if none does."""
        found = np.full((self.request.length, self.people.count), -1)
        np.maximum.at(found, (place[among], self.person[among]), np.flatnonzero(among))
        return found

    def _carried(self, name: str, in_force: Array, read: Array, place: Array, tally: Tally) -> Array:
        """A gap takes a value that was recorded since the visit before. Older ones are carried in the wide table."""
        absent = self.people.absent(name)[self.rows]
        recent = self._latest(read & ~absent, place)
        filled = np.append(absent, False)[in_force] & (recent >= 0)
        tally.count(("carried", name), filled)
        return np.where(filled, recent, in_force)

    def _in_table(self, values: Array) -> Array:
        found = np.empty_like(values)
        found[self.rows] = values
        return found
