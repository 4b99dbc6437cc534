"""The model of each event's probability: one of its own, or one that its series shares over visits."""

from collections.abc import Sequence

from dag2est.plan.designs import design_of
from dag2est.plan.interventions import Intervention
from dag2est.plan.keys import PROPENSITY, Key, Target
from dag2est.plan.nodes import Design, Part, Probability, Propensity, Rows
from dag2est.plan.products import DefaultProbability
from dag2est.plan.values import ValueBuilder
from dag2est.plan.visit_models import pooled_terms
from dag2est.study.expressions.rules import Rule, as_observed
from dag2est.study.expressions.terms import Term
from dag2est.study.expressions.tree import Call
from dag2est.study.expressions.varying import VISIT, varying_columns
from dag2est.study.spec import Spec

MOST_INTERCEPTS = 30  # of a model that thin visits share; more of them get a line in time


def needs_model(build: ValueBuilder, intervention: Intervention) -> bool:
    """A probability without covariates in the outermost expectation is a constant, which cancels from a mean."""
    if intervention.depth == 0 and isinstance(intervention.model, str):
        return False
    if indicator := build.spec.indicators.get(intervention.event):
        return not indicator.hides_all
    return intervention.event not in build.choices.continuous | build.choices.constant


def propensity_of(build: ValueBuilder, intervention: Intervention, following: bool) -> Propensity:
    """Of the regime's level; or of the observed one, where the regime may give several."""
    level, rows = build.assigned.get(intervention.event), build.rows(intervention.earlier, following)
    if isinstance(level, Rule) and not level.is_certain:
        level = as_observed(level.column)
    if _is_pooled(build, intervention):
        return build.shared(Propensity, _pooled_model(build, intervention), level, rows, ((VISIT, intervention.visit),))
    return build.shared(Propensity, own_model(build, intervention), level, rows, ())


def propensity_key(build: ValueBuilder, event: str) -> Key:
    return Key(PROPENSITY, event, None, build.spec.visits.visit_of.get(event), Target(build.regime.name))


def default_for(build: ValueBuilder, event: str, name: str | None = None) -> DefaultProbability | None:
    """None if the study states that event's model."""
    is_default = build.chain.variant.models.propensity_of(event, "default") == "default"
    return DefaultProbability(name or event) if is_default and not build.chain.learners("propensity") else None


def own_model(build: ValueBuilder, intervention: Intervention) -> Probability:
    event, earlier, nodes = intervention.event, intervention.earlier, intervention.depends_on
    is_stratified = intervention.model == "stratified"
    if is_stratified:  # those who follow a rule still differ in their treatment
        nodes -= earlier.difference(build.spec.rules)
    learners = build.chain.learners("propensity")
    design = design_of(build, intervention.model, nodes, earlier, default_for(build, event), learners=learners)
    rows = build.rows(earlier, following=is_stratified)
    return build.model(Probability, propensity_key(build, event), earlier | {event}, event, design, rows)


def _is_pooled(build: ValueBuilder, intervention: Intervention) -> bool:
    return bool(intervention.pooled) or intervention.event in build.choices.shared_visits


def _pooled_model(build: ValueBuilder, intervention: Intervention) -> Probability:
    chain, general = build.chain, build.spec.visits.general
    name = general(intervention.event)
    if (chain, name) not in build.pool.made:
        series = [one for one in chain.interventions if general(one.event) == name and _is_pooled(build, one)]
        parts = tuple(Part(one.visit or 0, one.event, build.rows(one.earlier, following=False)) for one in series)
        rows, default = build.shared(Rows, (), (), parts), default_for(build, intervention.event, name)
        terms = build.choices.with_edits(intervention.pooled or _shared_terms(build.spec, series), default)
        design = build.shared(Design, terms, rows, False, default, chain.learners("propensity"))
        key = propensity_key(build, name)
        build.pool.made[chain, name] = build.model(Probability, key, None, series[0].event, design, rows)
    return build.pool.made[chain, name]


def _shared_terms(spec: Spec, series: Sequence[Intervention]) -> tuple[Term, ...]:
    time = varying_columns(spec.visits)[VISIT]
    terms = pooled_terms(spec, "main", [(one.visit or 0, one.depends_on) for one in series])
    return (*terms, (Call("C", (time,)) if len(series) <= MOST_INTERCEPTS else time,))
