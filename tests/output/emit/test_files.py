"""Emitted scripts, on files with value labels and on files that they cannot read."""

import sys

import numpy as np
import pytest

import dag2est
from tests.support.scripts import estimates
from tests.support.studies import STANDARD, standard_table, study

pytestmark = pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")


def stata(folder, table, **labels):
    table.to_stata(folder / "table.dta", write_index=False, value_labels=labels)
    return folder / "table.dta"


def assert_same(source, table, fit):
    columns = ["estimate", "std_error"]
    np.testing.assert_allclose(estimates(source, table)[columns], fit.tidy()[columns], rtol=1e-5)


@pytest.mark.parametrize(
    ("retained", "lost", "kept", "labels"),
    [
        ("No", 1, [2], {1: "Yes", 2: "No"}),
        ("no", 0, [1], {0: "Yes", 1: "No"}),
        (2, 1, [2], {1: "Yes", 2: "No"}),
        (None, 1, [2], {1: "No", 2: "Yes"}),
        ("seen", 1, [2, 3], {1: "lost", 2: "seen", 3: "Seen"}),
    ],
)
def test_a_retained_label_becomes_its_code(retained, lost, kept, labels, tmp_path):
    plain = standard_table()
    table = plain.assign(S=np.where(plain["S"] == 1, np.resize(kept, len(plain)), lost))
    indicator = {"hides": ["Y"]} | ({} if retained is None else {"retained": retained})
    estimator = dag2est.compile(study(STANDARD, selection={"S": indicator}), "ipw")
    source = estimator.to_python(stata(tmp_path, table, S=labels))
    assert_same(source, table, dag2est.compile(study(STANDARD), "ipw").fit(plain))


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("t.csv", lambda table, path: table.to_csv(path, sep=";", decimal=","), "among [';X;A"),
        ("t.txt", lambda table, path: table.to_csv(path, sep="\t"), "needs one column"),
        (
            "t.csv",
            lambda table, path: table.assign(town="Örebro").to_csv(path, encoding="cp1252"),
            "comma-separated UTF-8",
        ),
        ("t.dta", lambda table, path: table.to_stata(path), "comma-separated UTF-8"),
        ("t.xlsx", lambda table, path: path.write_bytes(b"PK"), "needs one column"),
    ],
)
def test_main_says_why_it_cannot_read_a_file(name, write, cause, tmp_path, monkeypatch, capsys):
    write(standard_table(50), tmp_path / name)
    monkeypatch.setattr(sys, "argv", ["script.py", str(tmp_path / name)])
    with pytest.raises(SystemExit, match="1"):
        exec(dag2est.compile(study(STANDARD)).to_python(), {"__name__": "__main__"})
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet"])
def test_main_reads_the_file_that_it_was_written_for(suffix, tmp_path, monkeypatch, capsys):
    table, path, estimator = standard_table(300), tmp_path / f"t.{suffix}", dag2est.compile(study(STANDARD))
    if suffix == "parquet":
        table.to_parquet(path)
    else:
        table.rename(columns={"X": " X"}).to_csv(path, sep="," if suffix == "csv" else "\t", index=False, na_rep=".")
    monkeypatch.setattr(sys, "argv", ["script.py", str(path)])
    exec(estimator.to_python(path), {"__name__": "__main__"})
    printed = dict(line.split()[:2] for line in capsys.readouterr().out.splitlines())
    assert float(printed["difference[1]"]) == pytest.approx(estimator.fit(table).params["difference[1]"], abs=1e-6)


@pytest.mark.parametrize("labels", [{1: "No", 2: "Yes"}, {1: "Yes", 2: "No"}], ids=str)
@pytest.mark.parametrize("term", ["I(G == 2)", "I(G - 1)", "I(G > 1)", "I(1 != G)", "log(G)"])
def test_arithmetic_is_on_the_codes_of_a_labelled_column(term, labels, tmp_path):
    table = standard_table(500).assign(G=np.resize([1, 2, 2], 500))
    keys = {**STANDARD, "columns": {"X": ["X", "G"]}}
    # With no main effect of X, the estimate depends on which code is zero.
    estimator = dag2est.compile(study(keys, models={"outcome": [f"A + G + X:{term}"]}))
    by_hand = dag2est.compile(study(keys, models={"outcome": ["A + G + X:G"]})).fit(table.assign(G=table["G"] - 1))
    path = stata(tmp_path, table, G=labels)
    assert_same(estimator.to_python(path), table, by_hand)
    assert_same(estimator.to_python(), table, estimator.fit(path))


def test_arithmetic_on_a_labelled_treatment_follows_the_regime(tmp_path):
    plain = standard_table()
    table = plain.assign(A=2 - plain["A"])
    estimator = dag2est.compile(
        study(STANDARD, models={"outcome": ["A + X:I(2 - A)"]}, regimes={"1": "Yes", "0": "No"})
    )
    by_hand = dag2est.compile(study(STANDARD, models={"outcome": ["A + X:A"]})).fit(plain)
    assert_same(estimator.to_python(stata(tmp_path, table, A={1: "Yes", 2: "No"})), table, by_hand)


def test_a_comparison_with_a_number_that_is_no_level_stops():
    table = standard_table(300).assign(G=np.resize([1, 2, 3], 300))
    keys = {**STANDARD, "columns": {"X": ["X", "G"]}, "types": {"G": "categorical"}}
    estimator = dag2est.compile(study(keys, models={"outcome": ["A + X + I(G == 0)"]}))
    with pytest.raises(dag2est.Error, match="level"):
        estimator.to_python(table)
    with pytest.raises(ValueError, match="'G' is never 0"):
        estimates(estimator.to_python(), table)
