"""A checked study: the value that every later stage reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

from dag2est.errors import SpecError

Level = int | float | str
Method = Literal["gcomp", "ipw", "aipw"]
Style = Literal["interactions", "main", "stratified", "saturated"]
Family = Literal["gaussian", "binomial", "poisson"]
Kind = Literal["categorical", "continuous"]
KeyPath = tuple[str | int, ...]

METHODS: tuple[Method, ...] = get_args(Method)
STYLES: tuple[Style, ...] = get_args(Style)


@dataclass(frozen=True)
class Origin:
    """Where each key of a study was written, so that any stage can point at it."""

    file: str | None = None
    lines: Mapping[KeyPath, int] = field(default_factory=dict)

    def error(self, key: KeyPath, message: str) -> SpecError:
        """An error at the line of `key`, or of the nearest key that holds it."""
        line = next((self.lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.lines), None)
        place = ":".join(str(part) for part in (self.file, line) if part is not None)
        return SpecError(f"{place}: {message}" if place else message)


@dataclass(frozen=True)
class Graph:
    """A directed acyclic graph. Each `A <-> B` is a latent node of its own, listed in `bidirected`."""

    nodes: tuple[str, ...]  # in topological order, ties by name, whatever the order of the study's lines
    edges: tuple[tuple[str, str], ...]  # sorted
    latent: frozenset[str] = frozenset()
    bidirected: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # as in dagitty: y grows downwards


@dataclass(frozen=True)
class Indicator:
    """A node that says whether other nodes are recorded."""

    hides: tuple[str, ...]  # sorted; every other measured node when `hides_all`
    retained: Level | None = None  # None: 1, or its yes/no spelling
    hides_all: bool = False


@dataclass(frozen=True)
class Models:
    outcome: Style | Literal["default"] | tuple[str, ...] = "default"  # right-hand sides run innermost first
    propensity: Style | Mapping[str, str] = "main"  # by node: a right-hand side or a style
    family: Family | None = None


@dataclass(frozen=True)
class Variant:
    """One way to estimate the target: the study's own, or an entry of `compare`."""

    method: Method = "gcomp"
    formula: str | None = None
    models: Models = Models()
    key: KeyPath = field(default=(), compare=False)  # where its `formula` and `models` were written


@dataclass(frozen=True)
class Spec:
    """Formulas, right-hand sides and mechanisms stay text here; the stage that uses each one parses it."""

    graph: Graph
    treatments: tuple[str, ...]  # in the graph's order
    outcome: str
    indicators: Mapping[str, Indicator] = field(default_factory=dict)  # each after the indicators that hide it
    title: str = ""
    regimes: Mapping[str, Mapping[str, Level]] = field(default_factory=dict)  # empty: the data's levels decide
    reference: str | None = None  # a stated regime's name, or a level when no regimes are stated
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # only those stated
    types: Mapping[str, Kind] = field(default_factory=dict)  # by column
    event: Level | None = None  # the outcome's level that counts as the event
    adjust: Literal["efficient", "minimal"] = "efficient"
    formula: str | None = None
    models: Models = Models()
    weights: str | None = None
    cluster: str | None = None
    missing: tuple[Level, ...] = ()
    complete_cases: bool = False
    mechanism: Mapping[str, str] = field(default_factory=dict)
    compare: Mapping[str, Variant] = field(default_factory=dict)
    origin: Origin = field(default=Origin(), compare=False, repr=False)
    sources: tuple[Path, ...] = field(default=(), compare=False, repr=False)  # the study and graph files, absolute
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)  # doubts about how the graph was written

    @property
    def measured(self) -> tuple[str, ...]:
        return tuple(node for node in self.graph.nodes if node not in self.graph.latent)

    @property
    def roles(self) -> dict[str, str]:
        """The role of each measured node that is no covariate."""
        events = dict.fromkeys(self.treatments, "treatment") | dict.fromkeys(self.indicators, "indicator")
        return events | {self.outcome: "outcome"}

    def columns_of(self, node: str) -> tuple[str, ...]:
        return self.columns.get(node, (node,))

    def kind_of(self, node: str) -> Kind | None:
        """The stated type of a node that has one column: a treatment or the outcome."""
        return self.types.get(self.columns_of(node)[0])

    def hiders_of(self, node: str) -> tuple[str, ...]:
        """The indicators that list `node` among what they hide."""
        return tuple(name for name, indicator in self.indicators.items() if node in indicator.hides)
