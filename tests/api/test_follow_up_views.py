"""What a user sees of a study with visits: the printed fit, curves, diagnostics, pictures and the report."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy.special import expit
from typer.testing import CliRunner

import dag2est
from dag2est.cli import app
from dag2est.output.pictures.drawing import diagram_of
from dag2est.study.models import own_variant

VARYING = {
    "visits": 3,
    "edges": ["{L(t-1), A(t-1)} -> L(t)", "{L(t), A(t-1)} -> A(t)", "{L(t), A(t)} -> {C(t), Y(t)}"],
    "treatment": "A(t)",
    "outcome": "Y(t)",
    "survival": True,
    "censoring": "C(t)",
    "regimes": {"always": 1, "never": 0},
    "table": {"id": "person", "visit": "visit"},
}
TIMED = {
    "visits": 24,
    "edges": ["W -> {A, D(t), Y(t)}", "A -> {D(t), Y(t)}"],
    "treatment": "A",
    "outcome": "Y(t)",
    "survival": True,
    "competing": "D(t)",
    "regimes": {"<b>$on$": 1, "off": 0},
    "table": {"time": "days", "status": "status", "step": 30},
    "models": {"hazard": "A + W + t"},
}


def fitted(keys, data, method="gcomp"):
    return dag2est.compile(dag2est.Study.from_dict(keys), method).fit(data)


def words(result):
    return " ".join(str(result).split())


def axes():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def long():
    random, people, marker, treated, visits = np.random.default_rng(1), np.arange(3000), 0, 0, []
    for visit in range(3):
        marker = random.normal(0.4 * marker - 0.3 * treated, 1, len(people))
        treated = random.binomial(1, expit(0.4 * marker + treated - 0.3))
        censored = random.binomial(1, expit(-3 + 0.3 * marker))
        event = np.where(censored, np.nan, random.binomial(1, expit(-2 + 0.4 * marker - 0.4 * treated)))
        columns = {"person": people, "visit": visit, "L": marker, "A": treated, "C": censored, "Y": event}
        visits.append(pd.DataFrame(columns))
        people, marker, treated = (values[event == 0] for values in (people, marker, treated))
    return pd.concat(visits, ignore_index=True)


@pytest.fixture(scope="module")
def times():
    random = np.random.default_rng(2)
    frail, days = random.normal(size=800), 30 * random.geometric(0.04, 800)
    status = np.where(days > 720, 0, random.choice([1, 2], 800))
    return pd.DataFrame(
        {"W": frail, "A": random.binomial(1, expit(frail / 2)), "days": days.clip(0, 720), "status": status}
    )


@pytest.fixture(scope="module")
def hazard_fit(times):
    return fitted(TIMED, times)


def followers(long, level):
    return long[(long["A"] == level).groupby(long["person"]).cummin() & (long["C"] == 0)]


def test_the_printed_fit_says_what_its_numbers_are(long):
    text = words(fitted(VARYING, long))
    for phrase in ("on 3,000 people", "risks, not survival", "as if nobody had left", "in visits, over the 3 visits"):
        assert phrase in text
    assert text.count("odds ratio") == 1


def test_many_visits_print_as_a_few(hazard_fit):
    text = words(hazard_fit)
    assert "6 of 24 visits" in text
    assert "in the unit of 'days', from 0 to 720" in text
    assert "Time after a competing event counts as time without Y" in text
    assert len(str(hazard_fit).splitlines()) < 60


def test_a_risk_of_zero_has_no_interval(long):
    fit = fitted(VARYING, long.groupby("person").filter(lambda rows: rows["Y"].iloc[0] != 1), "ipw")
    assert "A risk of exactly 0 or 1 has no interval" in words(fit)
    fit.plot(axes(), "ratio")


@pytest.mark.parametrize("method", ["gcomp", "ipw", "aipw"])
def test_numbers_at_risk_are_those_counted_by_hand(long, method):
    expected = [count for level in (1, 0) for count in followers(long, level).groupby("visit").size()]
    assert fitted(VARYING, long, method).at_risk()["at_risk"].tolist() == expected


def test_numbers_at_risk_with_a_pooled_hazard_and_no_censoring(times, hazard_fit):
    expected = [sum((times["A"] == level) & (times["days"] > 30 * t)) for level in (1, 0) for t in range(24)]
    assert hazard_fit.at_risk()["at_risk"].tolist() == expected
    assert hazard_fit.diagnostics().steps["following"].tolist() == [expected[0], expected[24]]


def test_risk_curves_are_steps_from_zero_on_the_time_scale(hazard_fit):
    ax, tidy = hazard_fit.plot(axes()), hazard_fit.tidy().query("measure == 'mean' and regime == 'off'")
    (line,) = (line for line in ax.lines if line.get_label() == "off")
    np.testing.assert_allclose(line.get_xydata()[::2][:25], np.c_[30 * np.arange(25), [0, *tidy["estimate"]]])
    assert ax.get_xlabel() == "days"
    assert f"{hazard_fit.at_risk()['at_risk'].iloc[-1]}" in [text.get_text() for text in ax.texts]
    assert hazard_fit.plot(axes(), "ratio").get_yscale() == "log"
    assert "days" in hazard_fit.plot(axes(), "restricted_mean").get_title()
    with pytest.raises(dag2est.SpecError, match="no measure 'survival'"):
        hazard_fit.plot(axes(), "survival")


@pytest.mark.parametrize("changes", [{"horizons": [2]}, {"horizons": [0, 2]}])
def test_chosen_horizons_print_and_plot(long, changes):
    fit = fitted(VARYING | changes, long)
    assert "By the end of visit 2" in words(fit)
    assert fit.plot(axes()).lines


def test_a_mean_at_each_visit_and_an_outcome_at_the_end():
    random = np.random.default_rng(3)
    data = {f"{name}_{t}": random.normal(size=400) for name in "LY" for t in range(3)}
    data |= {f"A_{t}": random.binomial(1, 0.5, 400) for t in range(3)}
    keys = {"visits": 3, "edges": ["L(t) -> A(t) -> Y(t)", "L(t) -> Y(t)"], "treatment": "A(t)", "outcome": "Y(t)"}
    fit = fitted(keys, data)
    assert "Means by visit" in words(fit)
    assert fit.plot(axes()).get_ylabel() == "Mean of Y"
    assert "at visit 2" in fit._repr_html_()
    final = fitted(keys | {"outcome": "Y_2"}, data)
    assert final.plot(axes()).get_xlabel() == "Difference"
    assert "400 people" in final._repr_html_()
    with pytest.raises(dag2est.SpecError, match="outcome at each visit"):
        final.at_risk()


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("method", ["gcomp", "ipw"])
def test_diagnostics_by_visit_match_a_hand_calculation(long, method, pooled):
    models = {"propensity": {"A(t)": "L + lag(A)", "C(t)": "L + A"}, "pooled": pooled}
    checks = fitted(VARYING | {"models": models}, long, method).diagnostics()
    rows = long.assign(before=long.groupby("person")["A"].shift(fill_value=0))
    for _, part in rows.groupby(rows["visit"] * (not pooled)):
        treating = smf.logit("A ~ L" + " + before" * int(part["before"].any()), part).fit(disp=0).predict()
        rows.loc[part.index, "treating"] = treating
        rows.loc[part.index, "chance"] = treating * (1 - smf.logit("C ~ L + A", part).fit(disp=0).predict())
    rows["weight"] = 1 / rows.groupby("person")["chance"].cumprod()
    weights = followers(rows, 1).groupby("visit")["weight"]
    expected = [weights.size(), weights.max() / weights.mean(), weights.apply(lambda w: w.sum() ** 2 / (w @ w))]
    np.testing.assert_allclose(checks.weights.query("regime == 'always'").iloc[:, 2:].T, expected, rtol=1e-6)

    at_risk = rows.query("visit == 1 and before == 1")
    step = checks.steps.query("event == 'A_1=1'").iloc[0]
    assert (step["visit"], step["at_risk"], step["following"]) == (1, len(at_risk), at_risk["A"].sum())
    assert step["min_probability"] == pytest.approx(at_risk["treating"].min())
    earlier, marker = at_risk["weight"] * at_risk["chance"], at_risk["L"]
    centre = np.average(marker, weights=earlier)
    gap = np.average(marker, weights=earlier * at_risk["A"] / at_risk["treating"]) - centre
    balance = checks.balance.query("visit == 1 and event == 'A_1=1' and covariate == 'L_1'")["weighted"].item()
    assert balance == pytest.approx(gap / np.average((marker - centre) ** 2, weights=earlier) ** 0.5, abs=1e-6)


def test_diagnostic_plots_choose_a_visit(long):
    checks = fitted(VARYING, long, "ipw").diagnostics()
    assert "A_1=0" in checks.plot_overlap(axes(), "A", "never", visit=1).get_xlabel()
    assert "visit 2" in checks.plot_weights(axes()).get_xlabel()
    with pytest.raises(dag2est.SpecError, match="Choose 0, 1 or 2"):
        checks.plot_weights(visit=7)


def test_bands_on_the_command_line(long, tmp_path):
    dag2est.Study.from_dict(VARYING).to_yaml(tmp_path / "study.yaml")
    long.to_csv(tmp_path / "long.csv", index=False)
    command = ["fit", str(tmp_path / "study.yaml"), str(tmp_path / "long.csv"), "--bands"]
    content = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    expected = fitted(VARYING, long).tidy(bands=True)["conf_low"]
    np.testing.assert_allclose([row["conf_low"] for row in content["estimates"]], expected)
    assert (content["scale"], len(content["at_risk"])) == ("risk", 6)
    assert "at all visits at once" in CliRunner().invoke(app, command).stdout


def diagram(keys, view="swig"):
    spec = dag2est.Study.from_dict(keys)._spec
    return diagram_of(spec, own_variant(spec), view)[0]


@pytest.mark.parametrize("view", ["swig", "dag"])
def test_a_picture_has_the_first_two_visits_and_the_last(view):
    drawn = diagram(VARYING | {"visits": 40}, view)
    assert [node for node in drawn.vertices if node.startswith("L")] == ["L_0", "L_1", "L_39"]
    assert all(drawn.positions[arrow.tail][0] < drawn.positions[arrow.head][0] for arrow in drawn.arrows)
    assert not [arrow for arrow in drawn.arrows if arrow.tail.startswith("Y")]
    assert "The dots stand for visits 2 to 38." in drawn.caption


def test_an_open_path_through_a_middle_visit_is_drawn():
    drawn = diagram(VARYING | {"visits": 20, "edges": [*VARYING["edges"], "A_9 <-> Y_9"]})
    assert {"A_9", "Y_9", "Y_19"} <= {end for arrow in drawn.arrows if arrow.marked for end in (arrow.tail, arrow.head)}
    assert len(drawn.vertices) < 25


def test_the_plan_is_drawn_for_an_early_horizon():
    drawn = diagram(VARYING | {"visits": 20}, "plan")
    assert [node for node in drawn.vertices if "mean" in node] == ["mean[always, visit=1]", "mean[never, visit=1]"]
    assert "Only the estimates for visit 1" in " ".join(drawn.caption)


def test_a_printed_study_is_short():
    assert len(str(dag2est.Study.from_dict(VARYING | {"visits": 120})).splitlines()) == 7


@pytest.mark.parametrize(
    "method, phrase", [("gcomp", "iterated conditional"), ("ipw", "(Hajek)"), ("aipw", "corrected only the final mean")]
)
def test_the_report_describes_its_method(long, tmp_path, method, phrase):
    dag2est.report(dag2est.Study.from_dict(VARYING), long, tmp_path / "page.html", method)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    opening = "A = 1 at every visit (“always”), and had nobody been censored, the risk of Y by the end of visit 2"
    for expected in (phrase, opening, "People at risk", "3,000 people"):
        assert expected in page


def test_the_notebook_view_has_curves_and_keeps_names_as_text(hazard_fit):
    page = hazard_fit._repr_html_()
    assert "<svg" in page
    assert "&lt;b&gt;$on$" in page
    assert "<b>$on$" not in page
