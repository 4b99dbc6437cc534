"""The plan: the one form that the engine and the emitters read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from dag2est.identification.derivation import Derivation
from dag2est.plan.chain import Chain
from dag2est.plan.contrast_parts import with_parts
from dag2est.plan.keys import CROSSED, MEAN, Target
from dag2est.plan.nodes import (
    Coefficient,
    Contrast,
    Curve,
    Item,
    Mean,
    Model,
    Node,
    Propensity,
    Regression,
    Risk,
    Rows,
    Setting,
    Summed,
    in_order,
    inputs,
)
from dag2est.plan.products import Default, Edit, Products
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.terms import Term
from dag2est.study.spec import Family, Level, Method, Spec

LARGEST_WAVE = 100  # a pass holds an information matrix for each node


@dataclass(frozen=True)
class Regime:
    name: str
    setting: Setting
    bias: tuple[tuple[str, float], ...] = ()  # by treatment or indicator
    side: float = 0.0  # for bounds: the infinite bias at each step that is given up
    copy_of: str | None = None  # the study's regime, if this is that one again with another bias

    @property
    def is_extreme(self) -> bool:
        """Whether some people are given the least or the greatest outcome."""
        return bool(self.side) or any(math.isinf(bias) for _, bias in self.bias)

    @property
    def is_fixed(self) -> bool:
        return not any(isinstance(how, Rule) for _, how in self.setting)


class Group(NamedTuple):
    name: str | None = None  # as in sex=1; None without `by`
    levels: Setting = ()  # of the variables of `among` and `by`
    labels: tuple[str, ...] = ()  # of the levels of `by`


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
    levels: tuple[tuple[str, tuple[Level, ...]], ...] = ()  # of each treatment, and each column that is summed over
    groups: tuple[Group, ...] = (Group(),)
    bare: bool = False  # the outcome models hold an intercept alone, since the table could not bear theirs
    spelled_out: bool = True  # a risk is arithmetic on its hazards, as emitters need, and not one `Risk`
    centres: tuple[tuple[str, float], ...] = ()  # the mean of each continuous column that a formula holds at one value
    edits: tuple[tuple[Default, Edit], ...] = ()  # what default models have gained and lost
    shared_visits: frozenset[str] = frozenset()  # events that are too rare for a probability model of their own
    omitted: frozenset[str] = frozenset()  # columns that the outcome models go without, to show what they do
    unestimable: frozenset[Target] = frozenset()  # the means that the plan leaves out

    def edited(self, model: Default | None, edit: Edit) -> "Choices":
        assert model
        old = dict(self.edits).get(model, Edit())
        both = Edit(*(tuple(dict.fromkeys(before + now)) for before, now in zip(old, edit, strict=True)))
        return self if both == old else replace(self, edits=tuple((dict(self.edits) | {model: both}).items()))

    def with_edits(self, terms: tuple[Term, ...], model: Default | None) -> tuple[Term, ...]:
        edit = dict(self.edits).get(model) if model else None
        return edit.applied(terms) if edit else terms

    def outcome_range(self, spec: Spec) -> tuple[float, float] | None:
        """None if neither the outcome's kind nor the study gives one."""
        if self.binary:
            return 0.0, 1.0
        return spec.estimand.outcome_range or ((0.0, 1.0) if self.family == "binomial" else None)

    @property
    def upper_bound(self) -> float | None:
        """If the outcome cannot be negative, the most that it can be."""
        if self.binary or self.family == "binomial":
            return 1.0
        return math.inf if self.family == "poisson" else None


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """Where positivity is needed: of the rows that have followed a regime so far, those that go on through `event`."""

    regime: str
    event: str
    at_risk: Rows
    following: Rows
    causes: tuple[str, ...]  # the columns of the covariates that the event depends on
    covariates: tuple[str, ...]  # the columns of all that its step adjusts for
    chance: Propensity | None  # if the plan models it
    visit: int | None = None
    is_whole: bool = True  # all who go on are `following`; not so for one level of a chance


class RuleUse(NamedTuple):
    regime: str
    treatment: str
    rule: Rule
    rows: Rows  # where the treatment and all that the rule reads are recorded


class Followers(NamedTuple):
    """Those who have followed a regime through a visit, and are not censored in it."""

    visit: int
    at_risk: Rows  # with no event before it
    exposed: Rows  # nor a competing event in it
    spared: Rows  # nor the outcome


@dataclass(frozen=True, eq=False)
class Plan:
    items: tuple[Item, ...]  # each after its inputs
    checkpoints: tuple[Checkpoint, ...]
    chains: tuple[Chain, ...]  # of one study, by one method
    choices: Choices
    arms: Mapping[Model, tuple[Rows, ...]]  # of each model's rows, those that follow each regime
    followers: Mapping[Target, tuple[Followers, ...]]  # for each curve, at each visit
    rule_uses: tuple[RuleUse, ...]
    asked: tuple[Mean | Contrast, ...] = ()  # all that results list, if the table cannot estimate some of them

    def __getstate__(self) -> dict[str, object]:
        return {"_pickled_first": with_parts(self.items), **vars(self)}

    @property
    def spec(self) -> Spec:
        return self.chains[0].spec.as_recorded

    @property
    def method(self) -> Method:
        """A label for people."""
        return self.chains[0].variant.method

    @property
    def derivations(self) -> tuple[Derivation, ...]:
        return tuple(chain.derivation for chain in self.chains)

    @property
    def justified(self) -> bool:
        return all(chain.justified for chain in self.chains)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(warning for chain in self.chains for warning in chain.warnings))

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        """The blocks of the stack, in order."""
        return tuple(item for item in self.items if isinstance(item, Node))

    @cached_property
    def models(self) -> tuple[Model, ...]:
        return tuple(node for node in self.nodes if isinstance(node, Model))

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return tuple({item.curve: None for item in self.items if isinstance(item, Risk)})

    @cached_property
    def is_learnt(self) -> bool:
        return any(model.design.learners for model in self.models)

    @cached_property
    def regressions(self) -> tuple[Regression, ...]:
        return tuple(node for node in self.nodes if isinstance(node, Regression))

    @cached_property
    def means(self) -> tuple[Mean, ...]:
        return tuple(node for node in self.nodes if isinstance(node, Mean) and node.key.role == MEAN)

    @cached_property
    def estimated(self) -> tuple[Mean, ...]:
        """All that contrasts may read: the means, and then the crossed means, which results do not list."""
        return (*self.means, *(node for node in self.nodes if isinstance(node, Mean) and node.key.role == CROSSED))

    @cached_property
    def last_means(self) -> dict[Target, Mean]:
        """Of each curve."""
        return {mean.target.curve: mean for mean in self.means}

    @cached_property
    def last_checkpoints(self) -> dict[str, Checkpoint]:
        """For each regime, that of the rows which follow it throughout."""
        return {point.regime: point for point in self.checkpoints if point.is_whole}

    @cached_property
    def last_visit(self) -> int | None:
        """The last horizon that every curve reaches, of those curves that have any estimate."""
        return min((mean.visit for mean in self.last_means.values() if mean.visit is not None), default=None)

    @cached_property
    def contrasts(self) -> tuple[Contrast, ...]:
        return tuple(node for node in self.nodes if isinstance(node, Contrast))

    @cached_property
    def coefficients(self) -> tuple[Coefficient, ...]:
        """The last of the contrasts, if there is a structural model."""
        return tuple(node for node in self.contrasts if isinstance(node, Coefficient))

    @cached_property
    def listed(self) -> tuple[Mean | Contrast, ...]:
        """The rows of the results, with or without an estimate."""
        return tuple(node for node in self.asked or (*self.means, *self.contrasts) if not isinstance(node, Coefficient))

    @cached_property
    def summed_items(self) -> tuple[Item, ...]:
        """Those that have rows."""
        return tuple(item for item in self.items if not isinstance(item, Contrast))

    @cached_property
    def readers(self) -> dict[Item, tuple[Item, ...]]:
        """For each item, those that read it directly, contrasts aside."""
        found: dict[Item, list[Item]] = {item: [] for item in self.items}
        for item in self.summed_items:
            for source in inputs(item):
                found[source].append(item)
        return {item: tuple(readers) for item, readers in found.items()}

    def means_resting_on(self, *items: Item) -> list[Mean]:
        later = {own for item in items if item in self.readers for own in in_order(item, self.readers.__getitem__)}
        return [mean for mean in self.estimated if mean in later]

    @cached_property
    def waves(self) -> tuple[tuple[Summed, ...], ...]:
        """The nodes that sum over rows, grouped so that each group needs only earlier ones."""
        depth: dict[Item, int] = {}
        waves: dict[int, list[Summed]] = {}
        for item in self.summed_items:
            depth[item] = max((depth[source] for source in inputs(item)), default=0) + isinstance(item, Node)
            if isinstance(item, Summed):
                waves.setdefault(depth[item], []).append(item)
        return tuple(
            tuple(wave[start : start + LARGEST_WAVE])
            for _, wave in sorted(waves.items())
            for start in range(0, len(wave), LARGEST_WAVE)
        )
