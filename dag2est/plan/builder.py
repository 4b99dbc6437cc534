"""Makes the items of a plan, so that regimes and chains share whatever has the same inputs."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache, reduce
from typing import Any, TypeVar

from dag2est.expressions.terms import Form, columns_of_terms
from dag2est.plan.causes import Cause
from dag2est.plan.chain import Chain
from dag2est.plan.nodes import (
    EVERYONE,
    Chance,
    Computed,
    Design,
    Item,
    Mean,
    Model,
    Probability,
    Recorded,
    Regression,
    Rows,
    Setting,
    Value,
)
from dag2est.plan.plan import Checkpoint, Choices, Regime
from dag2est.plan.products import Products
from dag2est.plan.styles import style_terms
from dag2est.wording import listing

Made = TypeVar("Made")

LONGEST_PRODUCT = 3  # a longer one gets a name of its own


@lru_cache(maxsize=2**16)
def rows_with(retained: tuple[str, ...], following: Setting) -> Rows:
    """Shared between plans too, so that estimators solved on one table select its rows once."""
    return Rows(retained, following) if retained or following else EVERYONE


class Pool:
    """All that the builders of one plan have made."""

    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self.made: dict[tuple[Any, ...], Any] = {}
        self.first_users: dict[Model, str] = {}
        self.arms: dict[Model, dict[Rows, None]] = {}

    def shared(self, kind: Callable[..., Made], *fields: Any) -> Made:
        """The one object of this kind with these fields."""
        if (kind, *fields) not in self.made:
            self.made[kind, *fields] = kind(*fields)
        return self.made[kind, *fields]

    def finish(self) -> list[Item]:
        """The items in the order made. Models that share a name each add that of their first user."""
        counts = Counter(model.name for model in self.first_users)
        for model, user in self.first_users.items():
            model.name += f"({user})" * (counts[model.name] > 1)
        return [item for item in self.made.values() if isinstance(item, Item)]


class Builder:
    """Of one chain under one regime."""

    def __init__(self, pool: Pool, chain: Chain, regime: Regime) -> None:
        self.pool, self.chain, self.regime = pool, chain, regime
        self.choices, self.spec, self.shared = pool.choices, chain.derivation.spec, pool.shared
        self.chances: dict[str, Chance] = {}

    def setting(self, events: Collection[str]) -> Setting:
        return tuple(pair for pair in self.regime.setting if pair[0] in events)

    def rows(self, events: Collection[str], following: bool = True) -> Rows:
        """Where the indicators among `events` retain and, if `following`, the discrete treatments are the regime's."""
        retained = tuple(name for name in self.spec.indicators if name in events)
        return rows_with(retained, self.setting(set(events) - self.choices.continuous) if following else ())

    def compute(self, function: str, rows: Rows, *arguments: Value | float, label: str = "", words: str = "") -> Value:
        return self.shared(Computed, function, arguments, rows, label, words)

    def weight(self, chances: Sequence[Value], rows: Rows) -> Value | None:
        """The inverse of their product."""
        if not chances:
            return None
        product = reduce(lambda left, right: self.compute("*", rows, left, right), chances[1:-1], chances[0])
        if len(chances) > 1:
            product = self.compute(
                "*", rows, product, chances[-1], label="probability" * (len(chances) > LONGEST_PRODUCT)
            )
        return self.compute("inverse", rows, product, label="ipw")

    def model(self, kind: Callable[..., Any], name: str, events: Collection[str], *fields: Any) -> Any:
        """`events` mark the rows that it serves under this regime."""
        if (kind, *fields) not in self.pool.made:
            self.pool.made[kind, *fields] = kind(name, *fields)
        model = self.pool.made[kind, *fields]
        self.pool.first_users.setdefault(model, self.regime.name)
        self.pool.arms.setdefault(model, {})[self.rows(events)] = None
        return model

    def mean(self, response: Value, rows: Rows, weights: Value | None = None) -> Mean:
        return self.shared(Mean, f"mean[{self.regime.name}]", self.regime.name, response, rows, weights)

    def outcome(self) -> Value:
        return self.shared(Recorded, self.spec.outcome, self.rows(self.chain.layers[-1].events, following=False))

    def within_regime(self, depth: int) -> bool:
        """Whether the outcome model at `depth` is fitted only on the rows that follow the regime.

        A saturated model's predictions come from those rows alone, so it leaves out the cells of the others.
        """
        return self.chain.outcome_models[depth] in ("stratified", "saturated")

    def regression_rows(self, depth: int) -> Rows:
        return self.rows(self.chain.layers[depth].events, self.within_regime(depth))

    def regression(self, depth: int, response: Value) -> Regression:
        layer, form = self.chain.layers[depth], self.chain.outcome_models[depth]
        continuous = sorted(self.choices.continuous & layer.events)
        if continuous and self.within_regime(depth):
            raise self.spec.origin.error(
                (*self.chain.variant.key, "models", "outcome"),
                f"the style `{form}` needs rows that follow each regime exactly, but {listing(continuous)} is "
                "continuous. Use `interactions`, `main` or a right-hand side.",
            )
        nodes = layer.covariates if self.within_regime(depth) else layer.variables
        design = self._design(form, nodes, layer.events, self.chain.products[depth])
        # Cell means are the same under any link, and the identity link cannot be separated.
        family = "gaussian" if form == "saturated" else self.choices.family
        fields = response, design, self.regression_rows(depth), family
        return self.model(Regression, f"step{depth}", layer.events, *fields)

    def weigh(self, depth: int, pooled: bool = False) -> list[Chance]:
        """The chance of each event that enters at `depth`, for those who have followed the regime (or, if pooled, all).

        A probability without covariates in the outermost expectation is a constant, which cancels from a weighted mean.
        """
        causes = [
            cause
            for cause in self.chain.causes
            if cause.depth == depth and (depth or not isinstance(cause.model, str)) and self._can_be_modelled(cause)
        ]
        for cause in causes:
            level, rows = dict(self.regime.setting).get(cause.event), self.rows(cause.earlier, not pooled)
            self.chances[cause.event] = self.shared(Chance, self._probability(cause), level, rows)
        return [self.chances[cause.event] for cause in causes]

    def checkpoints(self) -> list[Checkpoint]:
        return [
            Checkpoint(
                self.regime.name,
                cause.event,
                at_risk=self.rows(cause.earlier),
                following=self.rows(cause.earlier | {cause.event}),
                causes=self._columns(sorted(cause.depends_on - cause.earlier)),
                covariates=self._columns(sorted(self.chain.layers[cause.depth].covariates)),
                chance=self.chances.get(cause.event),
            )
            for cause in self.chain.causes
            if cause.event not in self.choices.continuous
        ]

    def _can_be_modelled(self, cause: Cause) -> bool:
        indicator = self.spec.indicators.get(cause.event)
        unmodelled = self.choices.continuous | self.choices.constant
        return not indicator.hides_all if indicator else cause.event not in unmodelled

    def _probability(self, cause: Cause) -> Probability:
        stratified = cause.model == "stratified"
        nodes = cause.depends_on - cause.earlier if stratified else cause.depends_on
        fields = (
            cause.event,
            self._design(cause.model, nodes, cause.earlier, None),
            self.rows(cause.earlier, stratified),
        )
        return self.model(Probability, f"Pr({cause.event})", cause.earlier | {cause.event}, *fields)

    def _design(self, form: Form, nodes: frozenset[str], events: frozenset[str], products: Products | None) -> Design:
        """Every regime asks for the same one, so it is worked out once."""
        key = (self.chain, form, nodes, events, products)
        if key in self.pool.made:
            return self.pool.made[key]
        spec, terms = self.spec, form
        if isinstance(terms, str):
            # The latest treatments are those that enter at the last step that any among `events` enters.
            causes = [cause for cause in self.chain.causes if cause.event in events and cause.event in spec.treatments]
            latest = [cause.event for cause in causes if cause.depth == causes[-1].depth]
            treatments, crossed = (self._columns(n for n in spec.treatments if n in some) for some in (nodes, latest))
            covariates = self._columns(sorted(nodes.difference(spec.treatments, spec.indicators)))
            terms = style_terms(terms, treatments, crossed, covariates)
            if products:
                terms += tuple(sorted(dict(self.choices.products).get(products, products.terms), key=len))
        used = set(columns_of_terms(terms))
        owners = (node for node in spec.measured if used.intersection(spec.columns_of(node)))
        recorded = self.rows({hider for node in owners for hider in spec.hiders_of(node)})
        self.pool.made[key] = self.shared(Design, terms, recorded, form == "saturated", products)
        return self.pool.made[key]

    def _columns(self, nodes: Iterable[str]) -> tuple[str, ...]:
        return tuple(column for node in nodes for column in self.spec.columns_of(node))
