"""The exact sandwich, by running back through the nodes for each row's influence on the chosen parameters.

With B the bread and ψ a row's stack, the influence is (rows of B⁻¹) ψ. B is block triangular, so each node's part of
those rows, its multiplier, follows from the multipliers of the nodes that read it. B itself is never formed.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial, reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array, add_at, cross, take
from dag2est.base.settled import Settled
from dag2est.errors import FitError
from dag2est.estimation.design.separable import Separable, sums_with
from dag2est.estimation.engine.convergence import unsolved
from dag2est.estimation.engine.many_means import MANY, ManyMeans
from dag2est.estimation.engine.risks import slopes_of
from dag2est.estimation.engine.solver import Solved, inverses
from dag2est.estimation.engine.system import System
from dag2est.identification.dag import members
from dag2est.plan.nodes import (
    Computed,
    Item,
    Mean,
    Padded,
    Parameter,
    Prediction,
    Probability,
    Risk,
    Summed,
    Value,
    in_order,
)
from dag2est.plan.plan import Plan
from dag2est.study.expressions.operations import OPERATIONS
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.passes.block import Block, Chained
from dag2est.tables.passes.source import total

# The largest mean score, relative to the size of the response, that counts as zero.
RESIDUAL = 1e-7

Lines = int  # a set of target parameters, as bits
Totals = tuple[Array, Array]  # cluster ids, and targets × clusters


class Covariance(NamedTuple):
    matrix: Array
    clusters: int | None
    effective_units: Array  # behind each parameter: (Σφ²)² / Σφ⁴, over the people's or clusters' influence φ


def covariance(
    cohort: Cohort, plan: Plan, system: System, solved: Mapping[Summed, Solved], targets: Sequence[Summed], again: bool
) -> Covariance:
    """Of the targets' parameters, in the table's units.

    `again` says that the equations were found solved before, so that only the table can have changed.
    """
    sweep = swept(cohort, plan, system, solved, targets)
    meat: Any
    if sweep.reach.width >= MANY and (many := ManyMeans(sweep)).is_worthwhile:
        scores, fourths, *products = cohort.source.gather(many.sums)
        nodes, meat = many.shared, many.covariance(*products)
    else:
        merge = merge_clusters if cohort.schema.cluster else total
        nodes, ((*scores, fourths), meat) = list(sweep.multipliers), cohort.source.gather(sweep.influence, merge)
    for node, score in zip(nodes, scores, strict=True):
        size = math.sqrt(np.vdot(score, score)) / (solved[node].weight * solved[node].scale)
        if not size < RESIDUAL:
            problem = f"the estimating equations of {node.name} are not solved (residual {size:.1e})."
            if again:
                raise FitError(f"{problem} The table has changed since the fit. Fit again.")
            raise unsolved(node, problem)
    clusters = None
    if cohort.schema.cluster is not None:
        ids, totals = meat
        meat, clusters, fourths = totals @ totals.T, len(ids), _fourth_powers(totals, None)
    with np.errstate(all="ignore"):
        return Covariance(meat, clusters, meat.diagonal() ** 2 / fourths)


def swept(
    cohort: Cohort, plan: Plan, system: System, solved: Mapping[Summed, Solved], targets: Sequence[Summed]
) -> "Sweep":
    """With every node's multiplier."""
    sweep = Sweep(system, Reach(system, plan, targets))
    for wave in reversed(plan.waves):
        read = [node for node in wave if sweep.reach.readers[node]]
        pulled = dict(zip(read, cohort.source.gather(partial(sweep.gradients, read)) if read else [], strict=True))
        for node, inverse in zip(wave, inverses(cohort, system, solved, wave), strict=True):
            sweep.multipliers[node] = sweep.with_own(node, pulled.get(node)).dot(inverse)
    return sweep


@np.errstate(over="ignore", under="ignore")
def _fourth_powers(influence: Array, frequencies: Array | None) -> Array:
    squares = influence * influence
    return np.vecdot(squares, squares if frequencies is None else squares / frequencies)


class Reach(Settled):
    """Which targets depend on each item."""

    def __init__(self, system: System, plan: Plan, targets: Sequence[Summed]) -> None:
        self.items = plan.summed_items  # in this order, pickling never recurses far
        self.readers: Mapping[Item, Sequence[Any]] = plan.readers
        self.own: dict[Item, Lines] = {}
        self.width = 0
        for node in targets:
            self.own[node] = (1 << system.coefficients[node].size) - 1 << self.width
            self.width += system.coefficients[node].size
        self.lines: dict[Item, Lines] = {}
        for item in reversed(self.items):
            self.lines[item] = reduce(or_, map(self.lines.__getitem__, self.readers[item]), self.own.get(item, 0))


class Sweep(Chained):
    """Arrays here are targets × rows. Each item has lines only for the targets that depend on it."""

    def __init__(self, system: System, reach: Reach) -> None:
        self.reach, self.system = reach, system
        self.multipliers: dict[Summed, Array] = {}

    def with_own(self, node: Summed, pulled: Array | None) -> Array:
        """Adds, for a target, the derivative of its parameters in its whitened coefficients."""
        if node not in self.reach.own and pulled is not None:
            return pulled
        own: Array = np.eye(len(self.system.coefficients[node]))
        if not isinstance(node, Mean):
            own = np.kron(own, self.system.coordinates[node].whiten[:, self.system.coordinates[node].kept].T)
        if pulled is None:
            return own
        add_at(pulled, _places(self.reach.own[node], self.reach.lines[node]), None, own)
        return pulled

    def gradients(self, nodes: Sequence[Summed], block: Block) -> list[Array]:
        """How the later nodes' weighted equations move with each node's whitened coefficients."""
        found = []
        for node in nodes:
            gradient = np.zeros((self.reach.lines[node].bit_count(), self.system.coefficients[node].size))
            is_hazard = isinstance(self.reach.readers[node][0], Risk)
            for reader, part in self._through_risks(block, node) if is_hazard else self._through_values(block, node):
                add_at(gradient, _places(self.reach.lines[reader], self.reach.lines[node]), None, part)
            found.append(gradient)
        return found

    def _through_values(self, block: Block, node: Summed) -> Iterator[tuple[Value, Array]]:
        return ((reader, self._pulled(block, reader)) for reader in self.reach.readers[node])

    def _through_risks(self, block: Block, model: Any) -> Iterator[tuple[Value, Array]]:
        system, readers = self.system, {(risk.curve, risk.steps): risk for risk in self.reach.readers[model]}
        coordinates = system.coordinates[model]
        for curve in dict.fromkeys(curve for curve, _ in readers):
            risks = system.risks(block, curve)
            slopes = slopes_of(
                curve, model, system.hazards(block, curve), risks,
                lambda hazard: coordinates.layout.at_visit(block, hazard.rows, hazard.setting),
            )  # fmt: skip
            for steps, (level, tilt) in enumerate(slopes, 1):
                if risk := readers.get((curve, steps)):
                    adjoint = self._adjoint(block, risk)
                    yield risk, (adjoint.dot(level.T) - (adjoint * risks[steps]).dot(tilt.T)).dot(coordinates.whiten.T)

    def influence(self, block: Block) -> tuple[list[Array], Array | Totals]:
        """Each node's summed score and then the influence's fourth powers, and this block's part of the meat."""
        scores, influence = self.by_row(block)
        if block.schema.cluster is None:
            if (frequencies := block.frequencies()) is not None:
                influence /= np.sqrt(frequencies)
            return [*scores, _fourth_powers(influence, frequencies)], cross(influence, influence)
        return [*scores, np.zeros(self.reach.width)], by_cluster(block.cluster_ids(), block.analysed(influence))

    def by_row(self, block: Block) -> tuple[list[Array], Array]:
        """Each node's summed score, and each row's influence."""
        system, scores = self.system, []
        influence, everything = np.zeros((self.reach.width, block.size)), (1 << self.reach.width) - 1
        for node in self.multipliers:
            residual, weights = system.residual(block, node), system.weights(block, node)
            if weights is not None:
                residual *= weights
            if isinstance(node, Mean):
                scores.append(residual.sum(axis=1))
            else:
                scores.append(sums_with(system.coordinates[node].operator(block), residual))
            index = block.index(node.rows)
            if index is not None and node.rows.parts and not isinstance(node, Mean):  # first sum each person's visits
                if isinstance(matrix := system.coordinates[node].operator(block), Separable):
                    index, totals = block.index(node.rows.parts[0].rows), list(map(matrix.by_person, residual))
                else:
                    sums = [np.bincount(index, part * column, block.size) for part in residual for column in matrix]
                    index, totals = None, [np.reshape(sums, (len(sums), block.size))]
                share = self.multipliers[node].dot(np.vstack(totals))
            else:
                share = self._times_functions(block, node, residual)
            add_at(influence, _places(self.reach.lines[node], everything), index, share)
        return scores, influence

    def _times_functions(self, block: Block, node: Summed, residual: Array) -> Array:
        """The multipliers times the estimating functions that these residuals would give, without forming those."""
        multipliers = self.multipliers[node]
        if isinstance(node, Mean):
            return multipliers * residual
        matrix = self.system.coordinates[node].matrix(block)
        if len(residual) == 1:
            return multipliers.dot(matrix) * residual
        return np.einsum("trn,rn->tn", multipliers.reshape(len(multipliers), len(residual), -1) @ matrix, residual)

    def _pulled(self, block: Block, item: Any) -> Array:
        """The part of a node's gradient that comes through one of the values that it gives."""
        system = self.system
        adjoint, values = self._adjoint(block, item), system.value(block, item)
        if isinstance(item, Parameter):
            return adjoint.sum(axis=1, keepdims=True)
        if isinstance(item, Prediction):
            slope = system.links[item.model].slope(values)
            raw = cross(adjoint if slope is None else adjoint * slope, system.design(block, item))
        else:
            fitted = system.probabilities(block, item)
            own = np.arange(1, len(fitted) + 1)[:, None] == system.level_index(block, item)
            raw = (adjoint[:, None] * (values * (own - fitted))) @ system.design(block, item).T
        return raw.dot(system.coordinates[item.model].whiten.T).reshape(len(adjoint), -1)

    def _adjoint(self, block: Block, item: Value) -> Array:
        """How the weighted equations of all later nodes move with the item's value in each of its rows."""
        if not block.knows((self, item)):
            for later in in_order(item, partial(self._unknown_readers, block))[:-1]:
                block.remember((self, later), self._sum_over_readers, block, later)
        return block.remember((self, item), self._sum_over_readers, block, item)

    def _unknown_readers(self, block: Block, item: Value) -> list[Item]:
        return [
            later for later in self.reach.readers[item] if isinstance(later, Value) and not block.knows((self, later))
        ]

    def _sum_over_readers(self, block: Block, item: Value) -> Array:
        adjoint = None
        for reader in self.reach.readers[item]:
            rows, part = item.rows if isinstance(reader, Padded) else reader.rows, self._through(block, item, reader)
            if len(self.reach.readers[item]) == 1 and rows is item.rows:
                return part
            if adjoint is None:
                adjoint = np.zeros((self.reach.lines[item].bit_count(), block.count(item.rows)))
            add_at(
                adjoint,
                _places(self.reach.lines[reader], self.reach.lines[item]),
                block.positions(rows, item.rows),
                part,
            )
        assert adjoint is not None
        return adjoint

    def _through(self, block: Block, item: Value, reader: Any) -> Array:
        """The part of an item's adjoint that comes through one reader, in the rows that they share."""
        system = self.system
        if isinstance(reader, Padded):
            return take(self._adjoint(block, reader), block.positions(item.rows, reader.rows))
        if isinstance(reader, Computed):
            slopes = [s for s, x in zip(OPERATIONS[reader.function].slopes, reader.arguments, strict=True) if x is item]
            given = (
                [system.value(block, reader), *system.arguments(block, reader)] if any(map(callable, slopes)) else []
            )
            return self._adjoint(block, reader) * total([s(*given) if callable(s) else s for s in slopes])
        if isinstance(reader, Prediction):  # as its offset
            slope = system.links[reader.model].slope(system.value(block, reader))
            return self._adjoint(block, reader) * (1.0 if slope is None else slope)

        # How the reader's weighted residual moves with the item, in each of the parts that the item plays there.
        moves, sampling = [], block.weights(reader.rows)
        weights = system.weights(block, reader)
        weights = np.ones((1, block.count(reader.rows))) if weights is None else weights[None]
        if not isinstance(reader, Probability) and item is reader.response:
            moves.append(weights)
        if item is reader.weights:
            moves.append(system.residual(block, reader) * (1.0 if sampling is None else sampling))
        if item is reader.offset:
            slope = system.links[reader].slope(system.fitted(block, reader, system.coefficients[reader]))
            moves.append(-weights * (1.0 if slope is None else slope))
        return self._times_functions(block, reader, total(moves))


@lru_cache(maxsize=4096)
def _places(some: Lines, among: Lines) -> list[int] | None:
    """Where these lines stand among those; None if they are the same."""
    return None if some == among else [(among & (1 << line) - 1).bit_count() for line in members(some)]


def by_cluster(ids: Array, values: Array) -> Totals:
    codes, distinct = pd.factorize(ids)
    return distinct, np.array([np.bincount(codes, line, len(distinct)) for line in values], dtype=float)


def merge_clusters(parts: list[tuple[list[Array], Any]]) -> tuple[list[Array], Any]:
    """Clusters may span blocks, so their totals are merged before anything is squared."""
    scores, clusters = zip(*parts, strict=True)
    ids, totals = zip(*clusters, strict=True)
    return total(list(scores)), by_cluster(np.concatenate(ids), np.concatenate(totals, axis=1))
