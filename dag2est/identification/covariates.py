"""The choice of covariates for each step of a chain."""

from itertools import accumulate
from operator import or_

from dag2est.identification.dag import Mask, members
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.over_visits import known_by
from dag2est.identification.swig import Swig


def formula_for(swig: Swig, steps: list[Mask]) -> Formula:
    """The nested expectation that adds the events of `steps` in turn."""
    held = list(accumulate(steps, or_, initial=swig.given))
    offered = [swig.candidates(before, step) for before, step in zip(held, steps, strict=False)]
    minimal = swig.spec.adjust == "minimal" and not swig.ruled
    if not minimal:
        offered = _with_pure_predictors(swig, steps, held, offered)
    # A later visit's covariate may be allowed, but nobody expects it in the model of an earlier one.
    timely = [some & (known_by(swig, step) | swig.forced(step)) for some, step in zip(offered, steps, strict=True)]
    assumed = [(step, before | some) for step, before, some in zip(steps, held, timely, strict=False)]
    if all(step & swig.relaxed or swig.exchangeable(step, given) for step, given in assumed):
        offered = timely

    layers, chosen = [Layer(frozenset(swig.names(swig.given)))], 0
    for position, step in enumerate(steps):
        before = chosen
        chosen |= offered[position] & (swig.ends | swig.forced(step))
        if minimal and not step & swig.relaxed:
            chosen |= _smallest_separator(swig, step, held[position] | chosen, offered[position])
        elif position or chosen or not _starts_with_plain_mean(swig, steps):
            # What the outcome does not depend on is an instrument. The rest stays.
            chosen |= offered[position] & swig.connected(swig.outcome, offered[position] | held[position + 1])
        stands_alone = step & swig.ruled or (step | steps[max(position - 1, 0)]) & swig.relaxed
        if chosen == before and not stands_alone:
            layers.pop()
        layers.append(Layer(frozenset(swig.names(held[position + 1])), frozenset(swig.names(chosen))))
    return Formula.of(swig.spec, layers)


def _starts_with_plain_mean(swig: Swig, steps: list[Mask]) -> bool:
    """Whether the first step is a plain mean over a regression, which predictors would turn into a second one."""
    if len(steps) == 1 or swig.spec.visits or steps[0] & (swig.ruled | swig.relaxed):
        return False
    return swig.exchangeable(steps[0], 0)


def _with_pure_predictors(swig: Swig, steps: list[Mask], held: list[Mask], offered: list[Mask]) -> list[Mask]:
    """Add covariates, such as proxies of latent causes, that are tied to no event from their step onwards."""
    harmless = ~swig.descendants(swig.outcome)
    widened = list(offered)
    for position in reversed(range(len(steps))):
        given = held[position] | offered[position] | swig.groups
        harmless &= ~swig.connected(steps[position], given) | offered[position]
        if not swig.groups & ~(usable := swig.usable(held[position])):
            widened[position] |= usable & harmless
    return widened


def _smallest_separator(swig: Swig, events: Mask, given: Mask, offered: Mask) -> Mask:
    """A minimum cut in the moral graph of the ancestors; of several, the one nearest the outcome."""
    import networkx as nx

    if swig.exchangeable(events, given):
        return 0
    network = nx.DiGraph()
    for node in members(swig.ancestors(swig.outcome | events | given)):
        if not given >> node & 1:
            network.add_edge(("in", node), ("out", node), **({"capacity": 1} if offered >> node & 1 else {}))
        # One hub for each family stands for the clique that moralizing would draw.
        for relative in members((swig.parents[node] | 1 << node) & ~given):
            network.add_edges_from([(("out", relative), ("family", node)), (("family", node), ("in", relative))])
    network.add_edges_from(("events", ("in", event)) for event in members(events))
    _, (far, near) = nx.minimum_cut(network, "events", ("out", swig.index[swig.spec.outcome]))
    return sum(1 << node for node in members(offered & ~given) if ("in", node) in far and ("out", node) in near)
