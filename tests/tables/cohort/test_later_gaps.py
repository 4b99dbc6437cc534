"""Gaps after baseline: carried forward, or censored without favouring those who die early."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import dag2est
from tests.support.follow_up import (
    FEEDBACK,
    INTERVALS,
    MEASUREMENTS,
    as_intervals,
    as_measurements,
    in_parts,
    last_risks,
    long_table,
)
from tests.support.gaps import stopping, widened, with_gaps
from tests.support.studies import fit, numbers, quiet_fit, study

LONG = long_table()
WIDE_STUDY = {key: value for key, value in FEEDBACK.items() if key != "table"}


@pytest.mark.parametrize("hold", [pd.DataFrame, in_parts])
@pytest.mark.parametrize("shape", ["long", "wide", "measurements"])
def test_carry(shape, hold):
    gaps = with_gaps(LONG)
    keys, table = {
        "long": (FEEDBACK, gaps),
        "wide": (WIDE_STUDY, widened(gaps)),
        "measurements": (FEEDBACK | {"table": MEASUREMENTS}, as_measurements(gaps)),
    }[shape]
    result = fit(keys, hold(table), carry=["L(t)"])
    assert last_risks(result) == approx(last_risks(fit(FEEDBACK, gaps.assign(L=gaps.groupby("id")["L"].ffill()))))
    assert f"{gaps['L'].isna().sum()} of 'L'" in " ".join(result.notes)


def test_carry_for_one_visit_and_then_censor():
    gaps = with_gaps(LONG, share=0.4)
    with pytest.raises(dag2est.DataError, match="`carry` does not reach"):
        fit(FEEDBACK, gaps, carry={"L(t)": 1})
    expected = quiet_fit(FEEDBACK, gaps.assign(L=gaps.groupby("id")["L"].ffill(limit=1)), complete_cases=True)
    assert numbers(quiet_fit(FEEDBACK, gaps, carry={"L": 1}, complete_cases=True)) == approx(numbers(expected))


def test_carry_takes_a_value_from_between_visits():
    rows = [(1, 0, 1.0), (1, 10, 2.0), (1, 20, np.nan), (1, 70, 3.0), (2, -5, 4.0), (2, 0, np.nan)]
    table = pd.DataFrame(rows, columns=["id", "start", "L"]).assign(W=0, A=lambda d: d["id"] - 1, status=1)
    wide = dag2est.prepare(study(FEEDBACK, table=MEASUREMENTS, carry="L(t)"), table.assign(time=99 + 99 * table["A"]))
    assert wide.filter(like="L_").to_numpy().tolist() == [[1, 2, 2, 3], [4, 4, 4, 4]]


def test_carry_fills_a_skipped_visit_and_words():
    table = LONG.assign(L=np.where(LONG["L"] > 0, "high", "low"))
    skipped = (table["visit"] == 1) & (table.groupby("id")["visit"].transform("max") > 1) & (table["id"] % 4 == 0)
    filled = table.assign(**table[["L", "A"]].mask(skipped).ffill())
    assert numbers(fit(FEEDBACK, table[~skipped], carry=["L", "A"])) == approx(numbers(fit(FEEDBACK, filled)))


@pytest.mark.parametrize(
    "carry, message",
    [("Y(t)", "is the outcome"), ("C(t)", "is the indicator"), ("W", "not measured at each"), ({"L": 0}, "1 or more")],
)
def test_what_cannot_be_carried(carry, message):
    with pytest.raises(dag2est.SpecError, match=message):
        study(FEEDBACK, carry=carry)


def exact_cohort():
    """Two visits of binary nodes. Each row of a person has the probability of their history as its weight."""
    people = []
    for l0, a0, c0, y0, l1, a1, c1, y1 in np.ndindex(*[2] * 8):
        chances = [0.4, 0.3 + 0.4 * l0, 0.1 + 0.2 * l0, 0.2 + 0.3 * l0 - 0.1 * a0]
        chances += [0.2 + 0.5 * l0 - 0.1 * a0, 0.2 + 0.3 * l1 + 0.3 * a0, 0.1 + 0.4 * l1, 0.2 + 0.5 * l1 - 0.1 * a1]
        values = np.array([l0, a0, c0, y0, l1, a1, c1, y1], float)
        weight = np.where(values, chances, 1 - np.array(chances)).prod()
        values[3 if c0 else 4 if y0 else 7 if c1 else 8 :] = np.nan
        people.append([*values, weight])
    return pd.DataFrame(people, columns=[*(f"{name}_{t}" for t in (0, 1) for name in "LACY"), "w"])


@pytest.mark.parametrize("method", ["gcomp", "ipw", "aipw", "tmle"])
@pytest.mark.parametrize("lost", [["L_1"], ["A_1"], ["Y_1"], ["Y_0"], ["L_0"], ["L_1", "A_1", "C_1", "Y_1"]])
def test_gaps_by_a_coin_toss_change_nothing_in_a_population(lost, method):
    edges = ["{L(t-1), A(t-1)} -> L(t)", "{L(t), A(t-1)} -> A(t)", "{L(t), A(t)} -> {C(t), Y(t)}"]
    keys = WIDE_STUDY | {"visits": 2, "edges": edges, "weights": "w"}
    keys["models"] = {"outcome": "saturated", "propensity": "saturated"}
    whole = exact_cohort()
    table = pd.concat([whole, whole.assign(w=whole["w"] / 2, **dict.fromkeys(lost, np.nan))], ignore_index=True)
    always = 0.6 * (0.1 + 0.9 * (0.1 + 0.5 * 0.1)) + 0.4 * (0.4 + 0.6 * (0.1 + 0.5 * 0.6))
    never = 0.6 * (0.2 + 0.8 * (0.2 + 0.5 * 0.2)) + 0.4 * (0.5 + 0.5 * (0.2 + 0.5 * 0.7))
    result = quiet_fit(keys, table, method, complete_cases=len(lost) == 1)
    assert last_risks(result) == approx([always, never], abs=1e-7)


def test_gaps_in_the_outcome_beside_a_competing_event():
    table = with_gaps(LONG.assign(D=LONG["Y"] * (LONG["id"] % 2), Y=LONG["Y"] * (1 - LONG["id"] % 2)), "Y")
    keys = FEEDBACK | {"edges": [*FEEDBACK["edges"], "D(t)"], "competing": "D(t)", "complete_cases": True}
    assert "the risks are too low" in " ".join(quiet_fit(keys, table).warnings)


@pytest.mark.parametrize("hold", [pd.DataFrame, in_parts])
def test_a_dropout_column_and_rows_that_stop(hold):
    """The same as a study that draws the end of the study as a second kind of censoring."""
    result = fit(FEEDBACK, hold(stopping()))
    two_kinds = FEEDBACK | {"edges": [*FEEDBACK["edges"], "K(t)"], "censoring": ["K(t)", "C(t)"]}
    assert last_risks(result) == approx(last_risks(fit(two_kinds, hold(stopping()))), abs=1e-6)
    last = stopping().groupby("id").tail(1).query("visit < 3 and C == 0 and Y == 0")
    assert f"{len(last)} of the people" in next(note for note in result.notes if "rows stop" in note)


def test_intervals_that_stop_at_the_very_start_of_a_visit():
    rows = as_intervals(stopping())
    with pytest.warns(dag2est.StudyWarning, match=r"very start of a visit.*`last_values: false`"):
        fit(FEEDBACK, rows, table=INTERVALS)
    found = fit(FEEDBACK, rows, "ipw", table=INTERVALS | {"last_values": False})
    assert last_risks(found) == approx(last_risks(fit(FEEDBACK, stopping(), "ipw")))


def test_every_workflow_follows_a_gap(tmp_path):
    gaps, keys = with_gaps(LONG), FEEDBACK | {"complete_cases": True}
    with pytest.warns(dag2est.StudyWarning, match="censored at their first gap"):
        result = dag2est.report(study(keys), gaps, tmp_path / "report.html")
        compared = dag2est.compare(study(keys), gaps).tidy().query("estimator == 'gcomp' and measure == 'mean'")
        psi, init, _ = dag2est.compile(study(keys)).stack(gaps)
    assert compared["estimate"].tolist() == approx(result.tidy().query("measure == 'mean'")["estimate"].tolist())
    assert np.abs(psi(init).mean(axis=1)).max() < 1e-7
    assert len(result.diagnostics().steps)


@pytest.mark.parametrize("models", [{"hazard": "A + W + t"}, {"pooled": True}, {"outcome": "W + A"}])
def test_stated_models_follow_a_gap(models):
    keys = FEEDBACK | {"edges": ["W -> {A(t), Y(t)}", "A(t-1) -> A(t) -> {C(t), Y(t)}"], "models": models}
    table, method = long_table(20_000), "ipw" if "pooled" in models else "gcomp"
    found = quiet_fit(keys, with_gaps(table, "A"), method, complete_cases=True)
    assert last_risks(found) == approx(last_risks(quiet_fit(keys, table, method)), abs=0.02)
