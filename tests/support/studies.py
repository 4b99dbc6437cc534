"""The paper's studies, seeded tables drawn from its mechanisms, and short ways to fit them."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import dag2est

GRAPHS = Path(__file__).parents[2] / "graphs"
ROLES = {"treatment": "A", "outcome": "Y"}
DROPOUT = {**ROLES, "selection": {"S": ["Y"]}}
CONFOUNDED = {**ROLES, "edges": ["L -> {A, Y}", "A -> Y"]}
STANDARD = {**DROPOUT, "edges": ["X -> {A, S, Y}", "A -> {S, Y}"]}
CASE1 = {**DROPOUT, "edges": ["A -> Y", "A -> X <- U -> Y", "X -> S"], "latent": ["U"]}
CASE2 = {**DROPOUT, "edges": ["Z -> {A, Y}", "A -> Y", "A <- U1 -> X <- U2 -> Y", "X -> S"], "latent": ["U1", "U2"]}
METHODS = ["gcomp", "ipw", "aipw"]


def study(keys, **changes):
    return dag2est.Study.from_dict({**keys, **changes})


def fit(keys, data, method="gcomp", **changes):
    return dag2est.compile(study(keys, **changes), method).fit(data)


def quiet_fit(keys, data, method="gcomp", **changes):
    """For tests that read `warnings` from the fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dag2est.StudyWarning)
        return fit(keys, data, method, **changes)


def numbers(result):
    """Every estimate and standard error."""
    return result.tidy()[["estimate", "std_error"]].to_numpy()


def difference(result):
    (row,) = result.tidy().query("measure == 'difference'").itertuples()
    return row.estimate, row.std_error


def _hide(table):
    return pd.DataFrame(table).assign(Y=lambda frame: frame["Y"].where(frame["S"] == 1))


def confounded_table(n=800, seed=0):
    rng = np.random.default_rng(seed)
    level = rng.normal(size=n)
    treated = rng.binomial(1, expit(0.6 * level))
    return pd.DataFrame({"L": level, "A": treated, "Y": rng.binomial(1, expit(-0.4 + level + 0.7 * treated))})


def standard_table(n=1000, seed=0):
    table = confounded_table(n, seed).rename(columns={"L": "X"})
    kept = np.random.default_rng(seed + 1).binomial(1, expit(1 - 0.6 * table["X"] + 0.5 * table["A"]))
    return _hide(table.assign(S=kept))


def case1_table(n=1000, seed=0):
    rng = np.random.default_rng(seed)
    a, u = rng.binomial(1, 0.5, n), rng.normal(size=n)
    x = rng.normal(-1 + 2 * a + u)
    return _hide({"A": a, "X": x, "S": rng.binomial(1, expit(2 - x)), "Y": rng.binomial(1, expit(0.5 + 0.75 * u - a))})


def case2_table(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    u1, u2, z = rng.binomial(1, 0.5, (3, n))
    two = np.log(2)
    a = rng.binomial(1, expit(-2.3 + two * z + 2 * two * u1))
    x = rng.normal(4 * (u1 - u2))
    y = rng.binomial(1, expit(-2 - 2 * a + two * (z + a * z + 2 * u2)))
    return _hide({"Z": z, "A": a, "X": x, "S": rng.binomial(1, expit(x / 4)), "Y": y})


def visits_table(n=3000, seed=0):
    """For graphs/time_varying.yaml."""
    rng = np.random.default_rng(seed)
    u, l0 = rng.normal(size=(2, n))
    a0 = rng.binomial(1, expit(0.5 * l0))
    c1 = rng.binomial(1, expit(-2 + 0.4 * l0 - 0.3 * a0))
    l1 = rng.normal(0.5 * l0 - 0.7 * a0 + 0.6 * u)
    a1 = rng.binomial(1, expit(0.5 * l1 + 0.8 * a0))
    c2 = rng.binomial(1, expit(-2 + 0.5 * l1 - 0.3 * a1))
    y = rng.normal(0.3 * l0 + 0.8 * l1 - 0.5 * a0 - a1 + u)
    table = pd.DataFrame({"L0": l0, "A0": a0, "C1": c1, "L1": l1, "A1": a1, "C2": c2, "Y": y}, dtype=float)
    table.loc[c1 == 1, ["L1", "A1", "C2", "Y"]] = np.nan
    table.loc[c2 == 1, "Y"] = np.nan
    return table


VISITS = {
    key: value for key, value in dag2est.load(GRAPHS / "time_varying.yaml").to_dict().items() if key != "mechanism"
}
