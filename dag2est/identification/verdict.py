"""What can be said of a target that no chain reaches: not identifiable, identifiable another way, or unknown."""

from collections.abc import Collection, Iterable

import networkx as nx

from dag2est.identification.dag import Dag, Mask, members, reach, union
from dag2est.identification.notation import path_text
from dag2est.identification.swig import Swig
from dag2est.study.spec import Spec
from dag2est.wording import listing


def verdict(swig: Swig) -> tuple[str, str]:
    """One of NotIdentified's verdicts, and the sentence that argues it."""
    spec = swig.spec
    events = [*spec.treatments, *spec.indicators]
    # The arrows out of an event are no free mechanisms, so no proof of impossibility may use them.
    drawn = Dag(swig.nodes, (edge for edge in spec.graph.edges if edge[0] not in spec.ends))
    hedges = (find_hedge(drawn, spec.graph.latent, events, outcome) for outcome in spec.outcomes)
    hedge = next(filter(None, hedges), ())
    if hedge:
        return "not identifiable", (
            f"The mean of {spec.outcome} under a regime is provably not identifiable: {listing(hedge)} form a hedge "
            "(Shpitser and Pearl 2006), so no method can recover it from this graph and these variables alone."
        )
    for indicator in spec.hiders_of(spec.outcome):
        path = _self_censoring(swig, indicator)
        if path:
            cause = "causes" if swig.dag.ancestors(swig.mask([indicator])) & swig.outcome else "shares a cause with"
            return "not identifiable", (
                f"The mean of {spec.outcome} under a regime is provably not identifiable: the outcome {cause} its own "
                f"missingness ({path_text(spec, path)}), and nothing on that path is recorded in the rows that are "
                "lost. Only assumptions beyond the graph, such as a model for that missingness, could fill the gap."
            )
    if _identifiable_from_records(swig):
        return "not a chain", (
            f"The mean of {spec.outcome} under a regime is identifiable (by the ID algorithm), but not as a chain of "
            "nested expectations. It takes another kind of formula, such as the front-door one, which dag2est lacks."
        )
    return "unknown", (
        f"No chain of nested expectations was found for the mean of {spec.outcome} under a regime. "
        "Whether another kind of formula identifies it is unknown."
    )


def find_hedge(dag: Dag, latent: Collection[str], treatments: Iterable[str], outcome: str) -> tuple[str, ...]:
    """The nodes of a hedge for the effect on `outcome`; none if the ID algorithm succeeds (Tian and Pearl's form)."""
    parents, siblings = _latent_projection(dag, dag.mask(latent))
    measured = dag.mask(dag.nodes) & ~dag.mask(latent)
    remaining = reach(parents, dag.mask([outcome]), measured & ~dag.mask(treatments))
    while remaining:
        district = reach(siblings, remaining & -remaining, remaining)
        remaining &= ~district
        enclosing = reach(siblings, district, measured)
        while (ancestors := reach(parents, district, enclosing)) != district:
            if ancestors == enclosing:
                return dag.names(enclosing)
            enclosing = reach(siblings, district, ancestors)
    return ()


def _latent_projection(dag: Dag, latent: Mask) -> tuple[list[Mask], list[Mask]]:
    """Each node's measured parents, and the nodes that it shares a latent cause with."""
    causes: list[Mask] = []  # through latent nodes alone
    effects = [0] * len(dag.nodes)
    for node, parents in enumerate(dag.parents):
        causes.append(parents | union(causes, parents & latent))
        for cause in members(causes[node] & latent):
            effects[cause] |= 1 << node
    return [mask & ~latent for mask in causes], [union(effects, mask & latent) & ~latent for mask in causes]


def _self_censoring(swig: Swig, indicator: str) -> tuple[str, ...]:
    """A colliderless path from the outcome to its indicator through nodes that are latent or hidden by it.

    Let each node on it copy the one before. Then the lost rows can have any outcomes, and the table is the same.
    """
    unseen = {*swig.spec.graph.latent, *swig.spec.indicators[indicator].hides, indicator}
    events = {*swig.spec.treatments, *swig.spec.indicators, *swig.spec.ends}
    edges = [edge for edge in swig.spec.graph.edges if unseen.issuperset(edge) and edge[0] not in events]
    return Dag(swig.nodes, edges).open_path(swig.outcome, swig.mask([indicator]), 0)


def _identifiable_from_records(swig: Swig) -> bool:
    """Whether the ID algorithm succeeds on a graph of what is actually recorded. Failure there proves nothing."""
    spec = swig.spec
    for name, indicator in spec.indicators.items():
        # Without the unselected rows not even Pr(S=1) is known, so such an indicator has to be unrelated to the rest.
        if indicator.hides_all and swig.dag.connected(swig.mask([name]), 0) != swig.mask([name]):
            return False
    graph = nx.DiGraph(spec.graph.edges)
    graph.add_nodes_from(spec.graph.nodes)
    latent, outcome = set(spec.graph.latent), spec.outcome
    for node in reversed(spec.measured):
        hiders = _partial_hiders(spec, node)
        if not hiders:
            continue
        # The recorded value can stand for the true one if whatever it affects is hidden along with it.
        children = list(graph.successors(node))
        if any(child in latent or not hiders <= _partial_hiders(spec, child) for child in children):
            if node in spec.treatments or node in spec.indicators:
                return False
            latent.add(node)
            record = f"\0{node}"
            graph.add_edge(node, record)
            node, outcome = record, record if node == outcome else outcome
        graph.add_edges_from((hider, node) for hider in hiders)
    if not nx.is_directed_acyclic_graph(graph):
        return False
    records = Dag(list(nx.topological_sort(graph)), graph.edges)
    return not find_hedge(records, latent, [*spec.treatments, *spec.indicators], outcome)


def _partial_hiders(spec: Spec, node: str) -> set[str]:
    return {hider for hider in spec.hiders_of(node) if not spec.indicators[hider].hides_all}
