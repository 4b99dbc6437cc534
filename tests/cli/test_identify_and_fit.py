import json
import subprocess
import sys

import pytest
from causaldata import nhefs
from pytest import approx
from typer.testing import CliRunner

from dag2est.cli import app
from tests.support.studies import GRAPHS, case2_table

CASE2 = GRAPHS / "case2.yaml"


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


@pytest.fixture
def saved(tmp_path):
    def save(table):
        table.to_csv(tmp_path / "data.csv", index=False)
        return tmp_path / "data.csv"

    return save


def test_identify_prints_the_formula_the_assumptions_and_the_proof():
    text = run("identify", CASE2).stdout
    assert "E[Y^a] = E[E[E[Y | A=a, X, Z, S=1] | A=a, Z]]" in text
    assert all(word in text for word in ["Exchangeability", "Positivity", "Consistency", "iterated expectation"])
    assert len(json.loads(run("identify", CASE2, "--json").stdout)["proof"]) == 5


def test_fit_on_nhefs_as_a_file(saved):
    path = saved(nhefs.load_pandas().data)
    result = json.loads(run("fit", GRAPHS / "nhefs.yaml", path, "--json", "--diagnostics").stdout)
    assert (result["n"], result["warnings"], result["nodes"][0]["rows"]) == (1629, [], 1566)
    assert result["estimates"][2]["estimate"] == approx(3.5186, abs=5e-5)
    assert result["estimates"][0]["p_value"] is None
    assert result["diagnostics"]["weights"][0]["rows"] == 403
    assert "quit vs continued      3.52" in run("fit", GRAPHS / "nhefs.yaml", path).stdout


def test_warnings_go_to_standard_error_and_saved_output_says_so(saved):
    path = saved(case2_table().assign(X=lambda d: d["X"].mask(d.index < 3)))
    result = run("fit", CASE2, path, "--complete-cases")
    assert result.exit_code == 0
    assert "3 of 1,500 rows were dropped" in result.stderr and "1 warning" in result.stdout
    assert "dropped" in json.loads(run("fit", CASE2, path, "--complete-cases", "--json").stdout)["warnings"][0]


@pytest.mark.parametrize("as_json", [[], ["--json"]])
def test_exit_codes(saved, as_json, tmp_path):
    no_events = saved(case2_table().assign(Y=lambda d: d["Y"] * (1 - d["A"])))
    for arguments, status, words in [
        (["identify", tmp_path / "absent.yaml"], 2, "absent.yaml"),
        (["fit", CASE2, tmp_path / "absent.csv"], 2, "absent.csv"),
        (["fit", CASE2, no_events, "--method", "iptw"], 2, "Did you mean 'ipw'"),
        (["identify", GRAPHS / "not_identified.yaml"], 3, "frailty"),
        (["fit", CASE2, no_events], 4, "no events"),
    ]:
        result = run(*arguments, *as_json)
        assert result.exit_code == status
        assert words in result.stderr and "Traceback" not in result.stderr
        assert words in json.loads(result.stdout)["error"]["message"] if as_json else not result.stdout


def test_names_are_text_in_the_terminal(tmp_path):
    study = {"edges": [["[bold]L", "A"], ["[bold]L", "Y"], ["A", "Y"]], "treatment": "A", "outcome": "Y"}
    (tmp_path / "s.json").write_text(json.dumps({**study, "title": "\x1b[2J[/]"}))
    text = run("identify", tmp_path / "s.json").stdout
    assert "[bold]L" in text and "\x1b" not in text


@pytest.mark.parametrize("arguments", [["--help"], ["identify", str(CASE2)]])
def test_start_up_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "dag2est", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in imported
    assert imported.isdisjoint({"pandas", "sympy", "numpy", "matplotlib"})
