"""Two survival studies over three visits, and a wide table for them."""

import numpy as np
import pandas as pd
from scipy.special import expit

KEYS = {
    "visits": 3,
    "edges": ["W -> {A(t), Y(t)}", "A(t-1) -> {L(t), A(t)}", "L(t) -> A(t)", "{L(t), A(t)} -> {C(t), Y(t)}"],
    "treatment": "A(t)",
    "outcome": "Y(t)",
    "survival": True,
    "censoring": "C(t)",
    "models": {"outcome": "W + L + A"},
}
BASELINE = {**KEYS, "edges": ["W -> {A(t), C(t), Y(t)}", "A(t-1) -> A(t)", "A(t) -> {C(t), Y(t)}"]}


def cohort(n=1500, visits=3):
    rng = np.random.default_rng(0)
    table, treated, alive = pd.DataFrame({"W": rng.normal(size=n)}), np.zeros(n), np.ones(n, bool)
    for t in range(visits):
        level = rng.normal(-0.5 * treated)
        treated = rng.binomial(1, expit(0.5 * level + 0.3 * table["W"] + 2 * treated - (t > 0)))
        lost, event = rng.random(n) < expit(-2.5 + 0.4 * level), rng.random(n) < expit(-1.8 + level - 0.5 * treated)
        for name, values in {"L": level, "A": treated, "C": lost, "Y": np.where(lost, np.nan, event)}.items():
            table[f"{name}_{t}"] = np.where(alive, values, np.nan)
        alive &= ~lost & ~event
    return table
