"""One cohort with a treatment at baseline, as a table of times, a long table and a wide one."""

import numpy as np
import pandas as pd

WIDE = {
    "visits": 4,
    "edges": ["W -> {A, C(t), Y(t)}", "A -> {C(t), Y(t)}"],
    "treatment": "A",
    "outcome": "Y(t)",
    "survival": True,
    "censoring": "C(t)",
}


def times(statuses=(0, 1), n=900):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"person": np.arange(n), "W": rng.normal(size=n), "A": rng.integers(0, 2, n)})
    table = table.assign(time=rng.integers(1, 8, n), status=rng.choice(statuses, n))
    table.loc[7, ["time", "status"]] = 4, 0
    return table


def long(table=None):
    table = times() if table is None else table
    rows = table.loc[table.index.repeat(table["time"])]
    rows = rows.assign(month=rows.groupby("person").cumcount().to_numpy())
    last = rows["month"] == rows["time"] - 1
    rows = rows.assign(Y=1 * (last & (rows["status"] == 1)), D=1 * (last & (rows["status"] == 2)))
    return rows.drop(columns=["time", "status"]).sample(frac=1, random_state=0)


def wide():
    return times().join(long().pivot(index="person", columns="month", values="Y").add_prefix("Y_"))
