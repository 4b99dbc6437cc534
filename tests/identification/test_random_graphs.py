"""Sound against exact populations, complete against brute force."""

import os
from contextlib import suppress

import numpy as np
import pytest
from pytest import approx

import dag2est
from dag2est.identification.derivation import judge
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.formula_parser import unrecorded
from dag2est.identification.swig import Swig
from dag2est.identification.verdict import verdict
from dag2est.study import spec_from_dict
from tests.support.studies import quiet_fit, study
from tests.support.worlds import World, fewest_regressions, random_study

pytestmark = pytest.mark.filterwarnings("ignore:No path leads:dag2est.StudyWarning")
SEEDS = range(int(os.environ.get("RANDOM_GRAPHS", "150")))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_chain_is_found_exactly_when_one_exists_and_is_right_and_shortest(seed):
    keys = random_study(seed)
    fewest = fewest_regressions(keys)
    if fewest is None:
        try:
            formula = dag2est.identify(study(keys)).formula
            assert formula.general or formula.spec.selection_weights
        except dag2est.NotIdentified as refusal:
            assert {refusal.path[0][0], refusal.path[-1]} <= {"A", "S", "Y"}
        return
    world = World(keys, seed)
    efficient, minimal = (dag2est.identify(study(keys, adjust=how)).formula for how in ("efficient", "minimal"))
    for formula in (efficient, minimal):
        assert world.evaluate(formula.layers, "first") == approx(world.truth("first"), abs=1e-12)
        assert dag2est.identify(study(keys, formula=str(formula))).justified
    assert len(minimal.layers) - 1 == fewest
    assert len(efficient.layers) - 1 <= max(fewest, 1)  # predictors may turn a plain mean into one regression


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_every_method_recovers_the_population(seed):
    keys = random_study(seed)
    world = World(keys, seed)
    table, truth = world.table, [world.truth(regime) for regime in keys["regimes"]]
    if fewest_regressions(keys) is None:
        with suppress(dag2est.NotIdentified):
            result = quiet_fit(keys, table, weights="w", models={"outcome": "saturated", "propensity": "saturated"})
            assert result.tidy()["estimate"][:2].tolist() == approx(truth, abs=1e-9)
        return
    for method, outcome, propensity in [
        ("gcomp", "saturated", "main"),
        ("ipw", "main", "saturated"),
        ("aipw", "saturated", "stratified"),
        ("aipw", "interactions", "saturated"),
        ("aipw", "stratified", "saturated"),
    ]:
        result = quiet_fit(keys, table, method, weights="w", models={"outcome": outcome, "propensity": propensity})
        assert result.tidy()["estimate"][:2].tolist() == approx(truth, abs=1e-9), (method, outcome)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_the_checker_accepts_no_wrong_formula(seed):
    """Random formulas, nested or not: any that is accepted must be the truth."""
    keys, rng = random_study(seed), np.random.default_rng(seed)
    spec, world = spec_from_dict(keys), World(keys, seed)
    swig = Swig(spec)

    def some(mask, share):
        return frozenset(name for name in swig.names(mask) if rng.random() < share)

    for _ in range(40):
        layers = [Layer(some(swig.events, 0.3))]
        for share in [0.6, 0.97][rng.integers(2) :]:
            layer = Layer(some(swig.events, share), some(swig.covariates, 0.5))
            layers.append(layer | layers[-1] if rng.random() < 0.7 else layer)
        formula = Formula.of(spec, layers)
        derivation = judge(swig, formula)
        if derivation.justified:
            assert unrecorded(formula) is None
            assert world.evaluate(layers, "first") == approx(world.truth("first"), abs=1e-12), formula
        else:
            assert "malformed" not in derivation.objection


def test_nothing_with_a_chain_is_called_not_identifiable():
    verdicts = {verdict(Swig(spec_from_dict(keys)))[0] for keys in map(random_study, SEEDS) if has_chain(keys)}
    assert verdicts == {"unknown"}


def has_chain(keys):
    return fewest_regressions(keys) is not None
