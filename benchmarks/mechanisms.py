"""Bias and coverage of mediation, grids, structural models and shifts with the default models; and their time."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

import dag2est
from benchmarks.assumptions import cohort

POPULATION = 2_000_000
MEDIATED = {"edges": ["{X, G} -> {A, M, Y}", "A -> {M, Y}", "{A, M} -> S", "M -> Y"], "selection": {"S": ["Y"]}}
MEDIATED |= {"treatment": "A", "outcome": "Y", "mediator": "M"}
DOSED = {"edges": ["{X, G} -> {A, Y}", "A -> Y"], "treatment": "A", "outcome": "Y"}
DOSES = np.linspace(-2, 2, 9)


def mediated(rng, n, is_binary=False):
    """The table, and the true indirect effect."""
    x, g, first, second = rng.normal(size=n), rng.integers(0, 2, n), *rng.logistic(size=(2, n))

    def mediator(a):
        predictor = a + x / 2 + g / 2 - 0.7
        return 1.0 * (first < predictor) if is_binary else predictor + first / 1.8

    def outcome(a, m):
        predictor = a / 2 + 0.7 * m + 0.3 * a * m + x / 2 - g / 2 - 0.5
        return 1.0 * (second < predictor) if is_binary else predictor + second / 1.8

    a = rng.binomial(1, expit(x / 2 - g / 3))
    m = mediator(a)
    data = {"X": x, "G": g, "A": a, "M": m, "Y": np.where(rng.random(n) < expit(1.7 + m / 2), outcome(a, m), np.nan)}
    return MEDIATED, data, {"indirect[1]": np.mean(outcome(1, mediator(1)) - outcome(1, mediator(0)))}


def mediated_over_visits(rng, n, visits=3):
    x, noise, a = rng.normal(size=n), rng.normal(size=(visits, n)), rng.integers(0, 2, n)

    def course(direct, indirect):
        m = np.zeros(n)
        for t in range(visits):
            m = 0.4 * m + 0.8 * indirect + x / 2 + noise[t]
            yield m, expit(-2.8 + 0.3 * direct + 0.5 * m + x / 3)

    def risk(*levels):
        return 1 - np.prod([1 - hazard for _, hazard in course(*levels)], axis=0).mean()

    data, free = {"X": x, "A": a}, np.ones(n, bool)
    for t, (m, hazard) in enumerate(course(a, a)):
        event = rng.random(n) < hazard
        data |= {f"M_{t}": np.where(free, m, np.nan), f"Y_{t}": np.where(free, event, np.nan)}
        free &= ~event
    keys = {"visits": visits, "edges": ["{X, A} -> {M(t), Y(t)}", "M(t-1) -> M(t) -> Y(t)"], "survival": True}
    keys |= {"treatment": "A", "outcome": "Y(t)", "mediator": "M(t)", "horizons": [visits - 1]}
    return keys, data, {f"indirect[1, visit={visits - 1}]": risk(1, 1) - risk(1, 0)}


CURVES = {"U": lambda a: a * a / 2, "plateau": lambda a: 2 * expit(2 * a), "line": lambda a: a / 2}


def dosed(rng, n, curve, is_skewed=False):
    x, g, noise = rng.normal(size=n), rng.integers(0, 2, n), rng.normal(size=(2, n))
    a = np.exp(0.2 * x + 0.1 * g + 0.45 * noise[0]) if is_skewed else 0.7 * x + g / 2 - 0.25 + noise[0]
    return a, {"X": x, "G": g, "A": a, "Y": CURVES[curve](a) + x + g / 2 + noise[1]}


def gridded(rng, n, curve, count=9):
    """The band is judged by whether it holds the whole curve."""
    keys = DOSED | {"grid": {"d": {"from": -2, "to": 2, "count": count}}, "regimes": {"set": {"A": "d"}}, "msm": "d"}
    truths = {f"mean[set(d={dose:g})]": CURVES[curve](dose) + 0.25 for dose in DOSES}
    return keys, dosed(rng, n, curve)[1], truths


def sloped(rng, n, curve):
    keys, data, truths = gridded(rng, n, curve)
    return keys, data, {"msm[d]": np.polyfit(DOSES, list(truths.values()), 1)[0]}


def shifted(rng, n, curve, rule, is_skewed=False):
    a, data = dosed(rng, n, curve, is_skewed)
    given = {"A - 0.5": a - 0.5, "0.8 * A": 0.8 * a, "ifelse(A > 1, A - 0.25, A)": np.where(a > 1, a - 0.25, a)}[rule]
    keys = DOSED | {"regimes": {"less": {"A": {"rule": rule}}, "natural": {}}}
    return keys, data, {"difference[less]": np.mean(CURVES[curve](given) - CURVES[curve](a))}


def awkward(rng, n, has_zeros):
    """Half have no dose, and any dose has an effect of its own; or else the dose's spread grows with its cause."""
    x, g, noise = rng.normal(size=n), rng.integers(0, 2, n), rng.normal(size=(2, n))
    if has_zeros:
        a, rule = np.where(rng.random(n) < expit(x), rng.gamma(3, 3, n), 0), "maximum(A - 3, 0)"
        before, after = (own / 5 + 2 * (own > 0) for own in (a, np.maximum(a - 3, 0)))
    else:
        a, rule = x + noise[0] * np.exp(x / 2), "A - 0.5"
        before, after = np.sin(a), np.sin(a - 0.5)
    keys = DOSED | {"regimes": {"less": {"A": {"rule": rule}}, "natural": {}}}
    return keys, {"X": x, "G": g, "A": a, "Y": before + x + noise[1]}, {"difference[less]": np.mean(after - before)}


def thresholds(rng, n):
    """Treatment starts once L passes x. The truth is the slope in x of the log odds of the risk."""
    limits, risks = [-0.5, 0, 0.5, 1], []
    for limit in limits if n == POPULATION else ():
        w, level, treated, free = rng.integers(0, 2, n), np.zeros(n), np.zeros(n), np.ones(n)
        for _ in range(3):
            level = 0.5 * level - 0.4 * treated + 0.3 * w + rng.normal(size=n)
            treated = np.maximum(treated, level > limit)
            free *= 1 - expit(-2 + 0.5 * level - 0.6 * treated + 0.4 * w)
        risks.append(1 - free.mean())
    design, slopes = np.vander(limits, 2), np.zeros(2)
    for _ in range(50 if risks else 0):
        fitted = expit(design @ slopes)
        slopes += np.linalg.solve(design.T * (fitted * (1 - fitted)) @ design, design.T @ (risks - fitted))
    keys, data = cohort(rng, min(n, 100_000), visits=3)
    keys |= {"grid": {"x": limits}, "regimes": {"start": {"A(t)": {"rule": "(L > x) | lag(A)"}}}}
    return keys | {"horizons": [2], "msm": "x"}, data, {"msm[x]": slopes[0]}


EVERY, WEIGHTED = ("gcomp", "ipw", "aipw", "tmle"), ("ipw", "aipw", "tmle")
TRUTHS = {
    "Indirect effect, all continuous, with dropout": (mediated, EVERY),
    "Indirect effect, all binary, with dropout": (partial(mediated, is_binary=True), EVERY),
    "Indirect effect on a risk over 3 visits": (mediated_over_visits, EVERY[:1]),
    "Band over 9 doses, a line": (partial(gridded, curve="line"), EVERY[:1]),
    "Band over 9 doses, a U": (partial(gridded, curve="U"), EVERY[:1]),
    "Band over 9 doses, a plateau": (partial(gridded, curve="plateau"), EVERY[:1]),
    "Structural slope in the dose, a plateau": (partial(sloped, curve="plateau"), EVERY[:1]),
    "Structural slope in a threshold, 3 visits": (thresholds, EVERY),
    "Shift of a normal dose by -0.5, a U": (partial(shifted, curve="U", rule="A - 0.5"), WEIGHTED),
    "A skewed dose times 0.8": (partial(shifted, curve="plateau", rule="0.8 * A", is_skewed=True), WEIGHTED),
    "A skewed dose, lowered only if high": (
        partial(shifted, curve="plateau", rule="ifelse(A > 1, A - 0.25, A)", is_skewed=True),
        WEIGHTED,
    ),
    "A dose that half do not take": (partial(awkward, has_zeros=True), EVERY),
    "A dose whose spread varies": (partial(awkward, has_zeros=False), WEIGHTED),
}


def judged(world, method, n, repetitions):
    warnings.simplefilter("ignore")
    truths = pd.Series(world(np.random.default_rng(0), POPULATION)[2])
    rng, found, failures = np.random.default_rng(n), [], 0
    for _ in range(repetitions):
        keys, data, _ = world(rng, n)
        try:
            fit = dag2est.compile(dag2est.Study.from_dict(keys), method).fit(data, progress=False)
        except dag2est.Error:
            failures += 1
            continue
        table = fit.tidy(bands=len(truths) > 1)
        table = pd.concat([table, fit.msm()]) if "msm" in keys else table
        listed = [*fit._solution.plan.listed, *fit._solution.plan.coefficients]
        own = table.set_axis([node.name for node in listed]).loc[truths.index]
        covers = ((own["conf_low"] <= truths) & (truths <= own["conf_high"])).all()
        found.append(((own["estimate"] - truths).iloc[0], own["std_error"].iloc[0], covers, bool(fit.warnings)))
    errors, standard, covered, warned = np.transpose(found)
    return f"{errors.mean() / standard.mean():+.2f}", f"{covered.mean():.1%}", f"{warned.mean():.1%}", failures


def coverage(repetitions=200, truths=TRUTHS):
    jobs = [(name, world, method) for name, (world, methods) in truths.items() for method in methods]
    results = Parallel(-1, return_as="generator")(
        delayed(judged)(world, method, n, repetitions) for _, world, method in jobs for n in (500, 5000)
    )
    yield "Truth", "Method", "Bias/SE, 500", "Coverage", "Warned", "Bias/SE, 5,000", "Coverage", "Warned", "Failures"
    for name, _, method in jobs:
        small, large = next(results), next(results)
        yield name, f"`{method}`", *small[:3], *large[:3], str(small[3] + large[3])


def scale():
    rng = np.random.default_rng(0)
    follow_up = cohort(rng, 5000, visits=12, base=-3.5)
    grid = {"grid": {"x": {"from": -1, "to": 2, "count": 20}}, "msm": "x + t"}
    grid |= {"regimes": {"start": {"A(t)": {"rule": "(L > x) | lag(A)"}}}}
    works = {
        "Mediation by `aipw`, 1,000,000 rows": (*mediated(rng, 1_000_000)[:2], "aipw"),
        "Mediation over 30 visits, 5,000 people": (*mediated_over_visits(rng, 5000, 30)[:2], "gcomp"),
        "21 doses, 100,000 rows": (*gridded(rng, 100_000, "U", 21)[:2], "gcomp"),
        "201 doses, 100,000 rows": (*gridded(rng, 100_000, "U", 201)[:2], "gcomp"),
        "20 thresholds over 12 visits by `ipw`, 5,000 people": (follow_up[0] | grid, follow_up[1], "ipw"),
        "The same by `tmle`": (follow_up[0] | grid, follow_up[1], "tmle"),
        "A shift by `tmle`, 1,000,000 rows": (*shifted(rng, 1_000_000, "U", "A - 0.5")[:2], "tmle"),
    }
    yield "Work", "Seconds"
    for name, (keys, data, method) in works.items():
        start = time.perf_counter()
        dag2est.compile(dag2est.Study.from_dict(keys), method).fit(data, progress=False).tidy(bands=True)
        yield name, f"{time.perf_counter() - start:.1f}"
