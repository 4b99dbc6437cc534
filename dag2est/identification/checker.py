"""Replays a proof against the study's graph.

The search is not trusted, so nothing here comes from it: the SWIG is built afresh and d-separation is networkx's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import networkx as nx

from dag2est.identification.formula import Formula, Layer
from dag2est.identification.general_checker import follows
from dag2est.identification.problem import Problem
from dag2est.identification.proof import Step
from dag2est.identification.weight_checker import weights_hold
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


def check(study: Spec, formula: Formula, proof: Sequence[Step]) -> Flaw | None:
    """The first flaw in `proof` as a proof that `formula` is the counterfactual mean."""
    spec = Problem.of(study)
    if spec.selection_weights and not weights_hold(spec):
        return Flaw("malformed")
    if formula.general:
        return None if formula.kernels and follows(spec, formula.general, formula.kernels) else Flaw("malformed")
    events = {*spec.treatments, *spec.indicators}
    covariates = set(spec.measured) - events - {spec.outcome}
    swig = nx.DiGraph()
    swig.add_nodes_from(spec.graph.nodes)
    swig.add_edges_from(edge for edge in spec.graph.edges if edge[0] not in events)

    swig.add_nodes_from(map(spec.given_value, spec.rules))
    swig.add_edges_from(spec.rule_edges)
    if flaw := _unknown_inputs(spec, formula.layers, proof):
        return flaw

    layers: tuple[Layer, ...] = (Layer(frozenset([spec.given] if spec.given else [])),)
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
            if len(layers) > len(formula.layers):
                return Flaw("malformed")
            # The treatments of this step are cut from their children, whatever rule they follow.
            swig.remove_nodes_from(
                map(spec.given_value, formula.layers[len(layers) - 1].events.intersection(spec.rules))
            )
            kept |= spec.group_nodes - events if len(layers) == 1 else set()
            # Every horizon that is not yet conditioned on rests on this step.
            if not nx.is_d_separator(swig, set(changed), set(spec.outcomes) - changed - kept, set(kept)):
                return Flaw("dependent", changed, kept)
        layers = step.layers

    if not proof or proof[-1] != Step("consistency", layers) or layers != formula.layers or layers[0].covariates:
        return Flaw("malformed")
    return _inconsistency(spec, layers, [*averaged, frozenset([spec.outcome])])


def _unknown_inputs(spec: Problem, layers: Sequence[Layer], proof: Sequence[Step]) -> Flaw | None:
    """A rule's inputs and a group's variables must be conditioned on, and known in time."""
    if not spec.rules and not spec.group_nodes:
        return None
    fixed, events = _fixed_ancestors(spec), {*spec.treatments, *spec.indicators}
    for outer, layer in zip([None, *layers], layers, strict=False):
        for node in sorted(layer.events.intersection(spec.rules) - (outer.events if outer else set())):
            reads = spec.rules[node]
            if outer is None or reads.inputs - layer.variables:
                return Flaw("malformed")
            if reads.natural and (unmet := fixed[node].union(spec.hiders_of(node)) - outer.events):
                return Flaw("unobserved", frozenset([node]), frozenset(unmet))
    for node in sorted(spec.group_nodes):
        if unmet := fixed[node].union(spec.hiders_of(node)) - layers[0].events:
            return Flaw("unobserved", frozenset([node]), frozenset(unmet))
        if node not in events and len(layers) > 1 and node not in layers[1].covariates:
            return Flaw("malformed")
    added = next((step.layers[-1].events for step in proof if step.rule == "exchangeability"), frozenset())
    first = spec.group_nodes & events - {spec.given}
    return Flaw("malformed") if first and added != first else None


def _inconsistency(spec: Problem, layers: Sequence[Layer], averaged: Sequence[frozenset[str]]) -> Flaw | None:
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


def _fixed_ancestors(spec: Problem) -> dict[str, set[str]]:
    events = {*spec.treatments, *spec.indicators}
    graph = nx.DiGraph(spec.graph.edges)
    fixed: dict[str, set[str]] = {node: set() for node in spec.graph.nodes}
    for node in nx.topological_sort(graph):
        for parent in graph.predecessors(node):
            fixed[node] |= {parent} if parent in events else fixed[parent]
    return fixed
