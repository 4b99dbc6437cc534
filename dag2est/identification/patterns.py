"""Finds the visits at which a statement is the same, so that it can be written once for a general visit t."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from dag2est.study.visits import Visits

Statement = tuple[Hashable, Sequence[Collection[str]]]  # its kind, and the sets of nodes that it names


class Piece(NamedTuple):
    """A node; or, if `whole_past`, its series up to that node."""

    node: str
    whole_past: bool


def pieces(visits: Visits, nodes: Iterable[str], shortest: int = 1) -> list[Piece]:
    """The nodes, with each run of at least `shortest` from the first visit as one piece."""
    remaining, found = set(nodes), []
    for series in visits.series.values():
        length = next((place for place, node in enumerate(series) if node not in remaining), len(series))
        if length >= shortest:
            found.append(Piece(series[length - 1], True))
            remaining.difference_update(series[:length])
    return [*found, *(Piece(node, False) for node in remaining)]


def names_of(visits: Visits, nodes: Collection[str]) -> list[str]:
    """A series that is there at every visit that is followed goes by its general name."""
    whole = {stem for stem, own in visits.series.items() if set(nodes).issuperset(own[: len(visits.followed)])}
    return list(dict.fromkeys(visits.general(node) if visits.stem_of(node) in whole else node for node in nodes))


def alike(visits: Visits, statements: Mapping[int, Sequence[Statement]]) -> list[range]:
    """Runs of visits whose statements are those of the run's last visit, moved back in time."""
    runs: list[range] = []
    for visit in sorted(statements, reverse=True):
        if (
            runs
            and runs[-1][0] == visit + 1
            and _same(visits, statements[visit], statements[runs[-1][-1]], len(runs[-1]))
        ):
            runs[-1] = range(visit, runs[-1].stop)
        else:
            runs.append(range(visit, visit + 1))
    return runs[::-1]


def _same(visits: Visits, earlier: Sequence[Statement], later: Sequence[Statement], back: int) -> bool:
    return len(earlier) == len(later) and all(
        kind == other and [set(nodes) for nodes in sets] == [_moved(visits, nodes, back) for nodes in others]
        for (kind, sets), (other, others) in zip(earlier, later, strict=True)
    )


def _moved(visits: Visits, nodes: Collection[str], back: int) -> set[str]:
    moved: set[str] = set()
    for node, whole_past in pieces(visits, nodes, 2):
        if node not in visits.visit_of:
            moved.add(node)
        elif (place := visits.range.index(visits.visit_of[node]) - back) >= 0:
            moved.update(visits.series[visits.stem_of(node)][0 if whole_past else place : place + 1])
    return moved
