"""Proves a mean not identifiable with two populations that obey the graph and give the same table.

The table's law is linear in the joint probabilities of a few nodes that are all joined by arrows, so a
change of those that the table does not show lies in a null space. It is sought in floats, and verified in fractions.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, product

import numpy as np

from dag2est.base.arrays import Array
from dag2est.identification.dag import Dag
from dag2est.identification.problem import Problem
from dag2est.identification.routes import formula_of
from dag2est.identification.search import Obstacle

MAX_EDGES, TRIAL_EFFORT = 60, 20_000
LEVELS = (2, 4)  # of covariates and latent nodes
MAX_CELLS, MAX_CHANGED = 4096, 128
PARTS = 40  # every probability in the first population is a whole number of these

Edge = tuple[str, str]
Tables = Mapping[str, Array]  # Pr(node | parents), with an axis for every node


def counterexample(spec: Problem) -> tuple[str, ...]:
    """The nodes whose laws differ between the two; none if no pair was found."""
    dag = Dag(spec.graph.nodes, spec.graph.edges)
    relevant = dag.names(dag.ancestors(dag.mask([spec.outcome, *spec.indicators])))
    edges = [edge for edge in spec.graph.edges if edge[1] in relevant]
    if spec.ends or len(edges) > MAX_EDGES or spec.prevalence:
        return ()
    # Arrows may be idle, so a pair for a part of the graph is one for the whole.
    orders = (edges, edges[::-1], sorted(edges, key=lambda edge: edge[1] not in spec.indicators))
    parts = dict.fromkeys([*(_least_unanswered(spec, order) for order in orders), tuple(edges)])
    for levels, part in product(LEVELS, parts):
        used = spec.with_hiders([spec.outcome, *(node for edge in part for node in edge)])
        sizes = {node: 2 if node in spec.roles else levels for node in spec.graph.nodes if node in used}
        if math.prod(sizes.values()) <= MAX_CELLS and (changed := _Populations(spec, part, sizes).changeable()):
            return changed
    return ()


def _least_unanswered(spec: Problem, edges: Sequence[Edge]) -> tuple[Edge, ...]:
    """Drops each arrow in turn, unless the rest would have a formula."""
    kept = tuple(sorted(edges))
    for edge in edges:
        fewer = tuple(other for other in kept if other != edge)
        if isinstance(formula_of(replace(spec, graph=replace(spec.graph, edges=fewer)), TRIAL_EFFORT), Obstacle):
            kept = fewer
    return kept


class _Populations:
    def __init__(self, spec: Problem, edges: Sequence[Edge], sizes: Mapping[str, int]) -> None:
        self.spec, self.sizes, self.nodes = spec, sizes, tuple(sizes)
        self.parents = {node: {tail for tail, head in edges if head == node} for node in sizes}
        self.values = dict(zip(sizes, np.indices(tuple(sizes.values())), strict=True))  # an indicator retains at 1
        records = np.zeros_like(self.values[spec.outcome])
        for node in (node for node in sizes if node not in spec.graph.latent):
            shown = math.prod(self.values[hider] for hider in spec.hiders_of(node))
            records = (1 + sizes[node]) * records + shown * (1 + self.values[node])
        self.records = np.unique(records.ravel(), return_inverse=True)[1]

    def changeable(self) -> tuple[str, ...]:
        for changed in self._cliques():
            if math.prod(self.sizes[node] for node in (changed[-1], *self.parents[changed[-1]])) > MAX_CHANGED:
                continue
            parents = dict(self.parents)
            for place, node in enumerate(changed):  # each keeps only the parents that the later ones have too
                parents[node] = set.intersection(*map(self.parents.__getitem__, changed[place:]))
            whole = {node: self._whole(node, parents[node]) for node in self.nodes}
            first = {node: table / PARTS for node, table in whole.items()}
            if abs(self.mean(first) - self.mean(self._other(first, first, changed, _rough_null))) < 1e-11:
                continue
            first = {node: table * Fraction(1, PARTS) for node, table in whole.items()}
            second = self._other(first, {n: table.astype(object) for n, table in whole.items()}, changed, _exact_null)
            if (self.table(first) == self.table(second)).all() and self.mean(first) != self.mean(second):
                return changed
        return ()

    def table(self, tables: Tables) -> Array:
        """The probability of each row that may be recorded."""
        found = np.zeros(self.records.max() + 1, object)
        np.add.at(found, self.records, np.ravel(math.prod(tables.values())))
        return found

    def mean(self, tables: Tables) -> float:
        """With every treatment and indicator set to 1."""
        factors = (self.values[node] if node in self.spec.events else table for node, table in tables.items())
        return math.prod(factors, start=self.values[self.spec.outcome]).sum()

    def _cliques(self) -> Iterator[tuple[str, ...]]:
        for size in (1, 2, 3, 4):
            for chosen in combinations(self.nodes, size):
                if all(tail in self.parents[head] for tail, head in combinations(chosen, 2)):
                    yield chosen

    def _whole(self, node: str, parents: set[str]) -> Array:
        place = self.nodes.index(node)
        shape = [size if other in parents else size - 1 if other == node else 1 for other, size in self.sizes.items()]
        later = np.random.default_rng(place).integers(1, (PARTS - 1) // shape[place], shape)
        return np.concatenate([PARTS - later.sum(axis=place, keepdims=True), later], axis=place)

    def _other(self, first: Tables, whole: Tables, changed: Sequence[str], null: Callable[[Array], Array]) -> Tables:
        joint, axes = np.asarray(math.prod(first[node] for node in changed)), tuple(map(self.nodes.index, changed))
        entries, everywhere = np.arange(joint.size).reshape(joint.shape), self.values[self.spec.outcome] * 0
        rest = math.prod((whole[node] for node in self.nodes if node not in changed), start=everywhere + 1)
        seen = np.zeros((self.records.max() + 1, joint.size), rest.dtype)
        np.add.at(seen, (self.records, (entries + everywhere).ravel()), rest.ravel())
        margin, conditions = 1 * (entries[..., None] == entries.ravel()), [seen]
        for node, axis in zip(changed[::-1], axes[::-1], strict=True):  # no node may gain a parent
            idle = (other for other, size in enumerate(whole[node].shape) if size < margin.shape[other])
            conditions += [np.diff(margin, axis=other) for other in idle]
            margin = margin.sum(axis=axis, keepdims=True)
        change = null(np.vstack([rows.reshape(-1, joint.size) for rows in (*conditions, margin)])).reshape(joint.shape)
        joint, second = joint + change * joint.min() / (2 * np.abs(change).max() or 1), dict(first)
        for node, axis in zip(changed[::-1], axes[::-1], strict=True):
            conditional = joint / (joint := joint.sum(axis=axis, keepdims=True))
            second[node] = conditional[tuple(map(slice, first[node].shape))]
        return second


def _mixed(basis: Array) -> Array:
    return np.random.default_rng(0).integers(1, 100, len(basis)) @ basis


def _rough_null(matrix: Array) -> Array:
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
    _, lengths, directions = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
    return _mixed(directions[np.count_nonzero(lengths > 1e-10) :])


def _exact_null(matrix: Array) -> Array:
    from sympy import ZZ
    from sympy.polys.matrices import DomainMatrix

    rows = {tuple(entry // (math.gcd(*row) or 1) for entry in row): None for row in matrix.tolist()}
    basis = DomainMatrix.from_list(list(map(list, rows)), ZZ).to_field().nullspace().to_list()
    exact = [[Fraction(int(entry.numerator), int(entry.denominator)) for entry in row] for row in basis]
    return _mixed(np.array(exact, object).reshape(-1, matrix.shape[1]))
