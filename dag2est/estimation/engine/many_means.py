"""The sandwich of many means that rest on few parameters, as those of a hazard in many groups do.

Each row's influence is M ψ + own: the few shared estimating functions ψ, and a part that is 0 outside its group.
Summing those two over rows costs far less than summing their products for every pair of means.
"""

from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from dag2est.base.arrays import Array, or_one
from dag2est.identification.dag import members
from dag2est.plan.nodes import Mean, Summed
from dag2est.tables.passes.block import Block

if TYPE_CHECKING:
    from dag2est.estimation.engine.sandwich import Sweep

MANY, TIMES_SHARED = 1_000, 4  # means, and how many times the shared parameters they must be
CHUNK = 256  # means whose influence is held at once


class ManyMeans:
    def __init__(self, sweep: "Sweep") -> None:
        self.sweep = sweep
        self.means = [node for node in sweep.multipliers if isinstance(node, Mean) and not sweep.reach.readers[node]]
        self.shared: list[Summed] = [
            node for node in sweep.multipliers if sweep.reach.readers[node] or not isinstance(node, Mean)
        ]
        self.sizes = [sweep.system.coefficients[node].size for node in self.shared]

    @property
    def is_worthwhile(self) -> bool:
        return len(self.means) >= max(MANY, TIMES_SHARED * sum(self.sizes)) and not self.sweep.system.schema.cluster

    def sums(self, block: Block) -> list[Any]:
        """The shared nodes' scores, the influence's fourth powers, and the sums of products of ψ and the own parts."""
        scale, multipliers = np.sqrt(or_one(block.frequencies())), self._multipliers()
        scores, functions = self._plain().by_row(block)
        functions, own = functions / scale, csr_array(self._own(block).multiply(np.ones(block.size) / scale))
        fourths = []
        for start in range(0, len(multipliers), CHUNK):
            squares = np.square(multipliers[start : start + CHUNK] @ functions + own[start : start + CHUNK].toarray())
            fourths.append(np.vecdot(squares, squares / scale**2))
        return [scores, np.concatenate(fourths), functions @ functions.T, own @ functions.T, own @ own.T]

    def covariance(self, shared: Array, between: Array, own: csr_array) -> Array:
        multipliers, entries = self._multipliers(), own.tocoo()
        half = multipliers @ shared / 2 + between
        matrix = np.hstack([multipliers, half]) @ np.hstack([half, multipliers]).T
        matrix[entries.row, entries.col] += entries.data
        return matrix

    def _multipliers(self) -> Array:
        found, sweep = np.zeros((self.sweep.reach.width, sum(self.sizes))), self.sweep
        for node, end, size in zip(self.shared, np.cumsum(self.sizes), self.sizes, strict=True):
            found[list(members(sweep.reach.lines[node])), end - size : end] = sweep.multipliers[node]
        return found

    def _plain(self) -> "Sweep":
        """One whose influence is the shared estimating functions themselves."""
        plain, places = copy(self.sweep), zip(self.shared, np.cumsum(self.sizes).tolist(), self.sizes, strict=True)
        plain.reach = copy(plain.reach)
        plain.reach.lines = {node: (1 << size) - 1 << end - size for node, end, size in places}
        plain.multipliers = {node: np.eye(size) for node, size in zip(self.shared, self.sizes, strict=True)}
        plain.reach.width = sum(self.sizes)
        return plain

    def _own(self, block: Block) -> csr_array:
        sweep, system, values, lines, rows = self.sweep, self.sweep.system, [], [], []
        for mean in self.means:
            values.append(
                sweep.multipliers[mean].item() * system.residual(block, mean)[0] * or_one(system.weights(block, mean))
            )
            rows.append(block.selects(mean.rows).nonzero()[0])
            lines.append(np.full(len(rows[-1]), sweep.reach.lines[mean].bit_length() - 1))
        return csr_array(
            (np.concatenate(values), (np.concatenate(lines), np.concatenate(rows))), (sweep.reach.width, block.size)
        )
