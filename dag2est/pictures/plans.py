"""A plan as a diagram: each node of the stack, with arrows from those whose results it reads."""

from __future__ import annotations

from collections.abc import Iterator

from dag2est.expressions.terms import terms_text
from dag2est.pictures.diagram import Arrow, Diagram, Label, Vertex
from dag2est.plan.nodes import Augmented, Contrast, Mean, Node, Plan, Prediction, Probability, Regression, Value, inputs
from dag2est.plan.recipe import METHOD_NAMES, REGRESSION_NAMES, rows_text, setting_text


def plan_diagram(plan: Plan) -> Diagram:
    vertices = {
        node.name: Vertex(Label(node.name, "", _details(plan, node), 36), "card", shaded=isinstance(node, Contrast))
        for node in plan.nodes
    }
    arrows = [
        Arrow(source.name, node.name, dashed=isinstance(source, Probability))
        for node in plan.nodes
        for source in dict.fromkeys(item for item in _read_by(node) if isinstance(item, Node))
    ]
    title = f"{METHOD_NAMES[plan.method].capitalize()} of {plan.derivation.formula}"
    caption = [f"{title}."]
    if any(arrow.dashed for arrow in arrows):
        caption.append("Dashed arrows carry inverse probability weights.")
    if plan.choices.binary is None and plan.choices.family != "binomial":
        caption.append(f"Ratios apply if {plan.spec.outcome} has two values.")
    return Diagram(title, vertices, tuple(arrows), (*caption, *plan.warnings))


def _read_by(item: Node | Value) -> Iterator[Node | Value]:
    """The values that an item reads, as far back as the nodes that give them."""
    for source in inputs(item):
        yield source
        if not isinstance(source, Node):
            yield from _read_by(source)


def _details(plan: Plan, node: Node) -> tuple[str, ...]:
    if isinstance(node, Contrast):
        return ()
    settings = [item.setting for item in _read_by(node) if isinstance(item, Prediction) and item.setting]
    corrected = "corrected " * any(isinstance(item, Augmented) for item in inputs(node))
    lines = [f"of {corrected}predictions under {setting_text(settings[-1])}"] if settings else []
    if isinstance(node, Mean):
        lines = lines or [f"of {plan.spec.outcome}"]
        lines[0] = f"{'weighted ' * bool(node.chances)}mean {lines[0]}"
    else:
        kind = REGRESSION_NAMES[node.family] if isinstance(node, Regression) else "probability"
        lines = [f"{kind} model", *lines, f"on {terms_text(node.design.terms)}"]
    return (*lines, f"in {rows_text(plan.spec, node.rows)}")
