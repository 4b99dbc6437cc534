"""Three ways to lower a chain into nodes. Each returns the mean under every regime."""

from __future__ import annotations

from collections.abc import Callable

from dag2est.plan.builder import Builder, Values
from dag2est.plan.nodes import Augmented, Chance, Mean, Prediction, Regime, Rows
from dag2est.study.spec import Method
from dag2est.wording import listing


def g_computation(build: Builder) -> list[Mean]:
    """Regress, predict under the regime, and pass the pseudo-outcome outwards."""
    layers = build.chain.layers
    # Nobody has exactly a continuous treatment's value, so even the outermost conditioning needs a regression.
    outermost = 0 if build.choices.continuous & layers[0].events else 1
    mean_rows = {regime: build.rows(layers[0].events, regime) for regime in build.choices.regimes}
    values = build.outcomes()
    for depth in reversed(range(outermost, len(layers))):
        values = {
            regime: build.shared(
                Prediction,
                model,
                () if build.within_regime(depth) else build.setting(regime, layers[depth].events),
                mean_rows[regime] if depth == outermost else build.regression_rows(depth - 1, regime),
            )
            for regime, model in build.regressions(depth, values).items()
        }
    return [_mean(regime, values, mean_rows[regime]) for regime in build.choices.regimes]


def weighting(build: Builder) -> list[Mean]:
    """Hajek's mean of the outcome among those who follow the regime throughout."""
    _refuse_continuous(build)
    layers, values = build.chain.layers, build.outcomes()
    steps = [build.weigh(depth) for depth in range(len(layers))]
    return [
        _mean(regime, values, build.rows(layers[-1].events, regime), sum((step[regime] for step in steps), ()))
        for regime in build.choices.regimes
    ]


def doubly_robust(build: Builder) -> list[Mean]:
    """Regress each step's uncentred influence function on the step before (Luedtke et al. 2017).

    At each step either model may be wrong. For that, a pooled regression must aim at the same function whichever is
    right, so a step sets only its own treatments and corrects every row that has them, whatever its history.
    """
    _refuse_continuous(build)
    layers = build.chain.layers
    pooled = not build.within_regime(len(layers) - 1) and all(c.model != "stratified" for c in build.chain.causes)
    values = build.outcomes()
    for depth in reversed(range(1, len(layers))):
        events, chances = layers[depth].events, build.weigh(depth, pooled)
        own = events - layers[depth - 1].events.intersection(build.spec.treatments) if pooled else events
        for regime, model in build.regressions(depth, values).items():
            rows = build.regression_rows(depth - 1, regime) if depth > 1 else build.rows(layers[0].events, regime)
            setting = () if build.within_regime(depth) else build.setting(regime, own)
            prediction = build.shared(Prediction, model, setting, rows)
            corrected = build.rows(own if depth > 1 else events, regime)
            values[regime] = build.shared(Augmented, prediction, values[regime], chances[regime], corrected)
    chances = build.weigh(0)
    return [_mean(regime, values, build.rows(layers[0].events, regime), chances[regime]) for regime in values]


def _mean(regime: Regime, values: Values, rows: Rows, chances: tuple[Chance, ...] = ()) -> Mean:
    return Mean(f"mean[{regime.name}]", regime.name, values[regime], rows, chances)


def _refuse_continuous(build: Builder) -> None:
    continuous = sorted(build.choices.continuous & build.chain.layers[-1].events)
    if continuous:
        raise build.spec.origin.error(
            ("treatment",),
            f"`{build.chain.variant.method}` weights by the probability of each treatment value, but "
            f"{listing(continuous)} is continuous, so every value has probability zero. Use the method `gcomp`, "
            "or group the values into a few levels.",
        )


LOWERINGS: dict[Method, Callable[[Builder], list[Mean]]] = {
    "gcomp": g_computation,
    "ipw": weighting,
    "aipw": doubly_robust,
}
