"""The lines that give each person one row, and say who is still followed at each visit and who follows each regime."""

from collections.abc import Iterable, Iterator
from itertools import takewhile
from operator import eq

from dag2est.output.emit.script.code import INDENT, VARIABLES, Names, listed, literal
from dag2est.output.emit.script.masks import EVERYONE, Masks
from dag2est.output.emit.visits.loops import rolled, stacked
from dag2est.output.emit.visits.regimes import rolled_regimes
from dag2est.output.emit.visits.table import VisitTable
from dag2est.plan.nodes import Rows, Setting
from dag2est.study.expressions.rules import Possible, Rule
from dag2est.study.spec import Level
from dag2est.tables.cohort.retention import hidden_columns


class VisitMasks(Masks):
    """A mask is an expression in the dictionaries `kept`, `follows` and `rules`."""

    table: VisitTable

    def __init__(self, table: VisitTable) -> None:
        super().__init__(table, Names(VARIABLES.split()))
        self._certain = {
            regime.name: tuple(pair for pair in regime.setting if not isinstance(pair[1], Rule) or pair[1].is_certain)
            for regime in self.plan.choices.regimes
        }
        self._followers: dict[str, list[str]] = {name: [] for name in self._certain}  # a line for each treatment

    def kept(self, indicator: str) -> str:
        return f"kept[{literal(indicator)}]"

    def of(self, rows: Rows) -> str:
        if rows.parts:
            return stacked([self.of(part.rows) for part in rows.parts])
        return (
            " & ".join([*map(self.kept, self._innermost(rows.retained)), *self._following(rows.following)]) or EVERYONE
        )

    def follows(self, name: str, how: Level | Rule | Possible) -> str:
        return self.condition(name, how)

    def _rule_name(self, regime: str, treatment: str) -> str:
        return f"rules[{literal(regime)}, {literal(treatment)}]"

    def _following(self, setting: Setting) -> list[str]:
        """As much as can be is taken from the regime that starts most like the setting."""
        shared = {name: sum(takewhile(bool, map(eq, own, setting))) for name, own in self._certain.items()}
        regime = max(shared, key=shared.__getitem__)
        start, rest = setting[: shared[regime]], setting[shared[regime] :]
        names = [f"follows[{literal(regime)}, {literal(node)}]" for node, _ in start]
        lines = self._followers[regime]
        for place, pair in list(enumerate(start))[len(lines) :]:
            lines.append(f"{names[place]} = {' & '.join([*names[place - 1 : place], self.follows(*pair)])}")
        return [*names[-1:], *(self.follows(*pair) for pair in rest)]

    def subsets(self) -> list[str]:
        rules = [
            # A function made in a loop must keep the t of its own turn.
            "lambda row, t=t:".join(line.rsplit("lambda row:", 1)) if line.startswith(INDENT) else line
            for line in rolled(list(self._rule_lines().values()))
        ]
        followers = rolled_regimes({regime: rolled(own) for regime, own in self._followers.items() if own})
        return [
            *["", "# What the regimes' rules and chances give each treatment.", "rules = {}", *rules] * bool(rules),
            *["", "# Who has followed each regime, up to each treatment.", "follows = {}", *followers]
            * bool(followers),
        ]

    def _innermost(self, indicators: tuple[str, ...]) -> list[str]:
        return sorted(super()._innermost(indicators), key=self.table.visits.stem_of)

    def reading(self) -> Iterator[str]:
        spec, recorded = self.spec, self._recorded()
        shown = {name: self._fallback(name) for name in self.indicators}
        optional = [c for name, own in shown.items() if own is not None for c in (*spec.columns_of(name), *own)]
        inferred = {spec.columns_of(name)[0] for name, own in shown.items() if own is not None}
        needed = [column for column in recorded if column not in inferred]
        yield from self._widening(needed, [column for column in optional if column not in needed])
        yield from self._repeating()
        if spec.weights is not None:
            yield f"data = data[numbers(data[{literal(spec.weights)}]) != 0].copy()"
        yield from ["", "# Who is still followed after each indicator" + " and event" * bool(spec.ends) + "."]
        yield f"{EVERYONE} = np.ones(len(data), dtype=bool)"
        yield "kept, y = {}, {}" if spec.ends else "kept = {}"
        yield from rolled([line for name in self.indicators for line in self._gate(name, shown[name])])
        if spec.ends and spec.event is not None and self.schema is None:
            yield f"has_level(pd.concat([data[name] for name in {self._outcome_columns()}]), {literal(spec.event)})"
        always = [column for column, mask in recorded.items() if mask == EVERYONE]
        later = [column for column in self.table.in_order(recorded) if column not in always]
        yield from ["", "# The rows where each column must have a value."]
        yield f"recorded = dict.fromkeys({_plainly(self.table.in_order(always))}, {EVERYONE})"
        yield from rolled([f"recorded[{literal(column)}] = {recorded[column]}" for column in later])
        if inferred:
            yield "recorded = {name: rows for name, rows in recorded.items() if name in data}"
        if (self.schema or spec).complete_cases:
            yield "# Only a gap at baseline drops a person. `dag2est prepare` censors them at a later one."
            yield f"baseline = {_plainly(filter(self._is_baseline, self.table.in_order(recorded)))}"
            yield "complete = complete_cases(data, {name: recorded[name] for name in baseline if name in recorded})"
            yield f"data, {EVERYONE} = data[complete], {EVERYONE}[complete]"
            for name in ("kept", "recorded", *["y"] * bool(spec.ends)):
                yield f"{name} = {{name: values[complete] for name, values in {name}.items()}}"
        yield "raw = read(data, recorded)"

    def _is_baseline(self, column: str) -> bool:
        visits, node = self.table.visits, self.owners.get(column)
        if node is None:
            return column not in self.table.places
        is_first = node != self.spec.outcome and visits.visit_of.get(node, visits.first) == visits.first
        return is_first and set(self.spec.hiders_of(node)).isdisjoint(visits.censoring)

    def _outcome_columns(self) -> str:
        return self.table.listed(self.spec.columns_of(node)[0] for node in self.spec.outcomes)

    def _series(self, columns: Iterable[str]) -> list[str]:
        """Their names in a long table."""
        return list(dict.fromkeys(self.table.places.get(column, (column,))[0] for column in columns))

    def _series_of(self, nodes: Iterable[str]) -> list[str]:
        return self._series(column for node in nodes for column in self.spec.columns_of(node))

    def _widening(self, needed: list[str], optional: list[str]) -> Iterator[str]:
        visits, shape, show = self.table.visits, self.table.visits.table, self.table.listed
        span = f"range({visits.first}, {visits.range[-1] + 1}), {literal(shape.pattern)}"
        censoring = self._series_of(visits.censoring)
        lone = [f"censoring={literal(name)}" for name in censoring if len(censoring) == 1]
        reshaping = []
        if shape.id and shape.visit:
            needed, optional, show = [shape.id, shape.visit, *self._series(needed)], self._series(optional), _plainly
            series = _plainly(name for name in visits.columns if name in (*needed, *optional))
            reshaping = ["from_long(data", literal(shape.id), literal(shape.visit), span, series, *lone]
        elif shape.time and shape.status:
            events = [*self._series_of(visits.outcomes), *self._series_of(visits.competing)]
            made = {column for name in (*events, *censoring * len(lone)) for column in visits.columns[name]}
            needed, optional = ([column for column in own if column not in made] for own in (needed, optional))
            needed = [shape.time, shape.status, *needed]
            reshaping = [
                "from_times(data",
                *map(literal, (shape.time, shape.status)),
                literal(shape.step),
                span,
                listed(events),
            ]
            reshaping += lone
        optional = [column for column in optional if column not in needed]
        yield f"data = cleaned(data, {show(needed)}" + f", optional={show(optional)}" * bool(optional) + ")"
        if reshaping:
            yield f"data = {', '.join(reshaping)})"

    def _gate(self, name: str, shown: tuple[str, ...] | None) -> Iterator[str]:
        (column,), among = self.spec.columns_of(name), self._among(self._hiders(name))
        if name not in self.spec.ends:
            levels = [0] if self._is_made(name) else self._retained_levels(name)
            fallback = "" if shown is None else f", shown_by={self.table.listed(shown)}"
            yield f"{self.kept(name)} = retained(data, {literal(column)}, {listed(levels)}, {among}{fallback})"
            return
        values, event = f"data[{literal(column)}].where({among})", self.spec.event
        if self.schema and not self.table.visits.table.time:
            found = self.table.coded(values, self.table.codings[column])
        elif event is None or name not in self.spec.outcomes or self.table.visits.table.time:
            found = f"coded({values}, [0, 1])"
        else:
            found = f"happened({values}, {literal(event)})"
        yield f"y[{literal(column)}] = {found}.fillna(0).to_numpy()"
        yield f"{self.kept(name)} = {among} & (y[{literal(column)}] == 0)"

    def _is_made(self, name: str) -> bool:
        """Whether `from_times` makes its column."""
        visits = self.table.visits
        return bool(visits.table.time) and name in visits.censoring and len(self._series_of(visits.censoring)) == 1

    def _fallback(self, name: str) -> tuple[str, ...] | None:
        visits = self.table.visits
        if name in self.spec.ends or self._is_made(name):
            return None
        if name not in visits.censoring:
            return super()._fallback(name)
        if self.schema and not visits.table.visit:
            return super()._fallback(name)
        # Gaps cannot tell two kinds of censoring apart.
        return tuple(hidden_columns(self.spec, name)) or None if len(self._series_of(visits.censoring)) == 1 else None


def _plainly(columns: Iterable[str]) -> str:
    return f"[{', '.join(map(literal, dict.fromkeys(columns)))}]"
