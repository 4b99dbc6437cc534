"""False alarms and power of `check`, coverage of `bounds` and of a stated `bias`, and their time at scale."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

import dag2est
from benchmarks.identification import wide

ROLES = {"treatment": "A", "outcome": "Y"}
VISITS = {
    "edges": [
        "W -> {L(t), A(t), Y(t)}",
        "{L(t-1), A(t-1)} -> L(t)",
        "{L(t), A(t-1)} -> A(t)",
        "{L(t), A(t)} -> {C(t), Y(t)}",
    ],
    "treatment": "A(t)",
    "outcome": "Y(t)",
    "survival": True,
    "censoring": "C(t)",
    "table": {"id": "id", "visit": "visit"},
}
SHAPES = {"straight": lambda x: x, "curved": lambda x: x * x / 1.4 - 0.7, "step": lambda x: 1.5 * (x > 0.5)}
RECORDED = {"": lambda x: x, "skewed": lambda x: np.exp(1.5 * x)}


def point(rng, n, missing=0.0, shape="straight", clusters=False, weights=0.0, recorded=""):
    """The graph lacks M -> Y, whose slope is `missing`. `weights` is the spread of their logarithm."""
    ids = np.arange(n) // 10
    age, m, k, y = rng.normal(size=(4, n)) + 0.7 * clusters * rng.normal(size=(4, n // 10))[:, ids]
    sex, bent = rng.binomial(1, 0.5, n), SHAPES[shape](age)
    age = RECORDED[recorded](age)
    m, k = m + bent + sex, k + bent * (1 + sex * (shape == "curved"))
    a = rng.binomial(1, expit(0.5 * bent + 0.5 * m - 0.5))
    seen = rng.binomial(1, expit(1.5 + 0.5 * k))
    data = {"age": age, "sex": sex, "M": m, "K": k, "A": a, "id": ids, "w": rng.lognormal(0, weights, n)}
    keys = {
        "edges": ["{age, sex} -> {M, K, Y}", "{age, M} -> A -> Y", "K -> {S, Y}"],
        "selection": {"S": ["Y"]},
        **ROLES,
    }
    keys |= {"cluster": "id" if clusters else None, "weights": "w" if weights else None}
    return keys, data | {"Y": np.where(seen, y + a + bent + k / 2 + missing * m, np.nan)}


def rare_flags(rng, n, missing=0.0):
    flags = {f"F{place}": rng.binomial(1, 0.03, n) for place in range(6)}
    a = rng.binomial(1, expit(-1 + flags["F0"]))
    data = flags | {"A": a, "Y": rng.binomial(1, expit(-2.5 + a + flags["F0"] + 5 * missing * flags["F1"]))}
    return {"edges": ["F0 -> {A, Y}", "A -> Y", *flags], **ROLES}, data


def cohort(rng, n, missing=0.0, visits=4, base=-2.0):
    """The graph lacks L(t-1) -> {A(t), Y(t)}, whose slopes are `missing`."""
    w, level, treated, followed, rows = rng.integers(0, 2, n), np.zeros(n), np.zeros(n), np.ones(n, bool), []
    for t in range(visits):
        before, level = missing * level, 0.5 * level - 0.4 * treated + 0.3 * w + rng.normal(size=n)
        treated = rng.binomial(1, expit(-0.8 + 0.6 * level + 1.6 * treated + before))
        lost = rng.binomial(1, expit(base - 0.6 + 0.4 * level))
        event = rng.binomial(1, expit(base + 0.5 * level - 0.6 * treated + 0.4 * w + before)) * (1 - lost)
        own = {"id": range(n), "visit": t, "W": w, "L": level, "A": treated, "C": lost, "Y": event}
        rows.append(pd.DataFrame(own)[followed])
        followed &= lost + event == 0
    return VISITS | {"visits": visits}, pd.concat(rows)


GRAPHS = {
    "Straight relations, with dropout": point,
    "Curves and a product": partial(point, shape="curved"),
    "A step": partial(point, shape="step"),
    "The logarithm of a skewed covariate": partial(point, recorded="skewed"),
    "Sampling weights": partial(point, weights=0.7),
    "Very uneven weights": partial(point, weights=1.5),
    "Clusters of 10": partial(point, clusters=True),
    "Six flags of 3%": rare_flags,
    "Survival over 4 visits": cohort,
}


def alarms(world, n, missing, repetitions, in_fit=False):
    warnings.simplefilter("ignore")
    rng, found = np.random.default_rng(n), []
    for _ in range(repetitions):
        keys, data = world(rng, n, missing)
        study = dag2est.Study.from_dict(keys)
        if in_fit:
            found.append(any("graph's word" in text for text in dag2est.compile(study).fit(data).warnings))
        else:
            found.append((dag2est.check(study, data, progress=False).tidy()["p_adjusted"] < 0.05).any())
    return f"{np.mean(found):.1%}"


def check(repetitions=200):
    worlds = [(name, world, False) for name, world in GRAPHS.items()] + [("The same, in every fit", cohort, True)]
    cells = [(500, 0, repetitions), (5000, 0, repetitions), (500, 0.2, repetitions // 4), (5000, 0.2, repetitions // 4)]
    results = Parallel(-1, return_as="generator")(
        delayed(alarms)(world, *cell, in_fit) for _, world, in_fit in worlds for cell in cells
    )
    yield "Truth", "False alarms, 500", "5,000", "Power, 500", "5,000"
    for name, _, _ in worlds:
        yield name, *(next(results) for _ in cells)


def lost_events(rng, n, share=0.2):
    """Only the treated with the event and the untreated without it are lost, so the truth is the upper bound."""
    x, noise = rng.normal(size=n), rng.logistic(size=n)
    a = rng.binomial(1, expit(0.5 * x))
    y = 1 * (noise < x + 0.5 * a)
    keys = {"edges": ["X -> {A, Y}", "A -> {Y, S}", "Y -> S"], "selection": {"S": ["Y"]}, **ROLES}
    grid = np.random.default_rng(0).normal(size=400_000)
    truth = (expit(grid + 0.5) - expit(grid)).mean()
    lost = (y == a) & (rng.random(n) < share)
    lost[np.argmax(y == a)] = True
    return keys, {"X": x, "A": a, "Y": np.where(lost, np.nan, y)}, truth


def defied(rng, n, compliers=0.7):
    """Those who never take it would have had the event, and those who always do would not: again the upper bound."""
    z, kind = rng.integers(0, 2, n), rng.choice(3, n, p=[compliers, *[(1 - compliers) / 2] * 2])
    a = np.choose(kind, [z, 0, 1])
    y = np.where(kind == 0, rng.binomial(1, 0.3 + 0.2 * a), rng.binomial(1, 0.4, n))
    truth = 0.2 * compliers + (1 - compliers) / 2 * (0.6 + 0.4)
    return {"edges": ["Z -> A -> Y", "A <-> Y"], **ROLES}, {"Z": z, "A": a, "Y": y}, truth


def tilted(rng, n):
    """The lost have an outcome that is higher by 1, as the study states."""
    x = rng.normal(size=n)
    a = rng.binomial(1, expit(0.5 * x))
    lost = rng.random(n) < expit(-1.5 + 0.7 * x + a)
    grid = np.random.default_rng(0).normal(size=400_000)
    truth = 1 + (expit(-0.5 + 0.7 * grid) - expit(-1.5 + 0.7 * grid)).mean()
    keys = {"edges": ["X -> {A, S, Y}", "A -> {S, Y}", "S <-> Y"], "selection": {"S": ["Y"]}, "bias": {"S": 1}, **ROLES}
    return keys, {"X": x, "A": a, "Y": np.where(lost, np.nan, a + x + rng.normal(size=n))}, truth


INTERVALS = {
    "Bounds: 10% lost for their outcome": lost_events,
    "Bounds: 1% lost": partial(lost_events, share=0.02),
    "Bounds: an instrument that 70% comply with": defied,
    "Bounds: one that 5% comply with": partial(defied, compliers=0.05),
    "A stated bias in the lost": tilted,
}


def covered(world, n, repetitions):
    warnings.simplefilter("ignore")
    rng, found = np.random.default_rng(n), []
    for _ in range(repetitions):
        keys, data, truth = world(rng, n)
        result = dag2est.bounds(dag2est.Study.from_dict(keys), data, progress=False)
        row = result.tidy().iloc[-1]
        found.append((row["conf_low"] <= truth <= row["conf_high"], bool(result.warnings)))
    return tuple(f"{share:.1%}" for share in np.mean(found, axis=0))


def coverage(repetitions=500):
    jobs = [(name, world, n) for name, world in INTERVALS.items() for n in (500, 5000)]
    results = Parallel(-1, return_as="generator")(delayed(covered)(world, n, repetitions) for _, world, n in jobs)
    yield "Truth", "People", "Coverage", "Warned"
    for (name, _, n), cells in zip(jobs, results, strict=True):
        yield name, f"{n:,}", *cells


def many_nodes(rng, n):
    keys, values = wide(), {}
    graph = dag2est.Study.from_dict(keys)._spec.graph
    for node in graph.nodes:
        parents = [values[parent] for parent in graph.parents[node]]
        values[node] = sum(parents) / (1 + len(parents)) + rng.normal(size=n)
        values[node] = 1.0 * (values[node] > 0) if node == "A" else values[node]
    return keys, values


def scale():
    rng = np.random.default_rng(0)
    works = {
        "`check`, 1,000 nodes, 5,000 rows": (dag2est.check, many_nodes(rng, 5000)),
        "`check`, 120 visits, 5,000 people": (dag2est.check, cohort(rng, 5000, visits=120, base=-5.5)),
        "`check`, 4 visits, 100,000 people": (dag2est.check, cohort(rng, 100_000)),
        "`sensitivity`, 12 visits, 5,000 people": (dag2est.sensitivity, cohort(rng, 5000, visits=12, base=-3.5)),
        "`sensitivity`, 1,000,000 rows": (dag2est.sensitivity, point(rng, 1_000_000)),
        "`bounds` with an instrument, 1,000,000 rows": (dag2est.bounds, defied(rng, 1_000_000)[:2]),
    }
    yield "Work", "Seconds"
    for name, (run, (keys, data)) in works.items():
        start = time.perf_counter()
        run(dag2est.Study.from_dict(keys), data, progress=False).tidy()
        yield name, f"{time.perf_counter() - start:.1f}"
