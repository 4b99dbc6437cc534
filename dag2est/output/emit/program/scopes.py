"""How far out of the loops each item of a plan can be worked out."""

from collections.abc import Iterable
from enum import IntEnum

from dag2est.plan.keys import Key, Target
from dag2est.plan.nodes import (
    Assigned,
    Computed,
    Item,
    Mean,
    Padded,
    Prediction,
    Propensity,
    Summed,
    in_order,
    inputs,
    is_fluctuation,
)
from dag2est.plan.plan import Plan
from dag2est.study.expressions.varying import VISIT

# The roles of predictions.
FITTED, PREDICTION, TARGETED = "fitted", "prediction", "targeted"


class Scope(IntEnum):
    STUDY = 0
    CURVE = 1  # one regime, in one group
    HORIZON = 2


def key_of(item: Item) -> Key | None:
    """None for a value that is written where it is read."""
    if isinstance(item, Summed | Computed):
        return item.key
    if not isinstance(item, Prediction):
        return None
    model = item.model
    if model.rows.is_pooled:
        return Key(PREDICTION, model.key.role, visit=dict(item.setting).get(VISIT))
    role = TARGETED if is_fluctuation(model) else PREDICTION if item.setting else FITTED
    return model.key._replace(role=role, subject="")


class Scopes:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.places = plan, {item: place for place, item in enumerate(plan.items)}
        self.curves = list(dict.fromkeys(mean.target.curve for mean in plan.means))
        self.users = self._users()
        self.scopes = dict.fromkeys(plan.summed_items, Scope.STUDY)
        # The visits of a series stay together, so the narrowest decides for them all.
        by_role: dict[tuple[str, str], Scope] = {}
        while self._narrow(by_role):
            pass

    def _users(self) -> dict[Item, int]:
        """The curves that rest on each item, as bits."""
        bits = {curve: 1 << place for place, curve in enumerate(self.curves)}
        users: dict[Item, int] = {}
        for item in reversed(self.plan.summed_items):
            users[item] = bits[item.target.curve] if _is_reported(item) else 0  # type: ignore[union-attr]
            for reader in self.plan.readers[item]:
                users[item] |= users[reader]
        return users

    def _narrow(self, by_role: dict[tuple[str, str], Scope]) -> bool:
        """Whether anything changed."""
        before = dict(by_role)
        for item in self.scopes:
            scope = max(self._own_scope(item), *map(self.scopes.__getitem__, inputs(item)), Scope.STUDY)
            if (key := key_of(item)) and key.visit is not None:
                role = key.role, self.plan.spec.visits.stem_of(key.subject)
                scope = by_role[role] = max(scope, by_role.get(role, scope))
            self.scopes[item] = scope
        return by_role != before

    def _own_scope(self, item: Item) -> Scope:
        key = key_of(item)
        if key and key.target.visit is not None and not item.rows.parts:  # type: ignore[union-attr]
            return Scope.HORIZON
        is_for_all = self.users[item].bit_count() == len(self.curves) > 1
        return Scope.CURVE if _is_reported(item) or (_reads_regime(item) and not is_for_all) else Scope.STUDY

    def needed(self, roots: Iterable[Item], scope: Scope) -> list[Item]:
        """Those of that scope which these items rest on, in the plan's order."""
        seen: set[Item] = set()

        def sources(item: Item) -> list[Item]:
            return [source for source in inputs(item) if source not in seen and self.scopes[source] >= scope]

        for root in roots:
            seen.update(in_order(root, sources))
        return sorted((item for item in seen if self.scopes[item] == scope), key=self.places.__getitem__)

    def curves_of(self, item: Item) -> list[Target]:
        return [curve for place, curve in enumerate(self.curves) if self.users[item] >> place & 1]


def _is_reported(item: Item) -> bool:
    return isinstance(item, Mean) and bool(item.regime)


def _reads_regime(item: Item) -> bool:
    """Or a group."""
    match item:
        case Assigned():
            return True
        case Padded() if item.value.rows.following:
            return True
        case Prediction() | Propensity() if getattr(item, "level", None) is not None or dict(item.setting).keys() - {
            VISIT
        }:
            return True
    return bool(item.rows.following)  # type: ignore[union-attr]
