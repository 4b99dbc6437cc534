import warnings

import numpy as np
import pytest

import dag2est
from dag2est.workflows.simulation.mechanism import draw_table
from tests.support.mechanisms import MEANS, shipped


def compared(study, hand_built=None):
    table = draw_table(study._spec, 1500, 1)
    with warnings.catch_warnings(action="ignore", category=dag2est.StudyWarning):
        return table, dag2est.compare(study, table, hand_built)


def unadjusted(comparison, regime):
    return comparison.tidy().query("estimator == 'unadjusted' and measure == 'mean' and regime == @regime")


def test_unadjusted_is_kaplan_meier_among_followers():
    table, comparison = compared(shipped("survival"))
    following = table[(table.groupby("person")["A"].cummin() == 1) & (table["C"] == 0)].groupby("visit")["Y"]
    hazard, rows = following.mean(), unadjusted(comparison, "always")
    survival = (1 - hazard).cumprod()
    np.testing.assert_allclose(rows["estimate"], 1 - survival, rtol=1e-6)
    greenwood = survival * np.sqrt((hazard / (1 - hazard) / following.size()).cumsum())
    np.testing.assert_allclose(rows["std_error"], greenwood, rtol=1e-6)
    assert not rows["justified"].any()
    assert "always vs never, at visit 5" in str(comparison)
    ax = comparison.plot()
    assert (ax.get_title("left"), len(ax.get_yticks())) == ("At visit 5", 4)


def test_unadjusted_is_aalen_johansen_and_justified_in_a_trial():
    mechanism = {"A": "bernoulli(0.5)", **dict.fromkeys(["C(t)", "D(t)", "Y(t)"], "bernoulli(0.05 + 0.05*A)")}
    keys = shipped("competing_event").to_dict() | {"edges": ["A -> {C(t), D(t), Y(t)}"], "mechanism": mechanism}
    table, comparison = compared(dag2est.Study.from_dict(keys))
    treated, free, risks = table.query("A == 1"), 1, [0]
    for year in range(1, 6):
        at_risk = treated[treated["years"] >= year]
        status = at_risk["status"] * (at_risk["years"] == year)
        risks.append(risks[-1] + free * (status == 1).mean())
        free *= (status == 0).mean()
    np.testing.assert_allclose(unadjusted(comparison, "treated")["estimate"], risks[1:], rtol=1e-6)
    assert comparison.tidy()["justified"].all()


@pytest.mark.parametrize(("outcome", "visits"), [("Y(t)", [0, 1, 2]), ("Y_1", [1])])
def test_an_unadjusted_mean_does_not_select_by_later_visits(outcome, visits):
    table, comparison = compared(dag2est.Study.from_dict(MEANS | {"outcome": outcome}))
    expected = [table[f"Y_{t}"][table[[f"A_{k}" for k in range(t + 1)]].all(axis=1)].mean() for t in visits]
    np.testing.assert_allclose(unadjusted(comparison, "1")["estimate"], expected)
    assert ("visit" in comparison.tidy()) == (len(visits) > 1)


def test_the_weighted_methods_run_without_the_hazard():
    _, comparison = compared(shipped("competing_event", models={"hazard": "C(t) + A + age + stage"}))
    assert comparison.tidy()["estimator"].unique().tolist() == ["unadjusted", "gcomp", "ipw", "aipw"]


def test_a_hand_built_stack_names_its_visit():
    def stack(data):
        first = data.query("visit == 0")
        a, y, seen = first["A"].to_numpy(), first["Y"].fillna(0).to_numpy(), 1 - first["C"].to_numpy()

        def psi(theta):
            return [seen * a * (y - theta[0] - theta[1]), seen * (1 - a) * (y - theta[1])]

        return psi, [0, 0.1], ["difference[always, visit=0]", "mean[never, visit=0]"]

    _, comparison = compared(shipped("survival"), {"mine": stack})
    assert comparison.agreement()[["generated", "visit", "agrees"]].to_numpy().tolist() == [["unadjusted", 0, True]] * 2
    assert "difference[always, visit=0]" in " ".join(str(comparison).split())
