"""The terms that a model lacks and might need: curves, products of its columns, and products with groups or time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dag2est.base.arrays import Array
from dag2est.estimation.design.bases import BENDS
from dag2est.plan.nodes import Design, Model, Probability, Rows
from dag2est.plan.plan import Plan, RuleUse
from dag2est.plan.products import curve, curve_freedom
from dag2est.study.expressions.terms import Term, terms_text
from dag2est.study.expressions.tree import Call, Column, Constant, Expression, parts
from dag2est.study.expressions.varying import VISIT, Varying, shifted, varying_columns
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.columns.levels import plain
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.expressions import Scope

# Knots, in standard deviations from the mean: Harrell's four, and the nine that test a curve which has those.
COARSE = (-1.64, -0.39, 0.39, 1.64)
FINE = (-2.3, -1.64, -0.9, -0.39, 0.0, 0.39, 0.9, 1.64, 2.3)
COARSE_FREEDOM, FINE_FREEDOM = 3, 7
SKEWED = 1.0  # a positive column with more skewness gets its curve on the log scale
MOST_PAIRED = 20  # columns; of more, those with the largest coefficients
WIDEST = 24  # parameters of one product
MOST_VISIT_TERMS = 60
HEAPED = 0.05  # of the rows


class Spread(NamedTuple):
    """Of a continuous column, on the scale of its curve."""

    mean: float
    deviation: float
    is_logged: bool
    heap: float | None = None  # the lowest dose, if many people have just that


class Candidate(NamedTuple):
    name: str  # in words, and the same at every visit
    tested: Term
    is_curve: bool = False

    @property
    def is_crossed_curve(self) -> bool:
        return len(self.tested) > 1 and getattr(self.tested[-1], "function", None) == BENDS

    def terms(self, rank: int) -> tuple[Term, ...]:
        """What a model gains. `rank` counts the new directions, which a column with few values has few of."""
        *others, last = self.tested
        if not isinstance(last, Call) or last.function != BENDS:
            if not all(isinstance(factor, Column) for factor in self.tested):
                return (self.tested,)
            # With its own margins, a product does not depend on the origin or the coding of its factors.
            return tuple(term for size in range(len(self.tested)) for term in combinations(self.tested, size + 1))
        (argument,), knots = last.arguments, dict(last.options)["knots"]
        freedom = COARSE_FREEDOM if len(knots) == len(COARSE) else FINE_FREEDOM  # type: ignore[arg-type]
        factor: Expression = curve(argument, freedom)
        if freedom == FINE_FREEDOM and rank < FINE_FREEDOM - COARSE_FREEDOM:
            return ()
        if freedom == COARSE_FREEDOM and rank < 2 + isinstance(argument, Call):
            factor = Call("**", (argument, Constant(2)))
        return tuple(dict.fromkeys([(factor,), (*others, factor)]))


def spreads_of(cohort: Cohort, plan: Plan, columns: Sequence[str]) -> dict[str, Spread]:
    """A series has one spread for all its visits. Moments, unlike quantiles, take one pass for all the columns."""
    codings, visits = cohort.schema.codings, cohort.spec.visits
    names = [name for name in columns if name in cohort.schema.hiders and not codings[name].levels]
    names = [name for name in names if codings[name].high > codings[name].low]
    sums = dict(zip(names, cohort.source.gather(partial(_moments, names)) if names else (), strict=True))
    series = {column: own for own in visits.columns.values() for column in own}
    found: dict[str, Spread] = {}
    for name in names:
        count, *powers = np.sum([sums[own] for own in series.get(name, (name,)) if own in sums], axis=0)
        first, second, third, log_first, log_second, lowest = np.array(powers) / max(count, 1)
        low, span, variance = codings[name].low, codings[name].high - codings[name].low, second - first**2
        is_skewed = third - 3 * first * variance - first**3 > SKEWED * abs(variance) ** 1.5
        if is_skewed and low > 0 and _least_given(cohort, plan, series.get(name, (name,))) >= low:
            spread = Spread(log_first, math.sqrt(max(log_second - log_first**2, 0)), True)
        else:
            spread = Spread(low + span * first, span * math.sqrt(max(variance, 0)), False)
        if lowest > HEAPED and name in cohort.schema.treatments.values():
            spread = spread._replace(heap=low)
        found |= dict.fromkeys(series.get(name, (name,)), spread) if spread.deviation else {}
    return found


def _least_given(cohort: Cohort, plan: Plan, columns: Sequence[str]) -> float:
    """The lowest dose that a regime gives. Below the table's, a curve in its logarithm would run away."""
    nodes = {node for node, column in cohort.schema.treatments.items() if column in columns}
    settings = (how for regime in plan.choices.regimes for node, how in regime.setting if node in nodes)
    doses = [float(how) for how in settings if isinstance(how, int | float)]
    if uses := [use for use in plan.rule_uses if use.treatment in nodes]:
        doses += cohort.source.gather(partial(_least_by_rule, uses), lambda parts: [min(map(min, parts))])
    return min(doses, default=math.inf)


def _least_by_rule(uses: list[RuleUse], block: Block) -> list[float]:
    return [np.min(Scope(block, use.rows, {}, {}).given_by(use.rule), initial=math.inf) for use in uses]


def _moments(names: list[str], block: Block) -> list[Array]:
    found = []
    for name in names:
        coding, values = block.schema.codings[name], block.numbers(name, Rows(block.schema.hiders[name]))
        scaled = (values - coding.low) / (coding.high - coding.low)
        squares, logs = scaled * scaled, np.log(values) if coding.low > 0 else values[:0]
        powers = len(values), scaled.sum(), squares.sum(), squares @ scaled
        found.append(np.array([*powers, logs.sum(), logs @ logs, np.count_nonzero(scaled == 0)]))
    return found


def variables_of(design: Design) -> list[Column]:
    own = (part for factor in design.factors for part in parts(factor))
    return list(dict.fromkeys(part for part in own if isinstance(part, Column) and part.coded_like))


class Candidates:
    """Of one model."""

    def __init__(self, cohort: Cohort, model: Model, spreads: Mapping[str, Spread]) -> None:
        self.spec, self.schema, self.model, self.spreads = cohort.spec, cohort.schema, model, spreads
        self.variables, self.held = variables_of(model.design), {frozenset(term) for term in model.design.terms}
        self.names = self._general_names()
        self.treatments = [own for own in self.variables if own.coded_like in self.schema.treatments.values()]

    def _general_names(self) -> dict[Expression, str]:
        """L for the model's own visit, and lag(L) for the one before."""
        visits, names = self.spec.visits, dict[Expression, str]((own, own.name) for own in self.variables)
        if not visits or self.model.rows.is_pooled:
            return names
        places = {
            own: (series, series.columns.index(own.name))
            for series in varying_columns(visits).values()
            for own in self.variables
            if own.name in series.columns
        }
        latest = max((place for _, place in places.values()), default=0)
        if isinstance(self.model, Probability) and self.model.event in visits.visit_of:
            latest = max(latest, visits.range.index(visits.visit_of[self.model.event]))
        for own, (series, place) in places.items():
            back = [Constant(latest - place)] if latest - place > 1 else []
            names[own] = shifted("lag", [series, *back]).name if place < latest else series.name
        return names

    def all(self, paired: Sequence[Column]) -> dict[str, Candidate]:
        """By name. Of the covariates, only those `paired` are multiplied by each other."""
        found = [*self._jumps(), *self._curves(), *self._with_time(), *map(self._product, self._products(paired))]
        return {own.name: own for own in reversed(found) if frozenset(own.tested) not in self.held}

    def _product(self, term: Term) -> Candidate:
        names = sorted(self.names[own] if own in self.names else terms_text(((), (own,))) for own in term)
        return Candidate(":".join(names), term)

    def _products(self, paired: Sequence[Column]) -> Iterator[Term]:
        if products := self.model.design.products:
            yield from (*products.terms, *products.only_tested)
        groups = [own for own in self.variables if own.name in (*self.spec.estimand.by, *self.spec.estimand.among)]
        chief, others = [*self.treatments[-3:], *groups], [own for own in self.variables if own not in self.treatments]
        terms: list[tuple[Column, ...]] = [(one, other) for one in chief for other in self.variables if one != other]
        terms += combinations([own for own in others if own in paired], 2)
        terms += [(a, g, x) for a in self.treatments[-1:] for g in groups for x in others if len({a, g, x}) == 3]
        yield from (term for term in terms if math.prod(map(self._width, term)) <= WIDEST)

    def _width(self, column: Column) -> int:
        return self.schema.coding_of(column).width

    def _jumps(self) -> Iterator[Candidate]:
        """Any dose may differ from none."""
        for column in self.treatments:
            if (spread := self.spreads.get(str(column.coded_like))) and spread.heap is not None:
                jump = Call(">", (column, Constant(plain(spread.heap))))
                yield Candidate(f"a jump in {self.names[column]} at {spread.heap:g}", (jump,), True)

    def _curves(self) -> Iterator[Candidate]:
        crosses_curves = not isinstance(self.model, Probability) or self.model.rows.is_doubled
        for column in self.variables:
            spread = self.spreads.get(str(column.coded_like))
            if spread is None or (spread.is_logged and isinstance(column, Varying) and column.lag):  # a lag starts at 0
                continue
            argument = Call("log", (column,)) if spread.is_logged else column
            freedom = max((curve_freedom(factor, argument) for factor in self.model.design.factors), default=0)
            if freedom < FINE_FREEDOM:
                name = f"a {'finer ' if freedom else ''}curve in {self.names[column]}"
                yield Candidate(name, (_bends(argument, spread, FINE if freedom else COARSE),), True)
            crossed = [own for own in self.treatments[-1:] if own != column and self._width(own) <= 3]
            for treatment in crossed if crosses_curves else ():
                if not any(treatment in term and any(curve_freedom(f, argument) for f in term) for term in self.held):
                    name = f"a curve in {self.names[column]} for each {self.names[treatment]}"
                    yield Candidate(name, (treatment, _bends(argument, spread, COARSE)))

    def _with_time(self) -> Iterator[Candidate]:
        if len(visits := [part.visit for part in self.model.rows.parts]) < 2 or self.model.rows.is_doubled:
            return
        time: Varying = varying_columns(self.spec.visits)[VISIT]
        if len(visits) <= MOST_VISIT_TERMS:
            yield Candidate("a term for each visit", (Call("C", (time,)),), True)
        elif not any(curve_freedom(factor, time) for factor in self.model.design.factors):
            spread = Spread(float(np.mean(visits)), float(np.std(visits)), False)
            yield Candidate("a curve in t", (_bends(time, spread, COARSE),), True)
        yield from (Candidate(f"{self.names[column]}:t", (column, time)) for column in self.variables)


def _bends(argument: Expression, spread: Spread, knots: Sequence[float]) -> Call:
    return Call(BENDS, (argument,), (("knots", tuple(spread.mean + spread.deviation * knot for knot in knots)),))
