"""The keys `by` and `among`, which may name only what no treatment can have changed."""

from collections.abc import Collection, Mapping
from typing import Any

from dag2est.base.wording import did_you_mean, listing
from dag2est.study.columns import column_owners
from dag2est.study.place import Place, excerpt
from dag2est.study.spec import Spec
from dag2est.study.value_types import as_list


def with_groups(spec: Spec, keys: Mapping[str, Any], study: Place) -> Spec:
    """A treatment or an indicator is kept under its node's name, and a covariate under its column's."""
    by = tuple(dict.fromkeys(_variable(spec, name, study.at("by")) for name in as_list(keys.get("by", []))))
    among = {
        _variable(spec, name, study.at("among", name)): level.level for name, level in keys.get("among", {}).items()
    }
    if both := among.keys() & by:
        raise study.at("by").error(f"'{both.pop()}' is under both `by` and `among`. Keep it under one.")
    events = [name for name in (*by, *among) if name in spec.events]
    if len(events) > 1:
        raise study.at("among").error(
            f"a group may be defined by one treatment or indicator, but here there are {listing(events)}. Keep one."
        )
    return spec.asking(by=by, among=among)


def changed_by(spec: Spec, node: str, allowed: Collection[str]) -> str | None:
    """The nearest of a node and its ancestors that has a role. The node itself may be one of those `allowed`."""
    above, roles = [node], spec.roles
    for child in above:
        above += sorted(set(spec.graph.parents[child]).difference(above))
    candidates = above[1:] if node in allowed else above
    return next((other for other in candidates if other in roles), None)


def _variable(spec: Spec, name: str, place: Place) -> str:
    owners = column_owners(spec)
    node = owners.get(name, name)
    cannot = f"a group cannot be defined by '{excerpt(name)}'"
    if node in spec.graph.latent:
        raise place.error(f"{cannot}: it is latent. Choose something that was measured.")
    if node not in spec.graph.nodes:
        series = name.removesuffix("(t)") in (*spec.visits.series, *spec.visits.columns)
        advice = " It changes over visits; name its first value, as in L_0." if series else did_you_mean(name, owners)
        raise place.error(f"{cannot}: it is no node or column.{advice or ' Add it to the graph, or to a block.'}")
    if name not in owners and len(spec.columns_of(node)) > 1:
        raise place.error(f"{cannot}: it is a block. Name one of {listing(spec.columns_of(node), 'or')}.")
    roles, is_event = spec.roles, node in spec.events
    if cause := changed_by(spec, node, spec.events):
        why = f"it is the {roles[node]}" if cause == node else f"it is affected by the {roles[cause]} {cause}"
        raise place.error(
            f"{cannot}: {why}, so who is in the group would depend on the regime. Use a baseline variable."
        )
    hiders = [hider for hider in spec.hiders_of(node) if not spec.indicators[hider].prevalence]
    if is_event and (hiders or (node in spec.indicators and spec.indicators[node].hides_all)):
        raise place.error(f"{cannot}: it is not recorded for everyone. Use a first treatment, or a baseline variable.")
    return node if is_event else name if name in owners else spec.columns_of(node)[0]
