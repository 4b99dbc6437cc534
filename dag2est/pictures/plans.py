"""A plan as a diagram: each node of the stack, with arrows from those whose results it reads."""

from dag2est.expressions.terms import terms_text
from dag2est.pictures.diagram import Arrow, Diagram, Label, Vertex
from dag2est.plan.nodes import Contrast, Mean, Node, Prediction, Probability, Regression, is_augmented, read_by
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import METHOD_NAMES, REGRESSION_NAMES, rows_text, setting_text


def plan_diagram(plan: Plan) -> Diagram:
    vertices = {
        node.name: Vertex(Label(node.name, "", _details(plan, node), 36), "card", shaded=isinstance(node, Contrast))
        for node in plan.nodes
    }
    arrows = [
        Arrow(source.name, node.name, dashed=isinstance(source, Probability))
        for node in plan.nodes
        for source in dict.fromkeys(item for item in read_by(node) if isinstance(item, Node))
    ]
    title = f"{METHOD_NAMES[plan.method].capitalize()} of {plan.derivations[-1].formula}"
    caption = [f"{title}."]
    if any(arrow.dashed for arrow in arrows):
        caption.append("Dashed arrows carry inverse probability weights.")
    if plan.choices.binary is None and plan.choices.family != "binomial":
        caption.append(f"Ratios apply if {plan.spec.outcome} has two values.")
    return Diagram(title, vertices, tuple(arrows), (*caption, *plan.warnings))


def _details(plan: Plan, node: Node) -> tuple[str, ...]:
    if isinstance(node, Contrast):
        return ()
    settings = [item.setting for item in read_by(node) if isinstance(item, Prediction) and item.setting]
    corrected = "corrected " * is_augmented(node)
    lines = [f"of {corrected}predictions under {setting_text(settings[-1])}"] if settings else []
    if isinstance(node, Mean):
        lines = lines or [f"of {plan.spec.outcome}"]
        lines[0] = f"{'weighted ' * bool(node.weights)}mean {lines[0]}"
    else:
        kind = REGRESSION_NAMES[node.family] if isinstance(node, Regression) else "probability"
        lines = [f"{kind} model", *lines, f"on {terms_text(node.design.terms)}"]
    return (*lines, f"in {rows_text(plan.spec, node.rows)}")
