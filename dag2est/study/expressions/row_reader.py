"""Reads `derive` and `where`, which may also ask whether a value is missing."""

from dag2est.errors import SpecError
from dag2est.study.expressions.plain_reader import PlainReader
from dag2est.study.expressions.syntax import Argument
from dag2est.study.expressions.tree import Call, Expression
from dag2est.study.expressions.varying import SHIFTS

MISSING = "missing"


class RowReader(PlainReader):
    def other_call(self, name: str, arguments: list[Argument], depth: int) -> Expression:
        if name in SHIFTS:
            raise SpecError(f"it reads one row at a time, so it cannot use {name}(). A model or a rule can.")
        if name in ("is.na", "isna", "isnan", "isnull", "is_missing"):
            raise SpecError(f"write {MISSING}(x) for {name}(x).")
        if name != MISSING:
            return super().other_call(name, arguments, depth)
        if len(arguments) != 1:
            raise SpecError(f"{MISSING}() takes one argument.")
        return Call(MISSING, (self.read(arguments[0][1], depth + 1),))
