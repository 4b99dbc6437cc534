"""The expressions of `derive` and `where`, which read one row of a table as it comes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from dag2est.errors import SpecError
from dag2est.study.expressions.tree import Call, Column, Expression, columns_in
from dag2est.study.place import excerpt
from dag2est.study.spec import KeyPath, Spec

ADVICE = "Put a name with spaces or signs in backticks, as in `IL-6`, and a word or a date in quotes."


@dataclass(frozen=True)
class RowExpressions:
    derive: Mapping[str, Expression]
    where: Expression | None = None

    @property
    def filtered(self) -> tuple[str, ...]:
        """The columns that `where` reads."""
        return columns_in(self.where) if self.where else ()

    @property
    def conditions(self) -> list[Expression]:
        """The parts of `where` that must all hold."""
        found, waiting = [], [self.where] if self.where else []
        while waiting:
            part = waiting.pop()
            if isinstance(part, Call) and part.function == "&":
                waiting += part.arguments
            else:
                found.append(part)
        return found

    @cached_property
    def sources(self) -> tuple[str, ...]:
        """The columns that they read before deriving any of that name."""
        found: list[str] = []
        made: set[str] = set()
        for name, expression in self.derive.items():
            found += [column for column in columns_in(expression) if column not in made]
            made.add(name)
        return tuple(dict.fromkeys([*found, *(column for column in self.filtered if column not in made)]))

    def behind(self, names: Iterable[str], origins: bool = True) -> set[str]:
        """These columns, and all that they are derived from. An origin is a column that is only subtracted."""
        found = set(names)
        for name, expression in reversed(list(self.derive.items())):
            if name in found:
                found.update(columns_in(expression) if origins else _without_origins(expression))
        return found


def _without_origins(expression: Expression) -> Iterable[str]:
    match expression:
        case Call("-", (first, Column())) if columns_in(first):
            return _without_origins(first)
        case Call("-", (first, second)):
            return [*_without_origins(first), *columns_in(second)]
        case Call(function, arguments) if function != "abs":
            return [name for argument in arguments for name in _without_origins(argument)]
    return columns_in(expression)


def row_expressions(spec: Spec) -> RowExpressions:
    derive = {name: _read(spec, text, ("derive", name)) for name, text in spec.derive.items()}
    return RowExpressions(derive, None if spec.where is None else _read(spec, spec.where, ("where",)))


def _read(spec: Spec, text: str, key: KeyPath) -> Expression:
    from dag2est.study.expressions.row_reader import RowReader  # NumPy would slow the start of `identify`

    try:
        return RowReader((), Column, gives_levels=True).expression(text, ADVICE)
    except SpecError as error:
        raise spec.origin.error(key, f"in `{excerpt('.'.join(map(str, key)))}`: {error}") from None
