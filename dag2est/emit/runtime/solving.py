"""From a script's blocks of estimating functions to its printed estimates."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from delicatessen import MEstimator
from delicatessen.utilities import aggregate_efuncs
from formulaic.errors import DataMismatchWarning, FormulaicError
from scipy.optimize import least_squares
from scipy.stats import norm

from dag2est.emit.runtime import MISSING_TEXT


def solve_block(equations: Callable, theta: dict, name: str) -> np.ndarray:
    """Solve one block, given those above it. No block depends on a later one."""
    shape = np.shape(theta[name])

    def functions(values: np.ndarray) -> np.ndarray:
        blocks = equations({**theta, name: values.reshape(shape)})
        return np.atleast_2d(next(block for label, block in blocks if label == name))

    start = np.ravel(theta[name])
    size = np.abs(functions(start)).mean() or 1.0
    with np.errstate(all="ignore"):  # a trial step may overflow; the solver then takes a shorter one
        found = least_squares(
            lambda x: functions(x).mean(axis=1) / size, start, "3-point", ftol=None, gtol=None, xtol=1e-12
        )
    slopes = size * np.linalg.svd(found.jac, compute_uv=False)
    # Only a probability may be at its limit in every row, as when nobody drops out.
    if np.abs(found.fun).max() > 1e-8 or (slopes.max() < 1e-12 and not name.startswith("Pr(")):
        raise ValueError(f"{name} has no solution: check that some rows follow each regime, or use a simpler model")
    if shape and slopes.min() < 1e-8:
        warnings.warn(f"{name} is separated: standard errors ignore the fitted values at their limit", stacklevel=2)
    return found.x.reshape(shape)


def flatten(equations: Callable, blocks: dict) -> tuple[Callable, list[float], list[str]]:
    """Named blocks of parameters, as the one vector that delicatessen takes."""
    ends = np.cumsum([np.size(block) for block in blocks.values()])

    def psi(theta: np.ndarray) -> np.ndarray:
        pieces = zip(blocks, np.split(np.asarray(theta, dtype=float), ends[:-1]), strict=True)
        named = {name: piece.reshape(np.shape(blocks[name])) for name, piece in pieces}
        return np.vstack([functions for _, functions in equations(named)])

    names = [
        f"{name}[{k}]" if np.ndim(block) else name for name, block in blocks.items() for k in range(np.size(block))
    ]
    return psi, np.concatenate([np.ravel(block) for block in blocks.values()]).tolist(), names


def by_cluster(psi: Callable, ids: pd.Series) -> Callable:
    """The estimating functions summed within each cluster, which is then the independent unit."""
    if ids.nunique() < 2:
        raise ValueError(f"{ids.name!r} puts every row in one cluster, which leaves no variance")
    clusters = pd.factorize(ids)[0]
    return lambda theta: aggregate_efuncs(psi(theta), clusters)


def check_mean(name: str, value: float, below: float) -> None:
    if name.startswith("mean[") and not 1e-8 < value < below - 1e-8:
        raise ValueError(f"{name} is {value:.3g}, so it has no valid ratio or standard error: too few events?")


def estimate(psi: Callable, init: list[float], names: list[str]) -> pd.DataFrame:
    """The means and contrasts, with 95% intervals. A ratio's standard error is that of its logarithm."""
    units = np.maximum(np.abs(init), 1)  # so that the steps for derivatives suit each parameter's size
    fit = MEstimator(lambda theta: psi(theta * units) / units[:, None], init=init / units)
    fit.estimate(deriv_method="capprox", dx=1e-5)
    table = pd.DataFrame({"estimate": fit.theta * units, "std_error": np.sqrt(np.abs(np.diag(fit.variance))) * units})
    # A root-finder can stop short in silence, so see how far one more Newton step would move each estimate.
    table["step"] = np.linalg.pinv(fit.bread) @ fit.stacked_equations(fit.theta).mean(axis=1) * units
    table = table.set_axis(names).filter(regex=r"^(mean|difference|ratio|odds_ratio)\[", axis=0)
    if not (table.pop("step").abs() <= 1e-5 * table["std_error"] + 1e-12 * table["estimate"].abs()).all():
        raise ValueError("the estimating equations are not solved: look for extreme values, or use a simpler model")
    ratios = table.index.str.startswith(("ratio", "odds_ratio"))
    table.loc[ratios, "std_error"] /= table.loc[ratios, "estimate"]
    for limit, quantile in [("conf_low", 0.025), ("conf_high", 0.975)]:
        margin = norm.ppf(quantile) * table["std_error"]
        table[limit] = table["estimate"] + margin
        table.loc[ratios, limit] = table.loc[ratios, "estimate"] * np.exp(margin[ratios])
    return table


def load(path: Path) -> pd.DataFrame:
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        return pd.read_parquet(path)
    remedy = (
        "Save it as comma-separated UTF-8 with decimal points, or read it with pandas and call "
        "estimate(*stack(frame)). Either way, keep any codes rather than their value labels."
    )
    if suffix.startswith((".xls", ".ods", ".dta", ".sav", ".zsav", ".por", ".sas", ".xpt", ".rds", ".rda")):
        raise ValueError(f"{path} is a {suffix} file, and this script reads only CSV, TSV and Parquet. {remedy}")
    separator = "\t" if suffix == ".tsv" else ","
    try:
        names = pd.read_csv(path, sep=separator, nrows=0).columns
        for other, plural in {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas"}.items():
            if other != separator and "".join(names).count(other) >= len(names):
                raise ValueError(f"{path} has {plural} between its columns. {remedy}")
        return pd.read_csv(path, sep=separator, na_values=MISSING_TEXT, keep_default_na=False, low_memory=False)
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not text in UTF-8. {remedy}") from None


def main(stack: Callable) -> None:
    parser = argparse.ArgumentParser(description="Solve the stacked estimating equations, and print the estimates.")
    parser.add_argument("data", type=Path, help="a CSV or TSV file in UTF-8, or a Parquet file")
    try:
        print(estimate(*stack(load(parser.parse_args().data))).to_string())
    except (OSError, ValueError, RuntimeError, FormulaicError, DataMismatchWarning) as error:
        parser.exit(1, f"error: {error}\n")
