import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

import dag2est
from tests.support.pages import AWKWARD, CLOSER, DOLLARS, MARKUP
from tests.support.studies import CASE2, CONFOUNDED, GRAPHS, ROLES, study


@pytest.mark.parametrize(("name", "start"), [("a.svg", b"<?xml"), ("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_each_format_is_the_same_every_time(tmp_path, name, start):
    contents = set()
    for _ in range(2):
        study(CASE2).draw(tmp_path / name)
        contents.add((tmp_path / name).read_bytes())
    (content,) = contents
    assert content.startswith(start)


@pytest.mark.parametrize("view", ["swig", "dag", "plan"])
def test_names_stay_text(tmp_path, view):
    study(AWKWARD).draw(tmp_path / "a.svg", view, caption=view == "plan")
    texts = [element.text for element in ElementTree.parse(tmp_path / "a.svg").findall(".//{*}text")]
    assert MARKUP in " ".join(texts)
    assert view == "plan" or {MARKUP, DOLLARS, CLOSER} <= set(texts)


def test_a_study_with_no_formula_is_drawn_with_a_warning(tmp_path):
    with pytest.warns(dag2est.StudyWarning, match="no formula"):
        study(CONFOUNDED, latent=["L"]).draw(tmp_path / "a.svg")
    assert "A ← L → Y" in " ".join(
        element.text for element in ElementTree.parse(tmp_path / "a.svg").findall(".//{*}text")
    )


@pytest.mark.parametrize(
    ("keys", "name", "view", "message"),
    [
        (CASE2, "a.jpg", "swig", "End its name"),
        (CASE2, "a.svg", "swigg", "Did you mean 'swig'"),
        (CASE2, "absent/a.svg", "swig", "cannot write"),
        ({**ROLES, "edges": ["A -> Y", *(f"L{n} -> Y" for n in range(400))]}, "a.svg", "swig", "limit is 300 nodes"),
    ],
)
def test_refusals_leave_no_file(tmp_path, keys, name, view, message):
    with pytest.raises(dag2est.SpecError, match=message):
        study(keys).draw(tmp_path / name, view)
    assert not list(tmp_path.iterdir())


def test_no_program_and_no_display_is_needed(tmp_path):
    environment = {**os.environ, "PATH": "", "DISPLAY": "", "MPLBACKEND": "TkAgg"}
    command = [sys.executable, "-m", "dag2est", "draw", GRAPHS / "case2.yaml", "-o", tmp_path / "a.png"]
    subprocess.run(command, env=environment, cwd=GRAPHS.parent, check=True)
    assert (tmp_path / "a.png").stat().st_size > 10_000
