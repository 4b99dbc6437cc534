"""Bounds against linear programs over all that the table allows, and their intervals."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog
from scipy.special import ndtr

import dag2est
from tests.support.studies import CONFOUNDED, STANDARD, confounded_table, fit, standard_table, study
from tests.support.visit_studies import SURVIVAL, drawn

HIDDEN = {"edges": ["A -> Y", "A <-> Y"], "treatment": "A", "outcome": "Y"}
INSTRUMENT = {**HIDDEN, "edges": ["Z -> A -> Y", "A <-> Y"]}


def last(keys, data, **changes):
    return dag2est.bounds(study(keys, **changes), data).tidy().iloc[-1]


@pytest.mark.parametrize("seed", range(8))
def test_an_instrument_gives_the_bounds_of_the_linear_program(seed):
    """A kind of person has a treatment for each level of the instrument, and an outcome for each treatment."""
    levels, rng = 2 + seed % 2, np.random.default_rng(seed)
    kinds = list(product(product((0, 1), repeat=levels), product((0, 1), repeat=2)))
    cells = pd.DataFrame(product(range(levels), (0, 1), (0, 1)), columns=["Z", "A", "Y"])
    shows = np.array([[takes[z] == a and has[a] == y for takes, has in kinds] for z, a, y in cells.values], float)
    counts = shows @ rng.multinomial(20_000, rng.dirichlet([0.3] * len(kinds)))
    effects = np.array([has[1] - has[0] for _, has in kinds])
    expected = [sign * linprog(sign * effects, A_eq=shows, b_eq=counts / 20_000).fun for sign in (1, -1)]
    found = dag2est.bounds(study(INSTRUMENT, counts="n"), cells.assign(n=counts))
    assert list(found.tidy().iloc[-1][["lower", "upper"]]) == approx(expected, abs=1e-8)
    assert (found.instruments, found.sharp) == (["Z"], True)


def test_an_instrument_that_the_table_contradicts_is_left_out():
    cells = pd.DataFrame(product((0, 1), repeat=3), columns=["Z", "A", "Y"])
    data = cells.assign(n=[800, 50, 100, 50, 100, 600, 100, 200])
    with pytest.warns(dag2est.StudyWarning, match="contradicts the graph's claim that Z is an instrument"):
        row = last(INSTRUMENT, data, counts="n")
    assert row["upper"] - row["lower"] == approx(1)
    with pytest.warns(dag2est.StudyWarning, match="breaks the instrumental inequality"):
        dag2est.check(study(INSTRUMENT, counts="n"), data)


def test_an_instrument_that_some_people_never_have_is_left_out():
    rng = np.random.default_rng(0)
    w, u = rng.normal(size=(2, 5000))
    z = rng.binomial(1, np.where(w > 0.5, 0, 0.5))
    a = np.where(rng.random(5000) < 0.95, z, u > 0)
    keys = {"edges": ["W -> {Z, Y}", "Z -> A -> Y", "A <-> Y"], "treatment": "A", "outcome": "Y"}
    with pytest.warns(dag2est.StudyWarning, match="cannot stand for everyone"):
        found = dag2est.bounds(dag2est.Study.from_dict(keys), {"W": w, "Z": z, "A": a, "Y": 1 * (u + a * w > 0)})
    assert found.instruments == []


def test_an_instrument_for_being_lost():
    rng = np.random.default_rng(0)
    a, z, y = rng.integers(0, 2, (3, 4000))
    data = {"A": a, "Z": z, "Y": np.where(rng.random(4000) < 0.55 - 0.5 * z + 0.05 * y, np.nan, y)}
    keys = {**HIDDEN, "edges": ["A -> Y -> S", "Z -> S"], "selection": {"S": ["Y"]}}
    row = last(keys, data)
    assert row["lower"] < 0 < row["upper"] < row["lower"] + 0.2


def test_the_interval_is_that_of_imbens_and_manski():
    data = confounded_table(300)
    row = dag2est.bounds(study(HIDDEN), data).tidy(0.9).iloc[0]
    ends = [data["Y"].where(data["A"] == 1, limit) for limit in (0, 1)]
    errors = [own.std(ddof=0) / 300**0.5 for own in ends]
    assert [row["lower"], row["upper"]] == approx([own.mean() for own in ends])
    reach = (row["lower"] - row["conf_low"]) / errors[0]
    assert reach == approx((row["conf_high"] - row["upper"]) / errors[1])
    assert ndtr(reach + (row["upper"] - row["lower"]) / max(errors)) - ndtr(-reach) == approx(0.9)


def test_with_a_formula_they_are_the_estimate():
    expected = fit(STANDARD, standard_table()).tidy().iloc[2]
    row = last(STANDARD, standard_table())
    assert list(row.iloc[-4:]) == approx(list(expected[["estimate", "estimate", "conf_low", "conf_high"]]))


def test_a_continuous_outcome_needs_its_range():
    data = confounded_table().assign(Y=lambda table: np.tanh(table["L"]))
    with pytest.raises(dag2est.SpecError, match="outcome_range"):
        last(HIDDEN, data)
    row = last(HIDDEN, data, outcome_range=[-1, 2])
    assert row["upper"] - row["lower"] == approx(3)


def test_over_visits_only_the_visit_that_fails_is_given_up():
    keys = SURVIVAL | {"visits": 6}
    found = dag2est.bounds(study(keys, edges=[*keys["edges"], "C_3 <-> Y_3"]), drawn(keys, 3000))
    widths = found.tidy().query("measure == 'difference'").eval("upper - lower")
    assert found.given_up == ["C_3"]
    assert list(widths > 1e-6) == [False] * 3 + [True] * 3
    assert "not known to be sharp" in " ".join(str(found).split())


def test_a_case_control_sample_of_known_prevalence():
    data = confounded_table(2000)
    sample = pd.concat([data, data.query("Y == 1")])
    keys = {**HIDDEN, "edges": [*HIDDEN["edges"], "Y -> S"]}
    row = last(keys, sample, selection={"S": {"hides": "all", "prevalence": data["Y"].mean()}})
    assert list(row[["lower", "upper"]]) == approx(list(last(HIDDEN, data)[["lower", "upper"]]))
    with pytest.raises(dag2est.NotIdentified, match="add their rows"):
        last({**CONFOUNDED, "edges": [*CONFOUNDED["edges"], "Y -> S"]}, sample, selection={"S": "all"})
