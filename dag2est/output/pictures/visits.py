"""Shortens the diagram of a study with visits to its first two visits and its last, in the order of time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count, groupby

from dag2est.base.wording import listing
from dag2est.identification.problem import Problem
from dag2est.output.pictures.diagram import Arrow, Diagram, Label, Vertex


def shown_visits(spec: Problem, path: Sequence[str]) -> set[int]:
    """An open path keeps its visits, except where it only runs along a series. A gap of one visit is filled."""
    treatment_of = {spec.given_value(node): node for node in spec.rules}
    path = [treatment_of.get(node, node) for node in path]
    followed, visit_of, stems = spec.visits.followed, spec.visits.visit_of, list(map(spec.visits.stem_of, path))
    turns = [node for at, node in enumerate(path) if stems[max(at - 1, 0) : at + 2] != [stems[at]] * 3]
    kept = {*followed[:2], followed[-1], *(visit_of[node] for node in turns if node in visit_of)}
    return kept | {visit for visit in followed if {visit - 1, visit + 1} <= kept}


def shortened(diagram: Diagram, spec: Problem, path: Sequence[str]) -> Diagram:
    """`diagram` has every arrow, but only the vertices to show."""
    visit_of, shown = spec.visits.visit_of, shown_visits(spec, path)
    visits = range(min(shown), max(shown) + 1)
    gaps = [list(run) for is_shown, run in groupby(visits, shown.__contains__) if not is_shown]
    marks = {visit: f"visits {gap[0]} to {gap[-1]}\0" for gap in gaps for visit in gap}  # no node can have this name
    stage = {node: visit_of[node] for node in diagram.vertices if node in visit_of}
    stage |= {marks[gap[0]]: gap[0] for gap in gaps}
    vertices = {**diagram.vertices}
    vertices |= {mark: Vertex(Label("· · ·", details=(mark[:-1],)), "none") for mark in marks.values()}

    arrows = _arrows(spec, diagram.arrows, vertices, marks)
    caption = ["Time runs from left to right."]
    if gaps:
        spans = listing(f"{gap[0]} to {gap[-1]}" for gap in gaps)
        caption.append(f"The dots stand for visits {spans}.")
    if spec.ends:
        events = listing(dict.fromkeys(map(spec.visits.stem_of, spec.ends)), "or")
        caption.append(f"An event ({events}) ends follow-up; the arrows from it to all later nodes are not drawn.")
    for first, *twins in _alike(spec, vertices, arrows, path):
        vertices[first] = Vertex(Label(", ".join([first, *twins])))
        vertices = {node: vertex for node, vertex in vertices.items() if node not in twins}
        caption.append(f"{listing([first, *twins], most=60)} have the same arrows, so they share a node.")
    drawn = tuple(arrow for arrow in arrows if {arrow.tail, arrow.head} <= vertices.keys())
    positions = _grid(spec, list(vertices), stage)
    return Diagram(diagram.description, vertices, drawn, (*caption, *diagram.caption), positions)


def _arrows(
    spec: Problem, every: Sequence[Arrow], vertices: Mapping[str, Vertex], marks: Mapping[int, str]
) -> list[Arrow]:
    """Those to draw. One that ends at a visit that is left out ends at the mark of its gap."""
    visit_of = spec.visits.visit_of
    arrows: dict[Arrow, None] = {}
    for arrow in every:
        tail, head = (marks.get(visit_of.get(end, -1), end) for end in (arrow.tail, arrow.head))
        implied = arrow.tail in spec.ends and not arrow.marked and not arrow.two_headed
        # That a baseline node affects every visit is plain from those that are shown.
        needless = head != arrow.head and (arrow.tail not in visit_of or tail != arrow.tail)
        if {tail, head} <= vertices.keys() and not implied and not needless:
            arrows[replace(arrow, tail=tail, head=head)] = None
    return list(arrows)


def _alike(
    spec: Problem, vertices: Mapping[str, Vertex], arrows: Sequence[Arrow], path: Sequence[str]
) -> list[list[str]]:
    """Baseline covariates with the same arrows. Drawn apart, each would add a fan of arrows to every visit."""
    apart, groups = {*spec.roles, *spec.visits.visit_of, *path}, dict[object, list[str]]()
    for node in (node for node, vertex in vertices.items() if vertex == Vertex(Label(node)) and node not in apart):
        own = [replace(arrow, tail="") for arrow in arrows if arrow.tail == node]
        own += [replace(arrow, head="") for arrow in arrows if arrow.head == node]
        # Arrows at the visits that are not shown must match too.
        hidden = frozenset(frozenset(edge) - {node} for edge in spec.graph.edges if node in edge)
        groups.setdefault((frozenset(own), hidden), []).append(node)
    return [group for group in groups.values() if len(group) > 1]


def _grid(spec: Problem, nodes: Sequence[str], stage: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    """A row for each series, and a few columns for each visit. Other nodes go above. `nodes` are in causal order."""
    visit_of, stem_of, stage = spec.visits.visit_of, spec.visits.stem_of, dict(stage)
    parents: dict[str, list[str]] = {node: [] for node in nodes}
    inputs = [(source, node) for node, reads in spec.rules.items() for source in reads.inputs]
    for tail, head in (*spec.graph.edges, *inputs):
        if tail in parents and head in parents:
            parents[head].append(tail)
    for node in nodes:
        stage.setdefault(node, max((stage[parent] + 0.001 for parent in parents[node]), default=-1))
    stems = sorted(dict.fromkeys(stem_of(n) for n in nodes if n in visit_of), key=[*map(stem_of, spec.ends)].count)
    places: dict[str, tuple[float, float]] = {}
    for _, together in groupby(sorted(nodes, key=stage.__getitem__), stage.__getitem__):
        start, above = max((x + 1.3 for x, _ in places.values()), default=0.0), count(-1, -1)
        for node in together:
            x = max([start, *(places[parent][0] + 1 for parent in parents[node] if parent in places)])
            if node in visit_of:
                places[node] = x, stems.index(stem_of(node))
            else:  # what comes before the visits fans out from above; dots and a final outcome sit halfway down
                places[node] = x, next(above) + (0 if stage[node] < 0 else len(stems) / 2 + 0.5)
    return places
