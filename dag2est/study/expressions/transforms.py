"""Reads one factor of a right-hand side, which may also call bases and standardizers."""

import ast
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from dag2est.base.wording import did_you_mean, listing
from dag2est.errors import SpecError
from dag2est.study.expressions.reader import ARITHMETIC, FUNCTIONS, Precedence, Reader
from dag2est.study.expressions.syntax import Argument, Syntax, call_of, kind_of, parse, word_of
from dag2est.study.expressions.terms import BASES, OFFSET, STANDARDIZERS
from dag2est.study.expressions.tree import COMPARISONS, Call, Column, Constant, Expression, Option, columns_in
from dag2est.study.expressions.varying import SHIFTS, shifted
from dag2est.study.grammar import QUOTED, in_quotes

SYNONYMS = {"cs": "cr", "standardize": "scale", "factor": "C", "as_factor": "C"}
# Each basis's options in positional order, with their types.
BOUNDS = {"lower_bound": float, "upper_bound": float}
OPTIONS: dict[str, dict[str, type]] = {
    "bs": {"df": int, "knots": tuple, "degree": int, "include_intercept": bool, **BOUNDS},
    "cr": {"df": int, "knots": tuple, **BOUNDS, "constraints": str},
    "poly": {"degree": int, "raw": bool},
}
LARGEST = {"df": 200, "degree": 10}
ALLOWED = (*BASES, OFFSET, *STANDARDIZERS, *FUNCTIONS)
ADVICE = f"A term may use only columns, numbers, arithmetic, comparisons and {listing(ALLOWED, most=99)}."
DRAWS = "(log)?normal|bernoulli|binomial|poisson|uniform|exponential|gamma|beta|categorical|multilogit"


@dataclass
class FactorReader(Reader):
    column: Callable[[str], Expression]
    names = ()

    def factor(self, reprinted: str, token: Any) -> Expression:
        """formulaic reprints a factor as Python, which drops brackets that matter between several comparisons."""
        chained = any(len(getattr(node, "ops", ())) > 1 for node in ast.walk(ast.parse(reprinted)))
        written = token.source[token.source_start : token.source_end + 1].removeprefix("{")
        strings = rf"{QUOTED}|'(?:[^'\\]|\\.)*'"
        source = re.sub(strings, lambda text: in_quotes(ast.literal_eval(text[0])), written if chained else reprinted)
        factor = self.read(parse(source, ADVICE, "run"))
        if not columns_in(factor):
            raise SpecError("one of its terms uses no column. Remove that term.")
        return factor

    def read(self, syntax: Syntax, depth: int = 0) -> Expression:
        if kind_of(syntax) == "QUOTED":
            raise SpecError(f"the text {syntax} can only follow a column and == or !=. Put a name in `backticks`.")
        return super().read(syntax, depth)

    def level_test(self, subject: Syntax, sign: str, level: Syntax) -> Expression | None:
        if kind_of(level) == "QUOTED" and isinstance(column := self.read(subject, 1), Column):
            return Call(sign, (column, Constant(str(word_of(level)))))
        return None

    def precedence(self, signs: list[Syntax]) -> Precedence:
        """A lone comparison binds last, as it does to formulaic."""
        lone = sum(sign in COMPARISONS for sign in signs) == 1
        return (COMPARISONS, ("|",), ("&",), *ARITHMETIC) if lone else super().precedence(signs)

    def signed(self, sign: str, operand: Expression) -> Expression:
        if isinstance(operand, Constant) and not isinstance(operand.value, str):
            return Constant(-operand.value if sign == "-" else operand.value)
        return Call("*", (Constant(-1), operand)) if sign == "-" else operand

    def other_call(self, name: str, arguments: list[Argument], depth: int) -> Expression:
        if name in SHIFTS:
            return shifted(name, [self.read(argument, depth + 1) for _, argument in arguments])
        if re.fullmatch(DRAWS, name):
            raise SpecError(f"{name}() draws random numbers, which only a mechanism may do. Use a column.")
        if (name := SYNONYMS.get(name, name)) not in ALLOWED:
            hint = did_you_mean("cr" if name in ("ns", "rcs") else name, ALLOWED)  # R's natural splines
            raise SpecError(f"'{name}' is not one of the functions.{hint} {ADVICE}")
        if name in BASES and depth:
            raise SpecError(f"{name}() gives several columns, so it cannot stand inside another function.")
        if name == OFFSET and depth:
            raise SpecError("offset() is a whole term, so it cannot stand inside another function.")
        ignored = name == "C" and len(arguments) == 2 and _chooses_contrasts(*arguments[1])
        if not arguments or arguments[0][0] or (arguments[1:] and name not in OPTIONS and not ignored):
            raise SpecError(f"{name}() takes one argument{', then its' if name in OPTIONS else ' and no'} options.")
        options = self._options(name, arguments[1:]) if name in OPTIONS else ()
        return Call(name, (self.read(arguments[0][1], depth + 1),), options)

    def _options(self, name: str, arguments: list[Argument]) -> tuple[tuple[str, Option], ...]:
        kinds = OPTIONS[name]
        given = [(label or key, value) for key, (label, value) in zip(kinds, arguments, strict=False)]
        if len(arguments) > len(kinds) or any(key not in kinds for key, _ in given):
            raise SpecError(f"the options of {name}() are {listing(kinds)}.")
        options = {key: self._option(name, key, value) for key, value in given}
        if ("df" in options and "knots" in options) or (name == "cr" and not {"df", "knots"} & set(options)):
            raise SpecError(f"give {name}() either df or knots, as in {name}(age, df=4).")
        return tuple(sorted(options.items()))

    def _option(self, name: str, key: str, syntax: Syntax) -> Option:
        kind, word = OPTIONS[name][key], str(word_of(syntax))
        with suppress(SpecError, AttributeError):  # only a constant has a value
            if kind is tuple and kind_of(syntax) == "items":
                return tuple(sorted(float(self.read(item).value) for item in syntax.children))  # type: ignore[union-attr]
            if kind is float:
                return float(self.read(syntax).value)  # type: ignore[union-attr]
        if (
            kind is int
            and kind_of(syntax) != "QUOTED"
            and re.fullmatch(r"\+?\d+", word)
            and 1 <= int(word) <= LARGEST[key]
        ):
            return int(word)
        if (kind is bool and syntax in ("True", "False")) or (kind is str and syntax == '"center"'):
            return word if kind is str else word == "True"
        expected = {tuple: "a list of numbers", float: "a number", bool: "True or False", str: "'center'"}
        raise SpecError(
            f"{key} in {name}() must be {expected.get(kind) or f'a whole number from 1 to {LARGEST[key]}'}."
        )


def _chooses_contrasts(label: str | None, choice: Syntax) -> bool:
    """C(x, contr.treatment(...)) and its kin span the same columns as C(x), so every estimate is the same."""
    name, given = call_of(choice) if kind_of(choice) == "call" else (str(choice), [])
    known = name.removeprefix("contr.").lower() in ("treatment", "sum", "helmert", "diff", "poly", "sas")
    return known and label in (None, "contrasts") and all(word_of(value) is not None for _, value in given)
