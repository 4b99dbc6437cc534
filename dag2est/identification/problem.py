"""The study as one proof sees it. Rules, groups and weights each change what there is to identify."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

from dag2est.study.spec import Spec


class Weight(NamedTuple):
    """An indicator whose selection is corrected by the inverse of Pr(it retains | given, retained)."""

    indicator: str
    given: frozenset[str]
    retained: frozenset[str]  # the indicators, and events that end follow-up, whose rows show `given`


class Reads(NamedTuple):
    """What the graph needs to know of a rule or a chance."""

    inputs: frozenset[str]  # nodes; a treatment stands for the value that the regime gives it
    natural: bool  # it reads its own treatment's natural value
    certain: bool  # its inputs settle it


@dataclass(frozen=True)
class Problem(Spec):
    """Its estimand may be a part of the study's: one horizon, or only the treatments that some regimes set."""

    rules: Mapping[str, Reads] = field(default_factory=dict)
    given: str | None = None  # an event that everyone in the group has already
    serves: tuple[str, ...] = ()  # the regimes' names; none for all that no other problem serves
    whole: Problem | None = field(default=None, compare=False, repr=False)  # that this is a part of
    relaxed: frozenset[str] = frozenset()  # the events of which no exchangeability is assumed
    assumes_nothing: bool = False  # every event is given up, whatever bias is stated, and so there is no proof
    # With these, the graph is that of the population which they restore: their indicators are latent and hide nothing.
    selection_weights: tuple[Weight, ...] = ()
    unweighted: Problem | None = field(default=None, compare=False, repr=False)  # the problem before that

    @classmethod
    def of(cls, spec: Spec) -> Problem:
        if isinstance(spec, Problem):
            return spec
        return cls(**{part.name: getattr(spec, part.name) for part in fields(spec)})

    @cached_property
    def biased(self) -> frozenset[str]:
        """The events at which those who leave may differ from those who stay."""
        return self.relaxed.union(self.estimand.bias).intersection((self.unweighted or self).events)

    @cached_property
    def given_up(self) -> frozenset[str]:
        """For bounds: the events at which those who leave may have any outcome."""
        return self.relaxed if self.assumes_nothing else self.relaxed.difference(self.estimand.bias)

    @property
    def weighted_indicators(self) -> tuple[str, ...]:
        return tuple(weight.indicator for weight in self.selection_weights)

    @cached_property
    def rule_edges(self) -> tuple[tuple[str, str], ...]:
        """The value that a rule gives to A is a node, A*, with the rule's inputs as parents and A's children."""
        edges = [(self.given_value(tail), head) for tail, head in self.graph.edges if tail in self.rules]
        for node, reads in self.rules.items():
            for source in sorted(reads.inputs):
                if source in self.rules:
                    edges.append((self.given_value(source), self.given_value(node)))
                elif source not in self.treatments:
                    edges.append((source, self.given_value(node)))
            if reads.natural:
                edges.append((node, self.given_value(node)))
        return tuple(edges)

    def given_value(self, treatment: str) -> str:
        name = f"{treatment}*"
        while name in self.graph.nodes:
            name += "*"
        return name
