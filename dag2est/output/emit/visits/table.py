"""The script's `table` and outcomes when columns repeat over visits, and one visit's columns for a pooled model."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from dag2est.output.emit.script.code import INDENT, literal
from dag2est.output.emit.script.table import ScriptTable, raw
from dag2est.output.emit.visits.loops import rolled
from dag2est.plan.plan import Plan
from dag2est.study.expressions.tree import Call, Column, parts
from dag2est.study.expressions.varying import VISIT, Varying
from dag2est.tables.columns.schema import Coding, Schema


class VisitTable(ScriptTable):
    """Whatever the data call it, the column of the series L at visit 2 is L_2."""

    def __init__(self, plan: Plan, schema: Schema | None) -> None:
        self.visits = visits = plan.spec.visits
        self.places = {c: (stem, t) for stem, own in visits.columns.items() for t, c in enumerate(own, visits.first)}
        self.pooled = [model.design for model in plan.models if model.rows.parts]
        found = (part for design in self.pooled for term in design.terms for factor in term for part in parts(factor))
        self.varying = {part.name: part for part in found if isinstance(part, Varying)}
        super().__init__(plan, schema, is_clean=False)
        for name, column in self.varying.items():
            if name in self._in_arithmetic or column.lag or column.total:
                self._in_arithmetic.update(own for own in column.columns if own not in self.codings or column.total)
            if schema is None:
                self._check_presumed(column)

    def _modelled(self) -> list[str]:
        # Each series takes its names before any other column can.
        self._names(VISIT, VISIT)
        for stem in self.visits.columns:
            self._names.taken.update(f"{self.name(stem)}_{t}" for t in self.visits.range)
        self.codings |= {n: self.codings[c.coded_like] for n, c in self.varying.items() if c.coded_like in self.codings}
        summed = (c for own in self.varying.values() for t in self.visits.followed for c in own.summed_at(t))
        return [*(column for column in super()._modelled() if column not in self.varying), *summed]

    def _check_presumed(self, column: Varying) -> None:
        """Without a table, a series must have the same levels at all visits, and numbers where it is lagged."""
        codings = {self.codings[own].levels for own in column.columns if own in self.codings}
        is_category = not codings and self.types.get(column.coded_like or "") == "categorical"
        if len(codings) > 1 or (is_category and column.lag) or (not codings and column.name in dict(self._comparisons)):
            raise self.spec.origin.error(("models",), f"a script needs the levels of {column.name}. Give the table.")

    def name(self, column: str) -> str:
        if column in self.places and column not in self.varying:
            stem, visit = self.places[column]
            return f"{self._names(stem, stem)}_{visit}"
        return super().name(column)

    def in_order(self, columns: Iterable[str]) -> list[str]:
        """The baseline columns, and then each series."""
        return sorted(dict.fromkeys(columns), key=lambda column: self.places.get(column, ("", 0)))

    def listed(self, columns: Iterable[str]) -> str:
        """A list of the data's columns, with each series as a span of visits."""
        items = []
        shape, ordered = self.visits.table, self.in_order(columns)
        spans = [self.places.get(column, (column, 0)) for column in ordered]
        for (stem, _), run in groupby(enumerate(ordered), lambda at: (spans[at[0]][0], spans[at[0]][1] - at[0])):
            places, own = zip(*run, strict=True)
            pattern, visits = shape.pattern.replace("{name}", stem), [spans[place][1] for place in places]
            if own[0] in self.places and own == tuple(pattern.replace("{t}", str(t)) for t in visits):
                items.append(f"*each({literal(pattern)}, {visits[0]}, {visits[-1]})")
            else:
                items += map(literal, own)
        return f"[{', '.join(items)}]"

    def lines(self) -> Iterator[str]:
        self.columns = self.in_order(self.columns)
        yield "columns = {}"
        yield from rolled([f"columns[{literal(name)}] = {code}" for name, code in self.entries().items()])
        yield "table = pd.DataFrame(columns)"
        if not self.spec.ends:
            columns = self.listed(self.spec.columns_of(node)[0] for node in self.spec.outcomes)
            yield f"outcomes = {columns}"
            yield 'all_outcomes = pd.concat([raw[name] for name in outcomes], ignore_index=True).rename("outcome")'
            yield from self._outcome("all_outcomes")
            yield "y = dict(zip(outcomes, y.reshape(len(outcomes), -1), strict=True))"

    def at_visit(self) -> Iterator[str]:
        used = dict.fromkeys(column for design in self.pooled for column in design.columns)
        baseline = [self.name(column) for column in used if column not in self.varying]
        compared = (pair for pair in self._comparisons if pair[0] in used and pair[0] not in self.codings)
        baseline += [self._comparison(*pair) for pair in compared]
        values = ", ".join(f"{self.name(name)}={self._at_visit(column)}" for name, column in self.varying.items())
        yield "def at_visit(table, t):"
        yield f'{INDENT}"""The columns of the pooled models at one visit."""'
        yield f"{INDENT}baseline = [{', '.join(map(literal, baseline))}]"
        yield f"{INDENT}return table[baseline].assign({values})"

    def _at_visit(self, column: Varying) -> str:
        if not column.columns:
            return "t"
        stem, visit = self.name(self.places[column.columns[0]][0]), f"t - {column.lag}" if column.lag else "t"
        if column.total:
            return f'sum(table[f"{stem}_{{s}}"] for s in range({column.first}, {visit} + 1))'
        own = f'table[f"{stem}_{{{visit}}}"]'
        return f"{own} if t >= {column.first + column.lag} else {self._before_first(column)}" if column.lag else own

    def _before_first(self, column: Varying) -> str:
        """0. A category with no level 0 then has no dummy set, which is what its reference level has."""
        numbers = self.codings.get(column.name, Coding()).numbers
        terms = [(design, term) for design in self.pooled for term in design.terms]
        factors = [(design, term, f) for design, term in terms for f in term if column in parts(f)]
        dummies = [use for use in factors if use[2] in (column, Call("C", (column,)))]
        if not numbers or 0 in numbers or not dummies:
            return "0"
        if dummies != factors or any({*term} - {f} not in map(set, design.terms) for design, term, f in dummies):
            raise self.spec.origin.error(
                ("models",), f"a script cannot write {column.name} before the first visit. Give it a level 0."
            )
        return literal(numbers[0])

    def _reading(self, column: str) -> str:
        """A series has one coding, which a lag or a pooled model needs as numbers."""
        coding = self.codings.get(column)
        if column in self.places and coding and coding.levels:
            return self.coded(raw(column), coding)
        return super()._reading(column)

    def _categorical(self, column: str) -> bool:
        like = self.varying.get(column, Column(column)).coded_like
        return like is not None and super()._categorical(like)

    def coded(self, values: str, coding: Coding) -> str:
        return " ".join(line.strip() for line in super().coded(values, coding).splitlines())
