"""The lines for a plan's designs and equations over visits: a statement for each item, and then loops."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from dag2est.emit.script.blocks import INVERSE_LINKS
from dag2est.emit.script.code import INDENT, literal
from dag2est.emit.visits.loops import comprehension, rolled, rolled_horizons
from dag2est.emit.visits.masks import VisitMasks
from dag2est.emit.visits.regimes import rolled_regimes
from dag2est.emit.visits.table import VisitTable
from dag2est.emit.visits.variables import Variables
from dag2est.expressions.varying import VISIT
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
)
from dag2est.plan.recipe import operands, written

LINK_NAMES = {"gaussian": "np.asarray", "binomial": "expit", "poisson": "np.exp", None: "inverse_link"}


class VisitBlocks:
    def __init__(self, masks: VisitMasks, table: VisitTable) -> None:
        self.masks, self.table, self.plan = masks, table, table.plan
        self.names = Variables(self.plan)
        self._models = sorted(self.plan.models, key=self._kind)
        self._designs: dict[tuple[Design, Rows], Model] = {}  # each with its first model
        for model in self._models:
            self._designs.setdefault((model.design, model.rows), model)
        stems = {key: model.name.partition("(")[0] for key, model in self._designs.items()}
        is_plain = {key: list(stems.values()).count(stem) == 1 and stem != "Pr" for key, stem in stems.items()}
        self._keys = {key: stems[key] if is_plain[key] else self.names.blocks[m] for key, m in self._designs.items()}
        # Writing these finds out which masks they need.
        self.designs, self.equations = list(self._design_lines()), list(self._equations())
        self.checks = self._positivity()

    def _kind(self, model: Model) -> tuple[bool, str]:
        """Sorting by it brings each series of models together."""
        if isinstance(model, Regression):
            return True, next((str(level) for _, level in model.rows.following), "")
        return False, self.table.visits.stem_of(model.event)

    def _design(self, model: Model) -> str:
        return f"designs[{literal(self._keys[model.design, model.rows])}]"

    def _design_lines(self) -> Iterator[str]:
        if self.table.pooled:
            yield from [*self.table.at_visit(), ""]
        lines = []
        for (design, rows), model in self._designs.items():
            opening, formula = f"{self._design(model)} = ", literal(self.table.formula(design))
            if rows.parts:
                lines.append("parts = {}")
                lines += [
                    f"parts[{p.visit}] = {self.masks.of(p.rows)}, {self._observed(model, p.node)}" for p in rows.parts
                ]
                lines.append(f"{opening}PooledDesign({formula}, table, at_visit, parts)")
            else:
                masks = f"rows={self.masks.of(rows)}, recorded={self.masks.of(design.recorded)}"
                lines.append(f"{opening}VisitDesign({formula}, table, {masks})")
        yield from ["designs = {}", *rolled(lines)]

    def _equations(self) -> Iterator[str]:
        if names := self.names.dictionaries:
            yield f"{', '.join(names)} = {', '.join(['{}'] * len(names))}"
        if first := [model for model in self._models if model in self.names.first]:
            yield from ["", "# The models that need only the table.", *rolled(list(map(self._statement, first)))]
        chains = {
            regime: rolled_horizons([(m.visit or 0, list(map(self._statement, self.names.groups[m]))) for m in means])
            for regime, means in groupby(self.plan.means, lambda mean: mean.regime)
        }
        horizons = ", at each horizon h" * (len(self.plan.means) > len(chains))
        yield from ["", f"# The mean under each regime{horizons}.", *rolled_regimes(chains)]
        if self.plan.contrasts:
            yield from ["", "# The contrasts."]
        for guarded, contrasts in groupby(self.plan.contrasts, self.table.needs_binary):
            lines = rolled(list(map(self._statement, contrasts)))
            yield from ["if binary:", *(INDENT + line for line in lines)] if guarded else lines

    def _positivity(self) -> list[str]:
        lines: dict[str, list[str]] = {}
        for point in self.plan.checkpoints:
            if point.chance:
                lines.setdefault(point.regime, []).extend(
                    [
                        f"at_risk = {self.masks.of(point.at_risk)}",
                        f"chances = {self._chance(point.chance, 'at_risk')}",
                        f"check_positivity({literal(point.event)}, chances[at_risk])",
                    ]
                )
        return rolled_regimes({regime: rolled(own) for regime, own in lines.items()})

    def _statement(self, item: Item) -> str:
        if isinstance(item, Node):
            return f"yield {literal(self.names.blocks[item])}, {self._block(item)}"
        head = f"{self.names.values[item]} = "
        if isinstance(item, Prediction):
            return head + self._fitted(item.model, self.masks.of(item.rows), item.setting, item.offset)
        if isinstance(item, Chance):
            return head + self._chance(item, self.masks.of(item.rows))
        code = self._operation(item)
        return head + (code[1:-1] if _is(item, "inverse") else code)

    def _block(self, node: Node) -> str:
        if isinstance(node, Contrast):
            if _is(node.expression, "/"):
                return f"Quotient({', '.join(map(self._value, node.expression.arguments))})"
            return f"Average({self._value(node.expression)})"
        factors = ["weight"] * (self.plan.spec.weights is not None)
        factors += [self._value(node.weights)] if node.weights else []
        if len(factors) > 1 and _is(node.weights, "+", "-") and node.weights not in self.names.values:
            factors[1] = f"({factors[1]})"
        options = f", weights={' * '.join(factors)}" * bool(factors)
        if isinstance(node, Mean):
            mask = self.masks.of(node.rows)
            return f"Average({self._value(node.response)}, {mask}{options})"
        options += f", offset={self._value(node.offset)}" if node.offset else ""
        if node.rows.parts:
            assert not (node.weights or node.offset) and isinstance(getattr(node, "response", None), Recorded | None)
            response = f"{self._design(node)}.response"
        else:
            response = self._value(node.response) if isinstance(node, Regression) else self._observed(node, node.event)
        link = LINK_NAMES[node.family] if isinstance(node, Regression) else "expit"
        link = "later_levels" if len(self.table.levels(node)) > 2 else link
        return f"Regression({self._design(node)}, {response}, {link}{options})"

    def _observed(self, model: Model, node: str) -> str:
        if isinstance(model, Regression):
            return self._value(Recorded(node, model.rows))
        if not (levels := self.table.levels(model)):
            return self.masks.kept(node)
        masks = [self.masks.follows(node, level) for level in levels[1:] or levels]
        return f"np.array([{', '.join(masks)}])" if len(masks) > 1 else masks[0]

    def _fitted(self, model: Model, mask: str, setting: Setting, offset: Value | None = None) -> str:
        visit, columns = dict(setting).get(VISIT), set(model.design.columns)
        if visit is not None:
            columns.update(
                c for n, own in self.table.varying.items() if n in columns for c in own.summed_at(int(visit))
            )
        treatments, arguments = self.table.treatments, [mask, *([] if visit is None else [str(visit)])]
        assigned = [
            f"{literal(self.table.name(treatments[node]))}: {self.table.code(node, level)}"
            for node, level in setting
            if treatments.get(node) in columns
        ]
        arguments += [f"{{{comprehension(assigned) or ', '.join(assigned)}}}"] * bool(assigned)
        matrix, own = f"{self._design(model)}.at({', '.join(arguments)})", self._parameter(model)
        if len(self.table.levels(model)) > 2:
            return f"multinomial({matrix}, {own})"
        eta = f"{matrix} @ {own}" + (f" + {self._value(offset)}" if offset else "")
        return INVERSE_LINKS[model.family if isinstance(model, Regression) else "binomial"].format(eta)

    def _chance(self, chance: Chance, mask: str) -> str:
        fitted = self._fitted(chance.model, mask, chance.setting)
        if chance.level is None or len(self.table.levels(chance.model)) == 1:
            return fitted
        place = self.table.codings[self.table.treatments[chance.model.event]].position(chance.level)
        return f"{fitted}[{place}]" if len(self.table.levels(chance.model)) > 2 else f"chance_of({place}, {fitted})"

    def _parameter(self, node: Node) -> str:
        return f"theta[{literal(self.names.blocks[node])}]"

    def _value(self, value: Value | float) -> str:
        match value:
            case Recorded():
                return f"y[{literal(self.plan.spec.columns_of(value.node)[0])}]"
            case Number():
                return literal(value.value)
            case Parameter():
                return self._parameter(value.model)
            case Padded():
                return f"np.where({self.masks.of(value.value.rows)}, {self._value(value.value)}, 0)"
            case Computed(label=""):
                return self._operation(value)
        return self.names.values[value] if isinstance(value, Value) else literal(value)

    def _operation(self, value: Any) -> str:
        series = _is(value, "+") and comprehension(operands(value, self._value, lambda part: part.label))
        return f"sum({series})" if series else written(value, self._value)


def _is(value: Any, *functions: str) -> bool:
    return isinstance(value, Computed) and value.function in functions
