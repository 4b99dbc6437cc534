"""A study's graph as a diagram: the SWIG, or the plain DAG."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from dag2est.base.wording import listing
from dag2est.identification.halves import mediated_nodes
from dag2est.identification.notation import Notation, path_text
from dag2est.identification.problem import Problem
from dag2est.identification.statements import counterfactual
from dag2est.identification.swig import Swig
from dag2est.output.pictures.diagram import Arrow, Diagram, Label, Vertex
from dag2est.output.pictures.visits import shortened, shown_visits

WIDEST_SUPERSCRIPT = 24  # characters


class _Unquoted(Notation):
    """An outline already shows where a name ends."""

    def name(self, node: str) -> str:
        return node

    def superscript(self, node: str) -> str:
        whole = super().superscript(node)
        return whole if len(whole) <= WIDEST_SUPERSCRIPT else "g"


def distinct_swigs(studies: Sequence[Problem]) -> list[Problem]:
    """Regimes that set the same treatments from the same inputs share a SWIG, though their proofs may differ."""
    alike: dict[object, list[Problem]] = {}
    for study in studies:
        alike.setdefault((frozenset(study.treatments), *study.rules.items()), []).append(study)
    return [replace(own[0], serves=tuple(name for study in own for name in study.serves)) for own in alike.values()]


def swig_diagram(spec: Problem, open_path: Sequence[str] = ()) -> Diagram:
    world = counterfactual(Swig(spec), _Unquoted)
    # An indicator that causes nothing would have an idle fixed half.
    split = {*spec.treatments, *(tail for tail, _ in spec.graph.edges if tail in spec.indicators)}
    vertices = {
        node: replace(
            vertex,
            label=_label(spec, node, world.superscript(node)),
            fixed=_set_value(world, node) if node in split else None,
        )
        for node, vertex in _vertices(spec, open_path).items()
    }
    key = []
    if spec.serves and spec.estimand.regimes:
        key.append(f"For {listing((f'“{name}”' for name in spec.serves), most=4)}.")
    if not spec.treatments:
        key.append("Under the natural course, no treatment is set.")
    if split:
        key.append("Split nodes: the natural value, then (shaded) the value set.")
    if any(vertex.label.superscript == "g" for vertex in vertices.values()):
        key.append("The superscript g stands for all the set values that lead to a node.")
    diagram = _diagram("Single-world intervention graph", spec, vertices, open_path, key, _rule_arrows(spec, open_path))
    return _with_both_levels(diagram, spec, world) if spec.estimand.mediators else diagram


def _with_both_levels(diagram: Diagram, spec: Problem, world: Notation) -> Diagram:
    """The arrows that carry the reference's level leave a node of their own."""
    (treatment,), mediated = spec.treatments, mediated_nodes(spec)
    level = _label(spec, world.fixed(treatment)).name
    other = f"{treatment} (reference)"
    vertices = {other: Vertex(Label(f"{level}*"), shaded=True), **diagram.vertices}
    arrows = tuple(
        replace(arrow, tail=other)
        if arrow.tail == treatment and arrow.head in mediated and not arrow.two_headed
        else arrow
        for arrow in diagram.arrows
    )
    about = f"In the crossed mean, arrows from {level}* carry the reference's level, and from {level} the regime's."
    return replace(diagram, vertices=vertices, arrows=arrows, caption=(*diagram.caption, about))


def dag_diagram(spec: Problem, open_path: Sequence[str] = ()) -> Diagram:
    """Of a rule's arrows, it has only those on the open path."""
    ends = {*(spec.whole or spec).treatments, *spec.visits.outcomes, spec.outcome}
    vertices = {node: replace(vertex, shaded=node in ends) for node, vertex in _vertices(spec, open_path).items()}
    ruled = [arrow for arrow in _rule_arrows(spec, open_path) if arrow.marked]
    diagram = _diagram("Causal graph", spec, vertices, open_path, ["Shaded: treatment and outcome."], ruled)
    return diagram if spec.visits else replace(diagram, positions=spec.graph.positions)


def _set_value(world: Notation, node: str) -> Label:
    spec = world.spec
    return _label(spec, node, "*") if node in spec.rules else _label(spec, world.fixed(node))


def _rule_arrows(spec: Problem, path: Sequence[str]) -> list[Arrow]:
    steps, arrows = set(map(frozenset, pairwise(path))), []
    for node, reads in spec.rules.items():
        sources = sorted(reads.inputs)
        if reads.natural:
            sources.append(node)
        for source in sources:
            tail = source if source == node else _acting(spec, source)
            arrows.append(Arrow(source, node, marked={tail, spec.given_value(node)} in steps, ruled=True))
    return arrows


def _acting(spec: Problem, node: str) -> str:
    """What a path calls the part of a node that its arrows leave."""
    return spec.given_value(node) if node in spec.rules else node


def _label(spec: Problem, name: str, superscript: str = "") -> Label:
    """After a single letter, the visit is set as a subscript."""
    if spec.visits:
        name = re.sub(r"^([A-Za-z])_(?=\d+(=\w+)?$)", r"\1", name)
        superscript = re.sub(r"\b([A-Za-z])_(?=\d+\b)", r"\1", superscript)
    return Label(name, superscript)


def _vertices(spec: Problem, path: Sequence[str]) -> dict[str, Vertex]:
    graph, visit_of = spec.graph, spec.visits.visit_of
    shown = shown_visits(spec, path)
    return {
        node: Vertex(
            _label(spec, node), "dashed" if node in graph.latent else "boxed" if node in spec.indicators else "round"
        )
        for node in graph.nodes
        if node not in graph.bidirected and (node not in visit_of or visit_of[node] in shown)
    }


def _diagram(
    kind: str, spec: Problem, vertices: Mapping[str, Vertex], path: Sequence[str], key: list[str], ruled: list[Arrow]
) -> Diagram:
    graph, steps = spec.graph, set(map(frozenset, pairwise(path)))
    arrows = [
        Arrow(
            tail,
            head,
            marked={_acting(spec, tail), head} in steps,
            central=tail in spec.treatments and head == spec.outcome,
        )
        for tail, head in graph.edges
        if tail not in graph.bidirected
    ]
    arrows += [
        Arrow(*ends, two_headed=True, dashed=True, marked=cause in path) for cause, ends in graph.bidirected.items()
    ]
    if spec.rules and (ruled or any(vertex.fixed for vertex in vertices.values())):
        key = [*key, "A star marks the value that a rule or a chance gives."]
        if ruled:
            key.append("Dotted arrows with hollow heads show what it reads.")
        if any(arrow.tail == arrow.head for arrow in ruled):
            key.append("A loop means that it reads the natural value.")
    description = f"{kind} of {listing(vertices, most=40)}"
    whole = Diagram(description, vertices, (*arrows, *ruled), (*key, *_caption(spec, path)))
    return shortened(whole, spec, path) if spec.visits else whole


def _caption(spec: Problem, path: Sequence[str]) -> list[str]:
    graph, sentences = spec.graph, []
    if graph.latent - set(graph.bidirected):
        sentences.append("Dashed nodes are not measured.")
    if graph.bidirected:
        sentences.append("A two-headed arc is an unmeasured common cause.")
    sentences += _boxed(spec)
    if spec.estimand.among:
        sentences.append(
            f"The target is those with {listing(f'{name}={level}' for name, level in spec.estimand.among.items())}."
        )
    if spec.estimand.by:
        sentences.append(f"Effects are within groups of {listing(spec.estimand.by)}.")
    if path:
        parts = (path[:8], path[-2:]) if spec.visits and len(path) > 12 else (path,)
        text = " … ".join(path_text(spec, part) for part in parts)
        sentences.append(f"Heavy arrows mark the path that biases the comparison: {text}.")
    return sentences


def _boxed(spec: Problem) -> Iterator[str]:
    """What the indicators hide. A series of them gets one sentence."""
    visits = spec.visits
    series = {visits.general(name): name in visits.censoring for name in spec.indicators if name in visits.visit_of}
    for name, censors in series.items():
        does = "is censoring: nothing after it is recorded" if censors else "hides what the study lists for it"
        yield f"{name} (boxed) {does}."
    others = [(name, indicator) for name, indicator in spec.indicators.items() if name not in visits.visit_of]
    for name, indicator in others[:6]:
        where = f"only where {_Unquoted(spec).condition(name)}"
        if indicator.hides_all:
            yield f"The table has rows {where} (boxed)."
        elif hidden := indicator.hides:
            yield f"{listing(hidden, most=6)} {'is' if len(hidden) == 1 else 'are'} recorded {where} (boxed)."
    if len(others) > 6:
        yield "The other boxed nodes hide what the study lists under selection."
