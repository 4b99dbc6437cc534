from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit

import dag2est
from dag2est.workflows.simulation.mechanism import draw_table
from dag2est.workflows.simulation.metrics import commonest, metrics_of
from dag2est.workflows.simulation.truth import Truth
from tests.support.simulations import quiet_simulation
from tests.support.studies import CONFOUNDED, GRAPHS, ROLES, difference, study

LINEAR = {"L": "normal(1, 1)", "A": "bernoulli(expit(L - 1))", "Y": "normal(L + A + 2*A*L, 1)"}


def linear(mechanism=None, **changes):
    return study(CONFOUNDED, mechanism=LINEAR | (mechanism or {}), **changes)


def truths(stated):
    return quiet_simulation(stated, reps=1).tidy().drop_duplicates("regime").set_index("regime")


def test_the_truth_of_case_2_is_its_exact_effect():
    two = np.log(2)
    cells = product([0, 1], repeat=2)
    exact = np.mean([expit(-4 + 2 * two * (z + u)) - expit(-2 + two * (z + 2 * u)) for z, u in cells])
    (row,) = truths(dag2est.load(GRAPHS / "case2.yaml")).itertuples()
    assert exact == approx(-0.20553, abs=5e-6)
    assert abs(row.truth - exact) < 4 * row.truth_mcse < 6e-4


def test_common_random_numbers_make_a_linear_truth_exact():
    found = truths(dag2est.load(GRAPHS / "time_varying.yaml"))
    assert found["truth"].to_dict() == approx({"always": -0.5 - 1 - 0.7 * 0.8, "late": -1})
    assert set(found["reference"]) == {"never"}


@pytest.mark.parametrize(
    "mechanism, changes, expected",
    [
        ({}, {}, {"1": 3}),
        ({}, {"reference": 1}, {"0": -3}),
        ({"Y": "bernoulli(0.2 + 0.3*A)"}, {"event": 0}, {"1": -0.3}),
        ({"Y": "10 + 5*bernoulli(0.2 + 0.3*A)"}, {"event": 15}, {"1": 0.3}),
        ({"Y": "categorical(dead=0.2 + 0.3*A, alive=0.8 - 0.3*A)"}, {"event": "dead"}, {"1": 0.3}),
        ({"A": "binomial(2, 0.5)"}, {}, {"1": 3, "2": 6}),
        ({"A": "normal(L, 1)"}, {"regimes": {"high": 1.5, "low": 1}}, {"high": 1.5}),
        ({"A": "categorical(z=0.3, none=0.3, m=0.4)", "Y": "normal(2*(A == z), 1)"}, {}, {"none": 0, "z": 2}),
        ({"A": "categorical(yes=0.5, no=0.5)", "Y": "normal(2*(A == yes), 1)"}, {}, {"yes": 2}),
        ({"L": "1 + bernoulli(0.5)"}, {"weights": "L"}, {"1": 1 + 2 * 5 / 3}),
    ],
)
def test_the_truth_is_what_the_estimators_aim_at(mechanism, changes, expected):
    found = quiet_simulation(linear(mechanism, **changes), n=20_000, reps=2).tidy().query("estimator == 'gcomp'")
    assert dict(zip(found["regime"], found["truth"], strict=True)) == approx(expected, abs=0.015)
    assert found["bias"].abs().max() < 0.1


def test_an_indicator_with_effects_is_held_retained():
    keys = {**ROLES, "edges": ["A -> C -> Y", "A -> Y"], "selection": {"C": {"hides": ["Y"], "retained": 0}}}
    mechanism = {"A": "bernoulli(0.5)", "C": "bernoulli(0.2 + 0.3*A)", "Y": "normal(A + 5*C + 7*A*C, 1)"}
    assert truths(study(keys, mechanism=mechanism)).loc["1", "truth"] == approx(1)


def test_a_repetition_is_a_fit_of_the_saved_data():
    stated = linear()
    row = dag2est.simulate(stated, n=300, reps=1, seed=7, progress=False).tidy().set_index("estimator").loc["aipw"]
    estimate, _ = difference(dag2est.compile(stated, "aipw").fit(draw_table(stated._spec, 300, 7)))
    assert row["truth"] + row["bias"] == approx(estimate, rel=1e-10)


def test_table_1_of_the_paper():
    found = quiet_simulation(dag2est.load(GRAPHS / "case1.yaml"), reps=300, seed=1).tidy()
    published = {"bias": [-0.028, -0.144, -0.001, -0.001], "ese": [0.035, 0.035, 0.036, 0.039], "ser": [1, 1, 1.01, 1]}
    for measure, values in (published | {"coverage": [0.87, 0.02, 0.95, 0.95]}).items():
        assert ((found[measure] - values).abs() < 3.5 * found[f"{measure}_mcse"]).all(), measure
    assert found["justified"].tolist() == [False, False, True, True]


def test_metrics_by_hand():
    found = metrics_of(np.array([1.0, 2, 6]), np.array([1.0, 1, 2]), Truth("a", "b", 2, 0))
    assert found[:5] == approx((1, 7**0.5, (17 / 3) ** 0.5, 4 / 3 / 7**0.5, 2 / 3))


def test_monte_carlo_errors_match_the_spread_over_whole_simulations():
    rng = np.random.default_rng(0)
    runs = [metrics_of(rng.normal(0.5, 1, 200), rng.gamma(9, 1 / 9, 200), Truth("a", "b", 0, 0)) for _ in range(1500)]
    figures, errors = np.split(np.array(runs), 2, axis=1)
    assert errors.mean(axis=0) == approx(figures.std(axis=0), rel=0.07)


def test_failures_are_counted_and_explained():
    rare = linear({"Y": "bernoulli(0.03)"}, compare={"crude": {"formula": "E[Y | A=a]"}})
    with pytest.warns(dag2est.StudyWarning) as raised:
        result = dag2est.simulate(rare, n=60, reps=40, progress=False)
    (failures,) = result.tidy()["failures"]
    assert 10 < failures < 40
    assert [str(item.message) for item in raised] == result.warnings
    assert f"{failures} of 40 fits failed" in result.warnings[-1] and "separation" in result.warnings[-1]


def test_reasons_that_differ_only_in_numbers_are_one_reason():
    assert commonest(["'x1' is bad", "3 rows of 'x2'", "1,200 rows of 'x2'", "3 rows of 'x3'"]) == ("3 rows of 'x2'", 2)


def test_when_every_fit_fails_nothing_is_made_up():
    result = quiet_simulation(linear(), n=1, reps=3)
    assert (result.tidy()["failures"] == 3).all() and result.tidy()["bias"].isna().all()
    assert "3 of 3 fits failed" in repr(result)


def test_a_method_that_cannot_run_leaves_the_rest():
    result = quiet_simulation(linear({"A": "normal(L, 1)"}, regimes={"high": 2, "low": 0}), reps=4)
    assert result.tidy().set_index("estimator")["failures"].to_dict() == {
        "complete-case": 0,
        "gcomp": 0,
        "ipw": 4,
        "aipw": 4,
    }
    assert any("continuous" in warning for warning in result.warnings)


def test_a_study_that_is_not_identified_runs_only_stated_formulas():
    with pytest.raises(dag2est.NotIdentified):
        dag2est.simulate(linear(latent=["L"]))
    entries = {"derived": {}, "crude": {"formula": "E[Y | A=a]"}}
    found = quiet_simulation(linear(latent=["L"], compare=entries), reps=5).tidy()
    assert found["failures"].tolist() == [5, 0] and not found["justified"].any()
    assert found.loc[1, "bias"] > 1


def test_an_unused_parent_is_noted():
    assert "A does not use L" in quiet_simulation(linear({"A": "bernoulli(0.5)"}), reps=1).notes[0]


@pytest.mark.parametrize(
    "mechanism, changes, complaint",
    [
        ({}, {"regimes": {"new": "drug", "old": "placebo"}}, "does not suit the study.*'drug'"),
        ({"A": "normal(0, 1)"}, {}, "which values to compare"),
        ({}, {"regimes": {"only": 1}}, "second regime"),
        ({"A": "uniform(0, 1)", "Y": "bernoulli(A)"}, {"regimes": {"far": 2, "near": 0}}, "under the regime 'far'"),
    ],
)
def test_a_mechanism_must_suit_the_regimes(mechanism, changes, complaint):
    with pytest.raises(dag2est.SpecError, match=complaint):
        dag2est.simulate(linear(mechanism, **changes))


@pytest.mark.parametrize(
    "options",
    [
        {"n": 0},
        {"n": 10**12},
        {"reps": 2.5},
        {"seed": -1},
        {"seed": None},
        {"jobs": 0},
        {"checkpoint": True},
        {"scheduler": 3},
    ],
    ids=str,
)
def test_bad_arguments(options):
    with pytest.raises(dag2est.SpecError, match=f"`{next(iter(options))}`"):
        dag2est.simulate(linear(), **options)


def test_progress_goes_to_standard_error(capsys):
    dag2est.simulate(linear(), reps=3)
    captured = capsys.readouterr()
    assert captured.out == "" and "3 of 3 repetitions" in captured.err
    dag2est.simulate(linear(), reps=3, progress=False)
    assert capsys.readouterr() == ("", "")


def test_the_plot_marks_the_truth_of_the_chosen_regime():
    result = quiet_simulation(dag2est.load(GRAPHS / "time_varying.yaml"), reps=8)
    ax = result.plot(regime="late")
    assert "late vs never" in ax.get_xlabel()
    assert any(list(line.get_xdata()) == approx([-1, -1]) for line in ax.lines)
    with pytest.raises(dag2est.SpecError, match="always or late"):
        result.plot(regime="never")
