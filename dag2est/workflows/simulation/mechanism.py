"""Draws a population from a mechanism, and the table that a study would observe of it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from dag2est.base.arrays import Array
from dag2est.base.wording import listing
from dag2est.errors import SpecError
from dag2est.study.columns import column_owners
from dag2est.study.spec import Level, Spec
from dag2est.tables.columns.levels import is_level, truth_of
from dag2est.tables.columns.raw import as_number
from dag2est.workflows.simulation.distributions import ANY, checked
from dag2est.workflows.simulation.equations import mechanism_error, read_equations
from dag2est.workflows.simulation.random_mechanism import random_mechanism
from dag2est.workflows.simulation.sampler import Sampler, Variable, is_clustered
from dag2est.workflows.simulation.streams import Stream, generator
from dag2est.workflows.simulation.table_shapes import in_own_shape

CLUSTERS, FOLDS = 20, 5


class Mechanism:
    """The study's own mechanism, or else the random one that `seed` gives. Words are drawn as their positions."""

    def __init__(self, spec: Spec, seed: int, clusters: int | None = None) -> None:
        self.spec, self._owners = spec, column_owners(spec)
        self.written = dict(spec.mechanism) or random_mechanism(spec, generator(seed, Stream.MECHANISM))
        self.equations = read_equations(spec, self.written)
        self.is_clustered = any(map(is_clustered, self.equations.expressions.values()))
        self.clusters = clusters or (CLUSTERS if self.is_clustered else None)
        self.retained = {
            self.variable(name): self.number(
                name, 1 if indicator.retained is None else indicator.retained, "`retained`"
            )
            for name, indicator in spec.indicators.items()
        }
        self.events = {  # that end follow-up, each with the number that means it
            self.variable(node): self.number(
                node, spec.event if node in spec.outcomes and spec.event is not None else 1, "the event"
            )
            for node in spec.ends
        }
        drawn = self.equations.expressions
        self.weights = [item for item in drawn if item.name == spec.weights and item.node not in spec.graph.latent]
        self._selectors = [self.variable(name) for name, indicator in spec.indicators.items() if indicator.hides_all]
        self._hiders = {node: list(map(self.variable, spec.as_recorded.hiders_of(node))) for node in spec.measured}

    def variable(self, node: str) -> Variable:
        return Variable(self.spec.columns_of(node)[0], node)

    def column(self, name: str) -> Variable:
        return Variable(name, self._owners[name])

    def number(self, node: str, level: Level, source: str) -> float:
        return self.drawn_as(self.variable(node), level, source)

    def drawn_as(self, variable: Variable, level: Level, source: str) -> float:
        """The number that is drawn for a level which `source` names."""
        node = variable.node
        if texts := self.equations.texts.get(variable):
            alike = [text for text in texts if text == level] or [text for text in texts if is_level(level, text, {})]
            if alike:
                return float(texts.index(alike[0]))
            problem = f"its levels are {listing(map(repr, texts))}, but {source} needs {level!r}. Make them agree."
            raise mechanism_error(self.spec, node, problem)
        number = as_number(level) if math.isfinite(as_number(level)) else truth_of(level, {})
        if number is None:
            problem = (
                f"numbers are drawn, but {source} needs {level!r}. Name the levels: categorical({level}=0.5, ...)."
            )
            raise mechanism_error(self.spec, node, problem)
        return number

    def sample(self, variable: Variable, sampler: Sampler, mean: bool = False) -> Array:
        """One variable for every row; with `mean`, its mean given its parents where that is known."""
        evaluate = sampler.mean if mean else sampler.draw
        try:
            with np.errstate(all="ignore"):
                values = checked(evaluate(self.equations.expressions[variable]), ANY, "its value")
        except SpecError as error:
            raise mechanism_error(self.spec, variable.node, error) from None
        return values if values.ndim else np.full(sampler.size, values)

    def observe(self, rng: Generator, size: int) -> dict[str, Array]:
        """The wide table for `size` people: no latent columns, NaN where hidden, no row that `hides: all` drops."""
        values: dict[Variable, Array] = {}
        clusters = np.arange(size) % (self.clusters or size)
        sampler = Sampler(values, rng, size, clusters)
        for variable in self.equations.expressions:
            values[variable] = self.sample(variable, sampler)
        lost = {indicator: values[indicator] != level for indicator, level in self.retained.items()}
        lost |= {variable: self.has_event(variable, values[variable]) for variable in self.events}
        hiding: dict[Variable, Array] = {}  # what is itself hidden hides all that it may
        for gate in map(self.variable, self.spec.as_recorded.indicators):
            hiding[gate] = np.logical_or.reduce(
                [lost[gate], *(hiding[h] for h in self._hiders[gate.node] if h in hiding)]
            )
        table = {
            variable.name: self._recorded(variable, values[variable], hiding)
            for variable in values
            if variable.node in self._hiders
        }
        for column in self.spec.design_columns:
            is_even = column in (self.spec.weights, self.spec.counts)
            labels = clusters if column == self.spec.cluster else clusters % FOLDS
            table.setdefault(column, np.ones(size) if is_even else labels)
        for selector in self._selectors:
            kept = ~lost[selector]
            table, lost = _rows(table, kept), _rows(lost, kept)
        return table

    def has_event(self, variable: Variable, values: Array) -> Array:
        happened = values == self.events[variable]
        if len(np.unique(values[~happened])) > 1:
            raise mechanism_error(
                self.spec, variable.node, "more than two values are drawn for an event. Write it as bernoulli(...)."
            )
        return happened

    def _recorded(self, variable: Variable, values: Array, lost: Mapping[Variable, Array]) -> Array:
        if texts := self.equations.texts.get(variable):
            values = np.array(texts, dtype=object)[values.astype(int)]
        for hider in self._hiders[variable.node]:
            values = np.where(lost[hider], np.nan, values)
        return values


def _rows(columns: Mapping[Any, Array], kept: Array) -> dict[Any, Array]:
    return {name: column[kept] for name, column in columns.items()}


def draw_table(spec: Spec, n: int, seed: int, clusters: int | None = None) -> pd.DataFrame:
    """One observed data set, in the study's own shape: the first repetition of the simulation that has this seed."""
    mechanism = Mechanism(spec, seed, clusters)
    texts = mechanism.equations.texts
    events = {end.node: texts[end][int(level)] if end in texts else level for end, level in mechanism.events.items()}
    return in_own_shape(spec, mechanism.observe(generator(seed, Stream.REPETITION, 0), n), events)
