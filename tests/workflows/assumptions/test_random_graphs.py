"""Bounds and stated biases on the exact populations of random graphs, with rules, chances and groups."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import dag2est
from tests.support.questions import Question
from tests.support.studies import study

SATURATED = {"models": {"outcome": "saturated", "propensity": "saturated"}}
pytestmark = pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")


def name_of(row, regime):
    labels = [regime, *([f"visit={row['visit']}"] if "visit" in row else []), *filter(None, [row.get("group")])]
    return f"mean[{', '.join(labels)}]"


def bounds_hold(seed, visits):
    """Returns what was given up."""
    question = Question(seed, visits)
    found = dag2est.bounds(study(question.keys, **SATURATED), question.table)
    truth = question.truth()
    for row in found.tidy().to_dict("records"):
        value = truth[name_of(row, row["regime"])]
        value -= truth[name_of(row, row["reference"])] if row["measure"] == "difference" else 0
        assert row["lower"] - 1e-6 <= value <= row["upper"] + 1e-6, (seed, row, value)
        assert found.given_up or row["lower"] == row["upper"]
    return found.given_up


@pytest.mark.parametrize("visits, seeds", [(False, 80), (True, 30)])
def test_bounds_never_exclude_the_truth(visits, seeds):
    given_up = [bounds_hold(seed, visits) for seed in range(seeds)]
    assert sum(map(bool, given_up)) > seeds / 5


def longhand(question, chain, regime, outcome, bias):
    """The definition of a bias, one event at a time from the last, given all the past that the formula holds."""
    table, ends = question.table, chain.spec.ends
    outcomes = [node for node in ends if node[0] == "Y" and node <= outcome] or [outcome]
    value = table[outcomes].sum(axis=1)
    for one in reversed([one for one in chain.interventions if one.depth <= chain.depths[outcome]]):
        rows = table
        for gate in (node for node in one.earlier if node[0] != "A"):
            rows = rows[rows[gate] == (gate[0] == "S")]
        past = sorted(
            one.earlier
            | chain.layers[one.depth].covariates
            | chain.spec.group_nodes - {one.event} - set(chain.spec.treatments)
        )
        cells = [
            rows[node].fillna(-1) for node in past if not (node[0] in "SCK" and node not in one.earlier)
        ] or np.zeros(len(rows))
        is_set = one.event[0] == "A"
        known = {node: rows[node].fillna(0).astype(int) for node in rows}
        chance = question.chances[regime][one.event](known, None) if is_set else float(one.event[0] == "S")
        total = 0
        for level, share in ((0, 1 - 1.0 * chance), (1, 1.0 * chance)):
            stays = rows[one.event] == level
            sums = pd.DataFrame({"top": (rows["w"] * value[rows.index]).where(stays, 0), "w": rows["w"] * stays})
            sums = sums.groupby(cells).transform("sum")
            mean = (sums["top"] / sums["w"]).fillna(0).clip(0, 1)
            total = total + share * mean.where(stays, expit(logit(mean) + bias.get(one.event, 0)))
        value = total.combine_first(value)
    return value


def bias_is_as_defined(seed, visits):
    question, rng = Question(seed, visits), np.random.default_rng(seed)
    events = [node for node in question.order if node[0] in "ASCK"]
    bias = {node: float(rng.choice([-1, 0.5, 2])) for node in events if rng.random() < 0.6}
    try:
        fit = dag2est.compile(study(question.keys, bias=bias, **SATURATED)).fit(question.table)
    except (dag2est.NotIdentified, dag2est.SpecError):
        return False
    chains, among = fit._chain.family, question.keys.get("among", {})
    if ("natural " in question.kind[:8] and "course" not in question.kind) or not bias:
        return False
    if any(own.derivation.spec.selection_weights or own.derivation.formula.general for own in chains):
        return False
    for mean in fit._solution.plan.means:
        outcome = "Y" if mean.visit is None else f"Y_{mean.visit}"
        own = fit._chain.serving(mean.regime)
        chain = next(chain for chain in (*own.earlier, own) if outcome in chain.depths)
        value, rows = longhand(question, chain, mean.regime, outcome, bias), question.table
        levels = among | dict([mean.target.group.split("=")] if mean.target.group else [])
        for node, level in levels.items():
            rows = rows[rows[node] == int(level)]
        assert fit.params[mean.name] == pytest.approx(np.average(value[rows.index], weights=rows["w"]), abs=1e-6), seed
    return True


@pytest.mark.parametrize("visits, seeds", [(False, 60), (True, 25)])
def test_a_bias_is_what_its_definition_says(visits, seeds):
    assert sum(bias_is_as_defined(seed, visits) for seed in range(seeds)) > seeds / 4
