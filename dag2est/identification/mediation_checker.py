"""Replays the proof of a crossed mean. As in `checker`, the graph is built afresh and d-separation is networkx's."""

from collections.abc import Sequence
from itertools import pairwise

import networkx as nx

from dag2est.identification.formula import Formula, Layer
from dag2est.identification.problem import Problem
from dag2est.identification.proof import Rule, Step
from dag2est.identification.weight_checker import weights_hold

DIRECT, MEDIATED = ("set", "direct"), ("set", "mediated")
RULES: tuple[Rule, ...] = ("iterated expectation", "exchangeability", "separability", "consistency")


def crossed_proof(formula: Formula) -> tuple[Step, ...]:
    averaged = tuple(Layer(covariates=layer.covariates) for layer in formula.layers)
    return tuple(Step(rule, formula.layers if place else averaged) for place, rule in enumerate(RULES))


def failing_nodes(spec: Problem, formula: Formula, proof: Sequence[Step]) -> frozenset[str] | None:
    """Those that the first invalid expectation averages over; none if the proof is malformed; None if it holds."""
    layers, graph = formula.layers, _split_graph(spec)
    if tuple(proof) != crossed_proof(formula) or layers[0] != Layer() or not _is_nested(spec, layers):
        return frozenset()
    if spec.selection_weights and not weights_hold(spec):
        return frozenset()
    last = frozenset([spec.outcome, *spec.outcomes, *spec.ends])
    averaged = [inner.covariates - outer.covariates for outer, inner in pairwise(layers)]
    for layer, nodes, is_mediated in zip(
        layers, [*averaged, last - layers[-1].covariates], formula.mediated, strict=True
    ):
        own, other = (MEDIATED, DIRECT) if is_mediated else (DIRECT, MEDIATED)
        is_exchangeable = nx.is_d_separator(graph, set(nodes), set(layer.events), {*layer.covariates, own, other})
        is_separable = nx.is_d_separator(graph, set(nodes), {other}, {*layer.covariates, own})
        if not (is_exchangeable and is_separable and _needs(spec, nodes | layer.variables) <= layer.events):
            return nodes
    return None


def _split_graph(spec: Problem) -> nx.DiGraph:
    """The arrows out of the treatment leave the half that their head responds to; an indicator's are gone."""
    rest = nx.DiGraph(edge for edge in spec.graph.edges if edge[0] not in {*spec.estimand.mediators, *spec.indicators})
    rest.add_nodes_from(spec.graph.nodes)
    direct = set(spec.outcomes).union(*(nx.ancestors(rest, outcome) for outcome in spec.outcomes))
    graph = nx.DiGraph(edge for edge in spec.graph.edges if edge[0] not in spec.events)
    graph.add_nodes_from([*spec.graph.nodes, DIRECT, MEDIATED])
    children = (head for tail, head in spec.graph.edges if tail in spec.treatments)
    graph.add_edges_from((DIRECT if child in direct else MEDIATED, child) for child in children)
    return graph


def _is_nested(spec: Problem, layers: Sequence[Layer]) -> bool:
    """Each keeps all that the one outside it has. What defines a group comes first."""
    measured = set(spec.measured) - spec.events - {spec.outcome}
    if any(outer.variables - inner.variables or inner.covariates - measured for outer, inner in pairwise(layers)):
        return False
    return not spec.group_nodes or (len(layers) > 1 and spec.group_nodes <= layers[1].variables)


def _needs(spec: Problem, nodes: frozenset[str]) -> set[str]:
    """The events that hide these nodes, and those that affect them other than through another event."""
    found, seen, waiting = {hider for node in nodes for hider in spec.hiders_of(node)}, set(nodes), list(nodes)
    for node in waiting:
        for parent in spec.graph.parents[node]:
            if parent in spec.events:
                found.add(parent)
            elif parent not in seen:
                seen.add(parent)
                waiting.append(parent)
    return found
