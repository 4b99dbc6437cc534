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

Law = tuple[Variable, Variables]  # Pr(variable | given)
Scoped = tuple[Factor, Variables]  # a factor, and the variables that have values where it stands


def follows(spec: Problem, whole: Expectation, proof: KernelProof) -> bool:
    """Whether the proof shows that `whole` is the counterfactual mean."""
    return not (spec.rules or spec.ends or spec.given) and _Replay(spec, proof).gives(whole)


class _Replay:
    def __init__(self, spec: Problem, proof: KernelProof) -> None:
        self.spec, self.proof, self.order = spec, proof, proof.order
        self.graph = nx.DiGraph(spec.graph.edges)
        self.graph.add_nodes_from(spec.graph.nodes)
        self.latent = spec.graph.latent | proof.ignored
        self.targets = {spec.outcome, *spec.group_nodes}
        self.nodes = self._ancestors(self.targets, self.graph)
        self.summed = frozenset().union(*proof.districts)
        self.kernels: dict[frozenset[str], Kernel] = {}  # those that are proved

    def gives(self, whole: Expectation) -> bool:
        return (
            self.latent.isdisjoint(self.spec.events | self.targets)
            and self._is_topological()
            and all(map(self._proves, self.proof.steps))
            and self._is_truncated_factorization()
            and self._keeps_groups(whole)
            and _outcomes_in(whole) == [Outcome(Variable(self.spec.outcome))]
            and self._equals_factorization(whole)
        )

    def _is_topological(self) -> bool:
        """The order lists the targets' measured ancestors, each after its own."""
        places = {node: place for place, node in enumerate(self.order)}
        return sorted(self.order) == sorted(self.nodes) and all(
            places[above] <= places[node] for node in self.nodes for above in self._ancestors([node], self.graph)
        )

    def _proves(self, step: KernelStep) -> bool:
        """Whether the step is valid. If so, later steps may use its kernel."""
        if step.rule == "district":
            is_valid = self._is_district(step)
        elif step.rule == "margin":
            is_valid = step.source in self.kernels and self._is_margin(step)
        else:
            is_valid = step.source in self.kernels and self._is_factor(step)
        if is_valid:
            self.kernels[step.nodes] = step.kernel
        return is_valid

    def _is_district(self, step: KernelStep) -> bool:
        """A district's kernel is the product of each node's law, given all that come before it."""
        atoms = {atom.node: atom.given for atom, power in step.kernel if isinstance(atom, Atom) and power == 1}
        if (
            step.nodes not in self._districts(self.nodes)
            or len(step.kernel) != len(step.nodes)
            or set(atoms) != step.nodes
        ):
            return False
        return all(
            self._same_law(node, given, set(self.order[: self.order.index(node)])) for node, given in atoms.items()
        )

    def _is_margin(self, step: KernelStep) -> bool:
        """Nodes that are ancestors of none of the rest can be summed out."""
        _, nodes, source, kernel = step
        is_ancestral = nodes <= source and self._ancestors(nodes, source | self.latent) == nodes
        return is_ancestral and kernel == margin(self.kernels[source], source - nodes, self.order)

    def _is_factor(self, step: KernelStep) -> bool:
        """A kernel factorizes over the districts of its nodes."""
        _, nodes, source, kernel = step
        return nodes in self._districts(source) and kernel == factor_of(self.kernels[source], nodes, source, self.order)

    def _is_truncated_factorization(self) -> bool:
        """The parts share out the targets and all that causes them once the events are set, and split no district."""
        parts, summed, events = self.proof.districts, self.summed, self.spec.events
        return (
            all(part in self.kernels for part in parts)
            and sum(map(len, parts)) == len(summed)
            and summed.isdisjoint(events)
            and self._ancestors(self.targets | summed, set(self.graph) - events) == summed
            and all(any(district <= part for part in parts) for district in self._districts(summed))
        )

    def _keeps_groups(self, whole: Expectation) -> bool:
        """No event affects what defines a group, and the outermost mean ranges over it."""
        groups = self.spec.group_nodes
        if not groups:
            return True
        is_outermost = not whole.is_arbitrary and set(map(Variable, groups)) <= set(whole.over)
        return is_outermost and self._ancestors(groups, self.graph).isdisjoint(self.spec.events)

    def _equals_factorization(self, whole: Expectation) -> bool:
        flat = flattened(product(self.kernels[part] for part in self.proof.districts), self.summed, self.order)
        fixed = frozenset(map(Variable, self.spec.events))
        if not whole.is_arbitrary:
            return self._matches(flat, [whole], fixed)
        # Each kernel is the same at all values of what it does not range over.
        return (
            all(not one.copy and one.node in self.nodes - self.summed for one in whole.over)
            and self._is_recorded(whole.over, whole.given)
            and whole.given <= fixed
            and self._matches(flat, whole.body, fixed.union(whole.over))
        )

    def _matches(self, flat: Flat, factors: Sequence[Factor], scope: Variables) -> bool:
        """Whether the factors, with each expectation written out as a sum, are `flat`."""
        parts = _written_out(factors, scope)
        bound = [variable for factor, _ in parts if isinstance(factor, Expectation) for variable in factor.over]
        return (
            all(self._is_computable(factor, inside) for factor, inside in parts)
            and self._laws_match(flat.atoms, [law for factor, _ in parts for law in _laws_of(factor)])
            and self._divisors_match(
                flat.divisors, [(one, inside) for one, inside in parts if isinstance(one, Divisor)]
            )
            and sorted(bound) == sorted(flat.bound)
        )

    def _is_computable(self, factor: Factor, scope: Variables) -> bool:
        """Its free variables have values, and the table shows its law."""
        if not factor.free <= scope:
            return False
        if isinstance(factor, Expectation):
            return not factor.is_arbitrary and self._is_recorded(factor.over, factor.given)
        return not isinstance(factor, Mass) or self._is_recorded([factor.variable], factor.given)

    def _laws_match(self, atoms: Sequence[Law], laws: list[Law]) -> bool:
        """They pair off. A law may have more conditions than its atom, if these make no difference."""
        for variable, given in atoms:
            wider = [conditions for subject, conditions in laws if subject == variable and given <= conditions]
            equal = [
                conditions for conditions in wider if self._same_law(variable.node, _nodes(given), _nodes(conditions))
            ]
            if not equal:
                return False
            laws.remove((variable, min(equal, key=len)))
        return not laws

    def _divisors_match(self, flats: Sequence[Flat], divisors: list[tuple[Divisor, Variables]]) -> bool:
        """They pair off, and none holds the outcome."""
        if any(_outcomes_in(divisor) for divisor, _ in divisors):
            return False
        for flat in flats:
            equal = ((divisor, scope) for divisor, scope in divisors if self._matches(flat, divisor.body, scope))
            if (found := next(equal, None)) is None:
                return False
            divisors.remove(found)
        return not divisors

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


def _written_out(factors: Sequence[Factor], scope: Variables) -> list[Scoped]:
    """The factors, and those inside their expectations."""
    found = [(factor, scope) for factor in factors]
    for factor, inside in found:
        if isinstance(factor, Expectation):
            found += [(part, inside.union(factor.over)) for part in factor.body]
    return found


def _laws_of(factor: Factor) -> list[Law]:
    """An expectation's joint law is split by the chain rule."""
    if isinstance(factor, Expectation):
        return [(variable, factor.given.union(factor.over[:place])) for place, variable in enumerate(factor.over)]
    return [(factor.variable, factor.given)] if isinstance(factor, Mass) else []


def _outcomes_in(factor: Factor) -> list[Outcome]:
    return [part for part in inside_out(factor) if isinstance(part, Outcome)]


def _nodes(variables: Variables) -> set[str]:
    return {variable.node for variable in variables}
