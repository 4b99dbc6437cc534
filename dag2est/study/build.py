"""From a file or a mapping to a checked study."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dag2est.errors import SpecError
from dag2est.study.bias_keys import read_bias, read_outcome_range
from dag2est.study.columns import check_design, read_columns, read_types
from dag2est.study.estimation_keys import read_learners, read_truncate, read_variance
from dag2est.study.export import as_written
from dag2est.study.grid import read_grid
from dag2est.study.groups import with_groups
from dag2est.study.keys import STUDY
from dag2est.study.mediators import with_mediators
from dag2est.study.models import read_compare, read_models
from dag2est.study.notations.edges import read_edges, refuse_long_edges
from dag2est.study.notations.graph_text import is_graph_text, read_graph_text
from dag2est.study.notations.unmarked_latents import unmarked_latent_warnings
from dag2est.study.notations.written_graph import WrittenGraph
from dag2est.study.place import Place, line_in
from dag2est.study.regimes import read_reference, read_regimes
from dag2est.study.roles import assign_roles, check_prevalence, require_node
from dag2est.study.spec import Origin, Spec
from dag2est.study.table_keys import read_dates
from dag2est.study.text_files import plain_lines, read_text
from dag2est.study.value_types import as_list
from dag2est.study.visit_keys import Unrolling, refuse_without_visits

_GRAPH_SUFFIXES = (".dagitty", ".dot", ".gv", ".gml")
_KEPT_AS_READ = (
    "title",
    "adjust",
    "formula",
    "weights",
    "cluster",
    "counts",
    "complete_cases",
    "mechanism",
    "derive",
    "where",
)
_MEASURES = ("mean", "difference", "ratio", "odds_ratio", "restricted_mean", "restricted_mean_difference")


def spec_from_dict(mapping: Mapping[str, Any]) -> Spec:
    """Check a mapping with the study file's keys. A path under `graph` is relative to the working directory."""
    return _from_values(mapping, Origin(), Path())


def load_spec(path: str | os.PathLike[str]) -> Spec:
    """Read a study in YAML or JSON, or a graph file (dagitty, DOT, GML or R) whose roles are marked."""
    if not isinstance(path, str | os.PathLike):
        raise SpecError(f"a study is loaded from a path, but this is of type {type(path).__name__}.")
    file = Path(os.path.expanduser(os.fsdecode(path)))  # noqa: PTH111 (Path's own raises on an unknown user)
    text = read_text(file, "study", Place(Origin()))
    if file.suffix.lower() in _GRAPH_SUFFIXES or is_graph_text(text):
        spec = complete(read_graph_text(text, line_in(str(file), 1)), {}, Place(Origin(str(file))))
    else:
        from dag2est.study.yaml_reader import read_yaml

        spec = _from_values(*read_yaml(text, str(file)), file.parent)
    return replace(spec, sources=(file.absolute(), *spec.sources))


def _from_values(values: object, origin: Origin, folder: Path) -> Spec:
    study = Place(origin)
    if isinstance(values, Mapping):
        refuse_long_edges(values.get("edges"), study.at("edges"))
    keys = STUDY.read(values, study)
    if "edges" in keys and "graph" in keys:
        raise study.at("graph").error("the study has both `edges` and `graph`. Keep one.")
    if "edges" in keys:
        return complete(read_edges(keys["edges"], study.at("edges")), keys, study)
    if "graph" in keys:
        return complete(_read_graph(keys["graph"], folder, study.at("graph")), keys, study)
    raise study.error("the study has no graph. List its arrows under `edges`, or give dagitty or DOT under `graph`.")


def _read_graph(value: str, folder: Path, place: Place) -> WrittenGraph:
    name = value.strip()
    is_text = re.search("[{<>]| -- ", name) or is_graph_text(name)
    if "\n" in name or (is_text and not name.lower().endswith(_GRAPH_SUFFIXES)):
        return read_graph_text(plain_lines(value), place)
    path = folder / name.replace("\\", "/")  # a study written on Windows opens anywhere
    if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113 (Path's own raise on a bad name)
        raise place.error(f"the graph '{path}' is not a file. Give the path of a dagitty, DOT or GML file.")
    written_graph = read_graph_text(read_text(path, "graph", place), line_in(str(path), 1))
    return replace(written_graph, sources=(path.absolute(),))


def complete(written_graph: WrittenGraph, keys: Mapping[str, Any], study: Place) -> Spec:
    """Check the keys, whose shapes are known to be right, against the graph and each other."""
    unrolling, short_form = None, {}
    if "visits" in keys:
        unrolling, short_form = Unrolling(written_graph, keys, study), as_written(written_graph, keys)
        written_graph, keys = unrolling.graph, unrolling.keys
    else:
        refuse_without_visits(written_graph, keys, study)
    spec = assign_roles(written_graph, keys, study)
    spec = replace(spec, columns=read_columns(keys.get("columns", {}), spec, study.at("columns")))
    if unrolling:
        spec = unrolling.finish(spec, short_form)
        read_columns(spec.columns, spec, study.at("columns"))  # more nodes have roles now
    nodes = frozenset(spec.graph.nodes)
    for key in ("mechanism", "positions"):
        for node in keys.get(key, {}):
            require_node(node, nodes, "node", study.at(key, node))
    positions = {node: (float(x.value), float(y.value)) for node, (x, y) in keys.get("positions", {}).items()}
    grid, entries = read_grid(keys, spec, study)
    regimes = read_regimes(entries, spec.treatments, study.at("regimes"), grid.points)
    reference = read_reference(keys.get("reference"), regimes, study.at("reference"))
    spec = spec.asking(regimes=regimes, grid=grid, reference=reference, contrasts=keys.get("contrasts", {}))
    spec = spec.asking(
        bias=read_bias(keys.get("bias", {}), spec, study.at("bias")),
        outcome_range=read_outcome_range(keys.get("outcome_range"), study.at("outcome_range")),
    )
    spec = replace(
        spec,
        graph=replace(spec.graph, positions={**spec.graph.positions, **positions}),
        types=read_types(keys.get("types", {}), spec, study.at("types")),
        event=keys["event"].level if "event" in keys else None,
        models=read_models(keys.get("models", {}), spec, study.at("models")),
        missing=tuple(dict.fromkeys(code.level for code in as_list(keys.get("missing", [])))),
        compare=read_compare(keys.get("compare", {}), spec, study.at("compare")),
        truncate=read_truncate(keys.get("truncate"), study.at("truncate")),
        variance=read_variance(keys.get("variance", "sandwich"), study.at("variance")),
        learners=read_learners(keys.get("learners"), study.at("learners")),
        dates=read_dates(keys.get("dates"), study.at("dates")),
        sources=written_graph.sources,
        **{key: keys[key] for key in _KEPT_AS_READ if key in keys},
    )
    check_design(spec, study)
    check_prevalence(spec, study.at("selection"))
    spec = with_mediators(with_groups(spec, keys, study), as_list(keys.get("mediator", [])), study)
    for name in spec.estimand.contrasts:
        if name.lower().replace(" ", "_") in _MEASURES:
            raise study.at("contrasts", name).error(f"'{name}' is already a measure. Give the contrast another name.")
        if name == "msm" and grid.msm:
            raise study.at("contrasts", name).error("'msm' names the structural model. Give the contrast another name.")
        if "[" in name:
            raise study.at("contrasts", name).error(f"'{name}' reads as a parameter. Name the contrast without [ ].")
    return replace(spec, warnings=unmarked_latent_warnings(written_graph.latent_hints, spec))
