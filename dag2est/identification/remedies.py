"""Changes to a study that would give it a formula. Each is verified by searching again."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise

from dag2est.base.wording import listing
from dag2est.identification.notation import Notation
from dag2est.identification.problem import Problem
from dag2est.identification.routes import formula_of
from dag2est.identification.search import Obstacle
from dag2est.identification.swig import Swig

MOST_REMEDIES = 3
MOST_TRIALS = 12
TRIAL_EFFORT = 200_000


def remedies(spec: Problem, path: tuple[str, ...]) -> tuple[str, ...]:
    """Single changes that are enough; failing those, several that are enough together."""
    trials = islice(_changes(spec, path), MOST_TRIALS)
    enough = tuple(islice((words for words, changed in trials if _still_open(changed) is None), MOST_REMEDIES))
    if enough:
        return enough
    made = []
    for _ in range(MOST_TRIALS):
        change = next(_changes(spec, path), None)
        if change is None:
            break
        words, spec = change
        made.append(words)
        if (remaining := _still_open(spec)) is None:
            return (listing(made, most=MOST_TRIALS),)
        path = remaining
    return ()


def _still_open(spec: Problem) -> tuple[str, ...] | None:
    """None if the study has a formula; otherwise the path in the way, if the search got that far."""
    found = formula_of(spec, TRIAL_EFFORT)
    if not isinstance(found, Obstacle):
        return None if found else ()
    return () if found.cut_short else found.open_path(Swig(spec))


def _changes(spec: Problem, path: tuple[str, ...]) -> Iterator[tuple[str, Problem]]:
    """What might close `path`, in words and as a changed study. Collecting more data comes before assuming more."""
    graph, name = spec.graph, Notation(spec).name
    for node, indicator in spec.indicators.items():
        arrows = [edge for edge in graph.edges if node in edge]
        if indicator.hides_all and not indicator.prevalence and arrows == [(spec.outcome, node)] and not spec.ends:
            known = {**spec.indicators, node: replace(indicator, prevalence=0.5)}
            words = f"knowing the prevalence of {name(spec.outcome)} (`{name(node)}: {{hides: all, prevalence: ...}}`)"
            yield words, replace(spec, indicators=known)
    for node in path:
        if node in graph.latent:
            ends = graph.bidirected.get(node)
            what = f"the common causes of {name(ends[0])} and {name(ends[1])}" if ends else name(node)
            yield f"measuring {what}", _measuring(spec, node)
    for node in (*path[1:], *path[:1]):
        if spec.hiders_of(node) and node not in spec.indicators and not spec.visits:
            yield f"recording {name(node)} for everyone, selected or not", _recording(spec, node)
    if path and path[0] in spec.treatments and len(spec.treatments) > 1 and not spec.rules and not spec.group_nodes:
        swig = Swig(spec)
        if not swig.fixed_ancestors[swig.index[spec.outcome]] & swig.mask(path[:1]):
            others = tuple(treatment for treatment in spec.treatments if treatment != path[0])
            words = f"taking {name(path[0])} off the treatments (once the others are set, it has no effect)"
            yield words, spec.asking(treatments=others)
    edges = set(graph.edges)
    for before, node in pairwise(path):
        edge = (before, node) if (before, node) in edges else (node, before)
        if edge[0] not in spec.ends and (edge[0] == node or edge[0] not in graph.bidirected):
            ends = graph.bidirected.get(edge[0])
            arrow = f"{name(ends[0])} <-> {name(ends[1])}" if ends else f"{name(edge[0])} -> {name(edge[1])}"
            without = replace(graph, edges=tuple(other for other in graph.edges if other != edge))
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
