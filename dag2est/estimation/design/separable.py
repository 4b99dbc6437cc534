"""A pooled design whose every column is a person's part times a visit's, so that its sums need no long matrix."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from dag2est.base.arrays import Array, cross, or_one


@dataclass(frozen=True, eq=False)
class Separable:
    """Stands for `whiten` times the matrix of columns × person-visits, in products with `@`."""

    people: Array  # columns × people
    visits: Array  # columns × visits
    kinds: tuple[Array, Array]  # for each side, a number that the columns with the same part share
    at_risk: Array  # visits × people
    whiten: Array

    __array_ufunc__ = None  # so that NumPy leaves `array @ self` to this class

    def __rmatmul__(self, coefficients: Array) -> Array:
        lines = coefficients.dot(self.whiten)
        return np.array([(self.visits.T * line).dot(self.people)[self.at_risk] for line in lines])

    def __matmul__(self, values: Array) -> Array:
        sums = [np.vecdot(self.visits.dot(self._spread(line)), self.people) for line in values.T]
        return self.whiten.dot(np.transpose(sums))

    def by_person(self, values: Array) -> Array:
        """Each column times the values, summed over each person's visits."""
        return self.whiten.dot(self.visits.dot(self._spread(values)) * self.people)

    def gram(self, weights: Array | None) -> Array:
        """The side with fewer distinct parts is summed over first, once for each pair of them."""
        spread = self._spread(or_one(weights))
        sides = [(self.people, self.visits, spread.T), (self.visits, self.people, spread)]
        side = int(self.kinds[1].max() <= self.kinds[0].max())
        (first, second, spread), kinds = sides[side], self.kinds[side]
        groups = [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
        pairs = list(combinations_with_replacement(groups, 2))
        sums = np.array([first[one[0]] * first[other[0]] for one, other in pairs]).dot(spread)
        found = np.empty((len(kinds), len(kinds)))
        for (one, other), own in zip(pairs, sums, strict=True):
            found[one[:, None], other] = block = (second[one] * own).dot(second[other].T)
            found[other[:, None], one] = block.T
        return self.whiten.dot(found).dot(self.whiten.T)

    def _spread(self, values: Array | float) -> Array:
        spread = np.zeros(self.at_risk.shape)
        spread[self.at_risk] = values
        return spread


Matrix = Array | Separable


def gram(matrix: Matrix, weights: Array | None) -> Array:
    if isinstance(matrix, Separable):
        return matrix.gram(weights)
    return cross(matrix if weights is None else matrix * weights, matrix)


def sums_with(matrix: Matrix, values: Array) -> Array:
    """For each line of values, its sum of products with each column."""
    return (matrix @ values.T).T if isinstance(matrix, Separable) else values.dot(matrix.T)
