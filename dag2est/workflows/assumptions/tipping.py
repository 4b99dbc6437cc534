"""For each treatment and indicator, the bias that would explain a difference away, and what covariates did."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from dag2est.base.messages import Messages, condensed
from dag2est.base.wording import listing
from dag2est.errors import DataError, Error, FitError, SpecError
from dag2est.estimation.fitting.compiled import Compiled, Ticker
from dag2est.estimation.fitting.estimates import quantile_of
from dag2est.estimation.fitting.tuning import Tuner
from dag2est.plan.chain import Chain
from dag2est.plan.columns import columns_of
from dag2est.plan.keys import Target
from dag2est.plan.plan import Choices
from dag2est.study.mediators import total_effect
from dag2est.study.spec import Spec
from dag2est.workflows.assumptions.curves import Curves, Gap, Pair
from dag2est.workflows.assumptions.solving import Solved, Table, gcomp_chain, solved, without_learners

OFF = 0.5  # standard errors


class Tipping(NamedTuple):
    node: str
    regime: str
    reference: str
    visit: int | None
    group: str | None
    tipping_point: float
    tipping_point_ci: float


class Benchmark(NamedTuple):
    node: str
    covariate: str
    regime: str
    reference: str
    visit: int | None
    group: str | None
    bias: float


class Departure:
    """A bias at one treatment or indicator, or at every visit of a series."""

    def __init__(self, name: str, nodes: Sequence[str], chain: Chain, base: Solved, table: Table) -> None:
        self.name, self.nodes, self.chain = name, nodes, chain
        self.is_treatment = nodes[0] in chain.spec.treatments
        compiled, cohort, choices = Compiled(chain), base.solution.cohort, base.solution.plan.choices
        self.has_own_models = not _has_same_models(chain, base.chain)
        if self.has_own_models:
            self.chain, solution, _ = solved(chain, table, screen=False)
            compiled, cohort, choices = Compiled(self.chain), solution.cohort, solution.plan.choices
        else:
            solution, choices = base.solution, _carried_over(choices, base.chain, chain)
        self.tuner = Tuner(cohort, compiled.plan, Ticker(len(solution.plan.waves) + 2, table.progress))
        self.estimates = {mean.target: solution.estimates[mean] for mean in solution.plan.means}
        pairs = [_pair(target, choices.reference, self.estimates) for target in self.estimates]
        self.curves = Curves(self.tuner, choices, nodes, [pair for pair in pairs if pair])

    def tipping_points(self, level: float, df: int | None) -> Iterator[Tipping]:
        quantile = quantile_of(level, df)
        for pair in self.curves.pairs:
            point = self._least(pair, lambda size, *_: size)
            nearer = self._least(pair, lambda size, error, _: size - quantile * error)
            yield Tipping(self.name, pair[0].regime, pair[1].regime, *pair[0][1:], point, nearer)

    def pair_of(self, row: Tipping) -> Pair:
        return next(pair for pair in self.curves.pairs if pair[0] == (row.regime, row.visit, row.group))

    def _least(self, pair: Pair, gap: Gap) -> float:
        try:
            return self.curves.least_bias(pair, gap)
        except (DataError, FitError) as error:
            self.curves.messages.warn_once(f"A bias at {self.name} could not be worked out: {error}")
            return math.nan

    def benchmarks(self) -> Iterator[Benchmark]:
        for name, columns in self._covariates().items():
            without = self._means_without(frozenset(columns))
            for pair in self.curves.pairs:
                (one, other, _), bias = pair, math.nan
                if one in without and other in without:
                    moved = abs(without[one] - without[other] - self.estimates[one] + self.estimates[other])
                    bias = self._least(pair, lambda size, _, start, moved=moved: size - start + moved)
                yield Benchmark(self.name, name, one.regime, other.regime, *one[1:], bias)

    def _covariates(self) -> dict[str, list[str]]:
        """The columns that the models of its steps hold. A series goes as a whole, at every visit."""
        spec, nodes = self.chain.spec, set[str]()
        for chain in self.chain.family:
            for one in (one for one in chain.interventions if one.event in self.nodes):
                nodes |= chain.variables[one.depth] & chain.layers[one.depth].covariates
        modelled, found = self.chain.columns(), dict[str, list[str]]()
        for column in columns_of(spec, (node for node in spec.measured if node in nodes - spec.group_nodes)):
            if column in modelled:
                series = spec.visits.place_of.get(column, ("", 0))[0]
                found[f"{series}(t)" if series else column] = list(spec.visits.columns.get(series, [column]))
        return found

    def _means_without(self, columns: frozenset[str]) -> dict[Target, float]:
        regimes = tuple(replace(regime, copy_of=regime.name) for regime in self.curves.choices.regimes)
        with suppress(DataError, FitError):
            choices = replace(self.curves.choices, regimes=regimes, omitted=columns)
            solution, _ = self.tuner.as_far_as_possible(choices, Messages())
            return {mean.target: solution.estimates[mean] for mean in solution.plan.means}
        return {}


class Sensitive:
    """A study's fit, with a `Departure` for each treatment and indicator that its chain has a step for."""

    def __init__(self, spec: Spec, table: Table, names: Sequence[str] | None) -> None:
        self.base = solved(gcomp_chain(total_effect(spec)), table)
        self.base.messages.warnings += without_learners(spec)
        self.messages, self.table, spec = self.base.messages, table, self.base.chain.spec
        if len(self.base.solution.plan.choices.regimes) < 2:
            raise spec.origin.error(("regimes",), "a tipping point is that of a difference. List a second regime.")
        series: dict[str, list[str]] = {}
        for node in (*spec.treatments, *spec.indicators):
            series.setdefault(spec.visits.general(node), []).append(node)
        if unknown := [name for name in names or () if name not in series]:
            raise SpecError(f"'{unknown[0]}' is no treatment or indicator. Choose from {listing(series)}.")
        said, each = len(self.messages.notes), (self._departure(name, series[name]) for name in names or series)
        self.departures = [departure for departure in each if departure]
        self.own_notes = self.messages.notes[said:]  # why a node has no tipping point
        self._points: dict[float, list[Tipping]] = {}
        if own := [departure.name for departure in self.departures if departure.has_own_models]:
            self.messages.notes.append(
                f"A bias at {listing(own, 'or')} needs regressions that also hold the causes of leaving. So with "
                "no bias, the difference may be a little off that of `fit`."
            )
        for departure in self.departures:
            self.messages.warnings += list(self._other_starts(departure))[-1:]

    def _other_starts(self, departure: Departure) -> Iterator[str]:
        solution, own = self.base.solution, departure.estimates
        for node in (node for node in solution.plan.contrasts if node.measure == "difference"):
            other = node.target._replace(regime=solution.plan.choices.reference)
            start = own.get(node.target, math.nan) - own.get(other, math.nan)
            if abs(start - solution.estimates[node]) > OFF * solution.std_error(node) + 1e-9:
                yield (
                    f"The tipping points of {departure.name} rest on other models than the fit does: with no bias, "
                    f"{node.name} is {start:.3g}, and not {solution.estimates[node]:.3g}. State `models.outcome` "
                    "with the terms that matter."
                )

    def _departure(self, name: str, nodes: list[str]) -> Departure | None:
        base, notes, regimes = self.base.chain, self.messages.notes, self.base.solution.plan.choices.regimes
        spec, stepped = base.spec, {one.event for own in base.family for one in own.interventions}
        weighted = {node for own in base.family for node in own.derivation.spec.weighted_indicators}
        if any(own.derivation.formula.general for own in base.family) or weighted.intersection(nodes):
            notes.append(f"{name} has no tipping point: the formula does not rest on an exchangeability step for it.")
        elif not (nodes := [node for node in nodes if node in stepped]):
            notes.append(f"{name} has no tipping point: given the graph, the formula needs no assumption about it.")
        elif nodes[0] in spec.indicators and spec.indicators[nodes[0]].hides_all:
            notes.append(f"{name} has no tipping point: the table does not show how many people it loses.")
        elif any(math.isinf(bias) for one in regimes for node, bias in one.bias if node in nodes):
            notes.append(f"{name} has no tipping point: the study already gives it an infinite `bias`.")
        else:
            try:
                chain = gcomp_chain(spec.asking(bias={**dict.fromkeys(nodes, 0.0), **spec.estimand.bias}))
                return Departure(name, nodes, chain, self.base, self.table)
            except Error as error:
                notes.append(f"{name} has no tipping point: {error}")
        return None

    def tipping_points(self, level: float) -> list[Tipping]:
        if level not in self._points:
            each = (departure.tipping_points(level, self.base.solution.df) for departure in self.departures)
            self._points[level] = [row for rows in each for row in rows]
        return self._points[level]

    def warnings(self) -> list[str]:
        own = (warning for departure in self.departures for warning in departure.curves.messages.warnings)
        return [
            *self.messages.warnings,
            *condensed(warning for warning in own if warning not in self.messages.warnings),
        ]

    @cached_property
    def benchmarks(self) -> list[Benchmark]:
        return [row for departure in self.departures for row in departure.benchmarks()]


def _pair(target: Target, reference: str, estimates: dict[Target, float]) -> Pair | None:
    other = target._replace(regime=reference)
    if target == other or other not in estimates:
        return None
    return target, other, 1 if estimates[target] >= estimates[other] else -1


def _has_same_models(chain: Chain, base: Chain) -> bool:
    """Over visits, the steps outside a biased one need more of the past."""
    return [(own.variables, own.hazard) for own in chain.family] == [(own.variables, own.hazard) for own in base.family]


def _carried_over(choices: Choices, base: Chain, chain: Chain) -> Choices:
    """What the table decided for one chain's default models, for the same models of another chain."""
    pairs = (zip(old.products, new.products, strict=True) for old, new in zip(base.family, chain.family, strict=True))
    same = {old: new for own in pairs for old, new in own if old and new}
    products = tuple((same.get(model, model), terms) for model, terms in choices.products)
    edits = tuple((same.get(model, model), edit) for model, edit in choices.edits)  # type: ignore[arg-type]
    return replace(choices, products=products, edits=edits)
