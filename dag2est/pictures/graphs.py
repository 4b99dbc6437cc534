"""A study's graph as a diagram: the SWIG, or the plain DAG."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from dag2est.identification.notation import Notation, path_text
from dag2est.identification.statements import counterfactual
from dag2est.identification.swig import Swig
from dag2est.pictures.diagram import Arrow, Diagram, Label, Vertex
from dag2est.pictures.visits import shortened, shown_visits
from dag2est.study.spec import Spec
from dag2est.wording import listing

WIDEST_SUPERSCRIPT = 24  # characters


class _Unquoted(Notation):
    """An outline already shows where a name ends."""

    def name(self, node: str) -> str:
        return node

    def superscript(self, node: str) -> str:
        whole = super().superscript(node)
        return whole if len(whole) <= WIDEST_SUPERSCRIPT else "g"


def swig_diagram(spec: Spec, open_path: Sequence[str] = ()) -> Diagram:
    world = counterfactual(Swig(spec), _Unquoted)
    # An indicator that causes nothing would have an idle fixed half.
    split = {*spec.treatments, *(tail for tail, _ in spec.graph.edges if tail in spec.indicators)}
    vertices = {
        node: replace(
            vertex,
            label=_label(spec, node, world.superscript(node)),
            fixed=_label(spec, world.fixed(node)) if node in split else None,
        )
        for node, vertex in _vertices(spec, open_path).items()
    }
    key = ["Split nodes: the natural value, then (shaded) the value set."]
    if any(vertex.label.superscript == "g" for vertex in vertices.values()):
        key.append("The superscript g stands for all the set values that lead to a node.")
    return _diagram("Single-world intervention graph", spec, vertices, open_path, key)


def dag_diagram(spec: Spec, open_path: Sequence[str] = ()) -> Diagram:
    ends = {*spec.treatments, *(spec.visits.outcomes if spec.visits else ()), spec.outcome}
    vertices = {node: replace(vertex, shaded=node in ends) for node, vertex in _vertices(spec, open_path).items()}
    diagram = _diagram("Causal graph", spec, vertices, open_path, ["Shaded: treatment and outcome."])
    return diagram if spec.visits else replace(diagram, positions=spec.graph.positions)


def _label(spec: Spec, name: str, superscript: str = "") -> Label:
    """After a single letter, the visit is set as a subscript."""
    if spec.visits:
        name = re.sub(r"^([A-Za-z])_(?=\d+(=\w+)?$)", r"\1", name)
        superscript = re.sub(r"\b([A-Za-z])_(?=\d+\b)", r"\1", superscript)
    return Label(name, superscript)


def _vertices(spec: Spec, path: Sequence[str]) -> dict[str, Vertex]:
    graph, visit_of = spec.graph, spec.visits.visit_of if spec.visits else {}
    shown = shown_visits(spec, path) if spec.visits else set()
    return {
        node: Vertex(
            _label(spec, node), "dashed" if node in graph.latent else "boxed" if node in spec.indicators else "round"
        )
        for node in graph.nodes
        if node not in graph.bidirected and (node not in visit_of or visit_of[node] in shown)
    }


def _diagram(kind: str, spec: Spec, vertices: Mapping[str, Vertex], path: Sequence[str], key: list[str]) -> Diagram:
    graph, steps = spec.graph, set(map(frozenset, pairwise(path)))
    arrows = [
        Arrow(tail, head, marked={tail, head} in steps, central=tail in spec.treatments and head == spec.outcome)
        for tail, head in graph.edges
        if tail not in graph.bidirected
    ]
    arrows += [
        Arrow(*ends, two_headed=True, dashed=True, marked=cause in path) for cause, ends in graph.bidirected.items()
    ]
    whole = Diagram(f"{kind} of {listing(vertices, most=40)}", vertices, tuple(arrows), (*key, *_caption(spec, path)))
    return shortened(whole, spec, path) if spec.visits else whole


def _caption(spec: Spec, path: Sequence[str]) -> list[str]:
    graph, sentences = spec.graph, []
    if graph.latent - set(graph.bidirected):
        sentences.append("Dashed nodes are not measured.")
    if graph.bidirected:
        sentences.append("A two-headed arc is an unmeasured common cause.")
    indicators = dict(spec.indicators)
    if visits := spec.visits:
        series = {visits.general(name): name in visits.censoring for name in indicators if name in visits.visit_of}
        indicators = {name: indicator for name, indicator in indicators.items() if name not in visits.visit_of}
        for name, censors in series.items():
            does = "is censoring: nothing after it is recorded" if censors else "hides what the study lists for it"
            sentences.append(f"{name} (boxed) {does}.")
    for name, indicator in list(indicators.items())[:6]:
        where = f"only where {_Unquoted(spec).condition(name)}"
        if indicator.hides_all:
            sentences.append(f"The table has rows {where} (boxed).")
        elif hidden := indicator.hides:
            sentences.append(
                f"{listing(hidden, most=6)} {'is' if len(hidden) == 1 else 'are'} recorded {where} (boxed)."
            )
    if len(indicators) > 6:
        sentences.append("The other boxed nodes hide what the study lists under selection.")
    if path:
        parts = (path[:8], path[-2:]) if spec.visits and len(path) > 12 else (path,)
        text = " … ".join(path_text(spec, part) for part in parts)
        sentences.append(f"Heavy arrows mark the path that biases the comparison: {text}.")
    return sentences
