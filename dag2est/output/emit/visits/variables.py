"""Orders a plan's items by regime and horizon, and names them so that each visit's statements look like the last's."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from dag2est.output.emit.script.code import VARIABLES, Names, literal
from dag2est.output.emit.script.values import distinct, is_reported, stem_of
from dag2est.plan.nodes import Item, Mean, Node, Prediction, Propensity, Target, in_order, inputs
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import event_of

MOST_PLAIN = 2  # variables for one kind of value; beyond that they are kept in a dictionary, by visit


class Variables:
    """`first` are the nodes that read only the table. `groups` hold the rest, by regime and horizon."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        regimes = [regime.name for regime in plan.choices.regimes]
        # A horizon's groups come together, since they share its regressions.
        means = sorted(plan.means, key=lambda mean: (regimes.index(mean.regime), mean.visit or 0))
        users: dict[Item, Mean] = {}
        for mean in (mean for mean in means if mean not in users):
            users.update(dict.fromkeys(in_order(mean, lambda item: (p for p in inputs(item) if p not in users)), mean))
        self.first = [node for node in plan.nodes if not is_reported(node) and not _named_inputs(node)]
        self.groups: dict[Target, list[Item]] = {Target(mean.regime, mean.visit): [] for mean in means}
        for item in plan.summed_items:
            if item not in self.first and (isinstance(item, Node) or stem_of(item)):
                self.groups[Target(users[item].regime, users[item].visit)].append(item)
        self.blocks = distinct(self._block_names(users))
        self.dictionaries: dict[str, None] = {}
        self.values = self._value_names([item for group in self.groups.values() for item in group])

    def _block_names(self, users: dict[Item, Mean]) -> dict[Node, str]:
        """The plan tells regressions apart only where it must, which would make the last horizon irregular."""
        names = {node: node.name for node in self.plan.nodes}
        for model in self.plan.regressions:
            mean, is_shared = users[model], model in self.first and not model.rows.following
            marks = [mean.regime] * (not is_shared) + [f"visit={mean.visit}"] * (mean.visit is not None)
            names[model] = model.name.partition("(")[0] + f"({', '.join(marks)})" * bool(marks and not model.rows.parts)
        return names if len(set(names.values())) == len(names) else {node: node.name for node in names}

    def _value_names(self, items: Sequence[Item]) -> dict[Item, str]:
        ends = {source: place for place, item in enumerate(items) for source in _named_inputs(item)}
        kinds: dict[str, dict[Item, tuple[int, int]]] = defaultdict(dict)
        visits: dict[Item, int] = {}
        for place, item in enumerate(items):
            if not isinstance(item, Node):
                kinds[stem_of(item)][item] = place, ends[item]
                visits[item] = self._visit(item, visits)
        names, identifiers = {}, Names(VARIABLES.split())
        for stem, lives in kinds.items():
            keys = dict.fromkeys(lives, "")
            if stem == "chance" or not self._are_steady(self._slots(lives, keys)):
                keys = {v: f"[{literal(event_of(v) if isinstance(v, Propensity) else visits[v])}]" for v in lives}
            for item, slot in self._slots(lives, keys).items():
                variable = identifiers((stem, slot), stem + str(slot + 1) * bool(slot))
                names[item] = variable + keys[item]
                self.dictionaries |= {variable: None} if keys[item] else {}
        return names

    def _slots(self, lives: dict[Item, tuple[int, int]], keys: dict[Item, str]) -> dict[Item, int]:
        """A value takes a variable that nothing will read again; if it can, the one that its like took last."""
        busy: dict[str, dict[int, int]] = defaultdict(dict)
        habits: dict[Any, int] = {}
        slots, last_read = {}, 0
        for item, (start, end) in lives.items():
            if start > last_read:  # so that each regime starts alike
                habits.clear()
            until, role, last_read = busy[keys[item]], self._role(item), max(last_read, end)
            wishes = (habits.get(role, 0), *range(len(until) + 1))
            slots[item] = habits[role] = next(slot for slot in wishes if until.get(slot, 0) <= start)
            until[slots[item]] = end
        return slots

    def _role(self, item: Item) -> Any:
        return getattr(item, "function", ""), frozenset(map(type, self.plan.readers[item]))

    def _are_steady(self, slots: dict[Item, int]) -> bool:
        """Whether a few plain variables serve, without like values taking turns in them."""
        by_role = defaultdict(list)
        for item, slot in slots.items():
            by_role[self._role(item)].append(slot)
        turns = max(len(list(groupby(own))) for own in by_role.values())
        return max(slots.values()) < MOST_PLAIN and turns <= 2 * len(self.plan.choices.regimes)

    def _visit(self, item: Item, known: dict[Item, int]) -> int:
        spec = self.plan.spec
        if isinstance(item, Propensity):
            return spec.latest_visit([event_of(item)])
        if isinstance(item, Prediction):
            rows = item.model.rows
            events = dict((*rows.following, *item.setting)).keys() & {*spec.treatments, *spec.indicators}
            return spec.latest_visit([*rows.retained, *events])
        return next((known[source] for source in reversed(_named_inputs(item)) if source in known), 0)


def _named_inputs(item: Item) -> list[Item]:
    """The nodes and the named values that its statement mentions."""

    def is_named(part: Item) -> bool:
        return isinstance(part, Node) or bool(stem_of(part))

    found = in_order(item, lambda part: inputs(part) if part is item or not is_named(part) else ())[:-1]
    return list(filter(is_named, found))
