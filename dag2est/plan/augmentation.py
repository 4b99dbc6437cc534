"""The two doubly robust estimators that add weighted residuals to predictions. With one step they are the same."""

from dag2est.plan.builder import Builder
from dag2est.plan.keys import AUGMENTED, RESIDUAL, SHARE, STEP_WEIGHT, Key
from dag2est.plan.nodes import Mean, Number, Padded, Parameter, Prediction, Regression, Rows, Value
from dag2est.plan.pool import narrowed
from dag2est.plan.recipe import setting_text
from dag2est.plan.rules import cumulative_weights, predicted, step_weight


def sequentially_robust(build: Builder) -> Mean:
    """Regress each step's uncentred influence function on the step before (Luedtke et al. 2017).

    At each step either model may be wrong. For that, a pooled regression must aim at the same function whichever is
    right, so a step sets only its own treatments and corrects every row that has them, whatever its history.
    """
    held = build.chain.held
    pooled = not build.within_regime(-1) and all(one.model != "stratified" for one in build.chain.interventions)
    outermost_weight, value = _outermost_weight(build), build.outcome()
    for depth in reversed(range(1, build.depth + 1)):
        events = held[depth] - held[depth - 1].intersection(build.spec.treatments) if pooled else held[depth]
        rows = _corrected_rows(build, depth, events)
        weight = step_weight(build, depth, rows, pooled)
        model = build.regression(depth, value)
        value = _augmented(build, depth, _prediction(build, depth, model, events), model, value, weight, rows)
    return augmented_mean(build, value, outermost_weight)


def corrected_g_computation(build: Builder) -> Mean:
    """The regressions are g-computation's, and only the mean is corrected.

    Either all the regressions or all the probabilities may be wrong.
    """
    outermost_weight = _outermost_weight(build)
    truncated = list(cumulative_weights(build)) if build.spec.truncate else []
    value = plain = build.outcome()
    for depth in reversed(range(1, build.depth + 1)):
        events = build.chain.held[depth]
        rows = _corrected_rows(build, depth, events)
        weight = _growth(build, depth, truncated, rows) if truncated else step_weight(build, depth, rows)
        model = build.regression(depth, plain)
        prediction = _prediction(build, depth, model, events)
        value = _augmented(build, depth, prediction, model, value, weight, rows)
        plain = build.with_events(depth - 1, prediction, build.is_read_by_followers(depth))
    return augmented_mean(build, value, outermost_weight)


def _outermost_weight(build: Builder) -> Value | None:
    return build.truncated(build.weight(build.weigh(0), build.rows(build.chain.held[0]), build.key(STEP_WEIGHT, 0)))


def _corrected_rows(build: Builder, depth: int, events: frozenset[str]) -> Rows:
    return build.rows(events) if depth > 1 else narrowed(build.rows(build.chain.held[depth]), build.among)


def _growth(build: Builder, depth: int, cumulative: list[Value | None], rows: Rows) -> Value | None:
    """The factor by which a step multiplies the cumulative weight."""
    weight, outer = cumulative[depth], cumulative[depth - 1]
    if not (weight and outer):
        return weight
    return build.compute("*", rows, weight, build.compute("inverse", rows, outer), key=build.key(STEP_WEIGHT, depth))


def _prediction(build: Builder, depth: int, model: Regression, events: frozenset[str]) -> Value:
    rows = build.predicted_rows(depth, build.is_read_by_followers(depth))
    return predicted(build, model, build.setting_for(depth, model, events), rows)


def _augmented(
    build: Builder, depth: int, prediction: Value, model: Regression, inner: Value, weight: Value | None, rows: Rows
) -> Value:
    """The pseudo-outcome of the step outside: the prediction, plus in `rows` the weighted residual of `inner`."""
    following, defines_group = build.is_read_by_followers(depth), depth == 1 and build.first_event
    fitted = prediction if build.regime.is_fixed and not defines_group else build.shared(Prediction, model, (), rows)
    residual = build.compute("-", rows, inner, fitted, key=build.key(RESIDUAL, depth), words="that model's residual")
    correction = build.compute("*", rows, residual, weight) if weight else residual
    key = build.key(AUGMENTED, depth)
    if defines_group:
        everyone = build.rows(build.chain.held[0])
        return build.total([build.with_events(0, prediction, following), correction], everyone, key)
    everyone = build.predicted_rows(depth, following)
    value = build.compute("+", everyone, prediction, build.shared(Padded, correction, everyone), key=key)
    return build.with_events(depth - 1, value, following)


def augmented_mean(build: Builder, value: Value, weight: Value | None) -> Mean:
    everyone = build.rows(build.chain.held[0])
    if not (build.depth and build.first_event):
        return build.mean(value, narrowed(everyone, build.first_event), weight)
    # Corrections come from outside the group too, so the mean is over everyone, divided by the group's share.
    rows = narrowed(everyone, build.covariates)
    members = build.shared(Padded, build.shared(Number, 1, narrowed(rows, build.first_event)), rows)
    share = build.shared(Mean, Key(SHARE, setting_text(build.group.levels)), members, rows)
    return build.mean(build.compute("/", rows, value, build.shared(Parameter, share, rows)), everyone)
