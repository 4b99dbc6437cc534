"""Warnings for nodes that a reader of the graph would take for latent, but that are not marked so."""

import re
from collections.abc import Mapping
from typing import Any

from dag2est.base.wording import listing
from dag2est.study.place import excerpt
from dag2est.study.spec import Spec

_WORD_BREAK = re.compile(r"\\[nlr]|<[^<>]*>|[\W\d_]|(?<=[a-z])(?=[A-Z])")
_UNOBSERVED = re.compile(
    r"\b(?:(?:un|non|not|never) *(?:observ(?:ed|ables?)|measur(?:ed|ables?)|recorded)|unobs|unmeas|unseen|unknown"
    r"|(?<!not )(?<!non )(?:latents?|hidden))\b|\bun(?:observ|measur)"
)
_DASHED = "is drawn with a broken outline"


def says_unobserved(text: str) -> bool:
    return _UNOBSERVED.search(_WORD_BREAK.sub(" ", text[:1000]).lower()) is not None


def latent_hint(node: str, attributes: Mapping[str, Any]) -> str | None:
    """A clause that says why the node looks latent, if it does."""
    for key, value in attributes.items():
        if isinstance(value, str) and says_unobserved(value):
            where = "stands in a subgraph labelled" if key == "subgraph" else f"has the {excerpt(str(key))}"
            return f"{where} '{excerpt(value.strip(), 40)}'"
        flag = str(value).lower()
        if (flag in ("true", "yes", "1") and says_unobserved(str(key))) or (
            flag in ("false", "no", "0") and says_unobserved(f"not {key}")
        ):
            return f"has {excerpt(str(key))}={flag}"
    if says_unobserved(node):
        return "is named as unobserved"
    return _DASHED if re.search("dashed|dotted", str(attributes.get("style"))) else None


def unmarked_latent_warnings(hints: Mapping[str, str], spec: Spec) -> tuple[str, ...]:
    """A role, or an entry under `columns`, settles that a node is measured."""
    settled = {*spec.graph.latent, *spec.events, spec.outcome, *spec.columns}
    if all(hints.get(node) == _DASHED for node in (*spec.treatments, spec.outcome)):  # then it is only a style
        settled |= {node for node, hint in hints.items() if hint == _DASHED}
    doubts = [f"'{node}' {hint}" for node, hint in sorted(hints.items()) if node not in settled]
    if not doubts:
        return ()
    return (
        f"In the graph, {listing(doubts)}, but a node that is not marked latent counts as measured, and may be "
        "adjusted for. If it was not measured, list it under `latent` or mark it latent=true. If it was, mark it "
        "latent=false or give its column under `columns`.",
    )
