"""Random studies, their exact populations, and a brute-force search: truths that owe nothing to dag2est's own."""

from functools import cache
from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd


def random_study(seed, most_covariates=4):
    rng = np.random.default_rng(seed)
    treatments = [f"A{i}" for i in range(rng.integers(1, 4))]
    covariates = [f"L{i}" for i in range(rng.integers(1, most_covariates + 1))]
    indicators = [f"S{i}" for i in range(rng.integers(0, 3))]
    order = [str(node) for node in rng.permutation([*treatments, *covariates, *indicators])]
    order.insert(rng.integers(max(order.index("A0") + 1, len(order) - 2), len(order) + 1), "Y")
    density = rng.uniform(0.2, 0.55)
    edges = {pair for pair in combinations(order, 2) if rng.random() < density * (0.4 if pair[0][0] in "SY" else 1)}
    edges.add(("A0", "Y"))
    latent = [f"U{i}" for i in range(rng.integers(0, 3))]
    edges |= {(cause, str(node)) for cause in latent for node in rng.choice(order, 2, replace=False)}
    selection = {}
    for place, name in enumerate(indicators):
        others = [*covariates, *treatments, *indicators[place + 1 :]]
        selection[name] = [node for node in others if rng.random() < 0.2] + ["Y"] * (rng.random() < 0.75) or ["Y"]
    return {
        "edges": [*(f"{parent} -> {child}" for parent, child in sorted(edges)), *order],
        "latent": latent,
        "treatment": treatments,
        "outcome": "Y",
        "selection": selection,
        "regimes": {
            "first": {name: 1 if name == "A0" else int(rng.integers(2)) for name in treatments},
            "second": dict.fromkeys(treatments, 0),
        },
    }


def graph_of(keys):
    graph = nx.DiGraph()
    for line in keys["edges"]:
        nx.add_path(graph, line.split(" -> "))
    return graph


class World:
    """Binary variables with random probability tables. `table` is the whole observed population, weighted by w."""

    def __init__(self, keys, seed=0, sizes=None):
        self.keys, graph = keys, graph_of(keys)
        rng = np.random.default_rng(seed)
        size = {node: (sizes or {}).get(node, 2) for node in sorted(graph)}
        self.cells = pd.DataFrame(product(*map(range, size.values())), columns=list(size))
        self.factors, self.tables = {}, {}
        for node in size:
            family = [*sorted(graph.predecessors(node)), node]
            chances = rng.uniform(0.2, 1, [size[member] for member in family])
            chances /= chances.sum(axis=-1, keepdims=True)
            self.tables[node] = family[:-1], chances[..., 1]
            self.factors[node] = chances[tuple(self.cells[member] for member in family)]
        self.cells["w"] = np.prod(list(self.factors.values()), axis=0)

    def chance(self, node, values):
        """That a binary node is 1, given columns of its parents."""
        parents, table = self.tables[node]
        return table[tuple(values[parent] for parent in parents)]

    def truth(self, regime):
        fixed = self._fixed(regime)
        mass = np.prod(
            [self.cells[n] == fixed[n] if n in fixed else factor for n, factor in self.factors.items()], axis=0
        )
        return float(mass @ self.cells["Y"])

    @property
    def table(self):
        seen = self.cells.drop(columns=self.keys.get("latent", [])).astype(float)
        for indicator, hidden in self.keys.get("selection", {}).items():
            seen.loc[self.cells[indicator] == 0, hidden] = np.nan
        return seen.groupby(list(seen.columns.drop("w")), dropna=False, as_index=False).sum()

    def evaluate(self, layers, regime):
        """A nested expectation, straight from its definition."""
        cells, fixed = self.cells, self._fixed(regime)
        values = cells["Y"].to_numpy(float)
        for layer in reversed(layers):
            weights = cells["w"].to_numpy() * np.prod([cells[event] == fixed[event] for event in layer.events], axis=0)
            strata = sum(
                (cells[name].to_numpy() * 3**i for i, name in enumerate(layer.covariates)), np.zeros(len(cells), int)
            )
            values = np.bincount(strata, weights * values)[strata] / np.bincount(strata, weights)[strata]
        return values[0]

    def _fixed(self, regime):
        return {**self.keys["regimes"][regime], **dict.fromkeys(self.keys.get("selection", {}), 1)}


def subsets(items):
    return [frozenset(chosen) for size in range(len(items) + 1) for chosen in combinations(sorted(items), size)]


def fewest_regressions(keys):
    """Over every order of events and every nested choice of covariates; None if no chain exists."""
    events = frozenset([*keys["treatment"], *keys["selection"]])
    graph = graph_of(keys)
    covariates = set(graph) - events - {"Y", *keys["latent"]}
    swig = nx.DiGraph((("fixed", parent) if parent in events else parent, child) for parent, child in graph.edges)
    swig.add_nodes_from(graph)
    needs = {
        node: {above[1] for above in nx.ancestors(swig, node) if isinstance(above, tuple)}
        | {name for name, hidden in keys["selection"].items() if node in hidden}
        for node in graph
    }
    swig = swig.subgraph(graph).copy()

    @cache
    def remaining(held, given):
        if needs["Y"] <= held:
            return 0
        usable = {node for node in covariates - given if needs[node] <= held}
        costs = [
            bool(given | more) + remaining(held | step, given | more)
            for step in subsets(events - held)[1:]
            if all(needs[event] <= held | step for event in step)
            for more in subsets(usable)
            if nx.is_d_separator(swig, {"Y"}, set(step), set(held | given | more))
        ]
        return min(costs, default=np.inf)

    fewest = remaining(frozenset(), frozenset())
    return None if fewest == np.inf else fewest


def random_gaps(seed):
    """A study in which covariates or treatments go missing by what is recorded, the outcome included."""
    keys, rng = random_study(seed, 3), np.random.default_rng([seed, 2])
    keys["edges"] = [line for line in keys["edges"] if "U1" not in line and "S1" not in line]
    keys["selection"] = {"S0": ["Y"]} if keys["selection"] and rng.random() < 0.3 else {}
    keys["edges"] = [line for line in keys["edges"] if keys["selection"] or "S0" not in line]
    keys["latent"] = [node for node in keys["latent"] if node in graph_of(keys)]
    nodes = sorted(node for node in graph_of(keys) if node[0] in "AL")
    for name in ["R0", "R1"][: rng.integers(1, 3)]:
        hidden = [str(rng.choice(nodes))]
        causes = [node for node in nodes if node not in hidden and rng.random() < 0.3] + ["Y"] * (rng.random() < 0.8)
        keys["edges"] += [name, *(f"{cause} -> {name}" for cause in causes)]
        keys["selection"][name] = hidden
    return keys


def random_confounding(seed):
    """A study whose treatment shares latent causes with the outcome, and mostly acts through mediators."""
    rng = np.random.default_rng([seed, 3])
    others = [f"L{i}" for i in range(rng.integers(2, 5))]
    order = [*others[: (cut := rng.integers(len(others)))], "A0", *others[cut:], "Y"]
    edges = {pair for pair in combinations(order, 2) if pair != ("A0", "Y") and rng.random() < 0.45}
    edges |= {("A0", others[cut]), (others[cut], "Y")}
    shared = [("A0", "Y"), *(map(str, rng.choice(order, 2, replace=False)) for _ in range(rng.integers(3)))]
    edges |= {(f"U{i}", node) for i, pair in enumerate(shared[rng.random() < 0.3 :]) for node in pair}
    return {
        "edges": [*(f"{parent} -> {child}" for parent, child in sorted(edges)), *order],
        "latent": sorted({parent for parent, _ in edges if parent[0] == "U"}),
        "treatment": ["A0"],
        "outcome": "Y",
        "regimes": {"first": {"A0": 1}, "second": {"A0": 0}},
    }
