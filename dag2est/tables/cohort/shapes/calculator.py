"""The values of `derive` and `where` in the rows of a table whose columns have no codings yet."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array
from dag2est.errors import DataError
from dag2est.study.expressions.operations import OPERATIONS, decided
from dag2est.study.expressions.row_reader import MISSING
from dag2est.study.expressions.rules import LEVEL
from dag2est.study.expressions.tree import COMPARISONS, Call, Column, Constant, Expression, columns_in
from dag2est.study.table_shape import DateFormat, Level
from dag2est.tables.columns.dates import as_dates, as_days, day_of, is_duration, is_real_date
from dag2est.tables.columns.levels import YES_OR_NO, Labels, check_unambiguous, is_level, truth_of
from dag2est.tables.columns.raw import as_number, level_text, raw_column

Kind = Literal["number", "date", "text"]
DATE_ARITHMETIC: dict[tuple[str, ...], Kind] = {
    ("-", "date", "date"): "number",
    ("-", "date", "number"): "date",
    ("+", "date", "number"): "date",
    ("+", "number", "date"): "date",
    ("minimum", "date", "date"): "date",
    ("maximum", "date", "date"): "date",
    ("clip", "date", "date", "date"): "date",
    **{(sign, "date", "date"): "number" for sign in COMPARISONS},
}


class Values(NamedTuple):
    kind: Kind
    array: Array  # floats with NaN for a gap, a date being its days; or for text, objects with None

    @property
    def gaps(self) -> Array:
        return pd.isna(self.array)


@dataclass(frozen=True)
class Calculator:
    table: Mapping[str, pd.Series]
    size: int
    labels: Mapping[str, Labels]
    missing: Sequence[Level]
    date_format: DateFormat
    date_columns: Collection[str]  # also where they are text, or empty in this part of the table

    def column(self, expression: Expression) -> pd.Series:
        """Where every input is recorded and the result is undefined, it is infinite, which tells it from a gap."""
        kind, array = self.values(expression)
        if kind != "number":
            return pd.Series(as_dates(array)) if kind == "date" else pd.Series(array, dtype=object)
        undefined = ~np.isfinite(array)
        for name in columns_in(expression) if undefined.any() else ():
            undefined &= ~self.read(name).gaps
        return pd.Series(np.where(undefined, np.inf, array))

    def condition(self, expression: Expression) -> Array:
        """NaN where it cannot be decided."""
        labels = self.labels.get(expression.name, {}) if isinstance(expression, Column) else {}
        found = self._numbers(self.values(expression), expression)
        truths = {code: YES_OR_NO.get(label.strip().casefold()) for code, label in labels.items()}
        for code, rows in [(code, found == code) for code, truth in truths.items() if truth is not None]:
            found = np.where(rows, truths[code], found)  # type: ignore[arg-type]
        return found

    def read(self, name: str) -> Values:
        column = self.table[name]
        if is_duration(column):
            return Values("number", as_days(name, column, self.date_format))
        if name in self.date_columns or is_real_date(column):
            return Values("date", as_days(name, column, self.date_format, self.missing))
        raw = raw_column(name, column, self.missing)
        if raw.words:
            return Values("text", np.array([*raw.words.texts, None], object)[raw.values])
        return Values("number", np.where(raw.absent(self.missing), np.nan, raw.values.astype(np.float64)))

    def values(self, expression: Expression) -> Values:
        match expression:
            case Constant(value):
                return self._constant(value)
            case Column(name):
                kind, array = self.read(name)
                return Values(kind, array if kind == "text" else np.where(np.isinf(array), np.nan, array))
            case Call(function, (Constant(value),)) if function == LEVEL:
                return self._constant(value)
            case Call(function, (argument,)) if function == MISSING:
                return Values("number", 1.0 * self.values(argument).gaps)
            case Call("==" | "!=" as sign, (Column(name), Constant(level))) if not self._holds_dates(name):
                return Values("number", self._has_level(name, level, sign))
            case Call("&" | "|" as sign, arguments):
                return Values("number", decided(sign, [self.condition(argument) for argument in arguments]))
            case Call("ifelse", (test, first, second)):
                return self._chosen(self.condition(test), first, second)
        return self._operation(expression.function, expression.arguments)

    def _holds_dates(self, name: str) -> bool:
        return name in self.date_columns or is_real_date(self.table[name]) or is_duration(self.table[name])

    def _constant(self, value: Level) -> Values:
        if isinstance(value, str):
            return Values("text", np.full(self.size, value, object))
        return Values("number", np.full(self.size, float(value)))

    def _has_level(self, name: str, wanted: Level, sign: str) -> Array:
        raw, labels = raw_column(name, self.table[name], self.missing), self.labels.get(name, {})
        check_unambiguous(name, wanted, labels)
        if wanted == 0 and 0 not in labels and any(truth_of(code, labels) == 0 for code in labels):
            wanted = "no"  # `x == 0` is how to write "not x"
        found = raw.recoded(lambda level: is_level(wanted, level, labels) == (sign == "=="))
        return np.where(raw.absent(self.missing) | np.isinf(raw.values), np.nan, found)

    def _chosen(self, test: Array, *branches: Expression) -> Values:
        first, second = options = self._beside_dates(branches)
        if "date" in (first.kind, second.kind) and first.kind != second.kind:
            raise DataError("ifelse() gives a date in some rows and a number in others. Make both the same kind.")
        if first.kind != second.kind:
            first, second = (Values("text", self._texts(own)) for own in options)
        gap: Any = None if first.kind == "text" else np.nan
        return Values(first.kind, np.where(np.isnan(test), gap, np.where(test != 0, first.array, second.array)))

    def _operation(self, function: str, arguments: Sequence[Expression]) -> Values:
        operands = self._beside_dates(arguments)
        kinds = tuple(own.kind for own in operands)
        if function in ("==", "!=") and kinds == ("text", "text"):
            first, second = operands
            same = (first.array == second.array) == (function == "==")
            return Values("number", np.where(first.gaps | second.gaps, np.nan, same))
        kind: Kind | None = "number"
        if "date" in kinds:
            kind = DATE_ARITHMETIC.get((function, *("date" if own == "date" else "number" for own in kinds)))
        if kind is None:
            raise DataError(
                f"`{function}` cannot take a date in this way. A date minus a date is days, and a date is compared "
                "with another, or with one in quotes, as in '2020-12-31'."
            )
        arrays = [
            own.array if own.kind == "date" else self._numbers(own, argument)
            for own, argument in zip(operands, arguments, strict=True)
        ]
        if function in COMPARISONS:  # 0.1 in single precision is not above 0.1
            is_level_with = (
                np.isclose(arrays[0], arrays[1], rtol=1e-7, atol=0) & (arrays[1] % 1 != 0) & ("date" not in kinds)
            )
            arrays[0] = np.where(is_level_with, arrays[1], arrays[0])
        with np.errstate(all="ignore"):
            found = OPERATIONS[function].value(*arrays)
        return Values(kind, np.where(np.isnan(arrays).any(axis=0) | np.isinf(found), np.nan, found))

    def _beside_dates(self, arguments: Sequence[Expression]) -> list[Values]:
        """Their values, with text in quotes as a date if it stands beside one."""
        found = [self.values(argument) for argument in arguments]
        if not any(own.kind == "date" for own in found):
            return found
        for place, argument in enumerate(arguments):
            match argument:
                case Constant(str() as text) | Call("level", (Constant(str() as text),)):
                    day = day_of(text, DateFormat()) if text[:4].isdigit() else None
                    if day is None:
                        raise DataError(f"'{text}' is no date. Write one as in '2020-12-31'.")
                    found[place] = Values("date", np.full(self.size, day))
        return found

    def _numbers(self, values: Values, source: Expression) -> Array:
        """Text counts if it spells numbers, or says yes or no."""
        if values.kind == "date":
            raise DataError("a date is no condition. Compare it with another, or ask whether it is missing().")
        if values.kind == "number":
            return values.array
        codes, texts = pd.factorize(values.array)
        numbers = [as_number(text) if (truth := truth_of(text, {})) is None else truth for text in texts]
        for text, number in zip(texts, numbers, strict=True):
            if np.isnan(number) and isinstance(source, Column):
                raise DataError(
                    f"'{source.name}' holds '{text}', which is no number. Compare it with a level, as in "
                    f"{source.name} == '{text}', or list that value under `missing`."
                )
            if np.isnan(number):
                raise DataError(f"the text '{text}' has no arithmetic. If it names a column, put it in backticks.")
        return np.array([*numbers, np.nan])[codes]

    def _texts(self, values: Values) -> Array:
        codes, distinct = pd.factorize(values.array)
        return np.array([*map(level_text, distinct.tolist()), None], object)[codes]
