"""The helpers that read a table over visits. They add to those of runtime.py, or replace them; dag2est runs none."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dag2est.output.emit.runtime import has_level, meaning, numbers


def each(pattern: str, first: int, last: int) -> list[str]:
    return [pattern.replace("{t}", str(t)) for t in range(first, last + 1)]


def from_long(
    data: pd.DataFrame, who: str, when: str, visits: range, pattern: str, series: list, censoring: str = ""
) -> pd.DataFrame:
    """A row for each person. Whoever has no more rows is censored at the next visit."""
    data = data.assign(**{when: numbers(data[when])})
    if data[[who, when]].isna().any(axis=None) or data.duplicated([who, when]).any():
        raise ValueError(f"each row needs its own pair of {who!r} and {when!r}: remove repeats, and fill any gaps")
    data = data[data[when] < visits.stop].sort_values([who, when])
    if (skips := data[when] != visits[0] + data.groupby(who, observed=True).cumcount()).any():
        raise ValueError(f"the visits of {who} {data[who][skips].iloc[0]} must run {visits[0]}, {visits[0] + 1}, ...")
    baseline = data[[name for name in data if name not in (*series, when)]].groupby(
        data[who].rename(None), observed=True
    )
    if len(changing := baseline.nunique().max().loc[lambda counts: counts > 1]):
        raise ValueError(f"{changing.index[0]!r} changes within a person, but the study gives it one value")
    columns = dict(baseline.first().items())
    people, lengths = columns[who].index, baseline.size()
    for t in visits:
        for name, values in data[data[when] == t].set_index(who).filter(items=series).reindex(people).items():
            stopped = (lengths == t - visits[0]) & (name == censoring)
            own = values.astype(object).mask(stopped, 1) if stopped.any() else values
            columns[pattern.replace("{name}", name).replace("{t}", str(t))] = own
    return pd.DataFrame(columns).reset_index(drop=True)


def from_times(
    data: pd.DataFrame,
    time: str,
    status: str,
    step: float,
    visits: range,
    pattern: str,
    events: list,
    censoring: str = "",
) -> pd.DataFrame:
    """Columns for each visit. Status 0 is censored, and 1 and 2 are the `events`."""
    steps, code = numbers(data[time]) / step, coded(data[status], list(range(len(events) + 1)))
    if not (steps >= 0).all() or code.isna().any():
        raise ValueError(f"every row needs a {status!r}, and a {time!r} of 0 or more")
    steps = steps.mask(np.isclose(steps, steps.round(), rtol=1e-6, atol=0), steps.round())
    # The visit at which follow-up ends. Whoever is censored at the very end of one completed it.
    last = visits[0] + np.where(code == 0, np.floor(steps), np.maximum(np.ceil(steps), 1) - 1)
    columns = dict(data.items())
    for number, name in enumerate([censoring, *events]):
        for t in visits if name else ():
            known = (t < last) | ((t == last) & ((code > 0) | (number == 0)))
            own = 1.0 * ((t == last) & (code == number))
            columns[pattern.replace("{name}", name).replace("{t}", str(t))] = own.where(known)
    return pd.DataFrame(columns)


def coded(values: pd.Series, levels: Sequence, codes: Sequence[float] = ()) -> pd.Series:
    """The code for each level (by default, the level itself). A visit may lack some, but can have no others."""
    exact = dict(zip(levels, codes or levels, strict=True))
    alike = {meaning(level): code for level, code in exact.items()}
    found = {value: exact.get(value, alike.get(meaning(value))) for value in values.dropna().unique().tolist()}
    if None in found.values():
        raise ValueError(f"{values.name!r} holds {list(found)[:12]}, but the script is written for {levels}: recode it")
    return values.astype(object).map(found).astype(float)


def happened(values: pd.Series, event: object) -> pd.Series:
    if values.nunique() > 2:
        raise ValueError(f"{values.name!r} has more than two values: recode it, with {event!r} for the event")
    return values.astype(object).map(lambda value: meaning(value) == meaning(event)).astype(float)


def retained(data: pd.DataFrame, name: str, levels: list, among: np.ndarray, shown_by: Sequence = ()) -> np.ndarray:
    """The rows that an indicator retains. If it has no column, those where anything that it hides is recorded."""
    if name in data:
        return has_level(data[name].where(among), *levels)
    return among & data.filter(items=shown_by).notna().any(axis=1).to_numpy() if shown_by else among
