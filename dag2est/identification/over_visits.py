"""The chain of a study with visits: a step for each visit, and one proof for all horizons where that can be had."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dag2est.identification.dag import Mask
from dag2est.identification.formula import Layer
from dag2est.identification.problem import Problem
from dag2est.identification.search import Search
from dag2est.identification.shorten import is_chain, merge_neighbours
from dag2est.identification.swig import Swig


def for_all_horizons(swig: Swig) -> Swig | None:
    """A graph in which every earlier outcome causes the last, so that a chain for the last serves them all.

    An open path to an earlier outcome then goes on to the last. Under survival the study's own graph is one.
    """
    spec = swig.spec
    if len(spec.outcomes) == 1 or swig.ends:
        return swig
    if any(swig.index[node] > swig.index[spec.outcome] for node in spec.outcomes):
        return None
    edges = {*spec.graph.edges, *((node, spec.outcome) for node in spec.outcomes[:-1])}
    joint = Swig(replace(spec, graph=replace(spec.graph, edges=tuple(sorted(edges)))))
    return joint if joint.closure(swig.outcomes) == joint.closure(swig.outcome) else None


def at_horizon(spec: Problem, outcome: str) -> Problem:
    """The study of one horizon alone."""
    alone = spec.asking(outcome=outcome, horizons=(spec.visits.visit_of[outcome],))
    return replace(alone, visits=replace(spec.visits, outcomes=(outcome,)), whole=spec.whole or spec)


def steps_by_visit(search: Search) -> list[Mask] | None:
    """The events in order of time, with one step for each visit unless the graph needs more; None if that fails."""
    swig, spec = search.swig, search.swig.spec
    visits = {group: spec.latest_visit(swig.names(group)) for group in search.earlier if group & search.required}
    order = sorted(visits, key=lambda group: (visits[group], not group & swig.first, search.earlier[group].bit_count()))
    if not is_chain(search, order):
        return None
    return merge_neighbours(search, order, lambda step: spec.latest_visit(swig.names(step)))


def known_by(swig: Swig, step: Mask) -> Mask:
    """The nodes that come no later than these events: outcomes come last in their visit."""
    visits, visit = swig.spec.visits, swig.spec.latest_visit(swig.names(step))
    later = swig.mask(node for node, own in visits.visit_of.items() if own > visit)
    current = swig.mask(node for node in (*visits.ends, *visits.outcomes) if visits.visit_of[node] == visit)
    return ~later & ~current


def depths_of(swig: Swig, layers: Sequence[Layer]) -> dict[str, int]:
    """For each horizon's outcome, the innermost layer that it needs."""
    if swig.spec.estimand.mediators:  # the last that does not yet condition on it
        return {node: sum(node not in layer.covariates for layer in layers) - 1 for node in swig.spec.outcomes}
    held, depths, depth = [swig.mask(layer.events) for layer in layers], {}, 0
    for outcome in swig.spec.outcomes[:-1]:
        needed = swig.closure(swig.mask([outcome]))
        depth = next(place for place, events in enumerate(held) if not needed & ~events)
        depths[outcome] = depth
    return depths | {swig.spec.outcome: len(layers) - 1}
