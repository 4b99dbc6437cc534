"""The lines that say which rows take part, whom each indicator retains, and what must be recorded."""

from collections.abc import Iterator

from dag2est.errors import DataError
from dag2est.output.emit.script.code import WIDTH, Names, comment, enclosed, indented, joined, listed, literal
from dag2est.output.emit.script.rules import rule_code
from dag2est.output.emit.script.table import ScriptTable, raw
from dag2est.output.emit.settings import rows_used, rule_owners
from dag2est.output.emit.visits.wrapping import wrapped
from dag2est.plan.nodes import Probability, Rows
from dag2est.study.expressions.rules import Possible, Rule
from dag2est.study.spec import Level
from dag2est.tables.cohort.retention import check_inferred, hidden_columns
from dag2est.tables.columns.levels import Labels, is_level, plain
from dag2est.tables.columns.schema import Retention, Schema

EVERYONE = "everyone"


class Masks:
    """Names a boolean array for each set of rows. Ask for all masks and rules before writing `subsets`."""

    def __init__(self, table: ScriptTable, names: Names) -> None:
        self.table, self.plan, self.spec, self.schema, self.names = table, table.plan, table.spec, table.schema, names
        outcomes = (column for node in (*self.spec.outcomes, *self.spec.ends) for column in self.spec.columns_of(node))
        used = {*table.columns, *outcomes}
        self.owners = {c: node for node in self.spec.measured for c in self.spec.columns_of(node) if c in used}
        events = [name for rows in rows_used(self.plan) for name in (*rows.retained, *dict(rows.following))]
        events = [name for name in events if name in self.spec.indicators]
        events += [model.event for model in self.plan.models if isinstance(model, Probability)]
        needed = self.spec.with_hiders([*self.owners.values(), *events])
        self.indicators = [name for name in self.spec.indicators if name in needed]
        self._subsets: dict[str, list[str]] = {}
        self.rule_owners, self._rules = rule_owners(self.plan), set[Rule]()

    def kept(self, indicator: str) -> str:
        return self.names(("kept", indicator), f"kept {indicator}")

    def of(self, rows: Rows) -> str:
        retained = self._innermost(rows.retained)
        operands = [*map(self.kept, retained), *(self.follows(*pair) for pair in rows.following)]
        if len(operands) < 2:
            return operands[0] if operands else EVERYONE
        words = " ".join(["rows", *retained, *(self.words(*pair) for pair in rows.following)])
        name = self.names(tuple(operands), words if len(operands) < 4 else f"rows {len(self._subsets) + 1}")
        self._subsets[name] = operands
        return name

    def follows(self, name: str, how: Level | Rule | Possible) -> str:
        if (code := self.condition(name, how)).isidentifier():
            return code
        mask = self.names(code, f"has {self.words(name, how)}")
        self._subsets[mask] = [code]
        return mask

    def words(self, name: str, how: Level | Rule | Possible) -> str:
        """For an identifier."""
        if isinstance(how, Possible):
            return f"{name} {how.level} from {self.rule_owners[how.rule][0]}"
        return f"{name} {self.rule_owners[how][0] if isinstance(how, Rule) else plain(how)}"

    def condition(self, name: str, how: Level | Rule | Possible) -> str:
        """A rule is worked out wherever all that it needs is recorded."""
        if isinstance(how, Possible):
            rows, level = self._knowing(how.rule.columns), self.table.code(name, how.level)
            return f"({self.rule(how.rule)}.chance({rows}, {level}) > 0)"
        if isinstance(how, Rule):
            return f"({self.rule(how)}.chance({self._knowing((how.column, *how.columns))}) > 0)"
        if name in self.spec.indicators:
            return "~" * (not self.spec.indicators[name].retains(how)) + self.kept(name)
        return self.table.has(name, how)

    def rule(self, rule: Rule) -> str:
        self._rules.add(rule)
        return self._rule_name(*self.rule_owners[rule])

    def _rule_name(self, regime: str, treatment: str) -> str:
        return self.names(("rule", regime, treatment), f"rule {regime} {treatment}")

    def _rule_lines(self) -> dict[Rule, str]:
        used = (rule for rule in self.rule_owners if rule in self._rules)
        return {rule: f"{self.rule(rule)} = {rule_code(self.table, rule)}" for rule in used}

    def subsets(self) -> list[str]:
        lines = []
        for rule, line in self._rule_lines().items():
            regime, treatment = self.rule_owners[rule]
            lines += [*comment(f"Under {regime}, {treatment} is {rule.text}."), *wrapped(line, WIDTH)]
        return lines + [joined(f"{name} = ", "&", operands) for name, operands in self._subsets.items()]

    def _knowing(self, columns: tuple[str, ...]) -> str:
        hiders = {hider for column in columns for hider in self.spec.hiders_of(self.owners[column])}
        return self._among(tuple(name for name in self.spec.indicators if name in hiders))

    def _innermost(self, indicators: tuple[str, ...]) -> list[str]:
        """Without those that a later one implies, because they hide it."""
        implied = {hider for name in indicators for hider in self._hiders(name)}
        return [name for name in indicators if name not in implied]

    def _hiders(self, indicator: str) -> tuple[str, ...]:
        return () if self.spec.indicators[indicator].hides_all else self.spec.hiders_of(indicator)

    def _among(self, indicators: tuple[str, ...]) -> str:
        return " & ".join(map(self.kept, self._innermost(indicators))) or EVERYONE

    def _recorded(self) -> dict[str, str]:
        """The mask of the rows where each column must have a value."""
        spec = self.spec
        recorded = {column: self._among(spec.hiders_of(node)) for column, node in self.owners.items()}
        recorded |= {column: EVERYONE for column in (spec.weights, spec.cluster, spec.counts) if column is not None}
        return recorded | {spec.columns_of(name)[0]: self._among(self._hiders(name)) for name in self.indicators}

    def reading(self) -> Iterator[str]:
        """Defines `everyone`, each indicator's mask, and `raw`."""
        spec, recorded = self.spec, self._recorded()
        if not self.table.is_clean:
            fallbacks = {spec.columns_of(name)[0]: self._fallback(name) for name in self.indicators}
            needed = [column for column in recorded if fallbacks.get(column) is None]
            others = (other for column, shown in fallbacks.items() for other in (column, *(shown or ())))
            optional = [column for column in dict.fromkeys(others) if column not in needed]
            yield enclosed("data = cleaned(", ["data", listed(needed), f"optional={listed(optional)}"], ")")
        yield from self._repeating()
        if spec.weights is not None:
            yield f"data = data[numbers(data[{literal(spec.weights)}]) != 0].copy()  # the others add nothing"
        yield f"{EVERYONE} = np.ones(len(data), dtype=bool)"
        yield from (line for name in self.indicators for line in self._retention(name))
        entries = [f"{literal(column)}: {rows}" for column, rows in recorded.items()]
        if not (self.schema or spec).complete_cases:
            yield enclosed("raw = read(data, recorded={", entries, "})")
            return
        yield enclosed("recorded = {", entries, "}")
        yield "complete = complete_cases(data, recorded)"
        yield from (f"{mask} = {mask}[complete]" for mask in (EVERYONE, *map(self.kept, self.indicators)))
        yield "data = data[complete]"
        yield "raw = read(data, {name: rows[complete] for name, rows in recorded.items()})"

    def _repeating(self) -> Iterator[str]:
        if self.spec.counts is not None:
            yield f"data = repeated(data, {literal(self.spec.counts)})"

    def weights(self) -> Iterator[str]:
        if self.spec.weights is not None:
            yield f"weight = numbers({raw(self.spec.weights)}).to_numpy()"
            yield "if (weight < 0).any():"
            yield '    raise ValueError("sampling weights must not be negative")'
            yield "weight = weight / weight.mean()"

    def _retention(self, name: str) -> list[str]:
        (column,), among, fallback = self.spec.columns_of(name), self._among(self._hiders(name)), self._fallback(name)
        levels, own = self._retained_levels(name), f"data[{literal(column)}]"
        values = own if among == EVERYONE else f"{own}.where({among})"
        checked = f"numbers({values})" if self.table.is_clean else values
        line = enclosed(f"{self.kept(name)} = has_level(", [checked, *map(literal, levels)], ")")
        if self.table.is_clean and not levels:
            line = f"{self.kept(name)} = numbers({values}, [0, 1]).to_numpy() == 1"
        if fallback is None:
            return [line]
        head = f"{own} = {self.kept(name)} = "
        shown = enclosed(f"{head}any_recorded(", ["data", listed(fallback), among], ")") if fallback else head + among
        return [f"if {literal(column)} in data:", *indented([line]), "else:", *indented([shown])]

    def _retained_levels(self, name: str) -> list[Level]:
        known = self.schema.retentions.get(name) if self.schema else None
        level = known.level if known and known.column else self.spec.indicators[name].retained
        return _codes(level, self.schema.labels.get(self.spec.columns_of(name)[0], {}) if self.schema else {})

    def _fallback(self, name: str) -> tuple[str, ...] | None:
        """The columns that show whom the indicator retains if it has none of its own; None if it must have one."""
        if self.schema is not None:
            return None if self.schema.retentions[name].column else self.schema.retentions[name].witnesses
        if name in self.spec.columns:
            return None
        if self.spec.indicators[name].hides_all:
            return ()
        hidden = tuple(hidden_columns(self.spec, name))
        try:
            check_inferred(Schema({name: Retention((), witnesses=hidden)}, {}, {}, ""), self.plan)
        except DataError:
            return None
        return hidden or None


def _codes(level: Level | None, labels: Labels) -> list[Level]:
    """The codes that `retained` means (by default, yes), since a script sees no value labels."""
    if not labels:
        return [] if level is None else [level]
    wanted = "yes" if level is None else level
    return [code for code in labels if is_level(wanted, code, labels)] or [wanted]
