"""Grids of regimes, and structural models of their means."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import yaml
from matplotlib.patches import StepPatch

import dag2est
from benchmarks.assumptions import cohort
from benchmarks.mechanisms import gridded
from tests.support.scripts import assert_agrees
from tests.support.studies import fit, numbers, quiet_fit, study

FOLLOW_UP, COHORT = cohort(np.random.default_rng(0), 2500, visits=3)
LIMITS = [-0.5, 0, 1]
THRESHOLDS = FOLLOW_UP | {"grid": {"x": LIMITS}, "regimes": {"start": {"A(t)": {"rule": "(L > x) | lag(A)"}}}}
DOSES, DOSED, _ = gridded(np.random.default_rng(0), 1000, "U")


@pytest.mark.parametrize("method", ["gcomp", "tmle"])
def test_a_grid_is_its_regimes_written_out(method):
    written = {f"start(x={x})": {"A(t)": {"rule": f"(L > {x}) | lag(A)"}} for x in LIMITS}
    found, expected = fit(THRESHOLDS, COHORT, method), fit(FOLLOW_UP, COHORT, method, regimes=written)
    pd.testing.assert_frame_equal(found.tidy().drop(columns="x"), expected.tidy())
    assert found.tidy().query("measure == 'mean' and visit == 2")["x"].tolist() == LIMITS


def test_names_are_crossed_only_where_they_are_read():
    regimes = {"both": {"A": {"rule": "ifelse(G == 1, a, a - b)"}}, "one": {"A": "b"}, "natural": {}}
    own = study(DOSES, grid={"a": [0, 0.5], "b": [-1]}, regimes=regimes, msm=None)
    means = dag2est.compile(own).fit(DOSED).tidy().query("measure == 'mean'")
    assert means["regime"].tolist() == ["both(a=0, b=-1)", "both(a=0.5, b=-1)", "one(b=-1)", "natural"]
    np.testing.assert_array_equal(means[["a", "b"]], [[0, -1], [0.5, -1], [np.nan, -1], [np.nan, np.nan]])
    assert dag2est.Study.from_dict(yaml.safe_load(own.to_yaml())) == own
    assert own.to_dict()["regimes"] == regimes


@pytest.mark.parametrize("method", ["gcomp", "ipw", "aipw", "tmle"])
def test_the_structural_model_is_a_regression_of_the_means(method):
    found = quiet_fit(THRESHOLDS, COHORT, method, msm="x + C(t) + W", by="W")
    means = found.tidy().query("measure == 'mean'")
    design = np.column_stack(
        [means["x"] * 0 + 1, means["x"], means["visit"] == 1, means["visit"] == 2, means["group"] == "W=1"]
    )

    def coefficients(values):
        return sm.GLM(values, design, sm.families.Binomial()).fit(tol=1e-13).params

    values, names = means["estimate"].to_numpy(), [name for name in found.params.index if name.startswith("mean[")]
    slopes = (
        np.transpose([coefficients(values + step) - coefficients(values - step) for step in 1e-5 * np.eye(18)]) / 2e-5
    )
    assert found.msm()["term"].tolist() == ["Intercept", "x", "C(t)[1]", "C(t)[2]", "W[1]"]
    np.testing.assert_allclose(found.msm()["estimate"], coefficients(values), atol=1e-8)
    errors = np.sqrt(np.diag(slopes @ found.vcov.loc[names, names] @ slopes.T))
    np.testing.assert_allclose(found.msm()["std_error"], errors, rtol=1e-5)


@pytest.mark.parametrize("keys, data", [(DOSES, pd.DataFrame(DOSED)), (THRESHOLDS, COHORT)])
def test_the_scripts_and_the_stack_follow(keys, data):
    estimator = dag2est.compile(study(keys, msm=f"cr({next(iter(keys['grid']))}, 3)"))
    assert_agrees(estimator, data, [estimator.to_python(data)])
    psi, root, _ = estimator.stack(data)
    assert np.abs(psi(root).mean(axis=1)).max() < 1e-7
    assert "structural model" in estimator.to_latex(data)


def test_the_band_covers_the_whole_grid():
    found = fit(DOSES, DOSED)
    table = found.tidy(bands=True).query("measure == 'mean'")
    covariance = found.vcov.filter(like="mean[").filter(like="mean[", axis=0)
    errors = np.random.default_rng(1).multivariate_normal(np.zeros(9), covariance, 50_000)
    reach = (table["conf_high"] - table["estimate"]).to_numpy()
    assert (np.abs(errors) < reach).all(axis=1).mean() == pytest.approx(0.95, abs=0.006)


def test_a_grid_of_doses_starts_with_a_curve():
    assert "cr(A" in fit(DOSES, gridded(np.random.default_rng(0), 500, "line")[1]).nodes()["model"].iloc[0]


def test_any_dose_may_differ_from_none():
    rng = np.random.default_rng(0)
    x, dose = rng.normal(size=4000), rng.gamma(3, 3, 4000) * rng.integers(0, 2, 4000)
    data = {"X": x, "G": x > 1, "A": dose, "Y": dose / 5 + 2 * (dose > 0) + x + rng.normal(size=4000)}
    found = fit(DOSES, data, grid={"d": [0, 1, 10]}).contrast("mean[set(d=1)]")
    assert found.estimate == pytest.approx(2.2, abs=3 * found.std_error)


def test_a_dose_that_a_covariate_all_but_decides():
    data = DOSED | {"A": DOSED["X"] + DOSED["A"] / 10}
    assert "standard deviations from the doses" in " ".join(quiet_fit(DOSES, data, grid={"d": [-1, 0, 1]}).warnings)


def test_the_plot_shows_what_the_threshold_is_for():
    ax = fit(THRESHOLDS, COHORT).plot()
    (bars,) = (patch for patch in ax.patches if isinstance(patch, StepPatch))
    assert (ax.get_xlabel(), bars.get_label(), ax.lines[0].get_xdata().tolist()) == ("x", "Observed L", LIMITS)


def test_neighbours_that_treat_the_same_people_are_no_surprise():
    found = fit(THRESHOLDS, COHORT, grid={"x": [0, 50, 60]}, horizons=[2])
    assert numbers(found)[1].tolist() == pytest.approx(numbers(found)[2].tolist())


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"grid": {"X": [1, 2]}}, "already means"),
        ({"grid": {"d": [1, 2], "e": [1]}}, "no regime reads 'e'"),
        ({"grid": {"d": [1, 1.0]}}, "twice"),
        ({"grid": {"d": {"from": 0, "to": 1}}}, "needs all of"),
        ({"grid": None}, "has no `grid`"),
        ({"msm": "d + X"}, "'X' is none of d"),
        ({"grid": {"d": [0, 1]}, "msm": "d + I(d**2)"}, "cannot be told apart"),
        ({"msm": "bs(d, df=12)"}, "too few values"),
        ({"msm": "log(d)"}, "undefined"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(dag2est.SpecError, match=words):
        fit(DOSES, DOSED, **changes)
