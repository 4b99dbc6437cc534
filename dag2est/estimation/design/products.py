"""Which of the default model's products a table has the rows for. It counts rows, and never looks at an effect."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from math import prod

import numpy as np

from dag2est.base.arrays import Array
from dag2est.plan.nodes import Rows
from dag2est.plan.plan import Choices, Plan
from dag2est.plan.products import Products, Tier
from dag2est.study.expressions.terms import Term
from dag2est.study.expressions.tree import Call, Column, Constant, columns_in
from dag2est.study.spec import Level
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.passes.block import Block

# With less than this for each parameter of an arm, intervals cover too little (docs/evidence.md).
ROWS_PER_PARAMETER, EVENTS_PER_PARAMETER = 6, 2
ALWAYS_AFFORDABLE = 4  # parameters of a basic tier
LARGE_SHARE = 0.05  # a cell with this share of the rows is not rare, however small the table
PLAINLY_EMPTY = 12  # a cell that should hold so many rows is not empty by chance

Group = tuple[str, ...]  # the treatments in a product
Chosen = dict[Products, tuple[Tier, ...]]


def choose_products(cohort: Cohort, plan: Plan) -> Chosen:
    """For each default outcome model of the plan, the tiers that it can hold, less their terms with sparse cells."""
    models = {m.design.products: m for m in plan.regressions if isinstance(m.design.products, Products)}
    if not models:
        return {}
    schema = cohort.schema
    arms = {}
    for node, column in schema.treatments.items():
        coding, given = schema.codings[column], [dict(regime.setting).get(node) for regime in plan.choices.regimes]
        fixed = coding.levels and all(isinstance(how, Level) for how in given)
        arms[column] = sorted({coding.number(how) for how in given}) if fixed else list(coding.numbers)  # type: ignore[arg-type]
    jobs = [(model.rows, _crossed(products, arms)) for products, model in models.items()]
    counts = cohort.source.gather(partial(_count_cells, jobs, arms))
    rate = event_rate(cohort, plan)
    needed = max(ROWS_PER_PARAMETER, EVENTS_PER_PARAMETER / rate if rate else 0)
    chosen = {}
    for (products, model), (_, crossed), (rows, tables) in zip(models.items(), jobs, counts, strict=True):
        keys = [(group, other) for group, others in crossed.items() for other in others]
        main = [term for term in model.design.terms if len(term) < 2]
        chosen[products] = _Cells(cohort, rows, needed, dict(zip(keys, tables, strict=True))).choose(main, products)
    return chosen


def with_products(choices: Choices, chosen: Chosen) -> Choices:
    held = tuple((products, tuple(term for tier in tiers for term in tier.terms)) for products, tiers in chosen.items())
    return replace(choices, products=held)


def event_rate(cohort: Cohort, plan: Plan) -> float | None:
    """The share of outcomes that differ from the commonest, if the models are of events."""
    summary = cohort.outcome
    if not summary.levels or not (plan.choices.binary or plan.choices.family == "poisson"):
        return None
    return 1 - max(summary.levels.values()) / summary.used


@dataclass
class _Cells:
    cohort: Cohort
    rows: int
    needed: float  # rows for one parameter
    counts: Mapping[tuple[Group, str | None], Array]  # the group's arms × the covariate's levels

    def choose(self, main: list[Term], products: Products) -> tuple[Tier, ...]:
        held, tiers = dict.fromkeys(main), []
        for tier in products.tiers:
            wider = held.copy()
            for term in tier.terms:
                if all(part in wider for part in combinations(term, len(term) - 1)):
                    wider |= dict.fromkeys(self._supported(term, tier.basic))
            added = tuple(term for term in wider if term not in held)
            free = tier.basic and sum(map(self._width, added)) <= ALWAYS_AFFORDABLE
            if added and (free or self._affordable(list(wider), added, self.needed * (1 if tier.basic else 2))):
                held = wider
                tiers.append(Tier(added, tier.basic))
        return tuple(tiers)

    def _supported(self, term: Term, basic: bool) -> list[Term]:
        """The term; or, if only some of a factor's levels are rare, its product with the others; or nothing."""
        group, other = _split(term, self.cohort.schema.treatments.values())
        counts = self.counts[group, other]
        expected = np.outer(self.counts[group, None], counts.sum(axis=0)) / max(self.counts[group, None].sum(), 1)
        if basic and other and ((counts == 0) & (expected >= PLAINLY_EMPTY)).any():
            return [term]  # positivity fails, and a fit must say so rather than extrapolate
        least = min(self.needed, LARGE_SHARE * self.rows) if basic else 2 * self.needed
        common = counts.min(axis=0) >= max(least, 2)
        if common.all():
            return [term]
        levels = self.cohort.schema.codings[other].levels if other else ()
        # The rare levels share the effect of the commonest, so that the levels' names make no difference.
        common[(counts.sum(axis=0) * common).argmax()] = False
        kept = [level for level, enough in zip(levels, common, strict=False) if enough]
        return [(*term[:-1], Call("==", (term[-1], Constant(level)))) for level in kept]

    def _affordable(self, terms: list[Term], added: tuple[Term, ...], needed: float) -> bool:
        widths = [(set(columns_in(*term)), self._width(term)) for term in terms]
        if sum(width for _, width in widths) * needed > self.rows:
            return False
        for group in {_split(term, self.cohort.schema.treatments.values())[0] for term in added}:
            # Each arm of the group has a share of these parameters to itself.
            own = sum(width for columns, width in widths if columns.issuperset(group))
            if own / self._width(tuple(map(Column, group))) * needed > self.counts[group, None].min():
                return False
        return True

    def _width(self, term: Term) -> int:
        codings = self.cohort.schema.codings
        return prod(codings[part.name].width for part in term if isinstance(part, Column))


def _split(term: Term, treatments: Collection[str]) -> tuple[Group, str | None]:
    *group, last = columns_in(*term)
    return ((*group, last), None) if last in treatments else (tuple(group), last)


def _crossed(products: Products, treatments: Mapping[str, object]) -> dict[Group, list[str | None]]:
    crossed: dict[Group, list[str | None]] = {}
    for group, other in (_split(term, treatments) for term in products.terms):
        others = crossed.setdefault(group, [None])
        if other is not None:
            others.append(other)
    return crossed


def _count_cells(
    jobs: list[tuple[Rows, dict[Group, list[str | None]]]], arms: Mapping[str, list[float]], block: Block
) -> list[tuple[int, list[Array]]]:
    found = []
    for rows, crossed in jobs:
        size, tables = block.count(rows), []
        everyone = np.ones((1, size), np.float32)
        lines = {other: _levels(block, other, rows) for others in crossed.values() for other in others if other}
        for group, others in crossed.items():
            cells = everyone
            for column in filter(arms.__getitem__, group):
                own = block.numbers(column, rows) == np.array(arms[column])[:, None]
                cells = (cells[:, None] * own).reshape(len(cells) * len(own), size)
            tables += [cells.dot((lines[other] if other else everyone).T).astype(np.int64) for other in others]
        found.append((size, tables))
    return found


def _levels(block: Block, column: str, rows: Rows) -> Array:
    """A number's levels are 'above its least' and 'below its greatest': one is rare if it is nearly constant."""
    values, coding = block.numbers(column, rows), block.schema.codings[column]
    if coding.levels:
        return (values == np.array(coding.numbers)[:, None]).astype(np.float32)
    return np.array([values > coding.low, values < coding.high], np.float32)
