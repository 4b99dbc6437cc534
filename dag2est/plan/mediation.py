"""The weights of a crossed mean. They come from the odds of treatment with and without each block of nodes."""

from collections.abc import Iterator

from dag2est.base.wording import listing
from dag2est.plan.builder import Builder
from dag2est.plan.columns import columns_of
from dag2est.plan.designs import design_of
from dag2est.plan.interventions import causes_of
from dag2est.plan.keys import AUGMENTED, DENSITY_RATIO, PROPENSITY, RESIDUAL, WEIGHT, Key
from dag2est.plan.nodes import Probability, Propensity, Rows, Value
from dag2est.plan.propensities import default_for, own_model
from dag2est.plan.rules import cumulative_weights, predicted
from dag2est.study.expressions.terms import Form, columns_of_terms
from dag2est.study.expressions.tree import Column


def crossed_weights(build: Builder) -> Iterator[Value | None]:
    """For each layer, what makes those with its own level stand for the people of the crossed world so far."""
    if not build.reference:
        yield from cumulative_weights(build)
        return
    arms = {arm: list(cumulative_weights(arm, is_truncated=False)) for arm in (build, build.reference)}
    for depth in range(build.depth + 1):
        arm = build.at(depth)
        rows, own = arm.rows(build.chain.held[depth]), arms[arm][depth]
        others = [block for block in treated_depths(build) if block < depth and build.at(block) is not arm]
        if not (others and own):
            yield arm.truncated(own, depth)
            continue
        ratios = [density_ratio(build.at(block), arm, block, rows) for block in others]
        yield arm.truncated(arm.compute("*", rows, own, arm.product(ratios, rows), key=arm.key(WEIGHT, depth)), depth)


def treated_depths(build: Builder) -> list[int]:
    (treatment,) = build.spec.treatments
    return [depth for depth, layer in enumerate(build.chain.layers) if treatment in layer.events]


def density_ratio(top: Builder, bottom: Builder, depth: int, rows: Rows) -> Value:
    """Of the nodes that this expectation averages over: their density under one level, over that under the other."""
    (treatment,), layers = top.spec.treatments, top.chain.layers

    def odds(covariates: frozenset[str]) -> Value:
        model = _treatment_model(top, depth, covariates)
        own, other = (top.shared(Propensity, model, arm.assigned[treatment], rows, ()) for arm in (top, bottom))
        return top.compute("*", rows, own, top.compute("inverse", rows, other))

    names = listing(sorted(layers[depth + 1].covariates - layers[depth].covariates))
    words = f"the odds of '{top.regime.name}' against '{bottom.regime.name}' given {names} over those without"
    before = top.compute("inverse", rows, odds(layers[depth].covariates))
    return top.compute(
        "*", rows, odds(layers[depth + 1].covariates), before, key=top.key(DENSITY_RATIO, depth), words=words
    )


def _treatment_model(build: Builder, depth: int, covariates: frozenset[str]) -> Probability:
    """Among those who are retained through this step. The first is the usual propensity score."""
    chain, (treatment,) = build.chain, build.spec.treatments
    usual, earlier = next(one for one in chain.interventions if one.event == treatment), chain.held[depth] - {treatment}
    earlier |= chain.held[depth + 1].intersection(build.spec.ends)
    nodes = causes_of(chain.derivation, treatment, earlier | covariates)
    if (earlier, nodes) == (usual.earlier, usual.depends_on):
        return own_model(build, usual)
    form: Form = "main" if usual.model == "stratified" else usual.model
    if not isinstance(form, str):
        lacking = set(columns_of(build.spec, nodes)).difference(columns_of_terms(form))
        form = (*form, *((Column(name),) for name in sorted(lacking)))
    name = f"{treatment} | {', '.join(sorted(covariates - chain.layers[usual.depth].covariates) or ['retained'])}"
    design = design_of(
        build, form, nodes, earlier, default_for(build, treatment, name), learners=chain.learners("propensity")
    )
    return build.model(
        Probability, Key(PROPENSITY, name), earlier | {treatment}, treatment, design, build.rows(earlier)
    )


def augmented_crossing(build: Builder) -> Value:
    """G-computation's outermost prediction, plus each step's weighted residual among those with that step's level."""
    weights, everyone, terms = list(crossed_weights(build)), build.rows(build.chain.held[0]), []
    value = build.at(build.depth).outcome()
    for depth in reversed(range(1, build.depth + 1)):
        arm, held = build.at(depth), build.chain.held[depth]
        model, rows = arm.regression(depth, value), arm.rows(held)
        setting = arm.setting_for(depth, model, held)
        residual = arm.compute("-", rows, value, predicted(arm, model, setting, rows), key=arm.key(RESIDUAL, depth))
        terms.append(arm.compute("*", rows, residual, weights[depth] or 1))
        value = predicted(
            arm, model, setting, build.at(depth - 1).predicted_rows(depth, arm.is_read_by_followers(depth))
        )
    words = "the outermost prediction plus the weighted residuals of every model"
    return build.total([value, *terms], everyone, build.key(AUGMENTED, 1), words)
