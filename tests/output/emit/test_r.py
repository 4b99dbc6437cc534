"""What only the R script has. Every test that calls `assert_agrees` also holds R to the fit's numbers."""

import subprocess

import numpy as np
import pytest
from typer.testing import CliRunner

import dag2est
from dag2est.cli import app
from tests.support.scripts import estimates_in_r, expected_of, needs_r, run_r
from tests.support.studies import (
    CASE2,
    CONFOUNDED,
    GRAPHS,
    STANDARD,
    case2_table,
    confounded_table,
    standard_table,
    study,
)
from tests.support.visit_studies import SURVIVAL, drawn

pytestmark = [needs_r, pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")]


def assert_agrees_in_r(estimator, data, blind=False):
    found, expected = estimates_in_r(estimator, data, blind), expected_of(estimator.fit(data))
    np.testing.assert_allclose(found, expected.loc[found.index, found.columns], rtol=1e-6, atol=1e-9)
    assert len(found) == len(expected)


@pytest.mark.parametrize("method", ["gcomp", "ipw", "aipw", "tmle"])
def test_a_script_written_without_a_table(method):
    words = standard_table().replace({"A": {0: "No", 1: "yes"}}).assign(S=lambda table: table["S"] == 1)
    assert_agrees_in_r(dag2est.compile(study(STANDARD, regimes={"on": 1, "off": 0}), method), words, blind=True)


def test_many_visits():
    keys = SURVIVAL | {"visits": 12, "models": {"outcome": "main", "propensity": "main"}}
    assert_agrees_in_r(dag2est.compile(study(keys), "aipw"), drawn(keys, 4000))


@pytest.mark.parametrize("term", ["bs(L, df=5)", "bs(L, df=4, degree=1)", "cr(L, df=3)"])
def test_splines_on_tied_values(term):
    data = confounded_table().assign(L=lambda table: table["L"].clip(-0.3, 0.5).round(1))
    assert_agrees_in_r(dag2est.compile(study(CONFOUNDED, models={"outcome": f"A * {term}"})), data)


def test_a_category_crossed_with_what_is_no_main_effect():
    """R's own model.matrix would leave out a level here."""
    data = confounded_table().assign(
        G=np.resize(["a", "b", "c"], len(confounded_table())), Z=lambda table: table.index % 7
    )
    keys = CONFOUNDED | {"columns": {"L": ["L", "G", "Z"]}, "models": {"outcome": "A + L:Z + L:G"}}
    assert_agrees_in_r(dag2est.compile(study(keys)), data)


def test_sourced_it_gives_the_fit_s_coefficients(tmp_path):
    data = case2_table().assign(town=np.resize(["west", "east", "north"], len(case2_table())))
    estimator = dag2est.compile(study(CASE2, columns={"Z": ["Z", "town"]}, models={"outcome": "main"}), "aipw")
    (tmp_path / "estimator.R").write_text(estimator.to_r(data), "utf-8")
    data.to_csv(tmp_path / "table.csv", index=False)
    code = 'source("estimator.R"); found <- estimate(read.csv("table.csv"), coefficients = TRUE); '
    code += 'writeLines(paste(found$name, found$estimate, found$std_error, sep = "|"))'
    printed = subprocess.run(["Rscript", "--vanilla", "-e", code], cwd=tmp_path, capture_output=True, text=True).stdout
    found = {name: list(map(float, numbers)) for name, *numbers in (line.split("|") for line in printed.splitlines())}
    fit = estimator.fit(data)
    for name in fit.params.filter(regex="^(Pr|step)").index:
        assert found[name] == pytest.approx([fit.params[name], fit.vcov.loc[name, name] ** 0.5], rel=1e-6)


def test_it_prints_if_it_has_no_file_to_write():
    source = dag2est.compile(study(STANDARD)).to_r()
    assert "difference[1]" in run_r(source, standard_table(), ["table.csv"])
    with pytest.raises(ValueError, match="usage: Rscript"):
        run_r(source, standard_table(), [])


@pytest.mark.parametrize(
    ("keys", "change", "message"),
    [
        ({}, lambda table: table.assign(A=np.arange(len(table)) % 3), "written for"),
        ({}, lambda table: table.assign(X=table["X"].where(table["X"] < 2)), "'X' is missing"),
        ({}, lambda table: table.assign(S=2 - table["S"]), "not 0 and 1"),
        ({}, lambda table: table.assign(Y=table["Y"] + 1), "1 for the event"),
        ({}, lambda table: table.assign(X=table["X"] * table["A"]), "cannot predict"),
        ({}, lambda table: table.assign(Y=table["Y"] * table["A"]), r"mean\[0\]"),
        ({}, lambda table: table.drop(columns="X"), "needs one column 'X'"),
        ({"regimes": {"a": {"A": {"rule": "1 + (X > 1)"}}, "b": 0}}, lambda table: table, "the value 2"),
        ({"regimes": {"a": {"A": {"rule": "log(X) > 0"}}, "b": 0}}, lambda table: table, "the value NA"),
        ({"regimes": {"a": {"A": {"chance": "X"}}, "b": 0}}, lambda table: table, "from 0 to 1"),
    ],
)
def test_a_faulty_table_stops_it(keys, change, message):
    with pytest.raises(ValueError, match=message):
        run_r(dag2est.compile(study(STANDARD | keys)).to_r(), change(standard_table(300)))


@pytest.mark.parametrize(("name", "flags"), [("out.R", []), ("out.txt", ["--to", "r"])])
def test_the_command(name, flags, tmp_path):
    result = CliRunner().invoke(app, ["emit", str(GRAPHS / "case2.yaml"), "-o", str(tmp_path / name), *flags])
    assert result.exit_code == 0
    assert (tmp_path / name).read_text("utf-8") == dag2est.compile(dag2est.load(GRAPHS / "case2.yaml")).to_r()
