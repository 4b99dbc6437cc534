import json

import pytest
from typer.testing import CliRunner

import dag2est
from dag2est.cli import app
from dag2est.study import json_schema
from tests.support.studies import GRAPHS, case2_table

CASE2, REFUSED = GRAPHS / "case2.yaml", GRAPHS / "not_identified.yaml"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture
def data(tmp_path):
    case2_table().to_csv(tmp_path / "data.csv", index=False, sep=";")
    return tmp_path / "data.csv"


@pytest.mark.parametrize(
    ("study", "flags", "status"),
    [
        (CASE2, ["--plan", "--method", "ipw"], 0),
        (CASE2, ["--dag", "--plan"], 2),
        (REFUSED, ["--dag"], 0),
        (REFUSED, ["--plan"], 3),
    ],
)
def test_draw(tmp_path, study, flags, status):
    assert run("draw", study, "-o", tmp_path / "a.svg", *flags).exit_code == status
    assert (tmp_path / "a.svg").exists() == (status == 0)


def test_fit_plots(tmp_path, data):
    result = run("fit", CASE2, data, "--plot", tmp_path / "a.svg", "--json")
    (row,) = (row for row in json.loads(result.stdout)["estimates"] if row["measure"] == "difference")
    assert f"−{-row['estimate']:.3f}" in (tmp_path / "a.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(("study", "status", "words"), [(CASE2, 0, "Had everyone"), (REFUSED, 3, "no estimate")])
def test_report(tmp_path, data, study, status, words):
    assert run("report", study, data, "-o", tmp_path / "a.html", "--separator", "semicolon").exit_code == status
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert words in page
    assert "data.csv --method gcomp --separator" in page


def test_init_writes_a_study_and_its_schema_and_never_overwrites(tmp_path, data):
    path = tmp_path / "study.yaml"
    assert run("init", data, "-o", path).exit_code == 0
    written = path.read_text(encoding="utf-8")
    assert dag2est.load(path).to_dict()["treatment"] == "A"
    assert json.loads((tmp_path / written.splitlines()[0].partition("$schema=")[2]).read_text()) == json_schema()
    again = run("init", data, "-o", path, "--treatment", "Z")
    assert (again.exit_code, path.read_text(encoding="utf-8")) == (2, written)
    assert run("init", data).stdout == written.partition("\n")[2]
