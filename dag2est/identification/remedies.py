"""Changes to a study that would give it a formula. Each is verified by searching again."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, pairwise

from dag2est.base.wording import listing
from dag2est.identification.notation import Notation
from dag2est.identification.problem import Problem
from dag2est.identification.routes import formula_of
from dag2est.identification.search import Obstacle
from dag2est.identification.swig import Swig

MAX_REMEDIES = 3
MAX_TRIALS = 12
TRIAL_EFFORT = 200_000

Change = tuple[str, Problem]  # in words, and as the changed problem


def remedies(spec: Problem, path: tuple[str, ...]) -> tuple[str, ...]:
    """Single changes that are enough; failing those, several that are enough together."""
    trials = islice(_changes(spec, path), MAX_TRIALS)
    enough = tuple(islice((words for words, changed in trials if _still_open(changed) is None), MAX_REMEDIES))
    if enough:
        return enough
    made = []
    for _ in range(MAX_TRIALS):
        change = next(_changes(spec, path), None)
        if change is None:
            break
        words, spec = change
        made.append(words)
        if (remaining := _still_open(spec)) is None:
            return (listing(made, most=MAX_TRIALS),)
        path = remaining
    return ()


def _still_open(spec: Problem) -> tuple[str, ...] | None:
    """None if the study has a formula; otherwise the path in the way, if the search got that far."""
    found = formula_of(spec, TRIAL_EFFORT)
    if not isinstance(found, Obstacle):
        return None if found else ()
    return () if found.cut_short else found.open_path(Swig(spec))


def _changes(spec: Problem, path: tuple[str, ...]) -> Iterator[Change]:
    """What might close `path`. Collecting more data comes before assuming more."""
    name = Notation(spec).name
    yield from _known_prevalences(spec, name)
    for node in path:
        if node in spec.graph.latent:
            pair = spec.graph.bidirected.get(node)
            what = f"the common causes of {name(pair[0])} and {name(pair[1])}" if pair else name(node)
            yield f"measuring {what}", _measuring(spec, node)
    for node in (*path[1:], *path[:1]):
        if spec.hiders_of(node) and node not in spec.indicators and not spec.visits:
            yield f"recording {name(node)} for everyone, selected or not", _recording(spec, node)
    if path and _is_idle_treatment(spec, path[0]):
        others = tuple(treatment for treatment in spec.treatments if treatment != path[0])
        words = f"taking {name(path[0])} off the treatments (once the others are set, it has no effect)"
        yield words, spec.asking(treatments=others)
    yield from _absent_arrows(spec, path, name)


def _known_prevalences(spec: Problem, name: Callable[[str], str]) -> Iterator[Change]:
    """For each indicator that samples cases and controls."""
    for node, indicator in spec.indicators.items():
        arrows = [edge for edge in spec.graph.edges if node in edge]
        if indicator.hides_all and not indicator.prevalence and arrows == [(spec.outcome, node)] and not spec.ends:
            known = {**spec.indicators, node: replace(indicator, prevalence=0.5)}
            words = f"knowing the prevalence of {name(spec.outcome)} (`{name(node)}: {{hides: all, prevalence: ...}}`)"
            yield words, replace(spec, indicators=known)


def _is_idle_treatment(spec: Problem, node: str) -> bool:
    if node not in spec.treatments or len(spec.treatments) == 1 or spec.rules or spec.group_nodes:
        return False
    swig = Swig(spec)
    return node not in swig.names(swig.fixed_ancestors[swig.index[spec.outcome]])


def _absent_arrows(spec: Problem, path: tuple[str, ...], name: Callable[[str], str]) -> Iterator[Change]:
    graph, edges = spec.graph, set(spec.graph.edges)
    for before, node in pairwise(path):
        tail, head = (before, node) if (before, node) in edges else (node, before)
        pair = graph.bidirected.get(tail)
        if tail in spec.ends or (pair and tail == before):  # `<->` has two halves, and is offered for the first
            continue
        arrow = f"{name(pair[0])} <-> {name(pair[1])}" if pair else f"{name(tail)} -> {name(head)}"
        without = replace(graph, edges=tuple(edge for edge in graph.edges if edge != (tail, head)))
        yield f"knowing that there is no arrow {arrow}", replace(spec, graph=without)


def _measuring(spec: Problem, node: str) -> Problem:
    bidirected = {name: ends for name, ends in spec.graph.bidirected.items() if name != node}
    # In a table of selected rows alone, a newly measured variable is hidden like all the others.
    indicators = {
        name: replace(indicator, hides=(*indicator.hides, node)) if indicator.hides_all else indicator
        for name, indicator in spec.indicators.items()
    }
    graph = replace(spec.graph, latent=spec.graph.latent - {node}, bidirected=bidirected)
    return replace(spec, graph=graph, indicators=indicators)


def _recording(spec: Problem, node: str) -> Problem:
    indicators = {
        name: replace(
            indicator,
            hides=tuple(hidden for hidden in indicator.hides if hidden != node),
            hides_all=False,
            prevalence=None,
        )
        for name, indicator in spec.indicators.items()
    }
    return replace(spec, indicators=indicators)
