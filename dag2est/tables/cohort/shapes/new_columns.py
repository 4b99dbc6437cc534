"""Runs `derive`, after one look at the whole table for what no part of it can settle alone."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dag2est.base.wording import counted, listing
from dag2est.errors import DataError
from dag2est.study.expressions.operations import evaluate
from dag2est.study.expressions.row_reader import MISSING
from dag2est.study.expressions.rules import LEVEL
from dag2est.study.expressions.tree import Call, Column, Constant, Expression, columns_in, parts
from dag2est.study.table_shape import Level
from dag2est.tables.cohort.shapes.calculator import Calculator
from dag2est.tables.cohort.shapes.parts import from_each_part
from dag2est.tables.cohort.shapes.request import Request, Table
from dag2est.tables.cohort.shapes.tally import Tally
from dag2est.tables.columns.dates import DateEvidence, as_dates, evidence_of, is_duration, is_real_date, settle_format
from dag2est.tables.columns.levels import is_level, levels_text
from dag2est.tables.columns.raw import raw_column

SHOWN_LEVELS = 12


class _Findings(NamedTuple):
    dates: dict[str, DateEvidence]
    matches: dict[tuple[str, str], bool]  # whether a column holds a word
    levels: dict[str, tuple[Level, ...]]  # some of each such column's


def surveyed(request: Request, frame: Any) -> Request:
    """With the table's dates settled, and each word that an expression compares with found in it."""
    words = [pair for pair in _compared_words(request) if pair[0] in request.expressions.sources]
    words = [pair for pair in words if pair[0] in request.headers]
    names = list(dict.fromkeys([*_possible_dates(request, frame), *(name for name, _ in words)]))
    if not names:
        return request
    if request.partitioned:
        frame = frame[list(dict.fromkeys(request.headers[name] for name in names))]
    found = from_each_part(frame, request.partitioned, partial(_findings, request, names, words))
    evidence = {name: sum((own.dates[name] for own in found), DateEvidence()) for name in names}
    dates = {name: own for name, own in evidence.items() if own.is_date}
    for name, word in words:
        if name not in dates:
            _require_level(request, name, word, found)
    return replace(request, date_format=settle_format(dates, request.spec.dates), date_columns=frozenset(dates))


def _require_level(request: Request, name: str, word: str, found: list[_Findings]) -> None:
    if not any(own.matches[name, word] for own in found):
        levels = tuple(dict.fromkeys(level for own in found for level in own.levels.get(name, ())))
        held = listing(levels_text(levels, request.labels.get(name, {})), most=SHOWN_LEVELS) or "no value"
        raise DataError(f"'{name}' is compared with '{word}', but it holds {held}. Correct the spelling.")


def _possible_dates(request: Request, frame: Any) -> Iterator[str]:
    """Numbers such as 20200331 are dates only where one is subtracted from another."""
    calls = [part for part in _all_parts(request) if isinstance(part, Call)]
    subtracted = request.expressions.behind(columns_in(*(call for call in calls if call.function == "-")))
    times = [name for name in request.shape.time_columns if name not in request.expressions.derive]
    for name in (*request.expressions.sources, *times):
        if name in request.headers and _is_computed_with(request, name):
            is_numeric = frame[request.headers[name]].dtype.kind in "biuf"
            if name in subtracted or not is_numeric:
                yield name


def _all_parts(request: Request) -> Iterator[Expression]:
    expressions = request.expressions
    for whole in filter(None, (*expressions.derive.values(), expressions.where)):
        yield from parts(whole)


def _compared_words(request: Request) -> list[tuple[str, str]]:
    found = []
    for part in _all_parts(request):
        match part:
            case Call("==" | "!=", (Column(name), Constant(str() as word))):
                found.append((name, word))
    return list(dict.fromkeys(found))


def _is_computed_with(request: Request, name: str) -> bool:
    """Dates that are only asked whether they are there need no format."""
    uses = sum(part == Column(name) for part in _all_parts(request))
    asked = sum(part == Call(MISSING, (Column(name),)) for part in _all_parts(request))
    return uses > asked or name in request.shape.time_columns


def _findings(request: Request, names: list[str], words: list[tuple[str, str]], frame: Any) -> _Findings:
    table, missing = {name: frame[request.headers[name]] for name in names}, request.spec.missing
    matches, levels = dict.fromkeys(words, False), {}
    for name, word in words:
        if not (is_real_date(table[name]) or is_duration(table[name])):
            held = raw_column(name, table[name], missing).levels(missing)
            matches[name, word] = any(is_level(word, level, request.labels.get(name, {})) for level in held)
            levels[name] = held[: SHOWN_LEVELS + 1]
    return _Findings({name: evidence_of(name, column, missing) for name, column in table.items()}, matches, levels)


def with_new_columns(request: Request, frame: Any) -> Table:
    """The columns that the study reads, under its names for them."""
    table = {name: pd.Series(frame[header], copy=False) for name, header in request.headers.items()}
    table = {name: column.reset_index(drop=True) for name, column in table.items()}
    size = len(next(iter(table.values()), ()))
    labels, dates = dict(request.labels), set(request.date_columns)
    for name, expression in request.expressions.derive.items():
        calculator = Calculator(table, size, labels, request.spec.missing, request.date_format, dates)
        try:
            table[name] = _new_column(calculator, expression)
        except DataError as error:
            raise DataError(f"in `derive`, for '{name}': {error}") from None
        labels[name] = labels.get(expression.name, {}) if isinstance(expression, Column) else {}
        dates.discard(name)
    return table


def _new_column(calculator: Calculator, expression: Expression) -> pd.Series:
    match expression:
        case Column(name) if name in calculator.date_columns:
            return pd.Series(as_dates(calculator.read(name).array))
        case Column(name):
            return calculator.table[name]
        case Call(function, (Constant(text),)) if function == LEVEL:
            raise DataError(f"it is the text '{text}' in every row. If that names a column, put it in backticks.")
    return calculator.column(expression)


def _is_number(expression: Expression) -> bool:
    """Such as -99, which is read as 0 - 99."""
    return all(getattr(part, "function", "") == "-" or isinstance(part, Constant) for part in parts(expression))


def check_new_columns(request: Request, table: Table, tally: Tally) -> None:
    """In the rows that `where` keeps."""
    for name, expression in request.expressions.derive.items():
        if isinstance(expression, Column) or table[name].dtype.kind != "f":
            continue
        is_used = name in request.needed or name in request.shape.columns or name in request.series_of.values()
        choices = (part for part in parts(expression) if isinstance(part, Call) and part.function == "ifelse")
        branches = (branch for choice in choices for branch in choice.arguments[1:] if _is_number(branch))
        written = {float(evaluate(branch, lambda _: None)) for branch in branches}  # those are meant as gaps
        for code in set(request.spec.missing) - written if is_used else ():
            if (table[name] == code).any():
                tally.examples["warning", name] = (
                    f"The derived '{name}' comes to {code} in some rows, and `missing` makes those gaps. If only some "
                    "columns use that code, remove it from `missing`, and give them other values with `derive`."
                )
        if is_used and (undefined := np.isinf(table[name].to_numpy())).any():
            raise DataError(
                f"in `derive`, '{name}' is undefined in {counted(int(undefined.sum()), 'row')}, as the log of zero "
                f"would be (first: {request.who(table, int(undefined.argmax()))}). Give those rows a value with "
                "ifelse(), or list any code for 'not recorded' under `missing`."
            )
