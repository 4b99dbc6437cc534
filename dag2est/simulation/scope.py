"""Gives one node's syntax its meaning: which names are its parents, and which calls are allowed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from lark import Token, Tree

from dag2est import limits
from dag2est.columns.raw import as_number
from dag2est.errors import SpecError
from dag2est.simulation.distributions import CHOICES, DISTRIBUTIONS
from dag2est.simulation.expressions import FUNCTIONS, Apply, Draw, Expression, Fold, Variable
from dag2est.simulation.syntax import Syntax, spelled, too_deep, word_of
from dag2est.study.columns import column_owners
from dag2est.study.place import excerpt
from dag2est.study.spec import Spec
from dag2est.wording import did_you_mean, listing

DEEPEST = 6 * limits.NESTING  # one pair of brackets holds several levels of precedence


def variables_of(spec: Spec, node: str) -> list[Variable]:
    return [Variable(node, column) for column in spec.columns_of(node)]


class Scope:
    """`texts` holds the levels of the variables that are words. `used` gathers the nodes that were named."""

    def __init__(
        self, spec: Spec, node: str, parents: Sequence[str], texts: Mapping[Variable, tuple[str, ...]]
    ) -> None:
        self.spec, self.node, self.texts = spec, node, texts
        blocks = {parent: variables_of(spec, parent) for parent in parents}
        self.names = {variable.column: variable for block in blocks.values() for variable in block}
        self.names |= {parent: block[0] for parent, block in blocks.items() if len(block) == 1}
        self.used: set[str] = set()

    def read(self, syntax: Syntax, depth: int = 0) -> Expression:
        if depth > DEEPEST:
            raise too_deep()
        if isinstance(syntax, Token):
            return self._number(syntax) if syntax.type == "NUMBER" else self._numeric(syntax)
        parts = syntax.children
        if syntax.data == "call":
            return self._call(str(parts[0]), parts[1:], depth)
        if syntax.data == "signed":
            return Fold(0.0, ((str(parts[0]), self.read(parts[1], depth + 1)),))
        if syntax.data == "labelled":
            raise SpecError("only the arguments of a distribution have names. To compare two values, write ==.")
        if parts[1] in ("==", "!=") and (test := self._level_test(*parts) or self._level_test(*parts[::-1])):
            return test
        operands = [self.read(part, depth + 1) for part in parts[::2]]
        symbols = [str(symbol).replace("^", "**") for symbol in parts[1::2]]
        return Fold(operands[0], tuple(zip(symbols, operands[1:], strict=True)))

    def _number(self, token: Token) -> float:
        if not math.isfinite(float(token)):
            raise SpecError(f"the number {excerpt(token)} is too large.")
        return float(token)

    def _numeric(self, token: Token) -> Variable:
        if token.type == "TEXT":
            raise SpecError(f"the text {excerpt(token)} can only be compared with a variable whose levels are words.")
        variable = self._variable(str(word_of(token)))
        if levels := self.texts.get(variable):
            raise SpecError(
                f"the levels of {token} are words, which have no arithmetic. "
                f"Compare it with one, as in ({token} == '{levels[-1]}')."
            )
        return variable

    def _variable(self, name: str) -> Variable:
        if name in self.names:
            self.used.add(self.names[name].node)
            return self.names[name]
        owner = column_owners(self.spec).get(name, name)
        if owner == self.node:
            raise SpecError(f"it uses '{name}' before that has been drawn.")
        if owner not in self.spec.graph.nodes:
            hint = did_you_mean(name, [*self.names, *self.spec.graph.nodes])
            offer = f" It may use {listing(map(spelled, self.names))}." if self.names else " Its node has no parents."
            raise SpecError(f"'{excerpt(name)}' is not in the graph.{hint}{offer}")
        if (owner, self.node) in self.spec.graph.edges:
            raise SpecError(f"'{name}' is a block. Use its columns: {listing(self.spec.columns_of(name))}.")
        raise SpecError(
            f"it uses '{name}', which is not a parent of {self.node}. Add the edge {owner} -> {self.node}, or drop it."
        )

    def _level_test(self, subject: Syntax, symbol: Syntax, level: Syntax) -> Fold | None:
        """`A == 'high'`, if the levels of A are words."""
        if not isinstance(subject, Token) or subject.type not in ("NAME", "QUOTED"):
            return None
        name, word = str(word_of(subject)), word_of(level)
        if name not in self.names or not (levels := self.texts.get(self.names[name])):
            return None
        if word not in levels:
            raise SpecError(f"'{name}' can only be compared with its levels: {listing(map(repr, levels), 'or')}.")
        return Fold(self._variable(name), ((str(symbol), float(levels.index(word))),))

    def _call(self, name: str, arguments: list[Syntax], depth: int) -> Expression:
        if name == "U" and len(arguments) == 2:
            return self._numeric(Token("NAME", f"U({','.join(sorted(str(word_of(end)) for end in arguments))})"))
        if name in FUNCTIONS:
            if len(arguments) != FUNCTIONS[name][1]:
                raise SpecError(f"{name}() takes {FUNCTIONS[name][1]} and not {len(arguments)} arguments.")
            return Apply(name, tuple(self.read(argument, depth + 1) for argument in arguments))
        if name not in DISTRIBUTIONS and name not in CHOICES:
            known = [*DISTRIBUTIONS, *CHOICES]
            raise SpecError(
                f"'{excerpt(name)}' is no distribution or function.{did_you_mean(name, [*known, *FUNCTIONS])} "
                f"The distributions are {listing(known)}; the functions are {listing(FUNCTIONS, most=99)}."
            )
        labels, values = [], []
        for argument in arguments:
            labelled = isinstance(argument, Tree) and argument.data == "labelled"
            label, value = argument.children if isinstance(argument, Tree) and labelled else (None, argument)
            labels.append(None if label is None else word_of(label) or "")
            values.append(self.read(value, depth + 1))
        return _choice(name, labels, values, depth) if name in CHOICES else _draw(name, labels, values)


def _draw(name: str, labels: list[str | None], values: list[Expression]) -> Draw:
    wanted = list(DISTRIBUTIONS[name].parameters)
    given = [place if label is None else label for place, label in zip(wanted, labels, strict=False)]
    if len(values) != len(wanted) or set(given) != set(wanted):
        raise SpecError(f"write {name}({', '.join(wanted)}), with each argument once.")
    return Draw(name, tuple(values[given.index(parameter)] for parameter in wanted))


def _choice(name: str, labels: list[str | None], values: list[Expression], depth: int) -> Draw:
    if not 2 <= len(values) <= limits.LEVELS:
        raise SpecError(f"{name}() takes one argument for each level, and from 2 to {limits.LEVELS} levels.")
    positions = tuple(map(float, range(len(values))))
    if all(label is None for label in labels):
        return Draw(name, tuple(values), positions)
    words = tuple(label for label in labels if label)
    numbers = tuple(map(as_number, words))
    numeric = all(map(math.isfinite, numbers))
    if len(set(numbers) if numeric else set(words)) < len(values):
        raise SpecError(f"give each level of {name}() a name of its own, as in {name}(low=..., high=...), or none.")
    if numeric:
        return Draw(name, tuple(values), numbers)
    if depth:
        raise SpecError(f"a {name}() whose levels are words cannot be part of a larger expression.")
    return Draw(name, tuple(values), positions, words)
