"""The `regimes` and `reference` keys."""

import math
from collections.abc import Container, Mapping, Sequence
from typing import Any

from dag2est.base.wording import did_you_mean, listing
from dag2est.study.place import Place, excerpt
from dag2est.study.spec import Level
from dag2est.study.value_types import Scalar


def read_regimes(
    entries: Mapping[str, Any], treatments: Sequence[str], place: Place, gridded: Container[str]
) -> dict[str, dict[str, Any]]:
    """Two values of a grid may well give the same levels."""
    regimes = {name: _regime(name, entry, treatments, place.at(name)) for name, entry in entries.items()}
    seen: dict[str, str] = {}
    for name, levels in regimes.items():
        first = name if name in gridded else seen.setdefault(repr(levels), name)
        if first != name:
            raise place.at(name).error(f"the regimes '{first}' and '{name}' set the same levels. Change or remove one.")
    return regimes


def _regime(name: str, entry: Any, treatments: Sequence[str], place: Place) -> dict[str, Any]:
    if isinstance(entry, Scalar):
        return dict.fromkeys(treatments, entry.level)
    known = frozenset(treatments)
    for node in entry:
        if node not in known:
            nested = node in ("rule", "chance") and f" Put it under the treatment: `{treatments[0]}: {{{node}: ...}}`."
            advice = nested or did_you_mean(node, treatments) or f" It can set only {listing(treatments)}."
            raise place.at(node).error(f"the regime '{name}' sets '{excerpt(node)}', which is not a treatment.{advice}")
    if entry and (unset := [node for node in treatments if node not in entry]):
        raise place.error(
            f"the regime '{name}' does not set {listing(map(repr, unset))}. Give every treatment a level, or leave one "
            f"at its natural value with `{unset[0]}: {{rule: {unset[0]}}}`."
        )
    return {node: _how(entry[node], place.at(node)) for node in treatments if entry}


def _how(entry: Any, place: Place) -> Any:
    if isinstance(entry, Scalar):
        return entry.level
    if len(entry) != 1:
        raise place.error(f"{place.label} needs either `rule` or `chance`. Give one of them.")
    if isinstance(entry.get("chance"), dict):
        return {"chance": {_level(level): chance for level, chance in entry["chance"].items()}}
    return entry


def _level(key: str) -> Level:
    """A mapping's keys are read as text."""
    try:
        number = float({"true": "1", "false": "0"}.get(key.lower(), key))
    except ValueError:
        return key
    return Scalar(key, number).level if math.isfinite(number) else key


def read_reference(reference: Scalar | None, regimes: Mapping[str, object], place: Place) -> str | None:
    if reference is None:
        return next(reversed(list(regimes)), None)
    if not regimes:
        return str(reference.level)
    if reference.text not in regimes:
        advice = did_you_mean(reference.text, regimes) or f" Choose {listing(regimes, 'or')}."
        raise place.error(f"the reference '{excerpt(reference.text)}' is not one of the regimes.{advice}")
    return reference.text
