"""Estimates with their intervals, as rows, as a data frame and as a table to read."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, stdtr, stdtrit

from dag2est.base.documents.document import Table, finest, number
from dag2est.base.wording import listing
from dag2est.errors import FitError, SpecError
from dag2est.estimation.checks.contrasts import contrast_warnings
from dag2est.estimation.engine.contrasts import contrast
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.curves import band_quantiles
from dag2est.plan.contrasts import own_contrasts, parameters_of
from dag2est.plan.nodes import Contrast, Mean, inputs, is_ratio
from dag2est.study.estimand import Grid
from dag2est.study.place import excerpt

try:
    from pandas.api.internals import create_dataframe_from_blocks as from_blocks
except ImportError:  # before pandas 3
    from_blocks = None


NO_ESTIMATE = "no estimate"
ROUNDING = 1e-7  # of a standard error, beside that of the means


class Estimate(NamedTuple):
    measure: str
    regime: str
    reference: str | None
    estimate: float
    std_error: float  # for a ratio, that of its logarithm
    conf_low: float
    conf_high: float
    p_value: float
    visit: int | None = None
    group: str | None = None


@lru_cache(maxsize=16)
def quantile_of(level: float, df: int | None = None) -> float:
    if not 0 < level < 1:
        raise SpecError(f"the confidence level must lie between 0 and 1, as 0.95 does, but it is {level}.")
    return float(stdtrit(df, 0.5 + level / 2)) if df else NormalDist().inv_cdf(0.5 + level / 2)


def wald(
    measure: str,
    regime: str,
    reference: str | None,
    value: float,
    variance: float,
    level: float = 0.95,
    most: float | None = None,
    visit: int | None = None,
    quantile: float | None = None,
    df: int | None = None,
) -> Estimate:
    """`variance` is that of `value` itself, for a ratio too. With `most`, a mean lies between 0 and that."""
    quantile, error = quantile or quantile_of(level, df), math.sqrt(abs(variance))
    centre = value
    if is_ratio(measure, reference):
        centre, error = (math.log(value), error / value) if value > 0 else (math.nan, math.nan)
    low, high = centre - quantile * error, centre + quantile * error
    if not error and visit is not None:  # no events yet, or no difference yet, which is no reason for certainty
        low = high = math.nan
    elif is_ratio(measure, reference):
        low, high = math.exp(low), math.inf if high > 700 else math.exp(high)
    elif measure == "mean" and most and 0 < value < most and (low < 0 or high > most):
        if most == 1:
            centre, reach = math.log(value / (1 - value)), quantile * error / (value * (1 - value))
            low, high = float(expit(centre - reach)), float(expit(centre + reach))
        else:
            factor = math.exp(min(quantile * error / value, 700))
            low, high = value / factor, value * factor
    # That a mean is zero is nobody's hypothesis.
    p_value = math.nan
    if error and (reference is not None or not regime):
        p_value = 2 * float(stdtr(df, -abs(centre) / error)) if df else math.erfc(abs(centre) / error / math.sqrt(2))
    return Estimate(measure, regime, reference, value, error, low, high, p_value, visit)


def estimates_of(solution: Solution, level: float = 0.95, bands: bool = False) -> list[Estimate]:
    """With `bands`, the intervals of each curve hold at all its visits at once."""
    plan, upper_bound = solution.plan, solution.plan.choices.upper_bound
    quantiles = band_quantiles(solution, level) if quantile_of(level) and bands else {}
    found = []
    for node in plan.listed:
        measure, reference = ("mean", None) if isinstance(node, Mean) else (node.measure, node.reference)
        value, variance = solution.estimates.get(node, math.nan), solution.variances.get(node, math.nan)
        regime, visit, group = node.target
        row = wald(
            measure, regime, reference, value, variance, level, upper_bound, visit, quantiles.get(node), solution.df
        )
        found.append(row._replace(group=group))
    return found


def own_estimate(solution: Solution, text: str, level: float) -> tuple[Estimate, list[str]]:
    """Of an expression in the parameters, with the reasons to doubt it."""
    plan = solution.plan
    means = [node for node in plan.listed if isinstance(node, Mean)]
    contrasts = [node for node in plan.listed if isinstance(node, Contrast)]
    node, *others = own_contrasts(
        text, text, parameters_of([*means, *plan.estimated], contrasts), [mean.target for mean in means]
    )
    if others:
        raise SpecError(
            f"'{excerpt(text)}' has {len(others) + 1} values, one for each visit or group. Name each parameter in "
            f"full, as in {plan.means[-1].name}, or list it under `contrasts` to get them all."
        )
    if lost := [mean.name for mean in inputs(node) if isinstance(mean, Mean) and mean not in solution.estimates]:
        raise FitError(f"the table gives no estimate of {listing(lost, most=3)}. The fit's warnings say why.")
    value, variance = contrast(node, solution.estimates)[0], solution.contrast_variance(node)
    found = wald("", "", None, value, variance, level, df=solution.df)
    return found._replace(measure=text), contrast_warnings(solution, [node])


def interval_notes(solution: Solution, level: float = 0.95) -> list[str]:
    """Which intervals are not the estimate plus or minus a multiple of its standard error, and why."""
    upper_bound, quantile = solution.plan.choices.upper_bound, quantile_of(level, solution.df)
    means = {node: solution.estimates[node] for node in solution.plan.means}
    moved = [
        n.name
        for n, mean in means.items()
        if upper_bound and 0 < min(mean, upper_bound - mean) < quantile * solution.std_error(n)
    ]
    scale, bounds = ("logit", "leave [0, 1]") if upper_bound == 1 else ("log", "go below 0")
    which = f"The {100 * level:g}% interval of {listing(moved, most=4)}"
    return [f"{which} is on the {scale} scale, since the plain one would {bounds}."] if moved else []


def tidy_frame(estimates: Sequence[Estimate]) -> pd.DataFrame:
    if extra := [name for name in ("visit", "group") if getattr(estimates[0], name) is not None]:
        return pd.DataFrame(estimates)[[*Estimate._fields[:3], *extra, *Estimate._fields[3:8]]]
    # Through pandas' constructor this would cost a fifth of a small fit, mostly for text that is the same every time.
    texts, index, columns = _labels(tuple(row[:3] for row in estimates))
    numbers = np.array([row[3:8] for row in estimates]).T
    if from_blocks is None:
        return pd.DataFrame(dict(zip(columns, [*texts, *numbers], strict=True)))
    blocks = [(text.copy(), np.array([place])) for place, text in enumerate(texts)]
    return from_blocks([*blocks, (numbers, np.arange(len(texts), len(columns)))], index.view(), columns.view())


def with_grid(frame: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """With a column for each of the grid's names, before the estimates."""
    for name in grid.values:
        values = {regime: point.values[name] for regime, point in grid.points.items() if name in point.values}
        frame.insert(list(frame).index("estimate"), name, frame["regime"].map(values).astype(float))
    return frame


@lru_cache(maxsize=64)
def _labels(labels: tuple[tuple[str, str, str | None], ...]) -> tuple[list[Any], pd.Index, pd.Index]:
    dtype = object if from_blocks is None else pd.StringDtype(na_value=np.nan)
    texts = [pd.Series(column, dtype=dtype).values for column in zip(*labels, strict=True)]
    return texts, pd.RangeIndex(len(labels)), pd.Index(Estimate._fields[:8])


def precision_of(estimates: Iterable[Estimate]) -> float | None:
    """For a table, so that each of its columns has one number of decimals."""
    rows, errors = list(estimates), []
    largest = max(
        (row.std_error for row in rows if row.regime and row.reference is None and row.std_error > 0), default=0
    )
    for row in rows:  # the contrast of two regimes that are the same has only rounding error
        if is_ratio(row.measure, row.reference):
            errors += [row.std_error * min(row.estimate, 1)] if row.std_error > ROUNDING else []
        elif row.measure != "difference" or row.std_error > ROUNDING * largest:
            errors.append(row.std_error)
    return finest(errors)


def estimate_cells(row: Estimate, precision: float | None = None) -> tuple[str, str, str]:
    """The estimate, its standard error and its interval; by default to the precision that they have."""
    precision = precision or precision_of([row])
    interval = f"{number(row.conf_low, precision)} to {number(row.conf_high, precision)}"
    return (
        number(row.estimate, precision) or (NO_ESTIMATE if row.measure in ("mean", "risk", "difference") else ""),
        number(row.std_error, precision),
        "" if math.isnan(row.conf_low) else interval,
    )


def compared(row: Any) -> str:
    return row.regime if row.reference is None else f"{row.regime} vs {row.reference}"


def p_text(p_value: float) -> str:
    return "" if math.isnan(p_value) else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def estimates_table(estimates: Sequence[Estimate], level: float = 0.95) -> Table:
    header = ["Measure", "Regime"]
    labels = [[row.measure.replace("_", " ") if row.regime else row.measure, compared(row)] for row in estimates]
    if any(row.group for row in estimates):
        header.append("Group")
        labels = [[*own, row.group or ""] for own, row in zip(labels, estimates, strict=True)]
    precision = precision_of(estimates)
    rows = [
        (*own, *estimate_cells(row, precision), p_text(row.p_value)) for own, row in zip(labels, estimates, strict=True)
    ]
    numeric = frozenset(range(len(header), len(header) + 4))
    return Table((*header, "Estimate", "SE", f"{100 * level:g}% CI", "p"), rows, numeric)
