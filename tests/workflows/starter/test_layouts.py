import numpy as np
import pytest
from pytest import approx

import dag2est
from dag2est.workflows.starter.text import starter_text
from tests.support.starters import loaded
from tests.support.studies import fit, numbers
from tests.support.table_shapes import WIDE, long, times, wide


def numbered(mark):
    return wide().drop(columns=["time", "status"]).rename(columns=lambda name: name.replace("_", mark))


@pytest.mark.parametrize("table", [times(), long().drop(columns="D"), *map(numbered, ["_", "", "."])])
def test_each_shape_gives_no_number_until_edited(table, tmp_path):
    text = starter_text(table)
    with pytest.raises(dag2est.NotIdentified):
        dag2est.compile(loaded(text, tmp_path))
    edited = loaded(text.replace("- A <-> Y(t)", "").replace("visits: 7", "visits: 4"), tmp_path)
    assert numbers(dag2est.compile(edited).fit(table)) == approx(numbers(fit(WIDE, wide())), abs=1e-8)


def test_what_varies_within_a_person_is_a_series(tmp_path):
    table = long(times((0, 1, 2)))
    table["blood pressure"], table["A"] = np.random.default_rng(0).integers(0, 2, (2, len(table)))
    text = starter_text(table).replace("- A(t) <-> Y(t)", "").replace("visits: 7", "visits: 2")
    assert all(line in text for line in ("treatment: A(t)", "competing: D(t)", "blood_pressure(t-1)"))
    assert dag2est.compile(loaded(text, tmp_path)).fit(table).n == 900


def test_numbered_covariates_and_other_outcomes_are_no_follow_up():
    assert "visits" not in starter_text(times().rename(columns={"W": "x1", "time": "x2", "status": "Y"}))
    assert "visits" not in starter_text(times(), outcome="W")


@pytest.mark.parametrize("visit", ["quarter", "interval", "follow_up", "study_cycle"])
def test_other_names_for_the_visit_and_sex_is_no_treatment(visit):
    table = long().drop(columns="D")
    old = next(name for name in table if name in ("visit", "month"))
    table = table.rename(columns={old: visit, "A": "art"}).assign(W=lambda own: own["W"] > 0)
    text = starter_text(table.rename(columns={"W": "sex"}))
    assert f"visit: {visit}" in text and "treatment: art" in text
