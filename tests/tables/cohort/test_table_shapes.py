"""Wide tables, long tables and tables of times give one result, or an error that names a person."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

import dag2est
from tests.support.studies import METHODS, fit, numbers, quiet_fit
from tests.support.table_shapes import WIDE, long, times, wide

LONG = WIDE | {"table": {"id": "person", "visit": "month"}}
TIMES = WIDE | {"table": {"time": "time", "status": "status"}}
CRUDE = TIMES | {"edges": ["A -> {C(t), Y(t)}"]}


def padded():
    visits = pd.MultiIndex.from_product([range(900), range(4)], names=["person", "month"])
    return long().set_index(["person", "month"]).reindex(visits).reset_index()


def parts(table):
    return dd.from_pandas(table.reset_index(drop=True), npartitions=3)


def at(table, month):
    return (table["person"] == 7) & (table["month"] == month)


def curve(result, arm, column):
    return result.tidy().query("measure == 'mean' and regime == @arm")[column].to_numpy()


@pytest.mark.parametrize("method", METHODS)
def test_the_shapes_agree(method):
    expected = approx(numbers(fit(WIDE, wide(), method)), abs=1e-8)
    assert numbers(fit(LONG, long(), method)) == expected
    assert numbers(fit(TIMES, times(), method)) == expected


SPELLINGS = {
    "baseline once": lambda: (LONG, long().assign(W=lambda d: d["W"].where(d["month"] == 0))),
    "words": lambda: (
        LONG,
        long().assign(Y=lambda d: d["Y"].map({0: "no", 1: "yes"}), person=lambda d: "p" + d["person"].astype(str)),
    ),
    "headers": lambda: (LONG, long().rename(columns=str.swapcase)),
    "polars": lambda: (LONG, pl.from_pandas(long())),
    "dict": lambda: (LONG, long().to_dict("list")),
    "padded": lambda: (LONG, padded()),
    "missing codes": lambda: (LONG | {"missing": [-99]}, padded().fillna(-99)),
    "own censoring": lambda: (LONG, long().assign(C=0)),
    "from 1": lambda: (LONG | {"visits": {"first": 1, "last": 4}}, long().assign(month=lambda d: d["month"] + 1)),
    "after the event": lambda: (
        LONG,
        pd.concat([long(), long().query("Y == 1").assign(W=9, month=lambda d: d["month"] + 2)]),
    ),
    "booleans": lambda: (TIMES, times().astype({"status": bool})),
    "dask long": lambda: (LONG, parts(long())),
    "dask times": lambda: (TIMES, parts(times())),
    "dask wide": lambda: (WIDE, parts(wide())),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_other_spellings_of_the_same_cohort(name):
    assert numbers(fit(*SPELLINGS[name]())) == approx(numbers(fit(WIDE, wide())), abs=1e-8)


def test_a_step_that_floats_cannot_hold():
    tenths = fit(TIMES, times().assign(time=lambda d: d["time"] * 0.1), table=TIMES["table"] | {"step": 0.1})
    assert curve(tenths, "1", "estimate") == approx(curve(fit(TIMES, times()), "1", "estimate"))


def test_a_file_keeps_its_labels_weights_and_clusters(tmp_path):
    extra = {"w": lambda d: 0.5 + d["person"] % 3, "W": lambda d: d["person"] % 4}
    labels = {"W": dict(enumerate("abcd"))}
    long().assign(**extra).to_stata(tmp_path / "long.dta", value_labels=labels, write_index=False)
    keys = {"weights": "w", "cluster": "person"}
    expected = fit(WIDE | keys, wide().assign(**extra), types={"W": "categorical"})
    assert numbers(fit(LONG | keys, tmp_path / "long.dta")) == approx(numbers(expected), abs=1e-8)


@pytest.mark.parametrize("causes", ["L(t-1)", "L(t)"])
def test_an_outcome_at_the_end(causes):
    rows = long().query("month < 4").assign(L=lambda d: np.random.default_rng(0).normal(size=len(d)))
    rows = rows.assign(Y=(rows["L"] + rows["A"]).where((rows["month"] == 3) & (rows["person"] % 9 > 0)))
    table = times().join(rows.pivot(index="person", columns="month", values="L").add_prefix("L_"))
    table = table.assign(Y=rows.groupby("person")["Y"].max())
    if causes == "L(t-1)":  # censoring at the last visit hides that visit's L
        table["L_3"] = table["L_3"].where(table["Y"].notna())
    keys = {"visits": 4, "edges": ["A -> {L(t), Y}", f"{causes} -> C(t)", "L(t) -> Y"], "treatment": "A"}
    keys |= {"outcome": "Y", "censoring": "C(t)"}
    assert numbers(fit(keys, rows, "ipw", table=LONG["table"])) == approx(numbers(fit(keys, table, "ipw")), abs=1e-8)


def test_kaplan_meier_with_greenwoods_errors():
    result = fit(CRUDE, times())
    for arm, rows in times().groupby("A"):
        expected = SurvfuncRight(rows["time"], rows["status"])
        assert curve(result, str(arm), "estimate") == approx(1 - expected.surv_prob[:4])
        assert curve(result, str(arm), "std_error") == approx(expected.surv_prob_se[:4])


@pytest.mark.parametrize("is_long", [False, True])
def test_aalen_johansen(is_long):
    table = times((0, 1, 2))
    keys = (LONG if is_long else TIMES) | {"edges": ["A -> {C(t), D(t), Y(t)}"], "competing": "D(t)"}
    result = fit(keys, long(table) if is_long else table)
    for arm, rows in table.groupby("A"):
        expected = CumIncidenceRight(rows["time"], rows["status"])
        assert curve(result, str(arm), "estimate") == approx(expected.cinc[0][:4])


UNCENSORED = {"edges": ["A -> Y(t)"], "censoring": []}
TWO_KINDS = {"edges": ["A -> {C(t), E(t), Y(t)}"], "censoring": ["C(t)", "E(t)"]}
LONG_ERRORS = {
    "person 7 has more than one row for month 2": (lambda d: pd.concat([d, d[at(d, 2)]]), {}),
    "person 7 has no row for month 2": (lambda d: d[~at(d, 2)], {}),
    "person 7 has no row for month 0.*Late entry": (lambda d: d[~at(d, 0)], {}),
    "'W' has one value.*person 7.*month 2": (lambda d: d.assign(W=d["W"] + at(d, 2)), {}),
    "starts at month 1.*first: 1, last: 4": (lambda d: d.assign(month=d["month"] + 1), {}),
    "person 7.*2.5.*whole number": (lambda d: d.assign(month=d["month"] + at(d, 2) / 2), {}),
    "'person' is missing in 1 row": (lambda d: d.assign(person=d["person"].mask(at(d, 2))), {}),
    "'Y' at month 2 is missing.*person 7": (lambda d: d.assign(Y=d["Y"].mask(at(d, 2))), {}),
    "no column 'W'": (lambda d: d.drop(columns="W"), {}),
    r"person \d+.*`censoring: C\(t\)`": (lambda d: d, UNCENSORED),
    "each needs its own column": (lambda d: d, TWO_KINDS),
    r"person \d+.*L\(t-1\) -> C\(t\)": (lambda d: d.assign(L=d["W"]), {"edges": ["{A, L(t)} -> {C(t), Y(t)}"]}),
}


@pytest.mark.parametrize("message", LONG_ERRORS)
@pytest.mark.parametrize("hold", [pd.DataFrame, parts])
def test_a_long_table_at_odds_with_the_study(message, hold):
    damage, keys = LONG_ERRORS[message]
    with pytest.raises(dag2est.DataError, match=message):
        fit(LONG | keys, hold(damage(long())))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ((-1, 0), "row 8.*negative"),
        ((np.nan, 0), "row 8.*complete_cases"),
        ((2, 3), "is 3 for.*row 8"),
        ((2, 2), "row 8.*`competing"),
    ],
)
def test_an_impossible_time_or_status(values, message):
    table = times().astype(float)
    table.loc[7, ["time", "status"]] = values
    with pytest.raises(dag2est.DataError, match=message):
        fit(TIMES, table)


def test_times_at_odds_with_the_study():
    for keys, table, message in [
        (UNCENSORED, times(), "`censoring"),
        ({"event": 0}, times(), "remove `event`"),
        ({}, times().assign(time=pd.Timestamp("2020-01-01")), "dates"),
        ({"table": TIMES["table"] | {"id": "person"}}, pd.concat([times(), times()[7:8]]), "person 7.*earlier row"),
    ]:
        with pytest.raises(dag2est.DataError, match=message):
            fit(TIMES | keys, table)


def test_a_gap_in_the_middle_is_not_censoring():
    table = wide().assign(Y_1=lambda d: d["Y_1"].mask(d["person"] == 7))
    with pytest.raises(dag2est.DataError, match=r"'Y_1' is missing.*row 8"):
        fit(WIDE, table)
    censored = times().assign(time=lambda d: d["time"].mask(d["person"] == 7, 1))
    for keys, damaged in [(WIDE, table), (LONG, long().assign(Y=lambda d: d["Y"].mask(at(d, 1))))]:
        with pytest.warns(dag2est.StudyWarning, match="1 of the people were censored at their first gap"):
            assert numbers(fit(keys, damaged, complete_cases=True)) == approx(numbers(fit(TIMES, censored)))


def test_complete_cases_drop_a_person_with_no_time():
    damaged = times().assign(time=lambda d: d["time"].mask(d["person"] == 7))
    with pytest.warns(dag2est.StudyWarning, match="1 of 900"):
        assert numbers(fit(TIMES, damaged, complete_cases=True)) == approx(numbers(fit(TIMES, times().drop(index=7))))


@pytest.mark.parametrize(("step", "visits", "warning"), [(50, 2, "coarse"), (4, 25, None), (1, 5, "set `step`")])
def test_a_step_that_does_not_suit_the_times(step, visits, warning):
    event, loss = np.random.default_rng(0).exponential(150, (2, 2000))
    table = pd.DataFrame({"A": np.arange(2000) % 2, "time": np.minimum(event, loss), "status": event < loss})
    result = quiet_fit(CRUDE, table, visits=visits, table=TIMES["table"] | {"step": step})
    assert [warning in text for text in result.warnings if "`step`" in text] == [True] * bool(warning)
