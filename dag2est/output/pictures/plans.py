"""A plan as a diagram: each node of the stack, with arrows from those whose results it reads."""

from textwrap import wrap

from dag2est.base.wording import listing
from dag2est.output.pictures.diagram import Arrow, Diagram, Label, Vertex
from dag2est.output.pictures.lettering import DETAIL_WIDTH
from dag2est.plan.keys import AUGMENTED, SHARE
from dag2est.plan.nodes import (
    Assigned,
    Computed,
    Contrast,
    Mean,
    Model,
    Node,
    Prediction,
    Probability,
    Regression,
    in_order,
    inputs,
    is_fluctuation,
    read_by,
)
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import METHOD_NAMES, WITH_OFFSET, ModelDescription, rows_text, setting_text
from dag2est.study.expressions.varying import VISIT


def plan_diagram(plan: Plan, horizon: int | None = None) -> Diagram:
    """With a `horizon`, only what the estimates at that visit need."""
    nodes = plan.nodes if horizon is None else _needed_at(plan, horizon)
    vertices = {
        node.name: Vertex(Label(node.name, "", _details(plan, node), 36), "card", shaded=isinstance(node, Contrast))
        for node in nodes
    }
    arrows = [
        Arrow(source.name, node.name, dashed=isinstance(source, Probability))
        for node in nodes
        for source in dict.fromkeys(item for item in read_by(node) if isinstance(item, Node))
    ]
    formulas = {own.spec.serves: str(own.formula) for own in plan.derivations}  # each regime's, at its last horizon
    title = f"{METHOD_NAMES[plan.method].capitalize()} of {listing(dict.fromkeys(formulas.values()), most=3)}"
    caption = (f"{title}.", *_key(plan, horizon, arrows), *plan.warnings)
    return Diagram(title, vertices, tuple(arrows), caption)


def _needed_at(plan: Plan, horizon: int) -> tuple[Node, ...]:
    ends: list[Node] = [mean for mean in plan.means if mean.visit == horizon]
    ends += [node for node in plan.contrasts if set(ends).issuperset(inputs(node))]
    needed = {item for end in ends for item in in_order(end, inputs)}
    return tuple(node for node in plan.nodes if node in needed)


def _key(plan: Plan, horizon: int | None, arrows: list[Arrow]) -> list[str]:
    caption = []
    if horizon is not None:
        caption.append(
            f"Only the estimates for visit {horizon} are drawn. Each other horizon is built in the same way."
        )
    if plan.spec.estimand.by:
        caption.append(f"With no table, the levels of {listing(plan.spec.estimand.by)} are taken to be 0 and 1.")
    if any(arrow.dashed for arrow in arrows):
        caption.append("Dashed arrows carry inverse probability weights.")
    if plan.choices.binary is None and plan.choices.family != "binomial":
        caption.append(f"Ratios apply if {plan.spec.outcome} has two values.")
    return caption


def _outcome(plan: Plan, mean: Mean) -> str:
    if mean.visit is None:
        return plan.spec.outcome
    return f"{plan.spec.visits.stem_of(plan.spec.outcome)} {'by' if plan.spec.ends else 'at'} visit {mean.visit}"


def _details(plan: Plan, node: Node) -> tuple[str, ...]:
    if isinstance(node, Contrast):
        return ()
    if isinstance(node, Mean) and not node.regime:
        return ("a share" if node.key.role == SHARE else "a mean", f"in {rows_text(plan.spec, node.rows)}")
    lines = _mean_lines(plan, node) if isinstance(node, Mean) else _model_lines(plan, node)
    if plan.spec.visits:  # at spaces, so that no name is parted from its visit
        lines = [part for line in lines for part in wrap(line, DETAIL_WIDTH, max_lines=4, placeholder=" …")]
    return tuple(lines)


def _mean_lines(plan: Plan, mean: Mean) -> list[str]:
    kind = "weighted mean" if mean.weights else "mean"
    return [f"{kind} of {_predictions(mean) or _outcome(plan, mean)}", f"in {rows_text(plan.spec, mean.rows)}"]


def _model_lines(plan: Plan, node: Model) -> list[str]:
    model = ModelDescription(plan.spec, node)
    # Without a table, a treatment's model may be logistic or multinomial.
    lines = [f"{model.kind} model" if isinstance(node, Regression) or node.design.learners else "probability model"]
    if is_fluctuation(node):
        lines.append(WITH_OFFSET)
    elif predictions := _predictions(node):
        lines.append(f"of {predictions}")
    return [*lines, f"on {model.terms}", f"in {model.rows}"]


def _predictions(node: Node) -> str | None:
    """Those that a node reads, in words."""
    read = read_by(node)
    predictions = [item for item in read if isinstance(item, Prediction)]
    if not predictions:
        return None
    is_corrected = any(isinstance(item, Computed) and item.role == AUGMENTED for item in read)
    noun = "corrected predictions" if is_corrected else "predictions"
    last = next((own.setting for own in reversed(predictions) if own.setting), None)
    if not last:
        return noun
    # Under a chance there is a prediction for each level, and the regime's chances average them.
    chances = {item.treatment: item.rule for item in read if isinstance(item, Assigned) and item.rule.chances}
    setting = tuple((name, chances.get(name, how)) for name, how in last)
    if setting[-1][0] == VISIT:
        return f"risks from the hazards under {setting_text(setting[:-1])}"
    return f"{noun} under {setting_text(setting)}"
