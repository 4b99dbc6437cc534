"""Random studies over visits, and their exact populations. Each node is binary, and is 0 once follow-up has ended."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd


def random_cohort(seed):
    """The keys of a study, with every arrow written between unrolled nodes."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(["survival", "competing", "each visit", "end of study"], p=[0.4, 0.2, 0.25, 0.15])
    stems = [str(stem) for stem in rng.permutation(["L", "A", *rng.choice(["C", "K", "S"], rng.integers(3), False)])]
    once = rng.random() < 0.2
    stems = [stem for stem in stems if stem != "A" or not once] + ["D"] * (kind == "competing")
    stems += ["Y"] * (kind != "end of study")
    visits = 3 if len(stems) <= 4 else 2
    order = ["W", *["A"] * once, *(f"{stem}_{t}" for t in range(visits) for stem in stems), *["Y"] * ("Y" not in stems)]
    ends = "YD" if kind in ("survival", "competing") else ""
    edges = [pair for pair in combinations(order, 2) if pair[0][0] not in ends + "CKS" and rng.random() < 0.4]
    edges += [("A" if once else "A_0", order[-1]), *(("U", str(node)) for node in rng.choice(order, 2, False))]
    keys = {
        "visits": visits,
        "edges": [*(f"{stem}(t)" for stem in stems), "W", *(f"{tail} -> {head}" for tail, head in edges)],
        "latent": ["U"],
        "treatment": "A" if once else "A(t)",
        "outcome": "Y(t)" if "Y" in stems else "Y",
        "regimes": {"on": 1, "off": 0},
        "censoring": [f"{stem}(t)" for stem in stems if stem in "CK"],
        "selection": {"S(t)": [str(rng.choice(["L(t)", "Y(t)" if "Y" in stems else "Y"]))]} if "S" in stems else {},
        "adjust": str(rng.choice(["efficient", "minimal"])),
    }
    return keys | {"survival": bool(ends)} | ({"competing": "D(t)"} if "D" in stems else {}), order


class Cohort:
    def __init__(self, keys, order, seed=0):
        self.keys, self.order, rng = keys, ["U", *order], np.random.default_rng(seed)
        self.graph = nx.DiGraph(line.split(" -> ") for line in keys["edges"] if " -> " in line)
        self.graph.add_nodes_from(self.order)
        self.cells = {node: np.arange(2 ** len(self.order)) >> place & 1 for place, node in enumerate(self.order)}
        self.at_risk, self.chances, alive = {}, {}, np.ones(2 ** len(self.order), bool)
        self.tables = {}
        for node in self.order:
            parents = sorted(self.graph.predecessors(node))
            table = rng.uniform(0.15, 0.5 if node[0] in "YDCK" else 0.85, [2] * len(parents))
            self.at_risk[node], self.chances[node] = alive, table[tuple(self.cells[parent] for parent in parents)]
            self.tables[node] = parents, table
            if keys["survival"] and node[0] in "YD":
                alive = alive & (self.cells[node] == 0)

    def chance(self, node, values):
        """That a node is 1 for those at risk, given columns of its parents."""
        parents, table = self.tables[node]
        return table[tuple(values[parent] for parent in parents)]

    def mass(self, set_to):
        chances = ((node, set_to.get(node[0], chance) * self.at_risk[node]) for node, chance in self.chances.items())
        return np.prod([np.where(self.cells[node], chance, 1 - chance) for node, chance in chances], axis=0)

    def truth(self):
        found, outcomes = {}, [node for node in self.order if node[0] == "Y"]
        for regime, level in self.keys["regimes"].items():
            mass = self.mass({"A": level, "C": 0, "K": 0, "S": 1})
            for t, node in enumerate(outcomes):
                outcome = sum(self.cells[y] for y in outcomes[: t + 1]) if self.keys["survival"] else self.cells[node]
                found[f"mean[{regime}]" if node == "Y" else f"mean[{regime}, visit={t}]"] = mass @ outcome
        return found

    def table(self):
        table = pd.DataFrame({node: np.where(self.at_risk[node], self.cells[node], np.nan) for node in self.order[1:]})
        for place, node in enumerate(self.order):
            visit = node[-2:]
            if node[0] in "CK":
                same = {other for other in self.order[:place] if other.endswith(visit)}
                same -= nx.ancestors(self.graph, node) | {other for other in same if other[0] in "CK"}
                table.loc[self.cells[node] == 1, [*same, *self.order[place + 1 :]]] = np.nan
            elif node[0] == "S":
                table.loc[self.cells[node] == 0, self.keys["selection"]["S(t)"][0].replace("(t)", visit)] = np.nan
        table["w"] = 1000 * self.mass({})
        return table.query("w > 0").groupby(self.order[1:], dropna=False, as_index=False).sum()
