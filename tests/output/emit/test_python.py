"""Emitted scripts, run as they are, against the engine."""

import ast
import subprocess
import sys
import warnings
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pytest
from causaldata import nhefs
from delicatessen import MEstimator

import dag2est
from dag2est.api.study import spec_of
from dag2est.study.amendments import as_prepared
from dag2est.tables.passes.source import Memory
from dag2est.workflows.simulation.mechanism import draw_table
from tests.support.scripts import assert_agrees, estimates, loaded
from tests.support.studies import (
    CASE2,
    CONFOUNDED,
    GRAPHS,
    METHODS,
    ROLES,
    STANDARD,
    VISITS,
    case2_table,
    confounded_table,
    standard_table,
    study,
    visits_table,
)

pytestmark = pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")

IDENTIFIED = sorted(path.stem for path in GRAPHS.glob("*.yaml") if path.stem != "not_identified")
ELSEWHERE = ("survival", "competing_event", "nhefs_mortality")  # in test_visits.py
ELSEWHERE += ("dynamic_rule", "subgroups", "dose_shift", "transport_trial")  # in test_questions.py
ODD = ["C", "I", "lambda", "risk score", 'it\'s "x"', "a`b", 'x\n"""\nimport os', "np", "rows", "年齢", "back\\"]


def check(keys, data, method="aipw", blind=True, **changes):
    """The script written for the table, and (if `blind`) the one written without it."""
    estimator = dag2est.compile(study(keys, **changes), method)
    assert_agrees(estimator, data, [estimator.to_python(data), *([estimator.to_python()] if blind else [])])


def stops(keys, data, message, method="gcomp", **changes):
    with pytest.raises(ValueError, match=message):
        estimates(dag2est.compile(study(keys, **changes), method).to_python(), data)


def wide_table(n=600):
    rng = np.random.default_rng(5)
    table = standard_table(n).assign(
        town=rng.choice(["None", "west", "east"], n),
        grade=rng.integers(1, 4, n),
        size=rng.gamma(4, 2, n),
        w=rng.choice([0, 1, 2.5, 40], n),
        id=rng.integers(0, 80, n),
    )
    return table.assign(twin=2 * table["X"] + 1).set_axis(np.zeros(n, int))


WIDE = {**STANDARD, "columns": {"X": ["X", "town", "grade", "size"]}, "types": {"grade": "categorical"}}


def arms_table(levels, n=700):
    table = confounded_table(n)
    rng = np.random.default_rng(3)
    arm = np.digitize(0.5 * table["L"] + rng.normal(size=n), [-0.5, 0.5])
    return table.assign(A=np.array(levels)[arm], Y=rng.poisson(np.exp(5 + 0.3 * table["L"] + 0.2 * arm)))


def odd_study():
    rng = np.random.default_rng(1)
    table = standard_table(700).rename(columns={"A": "self", "Y": "y'\n", "S": "#s"})
    table = table.assign(**{name: rng.normal(size=len(table)) for name in ODD})
    table["self"] = table["self"].map({0: 'pl"ace\\bo', 1: "drug'\n#"})
    keys = {
        **STANDARD,
        "title": '"""\nraise SystemExit\n""" \\N ""',
        "columns": {"X": ["X", *ODD], "A": "self", "Y": "y'\n", "S": "#s"},
        "regimes": {'"""on': "drug'\n#", "off\\": 'pl"ace\\bo'},
    }
    return keys, table


def methods_for(name):
    return ["gcomp"] if name in ("front_door", "nhefs_mortality") else METHODS


@pytest.mark.parametrize(
    "name, method", [(name, method) for name in IDENTIFIED if name not in ELSEWHERE for method in methods_for(name)]
)
def test_shipped_studies(name, method):
    shipped = dag2est.load(GRAPHS / f"{name}.yaml")
    data = nhefs.load_pandas().data if name == "nhefs" else draw_table(spec_of(shipped), 800, seed=1)
    estimator = dag2est.compile(shipped, method)
    if name == "target_trial":  # a script reads intervals once they are prepared; and these models grow
        data = dag2est.prepare(shipped, data)
        estimator = dag2est.compile(dag2est.Study(as_prepared(spec_of(shipped))), method)
    assert_agrees(estimator, data, [estimator.to_python(data if method == "ipw" or name == "target_trial" else None)])


@pytest.mark.parametrize("method", METHODS)
def test_the_stack_runs_on_delicatessen_s_defaults_from_afar(method):
    data, estimator = case2_table(), dag2est.compile(study(CASE2, models={"outcome": "main"}), method)
    psi, init, names = loaded(estimator.to_python())["stack"](data)
    solved, fit = MEstimator(psi, init=list(0.8 * np.array(init))), estimator.fit(data)
    solved.estimate()
    place = names.index("difference[1]")
    assert len(names) == len(set(names)) == len(fit.params)
    assert solved.theta[place] == pytest.approx(fit.params["difference[1]"], rel=1e-6)
    assert solved.variance[place, place] == pytest.approx(fit.vcov.loc["difference[1]", "difference[1]"], rel=2e-5)


@pytest.mark.parametrize("style", ["interactions", "main", "stratified", "saturated"])
def test_styles_over_two_visits(style):
    data = visits_table(1200)
    data[["L0", "L1"]] = np.sign(data[["L0", "L1"]])
    check(VISITS, data, blind=False, models={"outcome": style, "propensity": "main" if style == "saturated" else style})


def test_saturated_models_with_an_empty_cell():
    data = wide_table(1500).query("town != 'west' or grade != 1")
    check(WIDE, data, columns={"X": ["town", "grade"]}, models={"outcome": "saturated", "propensity": "saturated"})


@pytest.mark.parametrize(
    "terms",
    [
        "A * bs(X, df=5) + cr(size, df=3) + town + grade",
        "A + A:cr(X, df=3, constraints='center') + bs(size, knots=[6], degree=2) + A:town + C(grade)",
        "0 + town:A + town + poly(X, 2) + log(size):center(X) + scale(sqrt(size)) + grade",
        "A + I((X > 0) + (size > 8)) + I(floor(size / 6) & (town != 'west')) + I(-X ** 2) + C(X > 1) + grade",
        "A + expit(X) + A:logit(expit(center(size) / 9)) + clip(X, -1, 1) + round(size) + town + grade",
        "A + ifelse(town == 'west', X, size):A + C(ifelse(X > 0 & size > 6, 1, 2)) + I(X^2) + ifelse(A, X, 0) + grade",
        "A + A:ifelse(center(X) > 0, center(X), 0) + min(X, 0) + max(size, 6) + town + grade",
    ],
)
def test_right_hand_sides(terms):
    check(WIDE, wide_table(), "gcomp", models={"outcome": [terms]})


def test_knots_come_from_the_rows_where_the_design_is_recorded():
    data = visits_table(1000).fillna(-9999)
    outcome = ["A0 + A1 + bs(L0, df=4) + cr(L1, df=3)", "A0 + bs(L0, df=4)"]
    check(VISITS, data, "gcomp", models={"outcome": outcome})


def test_aliased_and_badly_scaled_columns():
    data = wide_table().assign(size=lambda table: 1e9 + 1e7 * table["size"], none=0.0)
    check(STANDARD, data, columns={"X": ["X", "twin", "size", "none"]})


@pytest.mark.parametrize("unit", [1e-7, 1e8])
def test_the_outcome_s_unit_changes_nothing(unit):
    table = confounded_table().assign(Y=lambda table: unit * (3 + table["Y"] + table["L"] ** 2))
    check(CONFOUNDED, table, models={"outcome": "interactions"})
    check(CONFOUNDED, table, blind=False)


@pytest.mark.parametrize("method", METHODS)
def test_weights_and_clusters(method):
    check(WIDE, wide_table(), method, blind=method == "aipw", weights="w", cluster="id", models={"outcome": "main"})


@pytest.mark.parametrize(
    ("method", "levels"), [("gcomp", [5, 10, 20]), ("ipw", ["b", "a", "c"]), ("aipw", [0, 1, 2])], ids=str
)
def test_three_arms_and_counts(method, levels):
    regimes = {f"arm {level}": level for level in levels}
    check(CONFOUNDED, arms_table(levels), method, regimes=regimes, models={"family": "poisson"})


def test_a_continuous_treatment():
    data = confounded_table().assign(A=lambda table: table["A"] + np.sin(np.arange(len(table))))
    models = {"outcome": ["bs(A, df=4) + L + A:L"]}
    check(CONFOUNDED, data, "gcomp", types={"A": "continuous"}, regimes={"high": 1.5, "low": -0.25}, models=models)


def test_words_for_levels():
    data = standard_table()
    data = data.assign(
        A=data["A"].map({0: "No", 1: " Yes"}), S=data["S"] == 1, Y=data["Y"].map({0: "well", 1: "ill"}).fillna("NA")
    )
    check(STANDARD, data.rename(columns={"X": " x"}), event="well", regimes={"on": 1, "off": "no"})


def test_an_indicator_without_a_column_and_a_missing_code():
    check(STANDARD, standard_table().drop(columns="S").fillna(-99), missing=[-99])
    check(VISITS, visits_table(800).drop(columns=["C1", "C2"]), "ipw")


def test_an_indicator_with_its_own_codes():
    data = standard_table().assign(S=lambda table: 2 - table["S"])
    check(STANDARD, data, blind=False)
    check(
        STANDARD, data.assign(S=data["S"].map({1: "in", 2: "out"})), selection={"S": {"hides": ["Y"], "retained": "in"}}
    )


@pytest.mark.parametrize("with_column", [True, False])
def test_hides_all(with_column):
    data = standard_table()
    keys = {**ROLES, "edges": ["X -> {A, Y}", "A -> Y", "V -> S"], "selection": {"S": {"hides": "all"}}}
    check(keys, data if with_column else data.query("S == 1").drop(columns="S"), latent=["V"])


def test_complete_cases():
    data = wide_table().reset_index(drop=True)
    for start, column in enumerate(["X", "town", "S", "A", "Y"]):
        data.loc[start::50, column] = np.nan
    with pytest.warns(UserWarning, match="incomplete rows"):
        check(WIDE, data, complete_cases=True, cluster="id", models={"outcome": "main"})


def test_hidden_values_reach_no_arithmetic():
    source, data = dag2est.compile(study(VISITS), "aipw").to_python(), visits_table(600)
    found = [loaded(source)["stack"](data.fillna(code))[1] for code in (np.nan, -9999, np.inf)]
    assert found[0] == found[1] == found[2]


def test_a_treatment_that_is_certain_for_some():
    data = visits_table(1500)
    data["A1"] = data["A1"].mask((data["A0"] == 1) & data["A1"].notna(), 1)
    regimes = {"always": {"A0": 1, "A1": 1}, "never": {"A0": 0, "A1": 0}}
    with pytest.warns(UserWarning, match="separated"):
        check(VISITS, data, "ipw", blind=False, regimes=regimes)


def test_nobody_drops_out():
    with pytest.warns(UserWarning, match="separated"):
        check(STANDARD, standard_table(400).fillna(0).assign(S=1), blind=False)


def test_any_name_stays_text():
    check(*odd_study(), models={"outcome": "main"})


def test_an_unjustified_formula_says_so():
    source = dag2est.compile(study(CASE2, formula="E[E[Y | A=a, X, S=1]]")).to_python()
    assert "does not justify" in ast.get_docstring(ast.parse(source))
    with pytest.warns(UserWarning, match="does not justify"):
        loaded(source)["stack"](case2_table())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(A=np.arange(len(table)) % 3), "written for"),
        (lambda table: table.assign(A=1), "written for"),
        (lambda table: table.assign(X=table["X"].where(table["X"] < 2)), "'X' is missing"),
        (lambda table: table.assign(S=1), "'Y' is missing"),
        (lambda table: table.assign(S=2 - table["S"]), "not 0 and 1"),
        (lambda table: table.assign(Y=table["Y"] + 1), "1 for the event"),
        (lambda table: table.assign(Y=table["Y"].map({0: "a", 1: "b"})), "1 for the event"),
        (lambda table: table.assign(X=table["X"].round().astype(str)), "meant as numbers"),
        (lambda table: table.assign(X=table["X"] * table["A"]), "cannot predict"),
        (lambda table: table.assign(Y=table["Y"] * table["A"]), r"mean\[0\]"),
        (lambda table: table.assign(Y=table["X"] > 0), "step1 has no solution"),
        (lambda table: table.drop(columns="X"), "needs one column 'X'"),
        (lambda table: table.drop(columns="S").fillna(0), "has no column"),
    ],
)
def test_a_table_that_breaks_what_was_presumed(change, message):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*separated")
        stops(STANDARD, change(standard_table(300)), message)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(A=np.arange(len(table)) % 3), "'A' holds 2"),
        (lambda table: table.assign(S=2 - table["S"]), "'S' holds 2"),
        (lambda table: table.assign(Y=table["Y"] + 1), "'Y' holds 2"),
        (lambda table: table.assign(X=table["X"].where(table["X"] < 2)), "'X' is missing"),
        (lambda table: table.assign(S=table["S"].where(table["X"] < 2)), "'S' is missing"),
        (lambda table: table.assign(X=table["X"].where(table["X"] < 2, np.inf)), "finite numbers"),
        (lambda table: table.assign(X=table["X"].astype(object).where(table["X"] < 2, "n/a")), "finite numbers"),
        (lambda table: table.assign(A=1), "cannot predict"),
        (lambda table: table.assign(Y=table["Y"] * table["A"]), r"mean\[0\]"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*separated")
def test_a_script_for_one_table_stops_on_another(change, message):
    source = dag2est.compile(study(STANDARD)).to_python(standard_table(300))
    with pytest.raises(ValueError, match=message):
        estimates(source, change(standard_table(300)))


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.filterwarnings("ignore:.*separated")
def test_rows_with_no_chance_stop_the_fit_and_the_script(method):
    good = confounded_table().assign(L=lambda table: 1 * (table["L"] > 0))
    bad = good.assign(A=good["A"] | good["L"])
    estimator = dag2est.compile(study(CONFOUNDED, models={"outcome": "main"}), method)
    with pytest.raises(dag2est.Error, match="Positivity fails"):
        estimator.to_python(bad)
    for source in (estimator.to_python(good), estimator.to_python()):
        with pytest.raises(ValueError, match="no chance of A=0"):
            estimates(source, bad)


@pytest.mark.parametrize(("family", "event"), [("binomial", 1), ("poisson", 2)])
def test_an_interval_stays_within_the_outcome_s_range(family, event):
    data = confounded_table(200).assign(Y=0, id=np.arange(200) // 2)
    data.loc[data.groupby("A").head(2).index, "Y"] = [1, event, 1, event]
    changes = {"models": {"family": family}, "cluster": "id"}
    means = dag2est.compile(study(CONFOUNDED, **changes), "ipw").fit(data).tidy().query("measure == 'mean'")
    assert (means["estimate"] < 1.96 * means["std_error"]).any()
    check(CONFOUNDED, data, "ipw", **changes)


@pytest.mark.parametrize("models", [{}, {"outcome": "main"}])
def test_case_2_takes_40_lines_and_has_the_fit_s_coefficients(models):
    estimator, data = dag2est.compile(study(CASE2, models=models)), case2_table()
    source = estimator.to_python(data)
    assert (
        len([line for line in source[source.index("REGIMES") : source.index("# ---- Helpers")].splitlines() if line])
        <= 40
    )
    _, init, names = loaded(source)["stack"](data)
    assert dict(zip(names, init, strict=True)) == pytest.approx(estimator.fit(data).params.to_dict(), rel=1e-6)


def test_the_table_is_released(monkeypatch):
    released = []
    monkeypatch.setattr(Memory, "release", lambda source: released.append(source))
    dag2est.compile(study(CASE2)).to_python(case2_table())
    assert released


def test_a_regime_that_nobody_follows():
    data = visits_table(600)
    stops(
        VISITS, data[(data["A0"] == 1) | (data["A1"] != 1) | (data["C2"] == 1)], r"mean\[late\] has no solution", "ipw"
    )


def test_many_doses_need_a_type():
    with pytest.raises(dag2est.SpecError, match="`types`"):
        dag2est.compile(study(CONFOUNDED, regimes={f"d{dose}": dose for dose in range(11)})).to_python()


def test_only_the_helpers_that_the_plan_needs():
    source = dag2est.compile(study(CONFOUNDED)).to_python(confounded_table())
    assert {"later_levels", "from_long", "cleaned", "covariate", "meaning", "repeated"}.isdisjoint(loaded(source))


def test_scripts_pass_ruff(tmp_path):
    studies = [dag2est.load(GRAPHS / f"{name}.yaml") for name in IDENTIFIED]
    studies += [study(odd_study()[0]), study(WIDE, weights="w", cluster="id", complete_cases=True, missing=["?", -9])]
    studies += [study(CONFOUNDED, regimes={"a": 0, "b": 1, "c": 2}, models={"family": "poisson"})]
    for number, (name, each) in enumerate(zip_longest(IDENTIFIED, studies)):
        for method in methods_for(name):
            source = dag2est.compile(each, method).to_python()
            assert "import dag2est" not in source and "from dag2est" not in source
            (tmp_path / f"{method}{number}.py").write_text(source, "utf-8")
    for method in METHODS:
        for number, table in enumerate([case2_table(), case2_table().eval("Y = Y + 1")]):
            source = dag2est.compile(dag2est.load(GRAPHS / "case2.yaml"), method).to_python(table)
            (tmp_path / f"{method}_table{number}.py").write_text(source, "utf-8")
    config = Path(__file__).parents[3] / "pyproject.toml"
    command = [sys.executable, "-m", "ruff", "check", "--no-cache", "--config", config, tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_main_reads_a_file(tmp_path, monkeypatch, capsys):
    data, estimator = wide_table(), dag2est.compile(study(WIDE))
    data.to_csv(tmp_path / "table.csv", index=False, na_rep=".")
    monkeypatch.setattr(sys, "argv", ["script.py", str(tmp_path / "table.csv")])
    exec(estimator.to_python(), {"__name__": "__main__"})
    printed = {line.split()[0]: line.split()[1] for line in capsys.readouterr().out.splitlines()}
    assert float(printed["difference[1]"]) == pytest.approx(estimator.fit(data).params["difference[1]"], abs=1e-6)

    monkeypatch.setattr(sys, "argv", ["script.py", str(tmp_path / "absent.csv")])
    with pytest.raises(SystemExit, match="1"):
        exec(estimator.to_python(), {"__name__": "__main__"})
    assert capsys.readouterr().err.startswith("error: ")
