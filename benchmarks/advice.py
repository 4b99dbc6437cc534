"""Bias, coverage, failures and warnings of the default models, on samples from ordinary truths and from faulty ones."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy.special import expit

import dag2est

METHODS = ("gcomp", "ipw", "aipw")


def point(columns, **keys):
    edges = ["L -> A", "L -> Y", "A -> Y"]
    return {"edges": edges, "treatment": "A", "outcome": "Y", "columns": {"L": list(columns)}, **keys}


def confounded(rng, n, numbers=1, flags=2, strength=0.5, binary=False, treated=0.0, **keys):
    lines = [*rng.normal(size=(numbers, n)), *rng.binomial(1, 0.4, (flags, n))]
    data = {f"x{place}": line for place, line in enumerate(lines)}
    score = sum(line - line.mean() for line in lines) / np.sqrt(numbers + flags / 4)
    a = rng.binomial(1, expit(treated + strength * score))
    if not binary:
        return point(data, **keys), data | {"A": a, "Y": a + score + rng.normal(size=n)}, 1.0
    grid = np.random.default_rng(0).normal(size=20_000)
    truth = (expit(-1 + 0.5 * grid) - expit(-1.5 + 0.5 * grid)).mean()
    return point(data, **keys), data | {"A": a, "Y": rng.binomial(1, expit(-1.5 + 0.5 * a + 0.5 * score))}, truth


def factorial(rng, n):
    a, b, x = *rng.integers(0, 2, (2, n)), rng.normal(size=n)
    regimes = {"a": {"A": 1, "B": 0}, "none": 0}
    study = {"edges": ["{A, B, X} -> Y"], "treatment": ["A", "B"], "outcome": "Y", "regimes": regimes}
    return study, {"A": a, "B": b, "X": x, "Y": a + b + a * b + x + rng.normal(size=n)}, 1.0


def modified(rng, n):
    v, level, a, y = rng.integers(0, 2, n), np.zeros(n), np.zeros(n), rng.normal(size=n)
    data, edges = {"V": v}, []
    for t in range(3):
        level = 0.5 * level + 0.5 * a + rng.normal(size=n)
        a = rng.binomial(1, expit(-1 + 0.5 * level + v + a))
        y += a * (0.5 + v) + 0.5 * level
        data |= {f"L{t}": level, f"A{t}": a}
        edges += [f"{{V, L{t}}} -> A{t}", f"{{V, L{t}, A{t}}} -> Y"]
        edges += [f"{{L{t - 1}, A{t - 1}}} -> L{t}", f"A{t - 1} -> A{t}"] * (t > 0)
    return {"edges": edges, "treatment": ["A0", "A1", "A2"], "outcome": "Y"}, data | {"Y": y}, 3.625


def rare_levels(rng, n):
    _, data, truth = confounded(rng, n, flags=0)
    return point(["x0", "site"]), data | {"site": rng.choice(list("abcd"), n, p=[0.57, 0.4, 0.02, 0.01])}, truth


def clustered(rng, n):
    ids = np.arange(n) // 20
    x, (u, v) = rng.normal(size=n // 20), rng.binomial(1, 0.4, (2, n // 20))
    a = rng.binomial(1, expit(0.5 * x))
    data = {name: values[ids] for name, values in {"x": x, "u": u, "v": v, "A": a}.items()}
    y = (a + x + rng.normal(0, 0.3, n // 20))[ids] + rng.normal(size=n)
    return point("xuv", cluster="id"), data | {"id": ids, "Y": y}, 1.0


def hole(rng, n, where, chance=0.0):
    data = {"age": rng.uniform(40, 85, n), "x": rng.normal(size=n)}
    data |= dict(zip("uvw", rng.binomial(1, 0.4, (3, n)), strict=True))
    inside = where(**data)
    a = rng.binomial(1, np.where(inside, chance, expit(0.5 * data["x"])))
    return point(data), data | {"A": a, "Y": a + data["x"] + 2 * inside + rng.normal(size=n)}, 1.0


SOUND = {
    "3 covariates": (confounded, 300, 5000),
    "the same, a 20% risk": (partial(confounded, binary=True), 300),
    "strong confounding": (partial(confounded, strength=1.0), 300, 5000),
    "20 covariates": (partial(confounded, numbers=10, flags=10), 500),
    "2×2 trial with an interaction": (factorial, 200),
    "3 visits with a modifier": (modified, 400, 2000),
    "levels of 1% and 2%": (rare_levels, 200),
    "100 treated or untreated clusters": (clustered, 2000),
}
SMALL_ARM = partial(confounded, numbers=20, flags=0, strength=0.2, treated=-2.3)
FAULTY = {
    "9% treated, 20 covariates": (SMALL_ARM, 500),
    "the same, style `interactions`": (partial(SMALL_ARM, models={"outcome": "interactions"}), 500),
    "nobody over 78 is treated": (partial(hole, where=lambda age, **_: age > 78), 300, 2000),
    "1% over 78 are treated": (partial(hole, where=lambda age, **_: age > 78, chance=0.01), 2000),
    "a cell of two flags is not": (partial(hole, where=lambda u, v, **_: u * v == 1), 500),
    "a cell of three flags is not": (partial(hole, where=lambda u, v, w, **_: u * v * w == 1), 2000),
    "those flagged and over 75 are not": (partial(hole, where=lambda u, age, **_: (age > 75) & (u == 1)), 2000),
}


def summary(world, n, method, repetitions):
    warnings.simplefilter("ignore")
    rng, results = np.random.default_rng(n), []
    estimator = dag2est.compile(dag2est.Study.from_dict(world(rng, n)[0]), method)
    for _ in range(repetitions):
        _, data, truth = world(rng, n)
        try:
            fit = estimator.fit(data)
        except dag2est.Error:
            continue
        row = fit.tidy().iloc[2]
        results.append((row.estimate - truth, row.conf_low < truth < row.conf_high, bool(fit.warnings)))
    bias, coverage, warned = np.mean(results, axis=0) if results else [np.nan] * 3
    return f"{bias:+.2f}", f"{coverage:.0%}", f"{warned:.1%}", f"{1 - len(results) / repetitions:.0%}"


def advice(repetitions=500):
    jobs = [(name, world, n) for name, (world, *sizes) in (SOUND | FAULTY).items() for n in sizes]
    run = Parallel(-1, return_as="generator")
    results = run(delayed(summary)(world, n, method, repetitions) for _, world, n in jobs for method in METHODS)
    yield "Truth", "Rows", "Bias", "Coverage", "Warned", "Refused"
    for name, _, n in jobs:
        yield name, f"{n:,}", *(" / ".join(cells) for cells in zip(*(next(results) for _ in METHODS), strict=True))
