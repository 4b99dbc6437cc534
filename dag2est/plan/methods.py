"""The ways to lower a chain into nodes. Each returns the mean under the builder's regime."""

from collections.abc import Callable

from dag2est.plan.augmentation import augmented_mean, corrected_g_computation, sequentially_robust
from dag2est.plan.builder import Builder
from dag2est.plan.departures import across_step, outermost_mean
from dag2est.plan.general import general_mean
from dag2est.plan.keys import FINAL_WEIGHT, Key, Target
from dag2est.plan.mediation import augmented_crossing, crossed_weights
from dag2est.plan.nodes import Mean, Number, Value
from dag2est.plan.pool import narrowed
from dag2est.plan.pooled_hazard import pooled_hazard
from dag2est.plan.rules import predicted
from dag2est.plan.shifts import check_shifts
from dag2est.plan.targeting import fluctuation
from dag2est.study.spec import Method


def g_computation(build: Builder) -> Mean:
    """Regress, predict under the regime, and pass the pseudo-outcome outwards."""
    if build.chain.derivation.formula.general:
        return general_mean(build)
    if build.chain.hazard:
        return pooled_hazard(build)
    layers, value = build.chain.layers, build.at(build.depth).outcome()
    # Nobody has exactly a continuous treatment's value, so even the outermost conditioning needs a regression.
    outermost = 0 if build.choices.continuous & layers[0].events else 1
    for depth in reversed(range(outermost, build.depth + 1)):
        following = depth == outermost or build.within_regime(depth - 1)
        value = across_step(build.at(depth), depth, value, build.at(depth - 1).predicted_rows(depth, following))
        value = build.at(depth - 1).with_events(depth - 1, value, following) if depth else value
    return outermost_mean(build, value)


def weighting(build: Builder) -> Mean:
    """Hajek's mean of the outcome among those who follow the regime to the horizon, or until their event."""
    check_shifts(build)
    held, ended, events = build.chain.held, list[Value](), list[Value]()
    for depth, weight in enumerate(crossed_weights(build)):
        followers = build.at(depth).rows(held[depth])
        current = weight or build.shared(Number, 1, followers)
        # Whoever has an event keeps the weight that they had then.
        for event in build.events_after(depth, following=True) if depth < build.depth else ():
            ended.append(build.compute("*", event.rows, current, event))
            if event.node in build.spec.outcomes:
                events.append(event)
    if not ended:
        return build.mean(build.outcome(), followers if build.depth else narrowed(followers, build.first_event), weight)
    everyone = build.rows(held[0])
    last = current if current.rows is followers else build.compute("*", followers, current, 1)
    words = "each person's inverse probability of following until the horizon or their event"
    weight = build.total([*ended, last], everyone, Key(FINAL_WEIGHT, target=Target(visit=build.visit)), words)
    outcome = build.total([*events, build.outcome(following=True)], everyone, words="each person's outcome so far")
    return build.mean(outcome, everyone, weight)


def augmented_weighting(build: Builder) -> Mean:
    """Over visits, one corrected pseudo-outcome out of range among hundreds would stop a sequential fit.

    Nor does that form suit learners, or `truncate`, which bounds only the weights of those who follow throughout.
    """
    check_shifts(build)
    if build.reference:
        return augmented_mean(build, augmented_crossing(build), None)
    if build.spec.visits or build.spec.truncate or build.chain.variant.learners:
        return corrected_g_computation(build)
    return sequentially_robust(build)


def targeted(build: Builder) -> Mean:
    """G-computation, with each prediction moved to solve its step's weighted residuals (van der Laan, Gruber 2012)."""
    check_shifts(build)
    chain, weights, value = build.chain, list(crossed_weights(build)), build.outcome()
    for depth in reversed(range(1, build.depth + 1)):
        arm, following = build.at(depth), build.is_read_by_followers(depth)
        model, rows = arm.regression(depth, value), build.at(depth - 1).predicted_rows(depth, following)
        update = fluctuation(arm, depth, model, weights[depth])
        value = predicted(arm, model, arm.setting_for(depth, model, chain.layers[depth].events), rows, update)
        value = build.at(depth - 1).with_events(depth - 1, value, following)
    return build.mean(value, narrowed(build.rows(chain.held[0]), build.first_event), weights[0])


LOWERINGS: dict[Method, Callable[[Builder], Mean]] = {
    "gcomp": g_computation,
    "ipw": weighting,
    "aipw": augmented_weighting,
    "tmle": targeted,
}
