"""The `bias` and `outcome_range` keys."""

from collections.abc import Mapping, Sequence
from typing import Any

from dag2est.base.wording import did_you_mean, listing
from dag2est.study.estimand import Bias
from dag2est.study.place import Place, excerpt
from dag2est.study.spec import Spec
from dag2est.study.value_types import Scalar


def read_bias(entries: Mapping[str, Any], spec: Spec, place: Place) -> dict[str, Bias]:
    known = dict.fromkeys(map(spec.visits.general, (*spec.treatments, *spec.indicators)))
    for node, bias in entries.items():
        if node not in spec.events:
            advice = did_you_mean(node, known) or f" It may name {listing(known, 'or')}."
            raise place.at(node).error(f"`bias` names '{excerpt(node)}', which is no treatment or indicator.{advice}")
        if node in spec.indicators and spec.indicators[node].hides_all:
            raise place.at(node).error(
                f"`bias` needs the share of people whom {node} loses, but with `hides: all` the table has no row for "
                "them. Add their rows, with the columns that are known, and list what is hidden."
            )
        if isinstance(bias, Mapping) and spec.estimand.regimes:
            check_regimes(node, bias, list(spec.estimand.regimes), place)
    return dict(entries)


def check_regimes(node: str, bias: Mapping[str, float], regimes: Sequence[str], place: Place) -> None:
    for name in bias:
        if name not in regimes:
            advice = did_you_mean(name, regimes) or f" The regimes are {listing(map(repr, regimes))}."
            raise place.at(node).error(f"the `bias` of {node} names '{excerpt(name)}', which is no regime.{advice}")


def read_outcome_range(ends: Sequence[Scalar] | None, place: Place) -> tuple[float, float] | None:
    if ends is None:
        return None
    low, high = (float(end.level) for end in ends)
    if low >= high:
        raise place.error("`outcome_range` must give the least outcome and then the greatest, as in [0, 100].")
    return low, high
