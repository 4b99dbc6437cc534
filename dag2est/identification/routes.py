"""The routes to a formula, in the order in which they are tried: a chain, weights and a chain, the ID algorithm."""

from collections.abc import Iterator

from dag2est.identification.covariates import formula_for
from dag2est.identification.dag import Dag
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.general import find_hedge, general_formula
from dag2est.identification.over_visits import for_all_horizons, steps_by_visit
from dag2est.identification.problem import Problem
from dag2est.identification.search import SEARCH_EFFORT, Obstacle, Search
from dag2est.identification.shorten import shortest_steps
from dag2est.identification.swig import Swig
from dag2est.identification.weighting import reweighted_studies

FURTHER_EFFORT = 300_000  # for each set of weights


def formula_of(spec: Problem, effort: int = SEARCH_EFFORT) -> Formula | Obstacle | None:
    """The best formula; or what stands in a chain's way; or None, if each horizon must be taken alone."""
    found = chain_for(spec, effort)
    if isinstance(found, Formula) and reads_the_future(found):
        return next((chain for chain in weighted_chains(spec) if not reads_the_future(chain)), found)
    if not isinstance(found, Obstacle) or hedge_of(spec):
        return found
    return next(_further(spec, min(effort, FURTHER_EFFORT)), found)


def hedge_of(spec: Problem) -> tuple[str, ...]:
    """The nodes that show the mean under fixed regimes not to be identifiable even from a table without gaps."""
    if spec.rules or spec.group_nodes.intersection(spec.roles):
        return ()
    # The arrows out of an event are no free mechanisms, so no proof of impossibility may use them.
    dag = Dag(spec.graph.nodes, (edge for edge in spec.graph.edges if edge[0] not in spec.ends))
    hedges = (find_hedge(dag, spec.graph.latent, spec.events, node) for node in spec.outcomes)
    return next(filter(None, hedges), ())


def chain_for(spec: Problem, effort: int) -> Formula | Obstacle | None:
    swig = Swig(spec)
    if not (searched := for_all_horizons(swig)):
        return None
    search = Search(searched, effort)
    steps = steps_by_visit(search) if spec.visits else None
    if steps is None:
        order = search.run()
        if isinstance(order, Obstacle):
            return order if searched is swig else None
        steps = shortest_steps(search, order)
    return Formula(formula_for(searched, steps).layers, spec)


def weighted_chains(spec: Problem) -> Iterator[Formula]:
    """The chain that each set of weights leaves, for a model that the best formula does not suit."""
    chains = (chain_for(study, FURTHER_EFFORT) for study in reweighted_studies(spec))
    return (chain for chain in chains if isinstance(chain, Formula))


def reads_the_future(formula: Formula) -> bool:
    """Whether a risk is regressed on a consequence of the event, such as being a case, which all but copies it."""
    spec = formula.spec
    if not spec.ends:
        return False
    dag = Dag(spec.graph.nodes, spec.graph.edges)
    consequences = dag.names(dag.descendants(dag.mask([spec.outcome])))
    return any(layer.covariates.intersection(consequences) for layer in formula.layers)


def _further(spec: Problem, effort: int) -> Iterator[Formula]:
    studies = [spec]
    for study in reweighted_studies(spec):
        studies.append(study)
        if isinstance(chain := chain_for(study, effort), Formula):
            yield chain
    for study in studies if len(spec.outcomes) == 1 else ():
        if found := general_formula(study):
            yield Formula((Layer(),), study, *found)
