"""The ID algorithm in Tian and Pearl's form, for targets that no chain reaches."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import pairwise

from dag2est.identification.dag import Dag, Mask, members, reach, union
from dag2est.identification.elimination import Elimination, Unobservable
from dag2est.identification.factors import Expectation, inside_out, needing_density
from dag2est.identification.kernels import Atom, Kernel, KernelProof, KernelStep, factor_of, flattened, margin, product
from dag2est.identification.problem import Problem

MAX_NODES = 300  # measured ancestors of the outcome
MAX_PRUNED = 12

Found = tuple[Expectation, KernelProof]


class Hedge(Exception):
    def __init__(self, nodes: Mask) -> None:
        self.nodes = nodes


class Projection:
    """The graph on the measured ancestors of some nodes, with a bidirected edge for each latent common cause."""

    def __init__(self, dag: Dag, latent: Mask, targets: Mask, events: Mask) -> None:
        causes: list[Mask] = []  # through latent nodes alone
        effects = [0] * len(dag.nodes)
        for node, parents in enumerate(dag.parents):
            causes.append(parents | union(causes, parents & latent))
            for cause in members(causes[node] & latent):
                effects[cause] |= 1 << node
        self.parents = [mask & ~latent for mask in causes]
        self.siblings = [union(effects, mask & latent) & ~latent for mask in causes]
        self.nodes = dag.ancestors(targets) & ~latent
        self.summed = reach(self.parents, targets, self.nodes & ~events)

    def descents(self) -> Iterator[list[Mask]]:
        """For each district of the summed nodes, the way down to it: a district, the ancestors there, and so on."""
        remaining = self.summed
        while remaining:
            district = reach(self.siblings, remaining & -remaining, remaining)
            remaining &= ~district
            sets = [reach(self.siblings, district, self.nodes)]
            while sets[-1] != district:
                ancestors = reach(self.parents, district, sets[-1])
                if ancestors == sets[-1]:
                    raise Hedge(ancestors)
                sets += [ancestors, reach(self.siblings, district, ancestors)]
            yield sets

    def whole_districts(self, events: Mask) -> Iterator[list[Mask]]:
        """As `descents`, if no event has a child in its own district: then it can be summed out (the front door)."""
        remaining = self.nodes & ~events
        while remaining:
            district = reach(self.siblings, remaining & -remaining, self.nodes)
            remaining &= ~district
            if union(self.parents, district & ~events) & district & events:
                raise Hedge(district)
            yield [district, district & ~events] if district & events else [district]


def find_hedge(dag: Dag, latent: Collection[str], events: Collection[str], outcome: str) -> tuple[str, ...]:
    """The nodes of a hedge for the effect on `outcome`; none if the ID algorithm succeeds."""
    try:
        list(Projection(dag, dag.mask(latent), dag.mask([outcome]), dag.mask(events)).descents())
    except Hedge as hedge:
        return dag.names(hedge.nodes)
    return ()


def general_formula(spec: Problem) -> Found | None:
    """Of the formulas that ignore some covariates, the one with the fewest densities, and then the fewest parts."""
    if spec.rules or spec.ends or spec.given or spec.group_nodes.intersection(spec.roles):
        return None
    dag = Dag(spec.graph.nodes, spec.graph.edges)
    ancestors = dag.names(dag.ancestors(dag.mask([spec.outcome])))
    optional = [node for node in ancestors if node not in {*spec.graph.latent, *spec.roles, *spec.group_nodes}]
    if len(optional) > MAX_NODES:
        return None
    hidden = [node for node in optional if spec.hiders_of(node)]
    starts = dict.fromkeys([(), *((node,) for node in hidden[:MAX_PRUNED]), tuple(hidden)])

    def cost(found: Found) -> tuple[int, int, int]:
        needs = needing_density(found[0], spec.treatments)
        return sum(map(spec.is_continuous, needs)), len(needs.difference(spec.roles)), len(list(inside_out(found[0])))

    def simplest(ignored: frozenset[str]) -> Found | None:
        return min(
            filter(None, (_formula(spec, dag, ignored, split) for split in (True, False))), key=cost, default=None
        )

    if (best := next(filter(None, map(simplest, map(frozenset, starts))), None)) is None:
        return None
    if len(optional) > MAX_PRUNED:
        optional = sorted(needing_density(best[0], spec.treatments).intersection(optional))[:MAX_PRUNED]
    for node in reversed(optional):
        if (simpler := simplest(best[1].ignored | {node})) and cost(simpler) < cost(best):
            best = simpler
    return best


def _formula(spec: Problem, dag: Dag, ignored: frozenset[str], split: bool) -> Found | None:
    events, groups = dag.mask(spec.events), dag.mask(spec.group_nodes)
    graph = Projection(dag, dag.mask(spec.graph.latent | ignored), dag.mask([spec.outcome]) | groups, events)
    first, later = dag.ancestors(groups) & graph.nodes, dag.descendants(events) & graph.nodes
    order = (*dag.names(first), *dag.names(graph.nodes & ~first & ~later), *dag.names(later & ~first))
    known: dict[frozenset[str], KernelStep] = {}
    with suppress(Hedge, Unobservable):
        ways = graph.descents() if split else graph.whole_districts(events)
        descents = [[frozenset(dag.names(mask)) for mask in sets] for sets in ways]
        kernels = [_descend(dag, sets, order, known) for sets in descents]
        flat = flattened(product(kernels), [node for sets in descents for node in sets[-1]], order)
        whole = Elimination(spec, dag, order).whole(flat, dag.names(first))
        return whole, KernelProof(order, ignored, tuple(sets[-1] for sets in descents), tuple(known.values()))
    return None


def _descend(
    dag: Dag, sets: list[frozenset[str]], order: tuple[str, ...], known: dict[frozenset[str], KernelStep]
) -> Kernel:
    if sets[0] not in known:
        atoms = []
        for node in sets[0]:
            earlier = dag.mask(order[: order.index(node)])
            atoms.append(Atom(node, frozenset(dag.names(dag.connected(dag.mask([node]), earlier) & earlier))))
        known[sets[0]] = KernelStep("district", sets[0], frozenset(), frozenset((atom, 1) for atom in atoms))
    for place, (source, nodes) in enumerate(pairwise(sets)):
        if nodes not in known:
            kernel = known[source].kernel
            known[nodes] = (
                KernelStep("factor", nodes, source, factor_of(kernel, nodes, source, order))
                if place % 2
                else KernelStep("margin", nodes, source, margin(kernel, source - nodes, order))
            )
    return known[sets[-1]].kernel
