"""Numerical trouble and doubtful positivity: the right answer, or words that name the node and the variable."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit

import dag2est
from dag2est.estimation.engine import newton
from tests.support import studies
from tests.support.studies import CASE2, CONFOUNDED, METHODS, VISITS, confounded_table, fit, numbers, quiet_fit

BLOCK = {**CONFOUNDED, "columns": {"L": ["L", "K"]}}
MAIN = {"outcome": "main"}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale, shift", [(1e-9, 0), (1e12, 0), (1, 1e7), (1e8, 1e10), (1e-100, 0)])
def test_scale_changes_nothing(method, scale, shift):
    table = studies.case2_table()
    moved = table.assign(X=table["X"] * scale + shift)
    assert numbers(fit(CASE2, moved, method)) == approx(numbers(fit(CASE2, table, method)), rel=1e-6)


@pytest.mark.parametrize("scale, shift", [(1e-12, 0), (1e12, 0), (1, 1e6)])
def test_the_outcomes_scale_carries_through(scale, shift):
    table = studies.visits_table()
    moved = fit(VISITS, table.assign(Y=table["Y"] * scale + shift), "aipw")
    assert numbers(moved)[3:] / scale == approx(numbers(fit(VISITS, table, "aipw"))[3:], rel=1e-6)


@pytest.mark.parametrize("outlier", [1e3, 1e6, 1e8])
def test_one_far_outlier_is_not_taken_for_separation(outlier):
    table = confounded_table()
    table.loc[0, ["L", "Y"]] = outlier, 1
    rest = fit(CONFOUNDED, table[1:], models=MAIN).params["step1[L]"]
    assert quiet_fit(CONFOUNDED, table, models=MAIN).params["step1[L]"] == approx(rest, rel=1e-4)


def test_a_cubic_in_calendar_years():
    table = confounded_table()
    cubic = {"outcome": ["A + L + I(L**2) + I(L**3)"]}
    years = fit(CONFOUNDED, table.assign(L=2010 + 5 * table["L"]), models=cubic)
    assert numbers(years) == approx(numbers(fit(CONFOUNDED, table, models=cubic)), rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("twin", [lambda d: 3 - 2 * d["L"], lambda d: 0 * d["L"], lambda d: 0 * d["L"] + 5])
def test_an_alias_is_dropped_with_a_note(method, twin):
    table = confounded_table()
    result = fit(BLOCK, table.assign(K=twin), method)
    assert numbers(result) == approx(numbers(fit(CONFOUNDED, table, method)))
    assert any("drops 'K'" in note for note in result.notes)


def test_an_alias_of_the_treatment_is_refused():
    with pytest.raises(dag2est.DataError, match=r"step1 cannot predict.*'K' cannot be told apart from 'A'"):
        fit(BLOCK, confounded_table().assign(K=lambda d: d["A"]), models=MAIN)


def never_treated_at_one_site():
    table = confounded_table().assign(K=lambda d: np.where(d.index % 10, "city", "rural"))
    return table.assign(A=table["A"].where(table["K"] == "city", 0))


def test_a_level_never_seen_under_a_regime():
    table = never_treated_at_one_site()
    with pytest.raises(dag2est.DataError, match=r"step1 cannot predict under A=1 for 80 rows.*K=rural"):
        fit(BLOCK, table)
    with pytest.raises(dag2est.FitError, match=r"Pr\(A\) gives 80 rows no chance.*K=rural"):
        fit(BLOCK, table, "ipw")
    with pytest.warns(dag2est.StudyWarning, match=r"Positivity is doubtful for A=1.*80 rows.*'K"):
        fit(BLOCK, table, models=MAIN)


@pytest.mark.parametrize("method", METHODS)
def test_poor_overlap_warns_for_every_method(method):
    table, rng = confounded_table(3000), np.random.default_rng(1)
    table["K"] = rng.normal(size=len(table))
    table["A"] = rng.binomial(1, expit(4 * (table["L"] + table["K"])))
    assert any("Positivity is doubtful" in warning for warning in quiet_fit(BLOCK, table, method).warnings)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("style", ["main", "interactions"])
def test_no_events_in_an_arm(method, style):
    table = confounded_table()
    with pytest.raises(dag2est.FitError, match=r"mean\[1\] is 0.*no events in 'Y'.*'A'.*separation"):
        fit(CONFOUNDED, table.assign(Y=table["Y"] * (1 - table["A"])), method, models={"outcome": style})


def test_complete_separation():
    with pytest.raises(dag2est.FitError, match=r"step1.*completely separated: 'L'"):
        fit(CONFOUNDED, confounded_table().assign(Y=lambda d: d["L"] > 0.2), models=MAIN)


def test_partial_separation_gives_the_limit_with_a_warning():
    table = confounded_table().assign(K=lambda d: (d.index % 10 == 0).astype(int))
    table["Y"] *= 1 - table["K"]
    with pytest.warns(dag2est.StudyWarning, match=r"Separation in the model step1.*'K'"):
        result = fit(BLOCK, table, models=MAIN)
    assert numbers(result)[:2, 0] == approx(0.9 * numbers(fit(CONFOUNDED, table[table["K"] == 0], models=MAIN))[:2, 0])


@pytest.mark.parametrize("method", METHODS)
def test_treatment_that_never_stops_and_a_visit_that_loses_nobody_are_sound(method):
    table = studies.visits_table().query("C2 != 1")
    table["A1"] = table["A1"].mask((table["A0"] == 1) & (table["C1"] == 0), 1)
    result = fit(VISITS, table, method)
    assert np.isfinite(numbers(result)).all()
    assert numbers(result)[:, 1].max() < 0.2


def test_non_convergence(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 1)
    with pytest.raises(dag2est.FitError, match=r"step1.*does not converge in '"):
        fit(CONFOUNDED, confounded_table())


def test_a_solver_that_stops_early_is_caught_by_the_residual(monkeypatch):
    monkeypatch.setattr(newton, "CONVERGED", 10.0)
    with pytest.raises(dag2est.FitError, match="step1 are not solved"):
        fit(CONFOUNDED, confounded_table())


def test_changing_the_table_afterwards_cannot_change_the_covariance():
    table = {name: column.to_numpy(copy=True) for name, column in confounded_table().items()}
    result = fit(CONFOUNDED, table)
    table["Y"][:100] = 1
    with pytest.raises(dag2est.FitError, match="table has changed"):
        _ = result.vcov


@pytest.mark.parametrize("method", METHODS)
def test_sound_data_raises_no_warning(method):
    for seed in range(15):
        assert not fit(studies.STANDARD, studies.standard_table(seed=seed), method).warnings
        assert not fit(studies.CASE1, studies.case1_table(seed=seed), method).warnings
        assert not fit(CASE2, studies.case2_table(seed=seed), method, models=MAIN).warnings
        assert not fit(VISITS, studies.visits_table(seed=seed), method).warnings


@pytest.mark.parametrize("method", METHODS)
def test_diagnostics_match_a_hand_calculation(method):
    import statsmodels.formula.api as smf

    table = confounded_table()
    chance = smf.logit("A ~ L", table).fit(disp=0).predict(table)
    treated, weights = table[table["A"] == 1], 1 / chance[table["A"] == 1]
    found = fit(CONFOUNDED, table, method).diagnostics()
    assert found.steps.iloc[0, 2:].tolist() == approx([800, len(treated), chance.min(), chance.mean(), chance.max()])
    assert found.weights.iloc[0, 2:].tolist() == approx(
        [weights.max() / weights.mean(), weights.sum() ** 2 / (weights**2).sum()]
    )
    means = np.array([treated["L"].mean(), np.average(treated["L"], weights=weights)])
    assert found.balance.iloc[0, 3:].tolist() == approx((means - table["L"].mean()) / table["L"].std(ddof=0))


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_regime_that_nobody_follows_warns(weights):
    table = studies.visits_table().assign(w=1, A1=lambda d: d["A1"] * (1 - d["A0"]))
    with pytest.warns(dag2est.StudyWarning, match="0 rows that follow the regime 'always'"):
        fit(VISITS, table, weights=weights)


def test_clusters_are_counted_under_each_regime():
    table = confounded_table(2000).assign(id=lambda d: d.index // 40)
    with pytest.raises(dag2est.DataError, match="regime '1' are in one cluster"):
        fit(CONFOUNDED, table.assign(A=1 * (table["id"] < 1)), cluster="id")
    with pytest.warns(dag2est.StudyWarning, match="Only 5 clusters of 'id' hold those who follow the regime '1'"):
        fit(CONFOUNDED, table.assign(A=1 * (table["id"] < 5)), cluster="id")


def test_a_dose_that_no_retained_row_has():
    table = studies.standard_table().assign(A=np.linspace(-2, 2, 1000))
    table["S"] *= table["A"] < 0
    with pytest.warns(dag2est.StudyWarning, match="sets 'A' to 1.5, but among rows with S=1"):
        fit(studies.STANDARD, table, regimes={"high": 1.5, "low": -1})


@pytest.mark.parametrize("method", METHODS)
def test_nobody_treated_at_baseline(method):
    regimes = {"late": {"A0": 0, "A1": 1}, "never": {"A0": 0, "A1": 0}}
    result = fit(VISITS, studies.visits_table(6000).query("A0 == 0"), method, regimes=regimes, reference=None)
    assert numbers(result)[2, 0] == approx(-1, abs=0.2)
    assert result.diagnostics().steps["min_probability"][0] == 1


def test_a_difference_that_is_zero_by_construction_says_so():
    keys = {**VISITS, "edges": ["L0 -> {A0, Y}", "A0 -> A1 -> Y"], "latent": [], "selection": {}}
    with pytest.warns(dag2est.StudyWarning, match="exactly zero by construction"):
        fit(keys, studies.visits_table().dropna(), reference="late", models={"outcome": ["L0 + A1 + I(A0 * 0 + 1)"]})


def test_a_diverging_doubly_robust_step_names_its_cause():
    table, failures = studies.visits_table(40_000), []
    table["Y"] = (table["Y"] > 2.2).where(table["Y"].notna())
    for start in range(0, len(table), 250):
        try:
            quiet_fit(VISITS, table[start : start + 250], "aipw")
        except dag2est.Error as error:
            failures.append(str(error))
    assert any("out of the family's range" in failure for failure in failures)
    assert not any("table has changed" in failure for failure in failures)
