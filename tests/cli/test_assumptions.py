"""The commands and the notebook displays of check, sensitivity and bounds."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import dag2est
from dag2est.cli import app
from tests.support.pages import Page
from tests.support.studies import CASE2, case2_table, study

KEYS = {
    "check": ["tests", "estimates", "untestable", "notes", "warnings"],
    "sensitivity": ["tipping_points", "benchmarks", "e_values", "sentences", "notes", "warnings"],
    "bounds": ["bounds", "given_up", "instruments", "sharp", "notes", "warnings"],
}


@pytest.mark.parametrize("command", KEYS)
def test_json_and_a_plot(command, tmp_path):
    own, data = study(CASE2, edges=[*CASE2["edges"], *(["Y -> S"] if command == "bounds" else [])]), case2_table()
    own.to_yaml(tmp_path / "study.yaml")
    data.to_csv(tmp_path / "data.csv", index=False)
    arguments = [command, str(tmp_path / "study.yaml"), str(tmp_path / "data.csv")]
    content = json.loads(CliRunner().invoke(app, [*arguments, "--json", "--plot", str(tmp_path / "plot.svg")]).stdout)
    expected = getattr(dag2est, command)(own, data).tidy().select_dtypes(float)
    assert list(content) == KEYS[command]
    found = [[float(row[name]) for name in expected] for row in content[KEYS[command][0]]]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert "<svg" in (tmp_path / "plot.svg").read_text("utf-8")
    assert CliRunner().invoke(app, [*arguments, "--plot", "plot.doc"]).exit_code == 2


@pytest.mark.parametrize("command", KEYS)
def test_a_notebook_shows_a_figure_and_keeps_names_as_text(command):
    regimes = {"<b>$on$</b>": 1, "off": 0}
    edges = [*CASE2["edges"], *(["Y -> S"] if command == "bounds" else [])]
    page = Page(getattr(dag2est, command)(study(CASE2, edges=edges, regimes=regimes), case2_table())._repr_html_())
    assert "svg" in page.tags
    assert "b" not in page.tags
