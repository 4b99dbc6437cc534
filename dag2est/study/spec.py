"""A checked study: what the user wrote, and nothing that compiling adds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, get_args

from dag2est.errors import SpecError
from dag2est.study.estimand import Estimand
from dag2est.study.indicator import Indicator as Indicator
from dag2est.study.table_shape import DateFormat
from dag2est.study.table_shape import Level as Level
from dag2est.study.visits import Visits

Method = Literal["gcomp", "ipw", "aipw", "tmle"]
Style = Literal["interactions", "main", "stratified", "saturated"]
Family = Literal["gaussian", "binomial", "poisson"]
Kind = Literal["categorical", "continuous"]
KeyPath = tuple[str | int, ...]

METHODS: tuple[Method, ...] = get_args(Method)
USUAL_METHODS = METHODS[:3]  # compared unless others are asked for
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
    links: tuple[tuple[str, str], ...] = ()  # the edges that it gains among those whom `where` keeps

    @cached_property
    def parents(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {node: [] for node in self.nodes}
        for tail, head in self.edges:
            found[head].append(tail)
        return found


@dataclass(frozen=True)
class Models:
    outcome: Style | Literal["default"] | tuple[str, ...] = "default"  # right-hand sides run innermost first
    propensity: Style | Literal["default"] | Mapping[str, str] = "default"  # by node: a right-hand side or a style
    family: Family | None = None
    hazard: str | None = None  # the right-hand side of one logistic model for all visits
    pooled: bool = False  # each series of probability models has one set of coefficients

    def propensity_of(self, event: str, default: str = "main") -> str:
        stated = self.propensity if isinstance(self.propensity, str) else self.propensity.get(event, "default")
        return default if stated == "default" else stated


class Learners(NamedTuple):
    """Each side's are names, or from Python scikit-learn estimators. Several are stacked; with none it is a GLM."""

    outcome: tuple[Any, ...] = ()
    propensity: tuple[Any, ...] = ()
    folds: int | str = 5  # or the column that holds them
    seed: int = 0

    @property
    def column(self) -> str | None:
        return self.folds if isinstance(self.folds, str) else None


class Variance(NamedTuple):
    method: Literal["sandwich", "jackknife", "bootstrap"] = "sandwich"
    resamples: int = 1000  # of the bootstrap
    seed: int = 0


@dataclass(frozen=True)
class Variant:
    """One way to estimate the target: the study's own, or an entry of `compare`."""

    method: Method = "gcomp"
    formula: str | None = None
    models: Models = Models()
    learners: Learners | None = None
    key: KeyPath = field(default=(), compare=False)  # where its `formula` and `models` were written


@dataclass(frozen=True)
class Spec:
    """Formulas, right-hand sides and mechanisms stay text here; the stage that uses each one parses it."""

    graph: Graph
    estimand: Estimand
    indicators: Mapping[str, Indicator] = field(default_factory=dict)  # each after the indicators that hide it
    title: str = ""
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # only those stated
    types: Mapping[str, Kind] = field(default_factory=dict)  # by column
    event: Level | None = None  # the outcome's level that counts as the event
    adjust: Literal["efficient", "minimal"] = "efficient"
    formula: str | None = None
    models: Models = Models()
    weights: str | None = None
    cluster: str | None = None
    counts: str | None = None
    truncate: float | None = None
    variance: Variance = field(default_factory=Variance)
    learners: Learners | None = None
    missing: tuple[Level, ...] = ()
    complete_cases: bool = False
    derive: Mapping[str, str] = field(default_factory=dict)
    where: str | None = None
    dates: DateFormat = field(default_factory=DateFormat)
    mechanism: Mapping[str, str] = field(default_factory=dict)
    compare: Mapping[str, Variant] = field(default_factory=dict)
    visits: Visits = field(default_factory=Visits)
    origin: Origin = field(default=Origin(), compare=False, repr=False)
    sources: tuple[Path, ...] = field(default=(), compare=False, repr=False)  # the study and graph files, absolute
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)  # doubts about how the graph was written

    @property
    def outcome(self) -> str:
        return self.estimand.outcome

    @property
    def treatments(self) -> tuple[str, ...]:
        return self.estimand.treatments

    @cached_property
    def events(self) -> frozenset[str]:
        """The nodes that are set: the treatments by a regime, and the indicators to retain."""
        return frozenset([*self.treatments, *self.indicators])

    def asking(self, **changes: Any) -> Self:
        """The same study, with another estimand."""
        return replace(self, estimand=replace(self.estimand, **changes))

    @cached_property
    def measured(self) -> tuple[str, ...]:
        return tuple(node for node in self.graph.nodes if node not in self.graph.latent)

    @property
    def roles(self) -> dict[str, str]:
        """The role of each measured node that is no covariate."""
        events = dict.fromkeys(self.treatments, "treatment") | dict.fromkeys(self.indicators, "indicator")
        return events | dict.fromkeys(self.ends, "competing event") | dict.fromkeys(self.outcomes, "outcome")

    def columns_of(self, node: str) -> tuple[str, ...]:
        return self.columns.get(node, (node,))

    def kind_of(self, node: str) -> Kind | None:
        """The stated type of a node that has one column: a treatment or the outcome."""
        return self.types.get(self.columns_of(node)[0])

    def is_continuous(self, node: str) -> bool:
        """Whether any of its columns is stated to be."""
        return "continuous" in map(self.types.get, self.columns_of(node))

    def hiders_of(self, node: str) -> tuple[str, ...]:
        """The indicators that list `node` among what they hide."""
        return self._hiders.get(node, ())

    def with_hiders(self, nodes: Iterable[str]) -> set[str]:
        """The nodes, with the indicators that hide them, and those that hide these."""
        found = set(nodes)
        for name, indicator in reversed(list(self.indicators.items())):
            if not found.isdisjoint(indicator.hides):
                found.add(name)
        return found

    @cached_property
    def _hiders(self) -> dict[str, tuple[str, ...]]:
        found: dict[str, tuple[str, ...]] = {}
        for name, indicator in self.indicators.items():
            found |= {node: (*found.get(node, ()), name) for node in indicator.hides}
        return found

    @cached_property
    def as_recorded(self) -> Self:
        """The study as a table sees it, where an event that ends follow-up hides later nodes as an indicator does."""
        return replace(self, indicators=self.visits.gates) if self.visits.gates else self

    @cached_property
    def group_nodes(self) -> frozenset[str]:
        """Those that `by` and `among` name."""
        named = set(self.estimand.grouped_by)
        return frozenset(node for node in self.measured if named.intersection((node, *self.columns_of(node))))

    @property
    def design_columns(self) -> tuple[str, ...]:
        """Those that say how rows were sampled and are to be used, and that no indicator hides."""
        sets = (self.learners, *(variant.learners for variant in self.compare.values()))
        named = (self.weights, self.cluster, self.counts, *(own.column for own in sets if own))
        return tuple(dict.fromkeys(column for column in named if column is not None))

    @property
    def prevalence(self) -> float | None:
        return next(filter(None, (indicator.prevalence for indicator in self.indicators.values())), None)

    @property
    def ends(self) -> tuple[str, ...]:
        return self.visits.ends

    @cached_property
    def outcomes(self) -> tuple[str, ...]:
        """The nodes that the means read: each horizon's, or under survival each visit's. `outcome` is the last."""
        visits, horizons = self.visits, self.estimand.horizons
        read = tuple(node for node in visits.outcomes if visits.ends or visits.visit_of[node] in horizons)
        return read or (self.outcome,)

    def latest_visit(self, nodes: Iterable[str]) -> int:
        """A node with no visit of its own has that of its latest ancestor, or else the first."""
        return max(map(self._timing.__getitem__, nodes), default=self.visits.first)

    @cached_property
    def _timing(self) -> dict[str, int]:
        own = self.visits.visit_of
        found = dict.fromkeys(self.graph.nodes, self.visits.first) | own
        for node, parents in self.graph.parents.items():
            if node not in own:
                found[node] = max(found[other] for other in (node, *parents))
        return found
