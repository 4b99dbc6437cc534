import re

import numpy as np
import pandas as pd
import pytest

import dag2est
from dag2est.workflows.starter.text import starter_text
from tests.support.starters import loaded
from tests.support.studies import STANDARD, difference, fit, standard_table


def uncommented(text, *starts):
    for start in starts:
        text, count = re.subn(rf"^( *)# (?= *{re.escape(start)})", r"\1", text, flags=re.MULTILINE)
        assert count == 1
    return text


def test_an_unedited_starter_gives_no_number(tmp_path):
    starter = loaded(starter_text(standard_table()), tmp_path)
    with pytest.raises(dag2est.NotIdentified, match="A <-> Y"):
        dag2est.compile(starter)


def test_following_its_comments_leads_to_the_right_study(tmp_path):
    table = standard_table().fillna(-9999)
    text = uncommented(starter_text(table), "selection:", "S: ", "- A -> S", "missing:")
    edited = loaded(text.replace("- A <-> Y", "- X -> S"), tmp_path)
    assert difference(dag2est.compile(edited).fit(table)) == pytest.approx(difference(fit(STANDARD, standard_table())))


def test_it_suggests_what_the_columns_call_for(tmp_path):
    rows = np.arange(1000)
    table = standard_table().drop(columns="S").assign(id=rows, clinic=rows // 10, stage=rows % 4, one=1)
    table = table.assign(svy_weight=1 + rows % 7 / 3, day=pd.Timestamp("2020-01-01"))
    text = uncommented(
        starter_text(table, "a", "Y"),
        *("selection:", "Y_recorded:", "- A -> Y_recorded", "types:", "stage:", "cluster:", "weights:"),
    )
    keys = loaded(text, tmp_path).to_dict()
    assert keys["selection"] == {"Y_recorded": ["Y"]}
    assert (keys["types"], keys["cluster"], keys["weights"]) == ({"stage": "categorical"}, "clinic", "svy_weight")
    assert {edge.split()[0] for edge in keys["edges"]} == {"A", "X", "stage"}


NAMES = [
    "<b>x</b>",
    "a: b # c",
    "it's",
    'say "x"',
    "a\\b",
    "no",
    "null",
    "007",
    "{{ 1 }}",
    "a -> b",
    "âge",
    "all",
    "x.",
]


@pytest.mark.parametrize("name", NAMES)
def test_any_name_loads_in_any_role(tmp_path, name):
    for role in ("X", "A", "Y"):
        table = standard_table(100).rename(columns={role: name}).assign(**{"two\nlines": np.arange(100) % 2})
        roles = [name if role == usual else usual for usual in ("A", "Y")]
        assert name in loaded(starter_text(table, *roles), tmp_path).to_networkx()


def test_bad_requests_are_named():
    with pytest.raises(dag2est.SpecError, match="Did you mean 'death'"):
        starter_text(standard_table().rename(columns={"Y": "death"}), outcome="deaht")
    with pytest.raises(dag2est.SpecError, match="two different"):
        starter_text(standard_table(), "A", "A")
    with pytest.raises(dag2est.DataError, match="two columns"):
        starter_text(standard_table()[["A"]])


def test_a_missing_confounder_is_offered_complete_cases_and_no_arrow(tmp_path):
    table = standard_table()
    assert "complete_cases" not in starter_text(table)
    table.loc[::20, "X"] = np.nan
    text = starter_text(table)
    assert "-> X_recorded" not in text
    text = uncommented(text, "selection:", "S: ", "- A -> S", "complete_cases:").replace("- A <-> Y", "- X -> S")
    with pytest.warns(dag2est.StudyWarning):
        found = dag2est.compile(loaded(text, tmp_path)).fit(table)
    assert difference(found) == pytest.approx(difference(fit(STANDARD, table.dropna(subset="X"))))


@pytest.mark.parametrize("name", ["Sampling weight", "weight", "sw", "Clinic ID", "treatment_id"])
def test_a_weight_or_an_id_is_not_guessed_to_be_the_treatment(name):
    rows = np.arange(60)
    table = pd.DataFrame({name: 1 + rows % 2, "dose": rows % 3, "death": rows % 5 // 4})
    assert "\ntreatment: dose " in starter_text(table)
    with pytest.raises(dag2est.DataError, match="--treatment"):
        starter_text(table.drop(columns="dose"), outcome="death")


def test_value_labels_are_shown_and_stay_in_their_comment(tmp_path):
    labels = {"A": {0: "placebo", 1: "drug\ntitle: x", 9: "unused"}}
    standard_table().to_stata(tmp_path / "table.dta", write_index=False, value_labels=labels)
    text = starter_text(tmp_path / "table.dta")
    assert "2 values (0 = 'placebo' and 1 = 'drug" in text and "unused" not in text
    assert "title" not in loaded(text, tmp_path).to_dict()
