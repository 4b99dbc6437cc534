"""What a row of estimates or a truth is of, as a parameter's name and in words."""

from typing import Any

from dag2est.estimation.fitting.estimates import Estimate, compared
from dag2est.plan.keys import Target


def parameter_name(measure: str, target: Target) -> str:
    return f"{measure}[{target}]" if str(target) else measure


def name_of(row: Estimate) -> str:
    return parameter_name(row.measure, Target(row.regime, row.visit, row.group))


def quantity(row: Any) -> str:
    """A study's own contrast has no regime, and keeps its name as it was written."""
    what = [row.measure.replace("_", " "), compared(row)] if row.regime else [row.measure]
    when = None if row.visit is None else f"at visit {row.visit}"
    return ", ".join([*what, *filter(None, [when, row.group])])
