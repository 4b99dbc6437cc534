"""Random rules, chances and groups for a world or a cohort, and their true means by following every possible life."""

import networkx as nx
import numpy as np

from tests.support.cohorts import Cohort, random_cohort
from tests.support.worlds import World, graph_of, random_study

# What the study says, and the chance of 1 that it means. x and y are earlier nodes, and a is the natural value.
WAYS = {
    "rule": [
        ("{x}", lambda x, y, a: x),
        ("{x} != {y}", lambda x, y, a: x != y),
        ("1 - {x}*{y}", lambda x, y, a: 1 - x * y),
    ],
    "chance": [("0.3", lambda x, y, a: 0.3), ("0.2 + 0.5*{x}", lambda x, y, a: 0.2 + 0.5 * x)],
    "natural rule": [("{a} | {x}", lambda x, y, a: a | x), ("1 - {a}", lambda x, y, a: 1 - a)],
    "natural chance": [("0.4 + 0.6*{a}", lambda x, y, a: 0.4 + 0.6 * a)],
}


class Question:
    """One random regime against treating nobody, perhaps within groups. `keys` is the whole study."""

    def __init__(self, seed, visits):
        if visits:
            keys, order = random_cohort(seed)
            self.population = Cohort(keys, order, seed)
            self.order, self.table = self.population.order, self.population.table()
        else:
            keys = random_study(seed)
            self.population = World(keys, seed)
            self.order, self.table = list(nx.lexicographical_topological_sort(graph_of(keys))), self.population.table
        rng = np.random.default_rng([seed, 1])
        self.kind = str(rng.choice([*WAYS, "natural course", "fixed"], p=[0.3, 0.15, 0.2, 0.1, 0.1, 0.15]))
        treatments = [node for node in self.order if node[0] == "A"]
        self.chances = {"asked": {}, "none": dict.fromkeys(treatments, lambda values, natural: 0)}
        asked = {node: self._way(node, rng) for node in treatments if self.kind != "natural course"}
        self.keys = {**keys, "regimes": {"asked": asked, "none": 0}, "weights": "w"}
        self.keys |= self._groups(graph_of(keys) if not visits else self.population.graph, rng)

    def _way(self, node, rng):
        earlier = [other for other in self.order[: self.order.index(node)] if other[0] in "WLA"]
        if self.kind == "fixed" or not earlier:
            self.chances["asked"][node] = lambda values, natural: 1
            return 1
        text, chance = WAYS[self.kind][rng.integers(len(WAYS[self.kind]))]
        x, y = map(str, rng.choice(earlier, 2))
        self.chances["asked"][node] = lambda values, natural: chance(values[x], values[y], natural)
        return {self.kind.split()[-1]: text.format(x=x, y=y, a=node)}

    def _groups(self, graph, rng):
        ends = self.keys.get("survival")
        first = [
            node
            for place, node in enumerate(self.order)
            if node[0] in "WLA"
            and all(other[0] in "UWL" for other in (self.order[:place] if ends else nx.ancestors(graph, node)))
            and (node[0] != "A" or self.table[node].notna().all())
        ]
        if not first or rng.random() < 0.35:
            return {}
        node = str(rng.choice(first))
        return {"by": node} if rng.random() < 0.5 else {"among": {node: int(rng.integers(2))}}

    def lives(self, regime):
        """Every way that a life can go under the regime, with its chance. `natural A` is what A would have been."""
        values, mass, at_risk = {}, np.ones(1), np.ones(1, bool)

        def draw(name, chance):
            nonlocal values, mass, at_risk
            both = np.concatenate([mass * (1 - chance * at_risk), mass * chance * at_risk])
            values = {**{key: np.tile(column, 2) for key, column in values.items()}, name: np.repeat([0, 1], len(mass))}
            values = {key: column[both > 0] for key, column in values.items()}
            mass, at_risk = both[both > 0], np.tile(at_risk, 2)[both > 0]

        for node in self.order:
            if node in self.chances[regime]:
                draw(f"natural {node}", self.population.chance(node, values))
                draw(node, self.chances[regime][node](values, values[f"natural {node}"]))
            else:
                draw(node, int(node[0] == "S") if node[0] in "CKS" else self.population.chance(node, values))
            if self.keys.get("survival") and node[0] in "YD":
                at_risk = at_risk & (values[node] == 0)
        return values, mass

    def truth(self):
        by, outcomes, found = self.keys.get("by"), [node for node in self.order if node[0] == "Y"], {}
        groups = {f", {by}={level}": {by: level} for level in (0, 1)} if by else {"": self.keys.get("among", {})}
        for regime in self.chances:
            values, mass = self.lives(regime)
            for label, levels in groups.items():
                inside = mass * np.prod([values.get(f"natural {n}", values[n]) == v for n, v in levels.items()], axis=0)
                for t, node in enumerate(outcomes):
                    outcome = sum(values[y] for y in outcomes[: t + 1]) if self.keys.get("survival") else values[node]
                    visit = f", visit={t}" * (node != "Y")
                    found[f"mean[{regime}{visit}{label}]"] = inside @ outcome / inside.sum()
        return found
