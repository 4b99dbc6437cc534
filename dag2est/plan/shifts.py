"""The weight of a shifted dose: its density under the rule over that as observed (Díaz et al. 2023).

Each row is stacked on a copy with the shifted dose. The odds of being the copy are that ratio.
"""

from typing import NoReturn

from dag2est.base.wording import listing
from dag2est.plan.builder import Builder
from dag2est.plan.columns import columns_of
from dag2est.plan.designs import design_of
from dag2est.plan.interventions import Intervention
from dag2est.plan.keys import DENSITY_RATIO, SHIFTED, Key, Target
from dag2est.plan.nodes import Part, Probability, Propensity, Rows, Value
from dag2est.plan.propensities import default_for
from dag2est.plan.styles import style_terms
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.terms import Term
from dag2est.study.expressions.tree import Call, Column, Constant, columns_in

LEAST_LEARNT = 0.01  # a learner may be certain that a row is a copy


def check_shifts(build: Builder) -> None:
    """Refuses a continuous treatment that no weight can serve."""
    for depth in range(build.depth + 1):
        events = [one.event for one in build.chain.entering(depth)]
        natural = [node for node in events if node in build.spec.rules and build.spec.rules[node].natural]
        for dose in (node for node in events if node in build.choices.continuous):
            if dose not in natural or not depth:
                _refuse(
                    build,
                    f"weights by the probability of each treatment value, but {dose} is continuous, so every value has "
                    f"probability zero. Use the method `gcomp`, or group the values into a few levels. Weights can "
                    f"serve a shift, as in `{{rule: {build.spec.visits.stem_of(dose)} - 1}}`.",
                )
            if len(natural) > 1:
                _refuse(build, f"cannot weight for rules on both {listing(natural)} in one step. Use `gcomp`.")
            if build.spec.selection_weights:
                _refuse(build, f"cannot shift {dose} in a study that needs selection weights. Use `gcomp`.")


def _refuse(build: Builder, reason: str) -> NoReturn:
    raise build.spec.origin.error(("treatment",), f"`{build.chain.variant.method}` {reason}")


def shift_ratio(build: Builder, one: Intervention, rows: Rows) -> Value:
    model = _classifier(build, one)
    copy = build.shared(Propensity, model, None, rows, ())
    observed = build.compute("-", rows, 1, copy)
    if model.design.learners:
        observed = build.compute("maximum", rows, observed, LEAST_LEARNT)
    words = f"the density ratio of {one.event} under '{build.regime.name}'"
    inverse = build.compute("inverse", rows, observed)
    return build.compute("*", rows, copy, inverse, key=build.key(DENSITY_RATIO, one.depth), words=words)


def _classifier(build: Builder, one: Intervention) -> Probability:
    rule, at_risk = build.assigned[one.event], build.rows(one.earlier, following=False)
    visit, general = build.spec.visits.visit_of.get(one.event), build.spec.visits.general(one.event)
    parts = tuple(Part(one.visit or 0, one.event, at_risk, shift) for shift in ((), ((one.event, rule),)))
    learners = build.chain.learners("propensity")
    default = default_for(build, one.event, f"{general} under {build.regime.name}")
    terms = build.pool.made.setdefault((build.chain, one, rule), _terms(build, one, rule, bool(learners)))
    design = design_of(build, terms, frozenset(), one.earlier, default, at_risk, learners)
    key = Key(SHIFTED, one.event, None, visit, Target(build.regime.name))
    return build.model(Probability, key, None, one.event, design, build.shared(Rows, (), (), parts))


def _terms(build: Builder, one: Intervention, rule: Rule, is_learnt: bool) -> tuple[Term, ...]:
    """For a normal dose, the log ratio is the size of the shift times a line in the dose and its causes."""
    causes = dict.fromkeys([*columns_of(build.spec, sorted(one.depends_on)), *rule.columns])
    others = [name for name in causes if name != rule.column]
    stated = () if isinstance(one.model, str) else one.model
    terms = list(dict.fromkeys([*style_terms("main", (), (), [rule.column, *others]), *stated]))
    if not (is_learnt or _is_constant(rule)):
        assert rule.value
        size = Call("-", (rule.value, Column(rule.column)))
        terms += [(size, *term) for term in terms]
    return tuple(sorted(terms, key=len))


def _is_constant(rule: Rule) -> bool:
    """Whether it adds the same amount to every dose."""
    if not isinstance(rule.value, Call) or rule.value.function not in ("+", "-", "*"):
        return False
    first, second = rule.value.arguments
    if second == Column(rule.column) and rule.value.function != "-":
        first, second = second, first
    is_fixed = second == Constant(1) if rule.value.function == "*" else not columns_in(second)
    return first == Column(rule.column) and is_fixed
