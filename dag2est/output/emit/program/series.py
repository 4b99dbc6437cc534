"""Writes a term for each of many visits as one series."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from dag2est.output.emit.program.conditions import Context
from dag2est.output.emit.program.merging import merged
from dag2est.output.emit.program.tree import Tree, any_of, index, listed, operation, series, span

SHORTEST = 3  # where there is no loop around, fewer terms read better one by one
COMBINED = {"+": "sum", "&": "all"}


class Term(NamedTuple):
    tree: Tree
    stem: str = ""  # of the series that it is from, if any
    visit: int | None = None


def joined(operator: str, terms: Sequence[Term]) -> Tree:
    """Their sum, or the rows in all of them. The order of the terms may change."""
    plain = _joined(operator, [term.tree for term in terms])
    by_stem: dict[str, list[Term]] = {}
    for term in terms:
        by_stem.setdefault("" if term.visit is None else term.stem, []).append(term)
    others = [term.tree for term in by_stem.pop("", [])]
    if not by_stem:
        return plain
    rolled = _joined(operator, [*(series_of(COMBINED[operator], own) for own in by_stem.values()), *others])
    return any_of(plain, rolled) if max(map(len, by_stem.values())) < SHORTEST else rolled


def series_of(combined: str, terms: Sequence[Term]) -> Tree:
    if len({term.visit for term in terms}) < len(terms):
        return _joined("+" if combined == "sum" else "&", [term.tree for term in terms])
    general = merged([(Context(s=term.visit), term.tree) for term in terms])
    return series(combined, general, visits_tree([term.visit or 0 for term in terms]))


def visits_tree(visits: Sequence[int]) -> Tree:
    runs = list(groupby(enumerate(visits), lambda pair: pair[1] - pair[0]))
    return span(index(visits[0]), index(visits[-1])) if len(runs) == 1 else listed(visits)


def _joined(operator: str, trees: list[Tree]) -> Tree:
    return trees[0] if len(trees) == 1 else operation(operator, *trees)
