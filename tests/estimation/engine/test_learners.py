"""Cross-fitted learners, against cross-fitting by hand and against the parametric fit."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeRegressor

import dag2est
from dag2est.estimation.engine.learners import Task, learn
from dag2est.workflows.simulation.mechanism import draw_table
from tests.support.studies import CASE2, CONFOUNDED, GRAPHS, case2_table, confounded_table, fit, numbers, study

LINEAR = {"outcome": "linear", "propensity": "linear"}


def learnt(keys, table, method="aipw", **learners):
    return dag2est.compile(study(keys), method, learners=learners).fit(table)


def test_two_steps_with_weights_by_hand():
    table = case2_table().assign(fold=lambda own: own.index % 3, w=lambda own: 1 + own["Z"])
    tree, logistic = DecisionTreeRegressor(max_depth=2), LogisticRegression(C=np.inf, tol=1e-10)
    values = np.zeros(len(table))
    for fold in range(3):
        rest, own = table[table["fold"] != fold], table[table["fold"] == fold]
        kept = rest[rest["S"] == 1]

        def predicted(model, columns, response, rows, new):
            model.fit(rows[columns].to_numpy(), response, sample_weight=rows["w"] / rows["w"].mean())
            new = [part[columns].to_numpy() for part in new]
            return [model.predict_proba(x)[:, 1] if model is logistic else model.predict(x) for x in new]

        pseudo, inner = predicted(tree, ["A", "X", "Z"], kept["Y"], kept, [rest.assign(A=1), own.assign(A=1)])
        (outer,) = predicted(tree, ["A", "Z"], pseudo, rest, [own.assign(A=1)])
        treated, retained = (predicted(logistic, [x], rest[y], rest, [own])[0] for y, x in ("AZ", "SX"))
        residual = own["S"] / np.maximum(retained, 0.01) * (own["Y"].fillna(0) - inner)
        values[own.index] = outer + own["A"] / treated * (inner - outer + residual)
    mean = np.average(values, weights=table["w"])
    error = np.linalg.norm(table["w"] * (values - mean)) / table["w"].sum()
    found = learnt(CASE2 | {"weights": "w"}, table, outcome=tree, propensity=logistic, folds="fold")
    assert numbers(found)[0] == approx([mean, error], rel=1e-5)
    assert "influence function" in found.notes[-2] and "not the sequentially doubly robust" in found.notes[-1]
    assert list(found.vcov.index) == list(found.params.index) and "step2[X]" not in found.params


@pytest.mark.parametrize("method", ["aipw", "tmle"])
@pytest.mark.parametrize("name", ["dynamic_rule", "missing_by_outcome", "transport_trial", "subgroups"])
def test_linear_learners_are_near_the_parametric_fit(name, method):
    keys = dag2est.load(GRAPHS / f"{name}.yaml").to_dict()
    keys |= {"visits": 2} if "visits" in keys else {}
    table = draw_table(study(keys)._spec, 4000, 0)
    expected = numbers(fit(keys, table, method, models={"outcome": "main"}))[:2]
    found = numbers(fit(keys, table, method, learners=LINEAR | {"folds": 4}))[:2]
    assert (np.abs(found[:, 0] - expected[:, 0]) < 0.3 * expected[:, 1]).all()
    assert found[:, 1] == approx(expected[:, 1], rel=0.2)


def test_a_treatment_with_three_levels_and_every_name(tmp_path):
    table = confounded_table(300).eval("A = A * (1 + (index % 2))")
    names = ["linear", "splines", "forest", "boosting"]
    keys = CONFOUNDED | {"learners": {"outcome": names[:2], "propensity": names[2:], "folds": 2}}
    found, expected = numbers(fit(keys, table, "tmle")), numbers(fit(CONFOUNDED, table, "tmle"))
    assert (np.abs(found - expected)[:3, 0] < expected[:3, 1]).all()
    assert dag2est.Study.from_dict(study(keys).to_dict()) == study(keys)
    dag2est.report(study(CONFOUNDED, learners=LINEAR), table, tmp_path / "page.html", "tmle")
    assert "no finite stack" in (tmp_path / "page.html").read_text()


def test_the_seed_fixes_the_result():
    table, tree = confounded_table(300), DecisionTreeRegressor(splitter="random", min_samples_leaf=20)
    first, again, other = (numbers(learnt(CONFOUNDED, table, outcome=tree, seed=seed)) for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).all() and not hasattr(tree, "tree_")


def test_folds_keep_clusters_whole():
    """A deep tree would predict a row from its twin without error, and the residuals would vanish."""
    table = confounded_table(300).assign(Y=np.random.default_rng(0).normal(size=300))
    twins = pd.concat([table, table]).reset_index(names="pair")
    found = learnt(CONFOUNDED | {"cluster": "pair"}, twins, outcome=DecisionTreeRegressor())
    assert numbers(found) == approx(numbers(learnt(CONFOUNDED, table, outcome=DecisionTreeRegressor())), rel=0.05)
    with pytest.raises(dag2est.DataError, match="split a cluster"):
        learnt(CONFOUNDED | {"cluster": "pair"}, twins.eval("f = index // 300"), outcome="linear", folds="f")


class Weightless(LogisticRegression):
    def fit(self, features, classes):
        return super().fit(features, classes)


@pytest.mark.parametrize("learner", [LogisticRegression(C=np.inf), Weightless(C=np.inf)])
def test_a_classifier_takes_fractions_and_weights(learner):
    x, heavy = np.arange(4000) % 2, np.arange(4000) % 4 > 1
    task = Task([learner], x[:, None] + 0.0, (0.1 + 0.4 * x + 0.4 * heavy)[None], 1 + 2.0 * heavy, x, True, 0)
    order = np.random.default_rng(0).permutation(4000)
    assert learn(task.part(order)).predict(np.array([[0.0], [1.0]]))[0] == approx([0.4, 0.8], abs=0.03)


def test_a_stack_leans_on_the_learner_that_predicts():
    x = np.random.default_rng(0).normal(size=(300, 1))
    task = Task([DummyRegressor(), LinearRegression()], x, 2 * x.T + 5, np.ones(300), np.arange(300), False, 0)
    assert learn(task).predict(np.array([[3.0]])).item() == approx(11, abs=0.01)


def test_what_learners_cannot_do_is_refused():
    stated, table = study(CONFOUNDED, learners=LINEAR), confounded_table()
    for method in ("gcomp", "ipw"):
        with pytest.raises(dag2est.SpecError, match="intervals would be invalid"):
            dag2est.compile(stated, method)
    estimator = dag2est.compile(stated, "aipw")
    for call in (estimator.stack, estimator.to_python, estimator.to_latex):
        with pytest.raises(dag2est.SpecError, match="no finite stack"):
            call(table)
    with pytest.raises(dag2est.SpecError, match="must be `linear`"):
        dag2est.compile(stated, "aipw", learners={"outcome": LinearRegression})
    with pytest.raises(dag2est.FitError, match="it is a classifier"):
        learnt(CONFOUNDED, table.eval("Y = Y + L"), outcome=LogisticRegression())
    assert not dag2est.compare(stated, table).failures
