"""The keys that tie nodes to the table: `columns`, `types`, `weights` and `cluster`."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

from dag2est.base.wording import did_you_mean
from dag2est.study.place import Place, excerpt
from dag2est.study.roles import require_node
from dag2est.study.spec import Kind, Spec


def read_columns(entries: Mapping[str, Any], spec: Spec, place: Place) -> dict[str, tuple[str, ...]]:
    columns = {node: tuple([entry] if isinstance(entry, str) else entry) for node, entry in entries.items()}
    owners = {node: node for node in spec.measured if node not in columns}
    nodes, roles = frozenset(spec.graph.nodes), spec.roles
    for node, block in columns.items():
        here = place.at(node)
        require_node(node, nodes, "node", here)
        if node in spec.graph.latent:
            raise here.error(f"'{node}' is latent, so it has no column. Take it out of `columns` or the latent nodes.")
        if len(block) > 1 and node in roles:
            raise here.error(
                f"the {roles[node]} '{node}' has {len(block)} columns, but only a covariate may. Give it one."
            )
        for index, column in enumerate(block):
            if column in owners:
                whom = f"twice to '{node}'" if owners[column] == node else f"to both '{owners[column]}' and '{node}'"
                raise here.at(index).error(
                    f"the column '{excerpt(column)}' is given {whom}. Give it once, to one node."
                )
            owners[column] = node
    return columns


def column_owners(spec: Spec) -> dict[str, str]:
    return {column: node for node in spec.measured for column in spec.columns_of(node)}


def read_types(entries: Mapping[str, Kind], spec: Spec, place: Place) -> dict[str, Kind]:
    owners = column_owners(spec)
    of_blocks: dict[str, Kind] = {}
    for name, kind in entries.items():
        if name in owners:
            continue
        if name in spec.graph.latent:
            raise place.at(name).error(f"'{name}' is latent, so it has no column to give a type. Remove this entry.")
        if name not in spec.columns:
            advice = did_you_mean(name, [*owners, *spec.columns]) or " Add it to the graph or to `columns`."
            raise place.at(name).error(
                f"'{excerpt(name)}' under `types` is neither a node nor a node's column.{advice}"
            )
        of_blocks |= dict.fromkeys(spec.columns[name], kind)
    return of_blocks | {name: kind for name, kind in entries.items() if name in owners}


def check_design(spec: Spec, study: Place) -> None:
    """A covariate may also be the weight or the cluster, as a site often is. No other node may."""
    named = {"weights": spec.weights, "cluster": spec.cluster, "counts": spec.counts}
    for (first, column), (second, other) in combinations(named.items(), 2):
        if column is not None and column == other:
            raise study.at(second).error(f"'{column}' is both `{first}` and `{second}`. Give each its own column.")
    taken = {spec.columns_of(node)[0]: f"{role} '{node}'" for node, role in spec.roles.items()}
    for key, column in (*named.items(), ("learners", spec.learners and spec.learners.column)):
        if column is not None and column in taken:
            raise study.at(key).error(
                f"`{key}` names '{column}', which is the column of the {taken[column]}. Give it a column of its own."
            )
