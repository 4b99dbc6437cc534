"""The rows, values and nodes that a lowering asks for, under one regime."""

from collections.abc import Callable, Collection, Sequence
from functools import reduce
from typing import Any

from dag2est.plan.chain import Chain
from dag2est.plan.keys import MEAN, TRUNCATED, Key, Target
from dag2est.plan.nodes import Mean, Padded, Rows, Setting, Value
from dag2est.plan.plan import Group, Regime
from dag2est.plan.pool import Pool, narrowed, rows_with
from dag2est.study.spec import Spec


class ValueBuilder:
    """Of one chain, under one regime, in one group, as far as one horizon."""

    def __init__(self, pool: Pool, chain: Chain, regime: Regime, outcome: str | None, group: Group | None) -> None:
        self.pool, self.chain, self.regime, self.group = pool, chain, regime, group or Group()
        self.choices, self.spec, self.shared = pool.choices, chain.derivation.spec.as_recorded, pool.shared
        self.target = outcome or self.spec.outcome
        self.visit = self.spec.latest_visit([self.target]) if self.spec.visits.outcomes else None
        self.label, self.role = Target(regime.name, self.visit, self.group.name), MEAN
        self.assigned = dict(regime.setting)  # each treatment's level or rule
        self.uncertain = {node for node, reads in self.spec.rules.items() if not reads.certain}
        # A group's own event is a condition of its mean, unless the chain shows that it tells nothing of the outcome.
        events = {*self.spec.treatments, *self.spec.indicators}
        levels = () if self.spec.assumes_nothing else self.group.levels  # then only the last mean knows of the group
        self.covariates = tuple(pair for pair in levels if pair[0] not in events)
        self.first_event = tuple(pair for pair in levels if pair[0] in events - chain.held[0])
        self.among = tuple(pair for pair in self.covariates if pair[0] in self.spec.estimand.among)

    def bias_at(self, event: str) -> float:
        if event not in self.spec.biased:  # as in the crude analysis that is set beside the study's own
            return 0.0
        return self.regime.side if event in self.spec.given_up else dict(self.regime.bias).get(event, 0.0)

    def setting(self, events: Collection[str]) -> Setting:
        return tuple(pair for pair in self.regime.setting if pair[0] in events)

    def rows(self, events: Collection[str], following: bool = True) -> Rows:
        """Where the indicators among `events` retain and, if `following`, the discrete treatments are the regime's."""
        key = (Rows, frozenset(events), following and self.regime.name)
        if key not in self.pool.made:
            retained = [name for name in self.spec.indicators if name in events]
            recorded = self.chain.spec.as_recorded  # weights add gates that the table does not have
            setting = self.setting(set(events) - self.choices.continuous - self.uncertain) if following else ()
            self.pool.made[key] = rows_with(without_implied(recorded, retained), setting)
        return self.pool.made[key]

    def key(self, role: str, depth: int) -> Key:
        """Of a value that belongs to one step."""
        return Key(role, "", depth, self.chain.step_visits[depth])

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

    def model(self, kind: Callable[..., Any], key: Key, events: Collection[str] | None, *fields: Any) -> Any:
        """`events` mark the rows that it serves under this regime; None is all its rows."""
        model = self.pool.node(kind, key, *fields)
        self.pool.arms.setdefault(model, {})[model.rows if events is None else self.rows(events)] = None
        return model

    def mean(self, response: Value, rows: Rows, weights: Value | None = None) -> Mean:
        """Within the group's covariates. `rows` or the weights must see to its own event."""
        return self.shared(Mean, Key(self.role, target=self.label), response, narrowed(rows, self.covariates), weights)

    def total(self, values: Sequence[Value], rows: Rows, key: Key | None = None, words: str = "") -> Value:
        """Their sum, with each zero outside its own rows."""
        total, *terms = (value if value.rows is rows else self.shared(Padded, value, rows) for value in values)
        for term in terms[:-1]:
            total = self.compute("+", rows, total, term)
        return self.compute("+", rows, total, terms[-1], key=key, words=words) if terms else total


def without_implied(spec: Spec, retained: Sequence[str]) -> tuple[str, ...]:
    """Over many visits a list of indicators would be long, and each implies those that hide it."""
    if not spec.visits:
        return tuple(retained)
    implied = {hider for name in retained for hider in spec.hiders_of(name)}
    return tuple(name for name in retained if name not in implied)
