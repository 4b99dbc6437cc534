"""The lines for a plan's design matrices, its parameters, and one block of estimating functions for each node."""

from collections.abc import Iterator

from dag2est.output.emit.labels import labels
from dag2est.output.emit.script.code import WIDTH, comment, enclosed, indented, joined, literal, long_literal
from dag2est.output.emit.script.masks import EVERYONE, Masks
from dag2est.output.emit.script.values import CODES, Values, distinct, stem_of
from dag2est.output.emit.settings import bearing_on
from dag2est.output.emit.visits.wrapping import wrapped
from dag2est.plan.contrast_parts import named_parts
from dag2est.plan.nodes import (
    Computed,
    Contrast,
    Design,
    Item,
    Mean,
    Model,
    Node,
    Regression,
    Rows,
    Setting,
    Value,
    read_by,
)
from dag2est.plan.recipe import describe


class Blocks(Values):
    def __init__(self, masks: Masks) -> None:
        super().__init__(masks)
        self.names, self.blocks = masks.names, distinct({node: node.name for node in self.plan.nodes})
        self._designs: dict[tuple[Design, Rows], str] = {}
        self._matrices: dict[str, dict[str, str]] = {}  # by design: each matrix's name and its line
        self.variables: dict[Item, str] = {}
        for stem in dict.fromkeys(filter(None, map(stem_of, self.plan.items))):
            for item, label in labels(self.plan, [item for item in self.plan.items if stem_of(item) == stem]).items():
                self.variables[item] = self.names(item, f"{stem}{label.place} {label.regime or ''}")
        self._parts = named_parts(self.plan.contrasts)
        for parts in self._parts.values():
            self.variables |= {
                part: self.names(part, f"{part.label} {part.words or len(self.variables)}") for part in parts
            }
        # Writing the equations finds out which matrices and masks they need.
        self.equations = list(self._equations())
        self.checks = list(dict.fromkeys(self._positivity()))
        self.designs = list(self._design_lines())

    def _positivity(self) -> Iterator[str]:
        for point in self.plan.checkpoints:
            if chance := point.chance:
                mask, fitted = self.masks.of(point.at_risk), self.chance(chance, self.reached(point))
                event = chance.model.event + ("" if chance.level is None else f"={chance.level}")
                chances = fitted if mask == EVERYONE else f"({fitted})[{mask}]"
                yield enclosed("check_positivity(", [long_literal(event), chances], ")")

    def shape(self, model: Model) -> str:
        width, levels = f"{self._design(model)}.width", len(self.table.levels(model))
        return f"({levels - 1}, {width})" if levels > 2 else width

    def _design(self, model: Model) -> str:
        return self._designs.setdefault((model.design, model.rows), f"design{len(self._designs) + 1}")

    def recorded(self, node: str) -> str:
        return "y"

    def matrix(self, model: Model, mask: str, setting: Setting = ()) -> str:
        design, setting = self._design(model), bearing_on(self.plan.spec, setting, model.design.columns)
        assigned = [f"{column}={code}" for column, code in self.assignments(setting)]
        under = " ".join(self.masks.words(*pair) for pair in setting[-2:])
        words = under or ("" if mask == self.masks.of(model.rows) else mask)
        name = self.names((design, mask, *assigned), f"{design.replace('design', 'X')} {words}")
        self._matrices.setdefault(design, {})[name] = enclosed(f"{name} = {design}.matrix(", [mask, *assigned], ")")
        return name

    def _design_lines(self) -> Iterator[str]:
        for (design, rows), name in self._designs.items():
            masks = [f"rows={self.masks.of(rows)}", f"recorded={self.masks.of(design.recorded)}"]
            yield enclosed(f"{name} = Design(", [long_literal(self.table.formula(design)), "table", *masks], ")")
            yield from self.table.with_offset(design, name)
            yield from self._matrices[name].values()

    def _equations(self) -> Iterator[str]:
        undefined = self.variables.copy()
        for node in self.plan.nodes:
            # Each value is written in the block of the first node that needs it.
            read = self._parts[node] if isinstance(node, Contrast) else read_by(node)
            values = [item for item in read if isinstance(item, Value)]
            lines = [self._line(value) for value in values if undefined.pop(value, None)]
            lines += self._node(node)
            if not isinstance(node, Contrast):
                yield from ["", *comment(f"{node.name}: {describe(self.plan.spec, node)}")]
            elif node is self.plan.contrasts[0]:
                yield from ["", "# The contrasts. A quotient is multiplied out, so a root-finder may start anywhere."]
            lines = ["if binary:", *indented(lines)] if self.table.needs_binary(node) else lines
            yield from (piece for line in lines for piece in wrapped(line, WIDTH))

    def _node(self, node: Node) -> Iterator[str]:
        label = f"yield {literal(self.blocks[node])}, "
        if isinstance(node, Contrast):
            is_quotient, own = node.expression.function == "/", self.parameter(node)
            top, bottom = node.expression.arguments if is_quotient else (node.expression, None)
            sides = [self.value(top), own if bottom is None else f"{own} * {self.factor(bottom)}"]
            yield joined(label, "-", sides, nested=self.table.needs_binary(node))
            return
        mask = self.masks.of(node.rows)
        front = ["weight"] * (self.plan.spec.weights is not None) + [mask] * (mask != EVERYONE)
        front += [self.factor(node.weights)] if node.weights else []
        if isinstance(node, Mean):
            terms = [self.value(node.response), self.parameter(node)]
            yield joined(label, "*", [*front, f"({' - '.join(terms)})"]) if front else joined(label, "-", terms)
            return
        matrix, fitted = self.matrix(node, mask), self.fitted(node, mask, (), node.offset)
        responses = [self.value(node.response)] if isinstance(node, Regression) else self.occurrences(node, node.event)
        if len(responses) > 1:
            yield enclosed("observed = np.array([", responses, "])")
            yield f"residuals = observed - {fitted}[1:]"
            yield f"scores = [{' * '.join([*front, 'residual', f'{matrix}.T'])} for residual in residuals]"
            yield f"{label}np.vstack(scores)"
        else:
            yield joined("residual = ", "-", [responses[0], fitted])
            yield joined(label, "*", [*front, "residual", f"{matrix}.T" + "[:-1]" * bool(node.design.offsets)])

    def _line(self, value: Value) -> str:
        if isinstance(value, Computed) and not (value.function.isidentifier() or value.function in CODES):
            return joined(f"{self.variables[value]} = ", value.function, self.operands(value))
        return self.assignment(value)
