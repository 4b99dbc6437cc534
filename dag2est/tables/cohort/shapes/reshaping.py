"""Gives each person one row, so that every later step reads a wide table."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from dag2est.base.wording import did_you_mean, listing
from dag2est.errors import DataError
from dag2est.study.expressions.derived import row_expressions
from dag2est.study.spec import Spec
from dag2est.tables.cohort.inputs import Opened, match_headers, renaming_notes, study_columns
from dag2est.tables.cohort.shapes import interval_tables, long_tables, time_tables, wide_tables
from dag2est.tables.cohort.shapes.accounts import account
from dag2est.tables.cohort.shapes.eligibility import eligible
from dag2est.tables.cohort.shapes.new_columns import check_new_columns, surveyed, with_new_columns
from dag2est.tables.cohort.shapes.parts import transformed
from dag2est.tables.cohort.shapes.people import require_ids
from dag2est.tables.cohort.shapes.repeats import suspects
from dag2est.tables.cohort.shapes.request import Request, Table
from dag2est.tables.cohort.shapes.statuses import status_doubts
from dag2est.tables.cohort.shapes.tally import Tally
from dag2est.tables.columns.levels import Labels
from dag2est.tables.files import fold_header

WIDEN = {
    "wide": wide_tables.needed_columns,
    "long": long_tables.widen,
    "times": time_tables.widen,
    "intervals": interval_tables.widen,
    "measurements": interval_tables.widen,
}


def one_row_each(opened: Opened, spec: Spec, needed: Collection[str], complete_cases: bool) -> Opened:
    """A wide table with nothing to derive, filter or recode is returned as it is. Of another, `needed` are made."""
    is_plain = spec.visits.table.kind == "wide" and not spec.visits.retained
    if is_plain and not spec.derive and spec.where is None:
        return opened
    request = Request(spec, row_expressions(spec), frozenset(needed), complete_cases, opened.partitioned)
    request = surveyed(_with_headers(request, opened), opened.frame)
    doubts = status_doubts(request) if request.shape.status else []
    frame, tally = _reshaped(request, opened.frame)
    messages = account(request, tally)
    replaced = [f"`derive` replaces the table's '{name}'." for name in spec.derive if name in opened.headers]
    return Opened(
        frame,
        tuple(frame.columns),
        opened.partitioned,
        _wide_labels(request, frame.columns),
        (*opened.notes, *renaming_notes(request.headers), *replaced, *messages.notes),
        (*opened.warnings, *doubts, *messages.warnings),
        opened,
        tally,
    )


def _with_headers(request: Request, opened: Opened) -> Request:
    derived = request.expressions.derive
    required, optional = _names_to_read(request)
    _check_spellings(request, [name for name in (*required, *optional) if name not in derived])
    headers = _matched(request, opened, required, optional)
    if request.shape.kind == "times":
        spare = (name for name in suspects(opened.headers) if opened.headers.count(name) == 1)
        headers |= {name: name for name in spare if name not in (*headers, *headers.values(), *derived)}
    if not headers:
        raise DataError(f"the table has none of the study's columns, only {listing(opened.headers)}. Check the file.")
    return replace(request, headers=headers, labels=opened.labels_by_name(headers))


def _check_spellings(request: Request, names: list[str]) -> None:
    spellings = {fold_header(name): name for name in request.expressions.derive}
    for name in names:
        if (other := spellings.get(fold_header(name))) is not None:
            raise request.spec.origin.error(
                ("derive", other), f"`derive` makes '{other}', but the study reads '{name}'. Spell both alike."
            )


def _matched(request: Request, opened: Opened, required: dict[str, str], optional: list[str]) -> dict[str, Any]:
    """The header of each name that `derive` does not make, and of each that it or `where` reads."""
    derived, read, known = request.expressions.derive, request.expressions.sources, study_columns(request.spec)
    long_names = request.series_of if request.shape.order else {}
    sources = {long_names.get(name, name): "Correct it in `derive` or `where`." for name in read}
    names = [name for name in sources if name in read or name not in derived]
    names += [name for name in (*required, *optional) if name not in derived]
    headers = match_headers(opened, dict.fromkeys(names), known)
    for name, remedy in (required | sources).items():
        if name not in headers and name in names:
            hint = did_you_mean(name, {*opened.headers, *derived}.difference(known if name in required else [name]))
            raise DataError(f"the table has no column '{name}'.{hint} {remedy}")
    return headers


def _names_to_read(request: Request) -> tuple[dict[str, str], list[str]]:
    """Those without which the table cannot be reshaped, each with the remedy for its absence; and the others."""
    shape, spec = request.shape, request.spec
    required = dict.fromkeys(shape.columns, "Correct its name under `table`.")
    if shape.kind == "wide":
        return required, sorted(request.needed)
    baseline = sorted(request.needed - request.series_of.keys())
    if shape.kind == "long":
        events = request.names_of([*spec.ends, spec.outcome])
        required |= dict.fromkeys(events, "Map its node to a column under `columns`.")
        return required, [*request.censoring, *request.measured, *baseline]
    if shape.order and len(request.censoring) > 1:
        raise spec.origin.error(
            ("censoring",), f"'{shape.status}' shows one kind of censoring, but the study has several. Join them."
        )
    if shape.order:
        return required, [*request.measured, *baseline]
    several = request.censoring if len(request.censoring) > 1 else []
    remedy = f"With several kinds of censoring ({listing(several)}), each needs its own column."
    required |= {spec.columns_of(node)[0]: remedy for node in request.visits.own_censoring if several}
    return required, [*baseline, *sorted(c for c in request.needed if request.series_of.get(c) in request.measured)]


def _wide_labels(request: Request, columns: Collection[str]) -> dict[str, Labels]:
    """Censoring and the events that were made here are 0 and 1, with no labels."""
    shape, found = request.shape, {}
    made = set(request.visits.retained)
    made.update(request.censoring if shape.order else (), request.ends if shape.status else ())
    for column in columns:
        series = request.series_of.get(column)
        if series not in made and (labels := request.labels_of(series if series and shape.order else column)):
            found[column] = labels
    return found


def _reshaped(request: Request, frame: Any) -> tuple[Any, Tally]:
    if request.partitioned:
        frame = frame[list(dict.fromkeys(request.headers.values()))]
    if not (request.partitioned and request.shape.order):
        return transformed(frame, request.partitioned, partial(_from_given, request))
    # A shuffle is dear, so the wide form is kept. Other shapes are cheap to make again in each pass.
    keyed = partial(_keyed, request)
    frame = frame.map_partitions(keyed, meta=keyed(frame._meta), enforce_metadata=False)
    frame = frame.shuffle(request.shape.id, ignore_index=True)
    return transformed(frame, True, partial(_from_shuffled, request), persist=True)


def _checked(request: Request, frame: Any) -> Table:
    table = with_new_columns(request, frame)
    if request.shape.order:
        require_ids(request, table)
    return table


def _keyed(request: Request, frame: pd.DataFrame) -> pd.DataFrame:
    """With ids in one spelling, so that a shuffle brings all of a person's rows together."""
    table, name = _checked(request, frame), str(request.shape.id)
    if not pd.api.types.is_numeric_dtype(table[name]) or table[name].dtype == object:
        raw = request.raw(table, name)
        if raw.words:
            table[name] = pd.Series(raw.words.texts, dtype=object).take(raw.values).reset_index(drop=True)
    return pd.DataFrame(table, copy=False)


def _from_given(request: Request, frame: Any) -> tuple[pd.DataFrame, Tally]:
    return _widened(request, _checked(request, frame))


def _from_shuffled(request: Request, frame: pd.DataFrame) -> tuple[pd.DataFrame, Tally]:
    return _widened(request, dict(frame.reset_index(drop=True).items()))


def _widened(request: Request, table: Table) -> tuple[pd.DataFrame, Tally]:
    """Where a row was a person already, the index keeps its position in the table as it came."""
    tally = Tally({"rows": len(next(iter(table.values())))})
    table = eligible(request, table, tally)
    check_new_columns(request, table, tally)
    wide = WIDEN[request.shape.kind](request, table, tally)
    frame = pd.DataFrame(wide, None if request.shape.order else next(iter(table.values())).index, copy=False)
    tally.add("people", len(frame))
    return frame, tally
