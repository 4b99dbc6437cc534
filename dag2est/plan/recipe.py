"""A plan in words: what is regressed on what, among whom, and predicted under what."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any

from dag2est.base.wording import counted, listing
from dag2est.identification.notation import Notation
from dag2est.plan.contrast_parts import computed_in
from dag2est.plan.keys import AUGMENTED, DEPARTED, STEP_WEIGHT, WEIGHT
from dag2est.plan.nodes import (
    Assigned,
    Computed,
    Contrast,
    Limit,
    Mean,
    Model,
    Node,
    Number,
    Padded,
    Parameter,
    Prediction,
    Probability,
    Propensity,
    Recorded,
    Regression,
    Rows,
    Setting,
    Value,
    in_order,
    is_fluctuation,
    read_by,
)
from dag2est.plan.plan import Plan
from dag2est.study.expressions.operations import OPERATIONS
from dag2est.study.expressions.terms import terms_text
from dag2est.study.expressions.varying import VISIT
from dag2est.study.spec import Spec

FIRST_STEPS = 12
METHOD_NAMES = {
    "gcomp": "g-computation",
    "ipw": "inverse probability weighting",
    "aipw": "doubly robust estimation",
    "tmle": "targeted minimum loss estimation",
}
NO_STACK = (
    "There is no finite stack of estimating functions: a learner has no fixed set of parameters, and each fold has a "
    "fit of its own."
)
WITH_OFFSET = "with the prediction as offset"
REGRESSION_NAMES = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson", None: "logistic or linear"}


@dataclass(frozen=True)
class ModelDescription:
    """A model in words, for recipes, tables, diagrams and methods paragraphs alike."""

    spec: Spec
    model: Model
    levels: int = 2  # of the treatment that it models, which only a table can tell

    @property
    def kind(self) -> str:
        if learners := [own if isinstance(own, str) else type(own).__name__ for own in self.model.design.learners]:
            return f"cross-fitted stack of {listing(learners)}" if len(learners) > 1 else f"cross-fitted {learners[0]}"
        if isinstance(self.model, Regression):
            return REGRESSION_NAMES[self.model.family]
        return "multinomial" if self.levels > 2 else "logistic"

    @property
    def response(self) -> str:
        """What it models, in full."""
        if isinstance(self.model, Regression):
            return value_text(self.spec, self.model.response)
        event, parts = self.model.event, self.model.rows.parts
        if self.model.rows.is_doubled:
            return f"being the copy with {event} shifted"
        notation = Notation(self.spec, t=parts[0].visit if parts else None)
        if event in self.spec.indicators:
            return notation.condition(event)
        return notation.timed(event) if parts else event

    @property
    def subject(self) -> str:
        """What it models, without the regime."""
        if isinstance(self.model, Probability):
            return self.model.event
        is_observed = isinstance(self.model.response, Recorded)
        return self.spec.outcome if is_observed else "the pseudo-outcome from the step before"

    @property
    def series(self) -> str:
        """What it models, without the regime, the horizon or the visit."""
        model, general = self.model, self.spec.visits.general
        if isinstance(model, Probability):
            return f"{'density ratio' if model.rows.is_doubled else 'probability'} of {general(model.event)}"
        if is_fluctuation(model):
            return "targeting steps"
        return f"hazard of {general(model.rows.parts[0].node)}" if model.rows.parts else "outcome and pseudo-outcomes"

    @property
    def terms(self) -> str:
        return terms_text(self.model.design.terms)

    @property
    def terms_and_offset(self) -> str:
        return f"{self.terms}, {WITH_OFFSET}" if is_fluctuation(self.model) else self.terms

    @property
    def rows(self) -> str:
        return rows_text(self.spec, self.model.rows)


def recipe(plan: Plan) -> str:
    """Over many visits it gives the first steps, and counts the others."""
    is_long = plan.spec.visits and len(plan.nodes) > 2 * FIRST_STEPS
    shown, rest = (plan.nodes[:FIRST_STEPS], plan.nodes[FIRST_STEPS:]) if is_long else (plan.nodes, ())
    width = len(str(len(shown)))
    lines = [f"{number:>{width}}. {node.name}: {describe(plan.spec, node)}" for number, node in enumerate(shown, 1)]
    if rest:
        kinds = Counter(
            "mean" if isinstance(n, Mean) else "contrast" if isinstance(n, Contrast) else "model" for n in rest
        )
        counts = listing(counted(kinds[kind], kind) for kind in ("model", "mean", "contrast") if kinds[kind])
        lines.append(f"{'…':>{width + 1}} {len(rest):,} more steps, for the other visits and regimes: {counts}.")
    if plan.choices.binary is None and plan.choices.family != "binomial":
        lines.append(f"* Logistic models and ratios apply if {plan.spec.outcome} turns out to have two values.")
    return "\n".join(lines)


def describe(spec: Spec, node: Node) -> str:
    if isinstance(node, Contrast):
        text = _contrast_text(spec, node.expression)
        return f"{text[0].upper() if text.startswith('the ') else text[0]}{text[1:]}."
    if isinstance(node, Mean):
        action = f"average {value_text(spec, node.response)}"
    else:
        model, verb = (
            ModelDescription(spec, node),
            "regress" if isinstance(node, Regression) else "model the probability of",
        )
        action = f"{verb} {model.response} on {model.terms} ({model.kind})"
    action += f", with the offset {value_text(spec, node.offset)}" if node.offset else ""
    action += f", weighted by {value_text(spec, node.weights)}" if node.weights else ""
    return f"Among {rows_text(spec, node.rows)}, {action}."


def _contrast_text(spec: Spec, expression: Computed) -> str:
    """From the inside out, since it may be too deep for recursion."""
    texts: dict[Any, str] = {}

    def text(part: Value | float) -> str:
        if isinstance(part, Computed):
            return texts.get(part) or part.words or _in_words(part, text)
        return value_text(spec, part)

    for part in in_order(expression, lambda own: () if own.words else computed_in(own)):
        if isinstance(part, Computed) and part.key:
            texts[part] = text(part)
    return text(expression)


def setting_text(setting: Setting) -> str:
    """A run of visits under one rule, or of four or more at one level, is shortened, as in A_0…A_4=1."""
    series: dict[str, list[tuple[str, int, str]]] = {}
    for node, level in setting:
        stem, _, visit = node.rpartition("_")
        if stem and visit.isdecimal():
            series.setdefault(stem, []).append((str(level), int(visit), node))
    shortened: dict[str, str] = {}
    for own in series.values():
        for text, run in groupby(own, itemgetter(0)):
            _, visits, (first, *rest) = zip(*run, strict=True)
            shortest = 2 if text[0] == "(" else 4
            if len(visits) >= shortest and visits[-1] - visits[0] == len(rest):
                shortened |= {first: f"{first}…{rest[-1]}={text}"} | dict.fromkeys(rest, "")
    return ", ".join(filter(None, (shortened.get(node, f"{node}={level}") for node, level in setting)))


def rows_text(spec: Spec, rows: Rows) -> str:
    if rows.is_doubled:
        return f"{rows_text(spec, rows.parts[0].rows)}, as observed and as shifted"
    if rows.parts:
        return "the rows at risk at each visit"
    conditions = conditions_text(spec, rows)
    return f"rows with {conditions}" if conditions else "all rows"


def conditions_text(spec: Spec, rows: Rows) -> str:
    return ", ".join(filter(None, [setting_text(rows.following), Notation(spec).conditions(rows.retained)]))


def value_text(spec: Spec, value: Value | float) -> str:
    match value:
        case Assigned():
            level = f"the observed {value.treatment}" if value.level is None else f"{value.treatment}={value.level}"
            given = f" if {setting_text(value.setting)}" if value.setting else ""
            return f"the regime's chance of {level}{given}"
        case Number():
            return f"{value.value:g}"
        case Limit():
            return f"the {value.side}est {spec.outcome}"
        case Recorded():
            return spec.visits.general(value.node) if value.rows.parts else spec.columns_of(value.node)[0]
        case Prediction():
            setting = next((own.setting for own in read_by(value) if isinstance(own, Prediction)), value.setting)
            under = f" under {setting_text(setting)}" if setting else ""
            return f"the prediction of {value.model.name}{under}"
        case Propensity(level=level):
            event = event_of(value)
            return f"Pr({Notation(spec).condition(event) if level is None else f'{event}={level}'})"
        case Parameter():
            return value.model.name
        case Padded():
            return f"(in {rows_text(spec, value.value.rows)}, {value_text(spec, value.value)})"
        case Computed():
            return _computed_text(spec, value)
    return f"{value:g}"


def _computed_text(spec: Spec, value: Computed) -> str:
    if value.key and value.role == DEPARTED:
        first = next(own for own in read_by(value) if isinstance(own, Prediction | Recorded | Parameter))
        return f"{value_text(spec, first)}, with the bias for those who leave at {value.key.subject}"
    if spec.visits:  # in full, these would grow with each visit
        if value.role == AUGMENTED:
            return f"{value_text(spec, value.arguments[0])} plus the weighted residuals of that and all later models"
        if value.role in (STEP_WEIGHT, WEIGHT):
            return "the inverse probability of following so far"
    return value.words or _in_words(value, partial(value_text, spec))


def event_of(propensity: Propensity) -> str:
    """The treatment or indicator; for a pooled model, that of the propensity's own visit."""
    visit = dict(propensity.setting).get(VISIT)
    return next((part.node for part in propensity.model.rows.parts if part.visit == visit), propensity.model.event)


def _in_words(value: Computed, text: Callable[[Any], str]) -> str:
    """One operation. `text` writes its arguments."""
    words, operands = OPERATIONS[value.function].words, _operands(value)
    parts = [f"({text(part)})" if _needs_brackets(part, value) else text(part) for part in operands]
    if not value.function.isidentifier():
        return f" {words or value.function} ".join(parts)
    return words.format(*parts) if words else f"{value.function}({', '.join(parts)})"


def _operands(value: Computed) -> list[Value | float]:
    """A run of one operator gives all its operands."""
    first, *rest = value.arguments
    while isinstance(first, Computed) and first.function == value.function in ("+", "*") and not first.words:
        rest[:0] = first.arguments[1:]
        first = first.arguments[0]
    return [first, *rest]


def _needs_brackets(part: Value | float, within: Computed) -> bool:
    if not isinstance(part, Computed) or part.words or part.function.isidentifier():
        return False
    if within.function.isidentifier():
        return within.function == "inverse"
    return part.function not in ("*", "/") or within.function not in ("+", "-")
