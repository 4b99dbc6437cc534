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
from dag2est.plan.recipe import METHOD_NAMES, model_kind, rows_text, setting_text
from dag2est.study.expressions.terms import terms_text
from dag2est.study.expressions.varying import VISIT


def plan_diagram(plan: Plan, horizon: int | None = None) -> Diagram:
    """With a `horizon`, only what the estimates at that visit need."""
    nodes = plan.nodes
    if horizon is not None:
        ends: list[Node] = [mean for mean in plan.means if mean.visit == horizon]
        ends += [node for node in plan.contrasts if set(ends).issuperset(inputs(node))]
        needed = {item for end in ends for item in in_order(end, inputs)}
        nodes = tuple(node for node in nodes if node in needed)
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
    caption = [f"{title}."]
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
    return Diagram(title, vertices, tuple(arrows), (*caption, *plan.warnings))


def _outcome(plan: Plan, mean: Mean) -> str:
    if not plan.spec.visits or mean.visit is None:
        return plan.spec.outcome
    return f"{plan.spec.visits.stem_of(plan.spec.outcome)} {'by' if plan.spec.ends else 'at'} visit {mean.visit}"


def _details(plan: Plan, node: Node) -> tuple[str, ...]:
    if isinstance(node, Contrast):
        return ()
    if isinstance(node, Mean) and not node.regime:
        return ("a share" if node.key.role == SHARE else "a mean", f"in {rows_text(plan.spec, node.rows)}")
    settings = [item.setting for item in read_by(node) if isinstance(item, Prediction) and item.setting]
    # Under a chance there is a prediction for each level, and the regime's chances average them.
    chances = {item.treatment: item.rule for item in read_by(node) if isinstance(item, Assigned) and item.rule.chances}
    settings = [tuple((name, chances.get(name, how)) for name, how in setting) for setting in settings]
    corrected = "corrected " * any(isinstance(item, Computed) and item.role == AUGMENTED for item in read_by(node))
    lines = [f"of {corrected}predictions under {setting_text(settings[-1])}"] if settings else []
    if settings and settings[-1][-1][0] == VISIT:
        lines = [f"of risks from the hazards under {setting_text(settings[-1][:-1])}"]  # its last pair is the visit
    if not lines and any(isinstance(item, Prediction) for item in read_by(node)):
        lines = [f"of {corrected}predictions"]
    if isinstance(node, Mean):
        lines = lines or [f"of {_outcome(plan, node)}"]
        lines[0] = f"{'weighted ' * bool(node.weights)}mean {lines[0]}"
    else:
        kind = model_kind(node) if isinstance(node, Regression) or node.design.learners else "probability"
        lines = ["with the prediction as offset"] if is_fluctuation(node) else lines
        lines = [f"{kind} model", *lines, f"on {terms_text(node.design.terms)}"]
    lines.append(f"in {rows_text(plan.spec, node.rows)}")
    if plan.spec.visits:  # at spaces, so that no name is parted from its visit
        lines = [part for line in lines for part in wrap(line, DETAIL_WIDTH, max_lines=4, placeholder=" …")]
    return tuple(lines)
