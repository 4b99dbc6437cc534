"""The lines for a plan's design matrices, its parameters, and one block of estimating functions for each node."""

from collections.abc import Iterator
from typing import Any

from dag2est.emit.labels import labels
from dag2est.emit.script.code import comment, enclosed, indented, joined, literal, long_literal
from dag2est.emit.script.masks import EVERYONE, Masks
from dag2est.plan.nodes import (
    Chance,
    Computed,
    Contrast,
    Design,
    Item,
    Mean,
    Model,
    Node,
    Number,
    Padded,
    Parameter,
    Prediction,
    Recorded,
    Regression,
    Rows,
    Setting,
    Value,
    read_by,
)
from dag2est.plan.recipe import describe, operands, written

INVERSE_LINKS = {"gaussian": "{}", "binomial": "expit({})", "poisson": "np.exp({})", None: "inverse_link({})"}


class Blocks:
    def __init__(self, masks: Masks) -> None:
        self.masks, self.table, self.plan, self.names = masks, masks.table, masks.plan, masks.names
        self._designs: dict[tuple[Design, Rows], str] = {}
        self._matrices: dict[str, dict[str, str]] = {}  # by design: each matrix's name and its line
        self._values: dict[Item, str] = {}
        for stem in dict.fromkeys(filter(None, map(stem_of, self.plan.items))):
            for item, label in labels(self.plan, [item for item in self.plan.items if stem_of(item) == stem]).items():
                self._values[item] = self.names(item, f"{stem}{label.place} {label.regime or ''}")
        # Writing the equations finds out which matrices and masks they need.
        self.equations = list(self._equations())
        self.checks = list(dict.fromkeys(self._positivity()))
        self.designs = list(self._design_lines())

    def _positivity(self) -> Iterator[str]:
        for point in self.plan.checkpoints:
            if chance := point.chance:
                mask, fitted = self.masks.of(point.at_risk), self._chance(chance, point.at_risk)
                event = chance.model.event + ("" if chance.level is None else f"={chance.level}")
                chances = fitted if mask == EVERYONE else f"({fitted})[{mask}]"
                yield enclosed("check_positivity(", [literal(event), chances], ")")

    def shape(self, model: Model) -> str:
        width, levels = f"{self._design(model)}.width", len(self.table.levels(model))
        return f"({levels - 1}, {width})" if levels > 2 else width

    def _design(self, model: Model) -> str:
        return self._designs.setdefault((model.design, model.rows), f"design{len(self._designs) + 1}")

    def _matrix(self, model: Model, rows: Rows, setting: Setting = ()) -> str:
        design, mask = self._design(model), self.masks.of(rows)
        setting = tuple(pair for pair in setting if self.table.treatments[pair[0]] in model.design.columns)
        assigned = [f"{self.table.name(self.table.treatments[n])}={self.table.code(n, level)}" for n, level in setting]
        under = " ".join(f"{node} {level}" for node, level in setting[-2:])
        words = under or ("" if mask == self.masks.of(model.rows) else mask)
        name = self.names((design, mask, *assigned), f"{design.replace('design', 'X')} {words}")
        self._matrices.setdefault(design, {})[name] = enclosed(f"{name} = {design}.matrix(", [mask, *assigned], ")")
        return name

    def _design_lines(self) -> Iterator[str]:
        for (design, rows), name in self._designs.items():
            masks = [f"rows={self.masks.of(rows)}", f"recorded={self.masks.of(design.recorded)}"]
            yield enclosed(f"{name} = Design(", [long_literal(self.table.formula(design)), "table", *masks], ")")
            yield from self._matrices[name].values()

    def _equations(self) -> Iterator[str]:
        undefined = self._values.copy()
        for node in self.plan.nodes:
            # Each value is written in the block of the first node that needs it.
            lines = [self._definition(item) for item in read_by(node) if undefined.pop(item, None)]
            lines += self._node(node)
            if not isinstance(node, Contrast):
                yield from ["", *comment(f"{node.name}: {describe(self.plan.spec, node)}")]
            elif node is self.plan.contrasts[0]:
                yield from ["", "# The contrasts. A quotient is multiplied out, so a root-finder may start anywhere."]
            yield from ["if binary:", *indented(lines)] if self.table.needs_binary(node) else lines

    def _node(self, node: Node) -> Iterator[str]:
        label = f"yield {literal(node.name)}, "
        if isinstance(node, Contrast):
            is_quotient, own = node.expression.function == "/", parameter(node)
            top, bottom = node.expression.arguments if is_quotient else (node.expression, None)
            sides = [self._value(top), f"{own} * {self._factor(bottom)}" if bottom else own]
            yield joined(label, "-", sides, nested=self.table.needs_binary(node))
            return
        mask = self.masks.of(node.rows)
        front = ["weight"] * (self.plan.spec.weights is not None) + [mask] * (mask != EVERYONE)
        front += [self._factor(node.weights)] if node.weights else []
        if isinstance(node, Mean):
            terms = [self._value(node.response), parameter(node)]
            yield joined(label, "*", [*front, f"({' - '.join(terms)})"]) if front else joined(label, "-", terms)
            return
        matrix, responses = self._matrix(node, node.rows), self._responses(node)
        if len(responses) > 1:
            yield enclosed("observed = np.array([", responses, "])")
            yield f"residuals = observed - {self._fitted(node, matrix)}[1:]"
            yield f"scores = [{' * '.join([*front, 'residual', f'{matrix}.T'])} for residual in residuals]"
            yield f"{label}np.vstack(scores)"
        else:
            yield joined("residual = ", "-", [responses[0], self._fitted(node, matrix, node.offset)])
            yield joined(label, "*", [*front, "residual", f"{matrix}.T"])

    def _responses(self, model: Model) -> list[str]:
        if isinstance(model, Regression):
            return [self._value(model.response)]
        if levels := self.table.levels(model):
            return [self.masks.follows(model.event, level) for level in levels[1:] or levels]
        return [self.masks.kept(model.event)]

    def _fitted(self, model: Model, matrix: str, offset: Value | None = None) -> str:
        if len(self.table.levels(model)) > 2:
            return f"multinomial({matrix}, {parameter(model)})"
        family = model.family if isinstance(model, Regression) else "binomial"
        eta = f"{matrix} @ {parameter(model)}" + (f" + {self._value(offset)}" if offset else "")
        return f"({eta})" if offset and family == "gaussian" else INVERSE_LINKS[family].format(eta)

    def _value(self, value: Value | float) -> str:
        match value:
            case Recorded():
                return "y"
            case Number():
                return literal(value.value)
            case Parameter():
                return parameter(value.model)
            case Padded():
                return f"np.where({self.masks.of(value.value.rows)}, {self._value(value.value)}, 0)"
            case Computed(label=""):
                return written(value, self._value)
        return self._values[value] if isinstance(value, Value) else literal(value)

    def _factor(self, value: Value | float) -> str:
        is_sum = isinstance(value, Computed) and not value.label and value.function in ("+", "-")
        return f"({self._value(value)})" if is_sum else self._value(value)

    def _definition(self, value: Any) -> str:
        head = f"{self._values[value]} = "
        if isinstance(value, Prediction):
            return head + self._fitted(value.model, self._matrix(value.model, value.rows, value.setting), value.offset)
        if isinstance(value, Chance):
            return head + self._chance(value, value.rows)
        if value.function.isidentifier():
            code = written(value, self._value)
            return head + (code[1:-1] if code.startswith("(") else code)
        return joined(head, value.function, operands(value, self._value, lambda part: part.label))

    def _chance(self, chance: Chance, rows: Rows) -> str:
        fitted = self._fitted(chance.model, self._matrix(chance.model, rows))
        if chance.level is None:
            return fitted
        place = self.table.codings[self.table.treatments[chance.model.event]].position(chance.level)
        return (
            f"{fitted}[{place}]" if len(self.table.levels(chance.model)) > 2 else fitted if place else f"1 - {fitted}"
        )


def stem_of(item: Item) -> str:
    """What the name of its variable starts with; nothing if it has none."""
    return {Prediction: "pseudo", Chance: "chance"}.get(type(item), str(getattr(item, "label", "")))


def parameter(node: Node) -> str:
    return f"theta[{literal(node.name)}]"
