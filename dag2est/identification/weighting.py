"""Weight first: selection is corrected by the inverse of its probability, and the search goes on without it."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from graphlib import CycleError
from itertools import combinations

from dag2est.identification.dag import Dag, Mask, reach, union
from dag2est.identification.problem import Problem, Weight
from dag2est.study.indicator import Indicator, hiding_arrows
from dag2est.study.notations.written_graph import in_order

FEW_SERIES = 5  # of so many indicators, every subset is tried


class Needs:
    """The indicators that must retain a row for a node to be recorded, and to be as if all `weighted` retained."""

    def __init__(self, spec: Problem, weighted: Collection[str]) -> None:
        self.dag = dag = Dag(spec.graph.nodes, spec.graph.edges)
        recorded, causes = spec.as_recorded, dag.mask(weighted)
        self.direct = [
            dag.mask(recorded.hiders_of(node)) | dag.ancestors(dag.parents[place]) & causes
            for place, node in enumerate(dag.nodes)
        ]

    def __call__(self, nodes: Iterable[str]) -> frozenset[str]:
        return frozenset(self.dag.names(reach(self.direct, union(self.direct, self.dag.mask(nodes)), -1)))


def reweighted_studies(spec: Problem) -> Iterator[Problem]:
    """The study as weights would make it, for each set of indicators that has weights. The fewest come first."""
    dag, series = Dag(spec.graph.nodes, spec.graph.edges), dict[str, list[str]]()
    # A group is defined by what people had, so nothing that affects it may be weighted for.
    excluded = set(dag.names(dag.ancestors(dag.mask(spec.group_nodes))))
    excluded.update(spec.visits.censoring if spec.ends else ())
    for name in spec.indicators:
        if name not in excluded:
            series.setdefault(spec.visits.general(name), []).append(name)
    known = {name for name, indicator in spec.indicators.items() if indicator.prevalence}
    read = [*spec.outcomes, *spec.events, *spec.group_nodes]
    read += [node for reads in spec.rules.values() for node in reads.inputs]
    idle = set(spec.measured).difference(dag.names(dag.ancestors(dag.mask(read))))
    # A proxy of a latent cause is tied to the indicator, and may be hidden by it. Then it must go unread.
    choices = [set(), idle] if idle else [idle]
    for size in range(1, len(series) + 1) if len(series) <= FEW_SERIES else (1, len(series) - 1, len(series)):
        for chosen in combinations(series.values(), size):
            weighted = dag.names(dag.mask(name for names in chosen for name in names))
            studies = (_reweighted(spec, weighted, unread) for unread in choices)
            if known.issubset(weighted) and (found := next(filter(None, studies), None)):
                yield found


def _reweighted(spec: Problem, weighted: tuple[str, ...], unread: Collection[str]) -> Problem | None:
    edges = tuple(edge for edge in spec.graph.edges if edge[0] not in weighted)
    dag, needs = Dag(spec.graph.nodes, edges), Needs(spec, weighted)
    weights = _weights(spec, dag, weighted, dag.mask(spec.measured) & ~dag.mask([*weighted, *unread]), needs)
    if not weights:
        return None
    gates = _remaining(spec.as_recorded.indicators, weighted)
    graph = replace(spec.graph, edges=edges, latent=spec.graph.latent.union(weighted, unread))
    before = Needs(replace(spec, graph=graph, indicators=gates, visits=replace(spec.visits, gates={})), ())
    for node in set(spec.measured).difference(weighted, unread):
        # What needs a weight can be read only where that weight is known.
        own = needs([node])
        known_in = own.union(*(weight.retained for weight in weights if weight.indicator in own))
        for gate in known_in.difference(weighted, before([node])):
            if gate in spec.ends or gate == node:
                return None
            gates[gate] = replace(gates[gate], hides=tuple(sorted({*gates[gate].hides, node})))
    try:
        order = in_order({name: place for place, name in enumerate(gates)}, hiding_arrows(gates))
    except CycleError:
        return None
    gates = {name: gates[name] for name in order}
    indicators = {name: one for name, one in gates.items() if name in spec.indicators}
    visits = replace(spec.visits, gates=gates) if spec.visits.gates else spec.visits
    restored = replace(spec, graph=graph, indicators=indicators, visits=visits)
    return replace(restored, selection_weights=weights, unweighted=spec, whole=spec.whole or spec)


def _remaining(indicators: Mapping[str, Indicator], weighted: Collection[str]) -> dict[str, Indicator]:
    """A weighted indicator no longer hides anything, nor is it hidden."""
    return {
        name: replace(one, hides=tuple(node for node in one.hides if node not in weighted))
        for name, one in indicators.items()
        if name not in weighted
    }


def _weights(spec: Problem, dag: Dag, weighted: tuple[str, ...], rest: Mask, needs: Needs) -> tuple[Weight, ...]:
    """None at all if one cannot be estimated. `dag` has no arrow out of a weighted indicator."""
    causes, direct = {}, {}
    for place, name in enumerate(weighted):
        others = rest | dag.mask(weighted[:place])
        causes[name] = frozenset(dag.names(dag.connected(dag.mask([name]), others) & others))
        # The indicators among its causes are held at retained, so it is modelled on those rows alone.
        direct[name] = needs([name, *causes[name]]) | causes[name].intersection(spec.indicators)
    found = []
    for place, name in enumerate(weighted):
        indicator, retained, before = spec.indicators[name], direct[name], frozenset[str]()
        if indicator.prevalence and retained == {name}:
            found.append(Weight(name, causes[name], frozenset()))
            continue
        if name in retained or indicator.hides_all:
            return ()
        while retained != before:
            before, retained = retained, retained.union(*(direct[other] for other in retained if other in direct))
        # Over visits, a design that samples on what was recorded looks like such a circle, but needs other weights.
        if name in retained and spec.visits:
            return ()
        retained -= {name}
        context = dag.mask(causes[name] | retained) & ~dag.mask(weighted[place:])
        tested = rest | dag.mask(weighted[:place]) | dag.mask(retained)
        if dag.connected(dag.mask([name]), context) & tested & ~context:
            return ()
        found.append(Weight(name, causes[name] - retained, retained))
    return tuple(found)
