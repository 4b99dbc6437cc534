import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dag2est.errors import SpecError
from dag2est.study import load_spec, spec_from_dict
from dag2est.study.keys import STUDY
from dag2est.study.spec import Indicator, Models, Variant

VERSION_1 = Path(__file__).parent / "frozen/0.1.yaml"
BASE = {"edges": ["L -> {A, B, S, R, Y}", "A -> B -> Y <- U"], "latent": ["U"], "treatment": "A", "outcome": "Y"}


def study(**keys):
    return spec_from_dict({**BASE, **keys})


def test_version_1_always_opens():
    spec = load_spec(VERSION_1)
    assert (spec.treatments, spec.outcome, spec.graph.latent) == (("A0", "A1"), "Y", {"U", "U(L0,risk score)"})
    assert spec.indicators["C"] == Indicator(("Y",), retained=0)
    assert spec.indicators["S"].hides == ("A0", "A1", "C", "L0", "L1", "Y", "risk score", "site")
    assert spec.estimand.regimes == {
        "always": {"A0": 1, "A1": 1},
        "late": {"A0": 0, "A1": 1},
        "never": {"A0": 0, "A1": 0},
    }
    assert spec.columns == {"L0": ("age", "education"), "Y": ("died",)}
    assert spec.types == {"age": "continuous", "education": "categorical"}
    assert spec.models == Models(
        ("A0 + A1 + age + L1", "A0 + age"), {"A0": "1", "A1": "saturated", "C": "L1"}, "binomial"
    )
    assert spec.compare == {
        "default": Variant(),
        "weighted": Variant("ipw", models=Models(propensity="saturated")),
        "crude": Variant(formula="E[Y | A0=a0, A1=a1]"),
    }
    assert (spec.estimand.reference, spec.event, spec.adjust, spec.complete_cases) == ("late", "yes", "minimal", True)
    assert (spec.weights, spec.cluster, spec.missing) == ("w", "site", (-99, "refused"))
    assert spec.mechanism == {"U": "normal(0, 1)", "A0": "bernoulli(expit(L0))"}
    assert spec.graph.positions == {"A0": (0, 1), "Y": (2.5, -1)}


def test_later_stages_can_point_at_any_key():
    spec = load_spec(VERSION_1)
    lines = VERSION_1.read_text(encoding="utf-8").splitlines()
    keys = {("models", "outcome", 1): "A0 + age", ("mechanism", "A0"): "bernoulli", ("edges", 4): "[L1, C]"}
    keys[*spec.compare["crude"].key, "formula"] = "E[Y | A0=a0, A1=a1]"
    for key, text in keys.items():
        assert text in lines[spec.origin.lines[key] - 1]


def test_the_reference_page_names_every_key():
    page = (Path(__file__).parents[2] / "docs/reference/study-file.md").read_text(encoding="utf-8")
    assert [key for key in STUDY.keys if f"`{key}`" not in page and f"`{key}." not in page] == []


def test_reading_a_study_imports_nothing_heavy():
    code = (
        "import sys, dag2est.study as s; s.load_spec(sys.argv[1]); print({'numpy', 'pandas', 'sympy'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code, VERSION_1], text=True).strip() == "set()"


def test_python_values_become_plain_and_unshared():
    block = ["age", "sex"]
    spec = study(
        latent={"U"},
        treatment=np.array(["B", "A"]),
        regimes={np.int64(1): np.True_, False: {"A": np.float32(0), "B": 0.5}},
        columns={"L": block},
        missing=np.int16(-9),
    )
    block.clear()
    assert (spec.treatments, spec.columns, spec.estimand.reference) == (("A", "B"), {"L": ("age", "sex")}, "False")
    assert repr(spec.estimand.regimes) == "{'1': {'A': 1, 'B': 1}, 'False': {'A': 0, 'B': 0.5}}"
    assert repr(spec.missing) == "(-9,)"
    assert pickle.loads(pickle.dumps(spec)) == spec


@pytest.mark.parametrize("reference, level", [(None, None), (True, "1"), (2.0, "2"), ("placebo", "placebo")])
def test_without_regimes_the_reference_is_a_level(reference, level):
    assert study(reference=reference).estimand.reference == level


def test_indicators_follow_those_that_hide_them():
    assert list(study(selection={"R": "Y", "S": ["R"]}).indicators) == ["S", "R"]
    both = study(selection={"S": "all", "R": {"hides": "all"}})
    assert both.hiders_of("Y") == ("R", "S")
    assert both.indicators["R"] == Indicator(("A", "B", "L", "S", "Y"), hides_all=True)


@pytest.mark.parametrize("written, read", [("main", "main"), ("A + L", ("A + L",)), ("A", ("A",)), (1, ("1",))])
def test_outcome_models(written, read):
    assert study(models={"outcome": written}).models.outcome == read


def test_a_column_may_be_spelt_like_a_style():
    assert study(columns={"L": "pain"}, models={"outcome": "pain"}).models.outcome == ("pain",)


def test_a_covariate_may_be_the_cluster():
    assert study(cluster="L").cluster == "L"


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"outcom": "Y"}, "Did you mean 'outcome'"),
        ({"family": "poisson"}, "indented under `models:`"),
        ({"method": "ipw"}, "--method"),
        ({"version": 2, "newer": 1}, "version 2 of the format.*Upgrade"),
        ({"edges": None}, "no graph"),
        ({"outcome": None}, "no outcome"),
        ({"outcome": "y"}, "the outcome 'y' is not in the graph. Did you mean 'Y'"),
        ({"treatment": "A, B"}, r"write a list: \[A, B\]"),
        ({"treatment": ["A", "A"]}, "listed twice"),
        ({"treatment": "U"}, "the treatment 'U' is latent"),
        ({"outcome": "U"}, "the outcome 'U' is latent"),
        ({"outcome": "A"}, "two roles, treatment and outcome"),
        ({"selection": {"U": ["Y"]}}, "the indicator 'U' is latent"),
        ({"selection": {"A": ["Y"]}}, "two roles, treatment and indicator"),
        ({"selection": {"S": []}}, "is empty"),
        ({"selection": {"S": {"retained": 0}}}, "hides nothing"),
        ({"selection": {"S": ["S"]}}, "hides itself"),
        ({"selection": {"S": ["U"]}}, "'U', which is latent"),
        ({"selection": {"S": ["R"], "R": ["S"]}}, "R hides S hides R"),
        ({"selection": {"S": "all", "R": ["S"]}}, "in a circle"),
        ({"regimes": {}}, "one or more regimes"),
        ({"regimes": {1: 1, "1": 0}}, "stands twice"),
        ({"regimes": {"a": 1, "b": True}}, "same levels"),
        ({"regimes": {"a": float("nan")}}, "not finite"),
        ({"regimes": {"a": {"A": 1, "L": 0}}}, "'L', which is not a treatment"),
        ({"regimes": {"a": {"A": 1}}, "treatment": ["A", "B"]}, "does not set 'B'"),
        ({"regimes": {"quit": 1}, "reference": "qiut"}, "Did you mean 'quit'"),
        ({"columns": {"L": "B"}}, "'B' is given to both 'B' and 'L'"),
        ({"columns": {"L": ["x", "x"]}}, "twice to 'L'"),
        ({"columns": {"U": "u"}}, "'U' is latent"),
        ({"columns": {"Y": ["a", "b"]}}, "the outcome 'Y' has 2 columns"),
        ({"types": {"agee": "continuous"}, "columns": {"L": "age"}}, "Did you mean 'age'"),
        ({"types": {"L": "categorial"}}, "Did you mean 'categorical'"),
        ({"weights": "w", "cluster": "w"}, "both `weights` and `cluster`"),
        ({"weights": "Y"}, "the column of the outcome"),
        ({"models": {"outcome": "interaction"}}, "Did you mean 'interactions'"),
        ({"models": {"outcome": ["main"]}}, "Write `outcome: main`"),
        ({"models": {"propensity": {"L": "1"}}}, "no treatment or indicator"),
        ({"compare": {"x": {"models": {"propensity": {"A": "mian"}}}}}, "Did you mean 'main'"),
        ({"compare": {"x": {"method": "matching"}}}, "`compare.x.method` must be `gcomp`, `ipw`, `aipw` or `tmle`"),
        ({"mechanism": {"l": "normal(0, 1)"}}, "Did you mean 'L'"),
        ({"title": object()}, "of type object"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(SpecError, match=message):
        study(**keys)
