"""scikit-learn estimators as models of a mean: with fractional responses, with weights, and stacked."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer, StandardScaler

from dag2est.base.arrays import Array
from dag2est.base.warning_filters import silenced
from dag2est.estimation.engine.learnt import Learnt, Member, running
from dag2est.estimation.engine.wrappers import (
    is_classifier,
    keep_copies_together,
    seeded,
    takes_fractions,
    weight_keyword,
)

INNER_FOLDS = 3  # that choose the weights of a stack
MOST_CROSSED = 30  # columns, for `splines`
DRAWS = 4  # fits that are averaged, where weights or fractions are rounded at random


class Task(NamedTuple):
    learners: Sequence[Any]
    features: Array  # rows × columns
    responses: Array  # responses × rows; for a treatment, every level but the first
    weights: Array
    units: Array  # a random number for each row's cluster
    is_share: bool  # the responses lie from 0 to 1
    seed: int
    model: str = ""  # for messages
    config: Mapping[str, Any] = {}  # scikit-learn's, which neither a thread nor a worker inherits

    def part(self, rows: Array) -> "Task":
        own = self.features[rows], self.responses[:, rows], self.weights[rows], self.units[rows]
        return Task(self.learners, *own, self.is_share, self.seed, self.model, self.config)


def learn(task: Task) -> Learnt:
    members = []
    if (task.responses != task.responses[:, :1]).any():
        shares = _stacking_weights(task) if len(task.learners) > 1 else [1.0]
        for share, learner in zip(shares, task.learners, strict=True):
            members += _members(learner, share, task) if share else []
    constant = np.average(task.responses, axis=1, weights=task.weights)
    return Learnt(members, constant, task.is_share, task.model, task.config)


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


class _Sample(NamedTuple):
    """What one fit sees."""

    rows: Array | slice  # of the task; one may come several times
    responses: Array  # responses × those rows; for a classifier, one line of classes
    weights: Array | None
    has_copies: bool = False


def _members(learner: Any, share: float, task: Task) -> list[Member]:
    is_named = isinstance(learner, str)
    name = learner if is_named else type(learner).__name__
    with running(task.model, name, task.config), silenced() if is_named else nullcontext():
        estimator = _named(learner, task) if is_named else learner
        if is_classifier(estimator) and not task.is_share:
            raise ValueError("it is a classifier, but the outcome does not lie from 0 to 1")
        fits = [_fitted(estimator, sample, task) for sample in _samples(estimator, task)]
    return [Member(name, share / len(fits), *fit) for fit in fits]


def _samples(estimator: Any, task: Task) -> Iterator[_Sample]:
    weights = task.weights / task.weights.mean()
    needs_copies = (weights != 1).any() and not weight_keyword(estimator)
    if not is_classifier(estimator):
        yield from (
            _rounded(task, weights, None, True) if needs_copies else [_Sample(slice(None), task.responses, weights)]
        )
        return
    shares = np.vstack([1 - task.responses.sum(axis=0), task.responses]).T
    rows, classes = np.nonzero(shares > 0)
    if needs_copies or (len(rows) > len(shares) and not takes_fractions(estimator, len(rows))):
        yield from _rounded(task, weights, shares, needs_copies)
    else:  # a fractional response is a row of each class, with its share of the weight
        yield _Sample(rows, classes[None], weights[rows] * shares[rows, classes])


def _rounded(task: Task, weights: Array, shares: Array | None, needs_copies: bool) -> Iterator[_Sample]:
    """Ordinary tables, which no wrapper can misread: a class is drawn from its share, and a weight becomes copies.

    Each row's random numbers are spaced evenly over the draws, so most of their noise cancels in the average.
    """
    random = np.random.default_rng([task.seed, DRAWS])  # apart from the stream that made the folds
    order = random.permutation(len(weights))  # a splitter that does not shuffle would follow the table's own order
    for_classes, for_copies = (
        random.permuted((np.arange(DRAWS)[:, None] + random.random(len(weights))) / DRAWS, axis=0) for _ in range(2)
    )
    for class_draw, copy_draw in zip(for_classes, for_copies, strict=True):
        responses = task.responses
        if shares is not None:
            responses = (shares.cumsum(axis=1)[:, :-1] <= class_draw[:, None]).sum(axis=1)[None]
        if needs_copies:
            rows = np.repeat(order, (weights + copy_draw).astype(int)[order])
            yield _Sample(rows, responses[:, rows], None, has_copies=True)
        else:
            yield _Sample(order, responses[:, order], weights[order])


def _fitted(estimator: Any, sample: _Sample, task: Task) -> tuple[list[Any], Array | None]:
    """The fitted copies, and the classes that a classifier saw."""
    classes = np.unique(sample.responses) if is_classifier(estimator) else None
    if classes is not None and len(classes) == 1:
        return [], classes
    keywords = {}
    if sample.weights is not None and (sample.weights != 1).any() and (keyword := weight_keyword(estimator)):
        keywords[keyword] = sample.weights
    fitted = [seeded(estimator, task.seed) for _ in sample.responses]
    for own, response in zip(fitted, sample.responses, strict=True):
        if sample.has_copies:
            keep_copies_together(own)
        own.fit(task.features[sample.rows], response, **keywords)
    return fitted, classes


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
