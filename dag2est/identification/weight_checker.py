"""Replays the step from the population that the undone indicators all retain to the weighted table."""

from collections.abc import Collection

import networkx as nx

from dag2est.identification.problem import Problem


def weights_hold(spec: Problem) -> bool:
    """Whether `spec`, in which a formula was proved, is what its weights make of the study as drawn."""
    assert spec.unweighted
    drawn, own = spec.unweighted.as_recorded, spec.as_recorded
    names = [weight.indicator for weight in spec.selection_weights]
    swig = nx.DiGraph(edge for edge in drawn.graph.edges if edge[0] not in names)
    swig.add_nodes_from(drawn.graph.nodes)
    if set(swig.edges) != set(spec.graph.edges) or drawn.graph.latent.union(names) - spec.graph.latent:
        return False
    if sorted([*own.indicators, *names]) != sorted(drawn.indicators):
        return False
    needs, gates = _needs(drawn, names), _needs(own, ())
    graph = nx.DiGraph(drawn.graph.edges)
    if any(name in graph and nx.descendants(graph, name) & spec.group_nodes for name in names):
        return False
    rows = {weight.indicator: weight.retained for weight in spec.selection_weights}
    for node in spec.measured:
        if needs[node].union(*(rows.get(name, ()) for name in needs[node])).difference(names) - gates[node]:
            return False
    for place, (name, given, retained) in enumerate(spec.selection_weights):
        indicator, conditions = drawn.indicators[name], given | retained
        # Its law must be the same whether or not the indicators that come after it in the product retain.
        context = conditions.difference(names[place:])
        others = {*spec.measured, *names[:place], *retained} - context
        if name in conditions or given - set(spec.measured) or not nx.is_d_separator(swig, {name}, others, {*context}):
            return False
        if indicator.prevalence:
            if retained or given != {spec.outcome} or needs[spec.outcome] != {name}:
                return False
        elif indicator.hides_all or any(needs[node] - retained for node in (name, *conditions)):
            return False
        if any(rows[other] - retained - {name} for other in retained.intersection(names)):
            return False
    return True


def _needs(spec: Problem, undone: Collection[str]) -> dict[str, set[str]]:
    """For each node, the indicators that hide it or are undone and affect it, and those that these need."""
    graph = nx.DiGraph(spec.graph.edges)
    graph.add_nodes_from(spec.graph.nodes)
    arrows = nx.DiGraph((name, node) for name, indicator in spec.indicators.items() for node in indicator.hides)
    arrows.add_edges_from((name, node) for name in undone for node in nx.descendants(graph, name))
    arrows.add_nodes_from(graph)
    return {node: nx.ancestors(arrows, node) for node in graph}
