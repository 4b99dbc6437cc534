"""Variations on a study that its table calls for."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from dag2est.errors import DataError, SpecError
from dag2est.study.build import spec_from_dict
from dag2est.study.export import spec_to_dict
from dag2est.study.notations.written_graph import in_order
from dag2est.study.spec import Spec
from dag2est.study.table_shape import DateFormat, TableShape
from dag2est.study.value_types import as_list


class Amendable(DataError):
    """The table does not suit the study, but it suits `spec`. Whoever can compile that instead should."""

    def __init__(self, message: str, spec: Spec) -> None:
        super().__init__(message)
        self.spec = spec

    def __reduce__(self) -> tuple[Any, ...]:
        return DataError, (str(self),)


def with_gap_censoring(spec: Spec) -> Spec:
    """With one more kind of censoring, which has no causes and comes first in each visit after the first.

    The study's own cannot stand in. Censoring at a gap's visit needs the values that are missing, and censoring at the
    visit before would take only people who survived it.
    """
    keys, (first, *later) = spec_to_dict(spec), spec.visits.range
    taken = {name.casefold() for node in spec.graph.nodes for name in (node, *spec.columns_of(node))}
    stem = "gap"
    while any(name.startswith(stem) and name[len(stem) :].strip("_.0123456789") == "" for name in taken):
        stem += "s"
    nodes, edges, censoring = [f"{stem}_{t}" for t in later], keys["edges"], keys.get("censoring", [])
    stated = censoring if isinstance(censoring, dict) else {name: {} for name in as_list(censoring)}
    amended = _rewritten(
        spec,
        edges=f"{edges}\n{stem}(t)" if isinstance(edges, str) else [*edges, f"{stem}(t)"],
        latent=[*as_list(keys.get("latent", [])), f"{stem}_{first}"],
        censoring={node: {} for node in nodes} | stated,
    )
    return replace(amended, visits=replace(amended.visits, gap_censoring=tuple(nodes)))


def until_visit(spec: Spec, last: int, warning: str) -> Spec:
    amended = _rewritten(spec, horizons=[visit for visit in spec.estimand.horizons if visit <= last] or [last])
    return replace(amended, warnings=(*amended.warnings, warning))


def with_links(spec: Spec, links: tuple[tuple[str, str], ...]) -> Spec:
    """With the arrows that selection by `where` adds."""
    if not links:
        return spec
    graph, linked = spec.graph, {node for link in links for node in link}
    edges = tuple(sorted({*graph.edges, *links}))
    nodes = in_order({node: place for place, node in enumerate(graph.nodes)}, edges)
    bidirected = {node: ends for node, ends in graph.bidirected.items() if node not in linked}
    return replace(spec, graph=replace(graph, nodes=nodes, edges=edges, bidirected=bidirected, links=links))


def with_edges(spec: Spec, edges: Sequence[str]) -> Spec:
    """As if the study had listed these too."""
    own = spec_to_dict(spec)["edges"]
    return _rewritten(spec, edges="\n".join([own, *edges]) if isinstance(own, str) else [*own, *edges])


def over_few_visits(spec: Spec, count: int) -> Spec:
    """The same study, ending early; or as it is, if it names a later visit."""
    if len(spec.visits.range) > count:
        with suppress(SpecError):
            return _rewritten(
                spec, visits={"first": spec.visits.first, "last": spec.visits.range[count - 1]}, horizons=None
            )
    return spec


def needs_preparing(spec: Spec) -> bool:
    """Whether it reads its table in a way that an emitted script cannot."""
    if spec.derive or spec.where is not None:
        return True
    visits, table = spec.visits, spec.visits.table
    is_new_shape = table.kind in ("intervals", "measurements") or (table.kind == "long" and table.step != 1)
    return bool(is_new_shape or table.codes or table.final or visits.carry or visits.retained or visits.gap_censoring)


def as_prepared(spec: Spec) -> Spec:
    """The same study, reading what `prepare` gives. Restricted means keep their unit."""
    if not spec.visits:
        return replace(spec, derive={}, where=None, dates=DateFormat())
    censoring = spec.visits.written.get("censoring")
    plain = _rewritten(
        spec,
        censoring=list(censoring) if isinstance(censoring, dict) else censoring,
        **dict.fromkeys(["table", "derive", "where", "dates", "carry"]),
    )
    return replace(plain, visits=replace(plain.visits, table=TableShape(step=spec.visits.table.step)))


def _rewritten(spec: Spec, **keys: Any) -> Spec:
    """It keeps what a caller may have changed since the study was read."""
    new = with_links(spec_from_dict(spec_to_dict(spec) | keys), spec.graph.links)
    bias = {node: own for node, own in spec.estimand.bias.items() if node in new.events}
    return replace(
        new.asking(bias=bias, is_bounded=spec.estimand.is_bounded, contrasts=spec.estimand.contrasts),
        visits=replace(new.visits, gap_censoring=spec.visits.gap_censoring),
        learners=spec.learners,
        compare=new.compare if spec.compare else {},
        origin=spec.origin,
        sources=spec.sources,
        warnings=spec.warnings,
    )
