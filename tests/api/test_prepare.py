"""The prepared table gives the same result: in memory, from a file, and to an emitted script."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import dag2est
from dag2est.cli import app
from dag2est.tables.files import read_table
from dag2est.tables.files.writing import write_table
from dag2est.workflows.simulation.mechanism import draw_table
from tests.support.follow_up import (
    FEEDBACK,
    INTERVALS,
    MEASUREMENTS,
    as_intervals,
    as_measurements,
    in_parts,
    long_table,
)
from tests.support.gaps import stopping, widened, with_gaps
from tests.support.scripts import loaded
from tests.support.studies import CONFOUNDED, GRAPHS, confounded_table, fit, numbers, study

pytestmark = pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")

LONG = long_table(700)
PLAIN = {key: value for key, value in FEEDBACK.items() if key != "table"}
CASES = {
    "intervals": lambda: ({"table": INTERVALS, "where": "L_0 > -1"}, as_intervals(LONG)),
    "carried": lambda: ({"table": MEASUREMENTS, "carry": "L(t)"}, as_measurements(with_gaps(LONG))),
    "censored at gaps": lambda: ({"complete_cases": True}, with_gaps(LONG.assign(W=LONG["W"].mask(LONG["id"] < 9)))),
    "rows that stop": lambda: ({}, stopping()),
    "another pattern": lambda: (
        {"table": {"pattern": "{name}{t}"}, "censoring": {"C(t)": {"retained": 1}}, "derive": {"W": "2*V"}},
        widened(LONG.assign(C=1 - LONG["C"])).rename(columns=lambda name: name.replace("_", "").replace("W", "V")),
    ),
}


def means(result):
    return result.params.filter(regex=r"^mean\[")


@pytest.mark.parametrize("name", CASES)
def test_the_plain_study_gives_the_same_result(name, tmp_path):
    keys, table = CASES[name]()
    expected, wide = fit(FEEDBACK | keys, table), dag2est.prepare(study(FEEDBACK | keys), table)
    write_table(tmp_path / "wide.csv", wide)
    assert len(wide) == expected.n == wide.attrs["counts"]["people_analysed"]
    for prepared in (wide, tmp_path / "wide.csv"):
        assert list(means(fit(PLAIN, prepared))) == approx(list(means(expected)))
    from_parts = dag2est.prepare(study(FEEDBACK | keys), in_parts(table))
    pd.testing.assert_frame_equal(from_parts, wide, check_dtype=False)
    assert from_parts.attrs["counts"] == wide.attrs["counts"]


@pytest.mark.parametrize("name", CASES)
def test_a_script_reads_the_prepared_table(name, tmp_path):
    keys, table = CASES[name]()
    estimator = dag2est.compile(study(FEEDBACK | keys), "aipw")
    write_table(tmp_path / "wide.csv", dag2est.prepare(study(FEEDBACK | keys), table))
    expected = estimator.fit(table).params.filter(regex=r"^(restricted_)?mean\[")
    scripts = [estimator.to_python(table)] + ([] if "table" not in keys else [estimator.to_python()])
    for script in scripts:
        _, init, names = loaded(script)["stack"](pd.read_csv(tmp_path / "wide.csv"))
        assert list(pd.Series(init, names)[expected.index]) == approx(list(expected), abs=1e-6)
        assert "dag2est prepare" in script


def test_gaps_count_in_the_columns_of_the_method():
    table = confounded_table(300).assign(P=lambda d: (d.index % 7).where(d.index % 3 > 0))
    keys = CONFOUNDED | {"edges": [*CONFOUNDED["edges"], "P -> Y"], "complete_cases": True}
    assert [len(dag2est.prepare(study(keys), table, method=method)) for method in ("gcomp", "ipw")] == [200, 300]


def test_a_script_drops_nobody_for_a_later_gap():
    script = dag2est.compile(study(FEEDBACK, complete_cases=True)).to_python()
    with pytest.raises(ValueError, match="'L_1' is missing"):
        loaded(script)["stack"](with_gaps(LONG))


@pytest.mark.parametrize("keys", [{}, {"regimes": {"high": 3, "low": 1}}, {"regimes": {"a": "Some", "b": "Many"}}])
@pytest.mark.parametrize("suffix", [None, "parquet"])
def test_value_labels_keep_their_meaning(keys, suffix, tmp_path):
    table = confounded_table(600).assign(L=lambda d: d.index % 4, A=lambda d: d["A"] + 1 + (d.index % 5 == 0))
    labels = {"L": dict(enumerate("dcba")), "A": {1: "Some", 2: "More", 3: "Many"}, "Y": {1: "Yes", 2: "No"}}
    table.assign(Y=2 - table["Y"]).to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    prepared = dag2est.prepare(study(CONFOUNDED | keys), tmp_path / "t.dta")
    if suffix:
        assert not write_table(tmp_path / "t.parquet", prepared)
    found = fit(CONFOUNDED | keys, tmp_path / "t.parquet" if suffix else prepared)
    expected = fit(CONFOUNDED | keys, tmp_path / "t.dta")
    assert numbers(found) == approx(numbers(expected)) and means(found).index.equals(means(expected).index)
    assert "'A'" in write_table(tmp_path / "t.csv", prepared)[0]


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
def test_text_stays_text_and_reads_back_whole(suffix, tmp_path):
    texts = ["=1+1", "+", "-a", "@b", 'q"uo,te', "two\nlines", "größe", None]
    table = pd.DataFrame({"=name": texts, "x": np.array([0.1, -2, 1e-30, 4, 5, 6, 7, np.nan], np.float32)})
    write_table(file := tmp_path / f"t.{suffix}", table)
    with file.open(encoding="utf-8-sig", newline="") as stream:
        cells = [row[0] for row in csv.reader(stream, delimiter="," if suffix == "csv" else "\t")]
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    pd.testing.assert_frame_equal(
        read_table(file).frame, table.astype({"x": float}), check_dtype=False, check_exact=True
    )


def test_a_table_that_would_not_read_back_is_not_written(tmp_path):
    with pytest.raises(dag2est.SpecError, match="parquet"):
        write_table(tmp_path / "t.csv", pd.DataFrame({"group": ["a", "b", "Total"], "x": [1, 2, 3]}))
    assert not list(tmp_path.iterdir())


def test_the_command(tmp_path):
    study(FEEDBACK, table=INTERVALS, where="W == 1").to_yaml(tmp_path / "study.yaml")
    as_intervals(LONG).to_csv(tmp_path / "given.csv", index=False)
    arguments = ["prepare", str(tmp_path / "study.yaml"), str(tmp_path / "given.csv")]
    content = json.loads(CliRunner().invoke(app, [*arguments, "-o", str(tmp_path / "wide.csv"), "--json"]).stdout)
    people = LONG.query("visit == 0")["W"]
    assert content["n"] == len(pd.read_csv(tmp_path / "wide.csv")) == people.sum()
    assert content["counts"]["people_filtered"] == (people == 0).sum()
    assert CliRunner().invoke(app, [*arguments, "-o", arguments[-1]]).exit_code == 2


@pytest.mark.parametrize(
    "keys",
    [
        {"table": INTERVALS | {"codes": {"censored": "alive", "event": "dead"}}},
        {"table": {"id": "id", "stop": "stop", "status": "status", "step": 0.1, "final": True}},
        {"table": MEASUREMENTS},
        {"table": {"id": "id", "visit": "month", "step": 3, "final": True}},
        {"table": {"id": "id", "visit": "month"}, "censoring": {"C(t)": {"retained": "in"}}},
        {"table": None, "censoring": {"C(t)": {"retained": 1}}},
    ],
)
def test_a_drawn_table_has_the_studys_own_shape(keys):
    shipped = dag2est.load(GRAPHS / "survival.yaml").to_dict() | {"horizons": [3]}
    found, expected = (fit(own, draw_table(study(own)._spec, 800, 0)) for own in (shipped | keys, shipped))
    assert list(means(found)) == approx(list(means(expected)))
