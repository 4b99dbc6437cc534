"""Runs emitted scripts."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dag2est
from dag2est.api.study import Study

HAS_R = bool(shutil.which("Rscript"))
needs_r = pytest.mark.skipif(not HAS_R, reason="R is not installed")


def loaded(source):
    script = {"__name__": "emitted"}
    exec(source, script)
    return script


def estimates(source, data):
    script = loaded(source)
    return script["estimate"](*script["stack"](data))


def run_r(source, table, arguments=("table.csv", "out.csv")):
    """What it writes, or else what it prints. An error in R is a ValueError."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "estimator.R").write_text(source, "utf-8")
        table.to_csv(folder / "table.csv", index=False)
        command = ["Rscript", "--vanilla", "--default-packages=stats,utils", "estimator.R", *arguments]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
        if result.returncode:
            raise ValueError(result.stderr)
        if not (folder / "out.csv").exists():
            return result.stdout
        return pd.read_csv(folder / "out.csv", index_col="name", keep_default_na=False, na_values="NA")


def estimates_in_r(estimator, data, blind=False):
    table = dag2est.prepare(Study(estimator._spec), data, method=estimator.method)
    return run_r(estimator.to_r(None if blind else data), table)


def expected_of(fit):
    plan = fit._solution.plan
    expected = pd.concat([fit.tidy(), fit.msm()]) if plan.coefficients else fit.tidy()
    expected = expected.set_axis([node.name for node in (*plan.listed, *plan.coefficients)])
    return expected[np.isfinite(expected["estimate"])]


def assert_agrees(estimator, data, sources, atol=0):
    """Each script gives every estimate of the fit that is defined, with its standard error and its interval.

    So does the R script, where there is R.
    """
    before, expected = data.copy(), expected_of(estimator.fit(data))
    results = [estimates(source, data) for source in sources]
    for found in [*results, estimates_in_r(estimator, data)] if HAS_R else results:
        assert sorted(found.index) == sorted(expected.index)
        np.testing.assert_allclose(found, expected.loc[found.index, found.columns], rtol=1e-5, atol=atol)
    pd.testing.assert_frame_equal(data, before)
