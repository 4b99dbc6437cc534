"""What the results of `check`, `sensitivity` and `bounds` share: their frames, and the rows that they print."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from dag2est.study.spec import Spec


def frame_of(rows: Sequence[Any], columns: Sequence[str], spec: Spec) -> pd.DataFrame:
    """It has `visit` and `group` only where a fit's would."""
    shown = {"visit": spec.estimand.horizons, "group": spec.estimand.by}
    return pd.DataFrame(rows, columns=list(columns)).drop(columns=[name for name in shown if not shown[name]])


def at_last_visit(rows: Sequence[Any]) -> list[Any]:
    last = max((row.visit or 0 for row in rows), default=0)
    return [row for row in rows if row.visit in (None, last)]


def label_of(row: Any) -> str:
    """As in 'treated vs untreated, sex=1'."""
    regimes = f"{row.regime} vs {row.reference}" if row.reference else row.regime
    return f"{regimes}, {row.group}" if row.group else regimes


def only_last(spec: Spec) -> list[str]:
    return ["Only the last horizon is shown; tidy() and --json have all."] if spec.estimand.horizons[1:] else []
