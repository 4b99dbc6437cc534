"""The first pass: what each column holds in the rows where the graph says that it is recorded."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from dag2est.base import limits
from dag2est.base.arrays import Array, take
from dag2est.study.spec import Level
from dag2est.tables.columns.levels import level_rank
from dag2est.tables.columns.raw import Words
from dag2est.tables.passes.block import Block

# Codes that surveys and registers use for "not recorded": 9, 99, 999 and their neighbours, of either sign; and -1.
SENTINELS = {-1.0} | frozenset(
    sign * float(code)
    for digits in range(1, 10)
    for code in ("9" * digits, "9" * (digits - 1) + "8", "9" * (digits - 1) + "7", "8" * digits, "7" * digits)
    for sign in (1, -1)
)
_SENTINEL_ARRAY = np.array(sorted(SENTINELS))


@dataclass
class Summary:
    used: int = 0
    missing: int = 0
    first_missing: int | None = None
    low: float = np.inf
    high: float = -np.inf
    ordinary_low: float = np.inf  # of the numbers, less sentinel codes at either end
    ordinary_high: float = -np.inf
    sentinels: Counter[float] = field(default_factory=Counter)
    levels: Counter[Level] | None = field(default_factory=Counter)  # None if not asked for, or past the limit
    texts: list[str] = field(default_factory=list)  # a few that are not numbers
    text_rows: int = 0
    is_text: bool = False
    had_gaps: bool = False  # or texts in rows that are hidden
    order: dict[str, None] | None = None  # of the levels, if the table declares one


@dataclass
class Overview:
    rows: int
    analysed: int
    incomplete: int  # rows that lack a value which the graph says is recorded
    retained: dict[str, int]
    columns: dict[str, Summary]


def summarize_block(discrete: Collection[str], block: Block) -> Overview:
    """Levels are counted for text, and for the numeric columns in `discrete`."""
    schema = block.schema
    columns = {name: _summary(block, name, name in discrete) for name in schema.hiders}
    gaps = [block.incomplete(name) for name, summary in columns.items() if summary.missing]
    return Overview(
        rows=block.size,
        analysed=_count(block, block.mask(())),
        incomplete=_count(block, np.logical_or.reduce(gaps)) if gaps else 0,
        retained={name: _count(block, block.mask((name,))) for name in schema.retentions},
        columns=columns,
    )


def _count(block: Block, mask: Array | None) -> int:
    return block.size if mask is None else int(np.count_nonzero(mask))


def _summary(block: Block, name: str, discrete: bool) -> Summary:
    raw, schema = block.raw[name], block.schema
    mask = block.mask(schema.hiders[name])
    values = take(raw.values, None if mask is None else mask.nonzero()[0])
    low, high = (float(values.min()), float(values.max())) if len(values) else (np.inf, -np.inf)
    summary = Summary()
    # A NaN shows in the minimum, so most columns need no search for gaps.
    if low != low or raw.words or schema.missing or schema.complete_cases or schema.weights:
        gaps = block.incomplete(name)
        if not schema.complete_cases and (analysed := block.mask(())) is not None:
            gaps = gaps & analysed
        if gaps.any():
            summary.missing, summary.first_missing = _count(block, gaps), int(gaps.argmax())
            values = raw.values[~block.absent(name) & (True if mask is None else mask)]
            low, high = (float(values.min()), float(values.max())) if len(values) else (np.inf, -np.inf)
    summary.used = len(values)
    if name == schema.cluster and not schema.cluster_is_modelled:
        return summary
    if raw.words:
        _describe_text(summary, values, raw.words)
    elif len(values):
        describe_numbers(summary, values, low, high)
        summary.levels = _levels(values, low, high) if discrete else None
    return summary


def describe_numbers(summary: Summary, values: Array, low: float, high: float) -> None:
    summary.low = summary.ordinary_low = low
    summary.high = summary.ordinary_high = high
    if low in SENTINELS or high in SENTINELS:
        suspect = np.isin(values, _SENTINEL_ARRAY)
        summary.sentinels = Counter(_counts(values[suspect]))
        ordinary = values[~suspect].astype(np.float64)
        summary.ordinary_low, summary.ordinary_high = ordinary.min(initial=np.inf), ordinary.max(initial=-np.inf)


def _counts(values: Array) -> dict[float, int]:
    distinct, counts = np.unique(values, return_counts=True)
    return dict(zip(distinct.astype(np.float64).tolist(), counts.tolist(), strict=True))


def _levels(values: Array, low: float, high: float) -> Counter[Level] | None:
    at_ends = {low: int(np.count_nonzero(values == low)), high: int(np.count_nonzero(values == high))}
    if sum(at_ends.values()) == len(values):
        return Counter(at_ends)
    return Counter(_counts(values)) if len(np.unique(values)) <= limits.LEVELS else None


def _describe_text(summary: Summary, codes: Array, words: Words) -> None:
    present, counts = np.unique(codes, return_counts=True)
    numbers = words.numbers[codes]
    is_word = np.isnan(words.numbers[present])
    summary.is_text = True
    summary.had_gaps = words.had_gaps or int(np.isnan(words.numbers[:-1]).sum()) > is_word.sum()
    summary.texts = [words.texts[code] for code in present[is_word][:5]]
    summary.text_rows = int(counts[is_word].sum())
    summary.order = dict.fromkeys(words.texts) if words.declared else None
    if len(present) > limits.LEVELS:
        summary.levels = None
    else:
        summary.levels = Counter({words.texts[code]: int(count) for code, count in zip(present, counts, strict=True)})
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers):
        describe_numbers(summary, numbers, float(numbers.min()), float(numbers.max()))


def merge_overviews(overviews: list[Overview]) -> Overview:
    starts = [0, *accumulate(overview.rows for overview in overviews)]
    return Overview(
        rows=starts[-1],
        analysed=sum(overview.analysed for overview in overviews),
        incomplete=sum(overview.incomplete for overview in overviews),
        retained={name: sum(overview.retained[name] for overview in overviews) for name in overviews[0].retained},
        columns={
            name: merge_summaries([overview.columns[name] for overview in overviews], starts)
            for name in overviews[0].columns
        },
    )


def merge_summaries(parts: list[Summary], starts: list[int]) -> Summary:
    firsts = (
        start + part.first_missing for part, start in zip(parts, starts, strict=False) if part.first_missing is not None
    )
    return Summary(
        used=sum(part.used for part in parts),
        missing=sum(part.missing for part in parts),
        first_missing=next(firsts, None),
        low=min(part.low for part in parts),
        high=max(part.high for part in parts),
        ordinary_low=min(part.ordinary_low for part in parts),
        ordinary_high=max(part.ordinary_high for part in parts),
        sentinels=sum((part.sentinels for part in parts if part.sentinels), Counter()),
        levels=_merged_levels(parts),
        texts=list(dict.fromkeys(text for part in parts for text in part.texts))[:5],
        text_rows=sum(part.text_rows for part in parts),
        is_text=any(part.is_text for part in parts),
        had_gaps=any(part.had_gaps for part in parts),
        order=_common_order([part.order for part in parts if part.order is not None]),
    )


def _merged_levels(parts: list[Summary]) -> Counter[Level] | None:
    counted = [part.levels for part in parts if part.levels is not None]
    levels = sum(counted, Counter[Level]())
    return levels if len(counted) == len(parts) and len(levels) <= limits.LEVELS else None


def _common_order(orders: list[dict[str, None]]) -> dict[str, None] | None:
    """Parts that disagree made their categories from their own rows, and so would have sorted them."""
    fullest = max(orders, key=len, default=None)
    if fullest is None or all(list(order) == [text for text in fullest if text in order] for order in orders):
        return fullest
    return dict.fromkeys(sorted({text for order in orders for text in order}, key=level_rank))
