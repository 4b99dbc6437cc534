"""What a study asks, apart from the graph that justifies an answer and the models that give one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dag2est.study.table_shape import Level

Bias = float | Mapping[str, float]  # for all regimes, or by regime


class Point(NamedTuple):
    regime: str  # as the study names it
    values: Mapping[str, float]  # of the grid's names that it reads


@dataclass(frozen=True)
class Grid:
    values: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    points: Mapping[str, Point] = field(default_factory=dict)  # by the name of each regime that it makes
    msm: str | None = None  # the structural model's right-hand side
    written: Mapping[str, Any] = field(default_factory=dict, compare=False)  # the keys `grid` and `regimes`


@dataclass(frozen=True)
class Estimand:
    """The mean of an outcome, with treatments set by each regime, in each group, by each horizon."""

    outcome: str  # at the last horizon
    treatments: tuple[str, ...]  # in the graph's order
    # A level for each treatment, or a rule: as written, and once read a `Rule`. With none, the data's levels decide.
    regimes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    grid: Grid = field(default_factory=Grid)
    reference: str | None = None  # a stated regime's name, or a level when no regimes are stated
    by: tuple[str, ...] = ()  # columns of covariates; or the node of a first treatment or indicator
    among: Mapping[str, Level] = field(default_factory=dict)  # likewise
    horizons: tuple[int, ...] = ()  # none if the outcome is measured once
    contrasts: Mapping[str, str] = field(default_factory=dict)  # the study's own
    # By treatment or indicator: how much higher the mean is, on the link's scale, in those who leave the regime there.
    bias: Mapping[str, Bias] = field(default_factory=dict)
    mediators: tuple[str, ...] = ()  # in the graph's order; with any, each difference is split in two
    outcome_range: tuple[float, float] | None = None
    is_bounded: bool = False  # what has no formula is to be bounded

    def biases_under(self, regime: str) -> tuple[tuple[str, float], ...]:
        return tuple((node, own if isinstance(own, float) else own.get(regime, 0.0)) for node, own in self.bias.items())

    @property
    def grouped_by(self) -> tuple[str, ...]:
        return (*self.by, *self.among)

    @property
    def groups_by_treatment(self) -> bool:
        return not set(self.grouped_by).isdisjoint(self.treatments)
