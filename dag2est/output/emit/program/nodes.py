"""Writes a plan's models, means and named values into the body of a loop."""

from collections.abc import Iterable

from dag2est.output.emit.program.models import Models
from dag2est.output.emit.program.rows import Masks
from dag2est.output.emit.program.scopes import Scope, Scopes, key_of
from dag2est.output.emit.program.statements import Body, indices_of, label_parts
from dag2est.output.emit.program.tree import NOTHING, STACK, Tree, index, literal, method, operation, text
from dag2est.output.emit.program.values import Values, visits_of
from dag2est.plan.keys import MEAN, RESIDUAL, Key, Target
from dag2est.plan.nodes import Item, Mean, Model, Node, Probability, Regression, Rows, Summed
from dag2est.plan.plan import Checkpoint
from dag2est.study.expressions.varying import VISIT

# The roles of statements that no item has.
RESPONSE, CORRECTED, AT_RISK, CHECK = "response", "corrected", "at_risk", "check"


class BlockNames:
    """A runtime fits each name once, so no two nodes may share one. Outside the loops a node has the plan's name."""

    def __init__(self, scopes: Scopes) -> None:
        self.scopes, self.visits = scopes, scopes.plan.spec.visits
        self._owners: dict[str, Node] = {node.measure: node for node in scopes.plan.contrasts}
        self._groups = {curve.group for curve in scopes.curves}

    def __call__(self, node: Summed, target: Target) -> Tree:
        if isinstance(node, Mean) and node.regime:
            return text(f"{node.key.role}[", *label_parts(node.target), "]")
        pieces: list[str | Tree]
        if self.scopes.scopes[node] == Scope.STUDY:
            pieces = self._stem(node.key) if node.name == node.key.stem else [node.name]
        else:
            key = node.key._replace(subject="") if isinstance(node, Mean) else node.key
            is_for_one_group = len({curve.group for curve in self.scopes.curves_of(node)}) < len(self._groups)
            label = target if is_for_one_group else target._replace(group=None)
            pieces = [*self._stem(key), "(", *label_parts(label), ")"]
        while self._owners.setdefault(_spelt(pieces), node) is not node:
            pieces.append("'")
        return text(*pieces)

    def _stem(self, key: Key) -> list[str | Tree]:
        if key.visit is None:
            return [key.stem]
        if key.subject:
            return [f"{key.role}({self.visits.stem_of(key.subject)}_", index(key.visit), ")"]
        return [key.role] if key.step is None else [key.role, index(key.step)]


def _spelt(pieces: list[str | Tree]) -> str:
    return "".join(piece if isinstance(piece, str) else str(piece.head) for piece in pieces)


class NodeWriter:
    def __init__(self, body: Body, masks: Masks, target: Target, models: Models, names: BlockNames) -> None:
        self.body, self.masks, self.target, self.models, self.names = body, masks, target, models, names
        self.values, self.columns, self.plan = Values(body.variables, masks), masks.columns, models.plan

    def write(self, items: Iterable[Item]) -> None:
        for item in items:
            if key := key_of(item):
                self.body.variables[item] = self._defined(item, key)

    def check(self, point: Checkpoint) -> None:
        """Of positivity."""
        assert point.chance
        model, visit = point.chance.model, point.visit if point.event in self.plan.spec.visits.visit_of else None
        when = index(dict(point.chance.setting).get(VISIT))
        rows, event = self.masks.of(point.at_risk, visit), self.values.event(point.chance)
        key = Key(CHECK, self.plan.spec.visits.stem_of(point.event), visit=visit)
        self.body.define(CHECK, key, method(self.body.variables[model], "check_positivity", rows, **event, t=when))

    def _defined(self, item: Item, key: Key) -> Tree:
        subject = self.plan.spec.visits.stem_of(item.event if isinstance(item, Probability) else key.subject)
        key = key._replace(subject="" if isinstance(item, Mean) else subject)
        words = f"{key.role} {key.subject}"
        if isinstance(item, Mean):
            indices = indices_of(item.target) if item.regime else None
            return self.body.define("means" if key.role == MEAN else words, key, self._mean(item), indices)
        if isinstance(item, Model):
            return self.body.define(words, key, self._model(item))
        value = self.values.definition(item, key.visit)
        if key.role == RESIDUAL and key.visit is not None:  # its first term changes at the horizon, like a response
            inner, fitted = value.parts
            value = operation("-", self.body.define(CORRECTED, Key(CORRECTED, visit=key.visit), inner), fitted)
        return self.body.define(words, key, value)

    def _mean(self, mean: Mean) -> Tree:
        value, rows = self.values.value(mean.response, None), self._rows(mean.rows, None)
        function, weights = "mean" if mean.key.role == MEAN else "average", self.values.value(mean.weights or 1, None)
        return method(STACK, function, self.names(mean, self.target), value, rows, weights=weights)

    def _model(self, model: Model) -> Tree:
        visit = model.key.visit
        name, formula = self.names(model, self.target), self.models.formula_of(model, self.target.regime)
        rows = self._rows(model.rows.parts[0].rows if model.rows.is_doubled else model.rows, visit)
        options = {
            "t": visits_of(model.rows)
            if model.rows.is_pooled
            else index(visit if model.design.columns or model.offset is None else None),
            "weights": self.values.value(model.weights or 1, visit),
            "learn": self._rows(model.design.recorded, visit) if self.values.learns_apart(model) else NOTHING,
        }
        if model.rows.is_doubled:
            shift = self.values.parts.setting(model.rows.parts[1].setting, model.design.columns, visit)
            return method(STACK, "copies", name, shift, formula, rows, **options)
        if isinstance(model, Probability):
            return method(STACK, "probability", name, self.columns.arguments(model.event)[0], formula, rows, **options)
        family = literal(None if model.family == self.plan.choices.family else model.family)
        offset = self.values.value(model.offset or 0, visit)
        return method(
            STACK, "regression", name, self._response(model), formula, rows, **options, offset=offset, family=family
        )

    def _response(self, model: Regression) -> Tree:
        response, visit = self.values.value(model.response, model.key.visit), model.key.visit
        return response if visit is None else self.body.define(RESPONSE, Key(RESPONSE, visit=visit), response)

    def _rows(self, rows: Rows, visit: int | None) -> Tree:
        mask = self.masks.of(rows, visit)
        return self.body.define(AT_RISK, Key(AT_RISK), mask) if rows.parts else mask
