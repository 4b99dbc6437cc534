"""Lowers a formula that is no chain. Each expectation is a regression, and each mass a logistic one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

from dag2est.base.wording import listing
from dag2est.identification.factors import (
    Divisor,
    Expectation,
    Factor,
    Mass,
    Outcome,
    by_level,
    inside_out,
    needing_density,
)
from dag2est.identification.kernels import Variable
from dag2est.identification.refusal import needs_density
from dag2est.plan.builder import Builder
from dag2est.plan.columns import columns_of
from dag2est.plan.designs import design_of
from dag2est.plan.further_models import GeneralModel
from dag2est.plan.keys import OWN_LEVEL, Key, Target
from dag2est.plan.nodes import Mean, Number, Padded, Parameter, Prediction, Recorded, Regression, Rows, Setting, Value
from dag2est.plan.plan import Checkpoint
from dag2est.plan.pool import narrowed
from dag2est.plan.recipe import setting_text
from dag2est.study.spec import Family, Level

MOST_CELLS = 256  # for one expectation

Values = Mapping[Variable, Setting]  # a variable that is absent is as observed in each row


def general_mean(build: Builder) -> Mean:
    return _Lowering(build).mean()


class _Lowering:
    def __init__(self, build: Builder) -> None:
        self.build, self.spec, self.formula = build, build.spec, build.chain.derivation.formula
        self.levels = dict(build.choices.levels)

    def mean(self) -> Mean:
        build, whole = self.build, self.formula.general
        assert whole
        continuous = [n for n in sorted(needing_density(whole, self.spec.treatments)) if not all(self._options(n))]
        if continuous:
            raise needs_density(self.formula, continuous)
        values: dict[Variable, Setting] = {Variable(node): ((node, level),) for node, level in build.regime.setting}
        centres = dict(build.choices.centres)
        for one in by_level(whole).intersection(whole.over) if whole.is_arbitrary else ():
            if not all(self._options(one.node)):
                values[one] = tuple(
                    (key, centres.get(key, (self.levels.get(key) or [0])[0])) for key in self._keys(one.node)
                )
        rows = build.rows([variable.node for variable in whole.given], following=False)
        return build.mean(self._product(whole.body, values, rows), rows)

    def _product(self, factors: Sequence[Factor], values: Values, rows: Rows) -> Value:
        """In `rows`, which record every variable of the factors that `values` lacks."""
        wanted = {one for factor in factors for one in self._held(factor) if one not in values}
        if wanted:
            terms = []
            for cells in self._combinations(sorted(wanted)):
                own = narrowed(rows, tuple(pair for cell in cells.values() for pair in cell))
                terms.append(self._product(factors, {**values, **cells}, own))
            return self.build.total(terms, rows, Key(OWN_LEVEL))
        tops = [self._value(factor, values, rows) for factor in factors if not isinstance(factor, Divisor)]
        value = self.build.product(tops or [self.build.shared(Number, 1, rows)], rows)
        for divisor in (factor for factor in factors if isinstance(factor, Divisor)):
            value = self.build.compute("/", rows, value, self._product(divisor.body, values, rows))
        return value

    def _held(self, factor: Factor) -> frozenset[Variable]:
        """The variables of a factor that are no regressors, and so must have a value before it can be fitted."""
        if isinstance(factor, Outcome | Divisor):
            return frozenset()
        return factor.free - self._regressors(factor) - set(map(Variable, self.spec.indicators))

    def _regressors(self, factor: Expectation | Mass) -> frozenset[Variable]:
        strata = set(self.spec.indicators)
        if self._model(factor).form == "stratified":
            strata.update(self.spec.treatments)
        return frozenset(one for one in factor.given if one.node not in strata)

    def _model(self, factor: Expectation | Mass) -> GeneralModel:
        return self.build.chain.general_models[factor]

    def _value(self, factor: Outcome | Mass | Expectation, values: Values, rows: Rows) -> Value:
        build = self.build
        if isinstance(factor, Outcome):
            return build.shared(Recorded, factor.variable.node, rows)
        strata = sorted(factor.given - self._regressors(factor))
        conditions = tuple(pair for one in strata for pair in values.get(one, ()))
        fitted = narrowed(build.rows([one.node for one in strata if one not in values], following=False), conditions)
        if isinstance(factor, Expectation):
            inner = {one: cell for one, cell in values.items() if any(one in part.free for part in factor.body)}
            return self._fitted(factor, self._product(factor.body, inner, fitted), fitted, values, rows)
        cells = [cells[factor.variable] for cells in self._combinations([factor.variable])]
        own = values.get(factor.variable) or self._retained(factor.variable.node)
        if len(cells) == 1:
            return build.shared(Number, 1, rows)

        def probability(cell: Setting) -> Value:
            has = build.shared(Padded, build.shared(Number, 1, narrowed(fitted, cell)), fitted)
            return self._fitted(factor, has, fitted, values, rows, setting_text(cell))

        if len(cells) == 2:
            return build.compute("-", rows, 1, probability(cells[1])) if own == cells[0] else probability(own)
        return build.compute("/", rows, probability(own), build.total(list(map(probability, cells)), rows))

    def _fitted(
        self, factor: Expectation | Mass, response: Value, fitted: Rows, values: Values, rows: Rows, event: str = ""
    ) -> Value:
        build, regressors, model = self.build, self._regressors(factor), self._model(factor)
        held = [pair for one in sorted(factor.free - regressors) for pair in values.get(one, ())]
        held = [] if isinstance(factor, Mass) and len(held) == 1 else held
        key = model.key._replace(subject=event, target=Target(build.regime.name), held=setting_text(tuple(held)))
        if not regressors:
            mean = build.pool.node(Mean, key, response, fitted, None)
            return build.shared(Parameter, mean, rows)
        nodes = frozenset(one.node for one in regressors)
        design = design_of(build, model.form, nodes, nodes, model.products, fitted)
        regression = build.model(Regression, key, None, response, design, fitted, self._family(factor))
        setting = tuple(pair for one in sorted(regressors) for pair in values.get(one, ()))
        if discrete := tuple(pair for pair in setting if self.levels.get(pair[0])):
            others = columns_of(self.spec, sorted(one.node for one in regressors if one not in values))
            point = Checkpoint(
                build.regime.name, discrete[0][0], fitted, narrowed(fitted, discrete), others, others, None, None, False
            )
            build.more_checkpoints[fitted, discrete, others] = point
        return build.shared(Prediction, regression, setting, rows)

    def _family(self, factor: Expectation | Mass) -> Family | None:
        """Only a product of probabilities and the outcome is sure to keep to a range."""
        parts = list(inside_out(factor))
        if self._model(factor).form == "saturated" or any(isinstance(part, Divisor) for part in parts):
            return "gaussian"
        return self.build.choices.family if any(isinstance(part, Outcome) for part in parts) else "binomial"

    def _keys(self, node: str) -> tuple[str, ...]:
        return (node,) if node in self.spec.treatments or node in self.spec.indicators else self.spec.columns_of(node)

    def _options(self, node: str) -> list[tuple[Level, ...]]:
        """The levels of each of its columns; none for a continuous one."""
        if node in self.spec.indicators:
            kept = self._retained(node)[0][1]
            return [(1 if kept == 0 else 0 if kept == 1 else f"not {kept}", kept)]
        return [self.levels.get(key, ()) for key in self._keys(node)]

    def _retained(self, indicator: str) -> Setting:
        level = self.spec.indicators[indicator].retained
        return ((indicator, 1 if level is None else level),)

    def _combinations(self, variables: Sequence[Variable]) -> Iterator[dict[Variable, Setting]]:
        options = [self._options(one.node) for one in variables]
        if continuous := [one.node for one, own in zip(variables, options, strict=True) if not all(own)]:
            raise self.spec.origin.error(
                ("models",),
                f"the style `stratified` needs levels, but {listing(continuous)} is continuous. Use another style.",
            )
        if math.prod(len(levels) for own in options for levels in own) > MOST_CELLS:
            raise self.spec.origin.error(
                (), f"the formula {self.formula} needs a model for each of over {MOST_CELLS} combinations of "
                f"{listing(one.node for one in variables)}. Merge their levels."
            )  # fmt: skip
        each = [
            [tuple(zip(self._keys(one.node), cell, strict=True)) for cell in product(*own)]
            for one, own in zip(variables, options, strict=True)
        ]
        return (dict(zip(variables, cells, strict=True)) for cells in product(*each))
