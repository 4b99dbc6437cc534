"""The default models on truths that bend, in small trials with many visits, and where few units carry the estimate."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy.special import expit

import dag2est
from benchmarks.advice import point

METHODS = ("gcomp", "ipw", "tmle")
SIZES = (500, 5000)


def bent(rng, n, bend=lambda x, z: 0, recorded=lambda x: x):
    """The bend is in the treatment and in the outcome."""
    x, z, v = rng.normal(size=(3, n))
    a = rng.binomial(1, expit(0.7 * x + 0.5 * z + 0.3 * v + bend(x, z)))
    y = a + x + 0.5 * z + 0.5 * v + 1.5 * bend(x, z) + rng.normal(size=n)
    return point("xzv"), {"x": recorded(x), "z": z, "v": v, "A": a, "Y": y}, 1.0


def dose(rng, n):
    def doses(rng, n):
        x = rng.normal(size=n)
        return x, np.exp(2.3 + 0.3 * x + 0.5 * rng.normal(size=n))

    (x, given), (_, many) = doses(rng, n), doses(np.random.default_rng(0), 200_000)
    regimes = {"less": {"A": {"rule": "maximum(A - 3, minimum(A, 3))"}}, "natural": {}}
    truth = 3 * np.log(np.maximum(many - 3, np.minimum(many, 3)) / many).mean()
    return point("x", regimes=regimes), {"x": x, "A": given, "Y": 3 * np.log(given) + x + rng.normal(size=n)}, truth


def slopes_by_group(rng, n):
    g, x = rng.integers(0, 2, n), rng.normal(size=n)
    a = rng.binomial(1, expit(x * (0.2 + 0.8 * g)))
    study = {"edges": ["{g, x} -> {A, Y}", "A -> Y"], "treatment": "A", "outcome": "Y", "by": "g"}
    return study, {"g": g, "x": x, "A": a, "Y": a + x * (0.5 + 1.5 * g) + rng.normal(size=n)}, 1.0


def front_door(rng, n):
    g, (u, e, noise) = rng.integers(0, 2, n), rng.normal(size=(3, n))
    a = rng.binomial(1, expit(u))
    study = {"edges": ["A -> M -> Y", "A <-> Y", "g -> Y"], "treatment": "A", "outcome": "Y", "by": "g"}
    return study, {"g": g, "A": a, "M": a + e, "Y": 2 * (a + e) * g + u + noise}, 2.0


def followed(visits, death, loss, covariates, **keys):
    edges = ["A -> {C(t), Y(t)}", *(f"{name} -> {{A, C(t), Y(t)}}" for name in covariates if name != "A")]
    study = {"visits": visits, "edges": edges, "treatment": "A", "outcome": "Y(t)", "survival": True}
    study |= {"censoring": "C(t)", "table": {"time": "time", "status": "status"}, "horizons": [visits - 1], **keys}
    return study, covariates | {"time": np.minimum(death, loss), "status": 1 * (death < loss)}


def censored_at_once(rng, n):
    a = rng.integers(0, 2, n)
    death, loss = (8 - 3 * a) * rng.exponential(size=n) ** 0.5, rng.choice([3, 5], n)
    return *followed(5, death, loss, {"A": a}, models={"pooled": True}), np.exp(-25 / 64) - np.exp(-1)


def trial(rng, n):
    covariates = dict(zip("Auvxz", [*rng.integers(0, 2, (3, n)), *rng.normal(size=(2, n))], strict=True))
    return *followed(24, rng.exponential(24, n), rng.exponential(80, n), covariates), 0.0


def bent_risk(rng, n):
    x, grid = rng.uniform(-2, 2, n), np.linspace(-2, 2, 2001)
    a = rng.binomial(1, expit(0.5 * x * x - 0.7))
    truth = (expit(0.6 * grid**2 - 1.5) - expit(0.6 * grid**2 - 2)).mean()
    return point("x"), {"x": x, "A": a, "Y": rng.binomial(1, expit(0.6 * x * x - 2 + 0.5 * a))}, truth


def bent_hazard(rng, n):
    def rate(x, a):
        return 0.06 * np.exp(0.5 * x * x - 0.4 * a)

    x, grid = rng.uniform(-2, 2, n), np.linspace(-2, 2, 2001)
    a = rng.binomial(1, expit(0.5 * x * x - 0.7))
    truth = (np.exp(-4 * rate(grid, 0)) - np.exp(-4 * rate(grid, 1))).mean()
    return *followed(4, rng.exponential(1 / rate(x, a)), rng.integers(2, 12, n), {"A": a, "x": x}), truth


def few_units(rng, n, sizes=None, heavy=0):
    site = np.repeat(np.arange(len(sizes)), sizes) if sizes else np.arange(n)
    x, a = rng.normal(size=n), rng.integers(0, 2, n)
    y = a * (1 + 0.5 * rng.normal(size=site[-1] + 1)[site]) + x + rng.normal(size=n)
    data = {"site": site, "x": x, "A": a, "Y": y, "w": np.where(np.arange(n) < heavy, 700.0, 1.0)}
    return point("x", **({"cluster": "site"} if sizes else {"weights": "w"})), data, 1.0


def skewed(rng, n):
    study, data, truth = bent(rng, n)
    return study, data | {"Y": data["Y"] + rng.lognormal(size=n)}, truth


TRUTHS = {
    "straight lines": (bent, *SIZES),
    "a U": (partial(bent, bend=lambda x, z: 0.4 * (x * x - 1)), *SIZES),
    "a logarithm": (partial(bent, recorded=np.exp), *SIZES),
    "a product": (partial(bent, bend=lambda x, z: 0.5 * x * z), *SIZES),
    "a shifted dose": (dose, *SIZES),
    "slopes that differ by group": (slopes_by_group, *SIZES),
    "the front door by group": (front_door, *SIZES),
    "pooled, censored at one visit": (censored_at_once, *SIZES),
    "† straight, with a skewed outcome": (skewed, *SIZES),
    "† a threshold": (partial(bent, bend=lambda x, z: 1.0 * (x > 0.5) - 0.3), *SIZES),
    "† a ceiling": (partial(bent, bend=lambda x, z: -0.7 * np.maximum(x, 0)), *SIZES),
    "† a mild U": (partial(bent, bend=lambda x, z: 0.15 * (x * x - 1)), *SIZES),
    "† a U in one covariate times another": (partial(bent, bend=lambda x, z: 0.4 * z * (np.abs(x) - 0.8)), *SIZES),
    "† a U in a risk": (bent_risk, *SIZES),
    "† a U in a hazard, 4 visits": (bent_hazard, *SIZES),
    "a trial with 24 visits": (trial, 100, 300),
    "60 equal clusters": (partial(few_units, sizes=[30] * 60), 1800),
    "3 large clusters among 60": (partial(few_units, sizes=[500] * 3 + [10] * 57), 2070),
    "9 heavy sampling weights": (partial(few_units, heavy=9), 1800),
}


def summary(world, n, method, repetitions):
    """Of the last difference that the fit lists."""
    warnings.simplefilter("ignore")
    rng, results = np.random.default_rng(n), []
    for _ in range(repetitions):
        study, data, truth = world(rng, n)
        try:
            fit = dag2est.compile(dag2est.Study.from_dict(study), method).fit(data)
        except dag2est.SpecError:  # the method does not apply
            return ["-"] * 6
        except dag2est.Error:
            continue
        row = fit.tidy().query("measure == 'difference'").iloc[-1]
        covers, grew = row.conf_low < truth < row.conf_high, any("models grew" in note for note in fit.notes)
        results.append((row.estimate - truth, covers, covers or bool(fit.warnings), grew, bool(fit.warnings)))
    bias, *shares = np.mean(results, axis=0)
    return f"{bias:+.2f}", *(f"{100 * share:.0f}" for share in (*shares, 1 - len(results) / repetitions))


def run(repetitions=200, names=TRUTHS):
    jobs = [(name, TRUTHS[name][0], n) for name in names for n in TRUTHS[name][1:]]
    parallel = Parallel(-1, return_as="generator")
    results = parallel(delayed(summary)(world, n, method, repetitions) for _, world, n in jobs for method in METHODS)
    yield "Truth", "Rows", "Bias", "Covered", "Covered or warned", "Grew", "Warned", "Refused"
    for name, _, n in jobs:
        cells = zip(*(next(results) for _ in METHODS), strict=True)
        yield name, f"{n:,}", *(" / ".join(own) for own in cells)
