"""What the attributes of nodes and edges mean, alike in dagitty, DOT, GML and networkx."""

import math
from collections.abc import Mapping
from typing import Any

from dag2est.base.wording import did_you_mean
from dag2est.study.notations.unmarked_latents import latent_hint
from dag2est.study.notations.written_graph import Role, WrittenGraph
from dag2est.study.place import Place, excerpt

ROLES: Mapping[str, Role] = {
    "treatment": "treatment",
    "exposure": "treatment",
    "outcome": "outcome",
    "latent": "latent",
    "unobserved": "latent",
    "unmeasured": "latent",
    "selected": "indicator",
    "selection": "indicator",
    "indicator": "indicator",
}
SHORT_MARKS = {"e": "exposure", "source": "exposure", "o": "outcome", "target": "outcome", "s": "selected"}
SHORT_MARKS |= {"l": "latent", "u": "latent"}
_LATENT_WORDS = tuple(word for word, role in ROLES.items() if role == "latent")
# dag2est finds what to adjust for by itself, so these say nothing to it.
_PLAIN_ROLES = ("adjusted", "covariate", "confounder", "mediator", "collider", "instrument", "observed", "measured")
_NO = ("false", "no", "0", "0.0")


def is_set(flag: object) -> bool:
    return str(flag).strip().lower() not in (*_NO, "none", "nan", "")


def _says_measured(key: str, value: object) -> bool | None:
    """True for `latent=false`, False for `latent=true`, each in any spelling; None for any other attribute."""
    text = str(value).strip().lower()
    word, flag = (text, "true") if key == "role" else (key, text)
    if word not in (*_LATENT_WORDS, "observed", "measured") or not (flag in _NO or is_set(flag)):
        return None
    return (flag in _NO) == (word in _LATENT_WORDS)


def _is_stated_measured(attributes: Mapping[str, Any]) -> bool:
    return any(_says_measured(key, value) for key, value in attributes.items())


def over_defaults(own: dict[str, str], defaults: dict[str, str]) -> dict[str, str]:
    """A node's attributes. Only its own word makes it surely measured, and that overrides a default in any spelling."""
    dropped = (True, False) if _is_stated_measured(own) else (True,)
    return {key: value for key, value in defaults.items() if _says_measured(key, value) not in dropped} | own


def mark_roles(written_graph: WrittenGraph, node: str, attributes: Mapping[str, Any], place: Place) -> None:
    if not _is_stated_measured(attributes) and (hint := latent_hint(node, attributes)):
        written_graph.latent_hints[node] = hint
    words = [word for word in ROLES if is_set(attributes.get(word))]
    if str(attributes.get("observed")).lower() in _NO:
        words.append("latent")
    if is_set(attributes.get("role")):
        words.append(str(attributes["role"]).strip().lower())
    for word in words:
        if word in ROLES:
            written_graph.marks.setdefault((ROLES[word], node), place)
        elif word not in _PLAIN_ROLES:
            advice = did_you_mean(word, [*ROLES, *_PLAIN_ROLES]) or " Use treatment, outcome, latent or selected."
            raise place.error(f"the node '{node}' has the unknown role '{excerpt(word)}'.{advice}")


def set_position(written_graph: WrittenGraph, node: str, pos: Any, place: Place, *, upwards: bool) -> None:
    """Record `pos`, "x,y" or a pair. `upwards` says which way its y grows."""
    try:
        x, y, *_ = map(float, pos.rstrip("!").split(",") if isinstance(pos, str) else pos)
    except (TypeError, ValueError, OverflowError):
        x = y = math.nan
    if not (math.isfinite(x) and math.isfinite(y)):
        raise place.error(f"the `pos` of '{node}' must be two numbers, but it is '{excerpt(str(pos))}'.")
    written_graph.positions[node] = (x, 0.0 - y if upwards else y)


def drawn_arrow(attributes: Mapping[str, Any], place: Place) -> str:
    """The arrow that Graphviz draws for `->` with these attributes: `->`, `<-`, `<->`, `--`, `o->` and so on."""
    direction = "both" if is_set(attributes.get("bidirected")) else str(attributes.get("dir") or "forward").lower()
    if direction not in ("forward", "back", "both", "none"):
        raise place.error(f"an edge has dir={excerpt(direction)}. Use forward, back or both.")
    tail = _end(attributes.get("arrowtail"), "<") if direction in ("back", "both") else ""
    head = _end(attributes.get("arrowhead"), ">") if direction in ("forward", "both") else ""
    return f"{tail}-{head}" if tail or head else "--"


def _end(shape: object, point: str) -> str:
    return {"none": "", "odot": "o"}.get(str(shape), point)
