"""The people of a mechanism as they would be under a regime."""

from collections.abc import Mapping, Sequence

import numpy as np

from dag2est.base.arrays import Array
from dag2est.identification.halves import mediated_nodes
from dag2est.study.expressions.tree import Call
from dag2est.study.notations.written_graph import in_order
from dag2est.workflows.simulation.decisions import Decision
from dag2est.workflows.simulation.equations import parents_by_node
from dag2est.workflows.simulation.mechanism import Mechanism
from dag2est.workflows.simulation.sampler import Sampler, Variable
from dag2est.workflows.simulation.streams import Stream, generator


class World:
    """Some variables of the mechanism, with some nodes set to a number or decided by a rule."""

    def __init__(
        self,
        mechanism: Mechanism,
        seed: int,
        wanted: Sequence[Variable],
        setting: Mapping[Variable, float | Decision],
        crossed: Mapping[Variable, float | Decision] | None = None,
    ) -> None:
        """With `crossed`, the mediators respond to that setting, as does all that acts only through them."""
        self.mechanism, self.seed, self.wanted = mechanism, seed, wanted
        self.crossed = {variable: how for variable, how in (crossed or {}).items() if not isinstance(how, Decision)}
        self.mediated = mediated_nodes(mechanism.spec) if crossed else frozenset()
        self.fixed = {variable: how for variable, how in setting.items() if not isinstance(how, Decision)}
        self.decided = {variable: how for variable, how in setting.items() if isinstance(how, Decision)}
        ranks = {node: rank for rank, node in enumerate(self._nodes_to_draw())}
        numbered = (pair for pair in enumerate(mechanism.equations.expressions) if pair[1].node in ranks)
        self.drawn = sorted(numbered, key=lambda pair: ranks[pair[1].node])

    def _nodes_to_draw(self) -> list[str]:
        """Those wanted and their ancestors, as far back as the nodes that are fixed, each after its parents."""
        parents = parents_by_node(self.mechanism.spec)
        order: Sequence[str] = list(parents)
        if self.decided:  # a rule may read what the graph puts after its treatment
            for variable, decision in self.decided.items():
                parents[variable.node] += [read.node for read in decision.inputs if read != variable]
            arrows = [(parent, node) for node in parents for parent in parents[node]]
            order = in_order({node: place for place, node in enumerate(parents)}, arrows)
        fixed, needed = {variable.node for variable in self.fixed}, {variable.node for variable in self.wanted}
        for node in reversed(order):
            if node in needed and node not in fixed:
                needed.update(parents[node])
        return [node for node in order if node in needed and node not in fixed]

    def chunk(self, number: int, size: int, mean: bool) -> list[Array]:
        """Each variable has its own stream, the same in every world, so that the noise cancels in a difference.

        An event that ends follow-up gives each person's risk of it by then.
        """
        mechanism, found = self.mechanism, {}
        values = {variable: np.full(size, level) for variable, level in self.fixed.items()}
        crossed = {variable: np.full(size, level) for variable, level in self.crossed.items()}
        free, risk = np.ones(size), np.zeros(size)
        for place, variable in self.drawn:
            seen = values | crossed if variable.node in self.mediated else values
            sampler = Sampler(seen, generator(self.seed, Stream.TRUTH, number, place), size)
            if variable in mechanism.events:
                hazard, values[variable] = self._hazard(variable, sampler)
                if variable.node in mechanism.spec.outcomes:
                    found[variable] = risk = risk + free * hazard
                free = free * (1 - hazard)
                continue
            if mean and variable in self.wanted:
                found[variable] = mechanism.sample(variable, sampler, mean)
            if not mean or variable != self.drawn[-1][1]:
                values[variable] = mechanism.sample(variable, sampler)
            if variable in self.decided:
                values[variable] = self.decided[variable].given(sampler)
        return [found[variable] if variable in found else values[variable] for variable in self.wanted]

    def _hazard(self, event: Variable, sampler: Sampler) -> tuple[Array, Array]:
        """The probability of the event, and its value in those who go on. Where the first is known, all go on."""
        mechanism = self.mechanism
        level, expression = mechanism.events[event], mechanism.equations.expressions[event]
        if isinstance(expression, Call) and expression.function == "bernoulli" and level in (0, 1):
            probability = mechanism.sample(event, sampler, mean=True)
            return probability if level else 1 - probability, np.full(sampler.size, 1 - level)
        values = mechanism.sample(event, sampler)
        return mechanism.has_event(event, values).astype(float), values
