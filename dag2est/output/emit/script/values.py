"""A plan's values as Python expressions. Each has a number for every person; over pooled rows, for every visit too.

Outside its own rows a value is finite, and means nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from dag2est.output.emit.script.code import literal
from dag2est.output.emit.script.masks import EVERYONE, Masks
from dag2est.output.emit.settings import bearing_on
from dag2est.output.emit.visits.loops import comprehension, stacked
from dag2est.plan.nodes import (
    Assigned,
    Computed,
    Contrast,
    Item,
    Limit,
    Mean,
    Model,
    Node,
    Number,
    Padded,
    Parameter,
    Part,
    Prediction,
    Propensity,
    Recorded,
    Regression,
    Setting,
    Value,
)
from dag2est.plan.plan import Checkpoint
from dag2est.plan.pool import rows_with
from dag2est.plan.recipe import operands
from dag2est.study.expressions.operations import OPERATIONS
from dag2est.study.expressions.rules import Possible, Rule, as_observed
from dag2est.study.expressions.tree import COMPARISONS
from dag2est.study.expressions.varying import VISIT

INVERSE_LINKS = {"gaussian": "{}", "binomial": "expit({})", "poisson": "np.exp({})", None: "inverse_link({})"}
# Where an operation's own code would not do: it must give a number, and name each argument once.
CODES = {sign: f"1.0 * ({{0}} {sign} {{1}})" for sign in COMPARISONS}
CODES |= {"&": "1.0 * np.logical_and({0}, {1})", "|": "1.0 * np.logical_or({0}, {1})", "**": "np.float_power({0}, {1})"}
CODES |= {"expit": "expit({0})", "logit": "logit({0})"}
# Finite for all finite arguments. The others are given 0.5 outside their rows, where they are all finite.
TOTAL = ("+", "-", "*", *COMPARISONS, "&", "|", "abs", "minimum", "maximum", "clip", "ifelse", "expit", "inverse")


class Values(ABC):
    """`variables` holds the name of each value that has one, and `blocks` that of each node in `theta`."""

    variables: Mapping[Item, str]
    blocks: Mapping[Node, str]

    def __init__(self, masks: Masks) -> None:
        self.masks, self.table, self.plan = masks, masks.table, masks.plan

    @abstractmethod
    def matrix(self, model: Model, mask: str, setting: Setting) -> str: ...

    @abstractmethod
    def recorded(self, node: str) -> str: ...

    def parameter(self, node: Node) -> str:
        return f"theta[{literal(self.blocks[node])}]"

    def value(self, value: Value | float) -> str:
        if not isinstance(value, Value):
            return literal(value)
        return self.variables.get(value) or self.definition(value)

    def factor(self, value: Value | float) -> str:
        """Fit to follow a `*`."""
        is_loose = (
            isinstance(value, Computed) and value not in self.variables and value.function in ("+", "-", "//", "%")
        )
        return f"({self.value(value)})" if is_loose else self.value(value)

    def definition(self, value: Value) -> str:
        match value:
            case Number():
                return literal(value.value)
            case Limit():
                return f"y_{value.side}"
            case Parameter():
                return self.parameter(value.model)
            case Padded():
                return f"np.where({self.masks.of(value.value.rows)}, {self.value(value.value)}, 0)"
            case Computed():
                return self._operation(value)
            case Prediction():
                return self.linked(value.model, self._by_part(self._predictor, value), value.offset)
        return self._by_part(self._leaf, value)

    def assignment(self, value: Value) -> str:
        code = self.definition(value)
        return f"{self.variables[value]} = {code[1:-1] if getattr(value, 'function', '') == 'inverse' else code}"

    def operands(self, value: Computed) -> list[str]:
        found = operands(value, self.value, self.variables.__contains__)
        if value.function in TOTAL or (mask := self.masks.of(value.rows)) == EVERYONE:
            return found
        is_safe = [isinstance(part, int | float | Number | Limit | Parameter) for part in value.arguments]
        is_safe[0] |= value.function == "/"
        return [code if safe else f"np.where({mask}, {code}, 0.5)" for code, safe in zip(found, is_safe, strict=True)]

    def linked(self, model: Model, predictor: str, offset: Value | None = None) -> str:
        family = model.family if isinstance(model, Regression) else "binomial"
        eta = predictor + (f" + {self.value(offset)}" if offset else "")
        return f"({eta})" if offset and family == "gaussian" else INVERSE_LINKS[family].format(eta)

    def fitted(self, model: Model, mask: str, setting: Setting = (), offset: Value | None = None) -> str:
        matrix = self.matrix(model, mask, setting)
        if len(self.table.levels(model)) > 2:
            return f"multinomial({matrix}, {self.parameter(model)})"
        return self.linked(model, f"{matrix} @ {self.coefficients(model)}", offset)

    def coefficients(self, model: Model) -> str:
        """An offset is the last column of its design's matrices."""
        return f"np.append({self.parameter(model)}, 1)" if model.design.offsets else self.parameter(model)

    def chance(self, chance: Propensity, mask: str) -> str:
        fitted, level = self.fitted(chance.model, mask, chance.setting), chance.level
        if level is None or len(self.table.levels(chance.model)) == 1:
            return fitted
        if isinstance(level, Rule) and level == as_observed(level.column):
            numbers = ", ".join(map(literal, self.table.codings[level.column].numbers))
            return f"observed_chance(table[{literal(self.table.name(level.column))}], [{numbers}], {fitted})"
        if isinstance(level, Rule):
            return f"{self.masks.rule(level)}.fitted_chance({mask}, {fitted})"
        place = self.table.codings[self.table.treatments[chance.model.event]].position(level)
        return f"{fitted}[{place}]" if len(self.table.levels(chance.model)) > 2 else self.either(place or 0, fitted)

    def either(self, place: int, fitted: str) -> str:
        """The chance of the first or the second of two levels."""
        return fitted if place else f"1 - {fitted}"

    def occurrences(self, model: Model, node: str) -> list[str]:
        """The responses of a probability model."""
        if levels := self.table.levels(model):
            return [self.masks.follows(node, level) for level in levels[1:] or levels]
        return [self.masks.kept(node)]

    def assignments(self, setting: Setting) -> list[tuple[str, str]]:
        """Each treatment's column, with its code or its rule."""
        table = self.table
        return [
            (table.name(table.column(node)), self.masks.rule(how) if isinstance(how, Rule) else table.code(node, how))
            for node, how in setting
        ]

    def mapping(self, setting: Setting) -> list[str]:
        """The setting as an argument, unless it is empty."""
        entries = [f"{literal(column)}: {code}" for column, code in self.assignments(setting)]
        return [f"{{{comprehension(entries) or ', '.join(entries)}}}"] * bool(entries)

    def reached(self, point: Checkpoint) -> str:
        """Those who reach a checkpoint. Only some of them, or none, may be offered its level."""
        following = tuple(pair for pair in point.at_risk.following if not isinstance(pair[1], Possible))
        return self.masks.of(rows_with(point.at_risk.retained, following))

    def _operation(self, value: Computed) -> str:
        parts = self.operands(value)
        if value.function in CODES or value.function.isidentifier():
            return CODES.get(value.function, OPERATIONS[value.function].code).format(*parts)
        series = value.function == "+" and self.plan.spec.visits and comprehension(parts)
        return f"sum({series})" if series else f" {value.function} ".join(parts)

    def _by_part(self, write: Callable[[Any], str], value: Any) -> str:
        if not value.rows.parts:
            return write(value)
        return stacked(list(map(write, map(partial(_in_part, value), value.rows.parts))))

    def _predictor(self, value: Prediction) -> str:
        return (
            f"{self.matrix(value.model, self.masks.of(value.rows), value.setting)} @ {self.coefficients(value.model)}"
        )

    def _leaf(self, value: Recorded | Propensity | Assigned) -> str:
        if isinstance(value, Recorded):
            return self.recorded(value.node)
        if isinstance(value, Propensity):
            return self.chance(value, self.masks.of(value.rows))
        arguments = [self.masks.of(value.rows)]
        arguments += [] if value.level is None else [self.table.code(value.treatment, value.level)]
        arguments += (
            f"setting={own}" for own in self.mapping(bearing_on(self.plan.spec, value.setting, value.rule.columns))
        )
        return f"{self.masks.rule(value.rule)}.chance({', '.join(arguments)})"


def _in_part(value: Any, part: Part) -> Any:
    if isinstance(value, Recorded):
        return Recorded(part.node, part.rows)
    return replace(value, rows=part.rows, setting=(*value.setting, (VISIT, part.visit)))


def stem_of(item: Item) -> str:
    """What the name of its variable starts with; nothing if it has none."""
    return {Prediction: "pseudo", Propensity: "chance"}.get(type(item), str(getattr(item, "label", "")))


def is_reported(node: Node) -> bool:
    return isinstance(node, Contrast) or (isinstance(node, Mean) and bool(node.regime))


def distinct(names: Mapping[Node, str]) -> dict[Node, str]:
    """`theta` goes by name, so no two blocks may share one. The means and contrasts keep theirs."""
    found: dict[str, Node] = {}
    for node in sorted(names, key=lambda node: not is_reported(node)):
        name, number = names[node], 1
        while name in found:
            name = f"{names[node]} #{(number := number + 1)}"
        found[name] = node
    return {node: name for name, node in found.items()}
