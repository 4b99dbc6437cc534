"""The shapes that a key's value may take. Each checks a value and states itself as JSON Schema."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from dag2est.base import limits
from dag2est.base.wording import did_you_mean, listing
from dag2est.study.place import Place, excerpt
from dag2est.study.spec import Level

_SURROGATE = re.compile("[\ud800-\udfff]")


class Scalar(NamedTuple):
    """A value with its spelling, because `1.10` is a number as a level but must stay `1.10` as a name."""

    text: str
    value: bool | int | float | str | None

    @property
    def level(self) -> Level:
        if self.value is None:
            return self.text
        if isinstance(self.value, str) or abs(self.value) >= 2**53 or self.value % 1:
            return self.value
        return int(self.value)


class Shape:
    types: tuple[str, ...]  # the JSON types that it takes
    wanted: str  # completes "`key` must be ..."

    def read(self, value: object, place: Place) -> Any:
        """A checked copy of `value`, made of plain Python values."""
        value = _unwrap(value)
        if _json_type(value) not in self.types:
            raise place.error(f"{place.label} must be {self.wanted}, but it is {_describe(value)}.")
        return self.convert(value, place)

    def convert(self, value: Any, place: Place) -> Any:
        raise NotImplementedError

    def schema(self) -> dict[str, Any]:
        return {"type": self.types[0] if len(self.types) == 1 else list(self.types)}


@dataclass(frozen=True)
class Text(Shape):
    wanted: str
    types: tuple[str, ...] = ("string", "number", "boolean")
    longest: int = limits.EXPRESSION_LENGTH
    blank: bool = False

    def convert(self, value: Scalar, place: Place) -> Any:
        if len(value.text) > self.longest:
            raise place.error(f"{place.label} is longer than the limit of {self.longest:,} characters. Shorten it.")
        if not self.blank and not value.text.strip():
            raise place.error(f"{place.label} must be {self.wanted}, but it is empty.")
        if _SURROGATE.search(value.text):
            raise place.error(f"{place.label} holds a broken character. Type it again.")
        return value.text

    def schema(self) -> dict[str, Any]:
        return {**super().schema(), "maxLength": self.longest, **({} if self.blank else {"pattern": r"\S"})}


class Value(Text):
    """A scalar that keeps both its spelling and its value."""

    def convert(self, value: Scalar, place: Place) -> Scalar:
        super().convert(value, place)
        if isinstance(value.value, float) and not math.isfinite(value.value):
            raise place.error(f"{place.label} must be {self.wanted}, but it is {value.text}, which is not finite.")
        return value


class Unbounded(Shape):
    """A number that may be infinite. JSON has no such number, so it may also be spelt as text."""

    types, wanted = ("number", "string"), "a number, `.inf` or `-.inf`"
    spellings = ("inf", "-inf", ".inf", "-.inf")

    def convert(self, value: Scalar, place: Place) -> float:
        if value.value in self.spellings:
            return -math.inf if value.text.startswith("-") else math.inf
        if not isinstance(value.value, int | float) or math.isnan(value.value):
            raise place.error(f"{place.label} must be {self.wanted}, but it is {_describe(value)}.")
        return float(value.value)

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [{"type": "number"}, {"enum": list(self.spellings)}]}


class Choice(Shape):
    types = ("string", "number", "boolean")

    def __init__(self, *options: bool | int | str) -> None:
        self.options = options
        self.wanted = listing((f"`{str(option).lower()}`" for option in options), "or")

    def convert(self, value: Scalar, place: Place) -> Any:
        for option in self.options:
            if value.value == option and isinstance(value.value, bool) == isinstance(option, bool):
                return option
        spellings = [str(option).lower() for option in self.options]
        nearest = " Remove the quotes." if value.text in spellings else did_you_mean(value.text, spellings)
        raise place.error(f"{place.label} must be {self.wanted}, but it is {_describe(value)}.{nearest}")

    def schema(self) -> dict[str, Any]:
        return {"enum": list(self.options)}


@dataclass(frozen=True)
class ListOf(Shape):
    item: Shape
    wanted: str
    min_size: int = 0
    max_size: int = limits.EDGES + limits.NODES
    types = ("array",)

    def convert(self, value: Iterable[object], place: Place) -> list[Any]:
        items = list(islice(value, self.max_size + 1))
        _check_count(self, len(items), place)
        if isinstance(value, Set):  # a set's order changes from run to run
            return sorted((self.item.read(item, place) for item in items), key=str)
        return [self.item.read(item, place.at(index)) for index, item in enumerate(items)]

    def schema(self) -> dict[str, Any]:
        return {"type": "array", "items": self.item.schema(), "minItems": self.min_size, "maxItems": self.max_size}


@dataclass(frozen=True)
class MapOf(Shape):
    """A mapping whose keys the user chooses."""

    item: Shape
    wanted: str
    min_size: int = 0
    max_size: int = limits.EDGES
    types = ("object",)

    def convert(self, value: Mapping[object, object], place: Place) -> dict[str, Any]:
        _check_count(self, len(value), place)
        return {key: self.item.read(item, place.at(key)) for key, item in _by_text(value, place).items()}

    def schema(self) -> dict[str, Any]:
        counts = {"minProperties": self.min_size, "maxProperties": self.max_size}
        return {"type": "object", "additionalProperties": self.item.schema(), **counts}


class Key(NamedTuple):
    shape: Shape
    description: str


@dataclass(frozen=True)
class Record(Shape):
    """A mapping with fixed keys. A key with no value counts as absent."""

    keys: Mapping[str, Key]
    wanted: str
    types: tuple[str, ...] = ("object",)
    advice: Mapping[str, str] = field(default_factory=dict)  # for wrong keys that no near spelling would set right

    def convert(self, value: object, place: Place) -> dict[str, Any]:
        given = _by_text(value, place) if isinstance(value, Mapping) else {}
        checked = {
            name: key.shape.read(given[name], place.at(name))
            for name, key in self.keys.items()
            if not _is_null(given.get(name))
        }
        for name in given:
            if name not in self.keys:
                raise place.at(name).error(self._unknown(name, place))
        return checked

    def _unknown(self, name: str, place: Place) -> str:
        start = f"'{excerpt(name)}' is not a key of {place.label}."
        for parent, key in self.keys.items():
            if isinstance(key.shape, Record) and name.removeprefix(f"{parent}.") in key.shape.keys:
                return f"{start} Write `{name.removeprefix(f'{parent}.')}:` indented under `{parent}:`."
        if name in self.advice:
            return f"{start} {self.advice[name]}"
        return start + (did_you_mean(name, self.keys) or f" Its keys are {listing(self.keys, most=30)}.")

    def schema(self) -> dict[str, Any]:
        properties = {
            name: {"description": key.description, "anyOf": [*_alternatives(key.shape), {"type": "null"}]}
            for name, key in self.keys.items()
        }
        return {**super().schema(), "properties": properties, "additionalProperties": False}


class Either(Shape):
    """The first of several shapes that takes the value's JSON type."""

    def __init__(self, *shapes: Shape, wanted: str, suggest: tuple[str, ...] = ()) -> None:
        self.shapes, self.wanted, self.suggest = shapes, wanted, suggest
        self.types = tuple(kind for shape in shapes for kind in shape.types)

    def convert(self, value: object, place: Place) -> Any:
        kind = _json_type(value)
        return next(shape for shape in self.shapes if kind in shape.types).convert(value, place)

    def schema(self) -> dict[str, Any]:
        suggested = [{"enum": list(self.suggest)}] if self.suggest else []
        return {"anyOf": [*suggested, *(schema for shape in self.shapes for schema in _alternatives(shape))]}


def as_list(value: Any) -> list[Any]:
    """The items of a key that takes one value or a list."""
    return value if isinstance(value, list) else [value]


def _alternatives(shape: Shape) -> list[dict[str, Any]]:
    schema = shape.schema()
    return schema.get("anyOf", [schema])


def _check_count(shape: ListOf | MapOf, count: int, place: Place) -> None:
    if count > shape.max_size > shape.min_size:
        raise place.error(f"{place.label} has more than the limit of {shape.max_size:,} entries. Use fewer.")
    if not shape.min_size <= count <= shape.max_size:
        found = "is empty" if count == 0 else f"has too {'few' if count < shape.min_size else 'many'} entries"
        raise place.error(f"{place.label} must be {shape.wanted}, but it {found}.")


def _by_text(mapping: Mapping[object, object], place: Place) -> dict[str, object]:
    items: dict[str, object] = {}
    for key, item in mapping.items():
        name = _unwrap(key)
        if not isinstance(name, Scalar) or not name.text.strip() or _SURROGATE.search(name.text):
            raise place.error(f"each key of {place.label} must be a name, but one is {_describe(name)}.")
        if name.text in items:
            raise place.error(f"the key '{excerpt(name.text)}' stands twice in {place.label}. Keep one.")
        items[name.text] = item
    return items


def _unwrap(value: Any) -> object:
    if isinstance(value, Scalar):
        return value
    if isinstance(value, os.PathLike):
        value = os.fsdecode(value)
    elif hasattr(type(value), "tolist"):  # NumPy's scalars and arrays, without importing NumPy
        value = value.tolist()
    if isinstance(value, str):
        text = str.__str__(value)  # the text itself, even of an enum's member
        return Scalar(text, text)
    if isinstance(value, int) and value.bit_length() > 1000:
        value = math.inf
    for kind in (bool, int, float):
        if isinstance(value, kind):
            return Scalar(str(kind(value)), kind(value))
    return value


def _is_null(value: object) -> bool:
    return value is None or (isinstance(value, Scalar) and value.value is None)


def _json_type(value: object) -> str:
    if isinstance(value, Scalar):
        # In a list, or under a name, a written NULL is somebody's column or missing-value code.
        if isinstance(value.value, str | None):
            return "string"
        return "boolean" if isinstance(value.value, bool) else "number"
    if isinstance(value, Mapping) and not isinstance(value, Set):
        return "object"
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return "array"
    return "null" if value is None else "other"


def _describe(value: object) -> str:
    if isinstance(value, Scalar):
        return f"'{excerpt(value.text)}'"
    words = {"object": "a mapping", "array": "a list", "null": "empty"}
    return words.get(_json_type(value), f"of type {type(value).__name__}")
