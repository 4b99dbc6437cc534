"""Four ways to lower a chain into nodes. Each returns the mean under the builder's regime."""

from collections.abc import Callable

from dag2est.base.wording import listing
from dag2est.plan.builder import Builder
from dag2est.plan.general import general_mean
from dag2est.plan.nodes import AUGMENTED, Mean, Number, Padded, Parameter, Prediction, Target, Value
from dag2est.plan.pool import narrowed
from dag2est.plan.recipe import setting_text
from dag2est.plan.rules import cumulative_weights, predicted, step_weight
from dag2est.plan.survival import pooled_hazard, weighting_by_step
from dag2est.plan.targeting import fluctuation
from dag2est.study.spec import Method


def g_computation(build: Builder) -> Mean:
    """Regress, predict under the regime, and pass the pseudo-outcome outwards."""
    if build.chain.derivation.formula.general:
        return general_mean(build)
    if build.chain.hazard:
        return pooled_hazard(build)
    layers, value = build.chain.layers, build.outcome()
    # Nobody has exactly a continuous treatment's value, so even the outermost conditioning needs a regression.
    outermost = 0 if build.choices.continuous & layers[0].events else 1
    for depth in reversed(range(outermost, build.depth + 1)):
        following = depth == outermost or build.within_regime(depth - 1)
        model, rows = build.regression(depth, value), build.predicted_rows(depth, following)
        value = predicted(build, model, build.setting_for(depth, model, layers[depth].events), rows)
        value = build.with_events(depth - 1, value, following) if depth else value
    return build.mean(value, narrowed(build.rows(layers[0].events), build.first_event))


def weighting(build: Builder) -> Mean:
    """Hajek's mean of the outcome among those who follow the regime throughout."""
    _refuse_continuous(build)
    if build.spec.visits or not build.chain.derivation.swig.is_plain:
        return weighting_by_step(build)
    chances = [chance for depth in range(build.depth + 1) for chance in build.weigh(depth)]
    rows = build.rows(build.chain.held[-1])
    return build.mean(build.outcome(), rows, build.truncated(build.weight(chances, rows)))


def doubly_robust(build: Builder) -> Mean:
    """Regress each step's uncentred influence function on the step before (Luedtke et al. 2017).

    At each step either model may be wrong. For that, a pooled regression must aim at the same function whichever is
    right, so a step sets only its own treatments and corrects every row that has them, whatever its history.

    Over visits, one corrected pseudo-outcome out of range among hundreds would stop the fit. So there the regressions
    are g-computation's, and only the mean is corrected: either all of them or all the probabilities may be wrong.
    So it is with learners, and with `truncate`, which bounds only the weights of those who follow throughout.
    """
    _refuse_continuous(build)
    chain, everyone = build.chain, build.rows(build.chain.held[0])
    sequential = not (build.spec.visits or build.spec.truncate or chain.variant.learners)
    pooled = (
        sequential
        and not build.within_regime(-1)
        and all(intervention.model != "stratified" for intervention in chain.interventions)
    )
    outermost_weight = build.truncated(build.weight(build.weigh(0), everyone))
    bounded = list(cumulative_weights(build)) if build.spec.truncate else []
    value = plain = build.outcome()
    for depth in reversed(range(1, build.depth + 1)):
        held, following = chain.held[depth], depth == 1 or build.within_regime(depth - 1)
        own = held - chain.held[depth - 1].intersection(build.spec.treatments) if pooled else held
        corrected = build.rows(own) if depth > 1 else narrowed(build.rows(held), build.among)
        weight = bounded[depth] if bounded else step_weight(build, depth, corrected, pooled)
        if bounded and weight and (outer := bounded[depth - 1]):
            weight = build.compute("*", corrected, weight, build.compute("inverse", corrected, outer))
        model, rows = build.regression(depth, value if sequential else plain), build.predicted_rows(depth, following)
        prediction = fitted = predicted(build, model, build.setting_for(depth, model, own), rows)
        if not build.regime.is_fixed or (depth == 1 and build.first_event):
            fitted = build.shared(Prediction, model, (), corrected)
        residual = build.compute("-", corrected, value, fitted, words="that model's residual")
        correction = build.compute("*", corrected, residual, weight) if weight else residual
        if depth == 1 and build.first_event:
            parts = [build.with_events(0, prediction, following), correction]
            return _in_group(build, build.total(parts, everyone, label=AUGMENTED))
        value = build.compute("+", rows, prediction, build.shared(Padded, correction, rows), label=AUGMENTED)
        value, plain = (build.with_events(depth - 1, later, following) for later in (value, prediction))
    return build.mean(value, narrowed(everyone, build.first_event), outermost_weight)


def targeted(build: Builder) -> Mean:
    """G-computation, with each prediction moved to solve its step's weighted residuals (van der Laan, Gruber 2012)."""
    _refuse_continuous(build)
    chain, weights, value = build.chain, list(cumulative_weights(build)), build.outcome()
    for depth in reversed(range(1, build.depth + 1)):
        following = depth == 1 or build.within_regime(depth - 1)
        model, rows = build.regression(depth, value), build.predicted_rows(depth, following)
        update = fluctuation(build, depth, model, weights[depth])
        value = predicted(build, model, build.setting_for(depth, model, chain.layers[depth].events), rows, update)
        value = build.with_events(depth - 1, value, following)
    return build.mean(value, narrowed(build.rows(chain.held[0]), build.first_event), weights[0])


def _in_group(build: Builder, total: Value) -> Mean:
    """Corrections come from outside the group too, so the mean is over everyone, divided by the group's share."""
    rows, label = narrowed(total.rows, build.covariates), setting_text(build.group.levels)
    members = build.shared(Padded, build.shared(Number, 1, narrowed(rows, build.first_event)), rows)
    share = build.shared(Mean, f"share({label})", Target(), members, rows)
    return build.mean(build.compute("/", rows, total, build.shared(Parameter, share, rows)), total.rows)


def _refuse_continuous(build: Builder) -> None:
    continuous = sorted(build.choices.continuous & build.chain.layers[-1].events)
    if continuous:
        raise build.spec.origin.error(
            ("treatment",),
            f"`{build.chain.variant.method}` weights by the probability of each treatment value, but "
            f"{listing(continuous)} is continuous, so every value has probability zero. Use the method `gcomp`, "
            "or group the values into a few levels.",
        )


LOWERINGS: dict[Method, Callable[[Builder], Mean]] = {
    "gcomp": g_computation,
    "ipw": weighting,
    "aipw": doubly_robust,
    "tmle": targeted,
}
