"""A plan's rows, as masks on a script's table."""

from collections.abc import Iterable, Iterator
from typing import Any

from dag2est.output.emit.program.columns import Columns
from dag2est.output.emit.program.regimes import RegimeParts
from dag2est.output.emit.program.series import Term, joined, series_of
from dag2est.output.emit.program.tree import (
    EVERYONE,
    TABLE,
    Tree,
    any_of,
    index,
    literal,
    lookup,
    method,
    name,
    operation,
    tree,
)
from dag2est.plan.nodes import Rows, Setting
from dag2est.plan.plan import Group
from dag2est.study.expressions.rules import Possible, Rule

FEW_LEFT = 2  # conditions that a short form may leave to be written one by one


class Gates:
    """The indicators, and the events that end follow-up."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.spec = columns, columns.spec
        visits = self.spec.visits
        self._series = {visits.stem_of(node): node for node in self.spec.indicators if node in visits.visit_of}

    def hiders_of(self, node: str) -> tuple[str, ...]:
        """An indicator that hides all has a value in every row of the table."""
        indicator = self.spec.indicators.get(node)
        return () if indicator and indicator.hides_all else self.spec.hiders_of(node)

    def innermost(self, gates: Iterable[str]) -> list[str]:
        """Without those that a later one implies, because they hide it."""
        gates = set(gates)
        implied = {hider for gate in gates for hider in self.hiders_of(gate)}
        return [gate for gate in self.spec.indicators if gate in gates and gate not in implied]

    def passing(self, gates: Iterable[str], visit: int | None) -> Tree:
        """The rows that they all retain. At the first visit, everyone has passed those of the visit before."""
        terms = [self._term(gate) for gate in sorted(self.innermost(gates), key=self.spec.visits.stem_of)]
        options = [joined("&", terms) if terms else EVERYONE]
        if visit == self.spec.visits.first:
            for gate in self._series.values():
                before = self._term(gate, visit - 1)
                options.append(joined("&", sorted([*terms, before], key=lambda term: term.stem)))
        return any_of(*(own for option in options for own in (option.parts if option.kind == "any" else [option])))

    def _term(self, gate: str, visit: int | None = None) -> Term:
        stem, own = self.columns.place(self.columns.column(gate))
        visit = own if visit is None else visit
        mask = method(TABLE, "spared" if gate in self.spec.ends else "kept", literal(stem), index(visit))
        return Term(mask, self.spec.visits.stem_of(gate), visit)


class Masks:
    """Under one regime, in one group."""

    def __init__(self, gates: Gates, parts: RegimeParts, group: Group) -> None:
        self.gates, self.columns, self.parts, self.group = gates, gates.columns, parts, group
        self.in_group = {pair for pair in group.levels if pair[0] in self.columns.spec.estimand.by}
        self._known: dict[tuple[Rows, int | None], Tree] = {}

    def of(self, rows: Rows, visit: int | None) -> Tree:
        """`visit` is that of the statement."""
        if rows.parts:
            return series_of("pooled", [Term(self.of(part.rows, part.visit), "", part.visit) for part in rows.parts])
        if (rows, visit) not in self._known:
            conditions = any_of(*self._conditions(rows.following, visit))
            self._known[rows, visit] = operation("&", self.gates.passing(rows.retained, visit), conditions)
        return self._known[rows, visit]

    def _conditions(self, following: Setting, visit: int | None) -> Iterator[Tree]:
        """Each way to write them. A group's own treatment may be the regime's too, and then either may stand for it."""
        wanted, options = set(following), []
        latest = [self.parts.places[node][1] for node, _ in following if node in self.parts.places]
        starts: list[tuple[list[Tree], Setting]] = [([], ())]
        for arguments, keywords, pairs in self.parts.selections(visit, [t for t in latest[-1:] if t is not None]):
            if wanted.issuperset(pairs) and self.parts.pairs:
                starts.append(([method(TABLE, "follows", *arguments, **keywords)], pairs))
        for masks, pairs in sorted(starts, key=lambda start: any("at" in mask.head[1] for mask in start[0])):
            taken = set(pairs)
            left = [pair for pair in following if pair not in taken]
            again = [pair for pair in following if pair not in taken or pair in self.in_group]
            options += [(masks, left), (masks, again)]
        fewest = min(len(left) for _, left in options)
        for masks, left in sorted(options, key=lambda option: self._cost(*option)):
            if len(left) <= fewest + FEW_LEFT:
                yield operation("&", EVERYONE, *masks, *(self._condition(*pair) for pair in left))

    def _cost(self, masks: list[Tree], left: list[tuple[str, Any]]) -> tuple[int, int]:
        return len(set(left) - self.in_group), len(masks) + len(left)

    def _condition(self, node: str, how: Any) -> Tree:
        stem, visit = self.columns.arguments(node)
        if isinstance(how, Possible):
            level = literal(self.columns.level(node, how.level))
            return operation(">", method(TABLE, "chance", self.parts.name, stem, visit, level=level), literal(0))
        if (node, how) in self.in_group:
            levels = lookup(name("GROUPS"), tree("group", self.group.name))
            return method(TABLE, "has", stem, lookup(levels, literal(self.level_name(node))), t=visit)
        if isinstance(how, Rule):
            return self.parts.one("follows", node)
        fixed = method(TABLE, "has", stem, literal(self.columns.level(node, how)), t=visit)
        return any_of(fixed, self.parts.one("follows", node)) if (node, how) in self.parts.members else fixed

    def level_name(self, node: str) -> str:
        return self.columns.identifier(self.columns.column(node))
