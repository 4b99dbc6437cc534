"""Truths under rules, in groups and of other measures, against sums by hand and longhand simulations."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit
from typer.testing import CliRunner

import dag2est
from dag2est.cli import app
from dag2est.workflows.simulation.mechanism import draw_table
from dag2est.workflows.simulation.preparation import prepare
from tests.support.mechanisms import BINARY, REGIMES, STATED, shipped
from tests.support.simulations import quiet_simulation
from tests.support.studies import GRAPHS, ROLES, study


def exact(regime, within=lambda level, z, a: True):
    cells = [cell for cell in product([0, 1], repeat=3) if within(*cell)]
    shares = [(0.4 if level else 0.6) * abs(1 - a - 0.2 - 0.5 * level) for level, _, a in cells]
    means = [0.1 + 0.2 * x + REGIMES[regime][1](x, z, a) * (0.1 + 0.3 * x + 0.2 * z) for x, z, a in cells]
    return np.average(means, weights=shares)


def truths(stated, measure="mean", seed=0):
    return prepare(stated._spec, 100, 1, seed, measure).truths


def assert_near(truth, expected, slack=1e-12):
    assert truth.value == approx(
        expected, abs=4 * truth.error * (truth.value if "ratio" in truth.measure else 1) + slack
    )
    assert truth.error < 0.02


def test_means_under_each_kind_of_regime():
    found = truths(study(BINARY, regimes=STATED))
    assert [truth.regime for truth in found] == list(REGIMES)
    for truth in found:
        assert_near(truth, exact(truth.regime))


def test_groups_go_by_the_natural_treatment():
    found = truths(study(BINARY, regimes={name: STATED[name] for name in ("chance", "none")}, by="Z", among={"A": 1}))
    assert [truth.group for truth in found] == ["Z=0", "Z=1"] * 2
    for truth in found:
        assert_near(truth, exact(truth.regime, lambda _, z, a, group=truth.group: a and group == f"Z={z}"))


def test_those_outside_a_trial():
    mechanism = {"age": "bernoulli(0.5)", "enrolled": "bernoulli(0.8 - 0.6*age)"}
    (truth,) = truths(shipped("transport_trial", mechanism), "difference")
    assert_near(truth, 1 + 0.5 * 0.8)


def test_ratios_and_own_contrasts_have_honest_errors():
    stated = study(BINARY, regimes={"natural": {}, "none": 0}, contrasts={"share": "1 - mean[none]/mean[natural]"})
    ratio = exact("natural") / exact("none")
    assert_near(*truths(stated, "share"), 1 - 1 / ratio)
    runs = [truths(stated, "ratio", seed)[0] for seed in range(12)]
    assert 0.5 < np.sqrt(np.mean([((truth.judged - np.log(ratio)) / truth.error) ** 2 for truth in runs])) < 1.6


def test_levels_in_words_in_rules_groups_and_the_outcome():
    mechanism = {
        "L": "categorical(well=0.3, ill=0.7)",
        "Z": "categorical(yes=0.2, no=0.8)",
        "A": "categorical(pill=0.5, diet=0.25, none=0.25)",
        "Y": "1 + bernoulli(0.1 + 0.4*(A == 'pill') + 0.2*(A == 'diet'))",
    }
    regimes = {
        "rule": {"A": {"rule": "ifelse(Z, 'diet', ifelse(L == 'ill', 'pill', A))"}},
        "chance": {"A": {"chance": {"none": "0.75", "pill": "0.25"}}},
    }
    found = truths(study(BINARY, mechanism=mechanism, regimes=regimes, by="L", event=2))
    expected = {("rule", "L=ill"): 0.06 + 0.8 * 0.5, ("rule", "L=well"): 0.06 + 0.8 * 0.35}
    assert len(found) == 4
    for truth in found:
        assert_near(truth, expected.get((truth.regime, truth.group), 0.2))


def test_over_visits_an_earlier_treatment_is_the_one_given():
    def risks(decide, n=400_000):
        rng = np.random.default_rng(1)
        w, level, a, dead = rng.normal(size=n), 0, 0, np.zeros(n, bool)
        for _ in range(3):
            level = rng.normal(0.3 * w + 0.5 * level - 0.5 * a)
            a = decide(level, a, rng.random(n) < expit(-0.7 + 0.3 * w + 0.8 * level + 3 * a))
            dead |= rng.random(n) < expit(-2.5 + 0.3 * w + 0.5 * level - 0.6 * a)
            yield dead.mean()

    regimes = {"high": {"A(t)": {"rule": "(L > 0) | lag(A)"}}, "flip": {"A(t)": {"rule": "1 - A"}}, "natural": {}}
    decisions = [lambda level, last, _: (level > 0) | last, lambda _, last, own: ~own, lambda _, last, own: own]
    expected = np.array([[*risks(decide)] for decide in decisions])
    stated = shipped("dynamic_rule", visits=3, regimes=regimes)
    for truth, risk in zip(truths(stated), expected.ravel(), strict=True):
        assert_near(truth, risk, slack=0.002)
    for truth, curve in zip(truths(stated, "restricted_mean"), expected, strict=True):
        assert_near(truth, 3 - curve[:2].sum(), slack=0.003)


def test_a_shift_of_a_dose():
    result = quiet_simulation(shipped("dose_shift", {"cigarettes": "uniform(0, 20)"}), reps=2)
    table = result.tidy()
    assert table["truth"].to_list() == approx([0.03 * (0.75 * 5 + 0.25 * 2.5)] * 4, abs=4 * table["truth_mcse"][0])
    assert table["estimator"].to_list() == ["complete-case", "gcomp", "ipw", "aipw"]
    assert not result.warnings


@pytest.mark.parametrize("measure", ["ratio", "mean", "preventable"])
def test_a_repetition_is_the_fit_of_its_table(measure):
    stated = dag2est.load(GRAPHS / "subgroups.yaml")
    result = quiet_simulation(stated, n=2000, reps=1, seed=3, measure=measure)
    rows = result.tidy().query("estimator == 'gcomp'")
    fitted = dag2est.compile(stated).fit(draw_table(stated._spec, 2000, 3)).tidy().query("measure == @measure")
    scale = np.log if measure == "ratio" else np.array
    assert rows["group"].to_list() == fitted["group"].to_list()
    assert rows["bias"].to_numpy() == approx(scale(fitted["estimate"].to_numpy()) - scale(rows["truth"].to_numpy()))
    assert ("log scale" in str(result)) == (measure == "ratio")
    assert "frail=1" in result.plot(group="frail=1").get_xlabel()


def test_ratios_are_judged_on_the_log_scale():
    table = quiet_simulation(study(BINARY), n=600, reps=150, measure="ratio").tidy().query("estimator == 'aipw'")
    assert "group" not in table
    assert table["ser"].item() == approx(1, abs=0.15)
    assert table["coverage"].item() == approx(0.95, abs=0.05)


def test_a_table_without_a_group_fails_only_for_that_group():
    mechanism = BINARY["mechanism"] | {"Z": "categorical(0.5, 0.497, 0.003)", "Y": "normal(L + A + Z, 1)"}
    stated = study(BINARY, mechanism=mechanism, by="Z", compare={"main": {"models": {"outcome": "main"}}})
    result = quiet_simulation(stated, n=200, reps=20)
    common, _, rare = result.tidy()["failures"]
    assert 0 < common < 10 < rare  # a whole fit fails only where the rare group is there and lacks an arm


def test_what_cannot_be_judged_is_refused(tmp_path):
    with pytest.raises(dag2est.SpecError, match=r"no measure 'ration'.*mean, difference, ratio or odds_ratio"):
        quiet_simulation(study(BINARY), measure="ration")
    with pytest.raises(dag2est.SpecError, match="one name"):
        quiet_simulation(study(BINARY), measure=["ratio"])
    with pytest.raises(dag2est.SpecError, match="never has no true value"):
        quiet_simulation(study(BINARY, contrasts={"never": "log(mean[0] - mean[1])"}), measure="never")
    with pytest.raises(dag2est.SpecError, match=r"add up to 1.*under the regime 'wild'"):
        quiet_simulation(study(BINARY, regimes={"wild": {"A": {"chance": "0.5 + Z"}}, "none": 0}))
    quiet_simulation(study(BINARY), reps=1, checkpoint=tmp_path / "run")
    with pytest.raises(dag2est.SpecError, match="another measure"):
        quiet_simulation(study(BINARY), reps=1, checkpoint=tmp_path / "run", measure="ratio")


@pytest.mark.parametrize(
    ("keys", "methods"),
    [
        ({"regimes": STATED}, 4),
        ({"regimes": {"r": {"A": {"rule": "ifelse(L < 350, 'high', 'low')"}}, "n": {}}, "among": {"Z": "old"}}, 4),
        ({"regimes": {"c": {"A": {"chance": {0: "0.2", 1: "0.3", 2: "0.5"}}}, "n": {}}, "by": ["L", "Z"]}, 4),
        ({"regimes": {"less": {"A": {"rule": "maximum(A - 5, 0)"}}, "n": {}}}, 4),
    ],
)
def test_a_random_mechanism_suits_rules_and_groups(keys, methods):
    table = quiet_simulation(study(ROLES, edges=BINARY["edges"], **keys), reps=2).tidy()
    assert table["estimator"].nunique() == methods
    assert not table["failures"].any()
    assert (table.query("justified")["bias"].abs() < 0.4).all()


def test_the_command_takes_a_measure_and_saves_data(tmp_path):
    def run(name, *options):
        done = CliRunner().invoke(app, ["simulate", str(GRAPHS / f"{name}.yaml"), "--json", *options])
        return json.loads(done.stdout)

    content = run("subgroups", "--reps", "2", "--measure", "preventable")
    assert (content["measure"], content["metrics"][1]["group"]) == ("preventable", "frail=1")
    run("dynamic_rule", "--n", "50", "--save-data", str(tmp_path / "data.csv"))
    assert pd.read_csv(tmp_path / "data.csv")["person"].nunique() == 50
