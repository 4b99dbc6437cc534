"""A table with a row for each person and visit, checked and made wide."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dag2est.arrays import Array
from dag2est.cohort.follow_up import Request, undeclared_censoring, value_text
from dag2est.columns.levels import is_level, truth_of
from dag2est.errors import DataError
from dag2est.messages import Messages
from dag2est.wording import counted, listing


def widen(request: Request, table: Mapping[str, Any]) -> tuple[dict[str, Any], Array]:
    """The wide columns, and the counts for `describe`."""
    long = _LongTable(request, table)
    wide = {long.id: _taken(table[long.id], long.some_row)}
    for name in table:
        if name in request.visits.columns and name not in request.censoring:
            wide |= long.by_visit(name)
        elif name in request.needed:
            wide[name] = _taken(table[name], long.row_with(name))
    censoring, stopped = long.censoring()
    return wide | censoring, np.array([long.too_late, long.after_end, stopped])


def describe(request: Request, counts: Array) -> Messages:
    too_late, after_end, stopped = counts.tolist()
    notes = {
        f"Left out, as past the last visit ({request.visits.range[-1]}): {counted(too_late, 'row')}.": too_late,
        f"Not read, as after an event or censoring: {counted(after_end, 'row')}.": after_end,
        f"Censored, as their rows stop early or end with no outcome: {stopped:,} of the people.": stopped,
    }
    return Messages([note for note, count in notes.items() if count])


def with_ids(frame: Any, request: Request) -> Any:
    """The frame, if every row has an id. Checked before a shuffle, where such a row would seem a skipped visit."""
    name, visit = str(request.visits.table.id), str(request.visits.table.visit)
    gaps = request.raw({name: frame[request.headers[name]]}, name).absent(request.spec.missing)
    if gaps.any():
        first = value_text(frame[request.headers[visit]], int(gaps.argmax()))
        raise DataError(
            f"'{name}' is missing in {counted(int(gaps.sum()), 'row')}{' of a partition' * request.partitioned} "
            f"(first: at {visit} {first}). Every row of a long table needs its person's id. Fill those in."
        )
    return frame


def _taken(column: Any, rows: Array) -> Any:
    """A row of -1 gives a gap."""
    return pd.Series(column, copy=False).array.take(rows, allow_fill=True)


class _LongTable:
    """A place is a visit counted from 0."""

    def __init__(self, request: Request, table: Mapping[str, Any]) -> None:
        self.request, self.table, self.spec, self.visits = request, table, request.spec, request.visits
        self.id, self.visit = str(self.visits.table.id), str(self.visits.table.visit)
        self.raw = {name: request.raw(table, name) for name in table if name != self.visit or name in request.needed}
        self.absent = {name: raw.absent(self.spec.missing) for name, raw in self.raw.items()}
        self.person, ids = pd.factorize(self.raw[self.id].values, sort=True)
        self.people = len(ids)
        self.some_row = np.zeros(self.people, int)
        self.some_row[self.person] = np.arange(len(self.person))
        self.place = self._places()

        ending = np.zeros(len(self.person), bool)
        for name in {*request.names_of(self.visits.ends), *request.censoring}.intersection(table):
            ending |= self._happens(name)
        self.end = np.full(self.people, np.inf)
        np.minimum.at(self.end, self.person[ending], self.place[ending])
        self.at_risk = self.place <= self.end[self.person]
        late = self.place >= len(self.visits.range)
        self.too_late, self.after_end = late.sum(), (~self.at_risk & ~late).sum()

        # Some tables pad each person to the last visit with empty rows.
        filled = np.zeros(len(self.person), bool)
        for name in self.visits.columns.keys() & self.absent.keys():
            filled |= ~self.absent[name]
        self.seen = np.zeros(self.people, int)  # visits, from the first to the last that has a value
        np.maximum.at(self.seen, self.person[filled & self.at_risk], self.place[filled & self.at_risk] + 1)
        self.rows = self._grid()

    def by_visit(self, name: str) -> dict[str, Any]:
        raw = self.raw[name]
        values = self.table[name] if raw.words else raw.values
        columns = zip(self.visits.columns[name], self.rows, strict=False)
        return {column: _taken(values, rows) for column, rows in columns if column in self.request.needed}

    def row_with(self, name: str) -> Array:
        """For each person, a row that has their one value of `name`, if any has."""
        recorded = self.at_risk & ~self.absent[name]
        read = np.flatnonzero(recorded & (self.place < len(self.visits.range)))
        rows, values = self.some_row.copy(), self.raw[name].values
        for better in (np.flatnonzero(self.at_risk), np.flatnonzero(recorded), read):
            rows[self.person[better]] = better
        if len(changed := read[values[read] != values[rows[self.person[read]]]]):
            pair = sorted((changed[0], rows[self.person[changed[0]]]), key=self.place.__getitem__)
            shown = (f"{value_text(self.table[name], row)} at {self._when(self.place[row])}" for row in pair)
            remedy = (
                "Give each person one value."
                if name in self.spec.design_columns
                else "If it changes over visits, write its node with (t) in the graph. Otherwise correct the table."
            )
            raise DataError(
                f"'{name}' has one value for each person in the study, but for {self._who(self.person[pair[0]])} it is "
                f"{listing(shown)}. {remedy}"
            )
        return rows

    def censoring(self) -> tuple[dict[str, Array], int]:
        """The indicators at each visit, and how many people they censor because their rows stop."""
        request, kinds = self.request, self.request.censoring
        place = np.where(np.isfinite(self.end), request.length, self.seen)
        if kinds and kinds[0] not in self.table:
            place = np.where(self._lost_in_last_row(), self.seen - 1, place)
        stops = place < request.length
        for k in np.unique(place[stops]).tolist():
            self._check_stop(k, np.flatnonzero(place == k))
        wide: dict[str, Array] = {}
        for name in kinds:
            if name not in self.table:
                wide |= request.spread(name, place, stops, place + 1)
                continue
            own = np.append(np.where(self.absent[name], np.float32("nan"), self._happens(name)), np.float32("nan"))
            for k, (column, rows) in enumerate(zip(self.visits.columns[name], self.rows, strict=False)):
                wide[column] = np.where((place == k) & (len(kinds) == 1), 1, own[rows])
        return wide, int(stops.sum()) * (len(kinds) == 1)

    def _lost_in_last_row(self) -> Array:
        """Those whose last row lacks its outcome, or has nothing that censoring at that visit would hide."""
        request, spec, visit_of = self.request, self.spec, self.visits.visit_of
        lost, (outcome,) = np.zeros(self.people, bool), request.names_of([spec.outcome])
        unknown = ~lost if spec.outcome in visit_of else self.absent[outcome][self.row_with(outcome)]
        for node in self.visits.censoring:
            k = self.visits.range.index(visit_of[node])
            hidden = [other for other in spec.indicators[node].hides if visit_of.get(other) == visit_of[node]]
            due = [other for other in hidden if other in spec.outcomes]
            if due and {*self.visits.censoring, *spec.ends}.issuperset(spec.hiders_of(due[0])):
                hidden = due
            elif spec.outcome not in visit_of and k == request.length - 1:
                hidden = []
            people = np.flatnonzero((self.seen == k + 1) & np.isinf(self.end) & unknown)
            gaps = [self.absent[name][self.rows[k, people]] for name in request.names_of(hidden) if name in self.absent]
            lost[people] = np.logical_and.reduce(gaps)
        return lost

    def _check_stop(self, place: int, people: Array) -> None:
        """Refuses to censor these people at this place, unless the study says how."""
        request, visit_of, visit = self.request, self.visits.visit_of, self.visits.range[place]
        nodes, absent = request.censoring_at(place), people[self.seen[people] <= place]
        if not len(absent) or (request.has_selection and not nodes):
            return
        who = f"the follow-up of {self._who(absent[0])} stops short of {self._when(place)}"
        if not nodes:
            raise undeclared_censoring(who, visit)
        if len(request.censoring) > 1:
            raise DataError(
                f"{who}, so the table does not show which kind of censoring it was. Add a row for that visit, with 1 "
                f"in {listing(map(repr, request.censoring), 'or')}."
            )
        after = {nodes[0], *self.spec.indicators[nodes[0]].hides}
        if before := [node for node in self.spec.measured if visit_of.get(node) == visit and node not in after]:
            causes, name = listing(map(self.visits.general, before)), self.visits.general(nodes[0])
            raise DataError(
                f"{who}, which means censoring at that visit. But the graph puts {causes} before {name}, and those "
                f"values do not exist. Draw the arrows into {name} from the visit before, as in "
                f"`{self.visits.stem_of(before[0])}(t-1) -> {name}`. Or, if they left during their last visit, mark "
                f"that row with 1 in a column '{request.censoring[0]}'."
            )

    def _happens(self, name: str) -> Array:
        raw, labels = self.raw[name], self.request.labels.get(name, {})
        event = self.spec.event if name in self.request.names_of(self.spec.outcomes) else None
        if name in self.request.censoring:
            found = raw.recoded(lambda level: truth_of(level, labels) != 0)
        else:
            found = raw.recoded(
                lambda level: truth_of(level, labels) == 1 if event is None else is_level(event, level, labels)
            )
        return (found == 1) & ~self.absent[name]

    def _places(self) -> Array:
        first, last = self.visits.range[0], self.visits.range[-1]
        remedy = f"Number the visits {first}, {first + 1}, {first + 2} and so on, in the same way for everyone."
        numbers = self.request.numbers(self.table, self.visit, remedy)
        odd = ~(np.abs(numbers) < 2**53) | (numbers != np.floor(numbers))
        if odd.any():
            row = int(odd.argmax())
            raise DataError(
                f"{self._who(self.person[row])} has a row where '{self.visit}' is "
                f"{value_text(self.table[self.visit], row)}, but a visit must be a whole number. {remedy}"
            )
        if len(numbers) and (start := int(numbers.min())) != first:
            raise DataError(
                f"{self._who(self.person[numbers.argmin()])} starts at {self.visit} {start}, but "
                f"the study's visits start at {first}. If the table numbers them from {start}, write "
                f"`visits: {{first: {start}, last: {last - first + start}}}`. Otherwise count each person's visits "
                "from their own entry."
            )
        return numbers.astype(np.int64) - first

    def _grid(self) -> Array:
        """The row of each place and person; -1 where none is read."""
        length = self.request.length
        read = np.flatnonzero(self.at_risk & (self.place < length))
        rows = np.full((length, self.people), -1)
        rows[self.place[read], self.person[read]] = read
        if len(twice := read[rows[self.place[read], self.person[read]] != read]):
            raise DataError(
                f"{self._who(self.person[twice[0]])} has more than one row for {self._when(self.place[twice[0]])}. "
                "Keep one row for each person and visit."
            )
        skipped = (rows < 0) & (np.arange(length)[:, None] < np.maximum(self.seen, 1))
        if skipped.any():
            person, place = np.argwhere(skipped.T)[0]
            remedy = (
                "Add that row, with its values filled in, or remove their later rows, so that they are censored there."
                if place
                else "Late entry is not supported: count each person's visits from their own entry."
            )
            raise DataError(f"{self._who(person)} has no row for {self._when(place)}, but has later ones. {remedy}")
        return rows

    def _who(self, person: int) -> str:
        return f"{self.id} {value_text(self.table[self.id], self.some_row[person])}"

    def _when(self, place: int) -> str:
        return f"{self.visit} {self.visits.range[0] + place}"
