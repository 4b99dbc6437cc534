"""The exact sandwich, by running back through the nodes for each row's influence on the chosen parameters.

With B the bread and ψ a row's stack, the influence is (rows of B⁻¹) ψ. B is block triangular, so each node's part of
those rows, its multiplier, follows from the multipliers of the nodes that read it. B itself is never formed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from dag2est.arrays import Array, add_at, cross
from dag2est.cohort.reader import Cohort
from dag2est.engine.solver import Solved
from dag2est.engine.system import Summed, System
from dag2est.engine.trouble import advice_for
from dag2est.errors import FitError
from dag2est.passes.block import Block
from dag2est.passes.source import total
from dag2est.plan.nodes import Augmented, Chance, Mean, Model, Plan, Prediction, Regression, Rows, Value

# The largest mean score, relative to the size of the response, that counts as zero.
RESIDUAL = 1e-7

Totals = tuple[Array, Array]  # cluster ids, and targets × clusters


def covariance(
    cohort: Cohort, plan: Plan, system: System, solved: Mapping[Summed, Solved], targets: Sequence[Summed], again: bool
) -> tuple[Array, int | None]:
    """The covariance of the targets' parameters in the table's units, and the number of clusters if there are any.

    `again` says that the equations were found solved before, so that only the table can have changed.
    """
    seeds = _seeds(system, targets)
    sweep = Sweep(system, plan.readers, len(next(iter(seeds.values()))))
    for wave in reversed(plan.waves):
        models = [node for node in wave if not isinstance(node, Mean)]
        gradients = cohort.source.gather(partial(sweep.gradients, models)) if models else []
        pulled: dict[Summed, Array] = dict(zip(models, gradients, strict=True))
        for node in wave:
            gradient = total([part[node] for part in (pulled, seeds) if node in part])
            sweep.multipliers[node] = gradient.dot(solved[node].inverse)

    scores, meat = cohort.source.gather(sweep.influence, merge_clusters if cohort.schema.cluster else total)
    for node, score in zip(sweep.multipliers, scores, strict=True):
        size = math.sqrt(np.vdot(score, score)) / (solved[node].weight * solved[node].scale)
        if not size < RESIDUAL:
            cause = "The table has changed since the fit. Fit again." if again else advice_for(node)
            raise FitError(f"the estimating equations of {node.name} are not solved (residual {size:.1e}). {cause}")
    if cohort.schema.cluster is None:
        return meat, None
    ids, totals = meat
    return totals @ totals.T, len(ids)


def _seeds(system: System, targets: Sequence[Summed]) -> dict[Summed, Array]:
    """The derivative of every target parameter in each target node's whitened coefficients."""
    sizes = [system.coefficients[node].size for node in targets]
    identity, seeds = np.eye(sum(sizes)), {}
    for node, size, end in zip(targets, sizes, accumulate(sizes), strict=True):
        seeds[node] = identity[:, end - size : end]
        if not isinstance(node, Mean):
            whiten = system.coordinates[node].whiten[:, system.coordinates[node].kept]
            seeds[node] = seeds[node] @ np.kron(np.eye(len(system.coefficients[node])), whiten.T)
    return seeds


class Sweep:
    """Arrays here are targets × rows."""

    def __init__(self, system: System, readers: Mapping[Any, tuple[Any, ...]], width: int) -> None:
        self.system, self.readers, self.width = system, readers, width
        self.multipliers: dict[Summed, Array] = {}

    def gradients(self, models: Sequence[Model], block: Block) -> list[Array]:
        """How the later nodes' weighted equations move with each model's whitened coefficients."""
        found = []
        for model in models:
            raw = total([self._pulled(block, reader) for reader in self.readers[model]])
            found.append(raw.dot(self.system.coordinates[model].whiten.T).reshape(self.width, -1))
        return found

    def influence(self, block: Block) -> tuple[list[Array], Array | Totals]:
        """Each node's summed score, and this block's part of the meat."""
        system, scores = self.system, []
        influence = np.zeros((self.width, block.size))
        by_rows: dict[Rows, Array] = {}
        for node in self.multipliers:
            residual, weights = system.residual(block, node), system.weights(block, node)
            if weights is not None:
                residual *= weights
            if isinstance(node, Mean):
                scores.append(residual.sum(axis=1))
                share = self.multipliers[node].dot(residual)
            else:
                matrix = system.coordinates[node].matrix(block)
                scores.append(residual.dot(matrix.T))
                share = _weighted_sum(self.multipliers[node], matrix, residual)
            by_rows[node.rows] = by_rows[node.rows] + share if node.rows in by_rows else share
        for rows, share in by_rows.items():
            add_at(influence, block.index(rows), share)
        if block.schema.cluster is None:
            return scores, cross(influence, influence)
        return scores, by_cluster(block.cluster_ids(), block.analysed(influence))

    def _pulled(self, block: Block, item: Prediction | Chance) -> Array:
        """Targets × responses × columns, in the table's units."""
        system = self.system
        adjoint, values = self._adjoint(block, item), system.value(block, item)
        if isinstance(item, Prediction):
            slope = system.links[item.model].slope(values)
            return cross(adjoint if slope is None else adjoint * slope, system.design(block, item))[:, None]
        fitted = system.probabilities(block, item)
        own = (np.arange(1, len(fitted) + 1) == system.level_index(item))[:, None]
        return (adjoint[:, None] * (values * (own - fitted))) @ system.design(block, item).T

    def _adjoint(self, block: Block, item: Value) -> Array:
        """How the weighted equations of all later nodes move with the item's value in each of its rows."""
        return block.remember((self, item), self._sum_over_readers, block, item)

    def _sum_over_readers(self, block: Block, item: Value) -> Array:
        parts = [part for reader in self.readers[item] for part in self._through(block, item, reader)]
        if len(parts) == 1 and parts[0][0] is item.rows:
            return parts[0][1]
        adjoint = np.zeros((self.width, block.count(item.rows)))
        for rows, part in parts:
            add_at(adjoint, block.positions(rows, item.rows), part)
        return adjoint

    def _through(self, block: Block, item: Value, reader: Regression | Mean | Augmented) -> list[tuple[Rows, Array]]:
        system = self.system
        if isinstance(reader, Augmented):
            rows, whole = reader.corrected, self._adjoint(block, reader)
            positions = block.positions(rows, reader.rows)
            corrected = whole if positions is None else whole.take(positions, axis=1)
            if isinstance(item, Chance):
                return [(rows, corrected * (-system.correction(block, reader) / system.value(block, item, rows)))]
            weighted = corrected * system.inverse_chance(block, reader.chances, rows)
            return [(reader.rows, whole), (rows, -weighted)] if item is reader.prediction else [(rows, weighted)]

        rows, weights = reader.rows, system.weights(block, reader)
        if isinstance(reader, Regression):
            pull = self.multipliers[reader].dot(system.coordinates[reader].matrix(block))
            return [(rows, pull if weights is None else pull * weights)]
        multiplier = self.multipliers[reader]
        pull = multiplier.repeat(block.count(rows), axis=1) if weights is None else multiplier * weights
        if isinstance(item, Chance):
            pull *= -system.residual(block, reader) / system.value(block, item, rows)
        return [(rows, pull)]


def _weighted_sum(multipliers: Array, matrix: Array, residual: Array) -> Array:
    """The multipliers times a model's estimating functions, without forming those."""
    if len(residual) == 1:
        return multipliers.dot(matrix) * residual
    return np.einsum("trn,rn->tn", multipliers.reshape(len(multipliers), len(residual), -1) @ matrix, residual)


def by_cluster(ids: Array, values: Array) -> Totals:
    codes, distinct = pd.factorize(ids)
    return distinct, np.array([np.bincount(codes, line, len(distinct)) for line in values], dtype=float)


def merge_clusters(parts: list[tuple[list[Array], Any]]) -> tuple[list[Array], Any]:
    """Clusters may span blocks, so their totals are merged before anything is squared."""
    scores, clusters = zip(*parts, strict=True)
    ids, totals = zip(*clusters, strict=True)
    return total(list(scores)), by_cluster(np.concatenate(ids), np.concatenate(totals, axis=1))
