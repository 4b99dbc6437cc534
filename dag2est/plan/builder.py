"""The rows, values and models that a lowering asks for, under one regime."""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import reduce
from typing import Any

from dag2est.base.wording import listing
from dag2est.plan.chain import Chain
from dag2est.plan.interventions import Intervention
from dag2est.plan.keys import MEAN, PROPENSITY, STEP, TRUNCATED, Key, Target
from dag2est.plan.nodes import (
    EVERYONE,
    Design,
    Mean,
    Padded,
    Part,
    Probability,
    Propensity,
    Recorded,
    Regression,
    Rows,
    Setting,
    Value,
)
from dag2est.plan.plan import Checkpoint, Group, Regime
from dag2est.plan.pool import Pool, narrowed, rows_with
from dag2est.plan.products import Default, DefaultProbability, Edit, Products
from dag2est.plan.styles import group_terms, style_terms
from dag2est.plan.visit_models import pooled_terms
from dag2est.study.expressions.rules import Rule, as_observed
from dag2est.study.expressions.terms import Form, Term, columns_of_terms
from dag2est.study.expressions.tree import Call
from dag2est.study.expressions.varying import VISIT, varying_columns

MOST_INTERCEPTS = 30  # of a model that thin visits share; more of them get a line in time


class Builder:
    """Of one chain, under one regime, as far as one horizon. `depth` is that of the innermost layer that it needs."""

    def __init__(
        self, pool: Pool, chain: Chain, regime: Regime, outcome: str | None = None, group: Group | None = None
    ) -> None:
        self.pool, self.chain, self.regime = pool, chain, regime
        self.choices, self.spec, self.shared = pool.choices, chain.derivation.spec.as_recorded, pool.shared
        self.target = outcome or self.spec.outcome
        self.depth = chain.depths[self.target]
        self.visit = self.spec.latest_visit([self.target]) if self.spec.visits and self.spec.visits.outcomes else None
        self.group = group or Group()
        self.label = Target(regime.name, self.visit, self.group.name)
        # A group's own event is a condition of its mean, unless the chain shows that it tells nothing of the outcome.
        events = {*self.spec.treatments, *self.spec.indicators}
        self.covariates = tuple(pair for pair in self.group.levels if pair[0] not in events)
        self.first_event = tuple(pair for pair in self.group.levels if pair[0] in events - chain.held[0])
        self.uncertain = {node for node, reads in self.spec.rules.items() if not reads.certain}
        self.chances: dict[str, Propensity] = {}
        self.among = tuple(pair for pair in self.covariates if pair[0] in self.spec.estimand.among)
        self.more_checkpoints: dict[Any, Checkpoint] = {}

    def setting(self, events: Collection[str]) -> Setting:
        return tuple(pair for pair in self.regime.setting if pair[0] in events)

    def rows(self, events: Collection[str], following: bool = True) -> Rows:
        """Where the indicators among `events` retain and, if `following`, the discrete treatments are the regime's."""
        key = (Rows, frozenset(events), following and self.regime.name)
        if key not in self.pool.made:
            retained = [name for name in self.spec.indicators if name in events]
            # Over many visits the list would be long, and the last implies the others.
            recorded = self.chain.spec.as_recorded  # weights add gates that the table does not have
            implied = {hider for name in retained for hider in recorded.hiders_of(name) if self.spec.visits}
            setting = self.setting(set(events) - self.choices.continuous - self.uncertain) if following else ()
            self.pool.made[key] = rows_with(tuple(name for name in retained if name not in implied), setting)
        return self.pool.made[key]

    def rows_after(self, depth: int, events: Collection[str], following: bool) -> Rows:
        """What follows the outermost layer is needed only for the target, and may be impossible for others."""
        rows = self.rows(events, following)
        return rows if depth else narrowed(rows, self.first_event + self.among)

    def key(self, role: str, depth: int) -> Key:
        """Of a value that belongs to one step."""
        return Key(role, "", depth, self.chain.step_visits[depth])

    def model_key(self, role: str, depth: int) -> Key:
        """Of a regression that belongs to one step, for this regime and horizon."""
        return Key(role, "", depth, self.chain.step_visits[depth], Target(self.regime.name, self.visit))

    def propensity_key(self, event: str) -> Key:
        return Key(PROPENSITY, event, None, self.spec.visits.visit_of.get(event), Target(self.regime.name))

    def compute(
        self, function: str, rows: Rows, *arguments: Value | float, key: Key | None = None, words: str = ""
    ) -> Value:
        return self.pool.computed(function, arguments, rows, key, words)

    def product(self, values: Sequence[Value], rows: Rows) -> Value:
        return reduce(lambda left, right: self.compute("*", rows, left, right), values)

    def weight(self, propensities: Sequence[Value], rows: Rows, key: Key | None = None) -> Value | None:
        """The inverse of their product."""
        return self.compute("inverse", rows, self.product(propensities, rows), key=key) if propensities else None

    def truncated(self, weight: Value | None, depth: int = 0) -> Value | None:
        if not (weight and self.spec.truncate):
            return weight
        return self.compute("minimum", weight.rows, weight, 1 / self.spec.truncate, key=self.key(TRUNCATED, depth))

    def learners(self, side: str) -> tuple[Any, ...]:
        return getattr(self.chain.variant.learners, side, ())

    def model(self, kind: Callable[..., Any], key: Key, events: Collection[str] | None, *fields: Any) -> Any:
        """`events` mark the rows that it serves under this regime; None is all its rows."""
        model = self.pool.node(kind, key, *fields)
        self.pool.arms.setdefault(model, {})[model.rows if events is None else self.rows(events)] = None
        return model

    def mean(self, response: Value, rows: Rows, weights: Value | None = None) -> Mean:
        """Within the group's covariates. `rows` or the weights must see to its own event."""
        return self.shared(Mean, Key(MEAN, target=self.label), response, narrowed(rows, self.covariates), weights)

    def total(self, values: Sequence[Value], rows: Rows, key: Key | None = None, words: str = "") -> Value:
        """Their sum, with each zero outside its own rows."""
        total, *terms = (value if value.rows is rows else self.shared(Padded, value, rows) for value in values)
        for term in terms[:-1]:
            total = self.compute("+", rows, total, term)
        return self.compute("+", rows, total, terms[-1], key=key, words=words) if terms else total

    def events_after(self, depth: int, following: bool) -> list[Recorded]:
        """The events that may end follow-up between a layer and the next or the horizon, each among those at risk."""
        held, ends, found = self.chain.held[depth], self.spec.ends, []
        if not ends:
            return []
        known = self.chain.held[depth + 1] if depth < self.depth else ends[: ends.index(self.target) + 1]
        for end in sorted(set(known).intersection(ends) - held, key=ends.index):
            found.append(self.shared(Recorded, end, self.rows_after(depth, held, following)))
            held |= {end}
        return found

    def with_events(self, depth: int, later: Value | None, following: bool) -> Value:
        """In a layer's rows: 1 after the event, 0 after a competing one, and otherwise `later`."""
        events = [event for event in self.events_after(depth, following) if event.node in self.spec.outcomes]
        rows = self.rows_after(depth, self.chain.held[depth], following)
        return self.total([*events, later] if later else events, rows)

    def outcome(self, following: bool = False) -> Value:
        """In the rows of the innermost layer."""
        if self.spec.ends:
            return self.with_events(self.depth, None, following)
        return self.shared(Recorded, self.target, self.rows(self.chain.held[self.depth], following))

    def setting_for(self, depth: int, model: Regression, events: Collection[str]) -> Setting:
        """What a layer's prediction sets, of the treatments among `events`."""
        if not self.regime.is_fixed:  # an earlier value may rest on covariates that only its own step still has
            return self.setting(set(events) - self.chain.held[depth - 1] if depth else events)
        setting = () if self.within_regime(depth) else self.setting(events)
        if self.spec.visits:
            setting = tuple(pair for pair in setting if self.spec.columns_of(pair[0])[0] in model.design.columns)
        return setting

    def predicted_rows(self, depth: int, following: bool) -> Rows:
        """The survivors of the layer outside this one."""
        chain = self.chain
        events = chain.held[max(depth - 1, 0)] | (chain.held[depth] - chain.layers[depth].events)
        return self.rows_after(max(depth - 1, 0), events, following)

    def within_regime(self, depth: int) -> bool:
        """Whether the outcome model at `depth` is fitted only on the rows that follow the regime.

        A saturated model's predictions come from those rows alone, so it leaves out the cells of the others.
        """
        return self.chain.outcome_models[depth] in ("stratified", "saturated")

    def is_read_by_followers(self, depth: int) -> bool:
        """Whether a step's predictions are needed only for those who have followed the regime so far."""
        return depth == 1 or self.within_regime(depth - 1)

    def regression(self, depth: int, response: Value) -> Regression:
        layer, form = self.chain.layers[depth], self.chain.outcome_models[depth]
        continuous = sorted(self.choices.continuous & layer.events)
        if continuous and self.within_regime(depth):
            raise self.spec.origin.error(
                (*self.chain.variant.key, "models", "outcome"),
                f"the style `{form}` needs rows that follow each regime exactly, but {listing(continuous)} is "
                "continuous. Use `interactions`, `main` or a right-hand side.",
            )
        nodes = self.chain.variables[depth].difference(self.spec.indicators)
        if self.within_regime(depth):  # those who follow a rule still differ in their treatment
            nodes -= layer.events.difference(self.spec.rules)
        if self.choices.bare:
            design = self.shared(Design, ((),), EVERYONE)
        else:
            design = self.design(form, nodes, layer.events, self.chain.products[depth], None, self.learners("outcome"))
        # Cell means are the same under any link, and the identity link cannot be separated.
        family = "gaussian" if design.saturated else self.choices.family
        rows = self.rows(self.chain.held[depth], self.within_regime(depth))
        fields = response, design, rows if depth else narrowed(rows, self.covariates), family
        return self.model(Regression, self.model_key(STEP, depth), self.chain.held[depth] if depth else None, *fields)

    def weigh(self, depth: int, pooled: bool = False) -> list[Propensity]:
        """The chance of each event that enters at `depth`, for those who have followed the regime (or, if pooled, all).

        A probability without covariates in the outermost expectation is a constant, which cancels from a weighted mean.
        """
        causes = [
            intervention
            for intervention in self.chain.interventions_by_depth.get(depth, ())
            if (depth or not isinstance(intervention.model, str)) and self._can_be_modelled(intervention)
        ]
        for intervention in causes:
            level, rows = dict(self.regime.setting).get(intervention.event), self.rows(intervention.earlier, not pooled)
            level = as_observed(level.column) if isinstance(level, Rule) and not level.is_certain else level
            when = ((VISIT, intervention.visit),) if self._is_pooled(intervention) else ()
            self.chances[intervention.event] = self.shared(
                Propensity, self._probability(intervention), level, rows, when
            )
        return [self.chances[intervention.event] for intervention in causes]

    def _can_be_modelled(self, intervention: Intervention) -> bool:
        indicator = self.spec.indicators.get(intervention.event)
        unmodelled = self.choices.continuous | self.choices.constant
        return not indicator.hides_all if indicator else intervention.event not in unmodelled

    def _probability(self, intervention: Intervention) -> Probability:
        if self._is_pooled(intervention):
            return self._pooled_probability(intervention)
        stratified = intervention.model == "stratified"
        nodes = (
            intervention.depends_on - intervention.earlier.difference(self.spec.rules)
            if stratified
            else intervention.depends_on
        )
        fields = (
            intervention.event,
            self.design(
                intervention.model,
                nodes,
                intervention.earlier,
                self.default_for(intervention.event),
                None,
                self.learners("propensity"),
            ),
            self.rows(intervention.earlier, stratified),
        )
        return self.model(
            Probability, self.propensity_key(intervention.event), intervention.earlier | {intervention.event}, *fields
        )

    def _is_pooled(self, intervention: Intervention) -> bool:
        return bool(intervention.pooled) or intervention.event in self.choices.shared_visits

    def _pooled_probability(self, intervention: Intervention) -> Probability:
        general = self.spec.visits.general
        if (key := (self.chain, general(intervention.event))) not in self.pool.made:
            series = [own for own in self.chain.interventions if general(own.event) == key[1] and self._is_pooled(own)]
            parts = tuple(Part(own.visit or 0, own.event, self.rows(own.earlier, False)) for own in series)
            rows, default = self.shared(Rows, (), (), parts), self.default_for(intervention.event, key[1])
            terms = self._edited(intervention.pooled or self._shared_terms(series), default)
            design = self.shared(Design, terms, rows, False, default, self.learners("propensity"))
            self.pool.made[key] = self.model(
                Probability, self.propensity_key(key[1]), None, series[0].event, design, rows
            )
        return self.pool.made[key]

    def _shared_terms(self, series: Sequence[Intervention]) -> tuple[Term, ...]:
        time = varying_columns(self.spec.visits)[VISIT]
        terms = pooled_terms(self.spec, "main", [(own.visit or 0, own.depends_on) for own in series])
        return (*terms, (Call("C", (time,)) if len(series) <= MOST_INTERCEPTS else time,))

    def design(
        self,
        form: Form,
        nodes: frozenset[str],
        events: frozenset[str],
        products: Default | None,
        rows: Rows | None = None,
        learners: tuple[Any, ...] = (),
    ) -> Design:
        """Every regime asks for the same one, so it is worked out once. `rows` are where it is recorded, if known."""
        key = (self.chain, id(form), nodes, events, products, rows, learners)
        if key in self.pool.made:
            return self.pool.made[key]
        spec, terms = self.spec, "main" if learners and isinstance(form, str) else form
        if isinstance(terms, str):
            # The latest treatments are those that enter at the last step that any among `events` enters.
            causes = [
                intervention
                for intervention in self.chain.interventions
                if intervention.event in events and intervention.event in spec.treatments
            ]
            latest = [intervention.event for intervention in causes if intervention.depth == causes[-1].depth] or events
            treatments, crossed = (self.columns(n for n in spec.treatments if n in some) for some in (nodes, latest))
            covariates = self.columns(sorted(nodes.difference(spec.treatments)))
            terms = style_terms(terms, treatments, crossed, covariates)
            if isinstance(products, Products):
                groups = [name for name in covariates if name in spec.estimand.grouped_by]
                chosen = (*group_terms(treatments, groups), *dict(self.choices.products).get(products, products.terms))
                terms += tuple(sorted(dict.fromkeys(chosen), key=len))
        terms = self._edited(terms, products)
        used = set(columns_of_terms(terms))
        owners = (node for node in spec.measured if used.intersection(spec.columns_of(node)))
        recorded = rows or self.rows({hider for node in owners for hider in spec.hiders_of(node)})
        is_saturated = form == "saturated" and not learners
        self.pool.made[key] = self.shared(Design, terms, recorded, is_saturated, products, learners * bool(used))
        return self.pool.made[key]

    def _edited(self, terms: tuple[Term, ...], default: Default | None) -> tuple[Term, ...]:
        edit: Edit | None = dict(self.choices.edits).get(default) if default else None
        return edit.applied(terms) if edit else terms

    def default_for(self, event: str, name: str | None = None) -> DefaultProbability | None:
        """None if the study states that event's model."""
        is_default = self.chain.variant.models.propensity_of(event, "default") == "default"
        return DefaultProbability(name or event) if is_default and not self.learners("propensity") else None

    def columns(self, nodes: Iterable[str]) -> tuple[str, ...]:
        return tuple(column for node in nodes for column in self.spec.columns_of(node))
