"""The study's g-computation on a table, which each of these analyses starts from."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from dag2est.base.messages import Messages
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.compiled import Compiled
from dag2est.plan.chain import Chain, build_chain
from dag2est.plan.plan import Choices
from dag2est.study.models import own_variant
from dag2est.study.spec import Spec, Variant
from dag2est.tables.cohort.inputs import Opened


class Table(NamedTuple):
    opened: Opened
    complete_cases: bool = False
    progress: bool = False


class Solved(NamedTuple):
    chain: Chain
    solution: Solution
    messages: Messages


def by_gcomp(spec: Spec) -> Variant:
    return replace(own_variant(spec), learners=None)


def without_learners(spec: Spec) -> list[str]:
    """The warning for a study that has some."""
    if not own_variant(spec).learners:
        return []
    return [
        "This goes by `gcomp` with regression models, and not by the study's `learners`. Where those models are "
        "wrong, it starts from another estimate than the study's: compare the two."
    ]


def with_default_models(spec: Spec, variant: Variant) -> Variant:
    """For another chain than the study's own, which its formula and its right-hand sides were not written for."""
    outcome = spec.models.outcome if isinstance(spec.models.outcome, str) else "default"
    return replace(variant, formula=None, models=replace(spec.models, outcome=outcome, hazard=None))


def gcomp_chain(spec: Spec) -> Chain:
    return build_chain(spec, by_gcomp(spec))


def solved(
    chain: Chain, table: Table, adapt: Callable[[Choices], Choices] | None = None, screen: bool = True
) -> Solved:
    compiled, cohort = Compiled(chain).read(table.opened, table.complete_cases)
    try:
        return Solved(compiled.chain, *compiled.solve(cohort, screen, table.progress, adapt))
    finally:
        cohort.source.release()
