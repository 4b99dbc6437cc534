import re
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest

import dag2est
from benchmarks.assumptions import cohort
from dag2est.api.diagnostics import Diagnostics
from dag2est.api.report_sections import diagnostic_blocks
from tests.support.pages import AWKWARD, MARKUP, Page, awkward_table, browse, needs_chromium
from tests.support.studies import CONFOUNDED, ROLES, confounded_table, study


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private_folder")
    study(AWKWARD).to_yaml(folder / "mine.yaml")
    awkward_table().to_csv(folder / "mine.csv", index=False)
    dag2est.report(dag2est.load(folder / "mine.yaml"), folder / "mine.csv", folder / "report.html", "aipw")
    return folder / "report.html"


def text_of(keys, table, tmp_path, **changes):
    dag2est.report(study(keys, **changes), table, tmp_path / "report.html")
    return Page((tmp_path / "report.html").read_text(encoding="utf-8")).text


def test_the_sections_come_in_order(awkward):
    words = ["Who", "Estimates", "trust", "graph", "methods", "proof", "Models", "Diagnostics", "stacked", "reproduce"]
    headings = Page(awkward.read_text(encoding="utf-8")).headings
    assert all(word in heading for word, heading in zip(words, headings, strict=True))


def test_the_first_screen_has_the_figure_and_the_last_sections_fold(awkward):
    html = awkward.read_text(encoding="utf-8")
    assert "<svg" in html[html.index("<header>") : html.index("</header>")]
    assert html.count("<details>") == 5 and html.index("<details>") > html.index("A methods paragraph")


def test_who_was_studied(tmp_path):
    table = confounded_table().assign(age=np.arange(800) % 80, site=["a", "b", "c", "c"] * 200)
    table.loc[::50, "Y"] = np.nan
    with pytest.warns(dag2est.StudyWarning, match="Complete cases"):
        text = text_of(
            CONFOUNDED, table, tmp_path, where="age >= 18", complete_cases=True, columns={"L": ["L", "site"]}
        )
    eligible = table.query("age >= 18")
    treated = eligible.dropna().query("A == 1")
    expected = ["800 rows", f"{800 - len(eligible)} not eligible", f"{eligible['Y'].isna().sum()} with a missing value"]
    expected += [
        f"A = 1: {len(treated)}",
        f"{(treated['site'] == 'c').sum()} ({100 * (treated['site'] == 'c').mean():.1f})",
    ]
    assert [words for words in expected if words not in text] == []
    shown = re.search(r"L, mean \(SD\)\S+ \(\S+?\)(\S+) \((\S+?)\)", text)
    assert [*map(float, shown.groups())] == pytest.approx([treated["L"].mean(), treated["L"].std()], abs=0.05)


def test_how_follow_up_ended(tmp_path):
    keys, rows = cohort(np.random.default_rng(0), 600, visits=2)
    text = text_of(keys, rows, tmp_path)
    people = rows.groupby("id").agg({"A": "first", "Y": "max", "C": "max"}).query("A == 1")
    had, lost = people[["Y", "C"]].sum()
    assert f"1: {len(people)}{had} with the event{len(people) - had - lost} without it at the end{lost} lost" in text


def test_a_failed_test_of_the_graph_is_among_the_first_warnings(tmp_path):
    text = text_of(ROLES | {"edges": ["L -> A -> Y"]}, confounded_table(3000), tmp_path)
    assert text.index("`L -> Y` may be missing") < text.index("Who was studied")


def test_a_failure_that_changes_nothing_is_only_listed(tmp_path):
    table = confounded_table(3000)
    text = text_of(ROLES | {"edges": ["{L, K} -> {A, Y}", "A -> Y"]}, table.assign(K=table["L"] > 0), tmp_path)
    assert "none of those can matter" in text and "read before using" not in text


def test_an_assumption_that_regimes_share_is_stated_once(tmp_path):
    regimes = {"all": 1, "none": 0, "high": {"A": {"rule": "L > 0"}}}
    text = text_of(CONFOUNDED, confounded_table(), tmp_path, regimes=regimes)
    assert text.count("nobody's treatment affects anyone else") <= 2
    assert text[: text.index("Formula and proof")].count("Split nodes") == 1


def test_each_column_has_one_number_of_decimals():
    keys, rows = cohort(np.random.default_rng(0), 600, visits=2)
    lines = [
        line
        for line in str(dag2est.compile(study(keys)).fit(rows)).splitlines()
        if re.search(r" to -?\d[.\d]+( |$)", line)
    ]
    decimals = {len(own) for line in lines for own in re.findall(r"\.(\d+)", line)[:4]}
    assert len(lines) > 6 and len(decimals) == 1


def test_a_contrast_on_another_scale_costs_no_row_its_digits():
    found = dag2est.compile(study(CONFOUNDED, contrasts={"cases": "1e8 * difference[1]"})).fit(confounded_table())
    assert f" {found.params['mean[1]']:.3f} " in str(found)


def test_covariates_on_any_scale_and_a_treatment_that_some_lack(tmp_path):
    table = confounded_table().assign(K=np.random.default_rng(0).uniform(1e-6, 3e-6, 800))
    table = table.assign(L=1e5 * table["L"], A=table["A"].where(table.index % 8 > 0))
    text = text_of(CONFOUNDED, table, tmp_path, edges=["{L, K} -> {A, Y}", "A -> Y", "S"], selection={"S": ["A"]})
    assert "Treatment not recorded: 100" in text
    assert re.search(r"K, mean \(SD\)0\.00000(19|20)", text)


def test_a_stated_bias_is_in_the_answer_and_the_tipping_point(tmp_path):
    text = text_of(CONFOUNDED, confounded_table(), tmp_path, bias={"A": 0.2})
    assert text.index("assumes the bias") < text.index("Had everyone") and "on top of the bias" in text


def test_the_love_plot_is_the_table_of_balance():
    checks = dag2est.compile(study(CONFOUNDED), "ipw").fit(confounded_table()).diagnostics()
    before, after = (line.get_xdata().item() for line in checks.plot_balance().lines[:2])
    assert (before, after) == pytest.approx(checks.balance[["unweighted", "weighted"]].abs().max().tolist())


def test_the_page_stands_alone_and_keeps_the_data_private(awkward):
    html = awkward.read_text(encoding="utf-8")
    page = Page(html)
    assert not {"b", "u", "script", "img", "iframe"} & set(page.tags)
    assert all(value.startswith(("#", "data:")) for name, value in page.attributes if name.endswith(("href", "src")))
    assert "://" not in html
    assert "private_folder" not in html
    assert not any(f"{value:.5f}"[:-1] in page.text for value in awkward_table()[MARKUP] if abs(value) > 1.5)


def test_the_study_on_the_page_is_the_study(awkward, tmp_path):
    text = Page(awkward.read_text(encoding="utf-8")).text
    (tmp_path / "again.yaml").write_text(text[text.index("version: 1") : text.index("Then run:")], encoding="utf-8")
    assert dag2est.load(tmp_path / "again.yaml") == study(AWKWARD)


def test_the_answer_matches_the_arms_of_a_trial(tmp_path):
    table = confounded_table()
    risks, sizes = table.groupby("A")["Y"].mean(), table["A"].value_counts()
    difference, error = 100 * (risks[1] - risks[0]), 100 * np.sqrt((risks * (1 - risks) / sizes).sum())
    table = table.assign(A=table["A"].map({0: "no", 1: "yes"}), Y=table["Y"].map({0: "alive", 1: "dead"}))
    assert (
        f"Had everyone had A = yes, an estimated {risks[1]:.1%} would have had Y = dead, against {risks[0]:.1%} with "
        f"A = no: a difference of {difference:.1f} percentage points (95% confidence interval "
        f"{difference - 1.959964 * error:.1f} to {difference + 1.959964 * error:.1f})."
    ) in text_of({**ROLES, "edges": ["A -> Y"]}, table, tmp_path, event="dead")


def test_an_unjustified_formula_is_flagged_before_its_number(tmp_path):
    with pytest.warns(dag2est.StudyWarning):
        text = text_of(CONFOUNDED, confounded_table(), tmp_path, formula="E[Y | A=a]")
    assert text.index("expect bias") < text.index("Had everyone") < text.index("Warning") < text.index("The study's")
    assert "Assumptions" not in text


@pytest.mark.parametrize(
    ("method", "models"),
    [("gcomp", {"outcome": ["A"]}), ("gcomp", {"outcome": ["L"]}), ("ipw", {"propensity": {"A": "1"}})],
)
def test_a_model_without_a_needed_variable_is_flagged_in_the_answer_the_proof_and_the_methods(tmp_path, method, models):
    with pytest.warns(dag2est.StudyWarning, match="leaves out"):
        fit = dag2est.report(study(CONFOUNDED, models=models), confounded_table(), tmp_path / "report.html", method)
    assert "expect bias" in fit._repr_html_()
    text = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    assert text.index("expect bias") < text.index("Had everyone")
    for start, end in (("The target is", "The proof checker"), ("We estimated", "The analysis used")):
        assert "does not justify this estimate." in text[text.index(start) : text.index(end)]


def test_a_justified_estimate_is_not_flagged(tmp_path):
    text = text_of(CONFOUNDED, confounded_table(), tmp_path, models={"outcome": ["A + L"]})
    assert "Taken at face value" not in text and "leaves out a variable" not in text


def test_letters_in_mathematics_need_no_special_font(awkward):
    html = awkward.read_text(encoding="utf-8")
    assert "β</mi>" in html and not re.search("<mi>[A-Za-zΑ-ω]</mi>", html)


def test_the_methods_paragraph_names_an_interval_on_the_logit_scale(tmp_path):
    table = pd.DataFrame({"A": [0, 1] * 100, "Y": [1, 0] + [0, 1] * 40 + [0, 0] * 59})
    with warnings.catch_warnings(action="ignore", category=dag2est.StudyWarning):
        text = text_of({**ROLES, "edges": ["A -> Y"]}, table, tmp_path)
    assert "logit scale" in text[text.index("We estimated") :]


@pytest.mark.parametrize("regimes", [{"high": 1, "low": 0}, {"high": 1}])
def test_a_continuous_treatment_is_reported_though_it_has_no_weights(tmp_path, regimes):
    rng, table = np.random.default_rng(1), confounded_table()
    table["A"] = rng.normal(table["L"])
    table["Y"] = rng.normal(table["A"] + table["L"])
    text = text_of(CONFOUNDED, table, tmp_path, regimes=regimes)
    assert "the mean of Y would have been" in text
    assert "failed" not in text and "tmle" not in text


def test_a_study_with_no_formula_gets_a_page_that_says_why(tmp_path):
    with pytest.raises(dag2est.NotIdentified):
        text_of(CONFOUNDED, confounded_table(), tmp_path, latent=["L"])
    text = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    assert "There is no estimate" in text
    assert "A <- L -> Y" in text
    assert "Measuring L" in text


def test_the_data_file_cannot_be_taken_for_the_output(tmp_path):
    with pytest.raises(dag2est.SpecError, match=r"\.html"):
        dag2est.report(study(CONFOUNDED), confounded_table(), tmp_path / "data.csv")


def test_the_steps_with_the_worst_overlap_are_plotted(monkeypatch):
    rng, names = np.random.default_rng(2), [f"A{visit}" for visit in range(6)]
    table = confounded_table(4000)
    for name, slope in zip(names, [0, 0.4, 0.4, 0.4, 0.4, 2], strict=True):
        table[name] = 1 * (rng.logistic(size=len(table)) < 2 + slope * table["L"])
    edges = [edge for name in names for edge in (f"L -> {name}", f"{name} -> Y")]
    keys = {
        "edges": [*edges, "L -> Y"],
        "treatment": names,
        "outcome": "Y",
        "regimes": {"all": dict.fromkeys(names, 1)},
    }
    plotted = []
    monkeypatch.setattr(Diagnostics, "plot_overlap", lambda self, ax, event, regime, group: plotted.append(event))
    diagnostic_blocks(dag2est.compile(study(keys))._fit(table))
    assert plotted[0] == "A5=1" and sorted(plotted) == [f"{name}=1" for name in names[1:]]


@needs_chromium
def test_a_browser_shows_names_as_text_and_prints(awkward, tmp_path):
    page = Page(browse(awkward, "--dump-dom"))
    assert MARKUP in page.text
    assert not {"b", "u", "script"} & set(page.tags)
    assert {"svg", "math", "sup"} <= set(page.tags)
    browse(awkward, f"--print-to-pdf={tmp_path / 'report.pdf'}")
    if shutil.which("pdftotext"):  # what is folded on the screen
        assert b"The proof checker" in subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"])
    assert 3 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 10
