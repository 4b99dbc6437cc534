"""YAML 1.2 and JSON as plain values, with the line of every key and item.

Values are built from the parser's events, not by its loader: so no tag can construct anything, nesting and aliases
are refused before they cost time, and a scalar keeps its spelling.
"""

import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from dag2est.base import limits
from dag2est.errors import SpecError
from dag2est.study.notations.edge_count import LONG_TEXT
from dag2est.study.place import excerpt, line_in
from dag2est.study.spec import KeyPath, Origin
from dag2est.study.value_types import Scalar
from dag2est.study.yaml_mistakes import explain, quote_edges, unfolded, with_plain_spaces
from dag2est.study.yaml_size import TOO_MANY_VALUES, refuse_large_yaml

_CORE_SCHEMA = (
    (re.compile(r"~|null|Null|NULL"), lambda text: None),
    (re.compile(r"true|True|TRUE|false|False|FALSE"), lambda text: text[0] in "tT"),
    (re.compile(r"[-+]?[0-9]{1,100}"), int),
    (re.compile(r"0o[0-7]{1,100}|0x[0-9a-fA-F]{1,100}"), lambda text: int(text, 0)),
    (re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?"), float),
    (re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)"), lambda text: float(text.replace(".", ""))),
)
_CURLY_QUOTED = re.compile("[“„]([^“”]*)[”“]|‘([^‘’]*)’")
_TEXT_TAG = "tag:yaml.org,2002:str"


def read_yaml(text: str, file: str) -> tuple[object, Origin]:
    text = with_plain_spaces(text)
    if len(text) > LONG_TEXT:
        refuse_large_yaml(text, file)
    try:
        return _Reader(text, file).document()
    except YAMLError as error:
        failure = error
    # Only text that is not YAML gets here, so no valid study changes its meaning.
    if (mended := quote_edges(text)) != text:
        try:
            return _Reader(mended, file).document()
        except YAMLError as error:
            failure = error
    raise explain(failure, text, file)


class _Reader:
    def __init__(self, text: str, file: str) -> None:
        self.text, self.file = text, file
        self.events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self.lines: dict[KeyPath, int] = {}
        self.anchors: dict[str, tuple[object, int]] = {}  # each finished value, and its size with aliases expanded
        self.size = 0
        self.line = 1

    def document(self) -> tuple[object, Origin]:
        self._next()
        if isinstance(self._next(), events.StreamEndEvent):
            raise self._error("the study is empty. It needs at least `edges`, `treatment` and `outcome`.")
        value = self._value(self._next(), (), in_flow=False)
        self._next()
        while isinstance(self._next(), events.DocumentStartEvent):
            start = line_in(self.file, self.line)
            if self._value(self._next(), (), in_flow=False) is not None:
                raise start.error("a second YAML document starts here. Remove the `---`, or split the file.")
            self._next()
        return value, Origin(self.file, self.lines)

    def _next(self) -> Any:
        try:
            event = next(self.events)
        except (ValueError, OverflowError, AssertionError):  # the parser's own, for a bad escape or %YAML line
            raise self._error("this is not valid YAML. Check the backslashes and `%` lines from here on.") from None
        self.line = event.start_mark.line + 1
        return event

    def _error(self, message: str) -> SpecError:
        return line_in(self.file, self.line).error(message)

    def _value(self, event: Any, key: KeyPath, in_flow: bool) -> object:
        if isinstance(event, events.AliasEvent):
            return self._alias(event.anchor)
        if event.tag not in (None, _TEXT_TAG):
            raise self._error(f"a study takes no YAML tags, such as '{excerpt(event.tag)}'. Remove it, or add quotes.")
        if len(key) > limits.NESTING:
            raise self._error(f"the study nests deeper than the limit of {limits.NESTING} levels. Check its brackets.")
        self.anchors.pop(event.anchor, None)
        before = self.size
        self._grow(1)
        if isinstance(event, events.ScalarEvent):
            value = self._scalar(event, key, in_flow)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._sequence(key, bool(event.flow_style))
        else:
            value = self._mapping(key, bool(event.flow_style))
        if event.anchor:
            self.anchors[event.anchor] = value, self.size - before
        return value

    def _alias(self, anchor: str) -> object:
        if anchor not in self.anchors:
            raise self._error(
                f"the alias '*{excerpt(anchor)}' refers to itself or to no anchor above it. "
                "If it is meant as text, put it in quotes."
            )
        value, size = self.anchors[anchor]
        self._grow(size)
        return value

    def _grow(self, size: int) -> None:
        self.size += size
        if self.size > limits.YAML_VALUES:
            raise self._error(TOO_MANY_VALUES)

    def _sequence(self, key: KeyPath, in_flow: bool) -> list[object]:
        items: list[object] = []
        while not isinstance(event := self._next(), events.SequenceEndEvent):
            self.lines[*key, len(items)] = self.line
            items.append(self._value(event, (*key, len(items)), in_flow))
        return items

    def _mapping(self, key: KeyPath, in_flow: bool) -> dict[str, object]:
        items: dict[str, Any] = {}
        merges = False
        while not isinstance(event := self._next(), events.MappingEndEvent):
            name = self._value(event, (*key, "?"), in_flow)
            name = name.text if isinstance(name, Scalar) else name
            if not isinstance(name, str):
                raise self._error("a key must be a name, not a list, a mapping or nothing. Write `name: value`.")
            if name in items:
                first = self.lines[*key, name]
                raise self._error(f"the key '{excerpt(name)}' stands twice (first on line {first}). Keep one.")
            self.lines[*key, name] = self.line
            items[name] = self._value(self._next(), (*key, name), in_flow)
            if not getattr(event, "style", None):
                merges |= name == "<<"
                if ":" in name and items[name] is None:
                    raise self._error(f"'{excerpt(name)}' needs a space after its colon.")
        return self._merge(items) if merges else items

    def _merge(self, items: dict[str, Any]) -> dict[str, object]:
        """Apply `<<: *anchor`. The mapping's own keys win, then the earlier of several anchors."""
        shared = items["<<"]
        sources = shared if isinstance(shared, list) else [shared]
        if not sources or not all(isinstance(source, dict) for source in sources):
            return items
        merged: dict[str, object] = {}
        for source in [*reversed(sources), items]:
            merged |= source
        del merged["<<"]
        return merged

    def _scalar(self, event: Any, key: KeyPath, in_flow: bool) -> object:
        text = event.value
        self._grow(len(text) // 100)  # so that aliases cannot repeat one long text without end
        if event.style in ("|", ">") or event.end_mark.line > event.start_mark.line:
            self.lines[*key, 0] = self.line + (event.style in ("|", ">"))
            if key[:1] in (("edges",), ("graph",)) and event.style in (None, ">"):
                return unfolded(event, self.text)
        if event.style == '"':  # JSON writes a character beyond 16 bits as two escapes
            return text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
        if event.style or event.tag:
            return text
        if in_flow and text.count("(") > text.count(")"):
            raise self._error(
                f"a comma cuts '{excerpt(text)}' short, because it stands inside [ ] or {{ }}. "
                "Put the whole value in double quotes."
            )
        return _resolve(text)


def _resolve(text: str) -> object:
    if curly := _CURLY_QUOTED.fullmatch(text):
        return curly[1] or curly[2] or ""
    for pattern, convert in _CORE_SCHEMA:
        if pattern.fullmatch(text):
            return Scalar(text, convert(text))
    return text or None
