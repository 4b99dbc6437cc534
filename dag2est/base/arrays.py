"""Operations on arrays whose last axis runs over rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Below this many products, BLAS spends longer packing a matrix product than taking the dot products one by one.
FEW_PRODUCTS = 50
LONG = 12_000  # rows


def take(values: Array, index: Array | None) -> Array:
    """The rows `index`. None is all of them."""
    return values if index is None else values.take(index, axis=-1)


def or_one(factors: Array | None) -> Array | float:
    """Weights or frequencies to multiply by. None is 1 in every row."""
    return 1.0 if factors is None else factors


def add_at(target: Array, lines: list[int] | None, index: Array | None, part: Array) -> None:
    """Add `part` to these lines of `target`, in the rows `index`. None is all of them."""
    if index is None and lines is None:
        target += part
        return
    # A loop is faster than a fancy index in two dimensions.
    for line, values in zip(range(len(target)) if lines is None else lines, part, strict=True):
        if index is None:
            target[line] += values
        else:
            np.add.at(target[line], index, values)


def cross(first: Array, second: Array) -> Array:
    """The sum over rows of the products of each line of `first` with each line of `second`."""
    if len(first) * len(second) >= FEW_PRODUCTS or not len(first):
        return first.dot(second.T)
    if first.shape[1] > LONG:  # vecdot would keep other threads waiting
        return np.array([second.dot(line) for line in first])
    return np.vecdot(first[:, None], second)
