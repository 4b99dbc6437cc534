"""What someone else's estimator is made of, and so what it can be trusted with."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import (
    AdaBoostClassifier,
    AdaBoostRegressor,
    BaggingClassifier,
    BaggingRegressor,
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
    VotingRegressor,
)
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from dag2est.base.arrays import Array
from dag2est.errors import SpecError

ENSEMBLES = (
    *(AdaBoostClassifier, AdaBoostRegressor, BaggingClassifier, BaggingRegressor, CalibratedClassifierCV),
    *(StackingClassifier, StackingRegressor, VotingClassifier, VotingRegressor),
)  # they hand their weights to each member
SEARCHES = (GridSearchCV, RandomizedSearchCV)
# Folders of scikit-learn whose transformers ignore the response, and whose classifiers weigh every use of it.
PLAIN_FOLDERS = (
    *("pipeline", "compose", "preprocessing", "decomposition", "impute", "kernel_approximation"),
    *("linear_model", "tree", "ensemble", "naive_bayes", "dummy"),
)
EARLY_STOPPING_ROWS = 10_000  # past which histogram boosting holds some out by default


def parts_of(whole: Any) -> Iterator[Any]:
    """Each estimator and splitter in it, the candidates of a search too."""
    if isinstance(whole, Mapping | list | tuple):
        for member in whole.values() if isinstance(whole, Mapping) else whole:
            yield from parts_of(member)
    elif _is_splitter(whole):
        yield whole
    elif hasattr(whole, "get_params") and not isinstance(whole, type):
        yield whole
        if type(whole).__name__ != "FrozenEstimator":  # what it holds is not cloned, and must not be changed
            yield from parts_of(whole.get_params(deep=False))


def _is_splitter(part: Any) -> bool:
    return hasattr(part, "get_n_splits") and not isinstance(part, type)


def _settings(part: Any) -> dict[str, Any]:
    return {} if _is_splitter(part) else part.get_params(deep=False)


def _kind(estimator: Any) -> str | None:
    try:
        return estimator.__sklearn_tags__().estimator_type
    except AttributeError:  # before scikit-learn 1.6, or of a class that does not inherit from it
        return getattr(estimator, "_estimator_type", None)


def is_classifier(estimator: Any) -> bool:
    """One that does not say so, but gives probabilities, would otherwise be asked for its likeliest class."""
    kind = _kind(estimator)
    return kind == "classifier" or (kind is None and hasattr(estimator, "predict_proba"))


def check_learner(estimator: Any, side: str) -> None:
    about = f"the {side} learner {type(estimator).__name__}"
    try:
        clone(estimator)
    except (TypeError, RuntimeError, AttributeError) as error:
        raise SpecError(
            f"{about} cannot be copied for each fold: {str(error).rstrip('.')}. Derive it from scikit-learn's "
            "BaseEstimator, and let __init__ only store its arguments."
        ) from error
    if _kind(estimator) not in (None, "classifier", "regressor"):
        raise SpecError(f"{about} does not learn from a response. Use a regressor or a classifier.")
    if not is_classifier(estimator):
        if not _may_have(estimator, "predict"):
            raise SpecError(f"{about} has no `predict`. Use a regressor or a classifier, or end a pipeline with one.")
    elif not _may_have(estimator, "predict_proba"):
        raise SpecError(
            f"{about} has no `predict_proba`, so it gives no probabilities. Wrap it in CalibratedClassifierCV, or use "
            "another classifier."
        )


def _may_have(estimator: Any, method: str) -> bool:
    """Some wrappers show a method only once they are fitted."""
    if hasattr(estimator, method):
        return True
    if isinstance(estimator, Pipeline):
        return _may_have(estimator.steps[-1][1], method)
    if isinstance(estimator, StackingClassifier | StackingRegressor):
        return estimator.final_estimator is None
    settings = _settings(estimator) if hasattr(estimator, "get_params") else {}
    grid = settings.get("param_grid", settings.get("param_distributions"))
    if grid is None or not settings.get("refit"):
        return False
    tuned = {key.rpartition("__")[2] for own in ([grid] if isinstance(grid, Mapping) else grid) for key in own}
    if tuned & {"loss", "probability", "voting"}:
        return True
    return any(_may_have(candidate, method) for candidate in (estimator.estimator, *parts_of(grid)))


def seeded(estimator: Any, seed: int) -> Any:
    """A copy in which all that was left to chance follows the seed."""
    own = clone(estimator)
    for part in parts_of(own):
        if _shuffles(part) and part.random_state is None:
            part.random_state = seed
        if unset := [key for key, old in _settings(part).items() if key.endswith("random_state") and old is None]:
            part.set_params(**dict.fromkeys(unset, seed))
    return own


def _shuffles(part: Any) -> bool:
    return _is_splitter(part) and hasattr(part, "random_state") and getattr(part, "shuffle", True)


def weight_keyword(estimator: Any) -> str | None:
    """The argument of `fit` by which weights reach all that learns from the response, if there is one."""
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return (keyword := weight_keyword(last)) and f"{name}__{keyword}"
    settings = _settings(estimator)
    if settings.get("probability") is True:  # libsvm calibrates without the weights
        return None
    members = [part for part in parts_of(settings) if hasattr(part, "predict") or hasattr(part, "predict_proba")]
    if not members:
        takes = has_fit_parameter(estimator, "sample_weight")
    else:
        takes = _hands_on_weights(estimator) and all(weight_keyword(one) == "sample_weight" for one in members)
    return "sample_weight" if takes else None


def _hands_on_weights(wrapper: Any) -> bool:
    if isinstance(wrapper, SEARCHES):  # older ones score without them
        return hasattr(wrapper, "_check_scorers_accept_sample_weight") and isinstance(wrapper.scoring, str | None)
    return isinstance(wrapper, ENSEMBLES)


def takes_fractions(classifier: Any, rows: int) -> bool:
    """Whether a fraction can be a weighted row of each class. Any step that drops the weights would see a half."""
    return bool(weight_keyword(classifier)) and all(_is_plain(part, rows) for part in parts_of(classifier))


def _is_plain(part: Any, rows: int) -> bool:
    package, folder, *_ = [*type(part).__module__.split("."), ""]
    if package != "sklearn" or folder not in PLAIN_FOLDERS or isinstance(part, ENSEMBLES):
        return False
    settings = _settings(part)
    # Rows that are held out would have their twins, of the other class, among the rest.
    stops_early = settings.get("early_stopping", settings.get("n_iter_no_change"))
    if stops_early == "auto":
        stops_early = rows > EARLY_STOPPING_ROWS
    return "cv" not in settings and not stops_early


def keep_copies_together(estimator: Any) -> None:
    """A search that is scored on copies of its training rows would choose whatever overfits most."""
    for part in list(parts_of(estimator)):
        if _shuffles(splitter := _settings(part).get("cv")):
            part.set_params(cv=_RunSplitter(splitter))


class _RunSplitter:
    """Splits runs of equal rows as another splitter would split rows. One that does not shuffle needs no help."""

    def __init__(self, splitter: Any) -> None:
        self.splitter = splitter

    def get_n_splits(self, *arguments: Any, **keywords: Any) -> int:
        return self.splitter.get_n_splits(*arguments, **keywords)

    def split(self, X: Any, y: Any, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        rows = np.column_stack([X.toarray() if hasattr(X, "toarray") else X, y])
        starts = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
        runs = np.cumsum(starts) - 1
        for train, test in self.splitter.split(rows[starts, :-1], np.asarray(y)[starts]):
            yield np.flatnonzero(np.isin(runs, train)), np.flatnonzero(np.isin(runs, test))
