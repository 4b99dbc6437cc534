"""Columns as a script reads them. Where dag2est would have to interpret a table, these stop instead."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dag2est.emit.runtime import MISSING_CODES, MISSING_TEXT, YES_OR_NO


def headers(data: pd.DataFrame, name: str) -> list:
    """The column with this name, or else those that differ from it only in case or outer spaces."""
    alike = [header for header in data.columns if str(header).strip().casefold() == name.strip().casefold()]
    return [header for header in alike if header == name] or alike


def column(data: pd.DataFrame, name: str) -> pd.Series:
    """Numbers or trimmed text, with NaN where nothing is recorded."""
    found = headers(data, name)
    if len(found) != 1:
        raise ValueError(f"the table needs one column {name!r}, and has {len(found)}")
    values = data[found[0]].reset_index(drop=True).rename(name).infer_objects()
    if pd.api.types.is_numeric_dtype(values):
        absent = values.isna() | np.any([(values == code).fillna(False) for code in MISSING_CODES], axis=0)
        return values.astype(float).mask(absent) if absent.any() or values.dtype.kind == "b" else values
    text = values.astype(str).str.strip().str.normalize("NFC")
    absent = text.isin(MISSING_TEXT) | text.str.fullmatch(r"\.[A-Za-z_]")  # SAS and Stata have .a to .z
    text = text.mask(values.isna() | absent | pd.to_numeric(text, errors="coerce").isin(MISSING_CODES))
    return text.astype("category" if values.dtype == "category" else object)


def read(data: pd.DataFrame, recorded: dict) -> dict:
    """Each column, blanked outside the rows where the graph says that it is recorded."""
    columns = {name: column(data, name) for name in recorded}
    for name, rows in recorded.items():
        if gaps := columns[name][rows].isna().sum():
            raise ValueError(f"{name!r} is missing in {gaps} of the rows where the graph says that it is recorded")
    return {name: columns[name].where(rows) for name, rows in recorded.items()}


def complete_cases(data: pd.DataFrame, recorded: dict) -> np.ndarray:
    """The rows that have every value which the graph says is recorded."""
    incomplete = np.any([rows & column(data, name).isna() for name, rows in recorded.items()], axis=0)
    if incomplete.any():
        message = f"dropped {incomplete.sum()} incomplete rows, which assumes values missing completely at random"
        warnings.warn(message, stacklevel=2)
    return ~incomplete


def meaning(level: object) -> object:
    """The same for levels that mean the same, such as 1, "1.0", "Yes" and True."""
    text = str(level).casefold()
    try:
        return float(text)
    except ValueError:
        return YES_OR_NO.get(text, text)


def has_level(values: pd.Series, *levels: object) -> np.ndarray:
    present = values.dropna().unique().tolist()
    found = values.isin([value for value in present if meaning(value) in map(meaning, levels)])
    if not found.any():
        raise ValueError(
            f"{values.name!r} is never {' or '.join(map(repr, levels))}: it holds {present[:12]}. "
            "Recode it, or emit the script again with --data"
        )
    return found.to_numpy()


def compared(values: pd.Series, level: object) -> np.ndarray:
    """1 where a covariate has the level that a right-hand side names."""
    return 1.0 * (values.isin([level]).to_numpy() if values.isin([level]).any() else has_level(values, level))


def retains(data: pd.DataFrame, name: str, among: np.ndarray, levels: Sequence = ()) -> np.ndarray:
    """The rows that an indicator retains: those where it is one of `levels`, or else 1."""
    values = column(data, name).where(among)
    if not levels and not set(map(meaning, values.dropna().unique())) <= {0, 1}:
        raise ValueError(f"the indicator {name!r} is not 0 and 1: recode it, with 1 for the rows that it retains")
    return has_level(values, *(levels or [1]))


def any_recorded(data: pd.DataFrame, names: Sequence[str], among: np.ndarray) -> np.ndarray:
    """The rows that an indicator with no column retains: those where anything that it hides is recorded."""
    rows = among & np.any([column(data, name).notna() for name in names], axis=0)
    if rows.all() or not rows.any():
        raise ValueError(f"an indicator has no column, and missing values in {names} do not show whom it retains")
    return rows


def numbers(values: pd.Series) -> pd.Series:
    found = pd.to_numeric(values.astype(object), errors="coerce").astype(float)
    if not np.isfinite(found[values.notna()]).all():
        raise ValueError(f"{values.name!r} must hold finite numbers: correct it, or blank what is not recorded")
    return found


def coded(values: pd.Series, levels: Sequence, codes: Sequence[float] = ()) -> pd.Series:
    """The code for each level (by default, the level itself). The column must have just these levels."""
    exact = dict(zip(levels, codes or levels, strict=True))
    alike = {meaning(level): code for level, code in exact.items()}
    found = {value: exact.get(value, alike.get(meaning(value))) for value in values.dropna().unique().tolist()}
    if len(found) != len(exact) or set(found.values()) != set(exact.values()):
        raise ValueError(
            f"{values.name!r} holds {list(found)[:12]}, but this script was written for {levels}: "
            "recode it, or emit the script again with --data"
        )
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


def outcome(values: pd.Series, event: object = None) -> tuple[pd.Series, bool]:
    """The outcome as numbers, and whether it has two values; if so, 1 is the event."""
    levels = values.dropna().unique().tolist()
    if len(levels) > 2 and event is None and values.dtype != "category":
        return numbers(values), False
    meanings = set(map(meaning, levels))
    if len(levels) != 2 or len(meanings) != 2 or (event is None and meanings != {0, 1}):
        raise ValueError(f"the outcome {values.name!r} holds {levels[:12]}: recode it, with 1 for the event and 0 else")
    return pd.Series(1.0 * has_level(values, 1 if event is None else event)).where(values.notna()), True
