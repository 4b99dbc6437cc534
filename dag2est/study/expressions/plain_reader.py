"""Reads the expressions that need no table to learn from: rules, chances and contrasts."""

import re
from collections.abc import Callable, Container
from dataclasses import dataclass

from dag2est.base.wording import did_you_mean, listing
from dag2est.errors import SpecError
from dag2est.study.expressions.reader import FUNCTIONS, Reader
from dag2est.study.expressions.rules import LEVEL
from dag2est.study.expressions.syntax import Argument, Syntax, kind_of, parse, word_of
from dag2est.study.expressions.tree import Call, Column, Constant, Expression
from dag2est.study.expressions.varying import SHIFTS, shifted
from dag2est.study.place import excerpt

LONGEST_RUN = 200


@dataclass
class PlainReader(Reader):
    names: Container[str]
    column: Callable[[str], Expression]
    gives_levels: bool = False  # quoted text that names no column is then a level of the treatment

    def expression(self, text: str, advice: str) -> Expression:
        if re.search(r"\b(and|or|not|in|if)\b|~|(?<![<>=!])=(?!=)|!(?!=)", text):
            advice = f"Write & for and, | for or, == for equals, x == 0 for not x, and ifelse(x, a, b). {advice}"
        return self.read(parse(text, advice, "run"))

    def read(self, syntax: Syntax, depth: int = 0) -> Expression:
        if self.gives_levels and self._is_text(syntax):
            return Call(LEVEL, (Constant(str(word_of(syntax))),))
        return super().read(syntax, depth)

    def _is_text(self, syntax: Syntax) -> bool:
        quoted = kind_of(syntax) == "QUOTED" and str(syntax).startswith('"')
        return kind_of(syntax) == "TEXT" or (quoted and word_of(syntax) not in self.names)

    def level_test(self, subject: Syntax, sign: str, level: Syntax) -> Expression | None:
        if self._is_text(level) and isinstance(column := self.read(subject, 1), Column):
            return Call(sign, (column, Constant(str(word_of(level)))))
        return None

    def joined(self, operands: list[Expression], signs: list[str]) -> Expression:
        if len(operands) > LONGEST_RUN:
            raise SpecError(f"it has a run of over {LONGEST_RUN} terms. Group them in brackets.")
        return super().joined(operands, signs)

    def other_call(self, name: str, arguments: list[Argument], depth: int) -> Expression:
        if name in SHIFTS:
            return shifted(name, [self.read(argument, depth + 1) for _, argument in arguments])
        known = (*FUNCTIONS, *SHIFTS)
        raise SpecError(
            f"'{excerpt(name)}' is not one of the functions.{did_you_mean(name, known)} "
            f"They are {listing(known, most=99)}."
        )
