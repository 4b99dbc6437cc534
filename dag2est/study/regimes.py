"""The `regimes` and `reference` keys."""

from collections.abc import Mapping, Sequence
from typing import Any

from dag2est.study.place import Place, excerpt
from dag2est.study.spec import Level
from dag2est.study.value_types import Scalar
from dag2est.wording import did_you_mean, listing


def read_regimes(entries: Mapping[str, Any], treatments: Sequence[str], place: Place) -> dict[str, dict[str, Level]]:
    regimes = {name: _regime(name, entry, treatments, place.at(name)) for name, entry in entries.items()}
    seen: dict[tuple[Level, ...], str] = {}
    for name, levels in regimes.items():
        first = seen.setdefault(tuple(levels.values()), name)
        if first != name:
            raise place.at(name).error(f"the regimes '{first}' and '{name}' set the same levels. Change or remove one.")
    return regimes


def _regime(name: str, entry: Any, treatments: Sequence[str], place: Place) -> dict[str, Level]:
    if isinstance(entry, Scalar):
        return dict.fromkeys(treatments, entry.level)
    known = frozenset(treatments)
    for node in entry:
        if node not in known:
            advice = did_you_mean(node, treatments) or f" It can set only {listing(treatments)}."
            raise place.at(node).error(f"the regime '{name}' sets '{excerpt(node)}', which is not a treatment.{advice}")
    if unset := [f"'{node}'" for node in treatments if node not in entry]:
        raise place.error(f"the regime '{name}' does not set {listing(unset)}. Give every treatment a level.")
    return {node: entry[node].level for node in treatments}


def read_reference(reference: Scalar | None, regimes: Mapping[str, object], place: Place) -> str | None:
    if reference is None:
        return next(reversed(list(regimes)), None)
    if not regimes:
        return str(reference.level)
    if reference.text not in regimes:
        advice = did_you_mean(reference.text, regimes) or f" Choose {listing(regimes, 'or')}."
        raise place.error(f"the reference '{excerpt(reference.text)}' is not one of the regimes.{advice}")
    return reference.text
