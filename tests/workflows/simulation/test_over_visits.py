import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import dag2est
from dag2est.workflows.simulation.mechanism import Mechanism, draw_table
from dag2est.workflows.simulation.preparation import prepare
from dag2est.workflows.simulation.summary_text import mechanism_sections
from tests.support.mechanisms import MEANS, shipped
from tests.support.simulations import quiet_simulation


def assert_truths(study, expected, slack=1e-12):
    truths = prepare(study._spec, 100, 1, seed=0).truths
    assert [truth.visit for truth in truths] == list(expected)
    for truth in truths:
        assert truth.value == pytest.approx(expected[truth.visit], abs=4 * truth.error + slack)
        assert truth.error < 0.01


@pytest.mark.parametrize(
    ("event", "keys"),
    [
        ("bernoulli(0.2 - 0.1*A)", {}),
        ("uniform(0, 1) < 0.2 - 0.1*A", {}),
        ("bernoulli(0.8 + 0.1*A)", {"event": 0}),
        ("categorical(well=0.8 + 0.1*A, ill=0.2 - 0.1*A)", {"event": "ill"}),
    ],
)
def test_the_truth_is_the_cumulative_incidence(event, keys):
    def risk(hazard, competing, visits):
        return sum(((1 - hazard) * (1 - competing)) ** k * (1 - competing) * hazard for k in range(visits))

    study = shipped("competing_event", {"Y(t)": event, "D(t)": "bernoulli(0.1 + 0.2*A)"}, ["table"], **keys)
    assert_truths(study, {t: risk(0.1, 0.3, t) - risk(0.2, 0.1, t) for t in range(1, 6)})


def test_the_truth_with_feedback_is_that_of_a_longhand_simulation():
    def risks(a, n=400_000):
        rng = np.random.default_rng(5)
        w, level, dead = rng.normal(size=n), 0, np.zeros(n, bool)
        for t in range(6):
            level = rng.normal(0.3 * w + 0.5 * level - 0.5 * a * (t > 0))
            dead |= rng.random(n) < expit(-2.7 + 0.3 * w + 0.5 * level - 0.4 * a)
            yield dead.mean()

    assert_truths(shipped("survival"), dict(enumerate(np.subtract([*risks(1)], [*risks(0)]))), slack=0.002)


def test_the_truth_of_a_mean_at_each_visit():
    assert_truths(dag2est.Study.from_dict(MEANS), {0: 1, 1: 3.5, 2: 7})


def test_nodes_past_the_last_horizon_play_no_part():
    study = shipped("survival", {"L_5": "log(-1)"}, horizons=[1, 3])
    assert draw_table(study._spec, 200, 0)["visit"].max() == 3
    assert quiet_simulation(study, n=400, reps=2).tidy()["visit"].tolist() == [1, 3] * 4


def test_all_is_blank_after_an_event_or_censoring():
    table = draw_table(shipped("survival", without=["table"])._spec, 500, 0)
    for t in range(5):
        assert table[f"Y_{t}"].isna().equals(table[f"C_{t}"] != 0)
        assert all(table[f"{name}_{t + 1}"].isna().equals(table[f"Y_{t}"] != 0) for name in "LAC")


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("survival", {"id": "person", "visit": "visit"}),
        ("competing_event", {"id": "person", "visit": "year"}),
        ("competing_event", {"time": "years", "status": "status", "step": 0.1}),
    ],
)
def test_each_shape_reads_back_as_the_first_repetition(name, table):
    study = shipped(name, table=table)
    fit = dag2est.compile(study, "gcomp").fit(draw_table(study._spec, 1500, 3)).tidy()
    first = quiet_simulation(study, n=1500, reps=1, seed=3).tidy().query("estimator == 'gcomp'")
    np.testing.assert_allclose(fit.query("measure == 'difference'")["estimate"], first["truth"] + first["bias"])


def test_blocks_and_words_have_lags():
    keys = {"visits": 3, "edges": ["L(t-1) -> L(t) -> Y", "A -> Y"], "treatment": "A", "outcome": "Y"}
    mechanism = {
        "L(t)": "stage = categorical(low=t != 1, high=t == 1); x = lag(x) + 1 + 10*(lag(stage) == 'high')",
        "A": "bernoulli(0.5)",
        "Y": "cumsum(x) + 100*(stage == 'low')",
    }
    study = dag2est.Study.from_dict(keys | {"columns": {"L": ["stage", "x"]}, "mechanism": mechanism})
    assert draw_table(study._spec, 1, 0).loc[0, ["x_0", "x_1", "x_2", "Y"]].tolist() == [1, 2, 13, 116]


@pytest.mark.parametrize(
    ("mechanism", "message"),
    [
        ({"L(t)": "normal(lag(L, 2), 1)"}, r"not a parent of L_2. Add the edge L\(t-2\) -> L\(t\)"),
        ({"L(t)": "normal(lag(W), 1)"}, "takes a column that changes over visits"),
        ({"Y(t)": "normal(0, 1)"}, "more than two values"),
    ],
)
def test_a_faulty_mechanism_is_refused(mechanism, message):
    with pytest.raises(dag2est.SpecError, match=message):
        draw_table(shipped("survival", mechanism)._spec, 50, 0)


def test_an_unused_parent_has_one_note_and_an_event_none():
    notes = Mechanism(shipped("survival", {"C(t)": "bernoulli(0.1*A)"})._spec, 0).equations.notes
    assert notes == ("The mechanism of C(t) does not use L, though the graph lets it.",)


def test_a_random_mechanism_is_short_and_leaves_people_to_the_end():
    spec = shipped("survival", without=["mechanism"], visits=40)._spec
    mechanism, table = Mechanism(spec, 0), draw_table(spec, 2000, 0)
    assert len(set(mechanism.written.values())) == 7
    assert "L(t)" in str(mechanism_sections(mechanism))
    assert 0.1 < table["Y"].sum() / 2000 < 0.5
    assert table.groupby("person")["A"].sum().eq(40).mean() > 0.05


def test_each_horizon_is_judged_shown_and_resumed(tmp_path):
    study, path = shipped("competing_event"), tmp_path / "run"
    quiet_simulation(study, n=1000, reps=5, checkpoint=path)
    result = quiet_simulation(study, n=1000, reps=12, checkpoint=path)
    table = result.tidy()
    pd.testing.assert_frame_equal(table, quiet_simulation(study, n=1000, reps=12).tidy())
    sound = table.query("justified")
    assert len(sound) == 15
    assert (sound["bias"].abs() < 4 * sound["bias_mcse"]).all()
    assert [f"at visit {t}" in str(result) for t in range(1, 6)] == [True, False, True, False, True]
    assert "visit 5" in result.plot().get_xlabel()
    assert "visit 2" in result.plot(visit=2).get_xlabel()
    with pytest.raises(dag2est.SpecError, match="no difference at visit 0"):
        result.plot(visit=0)
