"""Scripts for studies over visits, against the engine."""

import numpy as np
import pandas as pd
import pytest

import dag2est
from tests.support.scripts import assert_agrees, expected_of, loaded
from tests.support.studies import METHODS, study
from tests.support.visit_studies import COMPETING, EACH_VISIT, END_OF_STUDY, HAZARD, SURVIVAL, drawn, shipped, without

pytestmark = pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")

LONG = SURVIVAL | {"table": {"id": "person", "visit": "visit"}}
TIMES = COMPETING | {"table": {"time": "years", "status": "status"}}
MAIN = {"models": {"outcome": "main"}}


def check(keys, method, data=None, blind=True):
    """The script written for the table has the fit's estimates and errors; the one written without it, its root."""
    data, estimator = drawn(keys) if data is None else data, dag2est.compile(study(keys), method)
    assert_agrees(estimator, data, [estimator.to_python(data)], atol=1e-8)
    if blind:
        _, init, names = loaded(estimator.to_python())["stack"](data)
        expected = expected_of(estimator.fit(data))["estimate"]
        np.testing.assert_allclose(pd.Series(init, names)[expected.index], expected, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("keys", [LONG, TIMES, EACH_VISIT, END_OF_STUDY], ids=["long", "times", "each", "end"])
def test_outcomes_and_shapes(keys, method):
    check(keys | MAIN, method)


@pytest.mark.parametrize("name", ["survival", "competing_event"])
def test_shipped_studies_have_the_fit_as_their_root(name):
    data, estimator = drawn(shipped(name), 1500), dag2est.compile(study(shipped(name)), "aipw")
    _, init, names = loaded(estimator.to_python(data))["stack"](data)
    expected = estimator.fit(data).params.filter(regex=r"^(restricted_)?mean\[")
    np.testing.assert_allclose(pd.Series(init, names)[expected.index], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("keys", "method", "models"),
    [
        (SURVIVAL, "ipw", {"pooled": True, "propensity": "main"}),
        (SURVIVAL, "ipw", {"pooled": True, "propensity": {"A(t)": "C(t) + W + L + cumsum(lag(A))", "C(t)": "L + A"}}),
        (SURVIVAL, "aipw", {"outcome": "stratified"}),
        (HAZARD, "gcomp", {"hazard": "A*t + bs(age, df=4) + stage"}),
    ],
)
def test_models(keys, method, models):
    check(keys | {"models": models}, method)


def test_a_hazard_in_a_changing_treatment():
    keys = SURVIVAL | {"edges": ["W -> {A(t), Y(t), C(t)}", "A(t-1) -> A(t)", "A(<=t) -> Y(t)"]}
    check(without(keys, "mechanism") | {"models": {"hazard": "W + A + cumsum(A) + t"}}, "gcomp", drawn(SURVIVAL))


def test_weights_clusters_and_censoring_with_no_column():
    data = drawn(SURVIVAL).drop(columns=["C_0", "C_1", "C_2"])
    data = data.assign(w=data.index % 4, site=data.index // 7)
    check(SURVIVAL | MAIN | {"weights": "w", "cluster": "site"}, "aipw", data)


def test_words_for_levels_and_three_arms():
    data = drawn(SURVIVAL, 1500)
    for t in range(3):
        data[f"A_{t}"] = data[f"A_{t}"].mask(data[f"A_{t}"].notna() & (data.index % (t + 5) == 0), 2) + 1
        data[f"Y_{t}"] = data[f"Y_{t}"].map({0: "alive", 1: "dead"})
    keys = without(SURVIVAL, "mechanism") | {"event": "dead", "regimes": {"{h}": 2, 'a"1': 1, "c\\2": 3}}
    check(keys | {"horizons": [0, 1], "models": {"pooled": True, "propensity": "main"}}, "ipw", data)
    check(keys | {"horizons": [0, 1], "models": {"pooled": True}}, "ipw", data, blind=False)


@pytest.mark.parametrize("method", METHODS)
def test_a_visit_with_no_events_and_no_censoring(method):
    check(TIMES | MAIN, method, drawn(TIMES, 900).query("years > 1"))


@pytest.mark.parametrize(
    ("keys", "change", "message"),
    [
        (LONG, lambda table: pd.concat([table, table[:1]]), "its own pair"),
        (LONG, lambda table: table.query("visit != 1"), "must run 0, 1"),
        (LONG, lambda table: table.eval("visit = visit + 1"), "must run 0, 1"),
        (LONG, lambda table: table.eval("W = W + visit"), "'W' changes"),
        (LONG, lambda table: table.query("visit < 2 or person > 50"), "is missing"),
        (LONG, lambda table: table.eval("Y = 2 * Y"), "written for"),
        (TIMES, lambda table: table.eval("status = status + 1"), "written for"),
        (TIMES, lambda table: table.eval("years = years - 1"), "0 or more"),
    ],
)
def test_a_faulty_table_stops_the_script(keys, change, message):
    with pytest.raises(ValueError, match=message):
        loaded(dag2est.compile(study(keys)).to_python())["stack"](change(drawn(keys)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["survival", "competing", "last visit"])
def test_the_length_does_not_grow_with_the_visits(kind, method):
    def keys(last):
        return {"survival": LONG, "competing": TIMES}.get(kind, EACH_VISIT | {"outcome": f"Y_{last}"})

    estimators = [dag2est.compile(study(keys(visits - 1), visits=visits), method) for visits in (12, 14)]
    assert len({estimator.to_python().count("\n") for estimator in estimators}) == 1
    assert len({estimator.plan.count("\n") for estimator in estimators}) == 1
    assert "more steps" in str(estimators[1])


def own_part(source):
    """From the first constant to the helpers."""
    return source[source.index("VISITS") : source.index("# ---- Helpers")]


@pytest.mark.parametrize("method", [*METHODS, "tmle"])
@pytest.mark.parametrize("language", ["to_python", "to_r"])
def test_the_study_s_own_part_is_short_and_writes_each_thing_once(language, method):
    regimes = {"always": 1, "never": 0, "when_high": {"A(t)": {"rule": "(L > 0) | lag(A)"}}}
    models = {"outcome": "W + L + A + cumsum(A)", "propensity": {"A(t)": "W + L + lag(A)", "C(t)": "L + A"}}
    own = own_part(
        getattr(dag2est.compile(study(SURVIVAL, visits=12, regimes=regimes, models=models), method), language)()
    )
    assert sum(bool(line.strip(" )}")) for line in own.splitlines()) <= 75
    assert own.count("regression(") == {"ipw": 0, "tmle": 2}.get(method, 1)
    assert own.count("W + L + A + cumsum(A)") == (method != "ipw") and own.count("(L > 0) | (lag(A) != 0)") == 1
    assert "0 != 0" not in own
