"""A plan's equations on one table: the values that nodes read, and each node's residual."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from dag2est.base.arrays import Array, take
from dag2est.errors import DataError
from dag2est.estimation.design.coordinates import Coordinates
from dag2est.estimation.engine.links import LINKS, Identity, Softmax
from dag2est.estimation.engine.risks import risks_of
from dag2est.plan.nodes import (
    Assigned,
    Computed,
    Curve,
    Limit,
    Mean,
    Model,
    Number,
    Padded,
    Parameter,
    Prediction,
    Probability,
    Propensity,
    Recorded,
    Regression,
    Risk,
    Rows,
    Setting,
    Summed,
    Value,
    in_order,
    inputs,
)
from dag2est.study.expressions.operations import OPERATIONS, TINY
from dag2est.study.expressions.rules import Rule
from dag2est.tables.columns.schema import Schema
from dag2est.tables.passes.block import Block, Chained
from dag2est.tables.passes.expressions import Scope


class System(Chained):
    """Holds no rows, so it can be sent to the workers that do. A node enters `coefficients` once it is solved."""

    def __init__(self, schema: Schema, coordinates: Mapping[Model, Coordinates]) -> None:
        self.schema, self.coordinates = schema, coordinates
        self.coefficients: dict[Summed, Array] = {}  # responses × whitened columns
        self.learnt: dict[Model, Sequence[Any]] = {}  # for each fold
        self.floors: dict[Model, Array] = {}  # by level: a learner may give a probability of zero to what then happens
        self.links = {model: self._link(model) for model in coordinates}

    @property
    def least_learnt(self) -> float:
        return min((float(floors.min()) for floors in self.floors.values()), default=TINY)

    def levels(self, model: Probability) -> tuple[str, ...]:
        """The names of a treatment's levels; none for an indicator."""
        column = self.schema.treatments.get(model.event)
        return () if column is None else self.schema.codings[column].names

    def parameters(self, node: Summed) -> Array:
        """In the table's units."""
        if isinstance(node, Mean):
            return self.coefficients[node].ravel()
        return (self.coefficients[node] @ self.coordinates[node].whiten)[:, self.coordinates[node].kept].ravel()

    def level_index(self, block: Block, propensity: Propensity) -> int | Array:
        """Under a rule, one for each row."""
        if propensity.level is None:
            return 1
        if isinstance(propensity.level, Rule):
            given = Scope(block, propensity.rows, {}, {}).given_by(propensity.level)
            return (given[:, None] == np.array(self.schema.codings[propensity.level.column].numbers)).argmax(axis=1)
        return self.schema.codings[self.schema.treatments[propensity.model.event]].position(propensity.level) or 0

    def value(self, block: Block, item: Value, rows: Rows | None = None) -> Array:
        """One number for each of the item's rows, or for `rows` among them."""
        if isinstance(item, Computed) and not block.knows((self, item)):
            for part in in_order(item, partial(self._unknown_inputs, block))[:-1]:
                block.remember((self, part), self._value, block, part)
        values = block.remember((self, item), self._value, block, item)
        return values if rows is None else take(values, block.positions(rows, item.rows))

    def arguments(self, block: Block, item: Computed) -> list[Array | float]:
        return [self.value(block, part, item.rows) if isinstance(part, Value) else part for part in item.arguments]

    def _unknown_inputs(self, block: Block, item: Value) -> list[Value]:
        return [part for part in inputs(item) if isinstance(part, Computed | Padded) and not block.knows((self, part))]

    def response(self, block: Block, node: Summed) -> Array:
        """Responses × the node's rows."""
        if isinstance(node, Probability):
            return block.remember(node, self._occurrences, block, node)
        return self.value(block, node.response, node.rows)[None]

    def weights(self, block: Block, node: Summed) -> Array | None:
        """The node's own weights times the sampling weights."""
        sampling = block.weights(node.rows)
        if node.weights is None:
            return sampling
        own = self.value(block, node.weights, node.rows)
        return own if sampling is None else own * sampling

    def fitted(self, block: Block, node: Summed, coefficients: Array) -> Array:
        """Responses × rows."""
        if isinstance(node, Mean):
            return coefficients
        matrix = self.coordinates[node].operator(block)
        eta = coefficients @ matrix if node.rows.parts else coefficients.dot(matrix)  # type: ignore[arg-type]
        if node.design.offsets:
            eta += self.coordinates[node].layout.offset(block, node.rows)
        return self.links[node].mean(eta + self.value(block, node.offset, node.rows) if node.offset else eta)

    def residual(self, block: Block, node: Summed) -> Array:
        """Times the weights and the design, it is the node's estimating function."""
        return self.response(block, node) - self.fitted(block, node, self.coefficients[node])

    def design(self, block: Block, item: Prediction | Propensity) -> Array:
        """The matrix that `item` predicts from, in the table's own units."""
        return self.coordinates[item.model].layout.matrix(block, item.rows, item.setting)

    def features(self, block: Block, model: Model, rows: Rows, setting: Setting = ()) -> Array:
        """What a learner sees: the design without its intercept."""
        layout = self.coordinates[model].layout
        return layout.matrix(block, rows, setting)[list(map(bool, layout.terms))]

    def probabilities(self, block: Block, item: Propensity) -> Array:
        """Of every level but the first, in the item's rows. The chances of different levels share them."""
        return block.remember((self, item.model, item.rows, item.setting), self._predicted, block, item)

    def hazards(self, block: Block, curve: Curve) -> Array:
        """The curve's hazards × its rows."""
        return block.remember((self, curve), self._hazards, block, curve)

    def risks(self, block: Block, curve: Curve) -> Array:
        """Before the curve's first hazard, and after each."""
        return block.remember((self, curve, Risk), risks_of, curve, self.hazards(block, curve))

    def _hazards(self, block: Block, curve: Curve) -> Array:
        raw = {model: self.coefficients[model].dot(self.coordinates[model].whiten)[0] for model in curve.models}
        predictors = np.empty((len(curve.hazards), block.count(curve.hazards[0].rows)))
        for line, hazard in zip(predictors, curve.hazards, strict=True):
            layout = self.coordinates[hazard.model].layout
            line[:] = raw[hazard.model].dot(layout.at_visit(block, hazard.rows, hazard.setting))
            line += layout.offset(block, hazard.rows, hazard.setting) if layout.design.offsets else 0
        return LINKS["binomial"].mean(predictors)

    def _predicted(self, block: Block, item: Prediction | Propensity) -> Array:
        model = item.model
        if model.design.learners:
            return self.learnt[model][block.fold].predict(self.features(block, model, item.rows, item.setting).T)
        eta = self.coefficients[model].dot(self.coordinates[model].whiten).dot(self.design(block, item))
        if model.design.offsets:
            eta += self.coordinates[model].layout.offset(block, item.rows, item.setting)
        if isinstance(item, Prediction) and item.offset:
            eta += self.value(block, item.offset, item.rows)
        return self.links[model].mean(eta)

    def _value(self, block: Block, item: Value) -> Array:
        match item:
            case Recorded():
                pieces = [
                    block.numbers(self.schema.events.get(node, node), rows)
                    for node, rows in _pieces(item.node, item.rows)
                ]
                return np.concatenate(pieces) if item.rows.parts else pieces[0]
            case Number():
                return np.full(block.count(item.rows), float(item.value))
            case Risk():
                return self.risks(block, item.curve)[item.steps]
            case Limit():
                return np.full(block.count(item.rows), getattr(self.schema.codings[self.schema.outcome], item.side))
            case Prediction():
                return self._predicted(block, item)[0]
            case Propensity():
                fitted, level = self.probabilities(block, item), self.level_index(block, item)
                least = self.floors[item.model][level] if item.model.design.learners else TINY
                if not isinstance(level, int):
                    return np.maximum(np.vstack([1 - fitted.sum(axis=0), fitted])[level, np.arange(len(level))], least)
                return np.maximum(fitted[level - 1] if level else 1 - fitted.sum(axis=0), least)
            case Assigned(rule=rule):
                coding = self.schema.codings[rule.column]
                number = block.numbers(rule.column, item.rows) if item.level is None else coding.number(item.level)
                return Scope(block, item.rows, {}, {}).under(item.setting).chance_by(rule, number)
            case Parameter():
                return np.full(block.count(item.rows), self.coefficients[item.model].item())
            case Computed():
                return OPERATIONS[item.function].value(*self.arguments(block, item))
        values, positions = np.zeros(block.count(item.rows)), block.positions(item.value.rows, item.rows)
        values[slice(None) if positions is None else positions] = self.value(block, item.value)
        return values

    def _occurrences(self, block: Block, model: Probability) -> Array:
        if model.rows.is_doubled:
            return np.repeat([[0.0, 1.0]], block.count(model.rows) // 2, axis=1)
        found = []
        for event, rows in _pieces(model.event, model.rows):
            if column := self.schema.treatments.get(event):
                found.append(block.numbers(column, rows) == np.array(self.schema.codings[column].numbers[1:])[:, None])
            elif (retained := block.retained((event,))) is None:
                found.append(np.ones((1, block.count(rows))))
            else:
                found.append(take(retained, block.index(rows))[None])
        return np.concatenate(found, axis=1, dtype=np.float64)

    def _link(self, model: Model) -> Identity:
        if isinstance(model, Regression):
            return LINKS[model.family or "gaussian"]
        if len(self.levels(model)) > 2 and model.design.offsets:
            raise DataError(f"'{model.event}' has several levels, so its model cannot take an offset. Remove offset().")
        return Softmax() if len(self.levels(model)) > 2 else LINKS["binomial"]


def _pieces(node: str, rows: Rows) -> list[tuple[str, Rows]]:
    return [(part.node, part.rows) for part in rows.parts] or [(node, rows)]
