"""Value labels in the one form that a LoadedTable holds."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from dag2est.study.spec import Level


def value_labels(pairs: Iterable[tuple[Any, Any]], values: pd.Series) -> dict[Level, str]:
    """Code → label, without the labels of missing values such as Stata's `.a`."""
    is_numeric = pd.api.types.is_numeric_dtype(values) or values.isna().all()
    return {
        _code(code): str(label)
        for code, label in pairs
        if not pd.isna(code) and not pd.isna(label) and isinstance(code, str) != is_numeric
    }


def _code(code: Any) -> Level:
    if isinstance(code, str):
        return str(code)
    return int(code) if float(code).is_integer() else float(code)
