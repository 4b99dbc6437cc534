"""Weights, the ID algorithm and proofs of impossibility, against exact populations and stacks written longhand."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from delicatessen import MEstimator
from pytest import approx
from scipy.special import expit

import dag2est
from dag2est.identification.checker import check
from dag2est.identification.counterexample import counterexample
from dag2est.identification.derivation import derive
from dag2est.identification.factors import Expectation
from dag2est.identification.kernels import Atom
from dag2est.identification.problem import Problem
from dag2est.study import spec_from_dict
from dag2est.study.spec import Variant
from dag2est.workflows.simulation.mechanism import draw_table
from tests.support.questions import Question
from tests.support.scripts import assert_agrees
from tests.support.studies import CONFOUNDED, GRAPHS, METHODS, ROLES, difference, fit, quiet_fit, study
from tests.support.worlds import World, random_confounding, random_gaps

pytestmark = pytest.mark.filterwarnings("ignore:No path leads:dag2est.StudyWarning")
COUNT = int(os.environ.get("RANDOM_GRAPHS", "40"))
EXACT = {"models": {"outcome": "saturated", "propensity": "saturated"}, "weights": "w"}
BY_OUTCOME = {**ROLES, "edges": ["L -> {A, Y}", "A -> Y", "{A, Y} -> R"], "selection": {"R": ["L"]}}
FRONT_DOOR = {**ROLES, "edges": ["A -> M -> Y", "A <-> Y"]}
NAPKIN = {**ROLES, "edges": ["W -> Z -> A -> Y", "W <-> A", "W <-> Y"]}


def example(name, n=1500):
    loaded = dag2est.load(GRAPHS / f"{name}.yaml")
    return loaded.to_dict(), draw_table(loaded._spec, n, 0)


@pytest.mark.parametrize("draw", [random_gaps, random_confounding])
def test_random_populations(draw):
    beyond = 0
    for seed in (*range(COUNT), 104):  # there, each of two indicators hides a cause of the other
        keys = draw(seed)
        try:
            formula = dag2est.identify(study(keys)).formula
        except dag2est.NotIdentified:
            continue
        world = World(keys, seed)
        for method in METHODS[: 1 if formula.general else None]:
            found = quiet_fit(keys, world.table, method, **EXACT).tidy()["estimate"][:2].tolist()
            assert found == approx([world.truth(regime) for regime in keys["regimes"]], abs=1e-8), (seed, method)
        beyond += bool(formula.general or formula.spec.selection_weights)
        assert not counterexample(Problem.of(spec_from_dict(keys))), seed
    assert beyond > COUNT / 6


@pytest.mark.parametrize("visits", [False, True])
def test_weights_combine_with_visits_rules_and_groups(visits):
    """Each question again, after a covariate has gone missing by the first treatment and the last outcome."""
    weighted = 0
    for seed in (*range(COUNT // 2), 50):  # there, the weight for censoring needs the covariate
        question = Question(seed, visits)
        keys, table, hidden = question.keys, question.table, "W" if visits else "L0"
        causes = [node for node in question.order if node[0] in "AY" and table[node].notna().all()][-2:]
        chance = 0.3 + 0.2 * table[causes].sum(axis=1)
        lost = table.assign(R=0, w=table["w"] * (1 - chance), **{hidden: np.nan})
        table = pd.concat([table.assign(R=1, w=table["w"] * chance), lost])
        keys = keys | {"edges": [*keys["edges"], "R", *(f"{cause} -> R" for cause in causes)]}
        keys["selection"] = {**keys["selection"], "R": [hidden]}
        try:
            fits = [quiet_fit(keys, table, method, **EXACT) for method in METHODS]
        except dag2est.NotIdentified:
            continue
        for found in fits:
            truth = question.truth()
            assert found.params[list(truth)].to_dict() == approx(truth, abs=1e-7), (seed, found.method)
        weighted += "weighted by" in str(fits[0].formula)
    assert weighted > 1


def test_the_weights_are_in_the_stack():
    keys, table = example("missing_by_outcome")
    a, y, r, level = (table[name].fillna(0).to_numpy() for name in "AYRL")
    ones = np.ones(len(a))
    causes, design = np.array([ones, a, y, a * y]), lambda a: np.array([ones, a * ones, level])

    def psi(theta):
        weight, beta = r / expit(theta[:4] @ causes), theta[4:7]
        effect = expit(beta @ design(1)) - expit(beta @ design(0))
        scores = (r - expit(theta[:4] @ causes)) * causes, weight * (y - expit(beta @ design(a))) * design(a)
        return np.vstack([*scores, weight * (effect - theta[7])])

    longhand = MEstimator(psi, np.zeros(8))
    longhand.estimate()
    found = difference(fit(keys, table, models={"outcome": "main"}))
    assert found == approx((longhand.theta[7], np.sqrt(longhand.variance[7, 7])), rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_known_prevalence_restores_the_population(method):
    keys = {**ROLES, "edges": ["L -> A", "L -> Y", "A -> Y"], "regimes": {"first": {"A": 1}}}
    world = World(keys)
    table, prevalence = world.table, float(world.table.eval("w * Y").sum())
    sampled = keys | {"edges": [*keys["edges"], "Y -> S"]}
    sampled["selection"] = {"S": {"hides": "all", "prevalence": prevalence}}
    found = quiet_fit(sampled, table.eval("w = w * (0.1 + 0.8 * Y)"), method, **EXACT)
    assert found.params["mean[first]"] == approx(world.truth("first"))
    with pytest.raises(dag2est.NotIdentified, match="Knowing the prevalence"):
        dag2est.identify(study(sampled, selection={"S": "all"}))


@pytest.mark.parametrize("method", METHODS)
def test_a_case_control_study_nested_in_a_cohort(method):
    keys = {"visits": 3, "edges": ["W -> {A, Y(t)}", "A -> Y(t)"], "treatment": "A", "outcome": "Y(t)"}
    keys |= {"survival": True, "types": {"W": "categorical"}}
    mechanism = {"W": "bernoulli(0.5)", "A": "bernoulli(0.3 + 0.4*W)", "Y(t)": "bernoulli(0.05 + 0.1*W + 0.05*A)"}
    cohort = draw_table(study(keys, mechanism=mechanism)._spec, 3000, 0)
    cohort["case"] = cohort.filter(like="Y_").max(axis=1)
    chance = 0.25 + 0.5 * cohort["case"]
    table = pd.concat([cohort.assign(R=1, w=chance), cohort.assign(R=0, w=1 - chance, W=np.nan)])
    nested = keys | {"edges": [*keys["edges"], "Y(t) -> case -> R"], "selection": {"R": ["W"]}, "weights": "w"}
    with pytest.raises(dag2est.NotIdentified, match=r"Y\(t\) -> case -> R"):
        dag2est.identify(study(nested, edges=[*keys["edges"], "Y(t) -> R"]))
    expected = quiet_fit(keys, cohort, method).tidy()["estimate"]
    assert quiet_fit(nested, table, method).tidy()["estimate"].tolist() == approx(expected.tolist(), abs=1e-7)


def test_a_linear_front_door_is_a_product_of_slopes():
    keys, table = example("front_door")
    first = smf.ols("fitness ~ exercise + age", table).fit().params["exercise"]
    second = smf.ols("Y ~ fitness + exercise + age", table).fit().params["fitness"]
    assert difference(fit(keys, table, models={"outcome": "main"}))[0] == approx(first * second)
    with pytest.raises(dag2est.SpecError, match="Use the method `gcomp`"):
        dag2est.compile(study(keys), "aipw")
    assert set(dag2est.compare(study(keys), table).tidy()["estimator"]) == {"complete-case", "gcomp"}


def test_a_formula_that_needs_a_density_says_what_to_group():
    with pytest.raises(dag2est.NotIdentified, match="Group 'A'") as refusal:
        dag2est.identify(study(FRONT_DOOR, types={"A": "continuous"}, regimes={"high": 2.5}))
    assert refusal.value.verdict == "not a chain"


def test_the_front_door_takes_continuous_covariates_that_share_a_cause_with_the_treatment():
    keys = {**FRONT_DOOR, "edges": [*FRONT_DOOR["edges"], "A <-> L -> M"]}
    formula = dag2est.identify(study(keys, types={"L": "continuous", "M": "continuous"})).formula
    assert str(formula) == "E_{L,A′}[E_M[E[Y | A=A′, L, M] | A=a, L]]"


@pytest.mark.parametrize("name", ["front_door", "missing_by_outcome", "case_control"])
def test_scripts_and_reports_follow(name, tmp_path):
    keys, table = example(name)
    estimator = dag2est.compile(study(keys), "gcomp" if name == "front_door" else "aipw")
    assert_agrees(estimator, table, [estimator.to_python(table), estimator.to_python()], 1e-8)
    dag2est.report(study(keys), table, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert ("Exclusion" if name == "front_door" else "Random selection") in page and "could not be" not in page


def flaw_in(derivation, spec=None, **changes):
    return check(Problem.of(spec or derivation.spec), replace(derivation.formula, **changes), derivation.proof)


def test_the_checker_rejects_corrupted_weights():
    derivation = derive(spec_from_dict(BY_OUTCOME), Variant())
    spec, (weight,) = derivation.spec, derivation.spec.selection_weights
    assert flaw_in(derivation) is None
    for given in ({"A"}, {"Y"}, {"A", "Y", "L"}):
        assert flaw_in(derivation, replace(spec, selection_weights=(weight._replace(given=frozenset(given)),)))
    censors_itself = spec_from_dict(BY_OUTCOME | {"edges": [*BY_OUTCOME["edges"], "L -> R"]})
    assert flaw_in(derivation, replace(spec, graph=replace(spec.graph, edges=censors_itself.graph.edges)))
    assert flaw_in(derivation, replace(spec, unweighted=Problem.of(censors_itself)))


@pytest.mark.parametrize("keys, arrow", [(FRONT_DOOR, "A -> Y"), (FRONT_DOOR, "M <-> Y"), (NAPKIN, "Z <-> Y")])
def test_the_checker_rejects_corrupted_kernels(keys, arrow):
    derivation = derive(spec_from_dict(keys), Variant())
    whole, proof = derivation.formula.general, derivation.formula.kernels
    assert flaw_in(derivation) is None
    assert flaw_in(derivation, spec_from_dict(keys | {"edges": [*keys["edges"], arrow]}))
    assert flaw_in(derivation, kernels=proof._replace(order=proof.order[::-1]))
    for place, step in enumerate(proof.steps):
        wrong = step._replace(kernel=frozenset((Atom(node, frozenset()), 1) for node in step.nodes))
        for steps in ([], [wrong]):
            assert flaw_in(
                derivation, kernels=proof._replace(steps=(*proof.steps[:place], *steps, *proof.steps[place + 1 :]))
            )
    inner = next(part for part in whole.body if isinstance(part, Expectation))
    for body in (inner.body, (inner, inner)):
        assert flaw_in(derivation, general=replace(whole, body=body))


def test_two_populations_prove_what_no_hedge_does():
    keys = {**ROLES, "edges": ["A -> Y", "S <- U -> Y"], "latent": ["U"], "selection": {"S": ["A"]}}
    with pytest.raises(dag2est.NotIdentified, match="Two populations") as refusal:
        dag2est.identify(study(keys))
    assert refusal.value.verdict == "not identifiable"


@pytest.mark.parametrize("column", ["L", "blood pressure: high"])
def test_the_lines_that_an_undeclared_gap_shows_declare_it(column, tmp_path):
    table = example("missing_by_outcome")[1].drop(columns="R").rename(columns={"L": column})
    keys = CONFOUNDED | {"edges": [f'"{column}" -> {{A, Y}}', "A -> Y"]}
    with pytest.raises(dag2est.DataError) as error:
        fit(keys, table)
    edge, selection = str(error.value).splitlines()[-2:]
    (tmp_path / "s.yaml").write_text(
        f"treatment: A\noutcome: Y\nedges:\n  - '{keys['edges'][0]}'\n  - A -> Y\n{edge}\n{selection}\n"
    )
    assert dag2est.compile(dag2est.load(tmp_path / "s.yaml")).fit(table).n == len(table)
