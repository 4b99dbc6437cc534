"""The helpers that solve a stack over visits. They add to those of runtime.py, or replace them; dag2est runs none."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from delicatessen import MEstimator
from scipy.special import ndtri, softmax

from dag2est.output.emit.runtime import MEASURES, Design


class VisitDesign(Design):
    """A design that builds each of its matrices once. `own` is that of the rows which it is fitted on."""

    def __init__(self, formula: str, table: pd.DataFrame, rows: np.ndarray, recorded: np.ndarray) -> None:
        super().__init__(formula, table, rows, recorded)
        self.rows, self.own, self.people = rows, self.matrix(rows), len(rows)
        self.known = {(rows.tobytes(), str(None)): self.own}

    def at(self, rows: np.ndarray, setting: dict | None = None) -> np.ndarray:
        key = (rows.tobytes(), str(setting))
        if key not in self.known:
            self.known[key] = self.matrix(rows, **setting or {})
        return self.known[key]


class PooledDesign(Design):
    """A design with a row for each person and visit. `parts` gives each visit's rows at risk, and its response."""

    def __init__(self, formula: str, table: pd.DataFrame, at_visit: Callable, parts: dict) -> None:
        self.rows, self.response = (np.concatenate(pieces, axis=-1) for pieces in zip(*parts.values(), strict=True))
        super().__init__(
            formula, pd.concat([at_visit(table, t) for t in parts], ignore_index=True), self.rows, self.rows
        )
        self.own, self.people, self.wide, self.at_visit = self.matrix(self.rows), len(table), table, at_visit
        self.known = {}  # type: ignore[var-annotated]

    def at(self, rows: np.ndarray, t: int, setting: dict | None = None) -> np.ndarray:
        key = (rows.tobytes(), t, str(setting))
        if key not in self.known:
            self.table = self.at_visit(self.wide[rows].assign(**setting or {}), t).reindex(self.wide.index)
            self.known[key] = self.matrix(rows)
        return self.known[key]


def chance_of(level: int, chance_of_1: np.ndarray) -> np.ndarray:
    return chance_of_1 if level else 1 - chance_of_1


def later_levels(predictors: np.ndarray) -> np.ndarray:
    """The inverse link of a multinomial model: the probability of each level but the first."""
    return softmax(np.vstack([np.zeros(predictors.shape[1]), predictors]), axis=0)[1:]


class Regression:
    """weights (response - link(X beta + offset)) X, summed over each person's rows."""

    def __init__(self, design: Any, response: Any, link: Callable, weights: Any = 1, offset: Any = 0) -> None:
        self.people, self.link, rows = design.people, link, design.rows.reshape(-1, design.people)
        self.X, fixed = design.own[:, : design.width], design.own[:, design.width :].sum(axis=1)
        self.response = np.atleast_2d(np.where(design.rows, response, 0))
        self.weights, self.offset = np.where(rows, weights, 0).ravel(), np.where(rows, offset, 0).ravel() + fixed

    def residuals(self, beta: np.ndarray, shift: Any = 0) -> np.ndarray:
        return self.weights * (self.response - self.link(np.atleast_2d(beta) @ self.X.T + self.offset + shift))

    def functions(self, beta: np.ndarray) -> np.ndarray:
        residuals = self.residuals(beta).reshape(len(self.response), -1, self.people)
        return np.einsum("kvi,vip->kpi", residuals, self.X.reshape(*residuals.shape[1:], -1)).reshape(-1, self.people)

    def root(self) -> np.ndarray:
        """Newton's method, with a step halved until it helps. Fitted values may go to their limit."""
        beta = np.zeros((len(self.response), self.X.shape[1]))
        size = np.abs(self.residuals(beta)).sum() + np.abs(self.weights * self.response).sum()
        for _ in range(200):
            if (norm := np.linalg.norm(score := self.residuals(beta) @ self.X)) <= 1e-12 * size:
                break
            shifts = 1e-3 * np.eye(len(beta))[:, :, None]
            slopes = [(self.residuals(beta, -shift) - self.residuals(beta, shift)) / 2e-3 for shift in shifts]
            information = np.block([[(self.X.T * slope) @ self.X for slope in row] for row in slopes])
            step = np.linalg.lstsq(information, score.ravel(), rcond=1e-14)[0].reshape(beta.shape)
            trials = (beta + step / 2**halvings for halvings in range(40))
            better = next((trial for trial in trials if np.linalg.norm(self.residuals(trial) @ self.X) < norm), None)
            if better is None:
                break
            beta = better
        return (beta if len(beta) > 1 else beta[0]) * (1 if norm <= 1e-9 * size else np.nan)


class Average:
    """weights (value - mean), in these rows, summed over each person's visits if they have several."""

    def __init__(self, value: Any, rows: np.ndarray, weights: Any = 1) -> None:
        self.value, self.weights = np.where(rows, value, 0), np.where(rows, weights, 0)

    def functions(self, mean: np.ndarray) -> np.ndarray:
        return np.atleast_2d(self.weights * (self.value - mean)).sum(axis=0)

    def root(self) -> np.ndarray:
        return np.array((self.weights * self.value).sum() / self.weights.sum())


class Contrast:
    """top - contrast * bottom, the same for everyone. Where it is undefined, it is left out of the stack."""

    def __init__(self, top: float, bottom: float = 1) -> None:
        self.top, self.bottom = top, bottom

    def functions(self, contrast: np.ndarray) -> np.ndarray:
        return self.top - contrast * self.bottom

    def root(self) -> np.ndarray | None:
        return np.array(value) if np.isfinite(value := np.divide(self.top, self.bottom)) else None


class Ratio(Contrast):
    """It is reported through its logarithm, so both its terms must be positive, as they are not before any event."""

    def root(self) -> np.ndarray | None:
        return super().root() if min(self.top, self.bottom) > 1e-9 else None


@np.errstate(all="ignore")  # a trial step may overflow, and a shorter one is then taken; a contrast may be undefined
def solve(equations: Callable, most: float | None, survival: bool) -> dict:
    """Solve each block in turn, given those before it. A mean should lie between 0 and `most`, if there is one."""
    theta: dict = {}
    for name, block in equations(theta):
        if (root := block.root()) is None:
            continue
        if not np.isfinite(root).all():
            raise ValueError(f"{name} has no solution: check that some rows follow each regime, or simplify the model")
        if root.ndim and most and not name.startswith("Pr("):
            gaps, events = np.abs(block.residuals(root)[0, block.weights > 0]), block.response.sum()
            if gaps.max() < 1e-7 and 15 < events < len(gaps) - 15 and np.isin(block.response, (0, 1)).all():
                raise ValueError(f"{name} predicts its outcome perfectly: look for a copy of it among the covariates")
            if not survival and gaps.min() < 1e-9:
                warnings.warn(f"{name} is separated: standard errors ignore the values at their limit", stacklevel=2)
        if most and name.startswith("mean[") and not -1e-8 < root < most + 1e-8:
            warnings.warn(f"{name} is {root:.3g}, outside the outcome's range: too few events?", stacklevel=2)
        is_zero = most and name.startswith("mean[") and abs(root) < 1e-9  # no events yet
        theta[name] = np.zeros(()) if is_zero else root
    return theta


def flatten(equations: Callable, blocks: dict, most: float | None) -> tuple[Callable, list[float], list[str]]:
    def psi(theta: np.ndarray) -> np.ndarray:
        pieces = np.split(np.asarray(theta, dtype=float), np.cumsum([block.size for block in blocks.values()])[:-1])
        named = {name: piece.reshape(blocks[name].shape) for name, piece in zip(blocks, pieces, strict=True)}
        with np.errstate(all="ignore"):  # a contrast that is left out may be undefined
            found = [np.atleast_2d(block.functions(named[name])) for name, block in equations(named) if name in named]
        return np.vstack([np.broadcast_to(own, (len(own), found[0].shape[1])) for own in found])

    vars(psi)["most"] = most  # for the intervals of `estimate`
    names = [f"{name}[{k}]" if block.ndim else name for name, block in blocks.items() for k in range(block.size)]
    return psi, np.concatenate([block.ravel() for block in blocks.values()]).tolist(), names


def estimate(psi: Callable, init: list[float], names: list[str]) -> pd.DataFrame:
    """The means and contrasts, with 95% intervals. A ratio's standard error is that of its logarithm."""
    units = np.maximum(np.abs(init), 1)  # so that the steps for derivatives suit each parameter's size
    fit = MEstimator(lambda theta: psi(theta * units) / units[:, None], init=init / units)
    fit.estimate(solver=lambda stacked_equations, init: init, deriv_method="capprox", dx=1e-5)  # `init` is the root
    influence = np.linalg.pinv(fit.bread, 1e-14) @ (functions := fit.stacked_equations(fit.theta))
    influence *= units[:, None] / functions.shape[1]
    table = pd.DataFrame({"estimate": init, "std_error": np.linalg.norm(influence, axis=1)}, index=names)
    table["step"], most = influence.sum(axis=1), getattr(psi, "most", None)
    size = 1 if most else table["estimate"].filter(regex=r"^mean\[").abs().max()  # what a difference of 0 rounds by
    for name, value, error, step in table[[name.partition("[")[0] in MEASURES for name in names]].itertuples():
        if not abs(step) <= 1e-5 * error + 1e-9 * max(abs(value), size):  # one more Newton step would move it
            raise ValueError(f"the equations for {name} are not solved: look for extreme values, or simplify the model")
        limits = value + (margins := ndtri([0.025, 0.975]) * error)
        if most and error < (1e-7 if abs(value) < 1e-9 else 1e-12):  # nothing yet, which is no reason for certainty
            error, limits = 0, [np.nan, np.nan]
        elif name.startswith(("ratio[", "odds_ratio[")):
            error, limits = error / value, value * np.exp(margins / value)
        elif most and name.startswith("mean[") and 0 < value < most and (limits[0] < 0 or limits[1] > most):
            share = value / most  # the interval moves to the logit scale for a risk, and the log scale for a count
            limits = value / (share + (1 - share) * np.exp(-margins / (value * (1 - share))))
        table.loc[name, ["estimate", "std_error", "conf_low", "conf_high", "step"]] = value, error, *limits, np.nan
    return table[table.pop("step").isna()]
