"""An instrument changes who leaves the regime, but not the outcome. So each of its levels bounds the same mean."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations, product
from typing import NamedTuple

from scipy.special import ndtr

from dag2est.base.arrays import Array
from dag2est.base.messages import Messages
from dag2est.base.wording import counted
from dag2est.errors import DataError, Error
from dag2est.estimation.checks.positivity.followers import check_followers
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.compiled import Compiled
from dag2est.identification.problem import Problem
from dag2est.identification.swig import Swig
from dag2est.plan.chain import Chain, build_chain
from dag2est.plan.keys import Target
from dag2est.plan.nodes import Rows
from dag2est.plan.plan import Choices
from dag2est.study.amendments import with_links
from dag2est.study.spec import Level
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.columns.levels import plain
from dag2est.tables.passes.block import Block
from dag2est.workflows.assumptions.limits import Sides, Sums, with_both_sides
from dag2est.workflows.assumptions.solving import Table, by_gcomp, with_default_models

MOST_TRIED, MOST_USED = 12, 3
FEW_ROWS, MOST_LEVELS = 30, 10  # at one level; the bounds grow as the fourth power of the levels


class Instrument(NamedTuple):
    node: str
    chain: Chain  # of the study in which the regimes set it too


def given_up(chain: Chain) -> list[str]:
    """In the graph's order."""
    nodes = {
        one.event for own in chain.family for one in own.interventions if one.event in own.derivation.spec.given_up
    }
    return [node for node in chain.spec.graph.nodes if node in nodes]


def instruments_of(chain: Chain) -> list[Instrument]:
    """Of a chain for bounds."""
    spec = chain.spec
    if not given_up(chain) or not spec.treatments:
        return []
    tried = (_as_treatment(spec, node) for node in list(_candidates(spec, given_up(chain)))[:MOST_TRIED])
    return [instrument for instrument in tried if instrument][:MOST_USED]


def obstacle(spec: Problem) -> str | None:
    """Why a study can use no instrument. A stated bias is given the covariates of the study's own steps."""
    if spec.estimand.bias:
        return "the study states a `bias`"
    return "the groups go by the treatment" if spec.estimand.groups_by_treatment else None


def _candidates(spec: Problem, events: Sequence[str]) -> Iterator[str]:
    swig = Swig(spec)
    acting = swig.ancestors(swig.outcomes) | swig.dag.ancestors(swig.mask(spec.group_nodes))
    tied = swig.connected(swig.mask(events), 0) & swig.covariates & ~acting & ~swig.dag.descendants(swig.events)
    for node in swig.names(tied):
        is_hidden = any(not spec.indicators[name].hides_all for name in spec.hiders_of(node))
        if len(spec.columns_of(node)) == 1 and node not in spec.visits.visit_of and not is_hidden:
            yield node


def _as_treatment(spec: Problem, node: str) -> Instrument | None:
    """An arrow to the treatment assumes nothing, and lets a mere proxy of an instrument serve."""
    wider = with_links(spec, (*spec.graph.links, (node, spec.treatments[0])))
    treatments = tuple(own for own in wider.graph.nodes if own == node or own in spec.treatments)
    wider = wider.asking(treatments=treatments, regimes={}, reference=None, bias={})
    try:
        chain = build_chain(wider, with_default_models(spec, by_gcomp(spec)))
    except Error:
        return None
    return None if node in given_up(chain) else Instrument(node, replace(chain, warnings=()))


class Instrumented:
    """The bounds that one instrument gives, for the fixed regimes among the study's `choices`."""

    def __init__(self, instrument: Instrument, table: Table, choices: Choices) -> None:
        self.node, self.warnings = instrument.node, list[str]()
        self.regimes = {own.name: own.setting for own in choices.regimes if own.is_fixed and not own.copy_of}
        self.regimes = {
            name: own for name, own in self.regimes.items() if len(own) == len(instrument.chain.spec.treatments) - 1
        }
        compiled, cohort = Compiled(instrument.chain).read(table.opened, table.complete_cases)
        try:
            self.levels = self._levels(cohort)
            self.solution = self._solved(compiled, cohort, table.progress)
            self.lacks_overlap = self._lacks_overlap()
        finally:
            cohort.source.release()
        self.sums = Sums(self.solution)
        self.ends = self.solution.plan.choices.outcome_range(cohort.spec) or (math.nan, math.nan)
        others = set(cohort.spec.treatments) - {self.node}
        self.is_paired = len(others) == 1 and all(
            others <= own.derivation.spec.given_up for own in compiled.chain.family
        )

    def _levels(self, cohort: Cohort) -> list[Level]:
        column = cohort.schema.treatments[self.node]
        levels = list(map(plain, cohort.schema.codings[column].levels))
        if not 2 <= len(levels) <= MOST_LEVELS or not self.regimes:
            raise DataError(
                f"it needs fixed regimes, and from 2 to {MOST_LEVELS} levels. Group its values with `derive`."
            )
        counts = cohort.source.gather(partial(_counts, [Rows((), ((self.node, level),)) for level in levels]))
        if min(counts) < FEW_ROWS:
            self.warnings.append(
                f"One level of the instrument {self.node} has only {counted(int(min(counts)), 'row')}, so the bounds "
                "may be too narrow by chance. Merge its rare levels."
            )
        return levels

    def _solved(self, compiled: Compiled, cohort: Cohort, progress: bool) -> Solution:
        crossed = {
            self._name(name, level): {self.node: level, **dict(setting)}
            for (name, setting), level in product(self.regimes.items(), self.levels)
        }
        asked = replace(cohort, spec=cohort.spec.asking(regimes=crossed, reference=next(iter(crossed))), choices={})
        return compiled.solve(asked, False, progress, with_both_sides)[0]

    def _lacks_overlap(self) -> bool:
        """Each level must stand for everyone. Where it does not, its bounds are an extrapolation."""
        plan, messages = self.solution.plan, Messages()
        own = (replace(point, is_whole=False) for point in plan.checkpoints if point.event == self.node)
        check_followers(self.solution.cohort, replace(plan, checkpoints=tuple(own)), messages)
        return bool(messages.warnings)

    def _name(self, regime: str, level: Level) -> str:
        return f"{regime}, with {self.node}={level}"

    def _by_level(self, target: Target) -> list[Sides]:
        each = (self.sums.sides(target._replace(regime=self._name(target.regime, level))) for level in self.levels)
        return [sides for sides in each if sides.lower and sides.upper]

    def sides(self, target: Target) -> Sides:
        if target.regime not in self.regimes:
            return Sides([], [])
        own = self._by_level(target)
        found = Sides([sides.lower[0] for sides in own], [sides.upper[0] for sides in own])
        for other in self.regimes if self.is_paired else ():
            if other != target.regime and len(theirs := self._by_level(target._replace(regime=other))) == len(own):
                for lower, upper in self._paired(own, theirs):
                    found.lower.append(lower)
                    found.upper.append(upper)
        return found

    def _paired(self, own: Sequence[Sides], theirs: Sequence[Sides]) -> Iterator[tuple[Array, Array]]:
        """Balke and Pearl's further bounds, as Richardson and Robins (2014) write them.

        Nobody takes both treatments at one level. So those who take the other, and are seen to have the least or the
        greatest outcome, cannot be among those who are unseen under both.
        """
        low, high = (end * self.sums.one for end in self.ends)
        for one, other in permutations(range(len(own)), 2):
            seen = theirs[one].lower[0] - low + high - theirs[other].upper[0]
            yield (
                own[one].lower[0] + own[other].lower[0] + seen - high,
                own[one].upper[0] + own[other].upper[0] - seen - low,
            )

    def p_value(self) -> float:
        """Of Pearl's instrumental inequality: no level's lower bound is above another's upper bound."""
        each = []
        for mean in self.solution.plan.last_means.values():
            for name in (name for name in self.regimes if mean.regime == self._name(name, self.levels[0])):
                for one, other in permutations(self._by_level(mean.target._replace(regime=name)), 2):
                    excess, error = self.sums.limit(one.lower[0] - other.upper[0])
                    each.append(float(ndtr(-excess / error)) if error else float(excess < 1e-9))
        return min(1.0, len(each) * min(each, default=1.0)) if each else 1.0


def _counts(rows: list[Rows], block: Block) -> list[int]:
    return list(map(block.count, rows))
