"""What a plan is made of. No item knows which method made it.

Nodes hold parameters. Values give one number for each of their rows, from the table and from earlier nodes:
a few kinds of leaf, and arithmetic on them.
Both compare by identity: the builder makes equal ones the same object.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from dag2est.base.arrays import Array
from dag2est.plan.keys import AUGMENTED, CROSSED, MEAN, Key, Target
from dag2est.plan.products import Default
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.terms import Term, columns_of_terms, is_offset
from dag2est.study.expressions.tree import Expression
from dag2est.study.expressions.varying import VISIT
from dag2est.study.spec import Family, Level

# Treatments, each with a level or a `Rule`; for a pooled model, also t and its value.
Setting = tuple[tuple[str, Any], ...]


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that these indicators retain and that have these treatments. They are selected, never multiplied."""

    retained: tuple[str, ...] = ()
    following: Setting = ()  # also the variables of a group, and `Possible` levels
    parts: tuple[Part, ...] = ()  # for a model pooled over visits: these rows, one part after another

    @property
    def is_doubled(self) -> bool:
        """Whether its two parts are the same rows: as observed, and then with a dose shifted."""
        return bool(self.parts) and self.parts[0].shift is not None

    @property
    def is_pooled(self) -> bool:
        return bool(self.parts) and not self.is_doubled


class Part(NamedTuple):
    visit: int
    node: str  # that the model is of, at this visit
    rows: Rows
    shift: Setting | None = None  # in doubled rows

    @property
    def setting(self) -> Setting:
        return ((VISIT, self.visit),) if self.shift is None else self.shift


EVERYONE = Rows()


@dataclass(frozen=True, eq=False)
class Design:
    terms: tuple[Term, ...]
    recorded: Rows  # where all its columns are recorded; levels and knots are learnt there, once
    saturated: bool = False  # a single product of categorical factors; empty cells are expected
    products: Default | None = None  # marks a default model, with the products that it would hold given enough rows
    learners: tuple[Any, ...] = ()  # that take the place of a GLM, and see its columns

    @cached_property
    def offsets(self) -> tuple[Expression, ...]:
        """The terms whose coefficient is 1."""
        return tuple(term[0].arguments[0] for term in self.terms if is_offset(term))  # type: ignore[union-attr]

    @cached_property
    def fitted_terms(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if not is_offset(term))

    @cached_property
    def factors(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(factor for term in self.fitted_terms for factor in term))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return columns_of_terms(self.terms)


@dataclass(eq=False)
class Regression:
    """weights (response - m(X b + offset)) X = 0 over `rows`, with the family's canonical link."""

    key: Key
    response: Value
    design: Design
    rows: Rows
    family: Family | None  # None while no table has said whether the outcome is two-valued
    weights: Value | None = None
    offset: Value | None = None

    def __post_init__(self) -> None:
        self.name = self.key.stem  # until the pool tells it from others


@dataclass(eq=False)
class Probability:
    """A logistic model for an indicator retaining a row, or for a treatment (multinomial beyond two levels).

    In doubled rows, it is of being the shifted copy.
    """

    key: Key
    event: str
    design: Design
    rows: Rows
    weights: Value | None = None
    offset = None

    def __post_init__(self) -> None:
        self.name = self.key.stem


@dataclass(eq=False)
class Mean:
    """weights (response - mean) = 0 over `rows`."""

    key: Key
    response: Value
    rows: Rows
    weights: Value | None = None
    offset = None

    def __post_init__(self) -> None:
        is_reported = self.key.role in (MEAN, CROSSED)
        self.target = self.key.target if is_reported else Target()  # empty if it only serves another mean
        self.name = self.key.parameter if is_reported else self.key.stem

    @property
    def regime(self) -> str:
        return self.target.regime

    @property
    def visit(self) -> int | None:
        return self.target.visit


@dataclass(eq=False)
class Contrast:
    """A parameter that is an expression in others."""

    key: Key
    reference: str | None
    expression: Computed
    until: int | None = None  # the last horizon, if it sums up a whole curve

    def __post_init__(self) -> None:
        self.name, self.measure = self.key.parameter, self.key.role
        self.target = self.key.target if self.until is None else self.key.target._replace(visit=self.until)
        self.is_ratio = is_ratio(self.measure, self.reference)


@dataclass(frozen=True, eq=False)
class Projection:
    """X'(means - link(X b)) = 0, with the family's canonical link."""

    terms: tuple[str, ...]
    design: Array  # a line for each mean
    means: tuple[Mean, ...]
    family: Family | None


@dataclass(eq=False, kw_only=True)
class Coefficient(Contrast):
    """One of a projection's. Its expression only lists the means."""

    projection: Projection
    place: int


@dataclass(frozen=True, eq=False)
class Recorded:
    """An outcome's column, or any column by its own name; over pooled rows, that of each part's node."""

    node: str
    rows: Rows


@dataclass(frozen=True, eq=False)
class Prediction:
    """A regression's fitted value, with the treatments in `setting` set and all else as observed."""

    model: Regression
    setting: Setting
    rows: Rows
    offset: Value | None = None


@dataclass(frozen=True, eq=False)
class Curve:
    """The pooled hazards under one regime, in the order of their events. The last model is the outcome's."""

    models: tuple[Regression, ...]
    hazards: tuple[Prediction, ...]


@dataclass(frozen=True, eq=False)
class Risk:
    """The probability of the outcome within a curve's first `steps` hazards."""

    curve: Curve
    steps: int
    rows: Rows


@dataclass(frozen=True, eq=False)
class Propensity:
    """The fitted probability of the treatment's `level`, or (None) of being retained."""

    model: Probability
    level: Level | Rule | None
    rows: Rows
    setting: Setting = ()  # the visit, for a pooled model; and any earlier treatments that are not as observed


@dataclass(frozen=True, eq=False)
class Assigned:
    """The chance that a rule gives its treatment `level`, or (None) the observed level, once `setting` is applied."""

    treatment: str
    rule: Rule
    level: Level | None
    setting: Setting
    rows: Rows


@dataclass(frozen=True, eq=False)
class Number:
    value: float
    rows: Rows


@dataclass(frozen=True, eq=False)
class Limit:
    """The least or the greatest outcome in the table."""

    side: Literal["low", "high"]
    rows: Rows


@dataclass(frozen=True, eq=False)
class Parameter:
    """A mean, the same in every row."""

    model: Mean
    rows: Rows = EVERYONE


@dataclass(frozen=True, eq=False)
class Computed:
    """One of `OPERATIONS`, on numbers and on values whose rows hold its own."""

    function: str
    arguments: tuple[Value | float, ...]
    rows: Rows = EVERYONE
    key: Key | None = None  # with one, scripts and mathematics give it a name
    words: str = ""  # stand for it in prose

    @property
    def role(self) -> str | None:
        return self.key.role if self.key else None


@dataclass(frozen=True, eq=False)
class Padded:
    """A value in its own rows, and zero in the rest of `rows`."""

    value: Value
    rows: Rows


Model = Regression | Probability
Summed = Model | Mean
Node = Summed | Contrast
Value = Number | Limit | Assigned | Recorded | Prediction | Risk | Propensity | Parameter | Computed | Padded
Item = Node | Value

RATIOS = ("ratio", "odds_ratio", "direct_ratio", "indirect_ratio")


def is_ratio(measure: str, reference: str | None) -> bool:
    """A study with no mediator may give its own contrast, which has no reference, one of those names."""
    return measure in RATIOS and reference is not None


def inputs(item: Item) -> tuple[Item, ...]:
    """What `item` reads directly. A contrast's expression has no rows, so a contrast reads the means in it."""
    found: tuple[Item | float | None, ...] = ()
    match item:
        case Regression() | Mean():
            found = (item.response, item.weights, item.offset)
        case Probability():
            found = (item.weights,)
        case Contrast():
            found = tuple(part for part in read_by(item.expression) if isinstance(part, Mean))
        case Prediction():
            found = (item.model, item.offset)
        case Risk():
            found = item.curve.models
        case Propensity() | Parameter():
            found = (item.model,)
        case Computed():
            found = item.arguments
        case Padded():
            found = (item.value,)
    return tuple(dict.fromkeys(part for part in found if isinstance(part, Item)))


def in_order(last: Item, sources: Callable[[Any], Iterable[Item]]) -> list[Item]:
    """All that `last` rests on, each after its own sources, and then `last`. A chain may be too deep for recursion."""
    ordered, seen, path = [], {last}, [(last, iter(sources(last)))]
    while path:
        source = next((source for source in path[-1][1] if source not in seen), None)
        if source is None:
            ordered.append(path.pop()[0])
        else:
            seen.add(source)
            path.append((source, iter(sources(source))))
    return ordered


def read_by(item: Item) -> list[Item]:
    """The values that an item reads, as far back as the nodes that give them."""
    return in_order(item, lambda part: inputs(part) if part is item or not isinstance(part, Node) else ())[:-1]


def is_augmented(node: Node) -> bool:
    return (
        isinstance(node, Regression | Mean) and isinstance(node.response, Computed) and node.response.role == AUGMENTED
    )


def is_fluctuation(node: Item) -> bool:
    """Whether it is a step of TMLE's targeting: an intercept, with an earlier prediction as its offset."""
    return isinstance(node, Regression) and node.offset is not None
