"""Wrappers, faulty learners, seeds, metadata routing, and the floor under learnt probabilities."""

import numpy as np
import pytest
import sklearn
from pytest import approx
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.cluster import KMeans
from sklearn.ensemble import BaggingClassifier, StackingClassifier, VotingClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import dag2est
from dag2est.estimation.engine.learners import Task, learn
from tests.support.studies import CONFOUNDED, confounded_table, difference, numbers, quiet_fit, study

PLAIN = LogisticRegression()
SCALED = make_pipeline(StandardScaler(), PLAIN)


class Forgetful(LogisticRegression):
    def fit(self, features, classes, sample_weight=None):
        return super().fit(features, classes)


def wrappers(inner, strength):
    return [
        GridSearchCV(inner, {strength: [1e-5, 1]}, scoring="neg_log_loss", cv=2),
        CalibratedClassifierCV(inner, cv=2),
        BaggingClassifier(inner, n_estimators=4),
        StackingClassifier([("one", inner)], cv=2),
        VotingClassifier([("one", inner)], voting="soft"),
    ]


WRAPPERS = [*wrappers(PLAIN, "C"), *wrappers(SCALED, "logisticregression__C")]


def name_of(learner):
    return type(learner).__name__


def learnt(keys, table, **learners):
    return dag2est.compile(study(keys), "aipw", learners={"folds": 2, **learners}).fit(table)


@pytest.mark.parametrize("learner", [*WRAPPERS, Forgetful(), make_pipeline(SelectKBest(k=1), PLAIN)], ids=name_of)
def test_fractions_survive_any_wrapper(learner):
    x = np.random.default_rng(0).normal(size=(2000, 3))
    task = Task([learner], x, expit(x[:, 1] - 1)[None], np.ones(2000), np.arange(2000), True, 0)
    assert learn(task).predict(np.array([[0, -1.0, 0], [0, 1, 0]]))[0] == approx(expit([-2, 0]), abs=0.03)


@pytest.mark.parametrize("learner", WRAPPERS, ids=name_of)
def test_sampling_weights_survive_any_wrapper(learner):
    """The weights depend on the class, and unweighted there is no slope."""
    rng = np.random.default_rng(0)
    x, y = rng.integers(0, 2, (2, 3000))
    task = Task([learner], x[:, None] + 0.0, y[None] + 0.0, 1 + 3.0 * (x == y), np.arange(3000), True, 0)
    dag2est.compile(study(CONFOUNDED), "aipw", learners={"outcome": learner})
    assert learn(task).predict(np.array([[0.0], [1.0]]))[0] == approx([0.2, 0.8], abs=0.035)


@pytest.mark.parametrize("cv", [3, KFold(3, shuffle=True), ShuffleSplit(3)], ids=name_of)
def test_a_search_is_not_scored_on_copies_of_its_rows(cv):
    rng = np.random.default_rng(0)
    search = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [1, 100]}, cv=cv)
    weights = np.where(rng.random(900) < 0.2, 30.0, 1)
    task = Task([search], rng.normal(size=(900, 2)), rng.normal(size=(1, 900)), weights, np.arange(900), False, 0)
    assert [member.fitted[0].best_params_["n_neighbors"] for member in learn(task).members] == [100] * 4


def test_the_seed_reaches_splitters():
    learner = CalibratedClassifierCV(PLAIN, cv=KFold(2, shuffle=True))
    table = confounded_table(300).eval("fold = index % 2")
    first, again, other = (numbers(learnt(CONFOUNDED, table, outcome=learner, folds="fold", seed=s)) for s in (1, 1, 2))
    assert (first == again).all() and (first != other).all() and learner.cv.random_state is None


@pytest.mark.parametrize("learner", ["splines", SCALED, WRAPPERS[0], WRAPPERS[-1]], ids=name_of)
def test_metadata_routing_changes_nothing(learner):
    keys, table = CONFOUNDED | {"weights": "w"}, confounded_table(300).eval("w = 1 + index % 3")
    expected = numbers(learnt(keys, table, outcome=learner))
    with sklearn.config_context(enable_metadata_routing=True):
        assert (numbers(learnt(keys, table, outcome=learner)) == expected).all()


class Uncopyable:
    def fit(self, features, response):
        return self


@pytest.mark.parametrize(
    ("learner", "reason"),
    [
        (RidgeClassifier(), "no `predict_proba`"),
        (make_pipeline(StandardScaler(), LinearSVC()), "no `predict_proba`"),
        (GridSearchCV(LinearSVC(), {"C": [1, 2]}), "no `predict_proba`"),
        (VotingClassifier([("one", PLAIN)]), "no `predict_proba`"),
        (StandardScaler(), "no `predict`"),
        (KMeans(2), "does not learn from a response"),
        (Uncopyable(), "cannot be copied"),
    ],
)
def test_a_learner_that_cannot_serve_is_refused_without_a_table(learner, reason):
    with pytest.raises(dag2est.SpecError, match=f"{name_of(learner)} .*{reason}"):
        dag2est.compile(study(CONFOUNDED), "aipw", learners={"propensity": ["linear", learner]})


class Stated(BaseEstimator):
    def __init__(self, row=None):
        self.row = row

    def fit(self, features, response):
        return self

    def predict(self, features):
        return np.tile(self.row, (len(features), 1))


class StatedMeans(RegressorMixin, Stated):
    pass


class StatedChances(ClassifierMixin, Stated):
    predict_proba = Stated.predict


@pytest.mark.parametrize(
    ("learner", "reason"),
    [
        (StatedMeans([np.nan]), "NaN or infinity"),
        (StatedMeans([np.inf]), "NaN or infinity"),
        (StatedMeans([0.1, 0.2]), "shape"),
        (StatedChances([0.5]), "shape"),
        (StatedChances([-0.2, 1.2]), "outside 0 to 1"),
        (StatedChances([0.2, 0.2]), "do not sum to 1"),
        (KNeighborsClassifier(900), "n_neighbors"),
    ],
)
@pytest.mark.parametrize("stacked", [[], ["linear"]])
def test_faulty_predictions_are_refused(learner, reason, stacked):
    with pytest.raises(dag2est.FitError, match=f"by {name_of(learner)}: .*{reason}"):
        learnt(CONFOUNDED, confounded_table(200), propensity=[*stacked, learner])


@pytest.mark.parametrize("rare", [0, 1])
def test_the_floor_lies_below_a_rare_level(rare):
    rng = np.random.default_rng(0)
    level = rng.normal(size=20_000)
    treated = np.where(rng.random(20_000) < expit(-6 + 0.3 * level), rare, 1 - rare)
    table = {"L": level, "A": treated, "Y": treated + level + rng.normal(size=20_000)}
    found = quiet_fit(CONFOUNDED, table, "aipw", learners={"outcome": "linear", "propensity": "linear"})
    assert difference(found)[1] == approx(difference(quiet_fit(CONFOUNDED, table, "aipw"))[1], rel=0.15)
