"""Which columns a plan reads, and which of their levels it names."""

from collections.abc import Iterator
from typing import Any

from dag2est.plan.nodes import Contrast, Model, Prediction, Probability, Rows
from dag2est.plan.plan import Plan
from dag2est.study.expressions.rules import Possible, Rule
from dag2est.study.expressions.terms import columns_of_terms
from dag2est.study.expressions.varying import at_visit
from dag2est.study.spec import Level


class Uses:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.spec = plan, plan.spec
        spec = self.spec
        self.design_columns = [column for column in dict.fromkeys([spec.weights, spec.cluster]) if column is not None]
        self.outcomes = {spec.columns_of(node)[0] for node in (*spec.outcomes, *spec.ends)}
        self.levels: dict[str, dict[Level, None]] = {}  # of covariates
        for name, level in self._conditions():
            if name not in spec.roles and not isinstance(level, Rule | Possible):
                self.levels.setdefault(name, {})[level] = None
        self.nodes = self._nodes({*self.outcomes, *self.levels, *self._in_models(), *self._in_rules()})

    def _nodes(self, columns: set[str]) -> dict[str, list[str]]:
        """Each node that a script reads, with its columns."""
        spec = self.spec
        owners = [node for node in spec.measured if not columns.isdisjoint(spec.columns_of(node))]
        needed = spec.with_hiders([*owners, *spec.treatments, *set(self._events()).intersection(spec.indicators)])
        return {
            node: [column for column in spec.columns_of(node) if column in columns or node in spec.roles]
            for node in spec.measured
            if node in needed
        }

    def _conditions(self) -> Iterator[tuple[str, Any]]:
        yield from (pair for rows in self._rows() for pair in rows.following)
        yield from (pair for item in self.plan.items if isinstance(item, Prediction) for pair in item.setting)

    def _events(self) -> Iterator[str]:
        yield from (name for rows in self._rows() for name in rows.retained)
        yield from (name for name, _ in self._conditions())
        yield from (model.event for model in self.plan.models if isinstance(model, Probability))

    def _rows(self) -> Iterator[Rows]:
        """Of the stack, and of the checks of positivity."""
        found: list[Any] = [item.rows for item in self.plan.items if not isinstance(item, Contrast)]
        found += [model.design.recorded for model in self.plan.models]
        found += [point.at_risk for point in self.plan.checkpoints if point.chance]
        for rows in dict.fromkeys(found):
            yield from (part.rows for part in rows.parts) if rows.parts else [rows]

    def _in_models(self) -> Iterator[str]:
        for model in self.plan.models:
            yield from _pooled_columns(model) if model.rows.is_pooled else model.design.columns

    def _in_rules(self) -> Iterator[str]:
        rules = (how for regime in self.plan.choices.regimes for _, how in regime.setting if isinstance(how, Rule))
        return (column for rule in rules for column in rule.columns)


def _pooled_columns(model: Model) -> Iterator[str]:
    for part in model.rows.parts:
        yield from columns_of_terms(
            (tuple(at_visit(factor, part.visit) for term in model.design.terms for factor in term),)
        )
