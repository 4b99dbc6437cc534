"""Turns syntax into an expression. Each context subclasses the reader, to resolve names and add calls of its own."""

import sys
from collections.abc import Callable, Container
from itertools import pairwise

from dag2est.base import limits
from dag2est.errors import SpecError
from dag2est.study.expressions.operations import OPERATIONS
from dag2est.study.expressions.syntax import TOO_DEEP, Argument, Syntax, call_of, kind_of, word_of
from dag2est.study.expressions.tree import COMPARISONS, Call, Constant, Expression
from dag2est.study.place import excerpt

Precedence = tuple[tuple[str, ...], ...]  # loosest first
ARITHMETIC = (("+", "-"), ("*", "/", "//", "%"), ("**", "^"))
FUNCTIONS = ("I", "Q", *(name for name in OPERATIONS if name.isidentifier() and name != "inverse"))
SYNONYMS = {"absolute": "abs", "min": "minimum", "max": "maximum"}
DEEPEST = 6 * limits.NESTING  # one pair of brackets holds several levels of precedence


class Reader:
    """A subclass supplies these. The depth, which calls are given, is 0 for a whole expression."""

    names: Container[str]  # they hide True and False
    column: Callable[[str], Expression]
    other_call: Callable[[str, list[Argument], int], Expression]

    def level_test(self, subject: Syntax, sign: str, level: Syntax) -> Expression | None:
        """`dose == 'high'`, if the two sides are a column and one of its levels."""

    def precedence(self, signs: list[Syntax]) -> Precedence:
        return (("|",), ("&",), COMPARISONS, *ARITHMETIC)

    def signed(self, sign: str, operand: Expression) -> Expression:
        return Call(sign, (Constant(0), operand))

    def joined(self, operands: list[Expression], signs: list[str]) -> Expression:
        result = operands[0]
        for sign, operand in zip(signs, operands[1:], strict=True):
            result = Call(sign, (result, operand))
        return result

    def read(self, syntax: Syntax, depth: int = 0) -> Expression:
        if depth > DEEPEST:
            raise SpecError(TOO_DEEP)
        items = getattr(syntax, "children", [])
        match kind_of(syntax):
            case "NUMBER":
                return _number(str(syntax))
            case "NAME" if syntax in ("True", "False") and syntax not in self.names:
                return Constant(int(syntax == "True"))
            case "NAME" | "QUOTED":
                return self.column(str(word_of(syntax)))
            case "TEXT":
                raise SpecError(
                    f"the text {excerpt(str(syntax))} can only be compared with a variable whose levels are words."
                )
            case "items":
                raise SpecError("a list can only be an option, as in knots=[40, 60]. Write a single value.")
            case "signed":
                return self.signed(str(items[0]), self.read(items[1], depth + 1))
            case "call":
                return self._call(*call_of(syntax), depth)
        return self._run(items, self.precedence(items[1::2]), depth)

    def _run(self, items: list[Syntax], order: Precedence, depth: int) -> Expression:
        """Operands with signs between them, split at the loosest."""
        if len(items) == 1:
            return self.read(items[0], depth)
        while not (cuts := [place for place in range(1, len(items), 2) if items[place] in order[0]]):
            order = order[1:]
        signs = [str(items[cut]).replace("^", "**") for cut in cuts]
        if order[0] == COMPARISONS and len(signs) > 1:
            raise SpecError("comparisons cannot be chained. Join them with &, as in 0 < x & x < 1.")
        for subject, level in (items[::2], items[::-2]) if len(items) == 3 and signs[0] in ("==", "!=") else ():
            if test := self.level_test(subject, signs[0], level):
                return test
        groups = (items[start + 1 : end] for start, end in pairwise([-1, *cuts, len(items)]))
        return self.joined([self._run(group, order[1:], depth + 1) for group in groups], signs)

    def _call(self, name: str, arguments: list[Argument], depth: int) -> Expression:
        if (function := SYNONYMS.get(name, name)) not in FUNCTIONS:
            return self.other_call(name, arguments, depth)
        wanted = len(OPERATIONS[function].slopes) if function in OPERATIONS else 1
        if len(arguments) != wanted:
            raise SpecError(f"{name}() takes {wanted} and not {len(arguments)} arguments.")
        if any(label is not None for label, _ in arguments):
            raise SpecError(f"the arguments of {name}() have no names. To compare two values, write ==.")
        if function == "Q" and (word := word_of(arguments[0][1])):
            return self.column(word)
        values = tuple(self.read(value, depth + 1) for _, value in arguments)
        return Call(function, values) if function in OPERATIONS else values[0]


def _number(numeral: str) -> Constant:
    """A whole number stays one, since it is printed in the names of parameters."""
    value = int(numeral, 0) if numeral[:2].lower() in ("0x", "0o", "0b") else float(numeral)
    if value > sys.float_info.max:
        raise SpecError(f"the number {excerpt(numeral)} is too large.")
    return Constant(int(numeral.lstrip("0_") or 0) if numeral.replace("_", "").isdigit() else value)
