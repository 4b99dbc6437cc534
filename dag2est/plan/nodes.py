"""The plan: the one form that the engine and the emitters read. No node knows which method made it.

Nodes hold parameters. Values give one number for each of their rows, from the table and from earlier nodes.
Both compare by identity: the builder makes equal ones the same object.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from dag2est.expressions.terms import Term, columns_of_terms
from dag2est.expressions.tree import Expression
from dag2est.identification.derivation import Derivation
from dag2est.plan.products import Products
from dag2est.study.spec import Family, Level, Method, Spec

Setting = tuple[tuple[str, Level], ...]  # treatment nodes and their values
Measure = Literal["difference", "ratio", "odds_ratio"]


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that these indicators retain and that have these treatments. They are selected, never multiplied."""

    retained: tuple[str, ...] = ()
    following: Setting = ()


@dataclass(frozen=True, eq=False)
class Design:
    terms: tuple[Term, ...]
    recorded: Rows  # where all its columns are recorded; levels and knots are learnt there, once
    saturated: bool = False  # a single product of categorical factors; empty cells are expected
    products: Products | None = None  # what a default model would hold, given enough rows

    @cached_property
    def factors(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return columns_of_terms(self.terms)


@dataclass(frozen=True, eq=False)
class Regression:
    """(response - m(X b)) X = 0 over `rows`, with the family's canonical link."""

    name: str
    response: Value
    design: Design
    rows: Rows
    family: Family | None  # None while no table has said whether the outcome is two-valued


@dataclass(frozen=True, eq=False)
class Probability:
    """A logistic model for an indicator retaining a row, or for a treatment (multinomial beyond two levels)."""

    name: str
    event: str
    design: Design
    rows: Rows


@dataclass(frozen=True, eq=False)
class Mean:
    """(response - mean) / product(chances) = 0 over `rows`."""

    name: str
    regime: str
    response: Value
    rows: Rows
    chances: tuple[Chance, ...] = ()


@dataclass(frozen=True, eq=False)
class Contrast:
    name: str
    measure: Measure
    mean: Mean
    reference: Mean


@dataclass(frozen=True, eq=False)
class Outcome:
    """The recorded outcome."""

    rows: Rows


@dataclass(frozen=True, eq=False)
class Prediction:
    """A regression's pseudo-outcome, with the treatments in `setting` set and all else as observed."""

    model: Regression
    setting: Setting
    rows: Rows


@dataclass(frozen=True, eq=False)
class Chance:
    """The fitted probability of the treatment's `level`, or (None) of being retained."""

    model: Probability
    level: Level | None
    rows: Rows


@dataclass(frozen=True, eq=False)
class Augmented:
    """The prediction, plus (response - prediction) / product(chances) in the rows `corrected`."""

    prediction: Prediction
    response: Value
    chances: tuple[Chance, ...]
    corrected: Rows

    @property
    def rows(self) -> Rows:
        return self.prediction.rows


Model = Regression | Probability
Node = Model | Mean | Contrast
Value = Outcome | Prediction | Chance | Augmented


def inputs(item: Node | Value) -> tuple[Node | Value, ...]:
    """What `item` reads directly."""
    match item:
        case Regression():
            return (item.response,)
        case Mean():
            return (*item.chances, item.response)
        case Contrast():
            return (item.mean, item.reference)
        case Prediction() | Chance():
            return (item.model,)
        case Augmented():
            return (item.response, *item.chances, item.prediction)
    return ()


@dataclass(frozen=True)
class Regime:
    name: str
    setting: Setting


@dataclass(frozen=True)
class Choices:
    """The little that the shape of a plan takes from a table, unless the study states it."""

    regimes: tuple[Regime, ...]
    reference: str
    family: Family | None = None
    binary: bool | None = None  # the outcome; None while unknown, and then the plan holds the ratios it may need
    continuous: frozenset[str] = frozenset()  # treatments
    constant: frozenset[str] = frozenset()  # treatments with one level, which is therefore certain
    products: tuple[tuple[Products, tuple[Term, ...]], ...] = ()  # of default models; by default they hold them all

    @property
    def most(self) -> float | None:
        """If the outcome cannot be negative, the most that it can be."""
        return 1.0 if self.binary or self.family == "binomial" else math.inf if self.family == "poisson" else None


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """Where positivity is needed: of the rows that have followed a regime so far, those that go on through `event`."""

    regime: str
    event: str
    at_risk: Rows
    following: Rows
    causes: tuple[str, ...]  # the columns of the covariates that the event depends on
    covariates: tuple[str, ...]  # the columns of all that its step adjusts for
    chance: Chance | None  # if the plan models it


@dataclass(frozen=True, eq=False)
class Plan:
    items: tuple[Node | Value, ...]  # each after its inputs
    checkpoints: tuple[Checkpoint, ...]
    derivation: Derivation
    method: Method  # a label for people
    choices: Choices
    warnings: tuple[str, ...]
    arms: Mapping[Regression | Probability, tuple[Rows, ...]]  # of each model's rows, those that follow each regime

    @property
    def spec(self) -> Spec:
        return self.derivation.spec

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        """The blocks of the stack, in order."""
        return tuple(item for item in self.items if isinstance(item, Node))

    @cached_property
    def models(self) -> tuple[Regression | Probability, ...]:
        return tuple(node for node in self.nodes if isinstance(node, Regression | Probability))

    @cached_property
    def regressions(self) -> tuple[Regression, ...]:
        return tuple(node for node in self.nodes if isinstance(node, Regression))

    @cached_property
    def means(self) -> tuple[Mean, ...]:
        return tuple(node for node in self.nodes if isinstance(node, Mean))

    @cached_property
    def contrasts(self) -> tuple[Contrast, ...]:
        return tuple(node for node in self.nodes if isinstance(node, Contrast))

    @cached_property
    def readers(self) -> dict[Node | Value, tuple[Node | Value, ...]]:
        """For each item, those that read it directly."""
        found: dict[Node | Value, list[Node | Value]] = {item: [] for item in self.items}
        for item in self.items:
            for source in inputs(item):
                found[source].append(item)
        return {item: tuple(readers) for item, readers in found.items()}

    @cached_property
    def waves(self) -> tuple[tuple[Regression | Probability | Mean, ...], ...]:
        """The nodes that sum over rows, grouped so that each group needs only earlier ones."""
        depth: dict[Node | Value, int] = {}
        waves: dict[int, list[Regression | Probability | Mean]] = {}
        for item in self.items:
            depth[item] = max((depth[source] for source in inputs(item)), default=0) + isinstance(item, Node)
            if isinstance(item, Regression | Probability | Mean):
                waves.setdefault(depth[item], []).append(item)
        return tuple(tuple(waves[level]) for level in sorted(waves))
