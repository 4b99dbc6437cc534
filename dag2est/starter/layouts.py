"""Recognizes follow-up in a table: long, wide with numbered columns, or times with a status."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from dag2est import limits
from dag2est.arrays import Array
from dag2est.cohort.names import ID, VISIT
from dag2est.columns.levels import truth_of
from dag2est.columns.raw import RawColumn
from dag2est.files import fold_header
from dag2est.starter.guesses import OUTCOME_NAMES, TREATMENT_NAMES, is_called, roles
from dag2est.starter.profile import Column
from dag2est.study import quote_name

TIME_NAMES = r"(.*[\W_]|fu|surv|s|f|e)?(time|days|weeks|months|years)([\W_].*)?|t|tte|duration|follow.?up"
STATUS_NAMES = r"(.*[\W_]|fu|f)?(status|stat|event|delta|died|dead|death)"
CENSORING_NAMES = r"c|cens|censor(ed|ing)?|lost|ltfu|drop(ped)?_?out"
COMPETING_NAMES = r"d|compet.*"
MOST_STEPS = 60


@dataclass(frozen=True)
class Layout:
    table: dict[str, str | float]  # the study's key
    visits: range
    columns: list[Column]  # one for each series, and none for what `table`, censoring and a competing event read
    series: dict[str, str]  # the name of each one's node
    treatment: Column
    outcome: Column
    survival: bool
    censoring: str | None = None
    competing: str | None = None
    marks_censoring: bool = False  # a column does
    renamed: dict[str, str] = field(default_factory=dict)  # node → column

    def node(self, column: Column, when: str = "t") -> str:
        return f"{self.series[column.name]}({when})" if column.name in self.series else quote_name(column.name)


def layout_of(columns: Sequence[Column], treatment: str | None, outcome: str | None) -> Layout | None:
    """None for a table with no sign of follow-up, or where the columns that the user names have none."""
    found = (finder(columns, treatment, outcome) for finder in (_long, _wide, _times))
    layout = next(filter(None, found), None)
    if layout is None:
        return None
    baseline = {column.name for column in layout.columns if column.name not in layout.series}
    return None if baseline & {"t", *layout.series.values()} else layout


def _long(columns: Sequence[Column], treatment: str | None, outcome: str | None) -> Layout | None:
    ids = [c for c in columns if is_called(c, ID.pattern) and c.is_discrete and 1 < len(c.values) < len(c.absent)]
    times = [c for c in columns if is_called(c, VISIT.pattern) and c.is_discrete and not c.is_text and not c.gaps]
    for who, when in ((who, when) for who in ids for when in times if who is not when):
        person, visits = pd.factorize(who.raw.values, use_na_sentinel=False)[0], _range(when.values)
        others = [column for column in columns if column not in (who, when)]
        if not visits or not _has(others, treatment, outcome) or len(others) < 2:
            continue
        rows = np.full((len(visits), person.max() + 1), -1)
        rows[when.raw.values.astype(int) - visits[0], person] = np.arange(len(person))
        if (rows >= 0).sum() == len(person):
            grids = {column.name: _numbers(column)[rows] for column in others}
            series = {name: grid for name, grid in grids.items() if (grid > np.fmin.reduce(grid)).any()}
            return _with_roles({"id": who.name, "visit": when.name}, visits, others, series, treatment, outcome)
    return None


def _wide(columns: Sequence[Column], treatment: str | None, outcome: str | None) -> Layout | None:
    groups: dict[tuple[str, str], dict[int, Column]] = {}
    for column in columns:
        if match := re.fullmatch(r"(.*[^\d_.])([_.]?)(0|[1-9]\d{0,3})", column.name):
            groups.setdefault((match[1], match[2]), {})[int(match[3])] = column
    shapes = {key: (key[1], _range(np.array(sorted(group)))) for key, group in groups.items()}
    counts = Counter(shape for shape in shapes.values() if shape[1] and shape[1][0] <= 1)
    if not counts:
        return None
    mark, visits = counts.most_common(1)[0][0]
    members = {key[0]: [groups[key][t] for t in visits] for key, shape in shapes.items() if shape == (mark, visits)}
    single = [column for column in columns if not any(column in group for group in members.values())]
    joined = [_joined(name, group) for name, group in members.items()]
    # One numbered family is more often x1, x2, x3 than a series.
    is_named = any(is_called(column, f"{TREATMENT_NAMES}|{OUTCOME_NAMES}") for column in joined)
    if not (is_named or len(joined) > 1) or members.keys() & {column.name for column in single}:
        return None
    if not _has([*single, *joined], treatment, outcome) or len(single) + len(joined) < 2:
        return None
    series = {name: np.array([_numbers(column)[:-1] for column in group]) for name, group in members.items()}
    table: dict[str, str | float] = {"pattern": f"{{name}}{mark}{{t}}"} if mark != "_" else {}
    return _with_roles(table, visits, [*single, *joined], series, treatment, outcome)


def _times(columns: Sequence[Column], treatment: str | None, outcome: str | None) -> Layout | None:
    free = [column for column in columns if not (treatment and _has([column], treatment))]
    times = [c for c in free if is_called(c, TIME_NAMES) and not c.is_text and len(c.values) > 3 and c.values[0] >= 0]
    statuses = [c for c in free if is_called(c, STATUS_NAMES) or (outcome and _has([c], outcome))]
    statuses = [c for c in statuses if len(c.values) > 1 and np.isin(_numbers(c)[:-1][~c.absent], (0, 1, 2)).all()]
    pair = next(((t, s) for s in statuses for t in times if _has([t, s], outcome)), None)
    if pair is None or len(columns) < 3:
        return None
    time, status = pair
    others = [column for column in columns if column not in pair]
    cause, _ = roles([*others, status], treatment, status.name)
    # Past this, too few are left for a curve.
    end = max(float(np.quantile(time.raw.values[~time.absent], 0.9)), float(time.values[1]))
    steps = (float(f"{digit}e{power}") for power in range(0 if time.is_discrete else -6, 309) for digit in (1, 2, 5))
    step = next((step for step in steps if end / step <= MOST_STEPS), 1.0)
    codes, taken = set(_numbers(status)), {column.name for column in others}
    table: dict[str, str | float] = {"time": time.name, "status": status.name, "step": step}
    censoring, competing = _unused("C", taken), _unused("D", taken) if {0, 2} <= codes else None
    series, visits = {status.name: _unused("Y", taken)}, range(max(int(min(end / step, MOST_STEPS)), 1))
    return Layout(table, visits, [*others, status], series, cause, status, True, censoring, competing)


def _with_roles(
    table: dict[str, str | float],
    visits: range,
    columns: list[Column],
    grids: dict[str, Array],
    treatment: str | None,
    outcome: str | None,
) -> Layout | None:
    """`grids` has each series as visits by people."""

    def flag(names: str) -> Column | None:
        flags = (c for c in columns if c.name in grids and is_called(c, names) and _happens_once(grids[c.name]))
        return next((c for c in flags if not any(name and _has([c], name) for name in (treatment, outcome))), None)

    lost = flag(CENSORING_NAMES) if len(columns) > 2 else None
    cause, effect = roles([column for column in columns if column is not lost], treatment, outcome)
    if not {cause.name, effect.name} & grids.keys():
        return None
    survival = effect.name in grids and _happens_once(grids[effect.name])
    rival = flag(COMPETING_NAMES) if survival else None
    rival = None if rival in (cause, effect) else rival
    ended = np.any([(grids[c.name] == 1).any(axis=0) & survival for c in (effect, rival) if c and c.name in grids], 0)
    last = grids[effect.name if effect.name in grids else cause.name][-1]
    stops = (np.isnan(last) & ~ended).any() or (effect.name not in grids and effect.gaps)
    series = {name: re.sub(r"\W|^(?=\d)", "_", name) for name in grids}
    censoring = series[lost.name] if lost else _unused("C", {c.name for c in columns}) if stops else None
    return Layout(
        table, visits, [column for column in columns if column not in (lost, rival)], series, cause, effect, survival,
        censoring, series[rival.name] if rival else None, lost is not None,
        {node: name for name, node in series.items() if node != name},
    )  # fmt: skip


def _happens_once(grid: Array) -> bool:
    """Whether it is 0 or 1, and never 0 after 1."""
    returns = np.logical_or.accumulate(grid == 1) & (grid == 0)
    return bool(np.isin(grid[~np.isnan(grid)], (0, 1)).all() and not returns.any())


def _numbers(column: Column) -> Array:
    """With yes and no as 1 and 0, other words as numbers above 2, and a last NaN for a row of -1."""
    raw, values = column.raw, column.raw.values
    if raw.words:
        truths = (truth_of(text, {}) for text in raw.words.texts)
        values = np.array([*(3 + k if truth is None else truth for k, truth in enumerate(truths)), np.nan])[values]
    return np.append(np.where(column.absent, np.nan, values), np.nan)


def _joined(name: str, group: list[Column]) -> Column:
    absent, values = np.concatenate([c.absent for c in group]), np.concatenate([c.raw.values for c in group])
    raw = RawColumn(values, next((column.raw.words for column in group if column.is_text), None))
    sentinel = next((column.sentinel for column in group if column.sentinel is not None), None)
    return replace(group[0], name=name, absent=absent, values=np.unique(values[~absent]), raw=raw, sentinel=sentinel)


def _range(numbers: Array) -> range:
    """Empty unless these sorted numbers could be visits."""
    in_a_row = 1 < len(numbers) <= limits.VISITS and numbers[0] >= 0 and (np.diff(numbers) == 1).all()
    return range(int(numbers[0]), int(numbers[-1]) + 1) if in_a_row else range(0)


def _has(columns: Sequence[Column], *names: str | None) -> bool:
    return {fold_header(name) for name in names if name} <= {fold_header(column.name) for column in columns}


def _unused(name: str, taken: set[str]) -> str:
    return _unused(name * 2, taken) if fold_header(name) in map(fold_header, taken) else name
