"""Design matrices and links, as a script uses them."""

import warnings

import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.errors import DataMismatchWarning
from scipy.special import softmax


class Design:
    """A right-hand side for a model fitted on `rows`. Levels and knots are learnt once, on the rows `recorded`.

    Its columns are made orthonormal over `rows`, less any that are aliased. That changes no prediction, and keeps
    numerical derivatives accurate whatever the units.
    """

    def __init__(self, formula: str, table: pd.DataFrame, rows: np.ndarray, recorded: np.ndarray) -> None:
        if not rows.any():
            raise ValueError(f"the table has no rows on which to fit the model {formula}")
        self.formula, self.table = formula, table
        self.spec = model_matrix(formula, table[recorded], ensure_full_rank=False, na_action="raise").model_spec
        columns = self.columns(table[rows])
        self.units = np.where(columns.any(axis=0), np.abs(columns).max(axis=0), 1)
        _, lengths, directions = np.linalg.svd(columns / self.units, full_matrices=False)
        self.width = np.count_nonzero(lengths > 1e-11 * lengths[0])
        self.directions, self.lengths = directions[: self.width], lengths[: self.width] / np.sqrt(rows.sum())

    def columns(self, table: pd.DataFrame) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)  # a level that the model never saw
            columns = np.asarray(self.spec.get_model_matrix(table), dtype=float)
        if not np.isfinite(columns).all():
            raise ValueError(f"a term of the model {self.formula} is infinite in some rows")
        return columns

    def matrix(self, rows: np.ndarray, **setting: float) -> np.ndarray:
        """The design in `rows`, with these treatments set. Other rows are zero, and their values are never read."""
        columns = self.columns(self.table[rows].assign(**setting)) / self.units
        projected = columns @ self.directions.T
        if (np.abs(columns - projected @ self.directions) > 1e-8 * (1 + np.abs(columns).sum(axis=1))[:, None]).any():
            raise ValueError(f"the model {self.formula} cannot predict for rows unlike any that it was fitted on")
        matrix = np.zeros((len(rows), self.width))
        matrix[rows] = projected / self.lengths
        return matrix


def identity(predictor: np.ndarray) -> np.ndarray:
    return predictor


def multinomial(matrix: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The probability of each level in each row. The first level is the reference, and has no coefficients."""
    return softmax(np.vstack([np.zeros(len(matrix)), coefficients @ matrix.T]), axis=0)


def inverse(probability: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The inverse probability weight in `rows`, and zero elsewhere."""
    return np.divide(1, probability, out=np.zeros(len(rows)), where=rows)
