"""One simulated cohort in each shape of table, and risks worked out longhand."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
from scipy.special import expit

FEEDBACK = {
    "visits": 4,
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
    "regimes": {"always": 1, "never": 0},
    "models": {"outcome": "main", "propensity": "main"},
    "table": {"id": "id", "visit": "visit"},
}
INTERVALS = {"id": "id", "start": "start", "stop": "stop", "status": "status", "step": 30}
MEASUREMENTS = {"id": "id", "start": "start", "time": "time", "status": "status", "step": 30}
TIMES = {"time": "time", "status": "status", "step": 2}


def long_table(n=1500, seed=0):
    rng, rows = np.random.default_rng(seed), []
    w, level, treated, followed = rng.integers(0, 2, n), np.zeros(n), np.zeros(n), np.ones(n, bool)
    for visit in range(4):
        level = 0.5 * level - 0.4 * treated + 0.3 * w + rng.normal(size=n)
        treated = rng.binomial(1, expit(-0.6 + 0.5 * level + 1.5 * treated))
        lost = rng.binomial(1, expit(-2.5 + 0.4 * level))
        event = (1 - lost) * rng.binomial(1, expit(-1.9 + 0.5 * level - 0.6 * treated + 0.4 * w))
        own = {"id": np.arange(n), "visit": visit, "W": w, "L": level, "A": treated, "C": lost, "Y": event}
        rows.append(pd.DataFrame(own)[followed])
        followed &= (lost == 0) & (event == 0)
    return pd.concat(rows).sort_values(["id", "visit"], ignore_index=True)


def as_intervals(long):
    """Visits of 30 days, in any order. People are lost on a visit's first day, and have events on its 17th."""
    start = 30 * long["visit"]
    rows = long.assign(start=start, stop=start + 30 - 29 * long["C"] - 13 * long["Y"], status=long["Y"])
    return rows.drop(columns=["visit", "C", "Y"]).sample(frac=1, random_state=0)


def as_measurements(long):
    rows = as_intervals(long)
    ends = rows.groupby("id")[["stop", "status"]].transform("max")
    return rows.assign(time=ends["stop"], status=ends["status"]).drop(columns="stop")


def trial(n=600, seed=0):
    """People are censored only at the end of a visit of length 2."""
    rng = np.random.default_rng(seed)
    death, loss = rng.exponential(20, n), 2 * np.ceil(rng.exponential(20, n))
    table = {"id": np.arange(n), "arm": rng.integers(0, 2, n), "age": rng.integers(10, 80, n)}
    return pd.DataFrame(table | {"time": np.minimum(death, loss), "status": 1 * (death < loss)})


def crude(table, visits=6, competing=False, **keys):
    ends = "{C(t), D(t), Y(t)}" if competing else "{C(t), Y(t)}"
    study = {"visits": visits, "edges": [f"arm -> {ends}"], "treatment": "arm", "outcome": "Y(t)", "survival": True}
    return study | {"censoring": "C(t)", "table": table} | ({"competing": "D(t)"} if competing else {}) | keys


def kaplan_meier(table, step, visits):
    """The risk by the last visit in each arm, from the last level to the first."""

    def risk(own):
        free = 1.0
        for end in step * np.arange(1, visits + 1):
            event = (own["status"] == 1) & (own["time"] <= end) & ((own["time"] > end - step) | (end == step))
            free *= 1 - event.sum() / (event | (own["time"] > end) | ((own["time"] == end) & ~event)).sum()
        return 1 - free

    return [risk(own) for _, own in table.groupby("arm")][::-1]


def last_risks(result):
    means = result.tidy().query("measure == 'mean'")
    return means[means["visit"] == means["visit"].max()]["estimate"].tolist()


def in_parts(table, count=4):
    return dd.from_pandas(table.reset_index(drop=True), npartitions=count)
