"""A study written out again: as a mapping, as YAML and as dagitty text."""

import io
import re
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

from dag2est.study.estimand import Estimand
from dag2est.study.grammar import in_quotes, quote_name
from dag2est.study.keys import STUDY, VERSION
from dag2est.study.notations.written_graph import WrittenGraph
from dag2est.study.series import stem_of
from dag2est.study.spec import Graph, Indicator, Learners, Models, Spec, Variance, Variant
from dag2est.study.value_types import Scalar, as_list


def spec_to_dict(spec: Spec) -> dict[str, Any]:
    """The study file's keys, without those left at their defaults. It shares nothing with `spec`."""
    if spec.visits:
        return _stated(**{**deepcopy(spec.visits.written), "complete_cases": spec.complete_cases or None})
    return _stated(
        version=VERSION,
        title=spec.title or None,
        **_graph_keys(spec),
        **_estimand_keys(spec.estimand),
        columns={node: _one_or_list(block) for node, block in spec.columns.items()} or None,
        types=dict(spec.types) or None,
        event=spec.event,
        **_estimation_keys(spec),
        **_table_keys(spec),
        mechanism=dict(spec.mechanism) or None,
        compare={name: _variant(variant) for name, variant in spec.compare.items()} or None,
        positions={node: list(position) for node, position in spec.graph.positions.items()} or None,
    )


def _graph_keys(spec: Spec) -> dict[str, Any]:
    graph = spec.graph
    joined = {node for edge in graph.edges for node in edge}
    return _stated(
        edges=[*_edge_lines(graph, quote_name), *(quote_name(node) for node in graph.nodes if node not in joined)],
        latent=sorted(graph.latent - set(graph.bidirected)) or None,
        treatment=_one_or_list(spec.treatments),
        outcome=spec.outcome,
        selection={name: _indicator(indicator) for name, indicator in spec.indicators.items()} or None,
    )


def _estimand_keys(estimand: Estimand) -> dict[str, Any]:
    regimes = {name: _regime(levels) for name, levels in estimand.regimes.items()}
    return _stated(
        **deepcopy(estimand.grid.written) or {"regimes": regimes or None},
        msm=estimand.grid.msm,
        reference=estimand.reference,
        by=_one_or_list(estimand.by) or None,
        among=dict(estimand.among) or None,
        contrasts=dict(estimand.contrasts) or None,
        mediator=_one_or_list(estimand.mediators) or None,
        bias=deepcopy(estimand.bias) or None,
        outcome_range=estimand.outcome_range and list(estimand.outcome_range),
    )


def _estimation_keys(spec: Spec) -> dict[str, Any]:
    return _stated(
        adjust=None if spec.adjust == Spec.adjust else spec.adjust,
        formula=spec.formula,
        models=_models(spec.models) or None,
        weights=spec.weights,
        cluster=spec.cluster,
        counts=spec.counts,
        truncate=spec.truncate,
        variance=_variance(spec.variance),
        learners=_learners(spec.learners),
    )


def _table_keys(spec: Spec) -> dict[str, Any]:
    return _stated(
        derive=dict(spec.derive) or None,
        where=spec.where,
        dates=spec.dates.order if spec.dates.earliest is None else _stated(**spec.dates._asdict()),
        missing=list(spec.missing) or None,
        complete_cases=spec.complete_cases or None,
    )


def as_written(written: WrittenGraph, keys: Mapping[str, Any]) -> dict[str, Any]:
    """A study's own keys as plain values, with any graph text as `edges` and its marks as keys."""
    found: dict[str, Any] = {**keys, "version": VERSION, "graph": None, "$schema": None}
    if "edges" not in keys:
        spell = {name: name if (stem_of(name) or "").isidentifier() else quote_name(name) for name in written.nodes}
        joined = {name for edge in (*written.arrows, *written.bidirected) for name in edge}
        found["edges"] = [f"{spell[tail]} -> {spell[head]}" for tail, head in written.arrows]
        found["edges"] += [f"{spell[one]} <-> {spell[other]}" for one, other in written.bidirected]
        found["edges"] += [spell[name] for name in written.nodes if name not in joined]
    for role, name in written.marks:
        if role == "indicator":
            found["selection"] = {
                name: {"hides": "all", **written.selection.get(name, {})},
                **found.get("selection", {}),
            }
        elif role == "latent" or role not in keys:
            found[role] = list(dict.fromkeys([*as_list(found.get(role, [])), name]))
    if "reference" in keys and "regimes" in keys:
        found["reference"] = keys["reference"].text
    return plain_values(_stated(**{key: found.get(key) for key in STUDY.keys}))


def plain_values(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: plain_values(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(plain_values, value))
    return value.level if isinstance(value, Scalar) else value


def _stated(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _one_or_list(names: tuple[str, ...]) -> str | list[str]:
    return names[0] if len(names) == 1 else list(names)


def _edge_lines(graph: Graph, spell: Callable[[str], str]) -> list[str]:
    arrows = [f"{spell(parent)} -> {spell(child)}" for parent, child in graph.edges if parent not in graph.bidirected]
    return arrows + [f"{spell(one)} <-> {spell(other)}" for one, other in graph.bidirected.values()]


def _indicator(indicator: Indicator) -> object:
    if indicator.hides_all or indicator.retained is not None:
        hides = "all" if indicator.hides_all else list(indicator.hides)
        return _stated(hides=hides, retained=indicator.retained, prevalence=indicator.prevalence)
    return list(indicator.hides)


def _regime(levels: Mapping[str, Any]) -> object:
    lone = len(levels) == 1 and not any(isinstance(how, dict) for how in levels.values())
    return next(iter(levels.values())) if lone else deepcopy(dict(levels))


def _models(models: Models) -> dict[str, Any]:
    outcome = models.outcome if isinstance(models.outcome, str) else list(models.outcome)
    propensity = models.propensity if isinstance(models.propensity, str) else dict(models.propensity)
    return _stated(
        outcome=None if outcome == Models.outcome else outcome,
        propensity=None if propensity == Models.propensity else propensity,
        family=models.family,
    )


def _variant(variant: Variant) -> dict[str, Any]:
    models, learners = _models(variant.models) or None, _learners(variant.learners)
    return _stated(method=variant.method, formula=variant.formula, models=models, learners=learners)


def _changed(settings: Learners | Variance) -> dict[str, Any]:
    return {key: value for key, value in settings._asdict().items() if value != settings._field_defaults[key]}


def _variance(variance: Variance) -> object:
    changed = _changed(variance)
    return {"method": variance.method, **changed} if changed.keys() - {"method"} else changed.get("method")


def _learners(learners: Learners | None) -> dict[str, Any] | None:
    if learners is None:
        return None
    return {key: _one_or_list(own) if isinstance(own, tuple) else own for key, own in _changed(learners).items()}


def spec_to_yaml(spec: Spec) -> str:
    """A study file that loads as an equal study."""
    from ruamel.yaml import YAML

    yaml, stream = YAML(), io.StringIO()
    yaml.width = 2**30
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump({key: _styled(value, inline=key != "edges") for key, value in spec_to_dict(spec).items()}, stream)
    # Reading drops or changes some invisible characters, so they go as escapes. They stand only in double quotes.
    return "".join(c if c.isprintable() or c == "\n" else f"\\U{ord(c):08X}" for c in stream.getvalue())


def _styled(value: Any, inline: bool = True) -> Any:
    """Short lists on one line, and quotes around any text that reading would tidy or take for something else."""
    from ruamel.yaml.comments import CommentedSeq
    from ruamel.yaml.scalarstring import DoubleQuotedScalarString

    if isinstance(value, dict):
        return {_styled(key): _styled(item) for key, item in value.items()}
    if isinstance(value, list):
        items = CommentedSeq(_styled(item) for item in value)
        if inline:
            items.fa.set_flow_style()
        return items
    if isinstance(value, str) and not _is_plain(value):
        return DoubleQuotedScalarString(value)
    return value


def _is_plain(text: str) -> bool:
    if text.lower() in ("yes", "no", "on", "off"):  # booleans to readers of YAML 1.1
        return False
    return text.isprintable() and text.count("(") == text.count(")") and bool(re.match(r'[^\W\d]|"', text))


def spec_to_dagitty(spec: Spec) -> str:
    """The graph with its roles and positions. dagitty cannot say what an indicator hides, only that it selects."""
    words = {"treatment": "exposure", "indicator": "selected", "outcome": "outcome"}
    roles = dict.fromkeys(spec.graph.latent, "latent") | {node: words[role] for node, role in spec.roles.items()}
    lines = []
    for node in spec.graph.nodes:
        marks = [roles[node]] if node in roles else []
        if node in spec.graph.positions:
            marks.append('pos="{},{}"'.format(*spec.graph.positions[node]))
        if node not in spec.graph.bidirected:
            lines.append(_dagitty_name(node) + (f" [{','.join(marks)}]" if marks else ""))
    return "\n".join(["dag {", *lines, *_edge_lines(spec.graph, _dagitty_name), "}", ""])


def _dagitty_name(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_.]+", name) else in_quotes(name)
