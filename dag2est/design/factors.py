"""The values of a right-hand side's expressions in some rows of a block."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dag2est.arrays import Array
from dag2est.errors import DataError
from dag2est.expressions.terms import STANDARDIZERS, factor_text
from dag2est.expressions.tree import Call, Column, Constant, Expression, evaluate
from dag2est.expressions.varying import VISIT, Varying
from dag2est.passes.block import Block
from dag2est.plan.nodes import Rows


class Scope(NamedTuple):
    block: Block
    rows: Rows
    learnt: Mapping[Expression, Any]  # for each call that learns from the table
    set_to: Mapping[str, float]  # columns that a regime overrides; for a pooled model, also t

    def values(self, expression: Expression) -> Array | float:
        """One number for each row, or a single number if the regime makes them all alike."""
        if isinstance(expression, Column):
            return self._column(expression)
        with np.errstate(all="ignore"):
            found = evaluate(expression, self._leaf)
        if not np.isfinite(found).all():
            under = " under a regime" if np.ndim(found) == 0 else " in some rows"
            raise DataError(
                f"{factor_text(expression)} is infinite or undefined{under}, as the log of zero would be. "
                "Change the right-hand side, or the column."
            )
        return found

    def array(self, expression: Expression) -> Array:
        """A function's argument in every row, with a labelled column as its own codes."""
        found = evaluate(expression, self._leaf) if isinstance(expression, Column) else self.values(expression)
        return np.broadcast_to(found, self.block.count(self.rows))

    def _column(self, column: Column) -> Array | float:
        if isinstance(column, Varying):
            summed = column.summed_at(int(self.set_to[VISIT]))
            return sum(map(self._column, map(Column, summed)), 0.0) if column.columns else self.set_to[VISIT]
        name = column.name
        return self.set_to[name] if name in self.set_to else self.block.numbers(name, self.rows)

    def _leaf(self, expression: Column | Call) -> Any:
        coding = self.block.schema.coding_of
        match expression:
            case Column(name) if not coding(expression).arithmetic:
                raise DataError(
                    f"'{name}' is text, so a right-hand side cannot do arithmetic on it. "
                    f"Use it as it is, or compare it with a level, as in I({name} == '{coding(expression).names[0]}')."
                )
            case Column():
                return coding(expression).in_codes(self._column(expression))
            case Call("==" | "!=" as function, (Column(name) as column, Constant(level))) if (
                isinstance(level, str) or coding(column).levels
            ):
                if coding(column).position(level) is None:
                    raise DataError(
                        f"a right-hand side compares '{name}' with '{level}', which is not one of its levels."
                    )
                return 1.0 * ((self._column(column) == coding(column).number(level)) == (function == "=="))
            case Call(function, (argument,)) if function in STANDARDIZERS:
                mean, deviation = self.learnt[expression]
                return (evaluate(argument, self._leaf) - mean) / (deviation if function == "scale" else 1)
        return None
