"""A checked study: the value that every later stage reads."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from dag2est.errors import SpecError
from dag2est.study.table_shape import DateFormat, TableShape
from dag2est.study.table_shape import Level as Level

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


@dataclass(frozen=True)
class Indicator:
    """A node that says whether other nodes are recorded."""

    hides: tuple[str, ...]  # sorted; every other measured node when `hides_all`
    retained: Level | None = None  # None: 1, or its yes/no spelling
    hides_all: bool = False
    prevalence: float | None = None  # of the outcome in the population, if this samples cases and controls

    def retains(self, level: Level) -> bool:
        """Whether a level that a study names is the retained one."""
        spellings = {"yes": "1", "y": "1", "true": "1", "t": "1", "no": "0", "n": "0", "false": "0", "f": "0"}
        named, own = (str(one).casefold() for one in (level, 1 if self.retained is None else self.retained))
        return spellings.get(named, named) == spellings.get(own, own)


class Weight(NamedTuple):
    """An indicator that is undone by the inverse of Pr(it retains | given, retained)."""

    indicator: str
    given: frozenset[str]
    retained: frozenset[str]  # the indicators, and events that end follow-up, whose rows show `given`


class Reads(NamedTuple):
    """What the graph needs to know of a rule or a chance."""

    inputs: frozenset[str]  # nodes; a treatment stands for the value that the regime gives it
    natural: bool  # it reads its own treatment's natural value
    certain: bool  # its inputs settle it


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
class Visits:
    """Treatments, indicators and outcomes stop at the last horizon; later nodes play no part."""

    range: range
    series: Mapping[str, tuple[str, ...]]  # for the L of each L(t), its node at each visit
    columns: Mapping[str, tuple[str, ...]]  # for each column of a long table, its column at each visit of a wide one
    outcomes: tuple[str, ...]  # at each visit; none for an end-of-study outcome
    horizons: tuple[int, ...]
    ends: tuple[str, ...]  # the outcomes and competing events in order, if they end follow-up
    competing: tuple[str, ...]
    censoring: tuple[str, ...]
    table: TableShape
    written: Mapping[str, Any] = field(compare=False, repr=False)  # the study's keys in their short form
    retained: Mapping[str, Level] = field(default_factory=dict)  # by column of a long table: what means uncensored
    carry: Mapping[str, int] = field(default_factory=dict)  # likewise: for how many visits a value fills gaps
    gap_censoring: tuple[str, ...] = ()  # those of `censoring` that were added for a table's gaps

    @cached_property
    def visit_of(self) -> dict[str, int]:
        return {node: t for nodes in self.series.values() for t, node in zip(self.range, nodes, strict=True)}

    @property
    def followed(self) -> Sequence[int]:
        """The visits up to the last horizon."""
        return self.range[: len(self.outcomes) or None]

    @property
    def own_censoring(self) -> tuple[str, ...]:
        return tuple(node for node in self.censoring if node not in self.gap_censoring)

    @property
    def censoring_stems(self) -> list[str]:
        """One for each kind of censoring that the study states."""
        return list(dict.fromkeys(map(self.stem_of, self.own_censoring)))

    def stem_of(self, node: str) -> str:
        return node.rpartition("_")[0] if node in self.visit_of else node

    def general(self, node: str) -> str:
        """L(t) for L_2."""
        return f"{self.stem_of(node)}(t)" if node in self.visit_of else node


@dataclass(frozen=True)
class Spec:
    """Formulas, right-hand sides and mechanisms stay text here; the stage that uses each one parses it."""

    graph: Graph
    treatments: tuple[str, ...]  # in the graph's order
    outcome: str
    indicators: Mapping[str, Indicator] = field(default_factory=dict)  # each after the indicators that hide it
    title: str = ""
    # A level for each treatment, or a rule: as written, and once read a `Rule`. With none, the data's levels decide.
    regimes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    reference: str | None = None  # a stated regime's name, or a level when no regimes are stated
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
    visits: Visits | None = None
    gates: Mapping[str, Indicator] = field(default_factory=dict)  # under survival, the indicators and `visits.ends`
    by: tuple[str, ...] = ()  # columns of covariates; or the node of a first treatment or indicator
    among: Mapping[str, Level] = field(default_factory=dict)  # likewise
    contrasts: Mapping[str, str] = field(default_factory=dict)
    links: tuple[tuple[str, str], ...] = ()  # the arrows that the graph gains among those whom `where` keeps
    # These describe the study of some regimes alone, whose `treatments` are those that they set.
    rules: Mapping[str, Reads] = field(default_factory=dict)
    given: str | None = None  # an event that everyone in the group has already
    serves: tuple[str, ...] = ()  # the regimes' names; none for all that no other serves
    # These describe the population that weights restore, in which the undone indicators are latent and hide nothing.
    undone: tuple[Weight, ...] = ()
    drawn: Spec | None = field(default=None, compare=False, repr=False)  # the study before that
    whole: Spec | None = field(default=None, compare=False, repr=False)  # the study that this is a part of
    origin: Origin = field(default=Origin(), compare=False, repr=False)
    sources: tuple[Path, ...] = field(default=(), compare=False, repr=False)  # the study and graph files, absolute
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)  # doubts about how the graph was written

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
    def as_recorded(self) -> Spec:
        """The study as a table sees it, where an event that ends follow-up hides later nodes as an indicator does."""
        return replace(self, indicators=self.gates) if self.gates else self

    @property
    def groups_by_treatment(self) -> bool:
        return not {*self.by, *self.among}.isdisjoint(self.treatments)

    @cached_property
    def group_nodes(self) -> frozenset[str]:
        """Those that `by` and `among` name."""
        named = {*self.by, *self.among}
        return frozenset(node for node in self.measured if named.intersection((node, *self.columns_of(node))))

    @cached_property
    def rule_edges(self) -> tuple[tuple[str, str], ...]:
        """The value that a rule gives to A is a node, A*, with the rule's inputs as parents and A's children."""
        edges = [(self.given_value(tail), head) for tail, head in self.graph.edges if tail in self.rules]
        for node, reads in self.rules.items():
            sources = [
                source for source in sorted(reads.inputs) if source in self.rules or source not in self.treatments
            ]
            sources = [self.given_value(source) if source in self.rules else source for source in sources]
            edges += [(source, self.given_value(node)) for source in (*sources, *[node] * reads.natural)]
        return tuple(edges)

    def given_value(self, treatment: str) -> str:
        name = f"{treatment}*"
        while name in self.graph.nodes:
            name += "*"
        return name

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
        return self.visits.ends if self.visits else ()

    @cached_property
    def outcomes(self) -> tuple[str, ...]:
        """The nodes that the means read: each horizon's, or under survival each visit's. `outcome` is the last."""
        visits = self.visits
        if not visits or not visits.outcomes:
            return (self.outcome,)
        return tuple(node for node in visits.outcomes if visits.ends or visits.visit_of[node] in visits.horizons)

    def latest_visit(self, nodes: Iterable[str]) -> int:
        """A node with no visit of its own has that of its latest ancestor, or else the first."""
        return max(map(self._timing.__getitem__, nodes), default=self.visits.range[0] if self.visits else 0)

    @cached_property
    def _timing(self) -> dict[str, int]:
        own = self.visits.visit_of if self.visits else {}
        found = dict.fromkeys(self.graph.nodes, self.visits.range[0] if self.visits else 0) | own
        places = {node: place for place, node in enumerate(self.graph.nodes)}
        for tail, head in sorted((edge for edge in self.graph.edges if edge[1] not in own), key=lambda e: places[e[1]]):
            found[head] = max(found[head], found[tail])
        return found
