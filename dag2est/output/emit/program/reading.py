"""The statements that read a table: each column that the plan uses, blanked where the graph says that it is hidden."""

from collections.abc import Iterable, Iterator

from dag2est.errors import DataError
from dag2est.output.emit.program.columns import held_levels
from dag2est.output.emit.program.conditions import Context
from dag2est.output.emit.program.expressions import Expressions
from dag2est.output.emit.program.loops import Statement, rolled
from dag2est.output.emit.program.rows import Gates
from dag2est.output.emit.program.series import Term, series_of
from dag2est.output.emit.program.tree import (
    NOTHING,
    TABLE,
    Tree,
    Variable,
    index,
    listed,
    literal,
    method,
    name,
    operation,
    text,
    variable,
)
from dag2est.output.emit.program.uses import Uses
from dag2est.plan.keys import Key
from dag2est.plan.plan import Plan
from dag2est.study.spec import Level
from dag2est.tables.cohort.coding import MOST_TREATMENT_LEVELS
from dag2est.tables.cohort.retention import check_inferred, hidden_columns
from dag2est.tables.columns.levels import is_level
from dag2est.tables.columns.schema import Coding, Retention, Schema

Reader = tuple[str, dict[str, Tree]]  # the runtime's function for a column, and its options


class Reading:
    """Make it last, once `expressions` has seen how each column is used."""

    def __init__(self, plan: Plan, expressions: Expressions, is_clean: bool) -> None:
        self.plan, self.spec, self.expressions, self.is_clean = plan, plan.spec, expressions, is_clean
        self.columns, self.schema = expressions.columns, expressions.columns.schema
        self.gates, self.uses = Gates(self.columns), Uses(plan)

    def statements(self) -> list[Tree]:
        spec = self.spec
        found = [
            self._added(column, (), ("numbers" if column == spec.weights else "categories", {}))
            for column in self.uses.design_columns
        ]
        for node in sorted(self.uses.nodes, key=self._rank):
            for column in self.uses.nodes[node]:
                found.append(
                    self._gate(node)
                    if node in spec.indicators
                    else self._added(column, spec.hiders_of(node), self._reader(node, column))
                )
        return rolled({Context(): found})

    def _rank(self, node: str) -> tuple[int, int]:
        """Each comes after the gates that hide it."""
        order = list(self.spec.indicators)
        latest = max((order.index(gate) for gate in self.gates.hiders_of(node)), default=-1)
        return latest, node in self.spec.indicators

    def _added(
        self, column: str, hiders: Iterable[str], reader: Reader, function: str = "add", **more: Tree
    ) -> Statement:
        stem, visit = self.columns.place(column)
        among = self.gates.passing(hiders, visit)
        options = {"t": index(visit), **reader[1], "among": among, "header": self.header(column), **more}
        value = method(TABLE, function, literal(stem), name(reader[0]), **options)
        places = (self.columns.place(self.columns.column(gate)) for gate in self.gates.innermost(hiders))
        reads = tuple((_column_variable(own), at) for own, at in places)
        return Statement(variable(_column_variable(stem)), visit, value, reads)

    def header(self, column: str, always: bool = False) -> Tree:
        """Its name in the table, if that is not its name in the script."""
        if column == self.columns.identifier(column) and not always:
            return NOTHING
        visits = self.spec.visits
        stem, visit = visits.place_of.get(column, (column, None))
        if visit is None or visits.table.column(stem, visit) != column:
            return text(column)
        first, *rest = (piece.replace("{name}", stem) for piece in visits.table.pattern.split("{t}"))
        return text(first, *(own for piece in rest for own in (index(visit), piece)))

    def _gate(self, node: str) -> Statement:
        column, witnesses = self.columns.column(node), self.witnesses(node)
        shown_by = NOTHING if witnesses is None else self._headers(witnesses)
        reader = self._event_reader(node, column) if node in self.spec.ends else self._indicator_reader(node, column)
        return self._added(column, self.gates.hiders_of(node), reader, "add_gate", shown_by=shown_by)

    def _headers(self, columns: Iterable[str]) -> Tree:
        by_stem: dict[str, list[Term]] = {}
        for column in columns:
            stem, visit = self.spec.visits.place_of.get(column, ("", None))
            by_stem.setdefault(stem, []).append(Term(self.header(column, always=True), stem, visit))
        baseline = listed(term.tree for term in by_stem.pop("", []))
        lists = [series_of("listed", by_stem[stem]) for stem in sorted(by_stem)]
        return operation("then", *lists, *([baseline] if baseline.parts or not lists else []))

    def _event_reader(self, node: str, column: str) -> Reader:
        if self.spec.visits.table.time:  # the script made it
            return self._coded(column, Coding((0, 1), (0, 1)))
        if self.schema:
            return self._coded(column, self.columns.codings[column])
        if self.spec.event is None or node not in self.spec.outcomes:
            return self._coded(column, Coding((0, 1), (0, 1)))
        return "happened", {"event": literal(self.spec.event)}

    def _indicator_reader(self, node: str, column: str) -> Reader:
        levels = [0] if self.is_made(node) else self._retained_levels(node, column)
        if self.is_clean and not levels:
            return "numbers", {"levels": listed([0, 1])}
        return "retains", {"retained": listed(levels) if levels else NOTHING}

    def _retained_levels(self, node: str, column: str) -> list[Level]:
        """The codes that `retained` means (by default, yes), since a script sees no value labels."""
        known = self.schema.retentions.get(node) if self.schema else None
        level = known.level if known and known.column else self.spec.indicators[node].retained
        labels = self.schema.labels.get(column, {}) if self.schema else {}
        if not labels:
            return [] if level is None else [level]
        wanted = "yes" if level is None else level
        return [code for code in labels if is_level(wanted, code, labels)] or [wanted]

    def is_made(self, node: str) -> bool:
        """Whether the script makes its column from a time and a status."""
        visits = self.spec.visits
        return bool(visits.table.time) and node in visits.censoring and len(visits.censoring_stems) == 1

    def witnesses(self, node: str) -> tuple[str, ...] | None:
        """The columns that show whom a gate retains if it has none of its own; None if it must have one."""
        spec, visits = self.spec, self.spec.visits
        if node in spec.ends or self.is_made(node):
            return None
        if node in visits.censoring and (self.schema is None or visits.table.visit):
            # Gaps cannot tell two kinds of censoring apart.
            return tuple(hidden_columns(spec, node)) or None if len(visits.censoring_stems) == 1 else None
        if self.schema:
            return None if self.schema.retentions[node].column else self.schema.retentions[node].witnesses
        if node in spec.columns:
            return None
        if spec.indicators[node].hides_all:
            return ()
        hidden = tuple(hidden_columns(spec, node))
        try:
            check_inferred(Schema({node: Retention((), witnesses=hidden)}, {}, {}, ""), self.plan)
        except DataError:
            return None
        return hidden or None

    def _reader(self, node: str, column: str) -> Reader:
        if node in self.spec.outcomes:
            return self._outcome_reader(column)
        coding, stated = self.columns.codings.get(column), self.columns.types.get(column)
        in_arithmetic = column in self.expressions.in_arithmetic
        named = list({**self.expressions.compared.get(column, {}), **self.uses.levels.get(column, {})})
        if coding is None:
            if stated == "continuous" or in_arithmetic:
                return "numbers", {}
            if named:
                return "holding", {"named": listed(named)}
            return "categories" if stated else "covariate", {}
        if not coding.levels or (in_arithmetic and not coding.arithmetic):
            return "numbers", {}
        self._check_not_a_dose(column, coding)
        is_named = node in self.spec.treatments or named or column in self.expressions.compared
        if in_arithmetic or is_named or column in self.spec.visits.place_of:
            return self._coded(column, coding)
        return "numbers" if self.is_clean else "categories", {}

    def _outcome_reader(self, column: str) -> Reader:
        """Without a table, `set_outcome` decides what kind it is."""
        if self.plan.choices.binary and self.schema:
            return self._coded(column, self.columns.codings[column])
        return "numbers" if self.plan.choices.binary is False or self.schema else "categories", {}

    def _check_not_a_dose(self, column: str, coding: Coding) -> None:
        is_presumed = self.schema is None and column not in self.columns.types
        if is_presumed and coding.arithmetic and len(coding.levels) > MOST_TREATMENT_LEVELS:
            raise self.spec.origin.error(
                ("regimes",),
                f"the regimes give '{column}' {len(coding.levels)} values, so it may be a dose or a category. "
                "Say which under `types`, or give the table.",
            )

    def _coded(self, column: str, coding: Coding) -> Reader:
        codes = list(coding.numbers) if column in self.uses.outcomes else held_levels(coding)
        options = {"levels": listed(coding.levels), "codes": NOTHING if codes == list(coding.levels) else listed(codes)}
        if self.is_clean and options["codes"] == NOTHING:
            return "numbers", options
        return "some_of" if column in self.spec.visits.place_of else "coded", options

    def later_columns(self) -> Iterator[str]:
        """Of the columns that have no later visit, those whose gaps `complete_cases` does not forgive."""
        spec, visits = self.spec, self.spec.visits
        for node, columns in self.uses.nodes.items():
            is_first = visits.visit_of.get(node, visits.first) == visits.first
            if is_first and (node == spec.outcome or not set(spec.hiders_of(node)).isdisjoint(visits.censoring)):
                yield from map(self.columns.identifier, columns)


def _column_variable(stem: str) -> Variable:
    return Variable(stem, Key("column"))
