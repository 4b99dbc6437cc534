"""Durations and times of day in a workbook, as the numbers of days that it stores."""

import datetime
import re

import pandas as pd

from dag2est.tables.files.request import Request

_DAY = datetime.timedelta(days=1)
# A time of 24 hours or more, in a format such as h:mm, comes as a date in the first weeks of Excel's calendar.
_DAY_ZERO, _FIRST_REAL_DATE = datetime.datetime(1899, 12, 31), datetime.datetime(1900, 3, 1)
_ISO_DURATION = re.compile(r"(-?)PT(\d{1,9})H(\d\d?)M(\d\d?(?:\.\d+)?)S")


class Moment(str):
    """The text of a cell with a date, a time or a duration. `days` is None if it can only be a date."""

    days: float | None


def moment(value: datetime.date | datetime.time | datetime.timedelta) -> Moment:
    if isinstance(value, datetime.timedelta):
        cell = Moment(value)
        cell.days = value / _DAY
        return cell
    cell = Moment(value.isoformat())
    is_time = isinstance(value, datetime.time)
    when = datetime.datetime.fromisoformat(f"{_DAY_ZERO.date()}T{cell}" if is_time else cell).replace(tzinfo=None)
    cell.days = (when - _DAY_ZERO) / _DAY if _DAY_ZERO <= when < _FIRST_REAL_DATE else None
    return cell


def text_or_duration(text: str) -> str:
    """An OpenDocument duration that is no time of day comes as text, such as PT36H00M00S."""
    if not (found := _ISO_DURATION.fullmatch(text)):
        return text
    length = datetime.timedelta(hours=int(found[2]), minutes=int(found[3]), seconds=float(found[4]))
    return moment(-length if found[1] else length)


def convert_durations(raw: pd.DataFrame, request: Request) -> tuple[list[str], list[str]]:
    """Make numbers of the columns of durations in `raw`. Return notes and warnings."""
    notes, warnings = [], []
    for place, name in enumerate(raw.columns):
        cells = raw.iloc[:, place].tolist()
        days = [cell.days for cell in cells if isinstance(cell, Moment)]
        if not days or None in days:
            continue
        numbers = [cell.days if isinstance(cell, Moment) else cell for cell in cells]
        raw.isetitem(place, pd.Series(numbers, raw.index, dtype=object))
        if not request.matters(name):
            continue
        notes.append(f"'{name}' holds durations or times of day, which were read as days: 6:00 is 0.25.")
        if plain := [cell for cell in cells if not isinstance(cell, str) and cell]:
            warnings.append(
                f"'{name}' mixes durations with plain numbers such as {plain[0]}, which were also read as days. "
                "If they are hours or minutes, enter them as durations."
            )
    return notes, warnings
