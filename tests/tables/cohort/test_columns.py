"""Tables as people bring them: the same answer, or an error that names the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from pytest import approx

import dag2est
from tests.support import studies
from tests.support.studies import CONFOUNDED, METHODS, STANDARD, VISITS, fit, numbers, quiet_fit, standard_table

NO_YES = {1: "No", 2: "Yes"}
YES_NO = {1: "Yes", 0: "no "}


@pytest.fixture(scope="module")
def expected():
    return approx(numbers(fit(STANDARD, standard_table(), "aipw")))


SAME = {
    "sentinel where hidden": (lambda d: d.fillna(-9999), {}),
    "infinite where hidden": (lambda d: d.fillna(np.inf), {}),
    "text where hidden": (lambda d: d.assign(Y=d["Y"].astype(object).fillna("lost")), {}),
    "no indicator": (lambda d: d.drop(columns="S"), {}),
    "no indicator, coded": (lambda d: d.drop(columns="S").fillna(-99), {"missing": [-99]}),
    "nullable": (lambda d: d.convert_dtypes(), {}),
    "arrow": (lambda d: d.convert_dtypes(dtype_backend="pyarrow"), {}),
    "objects": (lambda d: d.astype(object), {}),
    "all text": (lambda d: d.astype(str).fillna("."), {}),
    "categories": (lambda d: d.astype({"A": "category", "S": "category", "Y": "category"}), {}),
    "booleans": (lambda d: d.astype({"A": bool, "S": bool, "Y": "boolean"}), {}),
    "yes and no": (lambda d: d.assign(A=d["A"].map(YES_NO), S=d["S"].map(YES_NO), Y=d["Y"].map(YES_NO)), {}),
    "yes and no, stated": (lambda d: d.assign(A=d["A"].map(YES_NO)), {"regimes": {"on": 1, "off": "No"}}),
    "named levels": (lambda d: d.assign(A=d["A"].map({1: "drug", 0: "placebo"})), {"reference": "placebo"}),
    "named event": (lambda d: d.assign(Y=d["Y"].map({1: "dead", 0: "well"})), {"event": "dead"}),
    "event is 1 of 1 and 2": (lambda d: d.assign(Y=2 - d["Y"]), {"event": 1}),
    "indicator of 1 and 2": (lambda d: d.assign(S=d["S"] + 1), {}),
    "censoring": (lambda d: d.assign(S=1 - d["S"]), {"selection": {"S": {"hides": ["Y"], "retained": 0}}}),
    "status": (
        lambda d: d.assign(S=np.where(d["S"], "seen", np.where(d.index % 2, "moved", "refused"))),
        {"selection": {"S": {"hides": ["Y"], "retained": "seen"}}},
    ),
    "headers": (lambda d: d.rename(columns={"X": " x", "A": "a "}), {}),
    "unused gaps": (lambda d: d.assign(other=np.nan), {}),
    "polars": (pl.from_pandas, {}),
    "lazy polars with text": (lambda d: pl.from_pandas(d.assign(Y=d["Y"].map(YES_NO))).lazy(), {}),
    "lists": (lambda d: d.to_dict("list"), {}),
}


@pytest.mark.parametrize("case", SAME)
def test_the_same_table_in_another_form(case, expected):
    change, keys = SAME[case]
    assert numbers(fit(STANDARD, change(standard_table()), "aipw", **keys)) == expected


def test_the_callers_frame_is_untouched():
    table = standard_table().fillna(-9999)
    before = table.copy(deep=True)
    result = fit(STANDARD, table, "aipw")
    assert result.vcov.shape[0] == len(result.params) and len(result.diagnostics().steps) == 4
    pd.testing.assert_frame_equal(table, before)


def test_narrow_numbers_are_widened_first():
    table = studies.confounded_table().assign(L=lambda d: (60 + 15 * d["L"]).round())
    models = {"outcome": ["A*L + I(L**2) + I(L*L*L)"]}
    wide = approx(numbers(fit(CONFOUNDED, table, models=models)), rel=1e-12)
    assert numbers(fit(CONFOUNDED, table.astype("int8"), models=models)) == wide
    assert numbers(fit(CONFOUNDED, table.astype("float32"), models=models)) == wide


def test_value_labels_say_which_level_is_which(tmp_path, expected):
    table, labels = standard_table(), {1: "Yes", 2: "No"}
    coded = table.assign(**{name: 2 - table[name] for name in "ASY"})
    pyreadstat.write_sav(coded, str(tmp_path / "d.sav"), variable_value_labels=dict.fromkeys("ASY", labels))
    result = fit(STANDARD, tmp_path / "d.sav", "aipw")
    assert numbers(result) == expected
    assert "The event is Y = 1 (Yes), against 2 (No)." in result.notes
    assert numbers(fit(STANDARD, tmp_path / "d.sav", "aipw", regimes={"on": 1, "off": "no"})) == expected


def test_two_amounts_stay_amounts_in_a_linear_model():
    table, linear = studies.confounded_table(), {"family": "gaussian"}
    scaled = fit(CONFOUNDED, table.assign(Y=10 + 5 * table["Y"]), models=linear)
    assert numbers(scaled)[2] == approx(5 * numbers(fit(CONFOUNDED, table, models=linear))[2])


@pytest.mark.parametrize("dtype", ["int64", "Int64", "object"])
def test_long_cluster_ids_stay_apart(dtype):
    table = studies.confounded_table()
    ids = pd.Series(2**60 + table.index, dtype=dtype)
    assert numbers(fit(CONFOUNDED, table.assign(id=ids), cluster="id")) == approx(numbers(fit(CONFOUNDED, table)))


def test_the_cluster_may_be_a_covariate():
    table = studies.confounded_table().assign(L=lambda d: (d["L"] * 10).round(), id=lambda d: d["L"])
    assert numbers(fit(CONFOUNDED, table, cluster="L")) == approx(numbers(fit(CONFOUNDED, table, cluster="id")))


def test_a_slip_in_an_arrows_head_warns():
    with pytest.warns(dag2est.StudyWarning, match="no column for 'Yy'.*Did you mean 'Y'"):
        fit(CONFOUNDED, studies.confounded_table(), edges=["L -> {A, Yy}", "A -> Y"])


def labelled(table, path, **labels):
    pyreadstat.write_sav(table, str(path / "d.sav"), variable_value_labels=labels)
    return path / "d.sav"


def test_a_right_hand_side_sees_the_tables_codes(tmp_path):
    table = studies.confounded_table().assign(L=lambda d: 1 * (d["L"] > 0))
    path = labelled(table.assign(L=table["L"] + 1, A=table["A"] + 1), tmp_path, L=NO_YES, A=NO_YES)
    expected = approx(numbers(fit(CONFOUNDED, table, models={"outcome": "main"})))
    for rhs in ("I(A == 2) + I(L == 2)", "I(A - 1) + I(L > 1)"):
        assert numbers(fit(CONFOUNDED, path, models={"outcome": [rhs]})) == expected
    for term in ("center(L)", "poly(L, 1, raw=True)"):
        models, coded = {"outcome": [f"A + A:{term}"]}, table.assign(L=table["L"] + 1)
        assert numbers(fit(CONFOUNDED, labelled(coded, tmp_path, L=NO_YES), models=models)) == approx(
            numbers(fit(CONFOUNDED, coded, models=models))
        )
    with pytest.raises(dag2est.DataError, match="not one of its levels"):
        fit(CONFOUNDED, path, models={"outcome": ["A + I(L == 0)"]})


@pytest.mark.parametrize("keys", [{"event": True}, {"regimes": {"on": True}}])
def test_true_is_not_taken_for_a_code_that_says_no(tmp_path, keys):
    path = labelled(studies.confounded_table() + 1, tmp_path, A=NO_YES, Y=NO_YES)
    with pytest.raises(dag2est.DataError, match="that code is labelled 'No'"):
        fit(CONFOUNDED, path, **keys)


def test_equal_codes_with_other_labels_are_not_one_regime(tmp_path):
    table = studies.visits_table().assign(A0=lambda d: d["A0"] + 1, A1=lambda d: d["A1"] + 1)
    path = labelled(table, tmp_path, A0={1: "placebo", 2: "drug"}, A1={1: "drug", 2: "placebo"})
    with pytest.raises(dag2est.DataError, match="different levels"):
        fit(VISITS, path, regimes=None, reference=None)


def test_a_code_labelled_as_no_answer_warns(tmp_path):
    table = studies.confounded_table().assign(L=lambda d: d.index % 30)
    with pytest.warns(dag2est.StudyWarning, match="labelled 'Refused'"):
        fit(CONFOUNDED, labelled(table, tmp_path, L={0: "Refused"}))


def test_an_outcome_of_1_and_2_asks(expected):
    with pytest.warns(dag2est.StudyWarning, match="2 was taken as the event. Is that right?"):
        assert numbers(fit(STANDARD, standard_table().assign(Y=lambda d: d["Y"] + 1), "aipw")) == expected


REFUSED = {
    "gaps": (
        lambda d: d.assign(X=d["X"].mask(d.index.isin([30, 40]))),
        r"(?s)'X' is missing in 2 rows.*row 31.*selection",
    ),
    "gap in outcome": (lambda d: d.assign(S=1), r"'Y' is missing in \d+ rows with S=1"),
    "gap in indicator": (lambda d: d.assign(S=d["S"].mask(d.index < 3)), "'S' is missing in 3 rows"),
    "infinite": (lambda d: d.assign(X=d["X"].mask(d.index < 3, np.inf)), "'X' has infinite"),
    "stray text": (
        lambda d: d.assign(X=d["X"].astype(object).mask(d.index < 3, "<5")),
        "'X' should hold numbers.*'<5'",
    ),
    "dates": (lambda d: d.assign(X=pd.Timestamp(0)), "'X' holds values of the kind"),
    "an id": (lambda d: d.assign(X="p" + d.index.astype(str)), "'X' is taken as categorical.*id"),
    "misspelt": (lambda d: d.rename(columns={"X": "X1"}), "no column 'X'. Did you mean 'X1'"),
    "twice": (lambda d: pd.concat([d, d["X"]], axis=1), "2 columns could be 'X'"),
    "one arm": (lambda d: d.assign(A=0), "treatment 'A' is 0 in every row"),
    "flipped": (lambda d: d.assign(S=1 - d["S"]), "S may be coded the other way round"),
    "flipped, coded": (lambda d: d.assign(S=1 - d["S"]).fillna(-9999), "'Y' is -9999 in every row.*S is `retained`"),
    "selected rows only": (lambda d: d.dropna().drop(columns="S"), "hides: all"),
    "coded, no indicator": (lambda d: d.fillna(-9999).drop(columns="S"), r"`missing: \[-9999\]`"),
    "unclear indicator": (lambda d: d.fillna(0).assign(S=d["S"] + 1), "Which value keeps a row"),
    "unclear event": (lambda d: d.assign(Y=d["Y"].map({1: "case", 0: "control"})), "Which is the event"),
    "three outcomes": (lambda d: d.assign(Y=np.resize(list("abc"), len(d))), "must be numbers or have two levels"),
    "empty": (lambda d: d[:0], "no rows"),
    "not a table": (lambda d: d.to_numpy(), "the data is a ndarray"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusals(case):
    change, words = REFUSED[case]
    with pytest.raises(dag2est.DataError, match=words):
        fit(STANDARD, change(standard_table()))


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"models": {"outcome": "saturated"}}, "'X' is continuous"),
        ({"models": {"outcome": ["A + log(X)"]}}, r"log\(X\) is infinite or undefined"),
        ({"regimes": {"on": 2, "off": 0}}, "sets 'A' to 2, but the table holds only 0 and 1"),
        ({"weights": "w"}, "weights 'w' are negative"),
        ({"cluster": "one"}, "every row in one cluster"),
    ],
)
def test_studies_that_the_table_cannot_serve(keys, words):
    with pytest.raises(dag2est.DataError, match=words):
        fit(STANDARD, standard_table().assign(w=lambda d: d["X"], one=1), **keys)


def test_a_model_past_the_width_limit():
    table = studies.confounded_table(5000).assign(**{name: lambda d: d.index % 45 for name in "LKJ"})
    with pytest.raises(dag2est.DataError, match="91,125 parameters, past the limit"):
        fit(CONFOUNDED, table, columns={"L": list("LKJ")}, models={"outcome": "saturated"})


@pytest.mark.parametrize("method", METHODS)
def test_complete_cases_on_request(method):
    table = standard_table()
    gappy = table.assign(X=table["X"].mask(table.index < 7))
    with pytest.warns(dag2est.StudyWarning, match="7 of 1,000 rows were dropped.*completely at random"):
        result = dag2est.compile(studies.study(STANDARD), method).fit(gappy, complete_cases=True)
    assert numbers(result) == approx(numbers(fit(STANDARD, table[7:], method)))
    assert result.n == 993


@pytest.mark.parametrize("column, code", [("Y", -9999), ("Y", -1), ("X", 999), ("X", -99), ("A", 9), ("A", -9)])
def test_a_sentinel_in_use_warns(column, code):
    table = standard_table()
    table.loc[table.index[table["S"] == 1][:40], column] = code
    warnings = quiet_fit(STANDARD, table, models={"outcome": "main"}).warnings
    assert any(f"'{column}' is {code} in 40 rows" in warning for warning in warnings)


def test_ordinary_values_that_look_like_codes_do_not():
    table = studies.confounded_table()
    for values in (18 + table.index % 82, table.index % 10, table.index % 19 - 9):
        assert not fit(CONFOUNDED, table.assign(L=values)).warnings


def test_an_indicator_that_retains_everyone_warns():
    with pytest.warns(dag2est.StudyWarning, match="Every row is retained by S"):
        fit(STANDARD, standard_table().dropna())


@pytest.mark.parametrize("method", METHODS)
def test_dropout_is_read_from_the_gaps(method):
    table = studies.visits_table()
    assert numbers(fit(VISITS, table.drop(columns=["C1", "C2"]), method)) == approx(numbers(fit(VISITS, table, method)))


def test_two_indicators_cannot_both_be_read_from_one_gap():
    keys = {**STANDARD, "edges": [*STANDARD["edges"], "X -> T"], "selection": {"S": ["Y"], "T": ["Y"]}}
    with pytest.raises(dag2est.DataError, match="cannot show which rows it retains"):
        fit(keys, standard_table().drop(columns="S"), "ipw")


def test_two_nodes_that_differ_in_case_cannot_share_a_column():
    table = studies.confounded_table().rename(columns={"L": "age"})
    with pytest.raises(dag2est.DataError, match="'Age' and 'age' differ only in case"):
        fit(CONFOUNDED, table, edges=["Age -> A -> Y", "age -> Y"])
