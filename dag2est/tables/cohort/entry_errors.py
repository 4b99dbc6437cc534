"""Warnings for tables that can be fitted as they stand, but are probably not what their author meant."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.wording import counted, listing
from dag2est.plan.nodes import EVERYONE
from dag2est.study.spec import Level, Spec
from dag2est.tables.cohort.inputs import Opened
from dag2est.tables.cohort.names import ID, VISIT, words_of
from dag2est.tables.cohort.shapes.repeats import remedies
from dag2est.tables.cohort.summaries import Summary
from dag2est.tables.columns.levels import Labels, levels_text
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.source import Source

STRAY_ROWS, STRAY_SHARE = 3, 0.03
FEW_IDS = 10  # with fewer values, a column is a grouping rather than an id

COUNT = re.compile(r"(.*[\W_])?(n|count|counts|freq|frequency|fw|fweight|cases|number|num)([\W_].*)?")


def stray_outcome_codes(name: str, summary: Summary) -> list[str]:
    """A few rows beside two common values turn a risk into a mean of codes."""
    counts = summary.levels
    if not counts or not 2 < len(counts) <= 5:
        return []
    (first, _), (second, rarer), *strays = counts.most_common()
    rows = sum(count for _, count in strays)
    if rows > max(STRAY_ROWS, STRAY_SHARE * summary.used) or rarer < 3 * rows:
        return []
    common, odd = (listing(levels_text(levels, {}), "or") for levels in ((first, second), tuple(dict(strays))))
    return [
        f"The outcome '{name}' is {common} in all but {counted(rows, 'row')}, where it is {odd}, so it was averaged as "
        f"a number, by linear models. Correct those rows, or confirm with `types: {{{name}: continuous}}`."
    ]


def lookalike_levels(name: str, levels: tuple[Level, ...], labels: Labels) -> list[str]:
    groups: dict[str, list[Level]] = {}
    for level in levels:
        if isinstance(level, str):
            groups.setdefault(_skeleton(level) or level, []).append(level)
    twins = tuple(level for group in groups.values() if len(group) > 1 for level in group)
    message = (
        f"'{name}' has levels that differ only in case, accents, spaces, punctuation or width, and they were kept "
        f"apart: {listing(levels_text(twins, labels))}. Spell each level one way."
    )
    return [message] if twins else []


def _skeleton(text: str) -> str:
    """Signs stay, as in 'A+' and 'A-' or '<5' and '>5', and so does a mark between two digits."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())
    text = re.sub(r"(?<=\d)\s*[-–—]\s*(?=\d)", "~", re.sub("[−–—]", "-", text))
    text = re.sub(r"(?<=\d)[ /](?=\d)", "|", re.sub(r"[.,](?=\d)", "^", text))
    text = re.sub(r"(?<=[^\W\d]{2})-(?=\w)|(?<=\w)-(?=[^\W\d]{2})", "", text)
    return "".join(mark for mark in text if mark == "-" or unicodedata.category(mark)[0] not in "PZC")


def counts_as_weights(name: str, summary: Summary, source: Source) -> list[str]:
    """Sampling weights can be whole too, but then they are few distinct values, or all large."""
    if summary.high <= 1 or summary.high == summary.low or summary.high % 1 or summary.low % 1:
        return []
    distinct = source.gather(_some_weights, lambda parts: set().union(*parts))
    if any(value % 1 for value in distinct):
        return []
    small_table = summary.used <= 100 and len(distinct) >= summary.used / 2
    if not (COUNT.fullmatch(name.casefold()) or small_table or (summary.low <= 2 and len(distinct) > 3)):
        return []
    return [
        f"The weights '{name}' are whole numbers, like counts. They were used as sampling weights, so the standard "
        f"errors are those of {counted(summary.used, 'row')}. If each counts the people in its row, name them under "
        "`counts` instead. If not, divide them by their mean, which changes no result."
    ]


def _some_weights(block: Block) -> set[float]:
    return set(pd.unique(block.numbers(str(block.schema.weights), EVERYONE))[:100].tolist())


def repeated_ids(spec: Spec, wide: Opened, used: Collection[Any]) -> list[str]:
    """For a study with no `cluster`. A partitioned table is judged by its first partition."""
    opened = wide.given or wide
    named, clocks = _candidates(opened.headers)
    unused = [header for header in (opened.headers if clocks else named) if header not in used]
    if not unused:
        return []
    frame = (
        opened.frame[list({*unused, *clocks, *named})].partitions[0].compute() if opened.partitioned else opened.frame
    )
    kept: Any = slice(None)
    if spec.where is not None:
        kept = (wide.frame.partitions[0].compute() if wide.partitioned else wide.frame).index.to_numpy()
    for header in sorted(unused, key=lambda header: header not in named):
        times = (_codes(frame[clock], kept) for clock in clocks if clock != header)
        if repeats := _repeats(_codes(frame[header], kept), header in named, times):
            doubt = f"independent, so the standard errors may be too small. If so, add `cluster: {header}`."
            if spec.visits.table.status and not any(_is_unique(frame[own], kept) for own in named):
                doubt = f"people, so the risks may be wrong. {remedies(header)}"
            return [f"'{header}' looks like an id, and has only {repeats}. The rows were taken as {doubt}"]
    return []


def _repeats(ids: Any, is_named: bool, times: Iterable[Any]) -> str | None:
    """How many values in how many rows, if it repeats and is named as an id, or has each of some times only once."""
    if ids is None or (people := int(ids.max(initial=-1)) + 1) < FEW_IDS:
        return None
    rows = int(np.count_nonzero(ids >= 0))
    is_key = (
        own is not None and own.max() < people and len(pd.unique(ids * len(ids) + own)) == len(ids) for own in times
    )
    if (is_named and rows > 1.05 * people) or (rows >= 1.8 * people and any(is_key)):
        return f"{people:,} values in {counted(rows, 'row')}"
    return None


@lru_cache(maxsize=64)
def _candidates(headers: tuple[Any, ...]) -> tuple[list[Any], list[Any]]:
    """The headers that are named like an id, and like a visit."""
    single = [header for header, count in Counter(headers).items() if count == 1]
    words = {header: words_of(header) for header in single}
    return [h for h in words if ID.fullmatch(words[h])], [h for h in words if VISIT.fullmatch(words[h])]


def _is_unique(column: Any, rows: Any) -> bool:
    ids = _codes(column, rows)
    return ids is not None and ids.max(initial=-1) + 1 == len(ids)


def _codes(column: Any, rows: Any) -> Any:
    """None for a column that cannot tell people or visits apart."""
    try:
        codes, distinct = pd.factorize(pd.Series(column, copy=False).iloc[rows])
    except (TypeError, ValueError):
        return None
    is_measurement = distinct.dtype.kind == "f" and any(not (2 * value).is_integer() for value in distinct[:100])
    return None if is_measurement else codes.astype(np.int64)
