"""Dates and durations as days, whether a table holds them as such or as text."""

import calendar
import datetime
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array
from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.study.table_shape import DateFormat, Level
from dag2est.tables.columns.raw import RawColumn, level_text, raw_column

ORDERS = ("ymd", "dmy", "mdy")
DAY = np.timedelta64(1, "D")
_EPOCH = datetime.datetime(1970, 1, 1)
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_NAMES.split(), 1) for length in (3, 4, 9)}
_PART, _BETWEEN = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?", r"(?:[-/.,年月] ?| |(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
# A zone is ignored, as it is for real dates: the day that counts is the one on the local calendar.
_CLOCK = r"(?:[t :,] ?(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|[-+]\d\d(?::?\d\d)?)?)?"
_COMPACT = re.compile(r"^((?:18|19|20|21)\d\d)(\d\d)(\d\d)$")
_DATE = re.compile(f"{_PART}{_BETWEEN}{_PART}{_BETWEEN}{_PART}[.日]?{_CLOCK}")


@dataclass
class DateEvidence:
    """What some rows of one column show."""

    is_real: bool = False  # the table holds it as dates
    example: str | None = None  # a text that is a date
    stray: str | None = None  # a text that is none
    short_year: str | None = None
    ruled_out: dict[str, str] = field(default_factory=dict)  # order → a text that it cannot read
    unclear: dict[frozenset[str], str] = field(default_factory=dict)  # two orders → a text that they read differently

    def __add__(self, other: "DateEvidence") -> "DateEvidence":
        return DateEvidence(
            self.is_real or other.is_real,
            self.example or other.example,
            self.stray or other.stray,
            self.short_year or other.short_year,
            other.ruled_out | self.ruled_out,
            other.unclear | self.unclear,
        )

    @property
    def is_date(self) -> bool:
        return self.is_real or self.example is not None


def is_real_date(column: Any) -> bool:
    if column.dtype == object:
        return pd.api.types.infer_dtype(column, skipna=True) in ("date", "datetime", "datetime64")
    return column.dtype.kind == "M"


def is_duration(column: Any) -> bool:
    return column.dtype.kind == "m" or (column.dtype == object and pd.api.types.infer_dtype(column) == "timedelta")


def evidence_of(name: str, column: Any, missing: Sequence[Level] = ()) -> DateEvidence:
    if is_real_date(column) or is_duration(column):
        return DateEvidence(is_real=is_real_date(column))
    found = DateEvidence()
    for text in _possible_dates(raw_column(name, column, missing), missing):
        readings = {order: day_of(text, DateFormat(order, 2000)) for order in ORDERS}  # type: ignore[arg-type]
        valid = {order: day for order, day in readings.items() if day is not None}
        if not valid:
            found.stray = found.stray or text
            continue
        found.example = found.example or text
        if not re.search(r"\d{4}", text):
            found.short_year = found.short_year or text
        for order in ORDERS:
            if order not in valid:
                found.ruled_out.setdefault(order, text)
            for other in (other for other in valid if order in valid and valid[other] != valid[order]):
                found.unclear.setdefault(frozenset((order, other)), text)
    return found


def _possible_dates(raw: RawColumn, missing: Sequence[Level]) -> Sequence[str]:
    """Its texts; or its numbers, if the middle one reads as a date, like 20240131."""
    if raw.words:
        return raw.words.texts
    numbers = np.sort(raw.values[~raw.absent(missing)])
    if not len(numbers) or day_of(level_text(float(numbers[len(numbers) // 2])), DateFormat()) is None:
        return ()
    return tuple(map(level_text, raw.levels(missing)))


def settle_format(evidence: Mapping[str, DateEvidence], stated: DateFormat) -> DateFormat:
    """The one way to read all these columns of dates, or an error that asks for it."""
    orders: list[Any] = [stated.order] if stated.order else list(ORDERS)
    for name, own in evidence.items():
        if own.stray is not None:
            raise DataError(
                f"'{name}' holds dates, but also '{own.stray}'. Correct that value, or list it under `missing`."
            )
        if not (possible := [order for order in orders if order not in own.ruled_out]):
            remedy = "Correct `dates`, or that value." if stated.order else "Write all the dates in one way."
            raise DataError(
                f"'{name}' holds {listing(dict.fromkeys(repr(own.ruled_out[order]) for order in orders))}, so the "
                f"dates cannot all be in the order {listing(orders, 'or')}. {remedy}"
            )
        orders = possible
    for name, own in evidence.items():
        for pair, text in own.unclear.items():
            if pair.issubset(orders):
                raise DataError(_which_order(name, text, [order for order in orders if order in pair]))
        if own.short_year is not None and stated.earliest is None:
            raise DataError(
                f"'{name}' has years of two digits, as in '{own.short_year}'. Which century? Give the earliest year "
                f"that they can mean, as in `dates: {{order: {orders[0]}, earliest: 1950}}`."
            )
    return DateFormat(orders[0], stated.earliest)


def _which_order(name: str, text: str, orders: Iterable[Any]) -> str:
    options = []
    for order in orders:
        date = _EPOCH + datetime.timedelta(day_of(text, DateFormat(order, 2000)) or 0)
        options.append(f"`dates: {order}` if it is {date.day} {calendar.month_name[date.month]}")
    return f"'{name}' holds '{text}', and no date shows which part is the day. Add {listing(options, 'or')}."


def day_of(text: str, form: DateFormat) -> float | None:
    """Days since 1970; None if the text is no date in that format. A full year or a month's name overrules it."""
    match = _DATE.fullmatch(_COMPACT.sub(r"\1-\2-\3", text.lower()))
    if not match:
        return None
    *parts, hour, minute, second, half = match.groups()
    own = dict(zip(_order_of(parts, form.order or "ymd"), parts, strict=True))
    if len(own["y"]) not in (2, 4) or len(own["d"]) > 2:
        return None
    with suppress(ValueError):
        year, month = int(own["y"]), _MONTHS.get(own["m"]) or int(own["m"])
        if len(own["y"]) == 2:
            year = (form.earliest or 0) + (year - (form.earliest or 0)) % 100
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour or 0)
        moment = datetime.datetime(year, month, int(own["d"]), hours, int(minute or 0))
        return ((moment - _EPOCH).total_seconds() + float(second or 0)) / 86_400
    return None


def _order_of(parts: Sequence[str], stated: str) -> str:
    if parts[0].isalpha():
        return "mdy"
    if len(parts[0]) == 4:
        return "ymd"
    if parts[1].isalpha() and (len(parts[2]) == 4 or stated == "mdy"):
        return "dmy"
    return stated


def as_days(name: str, column: Any, form: DateFormat, missing: Sequence[Level] = ()) -> Array:
    """A duration's length, or a date's days since 1970. NaN where there is none."""
    series = pd.Series(column, copy=False)
    if is_duration(column):
        return pd.to_timedelta(series).to_numpy() / DAY
    if is_real_date(column):
        codes, distinct = pd.factorize(series)
        is_mixed = series.dtype == object  # Python's own dates may each have a zone of their own
        local = [pd.Timestamp(date).tz_localize(None).to_datetime64() for date in distinct] if is_mixed else ()
        dates = np.array(local, "datetime64[us]") if local else pd.DatetimeIndex(distinct).tz_localize(None).to_numpy()
        days = (dates - np.datetime64(0, "D")) / DAY
        coded = [day for code in missing if (day := day_of(str(code), form)) is not None]
        return np.append(np.where(np.isin(days, coded), np.nan, days), np.nan)[codes]
    raw = raw_column(name, column, missing)
    days = raw.recoded(lambda level: day_of(level_text(level), form))  # type: ignore[arg-type, return-value]
    return np.where(raw.absent(missing), np.nan, days.astype(float))


def as_dates(days: Array) -> Array:
    return (np.round(days * 86_400e3)).astype("datetime64[ms]")
