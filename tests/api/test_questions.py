"""What a fit says of rules, groups and contrasts, and what it says to a careless study."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy.special import expit
from scipy.stats import chi2

import dag2est
from tests.support.studies import METHODS, ROLES, STANDARD, fit, numbers, quiet_fit, standard_table, study
from tests.support.wide_survival import BASELINE, KEYS, cohort

CLINIC = {**ROLES, "edges": ["{L, sex, frail} -> {A, Y}", "A -> Y"], "columns": {"L": ["age", "site"]}}
TRIAL = {**ROLES, "edges": ["{A, site} -> Y"], "by": "site"}


def clinic(n=900):
    rng = np.random.default_rng(0)
    age, frail, sex = rng.normal(50, 10, n), rng.binomial(1, 0.4, n), rng.choice(["F", "M"], n)
    treated = rng.binomial(1, expit(0.03 * (age - 50) + 0.5 * (sex == "F")))
    return pd.DataFrame(
        {"age": age, "frail": frail, "sex": sex, "site": rng.choice(["east", "north", "south"], n), "A": treated}
    ).assign(
        Y=rng.normal(treated * (1 + (sex == "F")) + 0.05 * age + frail),
        w=rng.uniform(0.5, 2, n),
        ward=np.arange(n) % 90,
    )


TABLE = clinic()
WORDS = TABLE.assign(A=TABLE["A"].map({1: "drug", 0: "placebo"}))


def regime(**how):
    return {"regimes": {"tailored": {"A": how}}}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("design", [{}, {"weights": "w", "cluster": "ward"}])
def test_groups_and_their_wald_test_are_those_of_statsmodels(method, design):
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": TABLE["ward"], "use_correction": False}}
    model = smf.wls("Y ~ 0 + site + site:A", TABLE, weights=TABLE["w"] if design else 1.0)
    model = model.fit(**(robust if design else {"cov_type": "HC0"}))
    found = fit(TRIAL, TABLE, method, **design)
    assert found.tidy()["group"].tolist()[-3:] == ["site=east", "site=north", "site=south"]
    assert numbers(found)[-3:] == approx(np.column_stack([model.params, model.bse])[3:])
    wald = model.wald_test(np.diff(np.eye(6)[3:], axis=0), scalar=True, use_f=False)
    (test,) = found.heterogeneity().itertuples()
    assert (test.statistic, test.df, test.p_value) == approx((wald.statistic, 2, wald.pvalue))


def test_ratios_are_compared_on_the_log_scale():
    found = fit(TRIAL, TABLE.assign(Y=1 * (TABLE["Y"] > 3.5)), by="site")
    ratio, error = found.tidy().query("measure == 'ratio'")[["estimate", "std_error"]].to_numpy().T
    cochran = np.sum((np.log(ratio) - np.average(np.log(ratio), weights=error**-2)) ** 2 / error**2)
    test = found.heterogeneity().set_index("measure").loc["ratio"]
    assert (test["statistic"], test["p_value"]) == approx((cochran, chi2.sf(cochran, 2)))


def test_by_two_columns_is_the_table_cut_into_cells():
    keys = {**ROLES, "edges": ["{L, sex} -> {A, Y}", "A -> Y"], "columns": {"L": "site"}, "by": ["sex", "site"]}
    table = TABLE.query("not (sex == 'F' and site == 'east')")
    found, means = fit(keys, table), table.groupby(["A", "sex", "site"])["Y"].mean()
    expected = {f"mean[{a}, sex={sex}, site={site}]": mean for (a, sex, site), mean in means.items()}
    assert found.params.filter(like="mean[").to_dict() == approx(expected)
    assert "These groups hold nobody, and are left out: (sex=F, site=east)." in found.notes


def test_a_contrast_is_the_delta_method():
    found = fit(CLINIC, TABLE, "aipw", by="sex", contrasts={"share": "1 - mean[0] / mean[1]", "twice": "2*share"})
    names = ["mean[1, sex=F]", "mean[0, sex=F]"]
    one, zero = found.params[names]
    slopes = np.array([zero / one**2, -1 / one])
    expected = np.array([1 - zero / one, np.sqrt(slopes @ found.vcov.loc[names, names] @ slopes)])
    own = found.contrast("1 - mean[0,sex=F] / mean[1, sex = F]")
    assert [own.estimate, own.std_error] == approx(expected)
    rows = found.tidy().query("group == 'sex=F'").set_index("measure")[["estimate", "std_error"]]
    assert rows.loc[["share", "twice"]].to_numpy() == approx(np.outer([1, 2], expected))
    gap = found.contrast("difference[1, sex=F] - difference[1, sex=M]")
    assert gap.p_value == approx(found.heterogeneity()["p_value"][0])
    with pytest.raises(dag2est.SpecError, match="2 values, one for each visit or group"):
        found.contrast("mean[1]")


@pytest.mark.parametrize(
    "text, words",
    [
        ("1 / (difference[1] - 1.5)", "divides by a number"),
        ("(difference[1] - 1.5)**-1", "divides by a number"),
        ("log(-mean[1])", "undefined"),
        ("mean[1] > mean[0]", "moves in jumps"),
        ("maximum(difference[1], 1.5)", "not smooth"),
    ],
)
def test_a_contrast_that_cannot_bear_an_interval_warns(text, words):
    sound = fit(CLINIC, TABLE, contrasts={"nnt": "1 / difference[1]", "most": "maximum(mean[0], mean[1])"})
    with pytest.warns(dag2est.StudyWarning, match=words):
        sound.contrast(text)
    with pytest.warns(dag2est.StudyWarning, match=words):
        fit(CLINIC, TABLE, contrasts={"own": text})


def test_the_natural_course_stands_beside_the_observed_mean():
    table = standard_table()
    found = fit(STANDARD, table, regimes={"all": 1, "natural": {}}, models={"outcome": "main"})
    predicted = smf.logit("Y ~ A + X", table).fit(disp=0).predict(table).mean()
    (row,) = found.natural_course().itertuples()
    assert (row.regime, row.estimate, row.observed) == ("natural", approx(predicted), approx(table["Y"].mean()))
    for method in (fit(STANDARD, table).natural_course, found.heterogeneity):
        with pytest.raises(dag2est.SpecError, match=r"natural: \{\}|by: sex"):
            method()


def test_over_visits_it_stands_beside_the_kaplan_meier_risk():
    table = cohort()
    risks = 1 - np.cumprod([1 - table[f"Y_{t}"].mean() for t in range(3)])
    assert fit(KEYS, table, regimes={"natural": {}}).natural_course()["observed"].tolist() == approx(risks)


def test_the_share_that_a_regime_changes():
    by_rule = np.average(TABLE["A"] != TABLE["frail"], weights=TABLE["w"])
    found = fit(CLINIC, TABLE, weights="w", **regime(rule="frail"))
    assert f"The regime 'tailored' changes A for {by_rule:.0%} of the people." in found.notes
    assert f"for {TABLE['A'].mean() / 2:.0%} of" in fit(CLINIC, TABLE, **regime(chance="A/2")).notes[-1]


def test_a_shift_of_a_dose():
    table = TABLE.assign(A=np.random.default_rng(1).uniform(0, 20, len(TABLE)))
    beyond = (table["A"] - 5 < table["A"].min() - 0.005 * np.ptp(table["A"])).mean()
    with pytest.warns(dag2est.StudyWarning, match=f"outside the range of the table for {beyond:.0%}"):
        fit(CLINIC, table, **regime(rule="A - 5"))
    terms = "A + I(A**2) + age + site + sex + frail"
    found = fit(CLINIC, table, models={"outcome": terms}, **regime(rule="maximum(A - 5, 1)"))
    shifted = table.assign(A=np.maximum(table["A"] - 5, 1))
    assert found.params["mean[tailored]"] == approx(smf.ols(f"Y ~ {terms}", table).fit().predict(shifted).mean())


@pytest.mark.parametrize(
    "words, codes",
    [
        ({"rule": "ifelse(sex == 'F', 'drug', 'placebo')"}, {"rule": 'sex != "M"'}),
        ({"rule": "ifelse(frail, 'drug', A)"}, {"rule": "A | frail"}),
        ({"rule": "ifelse(A == 'drug', 'placebo', 'drug')"}, {"rule": "1 - A"}),
        ({"rule": "ifelse(age > 51, 'drug', 'placebo')"}, {"rule": "(age > 50) & (log(age - 50) > 0)"}),
        ({"rule": "ifelse(age > 51, 'drug', 'placebo')"}, {"rule": "ifelse(age > 50, log(age - 50) > 0, 0)"}),
        ({"chance": {"drug": "0.2 + frail/2", "placebo": "0.8 - frail/2"}}, {"chance": "0.2 + frail/2"}),
    ],
)
def test_levels_in_words_mean_what_codes_do(words, codes):
    for method in METHODS:
        found, expected = fit(CLINIC, WORDS, method, **regime(**words)), fit(CLINIC, TABLE, method, **regime(**codes))
        assert numbers(found) == approx(numbers(expected))


def test_levels_in_words_before_the_first_visit():
    table = cohort()
    words = table.assign(**{f"A_{t}": table[f"A_{t}"].map({1: "drug", 0: "placebo"}) for t in range(3)})

    def risks(data, rule):
        return numbers(fit(KEYS, data, regimes={"r": {"A(t)": {"rule": rule}}}))

    assert risks(words, "ifelse((L > 0) | (lag(A) == 'drug'), 'drug', 'placebo')") == approx(
        risks(table, "(L > 0) | lag(A)")
    )
    with pytest.raises(dag2est.DataError, match="Before the first visit"):
        risks(words, "ifelse(L > 0, 'drug', lag(A))")


def test_a_pooled_hazard_under_a_rule_is_its_groups_put_together():
    table = cohort().assign(W=lambda frame: 1 * (frame["W"] > 0))
    keys = {**BASELINE, "models": {"hazard": "A*W + t"}}
    groups = fit(keys, table, by="W").params
    ruled = fit(keys, table, regimes={"r": {"A(t)": {"rule": "W"}}}).params["mean[r, visit=2]"]
    share = table["W"].mean()
    assert ruled == approx(share * groups["mean[1, visit=2, W=1]"] + (1 - share) * groups["mean[0, visit=2, W=0]"])


@pytest.mark.parametrize(
    "table, change, words",
    [
        (TABLE, regime(rule="2*frail"), "the value 2, but the table holds only 0 and 1"),
        (TABLE, regime(rule="sqrt(age - 50)"), "undefined"),
        (TABLE, regime(rule="log(age - 50) > 1"), "undefined"),
        (TABLE, regime(chance="ifelse(log(age - 50), 0.2, 0.4)"), "undefined"),
        (TABLE, regime(rule="site == 'west'"), "not one of its levels"),
        (TABLE, regime(rule="age > 50 and frail"), "Write & for and"),
        (TABLE, regime(rule="w > 1"), "not a column of any node"),
        (TABLE, {"regimes": {"r": {"A": "age > 50"}}}, "If it is a rule"),
        (TABLE, {"regimes": {"r": "natural"}}, "sets nothing"),
        (TABLE, regime(chance="age / 60"), "from 0 to 1"),
        (TABLE, regime(chance={1: 0.3, 0: 0.3}), "add up to 1"),
        (TABLE, regime(chance={1: 0.3, "yes": 0.7}), "at most once"),
        (WORDS, regime(chance=0.3), "chance: {placebo: 0.3, drug: 0.7}"),
        (WORDS, regime(rule="ifelse(frail, 'drugs', 'placebo')"), "the value 'drugs'"),
        (WORDS, regime(rule="ifelse(frail, 'drug', 0)"), "Give its levels in quotes"),
        (WORDS, regime(rule="'drug' + frail"), "arithmetic on the text 'drug'"),
        (WORDS, regime(rule="ifelse(A, 'drug', 'placebo')"), "'A' is text"),
        (TABLE, {"by": "age"}, "few bands"),
        (TABLE, {"by": "L"}, "Name one of age or site"),
        (TABLE, {"by": "ward"}, "Add it to the graph"),
        (TABLE.assign(sex=TABLE["sex"][1:]), {"by": "sex"}, "'sex' is missing in 1 row"),
        (TABLE.query("A == 0 or site != 'east'"), {"by": "site"}, "nobody in the group site=east has A=1"),
        (TABLE, {"by": "site", "cluster": "site"}, "in one cluster"),
        (TABLE, {"among": {"A": 2}}, "holds only 0 and 1"),
        (TABLE.query("sex == 'M' or frail == 0"), {"among": {"sex": "F", "frail": 1}}, "nobody in the table has"),
        (TABLE, {"contrasts": {"own": "means[1]"}}, r"Did you mean 'mean\[1\]'"),
        (TABLE, {"contrasts": {"Odds ratio": "mean[1]"}}, "already a measure"),
        (TABLE, {"contrasts": {"mean[1]": "mean[0]"}}, "reads as a parameter"),
    ],
)
def test_a_careless_study_is_refused(table, change, words):
    with pytest.raises((dag2est.SpecError, dag2est.DataError), match=words):
        fit(CLINIC, table, **change)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "table, change, words",
    [
        (TABLE.assign(site=TABLE["site"].mask(TABLE.index < 12, "west")), {}, "rest on under 10 rows: (site=west)"),
        (
            TABLE.assign(ward=TABLE["ward"].mask(TABLE["site"] == "east", TABLE["ward"] % 3)),
            {"cluster": "ward"},
            "3 clusters",
        ),
    ],
)
def test_a_thin_group_warns(table, change, words, method):
    assert words in " ".join(quiet_fit(TRIAL, table, method, **change).warnings)


def test_a_group_without_events_warns():
    table = TABLE.assign(Y=1 * ((TABLE["Y"] > 3.5) & ((TABLE["site"] != "east") | (TABLE["A"] == 0))))
    found = quiet_fit(TRIAL, table, "ipw")
    assert "no estimate for '1, site=east': mean[1, site=east] is 0" in " ".join(found.warnings)
    means = found.tidy().query("measure == 'mean'")
    assert means[means["estimate"].isna()][["regime", "group"]].to_numpy().tolist() == [["1", "site=east"]]
    found = quiet_fit(TRIAL, table, models={"outcome": "main"})
    assert "never varies in the group (site=east) under '1'" in " ".join(found.warnings)


EVERY_KEY = {
    **CLINIC,
    "regimes": {
        "rule": {"A": {"rule": "ifelse(site == 'east', 'drug', A)"}},
        "chance": {"A": {"chance": {"drug": "expit(age/50)", "placebo": "1 - expit(age/50)"}}},
        "natural": {},
        "none": "placebo",
    },
    "by": ["site"],
    "among": {"sex": "F"},
    "contrasts": {"share": "1 - mean[none] / mean[natural]"},
    "weights": "w",
}


@pytest.mark.parametrize("method, among", [("gcomp", {"sex": "F"}), ("aipw", {"A": "drug"})])
def test_partitions_give_what_memory_does(method, among):
    table = WORDS.sort_values(["site", "A"], ignore_index=True)
    whole, cut = (fit(EVERY_KEY, data, method, among=among) for data in (table, dd.from_pandas(table, npartitions=3)))
    for view in ("tidy", "heterogeneity", "natural_course"):
        pd.testing.assert_frame_equal(getattr(cut, view)(), getattr(whole, view)(), rtol=1e-7)
    assert cut.notes == whole.notes


@pytest.mark.parametrize(
    "keys",
    [
        EVERY_KEY,
        {**CLINIC, "regimes": {"r": {"A": {"chance": {1: 0.25, 0: 0.75}}}, "s": {"A": {"chance": 0.5}}}, "by": "A"},
        {**KEYS, "regimes": {"r": {"A(t)": {"rule": "L > 0"}, "A_0": 1}, "n": {}}, "by": "W", "among": {"A_0": 1}},
    ],
)
def test_a_saved_study_keeps_every_key(keys, tmp_path):
    first = study(keys)
    first.to_yaml(tmp_path / "study.yaml")
    again = dag2est.load(tmp_path / "study.yaml")
    assert again.to_dict() == first.to_dict()
    assert again.to_dict().keys() >= keys.keys()
    assert str(dag2est.compile(again)) == str(dag2est.compile(first))
