"""scikit-learn estimators as models of a mean: with fractional responses, with weights, and stacked."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls
from sklearn.base import clone, is_classifier
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer, StandardScaler
from sklearn.utils.validation import has_fit_parameter

from dag2est.arrays import Array

INNER_FOLDS = 3  # that choose the weights of a stack
MOST_CROSSED = 30  # columns, for `splines`


class Task(NamedTuple):
    learners: Sequence[Any]
    features: Array  # rows × columns
    responses: Array  # responses × rows; for a treatment, every level but the first
    weights: Array
    units: Array  # a random number for each row's cluster
    is_share: bool  # the responses lie from 0 to 1
    seed: int

    def part(self, rows: Array) -> "Task":
        own = self.features[rows], self.responses[:, rows], self.weights[rows], self.units[rows]
        return Task(self.learners, *own, self.is_share, self.seed)


@dataclass
class Learnt:
    """A weighted average of fitted learners. Each is one classifier, or a regressor for each response."""

    members: list[tuple[float, list[Any]]]
    constant: Array
    is_share: bool

    def predict(self, features: Array) -> Array:
        if not self.members or not len(features):
            return np.repeat(self.constant[:, None], len(features), axis=1)
        return np.sum([weight * self._one(fitted, features) for weight, fitted in self.members], axis=0)

    def _one(self, fitted: list[Any], features: Array) -> Array:
        if is_classifier(fitted[0]):
            found = np.zeros((1 + len(self.constant), len(features)))
            found[fitted[0].classes_] = fitted[0].predict_proba(features).T
            return found[1:]
        found = np.array([np.ravel(one.predict(features)) for one in fitted], dtype=float)
        if not self.is_share:
            return found
        found = found.clip(0, 1)
        return found / np.maximum(found.sum(axis=0), 1)


def learn(task: Task) -> Learnt:
    constant = np.average(task.responses, axis=1, weights=task.weights)
    if (task.responses == task.responses[:, :1]).all():
        return Learnt([], constant, task.is_share)
    shares = _stacking_weights(task) if len(task.learners) > 1 else [1.0]
    members = [(share, _fitted(one, task)) for share, one in zip(shares, task.learners, strict=True) if share]
    return Learnt(members, constant, task.is_share)


def _stacking_weights(task: Task) -> list[float]:
    """The super learner's: non-negative least squares on cross-validated predictions (van der Laan et al. 2007)."""
    folds = np.unique(task.units, return_inverse=True)[1] % INNER_FOLDS
    predictions = np.zeros((len(task.learners), *task.responses.shape))
    for fold in range(folds.max() + 1) if folds.any() else ():
        rest, held = task.part(folds != fold), folds == fold
        for line, one in zip(predictions, task.learners, strict=True):
            line[:, held] = learn(rest._replace(learners=[one])).predict(task.features[held])
    root, centre = np.sqrt(task.weights), task.responses.mean(axis=1, keepdims=True)
    columns = ((predictions - centre) * root).reshape(len(predictions), -1).T
    shares = nnls(columns, ((task.responses - centre) * root).ravel())[0]
    if not shares.any():  # none beats the mean, so take the one that loses least
        shares[np.argmin(np.square((predictions - task.responses) * root).sum(axis=(1, 2)))] = 1
    return (shares / shares.sum()).tolist()


def _fitted(learner: Any, task: Task) -> list[Any]:
    estimator = _named(learner, task) if isinstance(learner, str) else learner
    weights = task.weights / task.weights.mean()
    with warnings.catch_warnings(action="ignore" if isinstance(learner, str) else None):
        if not is_classifier(estimator):
            return [_fit(estimator, task.features, response, weights, task.seed) for response in task.responses]
        if not task.is_share:
            raise ValueError("it is a classifier, but the outcome does not lie from 0 to 1")
        # A fractional response is a row of each class, with its share of the weight.
        shares = np.vstack([1 - task.responses.sum(axis=0), task.responses]).T
        rows, classes = np.nonzero(shares > 0)
        return [_fit(estimator, task.features[rows], classes, weights[rows] * shares[rows, classes], task.seed)]


def _fit(estimator: Any, features: Array, response: Array, weights: Array, seed: int) -> Any:
    own = clone(estimator)
    own.set_params(
        **{key: seed for key, old in own.get_params().items() if key.endswith("random_state") and old is None}
    )
    if (weights == 1).all():
        return own.fit(features, response)
    if keyword := _weight_keyword(own):
        return own.fit(features, response, **{keyword: weights})
    # It takes no weights, so each row comes as often as its weight, rounded at random.
    copies = (weights + np.random.default_rng(seed).random(len(weights))).astype(int)
    return own.fit(np.repeat(features, copies, axis=0), np.repeat(response, copies))


def _weight_keyword(estimator: Any) -> str | None:
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return (keyword := _weight_keyword(last)) and f"{name}__{keyword}"
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    return (
        _weight_keyword(estimator.estimator)
        if hasattr(estimator, "refit") and hasattr(estimator, "estimator")
        else None
    )


def _named(name: str, task: Task) -> Any:
    """Probabilities are learnt more smoothly than other means, since an overfitted one gives a wild weight."""
    rows, width = task.features.shape
    if name == "forest":
        return ExtraTreesRegressor(100, min_samples_leaf=max(5, round(math.sqrt(rows) / 6)) if task.is_share else 1)
    if name == "boosting":
        kind, rate = (HistGradientBoostingClassifier, 0.08) if task.is_share else (HistGradientBoostingRegressor, 0.1)
        rounds = min(round((2 if task.is_share else 5) * math.sqrt(rows)), 500)
        return kind(learning_rate=rate, max_iter=rounds, max_depth=3, l2_regularization=1.0, early_stopping=False)
    if name == "linear":
        last = LogisticRegression(C=1e4, solver="newton-cholesky") if task.is_share else LinearRegression()
        return make_pipeline(StandardScaler(), last)
    smooth = [column for column in range(width) if len(np.unique(task.features[:, column])) > 4]
    products = PolynomialFeatures(1 + (width <= MOST_CROSSED), include_bias=False)
    splines = SplineTransformer(n_knots=4, knots="quantile", extrapolation="linear")
    bases = ColumnTransformer([("products", products, list(range(width))), ("splines", splines, smooth)])
    last = LogisticRegression(C=0.3, solver="newton-cholesky") if task.is_share else RidgeCV(np.logspace(-2, 3, 11))
    return make_pipeline(StandardScaler(), bases, last)
