"""Studies saved with a release open, whole, in every later one."""

import warnings
from pathlib import Path

import pytest
import yaml

import dag2est
from dag2est.study.keys import json_schema
from dag2est.workflows.simulation.mechanism import draw_table

FROZEN = sorted((Path(__file__).parent / "frozen").glob("*.yaml"))
SINCE_0_2 = [path for path in FROZEN if not path.name.startswith("0.1")]


def names_in(value):
    if isinstance(value, dict):
        return {*value, *(name for inner in value.values() for name in names_in(inner))}
    return {name for inner in value for name in names_in(inner)} if isinstance(value, list) else set()


def keys_in(schema):
    if isinstance(schema, dict):
        return {*schema.get("properties", ()), *(key for inner in schema.values() for key in keys_in(inner))}
    return {key for inner in schema for key in keys_in(inner)} if isinstance(schema, list) else set()


def test_together_they_use_every_key():
    used = {name for path in FROZEN for name in names_in(dag2est.load(path).to_dict())}
    assert keys_in(json_schema()) - used == {
        "graph",
        "$schema",
    }  # saving turns the one into `edges`, and drops the other


@pytest.mark.parametrize("path", SINCE_0_2, ids=lambda path: path.stem)
def test_every_value_is_kept(path):
    written, study = yaml.safe_load(path.read_text("utf-8")), dag2est.load(path)
    kept = study.to_dict()
    assert dag2est.Study.from_dict(yaml.safe_load(study.to_yaml())).to_dict() == kept
    assert names_in(written) <= names_in(kept)
    plain = written.keys() - {"edges", "regimes", "compare", "censoring", "by"}  # these have a normal form
    assert {key: kept[key] for key in plain} == {key: written[key] for key in plain}
    assert dag2est.compile(study, "tmle" if "learners" in written else "gcomp").plan


def test_the_follow_up_study_keeps_its_meaning():
    study = dag2est.load(Path(__file__).parent / "frozen/0.2-follow-up.yaml")
    table = draw_table(study._spec, 3000, 0)
    with warnings.catch_warnings(action="ignore", category=dag2est.StudyWarning):
        fit = dag2est.compile(study).fit(table, progress=False)
    rows = fit.tidy()
    assert (set(rows["visit"]), set(rows["group"])) == ({2, 4}, {"sex=0", "sex=1"})
    rule, natural = (fit.params[f"mean[{regime}, visit=4, sex=1]"] for regime in ("when_high", "natural"))
    assert rows.query("measure == 'prevented'")["estimate"].iloc[-1] == pytest.approx(1 - rule / natural)
    assert any("draws clusters 50 times, from the seed 3" in note for note in fit.notes)
