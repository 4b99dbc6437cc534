"""A plan's values as expressions. A script works each out for every row, and only nodes and `only` select rows."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dag2est.output.emit.program.rows import Masks
from dag2est.output.emit.program.series import Term, joined, series_of, visits_tree
from dag2est.output.emit.program.tree import (
    NOTHING,
    TABLE,
    Tree,
    applied,
    as_number,
    call,
    index,
    literal,
    method,
)
from dag2est.plan.nodes import (
    Assigned,
    Computed,
    Item,
    Limit,
    Mean,
    Model,
    Number,
    Padded,
    Parameter,
    Prediction,
    Propensity,
    Recorded,
    Rows,
    Value,
)
from dag2est.study.expressions.operations import OPERATIONS
from dag2est.study.expressions.rules import Rule, as_observed
from dag2est.study.expressions.terms import BASES, STANDARDIZERS, columns_of_terms
from dag2est.study.expressions.tree import Call, parts
from dag2est.study.expressions.varying import VISIT, at_visit


class Arithmetic:
    """All that a contrast needs. `variables` has the tree of each item that a statement has set."""

    def __init__(self, variables: Mapping[Item, Tree]) -> None:
        self.variables = variables

    def value(self, value: Value | float, visit: int | None) -> Tree:
        """`visit` is that of the statement."""
        if not isinstance(value, Value):
            return literal(value)
        return self.variables.get(value) or self.definition(value, visit)

    def definition(self, value: Any, visit: int | None) -> Tree:
        if isinstance(value, Parameter):
            return self.variables[value.model]
        if value.function == "+":
            return joined("+", [self._term(term, visit) for term in self._operands(value)])
        operands = [self.value(part, visit) for part in self._operands(value)]
        if all(operand.kind == "literal" for operand in operands) and len(operands) == len(value.arguments):
            with np.errstate(all="ignore"):  # Python, unlike NumPy, would stop at 1 / 0
                return literal(float(OPERATIONS[value.function].value(*(np.float64(own.head) for own in operands))))
        return applied(value.function, operands)

    def _operands(self, value: Computed) -> list[Value | float]:
        """A run of sums or of products gives all its operands."""
        first, *rest = value.arguments
        while self._continues(first, value.function):
            rest[:0] = first.arguments[1:]  # type: ignore[union-attr]
            first = first.arguments[0]  # type: ignore[union-attr]
        return [first, *rest]

    def _continues(self, part: Value | float, function: str) -> bool:
        return isinstance(part, Computed) and part.function == function in ("+", "*") and part not in self.variables

    def _term(self, term: Value | float, visit: int | None) -> Term:
        own = as_number(self.value(term, visit))
        is_mean = isinstance(term, Parameter) and isinstance(term.model, Mean) and term.model.regime
        return Term(own, str(term.model.target.curve), term.model.visit) if is_mean else Term(own)  # type: ignore[union-attr]


class Values(Arithmetic):
    """Under one regime, in one group."""

    def __init__(self, variables: Mapping[Item, Tree], masks: Masks) -> None:
        super().__init__(variables)
        self.masks, self.parts, self.columns = masks, masks.parts, masks.columns

    def definition(self, value: Any, visit: int | None) -> Tree:
        match value:
            case Number():
                return literal(value.value)
            case Limit():
                return method(TABLE, "limit", literal(value.side))
            case Recorded() if value.rows.parts:
                terms = [Term(self._column(part.node), "", part.visit) for part in value.rows.parts]
                return series_of("pooled", terms)
            case Recorded():
                return self._column(value.node)
            case Padded():
                return call("only", self.masks.of(value.value.rows, visit), self.value(value.value, visit))
            case Prediction():
                offset = self.value(value.offset or 0, visit)
                options = self._options(value, visit)
                return method(self.variables[value.model], "predict", options.pop("setting"), **options, offset=offset)
            case Propensity() if value.model.rows.is_doubled:
                options = self._options(value, visit)
                return method(self.variables[value.model], "predict", options.pop("setting"), **options)
            case Propensity():
                return method(self.variables[value.model], "chance", **self.event(value), **self._options(value, visit))
            case Assigned():
                level = NOTHING if value.level is None else literal(self.columns.level(value.treatment, value.level))
                setting = self.parts.setting(value.setting, value.rule.columns, visit)
                arguments = self.parts.name, *self.columns.arguments(value.treatment)
                return method(TABLE, "chance", *arguments, level=level, setting=setting)
            case Computed(function="shifted"):  # the script may learn the family only from its table
                return method(TABLE, "shifted", *(self.value(part, visit) for part in value.arguments))
        return super().definition(value, visit)

    def _column(self, node: str) -> Tree:
        return method(TABLE, "values", *self.columns.arguments(node))

    def _term(self, term: Value | float, visit: int | None) -> Term:
        """The events of many visits, each perhaps with its weight, make a series."""
        events = list(self._events_in(term.value)) if isinstance(term, Padded) else []
        if len(events) != 1 or events[0].rows.parts:
            return super()._term(term, visit)
        stem, own = self.columns.place(self.columns.column(events[0].node))
        return Term(self.value(term, visit if own is None else own), stem, own)

    def _events_in(self, value: Value | float) -> Iterator[Recorded]:
        if isinstance(value, Recorded):
            yield value
        elif isinstance(value, Computed) and value.function == "*" and value not in self.variables:
            yield from (part for part in value.arguments if isinstance(part, Recorded))

    def event(self, propensity: Propensity) -> dict[str, Tree]:
        """What it is the chance of. With neither keyword: the treatment that was observed, or being retained."""
        level, model = propensity.level, propensity.model
        visit = dict(propensity.setting).get(VISIT)
        node = next((part.node for part in model.rows.parts if part.visit == visit), model.event)
        if level is None or (isinstance(level, Rule) and level == as_observed(level.column)):
            return {"regime": NOTHING, "level": NOTHING}
        if (node, level) in self.parts.members:
            return {"regime": self.parts.name, "level": NOTHING}
        return {"regime": NOTHING, "level": literal(self.columns.level(node, level))}  # type: ignore[arg-type]

    def _options(self, value: Prediction | Propensity, visit: int | None) -> dict[str, Tree]:
        model, given = value.model, dict(value.setting)
        when, columns = NOTHING, model.design.columns
        if value.rows.parts:
            when = visits_of(value.rows)
        elif model.rows.is_pooled:
            when = index(given[VISIT])
            terms = tuple(tuple(at_visit(factor, given[VISIT]) for factor in term) for term in model.design.terms)
            columns = columns_of_terms(terms)
        setting = self.parts.setting(
            tuple(pair for pair in value.setting if pair[0] != VISIT or not model.rows.parts), columns, visit
        )
        rows = self.masks.of(value.rows, visit) if self._may_fail_elsewhere(model) else NOTHING
        return {"setting": setting, "t": when, "rows": rows}

    def _may_fail_elsewhere(self, model: Model) -> bool:
        """A B-spline has no value beyond its bounds, nor a category at a level that was not learnt."""
        return "bs" in _functions_in(model) or self.learns_apart(model)

    def learns_apart(self, model: Model) -> bool:
        """Whether its knots and centres come from other rows than all that have its columns."""
        if _functions_in(model).isdisjoint({*BASES, *STANDARDIZERS} - {"C"}):
            return False
        spec, gates, recorded = self.columns.spec, self.masks.gates, model.design.recorded
        nodes = [node for node in spec.measured if not set(spec.columns_of(node)).isdisjoint(model.design.columns)]
        hiders = [hider for node in nodes for hider in spec.hiders_of(node)]
        return bool(recorded.parts or recorded.following) or gates.innermost(recorded.retained) != gates.innermost(
            hiders
        )


def visits_of(pooled: Rows) -> Tree:
    return visits_tree([part.visit for part in pooled.parts])


def _functions_in(model: Model) -> set[str]:
    return {part.function for factor in model.design.factors for part in parts(factor) if isinstance(part, Call)}
