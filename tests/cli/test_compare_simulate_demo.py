import json

import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import dag2est
from dag2est.cli import app
from dag2est.workflows.simulation.mechanism import draw_table
from tests.support.simulations import quiet_simulation
from tests.support.studies import GRAPHS, case2_table

CASE2 = GRAPHS / "case2.yaml"
CRUDE = """
import numpy as np
print("loading")

def stack(data):
    kept = data[data["S"] == 1]
    a, y = kept["A"].to_numpy(), kept["Y"].to_numpy()
    return lambda t: np.vstack([a * (y - t[0] - t[1]), (1 - a) * (y - t[1])]), [0, 0], ["difference", "risk"]

if __name__ == "__main__":
    raise SystemExit(1)
"""


def run(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert result.exit_code == status, result.output
    return result


@pytest.fixture
def data(tmp_path):
    case2_table().to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def test_compare_with_hand_built_files(data, tmp_path):
    files = [tmp_path / "mine.py", tmp_path / "IPW.py"]
    for file in files:
        file.write_text(CRUDE)
    plot = tmp_path / "forest.svg"
    result = run("compare", CASE2, data, "--hand-built", files[0], "--hand-built", files[1], "--plot", plot, "--json")
    found = [(row["estimator"], row["generated"], row["agrees"]) for row in json.loads(result.stdout)["agreement"]]
    assert found == [("mine", "complete-case", True), (str(files[1]), "complete-case", True)]
    assert "loading" in result.stderr and "<svg" in plot.read_text()
    assert "'mine' agrees with 'complete-case'" in run("compare", CASE2, data, "--hand-built", files[0]).stdout


@pytest.mark.parametrize(
    "source, complaint",
    [
        (None, "there is no file"),
        ("x = 1", "defines no function `stack`"),
        ("def stack(:", "SyntaxError"),
        ("import sys\nsys.exit(0)", "mine.py:2:"),
        ("def stack(data):\n    return data['absent']", "mine.py:2: the hand-built stack 'mine' raised KeyError"),
    ],
)
def test_a_bad_hand_built_file_is_a_bad_call(source, complaint, data, tmp_path):
    if source:
        (tmp_path / "mine.py").write_text(source)
    assert complaint in run("compare", CASE2, data, "--hand-built", tmp_path / "mine.py", status=2).stderr


def test_simulate_prints_the_table_of_the_library(tmp_path):
    plot = tmp_path / "spread.png"
    result = run("simulate", CASE2, "--n", 600, "--reps", 12, "--seed", 5, "--jobs", 1, "--plot", plot, "--json")
    expected = quiet_simulation(dag2est.load(CASE2), n=600, reps=12, seed=5).tidy()
    assert pd.DataFrame(json.loads(result.stdout)["metrics"]).equals(expected)
    assert "12 of 12 repetitions" in result.stderr and plot.read_bytes().startswith(b"\x89PNG")
    assert "Monte Carlo SE, at most" in run("simulate", CASE2, "--reps", 3).stdout


@pytest.mark.parametrize("name", ["data.csv", "data.tsv", "data.parquet"])
def test_saved_data_fits_as_it_was_drawn(name, tmp_path):
    saved = run("simulate", CASE2, "--save-data", tmp_path / name, "--n", 900, "--seed", 2)
    assert "Wrote 900 rows" in saved.stdout and "repetitions" not in saved.stderr
    study = dag2est.load(CASE2)
    fits = [dag2est.compile(study).fit(table) for table in (tmp_path / name, draw_table(study._spec, 900, 2))]
    assert fits[0].params.to_numpy() == approx(fits[1].params.to_numpy(), rel=1e-10)


def test_bad_calls_to_simulate_are_refused_before_any_work(tmp_path):
    for options in (
        ["--reps", 0],
        ["--plot", tmp_path / "plot.gif"],
        ["--plot", tmp_path / "absent" / "plot.png"],
        ["--save-data", tmp_path / "data.xlsx"],
        ["--save-data", tmp_path / "data.csv", "--plot", tmp_path / "plot.png"],
        ["--scheduler", ""],
        ["--scheduler", "tcp://127.0.0.1:port"],
    ):
        assert run("simulate", CASE2, *options, status=2).stderr.startswith("error:")
    assert not list(tmp_path.iterdir())
    run("simulate", GRAPHS / "not_identified.yaml", status=3)


def test_the_demo_tells_the_truth():
    content = json.loads(run("demo", "--json").stdout)
    assert content["truth"] == approx(-0.20553, abs=3e-4)
    rows = [row for row in content["estimates"] if row["measure"] == "difference"]
    assert len(rows) == 6
    for row in rows:
        assert (row["conf_low"] < content["truth"] < row["conf_high"]) == row["justified"]
    shown = run("demo")
    assert content["formula"] in shown.stdout and "X -> S" in shown.stdout
    assert shown.stderr == "" and len(shown.stdout.splitlines()) < 60
