"""Comparisons under rules, in groups and of a study's own contrasts."""

import numpy as np
import pytest
from pytest import approx

import dag2est
from dag2est.workflows.simulation.mechanism import draw_table
from tests.support.mechanisms import BINARY, STATED, shipped
from tests.support.studies import study

pytestmark = pytest.mark.filterwarnings("ignore::dag2est.StudyWarning")


def compared(stated, **options):
    data = draw_table(stated._spec, 1500, 0)
    return data, dag2est.compare(stated, data, **options)


def crude_means(result, name="complete-case"):
    return result.tidy().query("estimator == @name and measure == 'mean'")


@pytest.mark.parametrize("name", ["subgroups", "dynamic_rule", "dose_shift", "transport_trial"])
def test_each_example_gives_what_fit_does(name):
    stated = shipped(name)
    data, result = compared(stated)
    table, fitted = result.tidy(), dag2est.compile(stated).fit(data).tidy()
    own = table.query("estimator == 'gcomp'").drop(columns=["estimator", "justified"])
    assert list(own) == list(fitted)
    assert own["estimate"].to_numpy() == approx(fitted["estimate"].to_numpy())
    assert not result.failures
    assert (table["justified"] == table["estimator"].isin(["gcomp", "ipw", "aipw"])).all()
    result.plot()


def test_the_crude_row_is_the_plain_mean_in_each_group():
    data, result = compared(shipped("subgroups"))
    arms = [data[data["drug"] == 1], data, data[data["drug"] == 0]]
    expected = np.concatenate([arm.groupby("frail")["Y"].mean() for arm in arms])
    assert crude_means(result)["estimate"].to_numpy() == approx(expected)
    assert "preventable, frail=1" in str(result) and "difference, all vs none, frail=0" in str(result)


def test_the_crude_row_of_a_rule_adjusts_only_for_what_it_reads():
    data, result = compared(study(BINARY, regimes={name: STATED[name] for name in ("chance", "none")}))
    cells, chance = data.groupby(["A", "Z"])["Y"].mean(), 0.3 + 0.6 * data["Z"]
    expected = (chance * data["Z"].map(cells[1]) + (1 - chance) * data["Z"].map(cells[0])).mean()
    assert crude_means(result)["estimate"].to_list() == approx([expected, data.query("A == 0")["Y"].mean()])
    assert not crude_means(result)["justified"].any()
    assert "adjusts for nothing but" in result.notes[-1]


def test_in_a_trial_the_crude_row_is_justified_in_each_group():
    keys = {"edges": ["A -> Y", "L -> Y", "Z -> Y"], "mechanism": BINARY["mechanism"] | {"A": "bernoulli(0.5)"}}
    assert compared(study(BINARY, by="Z", **keys))[1].tidy()["justified"].all()


def test_the_unadjusted_natural_course_is_kaplan_meier():
    data, result = compared(shipped("dynamic_rule"))
    risks = 1 - (1 - data.groupby("visit")["Y"].mean()).cumprod()
    assert crude_means(result, "unadjusted").query("regime == 'natural'")["estimate"].to_numpy() == approx(risks)


def test_a_stack_may_name_groups_and_own_contrasts():
    def stack(data):
        a, z, y = (data[column].to_numpy() for column in "AZY")

        def psi(theta):
            cells = [(z == k // 2) * (a == k % 2) * (y - theta[k]) for k in range(4)]
            return np.vstack([*cells, np.full(len(y), theta[3] - theta[2] - theta[1] + theta[0] - theta[4])])

        return psi, [0.0] * 5, [*(f"mean[{k % 2}, Z={k // 2}]" for k in range(4)), "gap"]

    stated = study(BINARY, by="Z", contrasts={"gap": "difference[1, Z=1] - difference[1, Z=0]"})
    _, result = compared(stated, hand_built={"mine": stack})
    table = result.agreement()
    assert table["agrees"].all() and set(table["generated"]) == {"complete-case"}
    assert table["measure"].to_list() == [*["mean"] * 4, "gap"]
    assert table["group"][:4].to_list() == ["Z=0", "Z=1"] * 2
    assert "does not justify that estimator" in str(result)
