"""Fitted learners, and the checks on what they predict."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context

from dag2est.base.arrays import Array
from dag2est.base.warning_filters import filters_kept
from dag2est.errors import FitError

ROUNDING = 1e-5  # of probabilities, which some learners hold in single precision


class Member(NamedTuple):
    name: str  # of the learner
    weight: float
    fitted: list[Any]  # one classifier, or a regressor for each response; none if only one class was drawn
    classes: Array | None = None  # that a classifier saw


@dataclass
class Learnt:
    """A weighted average of fitted learners."""

    members: list[Member]
    constant: Array  # the mean of each response
    is_share: bool
    model: str
    config: Mapping[str, Any]

    def predict(self, features: Array) -> Array:
        if not self.members or not len(features):
            return np.repeat(self.constant[:, None], len(features), axis=1)
        found = []
        for member in self.members:
            with running(self.model, member.name, self.config):
                predict = self._means if member.classes is None else self._probabilities
                found.append(member.weight * predict(member, features))
        return np.sum(found, axis=0)

    def _probabilities(self, member: Member, features: Array) -> Array:
        found = np.zeros((1 + len(self.constant), len(features)))
        if not member.fitted:
            found[member.classes] = 1
            return found[1:]
        (classifier,) = member.fitted
        classes = np.asarray(getattr(classifier, "classes_", member.classes), dtype=int)
        given = _checked(classifier.predict_proba(features), (len(features), len(classes)), "predict_proba")
        if given.min() < -ROUNDING or given.max() > 1 + ROUNDING:
            raise ValueError(f"its probabilities run from {given.min():.3g} to {given.max():.3g}, outside 0 to 1")
        if np.abs(given.sum(axis=1) - 1).max() > ROUNDING * len(classes):
            raise ValueError("its probabilities of the classes do not sum to 1")
        found[classes] = given.clip(0, 1).T
        return found[1:]

    def _means(self, member: Member, features: Array) -> Array:
        found = np.array([_checked(one.predict(features), (len(features),), "predict") for one in member.fitted])
        if not self.is_share:
            return found
        found = found.clip(0, 1)
        return found / np.maximum(found.sum(axis=0), 1)


def _checked(given: Any, shape: tuple[int, ...], method: str) -> Array:
    found = np.asarray(given, dtype=float)
    if found.shape not in (shape, (*shape, 1)):
        raise ValueError(f"its `{method}` gave the shape {found.shape}, where {shape} is needed")
    if undefined := np.count_nonzero(~np.isfinite(found)):
        raise ValueError(f"its `{method}` gave NaN or infinity for {undefined:,} of {found.size:,} values")
    return found.reshape(shape)


@contextmanager
def running(model: str, learner: str, config: Mapping[str, Any]) -> Iterator[None]:
    """Around each call of a learner. Weights are handed over by name, which metadata routing would refuse."""
    try:
        with filters_kept(), config_context(**{**config, "enable_metadata_routing": False}):
            yield
    except Exception as error:
        reason = str(error).strip().rstrip(".") or type(error).__name__
        raise FitError(f"the model {model} cannot be learnt by {learner}: {reason}. Try another learner.") from error
