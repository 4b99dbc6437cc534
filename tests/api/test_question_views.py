"""What a user sees of rules, groups and their own contrasts: pictures, plots, diagnostics and the report."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy.special import expit
from typer.testing import CliRunner

import dag2est
from dag2est.cli import app
from dag2est.output.pages import prose
from dag2est.output.pictures.drawing import diagram_of
from dag2est.study.models import own_variant
from tests.support.pages import Page

POINT = {"edges": ["{X, G} -> {A, Y}", "A -> Y"], "treatment": "A", "outcome": "Y"}
REGIMES = {
    "ruled": {"A": {"rule": "X >= 0"}},
    "nudged": {"A": {"chance": "0.2 + 0.5*G"}},
    "flipped": {"A": {"rule": "1 - A"}},
    "natural": {},
    "none": 0,
}
GROUPED = {**POINT, "by": "G", "regimes": {"all": 1, "none": 0}, "contrasts": {"<b>$x_y": "mean[all] - 2*mean[none]"}}
SURVIVAL = {
    "visits": 3,
    "edges": ["{G, A} -> Y(t)", "G -> A"],
    "treatment": "A",
    "outcome": "Y(t)",
    "survival": True,
    "regimes": {"all": 1, "natural": {}},
    "by": "G",
    "contrasts": {"saved": "1 - mean[all] / mean[natural]"},
}
# The rule for B makes M a cause of Y, which opens a back door from A.
OPENED = {
    "edges": ["A <- U -> M", "A -> {M, Y}", "B -> Y"],
    "treatment": ["A", "B"],
    "outcome": "Y",
    "latent": ["U"],
    "regimes": {"none": 0, "ruled": {"A": 1, "B": {"rule": "M > 0"}}},
}


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(5), 900
    x, g = rng.normal(size=n), rng.binomial(1, 0.5, n)
    a = rng.binomial(1, expit(0.6 * x - 0.5 * g))
    table = pd.DataFrame({"X": x, "G": g, "A": a, "Y": x + a + a * g + rng.normal(size=n)})
    events = np.maximum.accumulate(rng.random((3, n)) < 0.2 + 0.1 * g - 0.08 * a).astype(int)
    return table.assign(dose=5 + x + 2 * rng.normal(size=n), **{f"Y_{t}": events[t] for t in range(3)})


def fitted(keys, data, method="gcomp"):
    return dag2est.compile(dag2est.Study.from_dict(keys), method).fit(data)


def diagram(keys, view="swig", regime=None):
    spec = dag2est.Study.from_dict(keys)._spec
    return diagram_of(spec, own_variant(spec), view, regime)[0]


def axes():
    return Figure().add_subplot()


def test_each_regime_has_its_own_arrows():
    keys = {**POINT, "regimes": REGIMES}
    wanted = {None: {"X"}, "nudged": {"G"}, "flipped": {"A"}, "natural": set(), "none": set()}
    for regime, tails in wanted.items():
        picture = diagram(keys, regime=regime)
        assert {(arrow.tail, arrow.head) for arrow in picture.arrows if arrow.ruled} == {(tail, "A") for tail in tails}
        assert (picture.vertices["A"].fixed is None) == (regime == "natural")
    assert [name for name in diagram(keys, "plan", "nudged").vertices if "mean" in name] == ["mean[nudged]"]
    with pytest.raises(dag2est.SpecError, match="no regime 'nudge'"):
        diagram(keys, regime="nudge")


def test_an_open_path_through_a_rule_is_marked(tmp_path):
    keys = OPENED
    with pytest.raises(dag2est.NotIdentified) as refusal:
        dag2est.report(dag2est.Study.from_dict(keys), {}, tmp_path / "page.html")
    assert refusal.value.path == ("A", "U", "M", "B*", "Y")
    for view in ("swig", "dag"):
        marked = {(arrow.tail, arrow.head, arrow.ruled) for arrow in diagram(keys, view).arrows if arrow.marked}
        assert marked == {("U", "A", False), ("U", "M", False), ("M", "B", True), ("B", "Y", False)}
    assert not any(arrow.marked for arrow in diagram(keys, regime="none").arrows)
    assert "Dotted arrows" in Page((tmp_path / "page.html").read_text()).text


def test_the_command_line_takes_and_lists_regimes(tmp_path):
    study, picture = tmp_path / "study.yaml", tmp_path / "picture.svg"
    study.write_text(json.dumps({**POINT, "regimes": REGIMES}))
    assert CliRunner().invoke(app, ["draw", str(study), "--regime", "flipped", "-o", str(picture)]).exit_code == 0
    assert "flipped" in picture.read_text()
    found = json.loads(CliRunner().invoke(app, ["identify", str(study), "--json"]).stdout)
    assert set(found["regimes"]) == set(REGIMES)
    assert found["regimes"]["natural"]["formula"] == "E[Y]"
    assert found["regimes"]["ruled"]["formula"] == found["formula"]


def test_forests_by_group(data):
    fit = fitted(GROUPED, data)
    for measure in ("difference", "<b>$x_y"):
        ax, rows = fit.plot(axes(), measure), fit.tidy().query("measure == @measure")
        assert [label.get_text() for label in ax.get_yticklabels()][1:] == ["G=0", "G=1"]
        points = [tuple(line.get_xydata()[0]) for line in ax.lines if line.get_marker() == "s"]
        assert points == list(zip(rows["estimate"], [1, 2], strict=True))
        p = fit.heterogeneity().set_index("measure")["p_value"][measure]
        assert ax.texts[0].get_text() == "Between groups, p " + ("< 0.001" if p < 0.001 else f"= {p:.3f}")
        ax.figure.draw_without_rendering()


def test_curves_by_group_with_the_observed_risk(data):
    fit = fitted(SURVIVAL, data)
    panels = [ax for ax in fit.plot(axes()).figure.axes if ax.get_title()]
    for group, panel in enumerate(panels):
        own = data[data["G"] == group]
        (crosses,) = (line for line in panel.lines if line.get_marker() == "x")
        assert crosses.get_ydata() == pytest.approx(own[["Y_0", "Y_1", "Y_2"]].mean().tolist())
        assert {str(len(own)), str(own["A"].sum())} <= {text.get_text() for text in panel.texts}
    assert [panel.get_title() for panel in panels] == ["G=0", "G=1"]
    assert fit.plot(axes(), "saved").get_ylabel() == "saved"
    assert "visit 1" in fit.plot(axes(), visit=1).get_title()
    with pytest.raises(dag2est.SpecError, match="Choose 0, 1 or 2"):
        fit.plot(axes(), visit=7)
    assert "Visit saved" in " ".join(str(fit).split("With G=1:")[1].split())


def test_a_series_of_doses_is_a_curve(data):
    keys = {"edges": ["X -> {dose, Y}", "dose -> Y"], "treatment": "dose", "outcome": "Y"}
    fit = fitted({**keys, "regimes": {"mid": 5, "low": 3, "natural": {}, "high": 7}}, data)
    means = [fit.params[f"mean[{name}]"] for name in ("low", "mid", "high")]
    assert fit.plot(axes()).lines[0].get_xydata().T.tolist() == [[3, 5, 7], means]
    assert fit.plot(axes(), "difference").get_xlabel() == "Difference"
    assert fitted({**keys, "regimes": {"low": 3, "high": 7}}, data).plot(axes()).get_xlabel() == "Difference"


def check_weights(row, weights):
    weights = weights[weights > 0]
    wanted = len(weights), weights.max() / weights.mean(), weights.sum() ** 2 / (weights**2).sum()
    assert row[["rows", "max_weight", "effective_sample_size"]].tolist() == pytest.approx(wanted)


def gap(x, weights, target):
    mean = np.average(x, weights=target)
    return (np.average(x, weights=weights) - mean) / np.average((x - mean) ** 2, weights=target) ** 0.5


@pytest.fixture(scope="module")
def treated(data):
    return smf.logit("A ~ X + G", data).fit(disp=0).predict()


def test_diagnostics_of_rules_and_chances(data, treated):
    checks = fitted({**POINT, "regimes": REGIMES}, data).diagnostics()
    a, x, nudge = data["A"], data["X"], 0.2 + 0.5 * data["G"]
    seen = np.where(a, treated, 1 - treated)
    weights = {"ruled": (a == (x >= 0)) / seen, "nudged": np.where(a, nudge, 1 - nudge) / seen, "flipped": 1 / seen - 1}
    for regime, own in weights.items():
        check_weights(checks.weights.set_index("regime").loc[regime], own)
    balance = checks.balance.query("covariate == 'X'").set_index(["regime", "event"])["weighted"]
    assert balance["ruled", "A=rule"] == pytest.approx(gap(x, weights["ruled"], None))
    assert balance["nudged", "A=1"] == pytest.approx(gap(x, a * weights["nudged"], nudge))
    assert balance["flipped", "A=1"] == pytest.approx(gap(x, a * weights["flipped"], 1 - a))
    assert "natural" not in set(checks.steps["regime"])
    assert "under 'ruled'" in checks.plot_overlap(axes(), "A", "ruled").get_xlabel()
    assert len(checks.plot_weights(axes()).patches) == 4


def test_diagnostics_among_the_treated_and_by_group(data, treated):
    a, x = data["A"], data["X"]
    checks, odds = fitted({**POINT, "among": {"A": 1}}, data).diagnostics(), (1 - a) * treated / (1 - treated)
    check_weights(checks.weights.set_index("regime").loc["0"], odds)
    row = checks.balance.set_index("covariate").loc["X"]
    assert [row["unweighted"], row["weighted"]] == pytest.approx([gap(x, 1 - a, a), gap(x, odds, a)])

    checks, inside = fitted(GROUPED, data).diagnostics(), data["G"]
    check_weights(checks.weights.set_index(["regime", "group"]).loc["all", "G=1"], inside * a / treated)
    balance = checks.balance.set_index(["regime", "group", "covariate"])["weighted"]
    assert balance["all", "G=1", "X"] == pytest.approx(gap(x, inside * a / treated, inside))
    with pytest.raises(dag2est.SpecError, match="Choose G=0 or G=1"):
        checks.plot_weights(axes(), group="G=2")


@pytest.mark.parametrize(
    ("keys", "opening", "method"),
    [
        ({"regimes": {"r": REGIMES["ruled"], "n": {}}}, "Had everyone had A set by the rule X >= 0", "Under a rule"),
        ({"regimes": {"r": REGIMES["nudged"]}}, "Had everyone had A drawn at random", "random (stochastic)"),
        ({"regimes": {"r": REGIMES["flipped"]}}, "Had everyone had A changed from its natural", "modified treatment"),
        ({"regimes": {"natural": {}, "none": 0}}, "Under the natural course, the mean", "with the observed mean"),
        ({"among": {"A": 0}}, "Among the untreated (A = 0), had everyone had A = 1", "effect among the untreated"),
    ],
)
def test_each_target_has_its_words(data, keys, opening, method):
    fit = fitted({**POINT, **keys}, data)
    assert prose.answer(fit._solution, fit._chain)[0].startswith(opening)
    assert method in prose.methods_paragraph(fit._solution, fit._chain)


def test_each_group_is_answered_with_its_own_means(data):
    fit = fitted(GROUPED, data)
    sentences = prose.answer(fit._solution, fit._chain)
    for group in (0, 1):
        assert sentences[group].startswith(f"Among those with G = {group},")
        for regime in ("all", "none"):
            shown = map(float, re.findall(r"-?\d+\.\d+", sentences[group].replace("−", "-")))
            assert any(abs(one - fit.params[f"mean[{regime}, G={group}]"]) < 0.005 for one in shown)
    assert "same in every group" in sentences[2]


def test_the_report_has_each_graph_and_proof(data, tmp_path):
    keys = {**GROUPED, "regimes": {"all": REGIMES["ruled"], "natural": {}, "none": 0}}
    dag2est.report(dag2est.Study.from_dict(keys), data, tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text())
    assert "b" not in page.tags
    for name in keys["regimes"]:
        assert page.text.count(f"For “{name}”.") == 1
        assert page.text[page.text.index("Formula and proof") :].count(f"For '{name}'") == 1
    for words in ("Between groups, p", "Do the groups of G differ?", "The natural course as estimated", "delta method"):
        assert words in page.text
