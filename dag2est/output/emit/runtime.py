"""The helpers that emitted scripts carry. script/bundle.py copies those that a script uses; dag2est runs none."""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
from delicatessen import MEstimator
from delicatessen.utilities import aggregate_efuncs
from formulaic import model_matrix
from formulaic.errors import DataMismatchWarning, FormulaicError
from scipy.optimize import least_squares
from scipy.special import expit, logit, ndtri, softmax  # noqa: F401 (a script's own lines call expit and logit)

# Each script defines these for itself.
MISSING_TEXT: list[str] = []
MISSING_CODES: list[float] = []
YES_OR_NO: dict[str, int] = {}
MEASURES: list[str] = []


def cleaned(data: pd.DataFrame, names: Sequence[str], optional: Sequence[str] = ()) -> pd.DataFrame:
    """These columns as numbers or trimmed text, with NaN for gaps. A header may differ in case or outer spaces."""
    columns = {}
    for name in [*names, *optional]:
        alike = [own for own in data.columns if str(own).strip().lstrip("'").casefold() == name.strip().casefold()]
        found = [header for header in alike if header == name] or alike
        if len(found) == 1:
            columns[name] = with_gaps(data[found[0]].reset_index(drop=True).infer_objects())
        elif found or name in names:
            raise ValueError(f"the table needs one column {name!r}, and has {len(found)} among {list(data)[:12]}")
    return pd.DataFrame(columns)


def with_gaps(values: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(values):
        absent = values.isna() | np.any([(values == code).fillna(False) for code in MISSING_CODES], axis=0)
        return values.astype(float).mask(absent) if absent.any() or values.dtype.kind == "b" else values
    text = values.astype(str).str.strip().str.normalize("NFC").str.replace(r"^'(?=[-=+@])", "", regex=True)
    absent = text.isin(MISSING_TEXT) | text.str.fullmatch(r"\.[A-Za-z_]")  # SAS and Stata have .a to .z
    text = text.mask(values.isna() | absent | pd.to_numeric(text, errors="coerce").isin(MISSING_CODES))
    return text.astype("category" if values.dtype == "category" else object)


def read(data: pd.DataFrame, recorded: dict) -> dict:
    """Each column, blanked outside the rows where the graph says that it is recorded."""
    for name, rows in recorded.items():
        if gaps := data[name][rows].isna().sum():
            raise ValueError(f"{name!r} is missing in {gaps} of the rows where the graph says that it is recorded")
    return {name: data[name].where(rows).reset_index(drop=True) for name, rows in recorded.items()}


def complete_cases(data: pd.DataFrame, recorded: dict) -> np.ndarray:
    """The rows that have every value which the graph says is recorded."""
    incomplete = np.any([rows & data[name].isna() for name, rows in recorded.items()], axis=0)
    if incomplete.any():
        message = f"dropped {incomplete.sum()} incomplete rows, which assumes values missing completely at random"
        warnings.warn(message, stacklevel=2)
    return ~incomplete


def repeated(data: pd.DataFrame, name: str) -> pd.DataFrame:
    counts = numbers(data[name]).to_numpy()
    if not ((counts >= 0) & (counts % 1 == 0)).all():
        raise ValueError(f"{name!r} must hold a whole number, 0 or more, in every row")
    return data.iloc[np.repeat(np.arange(len(data)), counts.astype(int))].reset_index(drop=True)


def meaning(level: object) -> object:
    """The same for levels that mean the same, such as 1, "1.0", "Yes" and True."""
    text = str(level).casefold()
    try:
        return float(text)
    except ValueError:
        return YES_OR_NO.get(text, text)


def has_level(values: pd.Series, *levels: object) -> np.ndarray:
    """Where a column has one of these levels. With none, it must hold 0 and 1, and the level is 1."""
    present = values.dropna().unique().tolist()
    if not levels and not set(map(meaning, present)) <= {0, 1}:
        raise ValueError(f"{values.name!r} is not 0 and 1: recode it, with 1 for the event or for the rows retained")
    levels = levels or (1,)
    found = values.isin([value for value in present if meaning(value) in map(meaning, levels)])
    if not found.any():
        raise ValueError(f"{values.name!r} is never {levels[0]!r}, only {present[:12]}: recode it, or emit with --data")
    return found.to_numpy()


def compared(values: pd.Series, level: object) -> np.ndarray:
    """1 where a covariate has the level that a right-hand side names."""
    return 1.0 * (values.isin([level]).to_numpy() if values.isin([level]).any() else has_level(values, level))


def any_recorded(data: pd.DataFrame, names: Sequence[str], among: np.ndarray) -> np.ndarray:
    """The rows that an indicator with no column retains: those where anything that it hides is recorded."""
    rows = among & data[names].notna().any(axis=1).to_numpy()
    if rows.all() or not rows.any():
        raise ValueError(f"an indicator has no column, and missing values in {names} do not show whom it retains")
    return rows


def numbers(values: pd.Series, levels: Sequence[float] = ()) -> pd.Series:
    found = pd.to_numeric(values.astype(object), errors="coerce").astype(float)
    if (wrong := values.notna() & ~(found.isin(levels) if levels else np.isfinite(found))).any():
        raise ValueError(f"{values.name!r} holds {values[wrong].iloc[0]}, but must hold {levels or 'finite numbers'}")
    return found


def coded(values: pd.Series, levels: Sequence, codes: Sequence[float] = ()) -> pd.Series:
    """The code for each level (by default, the level itself). The column must have just these levels."""
    exact = dict(zip(levels, codes or levels, strict=True))
    alike = {meaning(level): code for level, code in exact.items()}
    found = {value: exact.get(value, alike.get(meaning(value))) for value in values.dropna().unique().tolist()}
    if len(found) != len(exact) or set(found.values()) != set(exact.values()):
        raise ValueError(f"{values.name!r} holds {list(found)[:12]}, but the script is written for {levels}: recode it")
    return values.astype(object).map(found).astype(float)


def covariate(values: pd.Series, arithmetic: bool = False) -> pd.Series:
    """Numbers are continuous, and text is categorical."""
    if pd.api.types.is_numeric_dtype(values):
        return numbers(values)
    numeral = pd.to_numeric(values.dropna().drop_duplicates().astype(object), errors="coerce").notna()
    unclear = values.dtype != "category" and (numeral.all() or numeral.sum() > 10)
    if arithmetic or unclear or len(numeral) > max(20, values.count() / 2):
        raise ValueError(f"{values.name!r} is text, but may be meant as numbers: convert it, or emit again with --data")
    return values.astype("category")


def outcome(values: pd.Series, *event: object) -> tuple[np.ndarray, bool]:
    """The outcome as numbers (0 where it is hidden), and whether it has two values; if so, 1 is the event."""
    levels = values.dropna().unique().tolist()
    if len(levels) > 2 and not event and values.dtype != "category":
        return numbers(values).fillna(0).to_numpy(), False
    if len(levels) != 2 or meaning(levels[0]) == meaning(levels[1]):
        raise ValueError(f"the outcome {values.name!r} holds {levels[:12]}: recode it, with 1 for the event and 0 else")
    return 1.0 * has_level(values, *event), True


class Design:
    """A right-hand side, with levels and knots from the rows `recorded`. Its columns are orthonormal over `rows`."""

    def __init__(self, formula: str, table: pd.DataFrame, rows: np.ndarray, recorded: np.ndarray) -> None:
        self.formula, self.table = formula, table
        self.spec = model_matrix(formula, table[recorded], ensure_full_rank=False, na_action="raise").model_spec
        columns = self.columns(table[rows])
        self.units = np.where(columns.any(axis=0), np.abs(columns).max(axis=0), 1)
        _, lengths, directions = np.linalg.svd(columns / self.units, full_matrices=False)
        self.width = np.count_nonzero(lengths > 1e-11 * lengths[0])  # the other directions are aliased
        self.directions, self.lengths = directions[: self.width], lengths[: self.width] / np.sqrt(rows.sum())

    def columns(self, table: pd.DataFrame) -> np.ndarray:
        with warnings.catch_warnings(action="error", category=DataMismatchWarning):  # a level that the model never saw
            columns = np.asarray(self.spec.get_model_matrix(table), dtype=float)
        if table.empty or not np.isfinite(columns).all():
            raise ValueError(f"the model {self.formula} has no rows, or a term that is infinite in some rows")
        return columns

    def matrix(self, rows: np.ndarray, **setting: object) -> np.ndarray:
        """The design in `rows`, with these treatments set in turn. Other rows are zero, and are never read."""
        columns = self.columns(self.table[rows].assign(**setting)) / self.units
        projected = columns @ self.directions.T
        if (np.abs(columns - projected @ self.directions) > 1e-8 * (1 + np.abs(columns).sum(axis=1))[:, None]).any():
            raise ValueError(f"the model {self.formula} cannot predict for rows unlike any that it was fitted on")
        matrix = np.zeros((len(rows), self.width))
        matrix[rows] = projected / self.lengths
        return matrix


def add_offset(design: Any, formula: str) -> None:
    """Gives each of a design's matrices a last column, whose coefficient is 1."""
    plain = design.matrix

    def matrix(rows: np.ndarray, **setting: object) -> np.ndarray:
        offset, table = np.zeros(len(rows)), design.table[rows].assign(**setting)
        offset[rows] = np.asarray(model_matrix(formula, table, na_action="raise"), dtype=float).sum(axis=1)
        return np.column_stack([plain(rows, **setting), offset])

    design.matrix = matrix
    if hasattr(design, "own"):  # over visits, a design keeps its matrices
        design.own, design.known = matrix(design.rows), {}


def multinomial(matrix: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The probability of each level in each row. The first level is the reference, and has no coefficients."""
    return softmax(np.vstack([np.zeros(len(matrix)), coefficients @ matrix.T]), axis=0)


def check_positivity(event: str, chances: np.ndarray) -> None:
    if np.sum(chances < 1e-7) > 0.01 * len(chances):
        raise ValueError(f"positivity fails: over 1% of the rows at risk have no chance of {event}. Merge rare levels")


def solve(equations: Callable, shapes: dict, most: float | None) -> dict:
    """Solve each block from zeros, given those above it. A mean must lie between 0 and `most`, if there is one."""
    theta = defaultdict(lambda: np.zeros(()), {name: np.zeros(shape) for name, shape in shapes.items()})

    def average(values: np.ndarray, name: str, size: float) -> np.ndarray:
        blocks = equations({**theta, name: values.reshape(theta[name].shape)})
        return np.atleast_2d(next(block for label, block in blocks if label == name)).mean(axis=1) / size

    for name, block in equations(theta):
        start, size = theta[name].ravel(), (not name.startswith("shift") and np.abs(block).mean()) or 1.0
        if not np.isfinite(size):
            raise ValueError(f"{name} is undefined at these estimates: check its expression")
        with np.errstate(all="ignore"):  # a trial step may overflow; the solver then takes a shorter one
            found = least_squares(average, start, "3-point", ftol=None, gtol=None, xtol=1e-12, args=(name, size))
        slopes = size * np.linalg.svd(found.jac, compute_uv=False)
        if np.abs(found.fun).max() > 1e-8 or (slopes.max() < 1e-12 and not name.startswith("Pr(")):
            raise ValueError(f"{name} has no solution: check that some rows follow each regime, or simplify the model")
        if name in shapes and slopes.min() < 1e-8:
            warnings.warn(f"{name} is separated: standard errors ignore the fitted values at their limit", stacklevel=2)
        if most and name.startswith("mean[") and not 1e-8 < found.x[0] < most - 1e-8:
            raise ValueError(f"{name} is {found.x[0]:.3g}, so it has no valid ratio or standard error: too few events?")
        theta[name] = found.x.reshape(theta.pop(name).shape)  # popped, so that theta ends in the stack's order
    return theta


def flatten(equations: Callable, blocks: dict, most: float | None) -> tuple[Callable, list[float], list[str]]:
    def psi(theta: np.ndarray) -> np.ndarray:
        pieces = np.split(np.asarray(theta, dtype=float), np.cumsum([block.size for block in blocks.values()])[:-1])
        named = {name: piece.reshape(blocks[name].shape) for name, piece in zip(blocks, pieces, strict=True)}
        functions = [function for _, block in equations(named) for function in np.atleast_2d(block)]
        return np.array(np.broadcast_arrays(*functions))  # a contrast's function is the same in every row

    vars(psi)["most"] = most  # for the intervals of `estimate`
    names = [f"{name}[{k}]" if block.ndim else name for name, block in blocks.items() for k in range(block.size)]
    return psi, np.concatenate([block.ravel() for block in blocks.values()]).tolist(), names


def by_cluster(ids: pd.Series, psi: Callable, init: list[float], names: list[str]) -> tuple[Callable, list, list]:
    """The stack summed within each cluster, which is then the independent unit."""
    if ids.nunique() < 2:
        raise ValueError(f"{ids.name!r} puts every row in one cluster, which leaves no variance")
    clusters = pd.factorize(ids)[0]
    return wraps(psi)(lambda theta: aggregate_efuncs(psi(theta), clusters)), init, names


def estimate(psi: Callable, init: list[float], names: list[str]) -> pd.DataFrame:
    """The means and contrasts, with 95% intervals. A ratio's standard error is that of its logarithm."""
    units = np.maximum(np.abs(init), 1)  # so that the steps for derivatives suit each parameter's size
    fit = MEstimator(lambda theta: psi(theta * units) / units[:, None], init=init / units)
    fit.estimate(deriv_method="capprox", dx=1e-5)
    table = pd.DataFrame({"estimate": fit.theta * units, "std_error": np.sqrt(np.abs(np.diag(fit.variance))) * units})
    table["step"] = np.linalg.pinv(fit.bread) @ fit.stacked_equations(fit.theta).mean(axis=1) * units
    table, most = table.set_axis(names), getattr(psi, "most", None)
    for name, value, error, step in table[[name.partition("[")[0] in MEASURES for name in names]].itertuples():
        if not abs(step) <= 1e-5 * error + 1e-12 * abs(value) + 1e-14 * units.max():  # a Newton step would move it
            raise ValueError(f"the equations for {name} are not solved: look for extreme values, or simplify the model")
        limits = value + (margins := ndtri([0.025, 0.975]) * error)
        if name.startswith(("ratio[", "odds_ratio[")):
            error, limits = error / value, value * np.exp(margins / value)
        elif most and name.startswith("mean[") and (limits[0] < 0 or limits[1] > most):
            share = value / most  # the interval moves to the logit scale for a risk, and the log scale for a count
            limits = value / (share + (1 - share) * np.exp(-margins / (value * (1 - share))))
        table.loc[name, ["std_error", "conf_low", "conf_high"]] = error, *limits
    return table.drop(columns="step").dropna(subset="conf_low")


def main(stack: Callable) -> None:
    parser = argparse.ArgumentParser(description="Solve the stacked estimating equations, and print the estimates.")
    parser.add_argument("file", help="comma-separated CSV or TSV in UTF-8, or Parquet")
    separator = "\t" if (path := parser.parse_args().file).lower().endswith(".tsv") else ","
    options = {"sep": separator, "na_values": MISSING_TEXT, "keep_default_na": False, "low_memory": False}
    try:
        data = pd.read_parquet(path) if path.lower().endswith(".parquet") else pd.read_csv(path, **options)
        print(estimate(*stack(data.rename(columns=str.strip))).to_string())
    except (KeyError, UnicodeError, pd.errors.ParserError) as error:
        parser.exit(1, f"error: cannot read a column: {error}. Give comma-separated UTF-8, TSV or Parquet.\n")
    except (OSError, ValueError, RuntimeError, FormulaicError, DataMismatchWarning) as error:
        parser.exit(1, f"error: {error}\n")
