"""One step of TMLE: a logistic intercept, on the scale where the outcome runs from 0 to 1."""

from collections.abc import Callable

from dag2est.plan.builder import Builder
from dag2est.plan.keys import OFFSET, REGIME_OFFSET, SHIFT
from dag2est.plan.nodes import EVERYONE, Design, Limit, Prediction, Regression, Rows, Value
from dag2est.plan.pool import narrowed
from dag2est.plan.recipe import value_text

# How near a prediction may come to a limit. A learner may predict the limit itself, for rows that are not at it.
EDGE, LEARNT_EDGE = 1e-9, 1e-4


def fluctuation(build: Builder, depth: int, model: Regression, weight: Value | None) -> Callable[[Value], Value]:
    """Fits it among the group's followers, and returns what it makes of any prediction of the model."""
    compute, rows = build.compute, narrowed(build.rows(build.chain.held[depth]), build.covariates)
    is_scaled = not (build.choices.binary or build.choices.family == "binomial")
    edge = LEARNT_EDGE if model.design.learners else EDGE

    def limits(rows: Rows) -> tuple[Value, Value]:
        low, high = (build.shared(Limit, side, rows) for side in ("low", "high"))
        return low, compute("-", rows, high, low)

    def scaled(value: Value, rows: Rows) -> Value:
        low, span = limits(rows)
        if not is_scaled:
            return value
        words = f"{value_text(build.spec, value)}, rescaled to run from 0 to 1,"
        return compute("/", rows, compute("-", rows, value, low), span, words=words)

    def logit(prediction: Value, role: str) -> Value:
        own, words = prediction.rows, f"the logit of {model.key.stem}'s prediction"
        within = compute("clip", own, scaled(prediction, own), edge, 1 - edge)
        return compute("logit", own, within, key=build.key(role, depth), words=words)

    offset, intercept = logit(build.shared(Prediction, model, (), rows), OFFSET), build.shared(Design, ((),), EVERYONE)
    fields = scaled(model.response, rows), intercept, rows, "binomial", weight, offset
    shift = build.model(Regression, build.model_key(SHIFT, depth), None, *fields)

    def update(prediction: Value) -> Value:
        own = prediction.rows
        moved, (low, span) = build.shared(Prediction, shift, (), own, logit(prediction, REGIME_OFFSET)), limits(own)
        words = f"the targeted prediction of step{depth}"
        return compute("+", own, low, compute("*", own, span, moved), words=words) if is_scaled else moved

    return update
