"""The table of a script's regimes, and the calls by which its statements take a part of one."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

from dag2est.output.emit.program.expressions import Expressions
from dag2est.output.emit.program.schedules import lifted, scheduled, specialized
from dag2est.output.emit.program.tree import (
    NO_SETTING,
    TABLE,
    Tree,
    any_of,
    index,
    literal,
    mapping,
    method,
    operation,
    tree,
)
from dag2est.plan.nodes import Setting
from dag2est.plan.plan import Regime
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.tree import Expression
from dag2est.study.expressions.varying import at_visit

Selection = tuple[
    tuple[Tree, ...], dict[str, Tree], Setting
]  # the runtime's arguments and keywords, and what they take


class RegimeParts:
    """The runtime lists a regime's treatments by visit, and within a visit in the order of its table."""

    def __init__(self, regime: Regime, expressions: Expressions) -> None:
        self.regime, self.expressions, self.columns = regime, expressions, expressions.columns
        self.name, self.first = tree("regime", regime.name), self.columns.spec.visits.first
        self.places = {node: self.columns.place(self.columns.column(node)) for node, _ in regime.setting}
        stems = list(dict.fromkeys(self.places[node][0] for node, _ in reversed(regime.setting)))
        self.stems = stems[::-1]
        self.pairs = sorted(regime.setting, key=lambda pair: (self._visit(pair[0]), -stems.index(self._stem(pair[0]))))
        self.members = set(regime.setting)

    def _stem(self, node: str) -> str:
        return self.places[node][0]

    def _visit(self, node: str) -> int:
        visit = self.places[node][1]
        return self.first if visit is None else visit

    def entry(self) -> Tree:
        """What it gives each treatment: a level, a rule or chances."""
        entries = {}
        for stem in self.stems:
            by_visit = {
                self.places[node][1]: self._held(node, how) for node, how in self.pairs if self._stem(node) == stem
            }
            entries[stem] = self._tree(by_visit[None]) if None in by_visit else self._over_visits(stem, by_visit)
        return mapping(entries)

    def _held(self, node: str, how: Any) -> Any:
        return self.expressions.rule(how) if isinstance(how, Rule) else self.columns.level(node, how)

    def _over_visits(self, stem: str, stated: dict[Any, Any]) -> Tree:
        spec, unnoted = self.columns.spec, Expressions(self.columns)
        places = (self.columns.place(self.columns.column(node)) for node in spec.treatments)
        by_visit = {visit: stated.get(visit) for own, visit in places if own == stem and visit is not None}
        written = {
            self._visit(node): how.written
            for node, how in self.pairs
            if self._stem(node) == stem and isinstance(how, Rule)
        }

        def candidates(visit: int) -> Iterator[Rule]:
            if general := written.get(visit):
                yield unnoted.rule(general)
                yield _mapped(stated[visit], lambda own: lifted(spec.visits, own, visit, self.first))

        def stands_for(how: Any, visit: int) -> bool:
            own = by_visit[visit]
            if not (isinstance(how, Rule) and isinstance(own, Rule)):
                return bool(how == own)
            read = _mapped(how, lambda part: at_visit(part, visit)).columns
            at = _mapped(how, lambda part: specialized(part, visit))
            return (at.value, at.chances) == (own.value, own.chances) and set(read) <= self._read_at(stem, visit)

        return scheduled(by_visit, candidates, stands_for, self._tree)

    def _read_at(self, stem: str, visit: int) -> set[str]:
        return {column for node, how in self.pairs if self.places[node] == (stem, visit) for column in how.columns}

    def _tree(self, how: Any) -> Tree:
        if not isinstance(how, Rule):
            return literal(how)
        if how.value:
            return mapping({"rule": self.expressions.quoted(how.value)})
        return mapping({"chance": mapping({level: self.expressions.quoted(chance) for level, chance in how.chances})})

    def selections(self, visit: int | None, others: Iterable[int] = ()) -> Iterator[Selection]:
        """Parts of the regime that are short to ask for, the likeliest to suit other visits first."""
        spans: list[tuple[str, Any]] = [("", None)]
        if any(place[1] is not None for place in self.places.values()):
            own = [] if visit is None else [("at", visit), ("through", visit), ("through", visit - 1)]
            spans[:0] = [*own, *(("through", other) for other in others)]
        for stem, (word, limit) in product([None, *self.stems][: None if len(self.stems) > 1 else 1], spans):
            pairs = [pair for pair in self.pairs if stem in (None, self._stem(pair[0]))]
            if word:
                pairs = [
                    p for p in pairs if limit == self._visit(p[0]) or (word == "through" and limit > self._visit(p[0]))
                ]
            yield (self.name, literal(stem)), {word: index(limit)} if word else {}, tuple(pairs)

    def one(self, function: str, node: str) -> Tree:
        stem, visit = self.places[node]
        return method(TABLE, function, self.name, literal(stem), at=index(visit))

    def setting(self, setting: Setting, columns: Iterable[str], visit: int | None) -> Tree:
        """A setting that is as good as this one for whatever reads these columns."""
        columns = tuple(columns)
        wanted = self._bearing_on(setting, columns)
        options = [] if wanted else [NO_SETTING]
        for arguments, keywords, pairs in self.selections(
            visit, [self._visit(n) for n, _ in wanted[-1:] if n in self.places]
        ):
            if _act_alike(self._bearing_on(pairs, columns), wanted, self.columns.column):
                options.append(method(TABLE, "setting", *arguments, **keywords))
        return any_of(*options) if options else operation("then", *(self._pair(*pair) for pair in wanted))

    def _pair(self, name: str, how: Any) -> Tree:
        if isinstance(how, Rule):
            return self.one("setting", name)
        stem, visit = self.columns.arguments(name)
        fixed = method(TABLE, "fixed", stem, literal(self.columns.level(name, how)), t=visit)
        return any_of(fixed, self.one("setting", name)) if (name, how) in self.members else fixed

    def _bearing_on(self, setting: Iterable[tuple[str, Any]], columns: Iterable[str]) -> Setting:
        """The pairs for these columns, and for those that a rule among them reads."""
        needed, kept = set(columns), []
        for name, how in reversed(list(setting)):
            if self.columns.column(name) in needed:
                kept.append((name, how))
                needed.update(how.columns if isinstance(how, Rule) else ())
        return tuple(reversed(kept))


def _act_alike(first: Setting, second: Setting, column_of: Any) -> bool:
    """Their order matters only for which of the others each rule sees."""

    def seen(setting: Setting) -> set[tuple[Any, ...]]:
        found, earlier = set(), set[str]()
        for name, how in setting:
            found.add((name, how, frozenset(earlier.intersection(how.columns if isinstance(how, Rule) else ()))))
            earlier.add(column_of(name))
        return found

    return len(first) == len(second) and seen(first) == seen(second)


def _mapped(rule: Rule, change: Any) -> Rule:
    value: Expression | None = rule.value and change(rule.value)
    return Rule(rule.column, value, tuple((level, change(chance)) for level, chance in rule.chances))
