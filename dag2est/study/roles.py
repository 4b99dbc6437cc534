"""Which nodes are treatments, the outcome, latent and indicators, by the study's keys and the graph's marks."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from graphlib import CycleError
from typing import Any

from dag2est.base.wording import did_you_mean, listing
from dag2est.study.estimand import Estimand
from dag2est.study.indicator import hiding_arrows
from dag2est.study.notations.written_graph import Role, WrittenGraph, in_order, show_cycle
from dag2est.study.place import Place, excerpt
from dag2est.study.spec import Graph, Indicator, Spec
from dag2est.study.value_types import as_list

_ROLES: tuple[Role, ...] = ("latent", "treatment", "outcome", "indicator")


def require_node(name: str, nodes: Collection[str], noun: str, place: Place) -> None:
    if name in nodes:
        return
    words = name.replace(",", " ").split()
    if len(words) > 1 and all(word in nodes for word in words):
        advice = f" For several nodes, write a list: [{', '.join(words)}]."
    else:
        advice = did_you_mean(name, nodes) or f" Its nodes are {listing(sorted(nodes)) or 'none'}."
    raise place.error(f"the {noun} '{excerpt(name)}' is not in the graph.{advice}")


def assign_roles(written_graph: WrittenGraph, keys: Mapping[str, Any], study: Place) -> Spec:
    """A study that holds the graph and its roles, and nothing else yet."""
    graph = written_graph.to_graph()
    nodes = frozenset(graph.nodes)
    holders = {role: _holders(role, written_graph, keys, study, nodes) for role in _ROLES}
    holders["latent"] |= dict.fromkeys(graph.latent, study)
    _refuse_two_roles(holders)
    for role in ("treatment", "outcome"):
        if not holders[role]:
            mark = "exposure" if role == "treatment" else role
            marking = "" if "edges" in keys else f", or mark a node of the graph as the {mark}"
            raise study.error(f"the study has no {role}. Name it under the key `{role}`{marking}.")
    *others, outcome = holders["outcome"]
    if others:
        names = listing(f"'{name}'" for name in holders["outcome"])
        raise holders["outcome"][outcome].error(f"{names} are each marked as the outcome, but a study has one.")
    graph = replace(graph, latent=frozenset(holders["latent"]))
    treatments = tuple(node for node in graph.nodes if node in holders["treatment"])
    indicators = {
        name: _indicator(name, keys.get("selection", {}).get(name), written_graph.selection.get(name, {}), graph, place)
        for name, place in holders["indicator"].items()
    }
    return Spec(
        graph, Estimand(outcome, treatments), hiders_first(indicators, graph, holders["indicator"]), origin=study.origin
    )


def check_prevalence(spec: Spec, place: Place) -> None:
    for name, indicator in spec.indicators.items():
        if indicator.prevalence is None:
            continue
        error, arrows = place.at(name, "prevalence").error, [edge for edge in spec.graph.edges if name in edge]
        if not 0 < indicator.prevalence < 1:
            raise error(
                f"`prevalence` is {indicator.prevalence:g}, but it is a share between 0 and 1. Write 3% as 0.03."
            )
        if arrows != [(spec.outcome, name)] or len(spec.outcomes) > 1 or spec.ends:
            raise error(
                f"`prevalence` is for sampling by one outcome alone, so the only arrow at '{name}' must be "
                f"{spec.outcome} -> {name}. For a matched or stratified sample, give the whole cohort with an "
                "indicator of who was sampled, or each row's sampling weight under `weights`."
            )
        if others := [hider for hider in spec.hiders_of(spec.outcome) if hider != name]:
            raise error(
                f"cases and controls are sampled by {spec.outcome}, so it is recorded for them all, but "
                f"'{others[0]}' hides it too. Take {spec.outcome} out of what that hides."
            )


def _holders(
    role: Role, written_graph: WrittenGraph, keys: Mapping[str, Any], study: Place, nodes: frozenset[str]
) -> dict[str, Place]:
    if role == "indicator":
        stated = {name: study.at("selection", name) for name in keys.get("selection", {})}
    else:
        stated = {}
        for index, name in enumerate(as_list(keys.get(role, []))):
            if name in stated and role == "treatment":
                raise study.at(role, index).error(f"the treatment '{excerpt(name)}' is listed twice. Keep one.")
            stated[name] = study.at(role, index)
    for name, place in stated.items():
        require_node(name, nodes, "latent node" if role == "latent" else role, place)
    marked = {name: place for (kind, name), place in written_graph.marks.items() if kind == role}
    unlisted = [name for name in marked if name not in stated]
    if stated and unlisted and role in ("treatment", "outcome"):
        names = listing(f"'{name}'" for name in stated)
        raise study.at(role).error(
            f"the graph marks '{unlisted[0]}' as the {role}, but `{role}` names {names}. Make the two agree."
        )
    return marked | stated


def _refuse_two_roles(holders: Mapping[Role, Mapping[str, Place]]) -> None:
    taken: dict[str, Role] = {}
    for role, names in holders.items():
        for name, place in names.items():
            first = taken.setdefault(name, role)
            if first == "latent" != role:
                raise place.error(
                    f"the {role} '{name}' is latent, but it must be measured. "
                    f"Take it out of the latent nodes, or choose another {role}."
                )
            if first != role:
                raise place.error(f"'{name}' has two roles, {first} and {role}. Give it one.")


def _indicator(name: str, entry: Any, marked: Mapping[str, Any], graph: Graph, place: Place) -> Indicator:
    """`entry` is what `selection` says of the indicator, if anything, and `marked` what the graph says."""
    stated = entry if isinstance(entry, dict) else {} if entry is None else {"hides": entry}
    for key in sorted(stated.keys() & marked.keys()):
        if _meaning(stated[key]) != _meaning(marked[key]):
            raise place.error(f"the graph and `selection` differ in `{key}` for '{name}'. Make the two agree.")
    settings = {**({"hides": "all"} if entry is None else {}), **marked, **stated}
    if "hides" not in settings:
        raise place.error(f"the indicator '{name}' hides nothing. Add `hides`, with a list of nodes or `all`.")
    retained = settings["retained"].level if "retained" in settings else None
    hides, prevalence = settings["hides"], float(settings["prevalence"].value) if "prevalence" in settings else None
    if hides == "all" or (as_list(hides) in (["all"], ["All"], ["ALL"]) and as_list(hides)[0] not in graph.nodes):
        return Indicator(tuple(sorted(set(graph.nodes) - graph.latent - {name})), retained, True, prevalence)
    if prevalence is not None:
        raise place.at("prevalence").error(
            f"`prevalence` is for a table that holds only the sampled rows (`hides: all`). Here the table shows whom "
            f"'{name}' retains, so remove `prevalence`."
        )
    _check_hidden(name, as_list(hides), graph, place.at("hides") if isinstance(entry, dict) else place)
    return Indicator(tuple(sorted(set(as_list(hides)))), retained)


def _meaning(setting: Any) -> set[object]:
    return {getattr(item, "level", item) for item in as_list(setting)}


def _check_hidden(name: str, hides: list[str], graph: Graph, place: Place) -> None:
    nodes = frozenset(graph.nodes)
    for index, node in enumerate(hides):
        require_node(node, nodes, "hidden node", place.at(index))
        if node == name:
            raise place.at(index).error(
                f"the indicator '{name}' hides itself. If the table holds only the selected rows, write `hides: all`."
            )
        if node in graph.latent:
            raise place.at(index).error(
                f"the indicator '{name}' hides '{node}', which is latent and so never recorded. "
                "If it is recorded in some rows, take it out of the latent nodes; if not, out of this list."
            )


def hiders_first(
    indicators: Mapping[str, Indicator], graph: Graph, places: Mapping[str, Place]
) -> dict[str, Indicator]:
    ranks = {node: rank for rank, node in enumerate(graph.nodes) if node in indicators}
    try:
        return {name: indicators[name] for name in in_order(ranks, hiding_arrows(indicators))}
    except CycleError as error:
        cycle = error.args[1]
        raise places[cycle[0]].error(
            f"these indicators hide each other in a circle: {show_cycle(cycle, ' hides ')}. "
            "One of them must be recorded whatever the others are."
        ) from None
