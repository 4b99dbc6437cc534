"""Whole fits with standard errors, against what pandas and statsmodels take to give the estimates alone."""

import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from causaldata import nhefs

import dag2est
from benchmarks import workloads
from benchmarks.follow_up import GRAPHS, keys_of
from dag2est.workflows.simulation.mechanism import draw_table


def race(estimator, data, by_hand, rounds=5):
    """Median seconds for each side, in turns. `by_hand` gives the means at the last horizon, which must agree."""
    estimator.fit(data, progress=False)
    ours, theirs = [], []
    for _ in range(rounds):
        start = time.perf_counter()
        rows = estimator.fit(data, progress=False).tidy()
        middle = time.perf_counter()
        expected = by_hand(data)
        ours.append(middle - start)
        theirs.append(time.perf_counter() - middle)
        means = rows[rows["measure"] == "mean"].groupby("regime", sort=False)["estimate"].last()
        np.testing.assert_allclose(means, expected, atol=1e-6)
    return median(ours), median(theirs)


def csv_file():
    estimator = dag2est.compile(workloads.case2())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.csv")
        workloads.case2_table(1_000_000).to_csv(path, index=False)
        return race(estimator, path, lambda _: estimator.fit(pd.read_csv(path), progress=False).tidy()["estimate"][:2])


def risk_curves(visits=5, people=3000):
    regimes = {"always": 1, "never": 0, "when_high": {"A(t)": {"rule": "L > 0"}}}
    keys = keys_of("survival", {}, visits=visits, regimes=regimes, table=None, models={"outcome": "W + L + A"})
    study = dag2est.Study.from_dict(keys)

    def risk(wide, treat, horizon):
        later = wide[f"Y_{horizon}"].to_numpy()
        for t in reversed(range(horizon + 1)):
            x = sm.add_constant(wide[["W", f"L_{t}", f"A_{t}"]].to_numpy(float))
            y, seen = np.where(wide[f"Y_{t}"] == 1, 1, later), wide[f"Y_{t}"].notna() & wide[f"L_{t}"].notna()
            model = sm.GLM(y[seen], x[seen], sm.families.Binomial()).fit()
            x[:, -1] = treat(x[:, -2])
            later = model.predict(x)
        return later.mean()

    def curves(wide):
        rules = (lambda marker: 1, lambda marker: 0, lambda marker: marker > 0)
        return [[risk(wide, treat, horizon) for horizon in range(visits)][-1] for treat in rules]

    return race(dag2est.compile(study), draw_table(study._spec, people, 0), curves)


def pooled_hazard():
    study, people = dag2est.load(GRAPHS / "nhefs_mortality.yaml"), nhefs.load_pandas().data
    keys = study.to_dict()
    people["months"] = ((people["yrdth"] - 83) * 12 + people["modth"]).where(people["death"] == 1, 120)
    people = people[["months", "death", "qsmk", *keys["columns"]["baseline"]]].astype(float)
    people = people.astype(dict.fromkeys(keys["types"], "category"))

    def risks(table):
        months = table.merge(pd.DataFrame({"t": range(120)}), how="cross")
        months["died"] = months["death"] * (months["months"] == months["t"] + 1)
        model = smf.logit("died ~ " + keys["models"]["hazard"], months.query("t < months")).fit(disp=False)
        alive = (1 - model.predict(months.assign(qsmk=level)).to_numpy().reshape(len(table), -1) for level in (1, 0))
        return [1 - chances.prod(axis=1).mean() for chances in alive]

    return race(dag2est.compile(study), people, risks, 3)
