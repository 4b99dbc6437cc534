"""A table with a row for each person and visit, checked and made wide."""

from typing import Any

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.tables.cohort.shapes.people import People
from dag2est.tables.cohort.shapes.request import Request, Table, undeclared_censoring
from dag2est.tables.cohort.shapes.statuses import censoring_flags, event_flags
from dag2est.tables.cohort.shapes.tally import Tally
from dag2est.tables.cohort.shapes.visit_numbers import places_of

FAR, MANY_ROWS = 5, 100  # times the span of the visits; and rows of one person, from which they are days, not visits


def widen(request: Request, table: Table, tally: Tally) -> dict[str, Any]:
    long = _LongTable(People(request, table), tally)
    long.count(tally)
    wide = long.people.baseline(long.at_risk & (long.place < len(request.visits.range)), long.at_risk)
    for name in (name for name in request.measured if name in table):
        wide |= long.people.by_visit(name, long.rows)
    for name in request.ends:
        wide |= long.people.by_visit(name, long.rows_showing(name))
    return wide | long.censoring(tally)


class _LongTable:
    def __init__(self, people: People, tally: Tally) -> None:
        self.people, self.person, self.table = people, people.person, people.table
        self.request = request = people.request
        self.spec, self.visits = request.spec, request.visits
        self.marked = [name for name in request.censoring if name in self.table]  # the kinds that have a column
        if len(request.censoring) - len(self.marked) > 1:
            raise DataError(
                f"with several kinds of censoring ({listing(request.censoring)}), each needs its own column, except "
                "for one, which then takes those whose rows just stop. Add the columns, or join the kinds."
            )
        self.lost = {name: censoring_flags(request, name, name, people.raw(name), tally) for name in self.marked}
        self.shown = {
            name: event_flags(request, name, people.raw(name)) & ~people.absent(name) for name in request.ends
        }
        self.shown |= {name: own == 1 for name, own in self.lost.items()}
        self.place = places_of(people)

        # Some tables pad each person to the last visit with empty rows.
        self.filled = np.zeros(len(self.person), bool)
        for name in self.visits.columns.keys() & self.table.keys():
            self.filled |= ~people.absent(name)
        self.last = people.greatest(self.place, self.filled)
        self.happens = self.shown
        if request.shape.final:
            is_last = self.place == self.last[self.person]
            self.happens = {name: people.any(own)[self.person] & is_last for name, own in self.shown.items()}
        self.end = people.least(self.place, np.logical_or.reduce([self.filled & False, *self.happens.values()]))
        self.at_risk = self.place <= self.end[self.person]
        # Visits, from the first to the last that has a value.
        self.seen = np.maximum(people.greatest(self.place, self.filled & self.at_risk) + 1, 0).astype(int)
        self.rows = self._grid()

    def count(self, tally: Tally) -> None:
        people, visits = self.people, len(self.visits.range)
        late = self.place >= visits
        tally.count("rows_past_last_visit", late)
        tally.count("rows_after_ending", ~self.at_risk & ~late)
        tally.count("people_far_past", self.last >= max(FAR * visits, MANY_ROWS))
        tally.count("visits_skipped", (self.rows < 0) & (np.arange(len(self.rows))[:, None] < self.seen))
        for name, happens in self.happens.items():
            first = people.least(self.place, happens)
            tally.count(("in_first_row", name), (first == 0) & (self.last > 0))
            tally.count(("in_later_row", name), (first > 0) & (first == self.end) & np.isfinite(first))
            if name in self.lost:
                tally.count(("retained", name), self.lost[name] == 0)
                continue
            # An event that stays 1 from then on has happened once.
            resumed = people.least(self.place, ~happens & ~people.absent(name) & (self.place > first[self.person]))
            again = happens & ((self.place > resumed[self.person]) | (self.place == first[self.person]))
            tally.count("later_events", again & ~self.at_risk)

    def rows_showing(self, name: str) -> Array:
        """Where a visit has no row, or `final` has moved an event, any row with the right value stands in."""
        happens, shown, recorded = self.happens[name], self.shown[name], ~self.people.absent(name)
        followed = np.arange(len(self.rows))[:, None] < self.seen
        own = np.append(happens, False)[self.rows]
        wrong = (self.rows < 0) & followed
        if self.request.shape.final:
            wrong = followed & self.people.any(recorded)
        with_event, without = (int(rows.argmax()) if rows.any() else -1 for rows in (shown, recorded & ~shown))
        return np.where(wrong, np.where(own, with_event, without), self.rows)

    def censoring(self, tally: Tally) -> dict[str, Array]:
        """The indicators at each visit. Rows that just stop go to the kind with no column, or else to the only kind."""
        request, kinds = self.request, self.request.censoring
        unmarked = [name for name in kinds if name not in self.marked]
        taker = next(iter(unmarked or kinds), None) if unmarked or len(kinds) == 1 else None
        place = np.where(np.isfinite(self.end), request.length, self.seen)
        if unmarked and not self.marked:
            place = np.where(self._lost_in_last_row(), self.seen - 1, place)
        taken = place < request.length
        for k in np.unique(place[taken]).tolist():
            taken[place == k] = self._can_censor(taker, k, np.flatnonzero(place == k))
        tally.count("people_stopped", taken)
        tally.add("cells_settled", tally["visits_skipped"] + bool(unmarked and self.marked))

        wide: dict[str, Array] = {}
        for name in unmarked:
            wide |= request.spread(name, place, taken, place + taken)
        for name in self.marked:
            own = np.where(np.isnan(self.lost[name]), self.lost[name], self.happens[name])
            own = np.append(np.where(self.happens[name], np.float32(1), own), np.float32("nan"))
            for k, (column, rows) in enumerate(zip(self.visits.columns[name], self.rows, strict=False)):
                values = np.where(k < self.seen - 1, np.nan_to_num(own[rows]), own[rows])  # a later row shows it
                tally.count("cells_settled", np.isnan(own[rows]) & ~np.isnan(values))
                wide[column] = np.where(taken & (place == k), name == taker, values)
        return wide

    def _lost_in_last_row(self) -> Array:
        """Those whose last row lacks its outcome, or has nothing that censoring at that visit would hide."""
        request, spec, visit_of, absent = self.request, self.spec, self.visits.visit_of, self.people.absent
        lost, (outcome,) = np.zeros(self.people.count, bool), request.names_of([spec.outcome])
        unknown = ~lost if spec.outcome in visit_of else ~self.people.any(self.at_risk & ~absent(outcome))
        if request.shape.final and spec.ends:
            unknown = ~self.people.any(~absent(outcome))
        for node in self.visits.own_censoring:
            k = self.visits.range.index(visit_of[node])
            hidden = [other for other in spec.indicators[node].hides if visit_of.get(other) == visit_of[node]]
            due = [other for other in hidden if other in spec.outcomes]
            if due and {*self.visits.censoring, *spec.ends}.issuperset(spec.hiders_of(due[0])):
                hidden = due
            elif spec.outcome not in visit_of and k == request.length - 1:
                hidden = []
            people = np.flatnonzero((self.seen == k + 1) & np.isinf(self.end) & unknown)
            gaps = [absent(name)[self.rows[k, people]] for name in request.names_of(hidden) if name in self.table]
            lost[people] = np.logical_and.reduce(gaps)
        return lost

    def _can_censor(self, kind: str | None, place: int, people: Array) -> bool:
        """Whether that kind can censor these people at this place. If not, their blanks censor them later on."""
        request, visit = self.request, self.visits.range[place]
        nodes, absent = request.censoring_at(place), people[self.seen[people] <= place]
        if not len(absent) or (request.has_selection and not nodes):
            return kind is not None
        when = f"{request.shape.visit} {visit * request.shape.step:g}"
        who = f"the follow-up of {self.people.who(absent[0])} stops short of {when}"
        if not nodes:
            raise undeclared_censoring(who, visit)
        node = next((node for node in nodes if request.names_of([node]) == [kind]), None)
        if self.marked and (node is None or request.before(node)):
            return False
        assert node is not None
        if lacking := [one for one in request.before(node) if set(request.names_of([one])) - self.visits.carry.keys()]:
            causes, name = listing(map(self.visits.general, lacking)), self.visits.general(node)
            raise DataError(
                f"{who}, which means censoring at that visit. But the graph puts {causes} before {name}, and those "
                f"values do not exist. Draw the arrows into {name} from the visit before, as in "
                f"`{self.visits.stem_of(lacking[0])}(t-1) -> {name}`. Or, if they left during their last visit, mark "
                f"that row with 1 in a column '{kind}'."
            )
        return True

    def _grid(self) -> Array:
        """The row of each place and person; -1 where none is read."""
        request, people, length = self.request, self.people, self.request.length
        read = np.flatnonzero(self.at_risk & (self.place < length))
        rows = np.full((length, people.count), -1)
        rows[self.place[read], self.person[read]] = read
        if len(twice := read[rows[self.place[read], self.person[read]] != read]):
            remedy = "Keep one row for each person and visit. If they are kinds of event, choose one with `where`."
            if (people.raw(people.id).values[twice[0]] % 1) and not people.raw(people.id).words:
                remedy += (
                    " As numbers, ids such as 1.1 and 1.10 become one: pass the file's path, or read them as text."
                )
            who = request.who(self.table, twice[0])
            raise DataError(f"{who} has more than one row for {people.when(twice[0])}. {remedy}")
        skipped = (rows < 0) & (np.arange(length)[:, None] < np.maximum(self.seen, 1))
        if self.visits.carry or request.complete_cases:
            skipped[1:] = False
        if skipped.any():
            person, place = np.argwhere(skipped.T)[0]
            remedy = (
                "Carry their last values forward with `carry`, or censor them there with `complete_cases: true`."
                if place
                else "Late entry is not supported: count each person's visits from their own entry."
            )
            when = f"{request.shape.visit} {self.visits.range[place] * request.shape.step:g}"
            raise DataError(f"{people.who(person)} has no row for {when}, but has later ones. {remedy}")
        return rows
