"""A plan as a program: the study's constants, the stack's equations, and how to read a table for them."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from dag2est.output.emit.program.columns import Columns, held_levels
from dag2est.output.emit.program.conditions import Context
from dag2est.output.emit.program.contrasts import Contrasts
from dag2est.output.emit.program.equations import Equations
from dag2est.output.emit.program.expressions import Expressions
from dag2est.output.emit.program.merging import merged, simplified
from dag2est.output.emit.program.preparing import after, before
from dag2est.output.emit.program.reading import Reading
from dag2est.output.emit.program.regimes import RegimeParts
from dag2est.output.emit.program.series import visits_tree
from dag2est.output.emit.program.tree import Tree, comment, literal, mapping, name, tree
from dag2est.plan.plan import Plan
from dag2est.study.spec import Level
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.columns.schema import Schema
from dag2est.tables.files.spelling import FORMULA_SIGNS


@dataclass
class Program:
    """Without a `schema`, the levels are those that the regimes name."""

    plan: Plan
    schema: Schema | None = None
    is_clean: bool = False

    def __post_init__(self) -> None:
        self.columns = Columns(self.plan, self.schema)
        self._expressions = Expressions(self.columns)
        self._regimes = {own.name: RegimeParts(own, self._expressions) for own in self.plan.choices.regimes}
        self._equations = Equations(self.plan, self._expressions, self._regimes)
        self.constants = {title: simplified(value) for title, value in self._constants()}
        self.equations = self._finished(self._stack())

    def _constants(self) -> Iterator[tuple[str, Tree]]:
        horizons, visits = self._equations.loops.values["h"], self.plan.spec.visits
        if visits:
            yield "VISITS", merged([(Context(), visits_tree(visits.range))])
        if horizons:
            yield "HORIZONS", merged([(Context(), visits_tree(horizons))])
        yield "REGIMES", mapping({regime: own.entry() for regime, own in self._regimes.items()})
        if by := self.plan.spec.estimand.by:
            yield "GROUPS", mapping({own.name: self._levels(dict(own.levels), by) for own in self.plan.choices.groups})
        if (models := self._equations.models.table()).parts:
            yield "MODELS", models

    def _levels(self, levels: dict, by: tuple[str, ...]) -> Tree:
        columns = self.columns
        return mapping(
            {columns.identifier(columns.column(own)): literal(columns.level(own, levels[own])) for own in by}
        )

    def _stack(self) -> Iterator[Tree]:
        if shared := self._equations.shared():
            yield from [comment("What all regimes share."), *shared]
        loops = self._equations.loops.values
        where = ", in each group" if loops["group"] else ""
        when = ", by each horizon h" if loops["h"] else ""
        yield comment(f"The mean under each regime{where}{when}.")
        yield from self._equations.by_regime()
        if self.plan.contrasts:
            yield comment("The contrasts. One with two values is the first over the second.")
            yield from Contrasts(self.plan, self._equations).statements()
        if self.plan.coefficients:
            yield comment("The marginal structural model: its terms, and their values for each mean.")
            yield from Contrasts(self.plan, self._equations).structural()

    def _finished(self, statements: Iterable[Tree]) -> list[Tree]:
        def named(own: Tree) -> Tree:
            if own.kind == "span" and own == self.constants.get("VISITS"):
                return name("VISITS")
            return tree(own.kind, own.head, map(named, own.parts))

        return [named(simplified(statement)) for statement in statements]

    def levels(self, treatment: str) -> list[Level]:
        return held_levels(self.columns.codings[self.columns.column(treatment)])

    @cached_property
    def reading(self) -> list[Tree]:
        own = Reading(self.plan, self._expressions, self.is_clean)
        return self._finished([*before(own), *own.statements(), *after(own)])


def is_clean(cohort: Cohort, headers: Collection[str]) -> bool:
    """Whether the table holds numbers under the study's own names, so that a script has nothing to interpret."""
    schema = cohort.schema
    is_numeric = all(
        name in headers and not name.startswith(FORMULA_SIGNS) and not cohort.overview.columns[name].is_text
        for name in schema.hiders
    )
    is_shown = all(retention.column for retention in schema.retentions.values())
    has_more = schema.missing or schema.complete_cases or schema.cluster or schema.counts or cohort.spec.visits
    return is_numeric and is_shown and not has_more
