"""The helpers for rules and chances. They add to those of runtime.py; dag2est runs none."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd


class Rule:
    """Gives a treatment one of its `levels` (with none, any number). `decide` reads the columns of a table."""

    def __init__(self, table: pd.DataFrame, treatment: str, levels: list, decide: Callable) -> None:
        self.table, self.treatment, self.levels, self.decide = table, treatment, levels, decide
        self.known = {}  # type: ignore[var-annotated]

    def __call__(self, table: pd.DataFrame) -> np.ndarray:
        values = np.broadcast_to(np.asarray(self.decide(table), dtype=float), len(table))
        if (wrong := ~(np.isin(values, self.levels) if self.levels else np.isfinite(values))).any():
            raise ValueError(f"a rule gives {self.treatment!r} the value {values[wrong][0]:g}, which it cannot have")
        return values

    def chance_in(self, table: pd.DataFrame, level: Any) -> np.ndarray:
        return self(table) == level

    def chance(self, rows: np.ndarray, level: float | None = None, setting: dict | None = None) -> np.ndarray:
        """The chance of giving `level` (by default, the observed one), with these treatments set. Other rows are 0."""
        key = (rows.tobytes(), level, str(setting))
        if key not in self.known:
            wanted = self.table[self.treatment].to_numpy()[rows] if level is None else level
            chances = np.zeros(len(rows))
            chances[rows] = self.chance_in(self.table[rows].assign(**setting or {}), wanted)
            self.known[key] = chances
        return self.known[key]

    def fitted_chance(self, rows: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """The fitted probability of the level that the rule gives. Other rows are 1."""
        each = fitted if fitted.ndim > 1 else [1 - fitted, fitted]
        return np.select([self.chance(rows, level) > 0 for level in self.levels], list(each), 1.0)


class Chances(Rule):
    """Draws the treatment at random: `decide` gives the chance of each of the `levels`."""

    def chance_in(self, table: pd.DataFrame, level: Any) -> np.ndarray:
        chances = np.array([np.broadcast_to(chance, len(table)) for chance in self.decide(table)], dtype=float)
        if not ((chances >= -1e-9).all() and (np.abs(chances.sum(axis=0) - 1) <= 1e-3).all()):
            raise ValueError(f"the chances for {self.treatment!r} must lie from 0 to 1, and add up to 1, in every row")
        return (np.maximum(chances, 0) * (np.array(self.levels)[:, None] == level)).sum(axis=0) / chances.sum(axis=0)


def observed_chance(values: pd.Series, levels: Sequence, fitted: np.ndarray) -> np.ndarray:
    """The fitted probability of the level that each row has, or 1 where it has none."""
    each = fitted if fitted.ndim > 1 else [1 - fitted, fitted]
    return np.select([values.to_numpy() == level for level in levels], list(each), 1.0)
