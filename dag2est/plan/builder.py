"""What a lowering asks for at each step of a chain: its rows, its outcome, its regression and its propensities."""

from collections.abc import Collection
from typing import Any

from dag2est.base.wording import listing
from dag2est.plan.chain import Chain
from dag2est.plan.columns import columns_of
from dag2est.plan.designs import design_of, design_without
from dag2est.plan.keys import CROSSED, SPLIT, STEP, Key, Target
from dag2est.plan.nodes import EVERYONE, Design, Propensity, Recorded, Regression, Rows, Setting, Value
from dag2est.plan.plan import Checkpoint, Group, Regime
from dag2est.plan.pool import Pool, narrowed
from dag2est.plan.propensities import needs_model, propensity_of
from dag2est.plan.values import ValueBuilder


class Builder(ValueBuilder):
    """`depth` is that of the innermost layer that its horizon needs."""

    def __init__(
        self, pool: Pool, chain: Chain, regime: Regime, outcome: str | None = None, group: Group | None = None
    ) -> None:
        super().__init__(pool, chain, regime, outcome, group)
        self.depth = chain.depths[self.target]
        self.propensities: dict[str, Propensity] = {}  # by event, as `weigh` last made them
        self.more_checkpoints: dict[Any, Checkpoint] = {}
        self.reference: Builder | None = None  # for a crossed mean, that of the level which the mediators respond to
        self._crossed_for = ""

    def crossed(self, reference: Regime) -> "Builder":
        own, other = (Builder(self.pool, self.chain, one, self.target, self.group) for one in (self.regime, reference))
        own.reference, own.role = other, CROSSED
        own._crossed_for = other._crossed_for = f"{Target(self.regime.name, self.visit)}, crossed"
        return own

    def at(self, depth: int) -> "Builder":
        """The builder of the level that this layer takes the treatment at."""
        return self.reference if self.reference and self.chain.mediated[max(depth, 0)] else self

    def rows_after(self, depth: int, events: Collection[str], following: bool) -> Rows:
        """What follows the outermost layer is needed only for the target, and may be impossible for others."""
        rows = self.rows(events, following)
        return rows if depth else narrowed(rows, self.first_event + self.among)

    def model_key(self, role: str, depth: int) -> Key:
        """Of a regression that belongs to one step, for this regime and horizon."""
        return self.key(role, depth)._replace(target=Target(self.regime.name, self.visit), held=self._crossed_for)

    def ends_through(self, outcome: str) -> tuple[str, ...]:
        """The events that may end follow-up, up to and with this outcome."""
        ends = self.spec.ends
        return ends[: ends.index(outcome) + 1] if ends else ()

    def events_after(self, depth: int, following: bool) -> list[Recorded]:
        """The events that may end follow-up between a layer and the next or the horizon, each among those at risk."""
        held, ends, found = self.chain.held[depth], self.spec.ends, []
        known = self.chain.held[depth + 1] if depth < self.depth else frozenset(self.ends_through(self.target))
        for end in sorted(known.intersection(ends) - held, key=ends.index):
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

    def regression(self, depth: int, response: Value, held: frozenset[str] | None = None) -> Regression:
        """Where a bias splits the step, `held` marks rows that have not yet come to its later events."""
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
            learners = self.chain.learners("outcome")
            design = design_of(self, form, nodes, layer.events, self.chain.products[depth], learners=learners)
        # Cell means are the same under any link, and the identity link cannot be separated.
        family = "gaussian" if design.saturated else self.choices.family
        key, held = self.model_key(STEP, depth), self.chain.held[depth] if held is None else held
        if later := [one.event for one in self.chain.entering(depth) if one.event not in held]:
            key = key._replace(role=SPLIT, subject=later[0])
        if later or self.choices.omitted:
            design = design_without(self, design, self.choices.omitted.union(columns_of(self.spec, later)))
        rows = self.rows(held, self.within_regime(depth))
        if depth == 0:
            return self.model(Regression, key, None, response, design, narrowed(rows, self.covariates), family)
        return self.model(Regression, key, held, response, design, rows, family)

    def weigh(self, depth: int, pooled: bool = False) -> list[Propensity]:
        """The propensity of each event that enters at `depth`, among the regime's followers (or, if pooled, all)."""
        modelled = [one for one in self.chain.entering(depth) if needs_model(self, one)]
        made = {one.event: propensity_of(self, one, following=not pooled) for one in modelled}
        self.propensities |= made
        return list(made.values())
