"""Three ways to lower a chain into nodes. Each returns the mean under the builder's regime."""

from collections.abc import Callable

from dag2est.plan.builder import Builder
from dag2est.plan.nodes import AUGMENTED, Mean, Padded
from dag2est.plan.survival import pooled_hazard, weighting_over_visits
from dag2est.study.spec import Method
from dag2est.wording import listing


def g_computation(build: Builder) -> Mean:
    """Regress, predict under the regime, and pass the pseudo-outcome outwards."""
    if build.chain.hazard:
        return pooled_hazard(build)
    layers, value = build.chain.layers, build.outcome()
    # Nobody has exactly a continuous treatment's value, so even the outermost conditioning needs a regression.
    outermost = 0 if build.choices.continuous & layers[0].events else 1
    for depth in reversed(range(outermost, build.depth + 1)):
        following = depth == outermost or build.within_regime(depth - 1)
        value = build.prediction(depth, value, layers[depth].events, following)
        value = build.with_events(depth - 1, value, following) if depth else value
    return build.mean(value, build.rows(layers[0].events))


def weighting(build: Builder) -> Mean:
    """Hajek's mean of the outcome among those who follow the regime throughout."""
    _refuse_continuous(build)
    if build.spec.visits:
        return weighting_over_visits(build)
    chances = [chance for depth in range(build.depth + 1) for chance in build.weigh(depth)]
    rows = build.rows(build.chain.held[-1])
    return build.mean(build.outcome(), rows, build.weight(chances, rows))


def doubly_robust(build: Builder) -> Mean:
    """Regress each step's uncentred influence function on the step before (Luedtke et al. 2017).

    At each step either model may be wrong. For that, a pooled regression must aim at the same function whichever is
    right, so a step sets only its own treatments and corrects every row that has them, whatever its history.

    Over visits, one corrected pseudo-outcome out of range among hundreds would stop the fit. So there the regressions
    are g-computation's, and only the mean is corrected: either all of them or all the probabilities may be wrong.
    """
    _refuse_continuous(build)
    chain, everyone, sequential = build.chain, build.rows(build.chain.held[0]), not build.spec.visits
    pooled = sequential and not build.within_regime(-1) and all(cause.model != "stratified" for cause in chain.causes)
    outermost_weight = build.weight(build.weigh(0), everyone)
    value = plain = build.outcome()
    for depth in reversed(range(1, build.depth + 1)):
        held, following = chain.held[depth], depth == 1 or build.within_regime(depth - 1)
        own = held - chain.held[depth - 1].intersection(build.spec.treatments) if pooled else held
        corrected = build.rows(own if depth > 1 else held)
        weight = build.weight(build.weigh(depth, pooled), corrected)
        prediction = build.prediction(depth, value if sequential else plain, own, following)
        residual = build.compute("-", corrected, value, prediction, words="that model's residual")
        correction = build.shared(
            Padded, build.compute("*", corrected, residual, weight) if weight else residual, prediction.rows
        )
        value = build.compute("+", prediction.rows, prediction, correction, label=AUGMENTED)
        value, plain = (build.with_events(depth - 1, later, following) for later in (value, prediction))
    return build.mean(value, everyone, outermost_weight)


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
}
