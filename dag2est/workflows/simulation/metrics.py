"""Performance measures and their Monte Carlo errors, after Morris, White and Crowther (2019)."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dag2est.base.arrays import Array
from dag2est.estimation.fitting.estimates import quantile_of, wald
from dag2est.workflows.simulation.truth import Truth


class Metrics(NamedTuple):
    bias: float = math.nan
    ese: float = math.nan
    rmse: float = math.nan
    ser: float = math.nan
    coverage: float = math.nan
    bias_mcse: float = math.nan
    ese_mcse: float = math.nan
    rmse_mcse: float = math.nan
    ser_mcse: float = math.nan
    coverage_mcse: float = math.nan


def metrics_of(
    estimates: Array, std_errors: Array, truth: Truth, upper_bound: float | None = None, dfs: Sequence[int | None] = ()
) -> Metrics:
    """Over the fits that succeeded, and for a ratio of its logarithms. What too few of them cannot show is NaN.

    With the outcome's `upper_bound`, a mean has the interval that a fit gives it.
    """
    count = len(estimates)
    if not count:
        return Metrics()
    errors = estimates - truth.judged
    ese, rmse = _sd(estimates), np.sqrt(np.mean(errors**2))
    dfs = dfs or [None] * count
    coverage = np.mean(np.abs(errors) <= np.array([quantile_of(0.95, df) for df in dfs]) * std_errors)
    if upper_bound and truth.measure == "mean":
        rows = (
            wald("mean", "", None, x, v, most=upper_bound, df=df)
            for x, v, df in zip(estimates, std_errors**2, dfs, strict=True)
        )
        coverage = np.mean([row.conf_low <= truth.value <= row.conf_high for row in rows])
    with np.errstate(all="ignore"):
        ser = std_errors.mean() / ese
        ese_share = 1 / np.sqrt(2.0 * (count - 1))  # the relative error of a standard deviation
        monte_carlo = (
            np.hypot(ese / np.sqrt(count), truth.error),
            ese * ese_share,
            _sd(errors**2) / np.sqrt(count) / (2 * rmse),
            ser * np.hypot(_sd(std_errors) / np.sqrt(count) / std_errors.mean(), ese_share),
            np.sqrt(coverage * (1 - coverage) / count),
        )
    return Metrics(*map(float, (errors.mean(), ese, rmse, ser, coverage, *monte_carlo)))


def _sd(values: Array) -> float:
    return values.std(ddof=1) if len(values) > 1 else math.nan


def commonest(messages: Sequence[str]) -> tuple[str, int]:
    """The first of the commonest kind of message, and how many are of that kind. Their numbers may differ."""
    kinds = [re.sub(r"(?<![\w'])-?\d[\d.,]*(e[-+]?\d+)?", "#", message) for message in messages]
    ((kind, count),) = Counter(kinds).most_common(1)
    return messages[kinds.index(kind)], count
