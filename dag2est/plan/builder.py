"""Makes the nodes of a plan, so that regimes share whatever has the same inputs."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

from dag2est.expressions.terms import Form, columns_of_terms
from dag2est.plan.causes import Cause
from dag2est.plan.chain import Chain
from dag2est.plan.nodes import Chance, Choices, Design, Outcome, Probability, Regime, Regression, Rows, Setting, Value
from dag2est.plan.products import Products
from dag2est.plan.styles import style_terms
from dag2est.wording import listing

Item = TypeVar("Item")
Values = dict[Regime, Value]

# Shared between plans too, so that estimators solved on one table select its rows once.
_rows = lru_cache(maxsize=None)(Rows)


class Builder:
    def __init__(self, chain: Chain, choices: Choices) -> None:
        self.chain, self.choices, self.spec = chain, choices, chain.derivation.spec
        self.chances: dict[tuple[Regime, str], Chance] = {}
        self.arms: dict[Regression | Probability, dict[Rows, None]] = {}
        self._made: dict[tuple[Any, ...], Any] = {}

    def shared(self, kind: Callable[..., Item], *fields: Any) -> Item:
        """The one object of this kind with these fields."""
        if (kind, *fields) not in self._made:
            self._made[kind, *fields] = kind(*fields)
        return self._made[kind, *fields]

    def named(
        self, kind: Callable[..., Item], stem: str, fields: Mapping[Regime, tuple[Any, ...]]
    ) -> dict[Regime, Item]:
        """A node for each regime. Unless all share one, each is named after the first regime that uses it."""
        first_user = {inputs: regime for regime, inputs in reversed(list(fields.items()))}
        return {
            regime: self.shared(kind, stem if len(first_user) == 1 else f"{stem}({first_user[inputs].name})", *inputs)
            for regime, inputs in fields.items()
        }

    def setting(self, regime: Regime, events: Collection[str]) -> Setting:
        return tuple(pair for pair in regime.setting if pair[0] in events)

    def rows(self, events: Collection[str], regime: Regime | None = None) -> Rows:
        """Where the indicators among `events` retain and, given a regime, its discrete treatments among them hold."""
        retained = tuple(name for name in self.spec.indicators if name in events)
        return _rows(retained, self.setting(regime, set(events) - self.choices.continuous) if regime else ())

    def design(self, model: Form, nodes: Collection[str], latest: Collection[str], products: Products | None) -> Design:
        spec = self.spec
        if isinstance(model, str):
            treatments = self.columns(node for node in spec.treatments if node in nodes)
            covariates = self.columns(sorted(set(nodes).difference(spec.treatments, spec.indicators)))
            terms = style_terms(model, treatments, self.columns(n for n in spec.treatments if n in latest), covariates)
            if products:
                terms += tuple(sorted(dict(self.choices.products).get(products, products.terms), key=len))
        else:
            terms = model
        used = set(columns_of_terms(terms))
        hiders = {
            hider
            for node in spec.measured
            if used.intersection(spec.columns_of(node))
            for hider in spec.hiders_of(node)
        }
        return self.shared(Design, terms, self.rows(hiders), model == "saturated", products)

    def columns(self, nodes: Iterable[str]) -> tuple[str, ...]:
        return tuple(column for node in nodes for column in self.spec.columns_of(node))

    def outcomes(self) -> Values:
        return dict.fromkeys(self.choices.regimes, self.shared(Outcome, self.rows(self.chain.layers[-1].events)))

    def within_regime(self, depth: int) -> bool:
        """Whether the outcome model at `depth` is fitted only on the rows that follow the regime.

        A saturated model's predictions come from those rows alone, so it leaves out the cells of the others.
        """
        return self.chain.outcome_models[depth] in ("stratified", "saturated")

    def regression_rows(self, depth: int, regime: Regime) -> Rows:
        return self.rows(self.chain.layers[depth].events, regime if self.within_regime(depth) else None)

    def regressions(self, depth: int, responses: Values) -> dict[Regime, Regression]:
        layer, model = self.chain.layers[depth], self.chain.outcome_models[depth]
        continuous = sorted(self.choices.continuous & layer.events)
        if continuous and self.within_regime(depth):
            raise self.spec.origin.error(
                (*self.chain.variant.key, "models", "outcome"),
                f"the style `{model}` needs rows that follow each regime exactly, but {listing(continuous)} is "
                "continuous. Use `interactions`, `main` or a right-hand side.",
            )
        nodes = layer.covariates if self.within_regime(depth) else layer.variables
        design = self.design(model, nodes, self.latest_treatments(layer.events), self.chain.products[depth])
        # Cell means are the same under any link, and the identity link cannot be separated.
        family = "gaussian" if model == "saturated" else self.choices.family
        fields = {
            regime: (response, design, self.regression_rows(depth, regime), family)
            for regime, response in responses.items()
        }
        return self._with_arms(self.named(Regression, f"step{depth}", fields), layer.events)

    def _with_arms(self, models: dict[Regime, Any], events: Collection[str]) -> dict[Regime, Any]:
        for regime, model in models.items():
            self.arms.setdefault(model, {})[self.rows(events, regime)] = None
        return models

    def latest_treatments(self, events: Collection[str]) -> list[str]:
        """Those that enter at the last step that any of the treatments among `events` enters."""
        causes = [cause for cause in self.chain.causes if cause.event in events and cause.event in self.spec.treatments]
        return [cause.event for cause in causes if cause.depth == causes[-1].depth]

    def weigh(self, depth: int, pooled: bool = False) -> dict[Regime, tuple[Chance, ...]]:
        """The chance of each event that enters at `depth`, for those who have followed the regime (or, if pooled, all).

        A probability without covariates in the outermost expectation is a constant, which cancels from a weighted mean.
        """
        causes = [
            cause
            for cause in self.chain.causes
            if cause.depth == depth and (depth or not isinstance(cause.model, str)) and self._can_be_modelled(cause)
        ]
        for cause in causes:
            for regime, model in self._probabilities(cause).items():
                rows = self.rows(cause.earlier, None if pooled else regime)
                self.chances[regime, cause.event] = self.shared(
                    Chance, model, dict(regime.setting).get(cause.event), rows
                )
        return {regime: tuple(self.chances[regime, cause.event] for cause in causes) for regime in self.choices.regimes}

    def _can_be_modelled(self, cause: Cause) -> bool:
        indicator = self.spec.indicators.get(cause.event)
        return (
            not indicator.hides_all if indicator else cause.event not in self.choices.continuous | self.choices.constant
        )

    def _probabilities(self, cause: Cause) -> dict[Regime, Probability]:
        stratified = cause.model == "stratified"
        nodes = cause.depends_on - cause.earlier if stratified else cause.depends_on
        design = self.design(cause.model, nodes, self.latest_treatments(cause.earlier), None)
        fields = {
            regime: (cause.event, design, self.rows(cause.earlier, regime if stratified else None))
            for regime in self.choices.regimes
        }
        return self._with_arms(self.named(Probability, f"Pr({cause.event})", fields), cause.earlier | {cause.event})
