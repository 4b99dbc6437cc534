"""Three ways to lower a chain into nodes. Each returns the mean under the builder's regime."""

from collections.abc import Callable

from dag2est.plan.builder import Builder
from dag2est.plan.nodes import AUGMENTED, Mean, Padded, Prediction
from dag2est.study.spec import Method
from dag2est.wording import listing


def g_computation(build: Builder) -> Mean:
    """Regress, predict under the regime, and pass the pseudo-outcome outwards."""
    layers, value = build.chain.layers, build.outcome()
    # Nobody has exactly a continuous treatment's value, so even the outermost conditioning needs a regression.
    outermost = 0 if build.choices.continuous & layers[0].events else 1
    for depth in reversed(range(outermost, len(layers))):
        setting = () if build.within_regime(depth) else build.setting(layers[depth].events)
        rows = build.rows(layers[0].events) if depth == outermost else build.regression_rows(depth - 1)
        value = build.shared(Prediction, build.regression(depth, value), setting, rows)
    return build.mean(value, build.rows(layers[0].events))


def weighting(build: Builder) -> Mean:
    """Hajek's mean of the outcome among those who follow the regime throughout."""
    _refuse_continuous(build)
    layers = build.chain.layers
    chances, rows = (
        [chance for depth in range(len(layers)) for chance in build.weigh(depth)],
        build.rows(layers[-1].events),
    )
    return build.mean(build.outcome(), rows, build.weight(chances, rows))


def doubly_robust(build: Builder) -> Mean:
    """Regress each step's uncentred influence function on the step before (Luedtke et al. 2017).

    At each step either model may be wrong. For that, a pooled regression must aim at the same function whichever is
    right, so a step sets only its own treatments and corrects every row that has them, whatever its history.
    """
    _refuse_continuous(build)
    layers, value, everyone = build.chain.layers, build.outcome(), build.rows(build.chain.layers[0].events)
    pooled = not build.within_regime(len(layers) - 1) and all(c.model != "stratified" for c in build.chain.causes)
    outermost_weight = build.weight(build.weigh(0), everyone)
    for depth in reversed(range(1, len(layers))):
        events = layers[depth].events
        own = events - layers[depth - 1].events.intersection(build.spec.treatments) if pooled else events
        rows, corrected = (
            (build.regression_rows(depth - 1), build.rows(own)) if depth > 1 else (everyone, build.rows(events))
        )
        weight = build.weight(build.weigh(depth, pooled), corrected)
        setting = () if build.within_regime(depth) else build.setting(own)
        prediction = build.shared(Prediction, build.regression(depth, value), setting, rows)
        residual = build.compute("-", corrected, value, prediction, words="that model's residual")
        correction = build.compute("*", corrected, residual, weight) if weight else residual
        value = build.compute("+", rows, prediction, build.shared(Padded, correction, rows), label=AUGMENTED)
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
