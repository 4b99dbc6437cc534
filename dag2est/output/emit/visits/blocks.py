"""The lines for a plan's designs and equations over visits: a statement for each item, and then loops."""

from collections.abc import Iterator
from itertools import groupby

from dag2est.output.emit.script.code import INDENT, literal
from dag2est.output.emit.script.values import Values
from dag2est.output.emit.settings import bearing_on
from dag2est.output.emit.visits.loops import rolled, rolled_horizons
from dag2est.output.emit.visits.masks import VisitMasks
from dag2est.output.emit.visits.regimes import rolled_regimes
from dag2est.output.emit.visits.table import VisitTable
from dag2est.output.emit.visits.variables import Variables
from dag2est.plan.contrast_parts import named_parts
from dag2est.plan.nodes import (
    RATIOS,
    Contrast,
    Design,
    Item,
    Mean,
    Model,
    Node,
    Probability,
    Recorded,
    Regression,
    Rows,
    Setting,
)
from dag2est.study.expressions.varying import VISIT

LINK_NAMES = {"gaussian": "np.asarray", "binomial": "expit", "poisson": "np.exp", None: "inverse_link"}


class VisitBlocks(Values):
    table: VisitTable

    def __init__(self, masks: VisitMasks) -> None:
        super().__init__(masks)
        self.names = Variables(self.plan)
        self._parts = named_parts(self.plan.contrasts)
        parts = enumerate(part for own in self._parts.values() for part in own)
        self.variables = {**self.names.values, **{part: f"reused[{literal(part.words or k)}]" for k, part in parts}}
        self.blocks = self.names.blocks
        self._models = sorted(self.plan.models, key=self._kind)
        self._designs: dict[tuple[Design, Rows], Model] = {}  # each with its first model
        for model in self._models:
            self._designs.setdefault((model.design, model.rows), model)
        stems = {key: model.name.partition("(")[0] for key, model in self._designs.items()}
        is_plain = {key: list(stems.values()).count(stem) == 1 and stem != "Pr" for key, stem in stems.items()}
        self._keys = {key: stems[key] if is_plain[key] else self.blocks[m] for key, m in self._designs.items()}
        if len(set(self._keys.values())) < len(self._keys):
            self._keys = {key: self.blocks[model] for key, model in self._designs.items()}
        # Writing these finds out which masks they need.
        self.designs, self.equations = list(self._design_lines()), list(self._equations())
        self.checks = self._positivity()

    def _kind(self, model: Model) -> tuple[bool, str]:
        """Sorting by it brings each series of models together."""
        if isinstance(model, Regression):
            return True, next((self.masks.words("", how) for _, how in model.rows.following), "")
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
            lines += self.table.with_offset(design, self._design(model))
        yield from ["designs = {}", *rolled(lines)]

    def _equations(self) -> Iterator[str]:
        if names := self.names.dictionaries:
            yield f"{', '.join(names)} = {', '.join(['{}'] * len(names))}"
        if first := [model for model in self._models if model in self.names.first]:
            yield from ["", "# The models that need only the table.", *rolled(list(map(self._statement, first)))]
        if shares := [node for node in self.names.first if isinstance(node, Mean)]:
            yield from ["", "# The means that others rest on.", *rolled(list(map(self._statement, shares)))]
        chains = {
            regime: rolled_horizons([(at.visit or 0, list(map(self._statement, self.names.groups[at]))) for at in own])
            for regime, own in groupby(self.names.groups, lambda target: target.regime)
        }
        horizons = ", at each horizon h" * (len(self.names.groups) > len(chains))
        yield from ["", f"# The mean under each regime{horizons}.", *rolled_regimes(chains)]
        if self.plan.contrasts:
            yield from ["", "# The contrasts."]
        if any(self._parts.values()):
            yield "reused = {}"
        for guarded, contrasts in groupby(self.plan.contrasts, self.table.needs_binary):
            items: list[Item] = []
            for node in contrasts:
                items += [*self._parts[node], node]
            lines = rolled(list(map(self._statement, items)))
            yield from ["if binary:", *(INDENT + line for line in lines)] if guarded else lines

    def _positivity(self) -> list[str]:
        lines: dict[str, list[str]] = {}
        for point in self.plan.checkpoints:
            if point.chance:
                reached, mask = self.reached(point), self.masks.of(point.at_risk)
                own = lines.setdefault(point.regime, [])
                own += [f"at_risk = {reached}", f"chances = {self.chance(point.chance, 'at_risk')}"]
                own += [f"at_risk = {mask}"] * (mask != reached)
                own += [f"check_positivity({literal(point.event)}, chances[at_risk])"]
        return rolled_regimes({regime: rolled(own) for regime, own in lines.items()})

    def _statement(self, item: Item) -> str:
        if isinstance(item, Node):
            return f"yield {literal(self.blocks[item])}, {self._block(item)}"
        return self.assignment(item)

    def _block(self, node: Node) -> str:
        if isinstance(node, Contrast):
            sides = node.expression.arguments if node.expression.function == "/" else (node.expression,)
            return f"{'Ratio' if node.measure in RATIOS else 'Contrast'}({', '.join(map(self.value, sides))})"
        factors = ["weight"] * (self.plan.spec.weights is not None)
        factors += [self.factor(node.weights) if factors else self.value(node.weights)] if node.weights else []
        options = f", weights={' * '.join(factors)}" * bool(factors)
        if isinstance(node, Mean):
            return f"Average({self.value(node.response)}, {self.masks.of(node.rows)}{options})"
        options += f", offset={self.value(node.offset)}" if node.offset else ""
        link = LINK_NAMES[node.family] if isinstance(node, Regression) else "expit"
        link = "later_levels" if len(self.table.levels(node)) > 2 else link
        return f"Regression({self._design(node)}, {self._response(node)}, {link}{options})"

    def _response(self, model: Model) -> str:
        if not model.rows.parts:
            return self.value(model.response) if isinstance(model, Regression) else self._observed(model, model.event)
        if _is_observed(model) and type(model) is type(self._designs[model.design, model.rows]):
            return f"{self._design(model)}.response"
        if isinstance(model, Regression):
            return f"np.where({self.masks.of(model.rows)}, {self.value(model.response)}, 0).ravel()"
        return f"np.hstack([{', '.join(self._observed(model, part.node) for part in model.rows.parts)}])"

    def _observed(self, model: Model, node: str) -> str:
        if isinstance(model, Regression):
            return self.recorded(node) if node in (*self.plan.spec.outcomes, *self.plan.spec.ends) else "everyone"
        masks = self.occurrences(model, node)
        return f"np.array([{', '.join(masks)}])" if len(masks) > 1 else masks[0]

    def recorded(self, node: str) -> str:
        return f"y[{literal(self.plan.spec.columns_of(node)[0])}]"

    def matrix(self, model: Model, mask: str, setting: Setting) -> str:
        arguments, columns = [mask], set(model.design.columns)
        if model.rows.parts:
            visit = int(dict(setting).get(VISIT, model.rows.parts[0].visit))
            arguments.append(str(visit))
            columns.update([c for n, own in self.table.varying.items() if n in columns for c in own.summed_at(visit)])
        arguments += self.mapping(bearing_on(self.plan.spec, setting, columns))
        return f"{self._design(model)}.at({', '.join(arguments)})"

    def either(self, place: int, fitted: str) -> str:
        """With the level as a number, regimes can share a loop."""
        return f"chance_of({place}, {fitted})"


def _is_observed(model: Model) -> bool:
    """Whether a pooled model's response is the node of each of its parts."""
    return isinstance(model, Probability) or (
        isinstance(model.response, Recorded) and model.response.rows is model.rows
    )
