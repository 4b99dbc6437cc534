"""Each study on the page for users of other packages fits a table in that package's layout."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.special import expit

import dag2est
from tests.test_manual import ROOT, blocks

PAGE = "docs/coming-from.md"
PEOPLE = 1500


def lmtp_table(rng):
    """Wide, with a continuous dose at each of two visits."""
    table, dose = pd.DataFrame({"W": rng.normal(size=PEOPLE)}), 3
    for t in range(2):
        marker = rng.normal(0.3 * table["W"] + 0.1 * dose)
        dose = rng.normal(3 + 0.3 * marker, 1.5)
        table[f"L_{t}"], table[f"A_{t}"] = marker, dose
    return table.assign(Y=rng.normal(table["W"] + table["L_1"] + table["A_0"] + table["A_1"]))


def gformula_table(rng):
    """Long, with rows that stop at either event. The outcome is missing at a competing event."""
    baseline, followed, treated, visits = rng.normal(size=PEOPLE), np.full(PEOPLE, True), 0, []
    for t in range(3):
        marker = rng.normal(0.3 * baseline - 0.3 * treated)
        treated = rng.binomial(1, expit(0.4 * marker + 2 * treated - (t > 0)))
        competing = rng.binomial(1, 0.05, PEOPLE)
        event = np.where(competing, np.nan, rng.binomial(1, expit(-1.5 + 0.4 * marker - treated)))
        columns = {"id": range(PEOPLE), "t0": t, "W": baseline, "L": marker, "A": treated, "D": competing, "Y": event}
        visits.append(pd.DataFrame(columns)[followed])
        followed = followed & (event == 0)
    return pd.concat(visits, ignore_index=True)


def ltmle_table(rng):
    """Wide, with censoring in words, and an outcome that stays 1 after the event."""
    table = pd.DataFrame({"W": rng.normal(size=PEOPLE)})
    followed, had_event, treated = np.full(PEOPLE, True), np.full(PEOPLE, False), 0
    for t in range(2):
        marker = rng.normal(0.3 * table["W"] - 0.3 * treated)
        treated = rng.binomial(1, expit(0.4 * marker + 2 * treated - (t > 0)))
        censored = rng.random(PEOPLE) < 0.1
        table[f"L{t}"] = np.where(followed, marker, np.nan)
        table[f"A{t}"] = np.where(followed, treated, np.nan)
        table[f"C{t}"] = pd.Series(np.where(censored, "censored", "uncensored")).where(followed)
        followed &= ~censored
        had_event |= followed & (rng.random(PEOPLE) < expit(-1.5 + 0.4 * marker - treated))
        table[f"Y{t}"] = np.where(followed | had_event, had_event, np.nan)
        followed &= ~had_event
    return table


def dowhy_table(rng):
    instrument, confounder = rng.normal(size=(2, PEOPLE))
    treated = rng.binomial(1, expit(0.5 * instrument + 0.5 * confounder))
    return pd.DataFrame({"Z": instrument, "W": confounder, "A": treated, "Y": rng.normal(treated + confounder)})


def examples():
    """The study and the method in the section of each package."""
    packages = re.findall(r"^## (.*)", (ROOT / PAGE).read_text("utf-8"), re.M)
    methods = [re.search(r"--method (\w+)", command)[1] for command in blocks(PAGE, "sh")]
    return zip(packages, blocks(PAGE, "yaml"), methods, strict=True)


# How to draw each package's table, and the sign of the true effect of the first regime in it.
TABLES = {
    "lmtp": (lmtp_table, -1),
    "gfoRmula": (gformula_table, -1),
    "ltmle": (ltmle_table, -1),
    "DoWhy": (dowhy_table, 1),
}


@pytest.mark.parametrize("package, block, method", [pytest.param(*example, id=example[0]) for example in examples()])
def test_the_study_fits_the_table_of_its_package(package, block, method):
    draw, sign = TABLES[package]
    study = dag2est.Study.from_dict(yaml.safe_load(block))
    results = dag2est.compile(study, method).fit(draw(np.random.default_rng(1))).tidy()
    differences = results.query("measure == 'difference'")
    assert np.isfinite(differences[["estimate", "std_error"]]).all(axis=None)
    first = differences.iloc[0]
    assert np.sign(first["conf_low"]) == np.sign(first["conf_high"]) == sign
