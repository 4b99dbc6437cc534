"""Replays a proof against the study's graph.

The search is not trusted, so nothing here comes from it: the SWIG is built afresh and d-separation is networkx's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import networkx as nx

from dag2est.identification.formula import Formula, Layer
from dag2est.identification.general_checker import follows
from dag2est.identification.problem import Problem
from dag2est.identification.proof import Step
from dag2est.identification.weight_checker import weights_hold


@dataclass(frozen=True)
class Flaw:
    """Why a step does not follow.

    "dependent": the outcome is not independent of `subject`, given `context`.
    "unobserved": `subject` needs the events `context`, which its expectation does not condition on.
    """

    kind: Literal["malformed", "dependent", "unobserved"]
    subject: frozenset[str] = frozenset()
    context: frozenset[str] = frozenset()


MALFORMED = Flaw("malformed")


def check(spec: Problem, formula: Formula, proof: Sequence[Step]) -> Flaw | None:
    """The first flaw in `proof` as a proof that `formula` is the counterfactual mean."""
    if spec.selection_weights and not weights_hold(spec):
        return MALFORMED
    if formula.general:
        return None if formula.kernels and follows(spec, formula.general, formula.kernels) else MALFORMED
    chain = _Chain(spec, formula.layers)
    return chain.rule_inputs() or chain.groups() or chain.first_event(proof) or chain.replay(proof)


class _Chain:
    """The rules for a proof of the nested expectation over `goal`. Each method gives the flaw that it finds."""

    def __init__(self, spec: Problem, goal: tuple[Layer, ...]) -> None:
        self.spec, self.goal = spec, goal
        self.covariates = set(spec.measured) - spec.events - {spec.outcome}
        self.fixed_ancestors = _fixed_ancestors(spec)
        self.swig = nx.DiGraph(edge for edge in spec.graph.edges if edge[0] not in spec.events)
        self.swig.add_nodes_from([*spec.graph.nodes, *map(spec.given_value, spec.rules)])
        self.swig.add_edges_from(spec.rule_edges)
        self.averaged: list[frozenset[str]] = []  # by each expectation so far

    def rule_inputs(self) -> Flaw | None:
        """A rule's inputs are conditioned on along with its treatment, and a natural value is observed before that."""
        if self.goal and self.goal[0].events.intersection(self.spec.rules):
            return MALFORMED
        for outer, layer in pairwise(self.goal):
            for node in sorted(layer.events.intersection(self.spec.rules) - outer.events):
                reads = self.spec.rules[node]
                if reads.inputs - layer.variables:
                    return MALFORMED
                if reads.natural and (flaw := self._unobserved(node, outer)):
                    return flaw
        return None

    def groups(self) -> Flaw | None:
        """What defines a group is observed in the outermost expectation, and the next conditions on it."""
        for node in sorted(self.spec.group_nodes):
            if flaw := self._unobserved(node, self.goal[0]):
                return flaw
            if node not in self.spec.events and len(self.goal) > 1 and node not in self.goal[1].covariates:
                return MALFORMED
        return None

    def first_event(self, proof: Sequence[Step]) -> Flaw | None:
        """An event that defines a group is the first to be added."""
        first = (self.spec.group_nodes & self.spec.events) - {self.spec.given}
        added = (step.layers[-1].events for step in proof if step.rule == "exchangeability")
        return MALFORMED if first and next(added, None) != first else None

    def replay(self, proof: Sequence[Step]) -> Flaw | None:
        """Each step follows from the one before, and the last reaches the goal by consistency."""
        layers: tuple[Layer, ...] = (Layer(frozenset([self.spec.given] if self.spec.given else [])),)
        for step in proof[:-1]:
            if step.rule == "consistency" or not step.layers or not self._is_measured(step.layers[-1]):
                return MALFORMED
            rule = self._iterated_expectation if step.rule == "iterated expectation" else self._independence
            if flaw := rule(layers, step.layers):
                return flaw
            layers = step.layers
        if not proof or proof[-1] != Step("consistency", layers) or layers != self.goal or layers[0].covariates:
            return MALFORMED
        return self._consistency()

    def _is_measured(self, layer: Layer) -> bool:
        return layer.events <= self.spec.events and layer.covariates <= self.covariates

    def _iterated_expectation(self, before: tuple[Layer, ...], after: tuple[Layer, ...]) -> Flaw | None:
        """A new innermost expectation keeps the conditions of the one around it, and adds only covariates."""
        outer, inner = before[-1], after[-1]
        if after[:-1] != before or inner.events != outer.events or outer.covariates - inner.covariates:
            return MALFORMED
        self.averaged.append(inner.covariates - outer.covariates)
        return None

    def _independence(self, before: tuple[Layer, ...], after: tuple[Layer, ...]) -> Flaw | None:
        """Exchangeability and irrelevance: the innermost expectation gains or loses what the outcome ignores."""
        spec, depth = self.spec, len(before) - 1
        if after[:-1] != before[:-1] or depth >= len(self.goal):
            return MALFORMED
        changed = before[-1].variables ^ after[-1].variables
        kept = before[-1].variables & after[-1].variables
        if depth == 0:
            kept |= spec.group_nodes - spec.events
        # The treatments of this step are cut from their children, whatever rule they follow.
        self.swig.remove_nodes_from(map(spec.given_value, self.goal[depth].events.intersection(spec.rules)))
        if changed <= spec.relaxed and after[-1].events >= changed:  # the study states what these do instead
            return None
        # Every horizon that is not yet conditioned on rests on this step.
        if not nx.is_d_separator(self.swig, set(changed), set(spec.outcomes) - changed - kept, set(kept)):
            return Flaw("dependent", changed, kept)
        return None

    def _consistency(self) -> Flaw | None:
        """Each expectation holds the events that make what it conditions on, and averages over, observable."""
        layers, averaged = self.goal, [*self.averaged, frozenset([self.spec.outcome])]
        for outer, layer, inside, inner in zip(
            [Layer(), *layers], layers, averaged, [*layers[1:], Layer()], strict=False
        ):
            checked = outer.variables if outer.events <= layer.events else frozenset()
            counterfactual = layer.variables | inside
            for node in sorted((counterfactual | inner.covariates) - checked):
                if flaw := self._unobserved(node, layer, node in counterfactual):
                    return flaw
        return None

    def _unobserved(self, node: str, layer: Layer, is_counterfactual: bool = True) -> Flaw | None:
        """A node is observed given the indicators that hide it; a counterfactual needs the events above it too."""
        needs = frozenset(self.spec.hiders_of(node))
        if is_counterfactual:
            needs |= self.fixed_ancestors[node]
        unmet = needs - layer.events
        return Flaw("unobserved", frozenset([node]), unmet) if unmet else None


def _fixed_ancestors(spec: Problem) -> dict[str, set[str]]:
    graph = nx.DiGraph(spec.graph.edges)
    fixed: dict[str, set[str]] = {node: set() for node in spec.graph.nodes}
    for node in nx.topological_sort(graph):
        for parent in graph.predecessors(node):
            fixed[node] |= {parent} if parent in spec.events else fixed[parent]
    return fixed
