"""Replays the step from the population that the weighted indicators all retain to the weighted table."""

from collections.abc import Collection

import networkx as nx

from dag2est.identification.problem import Problem, Weight

Needs = dict[str, set[str]]


def weights_hold(spec: Problem) -> bool:
    """Whether `spec`, in which a formula was proved, is what its weights make of the unweighted problem."""
    assert spec.unweighted
    return _Replay(spec, spec.unweighted.as_recorded).holds()


class _Replay:
    def __init__(self, spec: Problem, original: Problem) -> None:
        self.spec, self.original, self.weighted = spec, original, spec.weighted_indicators
        self.graph = _graph(original)
        self.swig = self.graph.copy()
        self.swig.remove_edges_from(self.graph.out_edges(self.weighted))
        self.retained = {weight.indicator: weight.retained for weight in spec.selection_weights}

    def holds(self) -> bool:
        if not (self._is_restored_population() and self._leaves_groups_alone()):
            return False
        needs = _needs(self.original, self.weighted)
        return self._reads_only_weighted_rows(needs) and all(
            self._is_selected_at_random(weight, place) and self._is_estimable(weight, needs) and self._is_nested(weight)
            for place, weight in enumerate(self.spec.selection_weights)
        )

    def _is_restored_population(self) -> bool:
        """The weighted indicators have lost their children, are latent and hide nothing. The rest is as it was."""
        spec, original = self.spec, self.original
        return (
            set(self.swig.edges) == set(spec.graph.edges)
            and original.graph.latent.union(self.weighted) <= spec.graph.latent
            and sorted([*spec.as_recorded.indicators, *self.weighted]) == sorted(original.indicators)
        )

    def _leaves_groups_alone(self) -> bool:
        return all(self.spec.group_nodes.isdisjoint(nx.descendants(self.graph, name)) for name in self.weighted)

    def _reads_only_weighted_rows(self, needs: Needs) -> bool:
        """The indicators that are left hide each node wherever it, or a weight that it needs, is unknown."""
        hiders = _needs(self.spec.as_recorded, ())
        for node in self.spec.measured:
            required = needs[node].union(*(self.retained.get(name, ()) for name in needs[node]))
            if required.difference(self.weighted) - hiders[node]:
                return False
        return True

    def _is_selected_at_random(self, weight: Weight, place: int) -> bool:
        """Given its conditions, the indicator is independent of all that is measured, and of the earlier indicators."""
        name, measured = weight.indicator, set(self.spec.measured)
        conditions = weight.given | weight.retained
        if name in conditions or not weight.given <= measured:
            return False
        # Its law must be the same whether or not the indicators that come after it in the product retain.
        context = set(conditions).difference(self.weighted[place:])
        others = measured.union(self.weighted[:place], weight.retained) - context
        return nx.is_d_separator(self.swig, {name}, others, context)

    def _is_estimable(self, weight: Weight, needs: Needs) -> bool:
        """A known prevalence gives the weight, or else its rows show the indicator and all its conditions."""
        name, given, retained = weight
        indicator, outcome = self.original.indicators[name], self.spec.outcome
        if indicator.prevalence:
            return not retained and given == {outcome} and needs[outcome] == {name}
        return not indicator.hides_all and all(needs[node] <= retained for node in (name, *given, *retained))

    def _is_nested(self, weight: Weight) -> bool:
        """Where its rows need another weighted indicator, they are among the rows of that one's model."""
        rows = weight.retained | {weight.indicator}
        return all(self.retained[other] <= rows for other in weight.retained.intersection(self.weighted))


def _graph(spec: Problem) -> nx.DiGraph:
    graph = nx.DiGraph(spec.graph.edges)
    graph.add_nodes_from(spec.graph.nodes)
    return graph


def _needs(spec: Problem, weighted: Collection[str]) -> Needs:
    """For each node, the indicators that hide it or are weighted and affect it, and those that these need."""
    graph = _graph(spec)
    arrows = nx.DiGraph((name, node) for name, indicator in spec.indicators.items() for node in indicator.hides)
    arrows.add_edges_from((name, node) for name in weighted for node in nx.descendants(graph, name))
    arrows.add_nodes_from(graph)
    return {node: nx.ancestors(arrows, node) for node in graph}
