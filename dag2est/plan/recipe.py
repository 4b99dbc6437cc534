"""A plan in words: what is regressed on what, among whom, and predicted under what."""

from __future__ import annotations

from dag2est.expressions.terms import terms_text
from dag2est.identification.notation import Notation
from dag2est.plan.nodes import (
    Augmented,
    Chance,
    Contrast,
    Mean,
    Node,
    Outcome,
    Plan,
    Prediction,
    Probability,
    Regression,
    Rows,
    Setting,
    Value,
)
from dag2est.study.spec import Spec
from dag2est.wording import listing

METHOD_NAMES = {"gcomp": "g-computation", "ipw": "inverse probability weighting", "aipw": "doubly robust estimation"}
REGRESSION_NAMES = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson", None: "logistic or linear"}


def recipe(plan: Plan) -> str:
    width = len(str(len(plan.nodes)))
    lines = [
        f"{number:>{width}}. {node.name}: {describe(plan.spec, node)}" for number, node in enumerate(plan.nodes, 1)
    ]
    if plan.choices.binary is None and plan.choices.family != "binomial":
        lines.append(f"* Logistic models and ratios apply if {plan.spec.outcome} turns out to have two values.")
    return "\n".join(lines)


def describe(spec: Spec, node: Node) -> str:
    match node:
        case Regression():
            model = f"{terms_text(node.design.terms)} ({REGRESSION_NAMES[node.family]})"
            return f"Among {rows_text(spec, node.rows)}, regress {value_text(spec, node.response)} on {model}."
        case Probability():
            event = Notation(spec).condition(node.event) if node.event in spec.indicators else node.event
            model = f"{terms_text(node.design.terms)} (logistic)"
            return f"Among {rows_text(spec, node.rows)}, model the probability of {event} on {model}."
        case Mean():
            weighted = f", weighted by {_weight_text(spec, node.chances)}" if node.chances else ""
            return f"Among {rows_text(spec, node.rows)}, average {value_text(spec, node.response)}{weighted}."
        case Contrast(measure="difference"):
            return f"{node.mean.name} minus {node.reference.name}."
        case Contrast(measure="ratio"):
            return f"{node.mean.name} over {node.reference.name}."
    return f"The odds of {node.mean.name} over the odds of {node.reference.name}."


def setting_text(setting: Setting) -> str:
    return ", ".join(f"{node}={level}" for node, level in setting)


def rows_text(spec: Spec, rows: Rows) -> str:
    conditions = ", ".join(filter(None, [setting_text(rows.following), Notation(spec).conditions(rows.retained)]))
    return f"rows with {conditions}" if conditions else "all rows"


def value_text(spec: Spec, value: Value) -> str:
    match value:
        case Outcome():
            return spec.columns_of(spec.outcome)[0]
        case Prediction():
            under = f" under {setting_text(value.setting)}" if value.setting else ""
            return f"the prediction of {value.model.name}{under}"
        case Augmented():
            return (
                f"{value_text(spec, value.prediction)} (plus, in {rows_text(spec, value.corrected)}, "
                f"that model's residual times {_weight_text(spec, value.chances)})"
            )
    event = value.model.event
    return f"Pr({Notation(spec).condition(event) if value.level is None else f'{event}={value.level}'})"


def _weight_text(spec: Spec, chances: tuple[Chance, ...]) -> str:
    return listing((f"1/{value_text(spec, chance)}" for chance in chances), "×", most=4).replace(", ", " × ") or "1"
