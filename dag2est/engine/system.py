"""A plan's equations on one table: the values that nodes read, and each node's residual."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from operator import mul

import numpy as np

from dag2est.arrays import Array, take
from dag2est.columns.schema import Schema
from dag2est.design.coordinates import Coordinates
from dag2est.engine.links import LINKS, Identity, Softmax
from dag2est.passes.block import Block
from dag2est.plan.nodes import Augmented, Chance, Mean, Model, Outcome, Prediction, Probability, Regression, Rows, Value

Summed = Regression | Probability | Mean

# Keeps a weight finite where a probability underflows; the positivity checks report it.
SMALLEST_CHANCE = 1e-100


class System:
    """Holds no rows, so it can be sent to the workers that do. A node enters `coefficients` once it is solved."""

    def __init__(self, schema: Schema, coordinates: Mapping[Model, Coordinates]) -> None:
        self.schema, self.coordinates = schema, coordinates
        self.coefficients: dict[Summed, Array] = {}  # responses × whitened columns
        self.links = {model: self._link(model) for model in coordinates}

    def levels(self, model: Probability) -> tuple[str, ...]:
        """The names of a treatment's levels; none for an indicator."""
        column = self.schema.treatments.get(model.event)
        return () if column is None else self.schema.codings[column].names

    def level_index(self, chance: Chance) -> int:
        if chance.level is None:
            return 1
        return self.schema.codings[self.schema.treatments[chance.model.event]].position(chance.level) or 0

    def value(self, block: Block, item: Value, rows: Rows | None = None) -> Array:
        """One number for each of the item's rows, or for `rows` among them."""
        values = block.remember((self, item), self._value, block, item)
        return values if rows is None else take(values, block.positions(rows, item.rows))

    def response(self, block: Block, node: Summed) -> Array:
        """Responses × the node's rows."""
        if isinstance(node, Probability):
            return block.remember(node, self._occurrences, block, node)
        return self.value(block, node.response, node.rows)[None]

    def weights(self, block: Block, node: Summed) -> Array | None:
        weights = block.weights(node.rows)
        if isinstance(node, Mean) and node.chances:
            inverse = self.inverse_chance(block, node.chances, node.rows)
            return inverse if weights is None else inverse * weights
        return weights

    def inverse_chance(self, block: Block, chances: tuple[Chance, ...], rows: Rows) -> Array:
        return block.remember((self, chances, rows), self._inverse_chance, block, chances, rows)

    def _inverse_chance(self, block: Block, chances: tuple[Chance, ...], rows: Rows) -> Array:
        if not chances:
            return np.ones(block.count(rows))
        return 1 / np.maximum(reduce(mul, (self.value(block, chance, rows) for chance in chances)), SMALLEST_CHANCE)

    def residual(self, block: Block, node: Summed) -> Array:
        """Responses × rows. Times the weights and the design, it is the node's estimating function."""
        if isinstance(node, Mean):
            return self.response(block, node) - self.coefficients[node]
        eta = self.coefficients[node].dot(self.coordinates[node].matrix(block))
        return self.response(block, node) - self.links[node].mean(eta)

    def design(self, block: Block, item: Prediction | Chance) -> Array:
        """The matrix that `item` predicts from, in the table's own units."""
        setting = item.setting if isinstance(item, Prediction) else ()
        return self.coordinates[item.model].layout.matrix(block, item.rows, setting)

    def probabilities(self, block: Block, item: Chance) -> Array:
        """Of every level but the first, in the item's rows. The chances of different levels share them."""
        return block.remember((self, item.model, item.rows), self._fitted, block, item)

    def _fitted(self, block: Block, item: Prediction | Chance) -> Array:
        model = item.model
        slopes = self.coefficients[model].dot(self.coordinates[model].whiten)
        return self.links[model].mean(slopes.dot(self.design(block, item)))

    def _value(self, block: Block, item: Value) -> Array:
        match item:
            case Outcome():
                return block.numbers(self.schema.outcome, item.rows)
            case Prediction():
                return self._fitted(block, item)[0]
            case Chance():
                fitted, level = self.probabilities(block, item), self.level_index(item)
                return np.maximum(fitted[level - 1] if level else 1 - fitted.sum(axis=0), SMALLEST_CHANCE)
        values = self.value(block, item.prediction).copy()
        positions = block.positions(item.corrected, item.rows)
        values[slice(None) if positions is None else positions] += self.correction(block, item)
        return values

    def correction(self, block: Block, item: Augmented) -> Array:
        rows = item.corrected
        residual = self.value(block, item.response, rows) - self.value(block, item.prediction, rows)
        return residual * self.inverse_chance(block, item.chances, rows)

    def _occurrences(self, block: Block, model: Probability) -> Array:
        if model.event in self.schema.treatments:
            column = self.schema.treatments[model.event]
            levels = np.array(self.schema.codings[column].numbers[1:])
            return (block.numbers(column, model.rows) == levels[:, None]).astype(np.float64)
        retained = block.retained((model.event,))
        if retained is None:
            return np.ones((1, block.count(model.rows)))
        return take(retained, block.index(model.rows))[None].astype(np.float64)

    def _link(self, model: Model) -> Identity:
        if isinstance(model, Regression):
            return LINKS[model.family or "gaussian"]
        return Softmax() if len(self.levels(model)) > 2 else LINKS["binomial"]
