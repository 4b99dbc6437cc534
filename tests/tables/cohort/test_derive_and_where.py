"""New columns and the filter give what the same steps in pandas give."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import dag2est
from tests.support.follow_up import (
    FEEDBACK,
    INTERVALS,
    TIMES,
    as_intervals,
    crude,
    in_parts,
    last_risks,
    long_table,
    trial,
)
from tests.support.scripts import loaded
from tests.support.studies import CONFOUNDED, confounded_table, fit, numbers, quiet_fit, study

TABLE = confounded_table(400).assign(site=lambda d: np.array(["north", "south", "east"])[d.index % 3])
LONG, TRIAL = long_table(), trial().assign(time=lambda d: np.ceil(d["time"]))
HOLDS = [pd.DataFrame, pl.from_pandas, in_parts]


def derived(text, **columns):
    """The column that an expression gives for three rows."""
    table = pd.DataFrame({"A": [0, 1, 1], "Y": [0.5, 2, 3], "L": [1, 2, 4], **columns})
    keys = CONFOUNDED | {"edges": [*CONFOUNDED["edges"], "new"], "derive": {"new": text}}
    return [None if pd.isna(value) else value for value in dag2est.prepare(study(keys), table)["new"]]


GAPPED, DAYS = [1, None, 0], ["2020-02-28", None, "2020-03-01"]


@pytest.mark.parametrize(
    "text, columns, expected",
    [
        ("2*x + L", {"x": GAPPED}, [3, None, 4]),
        ("x > 0", {"x": GAPPED}, [1, None, 0]),
        ("x == 1 | L == 2", {"x": GAPPED}, [1, 1, 0]),
        ("x**0", {"x": GAPPED}, [1, None, 1]),
        ("ifelse(missing(x), -1, x)", {"x": GAPPED}, [1, -1, 0]),
        ("ifelse(x > 0, log(x), 5)", {"x": GAPPED}, [0, None, 5]),
        ("ifelse(x, 'a', y)", {"x": ["yes", "no", "NA"], "y": ["b", "c", "d"]}, ["a", "c", None]),
        ("x != 'b'", {"x": ["a", " B", ""]}, [1, 0, None]),
        ("x == y", {"x": ["a", "b", None], "y": ["a", "c", "c"]}, [1, 0, None]),
        ("`x y` + 1", {"x y": ["1", "2.5", "."]}, [2, 3.5, None]),
        ("x - '2020-01-01'", {"x": DAYS}, [58, None, 60]),
        ("x + 1 >= '2020-03-01'", {"x": pd.to_datetime(DAYS)}, [0, None, 1]),
        ("ifelse(missing(x), y, min(x, y)) - y", {"x": DAYS, "y": ["29FEB2020"] * 3}, [-1, 0, 0]),
        ("x - y", {"x": [20200301, None, 20210101], "y": ["20200228"] * 3}, [2, None, 308]),
        ("x <= 0.1", {"x": np.array([0.1, 0.2, 0], np.float32)}, [1, 0, 1]),
        ("x / 2", {"x": pd.to_timedelta([1, None, 3], "D")}, [0.5, None, 1.5]),
        ("missing(x)", {"x": ["01/02/2020", None, "03/02/2020"]}, [0, 1, 0]),
    ],
)
def test_values(text, columns, expected):
    assert derived(text, **columns) == expected


@pytest.mark.parametrize(
    "text, columns, message",
    [
        ("log(x)", {"x": GAPPED}, "'new' is undefined in 1 row.*row 3"),
        ("x + 1", {"x": ["1", "<5", "2"]}, "holds '<5', which is no number"),
        ("x == 'c'", {"x": ["a", "b", "b"]}, "compared with 'c', but it holds 'a' and 'b'"),
        ("x > 2020-01-01", {"x": DAYS}, "cannot take a date"),
        ("x + x", {"x": DAYS}, "cannot take a date"),
        ("x > '1 May'", {"x": DAYS}, "is no date"),
        ("x - x", {"x": [*DAYS[:2], "unknown"]}, "also 'unknown'.*`missing`"),
        ('"x" + 1', {"x": GAPPED}, "backticks"),
        ("xx + 1", {"x": GAPPED}, "no column 'xx'. Did you mean 'x'"),
    ],
)
def test_values_that_cannot_be_made(text, columns, message):
    with pytest.raises(dag2est.DataError, match=message):
        derived(text, **columns)


@pytest.mark.parametrize("text, message", [("lag(L)", "one row at a time"), ("is.na(L)", "missing"), ("L +", "ends")])
def test_expressions_that_cannot_be_read(text, message):
    with pytest.raises(dag2est.SpecError, match=f"in `derive.new`.*{message}"):
        dag2est.compile(study(CONFOUNDED, derive={"new": text}))


def test_a_label_decides_a_condition(tmp_path):
    table = TABLE.assign(smokes=2 - TABLE["A"]).drop(columns="A")
    table.to_stata(tmp_path / "t.dta", write_index=False, value_labels={"smokes": {1: "Yes", 2: "No"}})
    for text in ("ifelse(smokes, 1, 0)", "smokes == 'Yes'", "smokes == 1", "1 - (smokes == 0)"):
        assert numbers(fit(CONFOUNDED, tmp_path / "t.dta", derive={"A": text})) == approx(
            numbers(fit(CONFOUNDED, TABLE))
        )


@pytest.mark.parametrize("hold", HOLDS)
def test_columns_are_made_in_order_and_before_the_filter(hold):
    keys = {"derive": {"L": "L + 1", "high": "L > 0.5"}, "where": "high & site != 'east'"}
    before = TABLE.copy()
    result = fit(CONFOUNDED | keys, hold(TABLE))
    kept = TABLE.query("L > -0.5 and site != 'east'")
    assert numbers(result) == approx(numbers(fit(CONFOUNDED, kept)))
    assert f"`where` keeps {len(kept)} of 400 rows" in " ".join(result.notes)
    assert TABLE.equals(before)


def with_dates(form=None):
    entry = pd.Timestamp("2019-06-01") + pd.to_timedelta(TRIAL["id"], "D")
    dates = {"entered": entry, "left": entry + pd.to_timedelta(TRIAL["time"], "D")}
    return TRIAL.drop(columns="time").assign(**{k: own.dt.strftime(form) if form else own for k, own in dates.items()})


BY_DATES = crude(TIMES, derive={"time": "left - entered"})
WRITERS = {
    "csv": lambda table, file: table.to_csv(file, index=False),
    "xlsx": lambda table, file: table.to_excel(file, index=False),
    "dta": lambda table, file: table.to_stata(file, write_index=False, convert_dates={"entered": "td", "left": "tc"}),
    "parquet": lambda table, file: table.assign(left=table["left"].dt.date).to_parquet(file),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_real_dates_in_files(suffix, tmp_path):
    WRITERS[suffix](with_dates(), tmp_path / f"t.{suffix}")
    expected = numbers(quiet_fit(crude(TIMES), TRIAL))
    assert numbers(quiet_fit(BY_DATES, tmp_path / f"t.{suffix}")) == approx(expected, nan_ok=True)


@pytest.mark.parametrize("hold", [pd.DataFrame, pl.from_pandas, lambda table: in_parts(table, 60)])
@pytest.mark.parametrize("form", [None, "%d/%m/%Y", "%m/%d/%Y"])
def test_the_whole_table_settles_the_order_of_day_and_month(form, hold):
    table = dag2est.prepare(study(BY_DATES | {"table": TIMES | {"step": 1}}), hold(with_dates(form)))
    assert table.equals(dag2est.prepare(study(crude(TIMES | {"step": 1})), TRIAL))


def test_dates_that_could_be_swapped():
    table = with_dates("%d/%m/%Y").loc[lambda d: (d["entered"].str[:2] < "13") & (d["left"].str[:2] < "13")]
    with pytest.raises(dag2est.DataError, match=r"`dates: dmy` if it is .* June or `dates: mdy` if it is"):
        fit(BY_DATES, table)
    expected = last_risks(quiet_fit(crude(TIMES, 3), TRIAL.loc[table.index]))
    assert last_risks(quiet_fit(BY_DATES, table, dates="dmy", visits=3)) == approx(expected)


def test_a_filter_that_cannot_be_decided():
    table = TABLE.assign(age=TABLE["L"].mask(TABLE.index % 50 == 7))
    with pytest.raises(dag2est.DataError, match=r"cannot be decided in 8 rows.*row 8.*missing\(age\)"):
        fit(CONFOUNDED, table, where="age > -1")
    expected = approx(numbers(fit(CONFOUNDED, table.query("age > -1"))))
    assert numbers(fit(CONFOUNDED, table, where="missing(age) == 0 & age > -1")) == expected
    with pytest.warns(dag2est.StudyWarning, match="left out 8 rows"):
        assert numbers(fit(CONFOUNDED, table, where="age > -1", complete_cases=True)) == expected


def test_errors_count_rows_as_the_table_has_them():
    with pytest.raises(dag2est.DataError, match="first: row 101"):
        fit(CONFOUNDED, TABLE.assign(Y=TABLE["Y"].mask(TABLE.index == 100)), where="site == 'south'")
    with pytest.raises(dag2est.DataError, match="keeps none of the 400"):
        fit(CONFOUNDED, TABLE, where="L > 99")


@pytest.mark.parametrize("hold", HOLDS)
@pytest.mark.parametrize("shape", ["long", "intervals"])
def test_a_filter_chooses_people(shape, hold):
    table = LONG.assign(age=(LONG["id"] % 60).where(LONG["visit"] == 0))
    chosen = table.query("visit == 0 and age >= 18 and L > -1")["id"]
    keys, given = ({}, table) if shape == "long" else ({"table": INTERVALS}, as_intervals(table))
    result = quiet_fit(FEEDBACK | keys, hold(given), where="age >= 18 & L_0 > -1")
    assert last_risks(result) == approx(last_risks(quiet_fit(FEEDBACK, LONG[LONG["id"].isin(chosen)])))
    assert f"{len(chosen):,} of 1,500 people" in " ".join(result.notes)


def test_a_filter_chooses_one_of_two_records_but_cuts_none_short():
    both = pd.concat([LONG.assign(kind=1), long_table(seed=1).assign(kind=2)])
    assert numbers(fit(FEEDBACK, both, where="kind == 1")) == approx(numbers(fit(FEEDBACK, LONG)))
    for table, where in ((LONG, "cd4 > -1"), (both, "kind == 1 & late == 0")):
        with pytest.raises(dag2est.DataError, match=r"keeps some rows of id \d+.*selection"):
            fit(FEEDBACK, table.assign(cd4=table["L"], late=table["visit"] > 1), where=where)


def test_a_first_value_comes_from_the_first_interval_that_lasts():
    rows = as_intervals(LONG)
    instants = rows.query("start == 0").assign(stop=0, status=0, L=-9)
    for table in (pd.concat([rows, instants]), pd.concat([instants, rows])):
        assert (
            quiet_fit(FEEDBACK | {"table": INTERVALS}, table, where="L_0 > 0").n
            == (LONG.query("visit == 0")["L"] > 0).sum()
        )


MEDIATED = CONFOUNDED | {"edges": [*CONFOUNDED["edges"], "A -> M -> Y"]}


@pytest.mark.parametrize(
    "keys, where",
    [
        (MEDIATED, "Y == 1"),
        (MEDIATED, "m > 0"),
        (MEDIATED | {"derive": {"high": "M > 0"}}, "high"),
        (MEDIATED | {"derive": {"Y": "after - before"}}, "after > 0"),
        (MEDIATED | {"derive": {"Y": "before - after"}}, "after > 0"),
        (crude(TIMES, derive={"time": "abs(entered - left)"}), "left > 0"),
        (CONFOUNDED | {"edges": [*CONFOUNDED["edges"], "A -> S"], "selection": {"S": ["Y"]}}, "S == 1"),
        (CONFOUNDED | {"edges": [*CONFOUNDED["edges"], "S"], "selection": {"S": ["L"]}}, "L > 0"),
        (FEEDBACK, "L > 0"),
        (FEEDBACK, "L_1 > 0"),
        (FEEDBACK, "visit < 3"),
        (crude(TIMES), "time > 1"),
        (crude(TIMES), "status == 1"),
        (BY_DATES, "left > '2020-01-01'"),
    ],
)
def test_a_filter_on_what_comes_later_is_selection(keys, where):
    with pytest.raises(dag2est.SpecError, match="selection"):
        dag2est.identify(study(keys, where=where))


@pytest.mark.parametrize(
    "keys, where", [(BY_DATES, "entered > '2020-01-01'"), (FEEDBACK, "A_0 == 1 | W == 1"), (MEDIATED, "A != 2")]
)
def test_a_filter_on_the_start_is_allowed(keys, where):
    assert dag2est.identify(study(keys, where=where)).formula == dag2est.identify(study(keys)).formula


def test_a_filter_on_a_collider_is_not_identified(tmp_path):
    keys = {"edges": ["A -> Y", "A <-> M", "M <-> Y"], "treatment": "A", "outcome": "Y", "where": "M > 0"}
    with pytest.raises(dag2est.NotIdentified, match="`where` is a selection"):
        dag2est.identify(study(keys))
    with pytest.warns(dag2est.StudyWarning, match="no formula"):
        study(keys).draw(tmp_path / "graph.svg")


@pytest.mark.parametrize("method", ["gcomp", "ipw"])
def test_a_filter_that_makes_a_confounder(method):
    """In a population where Z is no confounder until people are chosen by M."""
    u, z, m, a = np.array(list(np.ndindex(2, 2, 2, 2))).T
    chances = np.array([0.5 + 0 * u, 0.5 + 0 * u, 0.1 + 0.8 * (u != z), 0.2 + 0.6 * u])
    weights = np.where([u, z, m, a], chances, 1 - chances).prod(axis=0)
    table = pd.DataFrame({"Z": z, "M": m, "A": a, "Y": a + 3.0 * z, "w": weights})
    keys = {"edges": ["A -> Y", "A <- U -> M <- Z -> Y"], "latent": "U", "treatment": "A", "outcome": "Y"}
    result = quiet_fit(keys, table, method, where="M == 1", weights="w", adjust="minimal")
    assert result.params["difference[1]"] == approx(1)
    assert "So the graph gains" in " ".join(result.notes)


def test_a_script_and_the_prepared_table_know_of_the_selection():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 2000))
    table = pd.DataFrame(
        {"X": x, "Z": z, "M": x + z, "A": 1 * (rng.logistic(size=2000) < x), "Y": z + rng.random(2000)}
    )
    keys = {"edges": ["X -> {M, A}", "Z -> {M, Y}", "A -> Y"], "treatment": "A", "outcome": "Y", "where": "M > 0"}
    with pytest.warns(dag2est.StudyWarning, match="draw those arrows"):
        prepared = dag2est.prepare(study(keys), table)
    estimator = dag2est.compile(study(keys, models={"propensity": "main"}), "ipw")
    for script in (estimator.to_python(), estimator.to_python(table)):
        _, init, names = loaded(script)["stack"](prepared)
        assert init[names.index("difference[1]")] == approx(estimator.fit(table).params["difference[1]"])


def test_a_derived_name_in_another_case():
    with pytest.raises(dag2est.SpecError, match="makes 'a', but the study reads 'A'"):
        fit(CONFOUNDED, TABLE, derive={"a": "1 - A"})


def test_a_derived_value_that_is_a_missing_code():
    keys = {"derive": {"L": "round(L) + 9"}, "missing": [9], "complete_cases": True}
    assert "'L' comes to 9" in " ".join(quiet_fit(CONFOUNDED | keys, TABLE).warnings)
