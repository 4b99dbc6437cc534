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
        spec, rows = self.spec, list(self._rows())
        self.design_columns = [column for column in dict.fromkeys([spec.weights, spec.cluster]) if column is not None]
        self.outcomes = {spec.columns_of(node)[0] for node in (*spec.outcomes, *spec.ends)}
        pairs = {pair: None for own in rows for pair in own.following}
        pairs |= {pair: None for item in plan.items if isinstance(item, Prediction) for pair in item.setting}
        self.levels: dict[str, dict[Level, None]] = {}  # of covariates
        for name, level in pairs:
            if name not in spec.roles and not isinstance(level, Rule | Possible):
                self.levels.setdefault(name, {})[level] = None
        columns = {*self.outcomes, *self.levels, *self._in_models(), *self._in_rules()}
        owners = [
            node for node in spec.measured if node in spec.treatments or not columns.isdisjoint(spec.columns_of(node))
        ]
        gates = [*(name for own in rows for name in own.retained), *(name for name, _ in pairs)]
        gates += [model.event for model in plan.models if isinstance(model, Probability)]
        needed = spec.with_hiders([*owners, *(name for name in gates if name in spec.indicators)])
        # By node, its columns that a script reads.
        self.nodes = {
            node: [column for column in spec.columns_of(node) if column in columns or node in spec.roles]
            for node in spec.measured
            if node in needed
        }

    def _rows(self) -> Iterator[Rows]:
        """Of the stack, and of the checks of positivity."""
        found: list[Any] = [item.rows for item in self.plan.items if not isinstance(item, Contrast)]
        found += [model.design.recorded for model in self.plan.models]
        found += [point.at_risk for point in self.plan.checkpoints if point.chance]
        for rows in dict.fromkeys(found):
            yield from (part.rows for part in rows.parts) if rows.parts else [rows]

    def _in_models(self) -> Iterator[str]:
        for model in self.plan.models:
            yield from _pooled_columns(model) if model.rows.parts else model.design.columns

    def _in_rules(self) -> Iterator[str]:
        rules = (how for regime in self.plan.choices.regimes for _, how in regime.setting if isinstance(how, Rule))
        return (column for rule in rules for column in rule.columns)


def _pooled_columns(model: Model) -> Iterator[str]:
    for part in model.rows.parts:
        yield from columns_of_terms(
            (tuple(at_visit(factor, part.visit) for term in model.design.terms for factor in term),)
        )
