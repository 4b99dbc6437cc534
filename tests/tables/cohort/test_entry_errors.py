"""Tables that can be fitted, but are probably not what was meant."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit

import dag2est
from dag2est.tables.cohort.entry_errors import lookalike_levels
from tests.support.studies import CONFOUNDED, confounded_table, fit

TABLE = confounded_table(300)


def test_stray_codes_in_a_binary_outcome():
    table = TABLE.assign(Y=TABLE["Y"].mask(TABLE.index < 3, 2))
    with pytest.warns(dag2est.StudyWarning, match="in all but 3 rows, where it is 2"):
        fit(CONFOUNDED, table)
    assert not fit(CONFOUNDED, table, types={"Y": "continuous"}).warnings
    assert not fit(CONFOUNDED, TABLE.assign(Y=TABLE.index % 3)).warnings


@pytest.mark.parametrize(
    "twins",
    [("South", "South."), ("South", "Ｓｏｕｔｈ"), ("non-smoker", "Non smoker"), ("Gävle", "Gavle"), ("1-4", "1 – 4")],
)
def test_levels_that_look_alike(twins):
    assert lookalike_levels("site", twins, {})


@pytest.mark.parametrize(
    "levels",
    [("A+", "A-", "A"), ("<5", ">5"), ("1.5 mg", "15 mg"), ("-1", "1"), ("1-4", "14"), ("?", "!"), ("か", "が")],
)
def test_levels_that_differ_in_meaning(levels):
    assert not lookalike_levels("site", levels, {})


@pytest.mark.parametrize("name, visit", [("id", None), ("PatientID", None), ("kid", "wave")])
@pytest.mark.parametrize("saved", [False, True])
def test_a_long_table_without_cluster(name, visit, saved, tmp_path):
    table = pd.concat([TABLE.assign(**{name: TABLE.index, visit or "z": t}) for t in range(3)])
    table.to_csv(tmp_path / "long.csv", index=False)
    with pytest.warns(dag2est.StudyWarning, match=f"only 300 values in 900 rows.*`cluster: {name}`"):
        fit(CONFOUNDED, tmp_path / "long.csv" if saved else table)
    assert not fit(CONFOUNDED, table, cluster=name).warnings


def test_columns_that_only_resemble_a_long_table():
    rng = np.random.default_rng(0)
    extra = {"id": TABLE.index, "arm_id": TABLE["A"], "year": rng.integers(0, 5, 300), "age": rng.integers(0, 60, 300)}
    assert not fit(CONFOUNDED, TABLE.assign(**extra, lipid=TABLE.index % 40)).warnings


def test_weights_that_look_like_counts():
    cells = TABLE.assign(L=1 * (TABLE["L"] > 0)).value_counts().reset_index(name="w")
    for table in (cells, TABLE.assign(w=1 + TABLE.index % 5)):
        with pytest.warns(dag2est.StudyWarning) as caught:
            fit(CONFOUNDED, table, weights="w")
        assert any("whole numbers, like counts" in str(warning.message) for warning in caught)
    for weights in (1 + TABLE.index % 5 / 2, 1 + 9 * TABLE["Y"], 1000 + TABLE.index):
        assert not fit(CONFOUNDED, TABLE.assign(w=weights), weights="w").warnings


def test_an_interval_that_would_leave_the_range_is_on_the_logit_scale():
    events = [*TABLE.index[TABLE["A"] == 0][:2], *TABLE.index[TABLE["A"] == 1][:30]]
    result = fit(CONFOUNDED, TABLE.assign(Y=TABLE.index.isin(events)), "ipw")
    treated, untreated = result.tidy().head(2).itertuples()
    reach = 1.959964 * untreated.std_error / (untreated.estimate * (1 - untreated.estimate))
    assert [untreated.conf_low, untreated.conf_high] == approx(
        expit(logit(untreated.estimate) + np.array([-reach, reach]))
    )
    assert treated.conf_low == approx(treated.estimate - 1.959964 * treated.std_error)
    assert str(result).count("on the logit scale") == 1


def test_only_yes_and_no_say_which_level_is_treated():
    notes = fit(CONFOUNDED, TABLE.assign(A=np.where(TABLE["A"], "drug", "placebo"))).notes
    assert not any("is treated" in note for note in notes)
