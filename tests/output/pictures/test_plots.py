import numpy as np
import pytest
from matplotlib.figure import Figure

import dag2est
from dag2est.output.pictures.drawing import save_figure
from dag2est.output.pictures.plots import spread
from tests.support.studies import CASE2, CONFOUNDED, ROLES, case2_table, confounded_table, fit, quiet_fit


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize(("measure", "scale"), [("difference", "linear"), ("ratio", "log")])
def test_the_forest_shows_the_tidy_numbers(ax, measure, scale):
    result = fit(CASE2, case2_table())
    assert result.plot(ax, measure, level=0.9) is ax
    (row,) = result.tidy(0.9).query("measure == @measure").itertuples()
    drawn = [list(line.get_xdata()) for line in ax.lines]
    assert [row.conf_low, row.conf_high] in drawn
    assert [row.estimate] in drawn
    assert ax.get_xscale() == scale
    assert "Estimate (90% CI)" in [text.get_text() for text in ax.texts]


def test_an_unjustified_fit_is_marked_without_colour(ax):
    quiet_fit(CONFOUNDED, confounded_table(), formula="E[Y | A=a]").plot(ax)
    assert ax.get_yticklabels()[0].get_text().endswith("†")
    assert "does not justify" in ax.get_xlabel()


def test_an_absent_measure_is_refused(ax):
    with pytest.raises(dag2est.SpecError, match="Did you mean 'ratio'"):
        fit(CONFOUNDED, confounded_table()).plot(ax, "ration")


def test_the_spread_survives_failures_and_dollar_signs(ax, tmp_path):
    values = np.random.default_rng(0).normal(size=200)
    spread({r"$\bad$": np.append(values, np.nan), "none": np.array([]), "flat": np.ones(5)}, 0.25, "$x", ax)
    assert [values.mean()] in [list(line.get_xdata()) for line in ax.lines]
    save_figure(ax, tmp_path / "spread.svg")
    assert r">$\bad$<" in (tmp_path / "spread.svg").read_text(encoding="utf-8")


def test_the_overlap_counts_every_row_at_risk(ax):
    table = case2_table()
    fit(CASE2, table).diagnostics().plot_overlap(ax, event="S", regime="0")
    heights, untreated = np.array([bar.get_height() for bar in ax.patches]), table.query("A == 0")
    assert heights[heights > 0].sum() == untreated["S"].sum()
    assert -heights[heights < 0].sum() == (1 - untreated["S"]).sum()


def test_the_weights_count_each_regimes_rows(ax):
    table = confounded_table()
    fit(CONFOUNDED, table, "ipw").diagnostics().plot_weights(ax)
    assert sorted(stairs.get_data().values.sum() for stairs in ax.patches) == sorted(table["A"].value_counts())


def test_a_trial_has_no_overlap_to_plot(ax):
    with pytest.raises(dag2est.SpecError, match="no overlap"):
        fit({**ROLES, "edges": ["A -> Y"]}, confounded_table()).diagnostics().plot_overlap(ax)
