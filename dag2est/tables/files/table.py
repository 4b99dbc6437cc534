"""A table as it was read, before a study gives its columns a meaning."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dag2est.study.spec import Level


@dataclass(frozen=True)
class LoadedTable:
    frame: Any  # of pandas, or of Dask for a folder; a labelled column holds its codes
    labels: Mapping[str, Mapping[Level, str]] = field(default_factory=dict)  # column → code → value label
    notes: tuple[str, ...] = ()  # what the reader skipped or decided
    warnings: tuple[str, ...] = ()  # what it had to guess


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
