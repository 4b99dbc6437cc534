"""Replays the ID algorithm's steps. As in `checker`, every claim about the graph is put to networkx afresh."""

from collections.abc import Collection, Iterable, Sequence
from itertools import combinations

import networkx as nx

from dag2est.identification.factors import Divisor, Expectation, Factor, Mass, Outcome, Variables, inside_out
from dag2est.identification.kernels import (
    Atom,
    Flat,
    Kernel,
    KernelProof,
    KernelStep,
    Variable,
    factor_of,
    flattened,
    margin,
    product,
)
from dag2est.identification.problem import Problem


def follows(spec: Problem, whole: Expectation, proof: KernelProof) -> bool:
    """Whether the proof shows that `whole` is the counterfactual mean."""
    return not (spec.rules or spec.ends or spec.given) and _Replay(spec, proof).gives(whole)


class _Replay:
    def __init__(self, spec: Problem, proof: KernelProof) -> None:
        self.spec, self.proof, self.order = spec, proof, proof.order
        self.graph = nx.DiGraph(spec.graph.edges)
        self.graph.add_nodes_from(spec.graph.nodes)
        self.latent, self.events = spec.graph.latent | proof.ignored, {*spec.treatments, *spec.indicators}
        self.targets = {spec.outcome, *spec.group_nodes}
        self.nodes = self._ancestors(self.targets, self.graph)

    def gives(self, whole: Expectation) -> bool:
        spec, places = self.spec, {node: place for place, node in enumerate(self.order)}
        if sorted(self.order) != sorted(self.nodes) or self.latent & (self.events | self.targets):
            return False
        if any(places[above] > places[node] for node in self.nodes for above in self._ancestors([node], self.graph)):
            return False
        known: dict[frozenset[str], Kernel] = {}
        for step in self.proof.steps:
            if not self._is_valid(step, known):
                return False
            known[step.nodes] = step.kernel
        # The parts must hold the targets and all that causes them once the events are set, and split no district.
        parts, summed = self.proof.districts, frozenset().union(*self.proof.districts)
        if not all(part in known for part in parts) or sum(map(len, parts)) > len(summed) or summed & self.events:
            return False
        if self._ancestors(self.targets | summed, set(self.graph) - self.events) != summed:
            return False
        if not all(any(district <= part for part in parts) for district in self._districts(summed)):
            return False
        flat = flattened(product(known[part] for part in parts), summed, self.order)
        fixed = frozenset(map(Variable, self.events))
        groups = set(map(Variable, spec.group_nodes))
        if groups and (
            whole.is_arbitrary
            or not groups <= set(whole.over)
            or self._ancestors(spec.group_nodes, self.graph) & self.events
        ):
            return False
        if [part for part in inside_out(whole) if isinstance(part, Outcome)] != [Outcome(Variable(spec.outcome))]:
            return False
        if not whole.is_arbitrary:
            return self._matches(flat, [whole], fixed)
        # Each kernel is the same at all values of what it does not range over.
        is_spare = all(not one.copy and one.node in self.nodes - summed for one in whole.over)
        seen = is_spare and self._is_recorded(whole.over, whole.given) and whole.given <= fixed
        return seen and self._matches(flat, whole.body, fixed.union(whole.over))

    def _is_valid(self, step: KernelStep, known: dict[frozenset[str], Kernel]) -> bool:
        rule, nodes, source, kernel = step
        if rule == "district":
            atoms = {atom.node: atom.given for atom, power in kernel if isinstance(atom, Atom) and power == 1}
            if nodes not in self._districts(self.nodes) or len(kernel) != len(nodes) or set(atoms) != nodes:
                return False
            earlier = {node: set(self.order[: self.order.index(node)]) for node in nodes}
            return all(self._same_law(node, given, earlier[node]) for node, given in atoms.items())
        if source not in known:
            return False
        if rule == "margin":
            is_ancestral = nodes <= source and self._ancestors(nodes, source | self.latent) == nodes
            return is_ancestral and kernel == margin(known[source], source - nodes, self.order)
        return nodes in self._districts(source) and kernel == factor_of(known[source], nodes, source, self.order)

    def _matches(self, flat: Flat, factors: Sequence[Factor], scope: Variables) -> bool:
        """Whether the factors, with each expectation written out as a sum, are `flat`."""
        laws: list[tuple[Variable, Variables]] = []
        bound, divisors = list[Variable](), list[tuple[Divisor, Variables]]()
        pending = [(factor, scope) for factor in factors]
        for factor, inside in pending:
            if not factor.free <= inside:
                return False
            if isinstance(factor, Divisor):
                divisors.append((factor, inside))
            elif not isinstance(factor, Outcome):
                over = (factor.variable,) if isinstance(factor, Mass) else factor.over
                if not self._is_recorded(over, factor.given):
                    return False
                laws += [(variable, factor.given.union(over[:place])) for place, variable in enumerate(over)]
            if isinstance(factor, Expectation):
                bound += factor.over
                pending += [(part, inside.union(factor.over)) for part in factor.body]
                if factor.is_arbitrary:
                    return False
        for variable, given in flat.atoms:
            alike = (law for law in laws if law[0] == variable and given <= law[1])
            names = {other.node for other in given}
            valid = [law for law in alike if self._same_law(variable.node, names, {other.node for other in law[1]})]
            if not valid:
                return False
            laws.remove(min(valid, key=lambda law: len(law[1])))
        for divisor in flat.divisors:
            if any(isinstance(part, Outcome) for own, _ in divisors for part in inside_out(own)):
                return False
            if not (found := next((one for one in divisors if self._matches(divisor, one[0].body, one[1])), None)):
                return False
            divisors.remove(found)
        return not laws and not divisors and sorted(bound) == sorted(flat.bound)

    def _is_recorded(self, over: Sequence[Variable], given: Variables) -> bool:
        """Each node is there once, and whatever hides one retains."""
        spec, nodes = self.spec, [variable.node for variable in (*over, *given)]
        lost = [one.node for one in (*over, *(other for other in given if other.copy)) if one.node in spec.indicators]
        return (
            len(set(nodes)) == len(nodes)
            and not any(spec.indicators[node].hides_all for node in lost)
            and all(Variable(hider) in given for node in nodes for hider in spec.hiders_of(node))
        )

    def _same_law(self, node: str, given: Collection[str], wider: set[str]) -> bool:
        more = wider.difference(given)
        return wider.issuperset(given) and nx.is_d_separator(self.graph, {node}, more, set(given))

    def _ancestors(self, nodes: Iterable[str], within: Iterable[str]) -> frozenset[str]:
        graph = self.graph.subgraph(within)
        return frozenset(above for node in nodes for above in (node, *nx.ancestors(graph, node))) - self.latent

    def _districts(self, nodes: frozenset[str]) -> list[frozenset[str]]:
        roots = {node: nx.ancestors(self.graph.subgraph({node, *self.latent}), node) for node in nodes}
        joined = nx.Graph((one, other) for one, other in combinations(nodes, 2) if roots[one] & roots[other])
        joined.add_nodes_from(nodes)
        return list(map(frozenset, nx.connected_components(joined)))
