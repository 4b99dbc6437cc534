"""Replays a proof against the study's graph.

The search is not trusted, so nothing here comes from it: the SWIG is built afresh and d-separation is networkx's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import networkx as nx

from dag2est.identification.formula import Formula, Layer
from dag2est.identification.proof import Step
from dag2est.study.spec import Spec


@dataclass(frozen=True)
class Flaw:
    """Why a step does not follow.

    "dependent": the outcome is not independent of `subject`, given `context`.
    "unobserved": `subject` needs the events `context`, which its expectation does not condition on.
    """

    kind: Literal["malformed", "dependent", "unobserved"]
    subject: frozenset[str] = frozenset()
    context: frozenset[str] = frozenset()


def check(spec: Spec, formula: Formula, proof: Sequence[Step]) -> Flaw | None:
    """The first flaw in `proof` as a proof that `formula` is the counterfactual mean."""
    events = {*spec.treatments, *spec.indicators}
    covariates = set(spec.measured) - events - {spec.outcome}
    swig = nx.DiGraph()
    swig.add_nodes_from(spec.graph.nodes)
    swig.add_edges_from(edge for edge in spec.graph.edges if edge[0] not in events)

    layers: tuple[Layer, ...] = (Layer(),)
    averaged: list[frozenset[str]] = []
    for step in proof[:-1]:
        if not step.layers or not (step.layers[-1].events <= events and step.layers[-1].covariates <= covariates):
            return Flaw("malformed")
        before, after = layers[-1], step.layers[-1]
        if step.rule == "iterated expectation":
            if step.layers[:-1] != layers or after.events != before.events or before.covariates - after.covariates:
                return Flaw("malformed")
            averaged.append(after.covariates - before.covariates)
        elif step.rule == "consistency" or step.layers[:-1] != layers[:-1] or len(step.layers) != len(layers):
            return Flaw("malformed")
        else:
            changed, kept = before.variables ^ after.variables, before.variables & after.variables
            # Every horizon that is not yet conditioned on rests on this step.
            if not nx.is_d_separator(swig, set(changed), set(spec.outcomes) - changed - kept, set(kept)):
                return Flaw("dependent", changed, kept)
        layers = step.layers

    if not proof or proof[-1] != Step("consistency", layers) or layers != formula.layers or layers[0].covariates:
        return Flaw("malformed")
    return _inconsistency(spec, layers, [*averaged, frozenset([spec.outcome])])


def _inconsistency(spec: Spec, layers: Sequence[Layer], averaged: Sequence[frozenset[str]]) -> Flaw | None:
    """Each expectation must hold the events that make what it conditions on, and averages over, observable."""
    fixed = _fixed_ancestors(spec)
    for outer, layer, inside, following in zip(
        [Layer(), *layers], layers, averaged, [*layers[1:], Layer()], strict=False
    ):
        checked = outer.variables if outer.events <= layer.events else frozenset()
        for node in sorted((layer.variables | inside | following.covariates) - checked):
            needs = set(spec.hiders_of(node))
            if node in layer.variables or node in inside:
                needs |= fixed[node]
            if needs - layer.events:
                return Flaw("unobserved", frozenset([node]), frozenset(needs - layer.events))
    return None


def _fixed_ancestors(spec: Spec) -> dict[str, set[str]]:
    events = {*spec.treatments, *spec.indicators}
    graph = nx.DiGraph(spec.graph.edges)
    fixed: dict[str, set[str]] = {node: set() for node in spec.graph.nodes}
    for node in nx.topological_sort(graph):
        for parent in graph.predecessors(node):
            fixed[node] |= {parent} if parent in events else fixed[parent]
    return fixed
