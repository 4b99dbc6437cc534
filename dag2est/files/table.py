"""A table as it was read, before a study gives its columns a meaning."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dag2est.study.spec import Level


@dataclass(frozen=True)
class LoadedTable:
    frame: Any  # of pandas, or of Dask for a folder; a labelled column holds its codes
    labels: Mapping[str, Mapping[Level, str]] = field(default_factory=dict)  # column → code → value label
    notes: tuple[str, ...] = ()  # what the reader skipped or decided
    warnings: tuple[str, ...] = ()  # what it had to guess
