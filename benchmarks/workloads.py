"""Studies and seeded tables for the benchmarks."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import dag2est

CASE2_FILE = Path(__file__).parents[1] / "graphs" / "case2.yaml"


def case2():
    return dag2est.load(CASE2_FILE)


def case2_tables(rows):
    """Endless draws from the paper's mechanism for Case 2."""
    rng, two = np.random.default_rng(0), np.log(2)
    while True:
        u1, u2, z = rng.binomial(1, 0.5, (3, rows))
        a = rng.binomial(1, expit(-2.3 + two * z + 2 * two * u1))
        x = rng.normal(4 * (u1 - u2))
        s = rng.binomial(1, expit(x / 4))
        y = rng.binomial(1, expit(-2 - 2 * a + two * (z + a * z + 2 * u2)))
        yield pd.DataFrame({"Z": z, "A": a, "X": x, "S": s, "Y": np.where(s, y, np.nan)})


def case2_table(rows):
    return next(case2_tables(rows))


def visits(count, rows, seed=0):
    """Three covariates and a treatment at each visit, with feedback. Also each step's regressors, innermost first."""
    rng = np.random.default_rng(seed)
    table, blocks, regressors = {}, {}, []
    state, treated = np.zeros((3, rows)), rng.binomial(1, 0.5, rows)
    for visit in range(count):
        state = rng.normal(0.5 * state + 0.3 * treated)
        # Treatment tends to persist, so that some rows follow each regime even over many visits.
        treated = rng.binomial(1, expit(0.2 * state.sum(axis=0) + 3 * treated - 1.7))
        blocks[f"L{visit}"] = [f"L{visit}{letter}" for letter in "abc"]
        table |= dict(zip(blocks[f"L{visit}"], state, strict=True)) | {f"A{visit}": treated}
        regressors.insert(0, list(table))
    table["Y"] = rng.binomial(1, expit(0.3 * state.sum(axis=0) - 0.5 * treated))
    order = [f"{kind}{visit}" for visit in range(count) for kind in "LA"]
    keys = {
        "edges": [f"{u} -> {v}" for u, v in combinations([*order, "Y"], 2)],
        "treatment": order[1::2],
        "outcome": "Y",
        "columns": blocks,
        "models": {"outcome": "main"},
    }
    return dag2est.Study.from_dict(keys), pd.DataFrame(table), regressors
