"""The keys `truncate`, `variance` and `learners`."""

from collections.abc import Mapping
from typing import Any

from dag2est.base import limits
from dag2est.study.keys import LEARNER_KEYS
from dag2est.study.place import Place
from dag2est.study.spec import Learners, Origin, Variance
from dag2est.study.value_types import Scalar, as_list

SIDES = ("outcome", "propensity")
LARGEST_SEED = 2**32 - 1


def read_truncate(stated: Scalar | None, place: Place) -> float | None:
    if stated is not None and not 0 < float(stated.level) < 1:
        raise place.error(f"`truncate` is {stated.text}, but it is a probability between 0 and 1. Write 1% as 0.01.")
    return None if stated is None else float(stated.level)


def read_variance(stated: Any, place: Place) -> Variance:
    keys = stated if isinstance(stated, dict) else {"method": stated}
    if "method" not in keys:
        raise place.error("`variance` needs a `method`, as in {method: bootstrap, resamples: 2000}.")
    if "resamples" in keys and keys["method"] != "bootstrap":
        raise place.at("resamples").error("only the bootstrap takes `resamples`. Remove it.")
    ranges = {"resamples": (20, limits.RESAMPLES), "seed": (0, LARGEST_SEED)}
    return Variance(keys["method"], **_whole_numbers(keys, ranges, place))


def read_learners(keys: Mapping[str, Any] | None, place: Place) -> Learners | None:
    if keys is None:
        return None
    sides = {side: tuple(as_list(keys[side])) for side in SIDES if side in keys}
    if not sides:
        raise place.error("`learners` names none. Give `outcome`, `propensity` or both, as in {outcome: forest}.")
    ranges = {"seed": (0, LARGEST_SEED), "folds": (2, limits.FOLDS)}
    found: dict[str, Any] = dict(sides)
    if "folds" in keys and isinstance(keys["folds"].value, str):
        found["folds"] = keys["folds"].text
        del ranges["folds"]
    found |= _whole_numbers(keys, ranges, place)
    return Learners(**found)


def learners_from_python(given: Any) -> Learners | None:
    """The study's keys, where a learner may also be an estimator."""
    place = Place(Origin()).at("learners")
    if not isinstance(given, Mapping):
        return read_learners(LEARNER_KEYS.read(given, place), place)
    sides = {side: list(own) if isinstance(own := given.get(side), list | tuple) else [own] for side in SIDES}
    # An estimator passes the check of the names as a known one.
    names = {
        side: ["linear" if hasattr(one, "fit") and not isinstance(one, type) else one for one in own]
        for side, own in sides.items()
        if given.get(side) is not None
    }
    keys = LEARNER_KEYS.read({**given, **names}, place)
    return read_learners(keys | {side: sides[side] for side in names}, place)


def _whole_numbers(keys: Mapping[str, Any], ranges: Mapping[str, tuple[int, int]], place: Place) -> dict[str, int]:
    for key, (lower, upper) in ranges.items():
        if key in keys and not (isinstance(keys[key].level, int) and lower <= keys[key].level <= upper):
            raise place.at(key).error(f"`{key}` is {keys[key].text}. Give a whole number from {lower} to {upper:,}.")
    return {key: keys[key].level for key in ranges if key in keys}
