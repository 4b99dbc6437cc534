"""Refuse rows that have the shape of data but are not: repeated headers and totals."""

import re

import numpy as np
import pandas as pd

from dag2est.tables.files.numbers import is_number
from dag2est.tables.files.request import Request
from dag2est.tables.files.spelling import fold_header

SUMMARY_LABEL = re.compile(
    r"((grand |sub-?)?total(s|e|es|t)?|totaal|sum|summe|suma|somme|gesamt|insgesamt|итого|合計|合计"
    r"|mean|average|median|mittelwert|moyenne)\s*(:|\(.*\))?",
    re.IGNORECASE,
)


def refuse_non_data_rows(frame: pd.DataFrame, request: Request) -> None:
    """The index of `frame` holds line numbers."""
    if len(frame) < 2:
        return
    if (line := _repeated_header(frame)) is not None:
        raise request.error("the header is repeated here, as when files are joined. Delete the repeat.", line)
    if (line := _labelled_summary(frame) or _final_sums(frame)) is not None:
        raise request.error("this row looks like a total of other rows. Delete it: each row must be data.", line)


def _is_text(values: pd.Series) -> bool:
    return values.dtype.kind == "O"


def _repeated_header(frame: pd.DataFrame) -> int | None:
    named = frame.loc[:, frame.columns != ""]
    if not all(_is_text(values) for _, values in named.items()):
        return None
    names = {fold_header(name) for name in named.columns}
    repeats = named
    for place in range(named.shape[1]):
        values = repeats.iloc[:, place]
        repeats = repeats[values.isin([text for text in values.dropna().unique() if fold_header(text) in names])]
    lines = [line for line, *cells in repeats.itertuples() if set(map(fold_header, cells)) == names]
    # Columns A and B may well hold the letters A and B, but then they do so often.
    is_common = len(lines) > len(frame) / 10 and not any(map(is_number, named.head(50).to_numpy(str).ravel().tolist()))
    return lines[0] if lines and not is_common else None


def _labelled_summary(frame: pd.DataFrame) -> int | None:
    """A row that starts with "Total", where that cannot be one category among others."""
    values = frame.iloc[:, 0].dropna()
    if not _is_text(values):
        return None
    distinct = values.unique().tolist()
    labelled = values.isin([text for text in distinct if SUMMARY_LABEL.fullmatch(text)])
    if not labelled.any():
        return None
    others = values[~labelled]
    only_last = labelled.sum() == 1 and labelled.idxmax() == frame.index[-1]
    among_ids = others.nunique() > max(10, len(others) / 2) or (len(others) and all(map(is_number, others.unique())))
    is_subtotal = any(text.lower().startswith("sub") for text in values[labelled]) and labelled.mean() < 0.02
    return int(labelled.idxmax()) if only_last or among_ids or is_subtotal else None


def _final_sums(frame: pd.DataFrame) -> int | None:
    """A last row, whatever its label, that holds the sums of the rows above."""
    terms = 0
    for _, values in frame.items():
        if values.dtype.kind not in "if" or pd.isna(values.iloc[-1]):
            continue
        if (values.iloc[: min(len(values) - 1, 100)].abs() * 2.0 >= abs(float(values.iloc[-1]))).any():
            continue
        numbers = values.to_numpy(float, na_value=np.nan)
        above, last = numbers[:-1], numbers[-1]
        if not np.isfinite(last) or np.isinf(above).any():
            continue
        # Past every other value: a centred or sparse column can equal its own sum by chance.
        if abs(last) > 2 * np.nanmax(np.abs(above), initial=0) and np.isclose(
            np.nansum(above), last, rtol=1e-6, atol=0
        ):
            terms += int(np.count_nonzero(np.nan_to_num(above)))
    return int(frame.index[-1]) if terms >= 8 else None
