"""The words for a target that has no chain, and for a formula that the graph does not justify."""

from collections.abc import Sequence
from dataclasses import replace

from dag2est.base.wording import listing
from dag2est.errors import NotIdentified
from dag2est.identification.checker import Flaw
from dag2est.identification.eligibility import links_note
from dag2est.identification.formula import Formula
from dag2est.identification.notation import Notation, path_text
from dag2est.identification.problem import Problem
from dag2est.identification.remedies import remedies
from dag2est.identification.routes import formula_of
from dag2est.identification.search import Obstacle
from dag2est.identification.swig import Swig
from dag2est.identification.verdict import verdict


def refusal(swig: Swig, obstacle: Obstacle) -> NotIdentified:
    path = obstacle.open_path(swig)
    kind, argument = verdict(swig) if swig.is_plain else _with_rules_or_groups(swig, path)
    if obstacle.cut_short and kind != "not identifiable":
        kind = "unknown"
        argument = (
            "No chain of nested expectations was found, but the search was cut short: the treatments and indicators "
            "have too many possible orders. A chain may exist. If you know one, state it as `formula` to be checked."
        )
    paragraphs = [argument]
    if path:
        paragraphs.append(_why_open(swig, obstacle, path))
    if swig.spec.graph.links:
        paragraphs.append(links_note(swig.spec))
    paragraphs += _nested_sample(swig.spec)
    fixes = remedies(swig.spec, path)
    if fixes:
        first, *others = fixes
        lines = [f"{first[0].upper()}{first[1:]} would be enough.", *(f"So would {fix}." for fix in others)]
        paragraphs.append("Remedies, each verified by searching again:\n" + "\n".join(f"  {line}" for line in lines))
    paragraphs.append(ways_out(swig.spec, swig.names(obstacle.events)))
    return NotIdentified("\n\n".join(paragraphs), kind, path, fixes)


def ways_out(spec: Problem, events: Sequence[str]) -> str:
    """What can still be had without a formula."""
    unseen = [name for name, indicator in spec.indicators.items() if indicator.hides_all]
    if unseen and (spec.estimand.is_bounded or not set(events).isdisjoint(unseen)):
        return (
            f"`bounds` and `bias` need the share of people whom {unseen[0]} loses. To use them, add their rows, "
            "and list what is hidden in place of `all`."
        )
    names = dict.fromkeys(map(spec.visits.general, events or spec.treatments))
    example = ", ".join(f"{name}: 0.5" for name in names)
    return (
        "Without a formula, `bounds` still gives the range that the table leaves open. Or state how those who leave "
        f"the regime differ from those who stay, as in `bias: {{{example}}}`, and fit that."
    )


def _nested_sample(spec: Problem) -> list[str]:
    visits = spec.visits
    return [
        f"If {head} samples cases and controls from the cohort, add a column that says who became a case, and draw "
        f"{visits.general(tail)} -> case -> {head}."
        for tail, head in spec.graph.edges
        if tail in spec.ends and head in spec.indicators and head not in visits.visit_of
    ][:1]


def needs_density(formula: Formula, nodes: Sequence[str]) -> NotIdentified:
    names, columns = listing(nodes), [column for node in nodes for column in formula.spec.columns_of(node)]
    return NotIdentified(
        f"The mean of {formula.spec.outcome} under a regime is identifiable, but not as a chain of nested "
        f"expectations:\n  {formula}\n\nThat formula takes {names} one value at a time, so with a continuous column "
        f"there it would need a density. Group {listing(map(repr, columns))} into ten levels or fewer; or, if there "
        f"are only a few more, list them as `categorical` under `types`.\n\n{ways_out(formula.spec, ())}",
        "not a chain",
        remedies=(f"grouping {names} into a few levels",),
    )


def _with_rules_or_groups(swig: Swig, path: tuple[str, ...]) -> tuple[str, str]:
    """No impossibility is claimed. If fixed regimes in everyone would have a chain, what was added is at fault."""
    spec = swig.spec
    regimes = f"the regime {listing(map(repr, spec.serves))}" if spec.serves else "a regime"
    group = f" within groups of {listing(sorted(spec.group_nodes))}" if spec.group_nodes else ""
    argument = f"No formula was found for the mean of {spec.outcome} under {regimes}{group}."
    if isinstance(formula_of(replace(spec, rules={}, given=None).asking(by=(), among={})), Obstacle):
        return "unknown", f"{argument} Fixed values of the treatments in the whole population have none either."
    reasons = {node: f"the group is defined by {node}" for node in sorted(spec.group_nodes)}
    for node, reads in spec.rules.items():
        reasons |= {source: f"the rule for {node} reads {source}" for source in sorted(reads.inputs)}
        reasons |= {node: f"the rule for {node} reads its natural value"} if reads.natural else {}
    near = swig.descendants(swig.mask(path[1:-1])) | swig.mask(path[:1])
    faults = [n for n in reasons if n in path[1:]] or [n for n in reasons if near & swig.mask([n])] or list(reasons)
    return "unknown", (
        f"{argument} Fixed values of the treatments in the whole population do have one. The difference is that "
        f"{listing(reasons[node] for node in faults)}. Leave that out, or see the remedies."
    )


def _why_open(swig: Swig, obstacle: Obstacle, path: tuple[str, ...]) -> str:
    spec = swig.spec
    when = (
        "This path stays open, or another one opens, whatever is adjusted for"
        if obstacle.in_any_order
        else "No order of the treatments and indicators was found to work. At best, this is open"
    )
    reasons = filter(None, (_why_no_help(swig, obstacle, node) for node in path[1:-1]))
    return "\n".join([f"{when}:", f"  {path_text(spec, path)}", *(f"  {reason}" for reason in reasons)])


def _why_no_help(swig: Swig, obstacle: Obstacle, node: str) -> str | None:
    position, graph = swig.index[node], swig.spec.graph
    if node not in graph.nodes:
        return f"{node} is the value that the regime gives."
    if node in graph.latent:
        return None if node in graph.bidirected else f"{node} is latent."
    if obstacle.given >> position & 1:
        needing = swig.names(swig.descendants(1 << position) & swig.events & obstacle.given)
        reason = f"accounting for {listing(needing)} conditions on it" if needing else "it has to be conditioned on"
        return f"{node} is a collider, and {reason}."
    if hiders := swig.names(swig.hiders[position] & ~obstacle.given):
        return f"{node} is hidden by {listing(hiders)}."
    if causes := swig.names(swig.fixed_ancestors[position] & ~obstacle.given):
        return f"{node} is affected by {listing(causes)}."
    return None


def objection(swig: Swig, formula: Formula, flaw: Flaw) -> tuple[str, tuple[str, ...]]:
    """What is wrong with a formula, as a clause, and the path that shows it."""
    spec, subject, context = swig.spec, swig.mask(flaw.subject), swig.mask(flaw.context)
    if flaw.kind == "dependent":
        layer = next((layer for layer in formula.layers if flaw.subject <= layer.covariates), None)
        path = swig.open_path(subject, swig.outcomes & ~subject & ~context, context)
        unmet = swig.fixed_ancestors[swig.index[path[0]]]
        if layer and unmet:
            cause = swig.names(unmet)[-1]
            whole = (*swig.dag.directed_path(cause, path[0])[:-1], *path)
            return (
                f"{cause} affects {path[0]}, so adjusting for {path[0]} at that step distorts the comparison "
                f"through the path {path_text(spec, whole)}"
            ), whole
        given = Notation(spec).conditions(flaw.context) or "nothing"
        return f"the path {path_text(spec, path)} is open given {given}", path
    node, event = min(flaw.subject), min(flaw.context)
    if event in spec.hiders_of(node):
        return f"it needs {node} in rows where {event} hides it", ()
    path = swig.dag.directed_path(event, node)
    return f"it uses {node} without conditioning on {event}, which affects it: {path_text(spec, path)}", path
