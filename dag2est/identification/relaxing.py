"""Chains in which some steps assume no exchangeability, because the study states a bias there or asks for bounds."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations

from dag2est.identification.formula import Formula, Layer
from dag2est.identification.problem import Problem
from dag2est.identification.routes import FURTHER_EFFORT, chain_for, reads_the_future, weighted_chains
from dag2est.identification.search import SEARCH_EFFORT, Obstacle, Search
from dag2est.identification.swig import Swig

FEW_PARTS = 8  # of so many, every subset is tried

Found = Formula | Obstacle | None
Part = frozenset[str]


def carries_bias(formula: Formula) -> bool:
    """Whether each event that has a stated bias is a step of its chain, if the formula has that event at all."""
    spec = formula.spec
    return not spec.biased or not (formula.general or spec.biased.intersection(spec.weighted_indicators))


def relaxed_formula(spec: Problem, given_up: Iterable[str] = (), effort: int = SEARCH_EFFORT) -> Found:
    """The chain that assumes nothing of the events with a stated bias, nor of those `given_up`."""
    relaxed = replace(spec, relaxed=spec.biased.union(given_up), whole=spec.whole or spec)
    found = chain_for(relaxed, effort)
    if isinstance(found, Obstacle) or (found and reads_the_future(found)):
        return next((own for own in weighted_chains(relaxed) if carries_bias(own) and not reads_the_future(own)), found)
    return found


def fewest_given_up(spec: Problem) -> Found:
    """The chain that gives up the fewest events. Among many, it finds one of which none can be spared."""
    parts = _parts(spec)
    everything = relaxed_formula(spec, _joined(parts))
    if isinstance(everything, Obstacle):
        return _assuming_nothing(spec) or everything
    if everything is None:
        return None
    if len(parts) <= FEW_PARTS:
        return _first_that_works(spec, parts) or everything
    series: dict[frozenset[str], list[Part]] = {}
    for part in parts:
        series.setdefault(frozenset(map(spec.visits.general, part)), []).append(part)
    whole = list(map(_joined, series.values()))
    found = _first_that_works(spec, whole) if len(whole) <= FEW_PARTS else None
    return _without_needless(spec, found or everything, parts)


def _assuming_nothing(spec: Problem) -> Formula | None:
    """Manski's bounds: whoever is seen to follow the regime up to a horizon has their outcome, and the rest any.

    A rule or a group may leave no order that a proof could take, but this needs none. Indicators come first, since a
    rule can be told only where its inputs are recorded.
    """
    swig, layers = Swig(spec), [Layer()]
    for outcome in spec.outcomes:
        needed = frozenset(swig.names(swig.closure(swig.mask([outcome, *spec.group_nodes])))) | layers[-1].events
        if any(spec.indicators[name].hides_all for name in needed.intersection(spec.indicators)):
            return None
        ended = frozenset(end for end in spec.ends if spec.latest_visit([end]) < spec.latest_visit([outcome]))
        for events in (needed.difference(spec.treatments), needed):
            read = frozenset(swig.names(swig.forced(swig.mask(events))))
            if not events <= layers[-1].events:
                layers.append(layers[-1] | Layer(events, ended | read))
    whole = spec.whole or spec
    return Formula(
        tuple(layers), replace(spec, relaxed=layers[-1].events, assumes_nothing=True, given=None, whole=whole)
    )


def _parts(spec: Problem) -> list[Part]:
    """The events that may be given up. Those that need one another go together."""
    swig = Swig(spec)
    unseen = {name for name, indicator in spec.indicators.items() if indicator.hides_all}
    groups = (frozenset(swig.names(group)) - unseen for group in Search(swig).earlier)
    return [group for group in groups if not group <= spec.biased]


def _joined(parts: Iterable[Part]) -> Part:
    return frozenset[str]().union(*parts)


def _subsets(parts: list[Part]) -> Iterator[Part]:
    every = (_joined(chosen) for size in range(1, len(parts)) for chosen in combinations(reversed(parts), size))
    return iter(sorted(every, key=len))


def _first_that_works(spec: Problem, parts: list[Part]) -> Formula | None:
    tried = (relaxed_formula(spec, given_up, FURTHER_EFFORT) for given_up in _subsets(parts))
    return next((found for found in tried if isinstance(found, Formula)), None)


def _without_needless(spec: Problem, formula: Formula, parts: list[Part]) -> Formula:
    """One pass over the chain, in which each step keeps its exchangeability if it has any."""
    search, given_up = Search(Swig(spec)), set(formula.spec.relaxed)
    held = 0
    for layer in formula.layers:
        step = search.swig.mask(layer.events) & ~held
        if frozenset(search.swig.names(step)) in parts and search.valid(held, step):
            given_up.difference_update(layer.events.intersection(search.swig.names(step)))
        held |= step
    smaller = relaxed_formula(spec, given_up) if given_up != formula.spec.relaxed else None
    return smaller if isinstance(smaller, Formula) else formula
