"""What can be said of a target that has no formula: not identifiable, or unknown."""

from dag2est.base.wording import listing
from dag2est.identification.dag import Dag
from dag2est.identification.notation import Notation, path_text
from dag2est.identification.routes import hedge_of
from dag2est.identification.swig import Swig


def verdict(swig: Swig) -> tuple[str, str]:
    """One of NotIdentified's verdicts, and the sentence that argues it."""
    spec = swig.spec
    if hedge := hedge_of(spec):
        return "not identifiable", (
            f"The mean of {spec.outcome} under a regime is provably not identifiable: {listing(hedge)} form a hedge "
            "(Shpitser and Pearl 2006), so no method can recover it from this graph and these variables alone."
        )
    for indicator in spec.hiders_of(spec.outcome):
        path = _self_censoring(swig, indicator)
        if path and not spec.indicators[indicator].prevalence:
            cause = "causes" if swig.dag.ancestors(swig.mask([indicator])) & swig.outcome else "shares a cause with"
            return "not identifiable", (
                f"The mean of {spec.outcome} under a regime is provably not identifiable: the outcome {cause} its own "
                f"missingness ({path_text(spec, path)}), and nothing on that path is recorded in the rows that are "
                "lost. Only assumptions beyond the graph, such as a model for that missingness, could fill the gap."
            )
    from dag2est.identification.counterexample import counterexample  # NumPy is slow to import

    if changed := counterexample(spec):
        shown = listing(
            Notation(spec).name(node) if node not in spec.graph.bidirected else "a latent cause" for node in changed
        )
        return "not identifiable", (
            f"The mean of {spec.outcome} under a regime is provably not identifiable. Two populations were built that "
            f"obey this graph and differ only in the chances of {shown}. In exact arithmetic, they give the same table "
            "and different means. Only assumptions beyond the graph could tell them apart."
        )
    return "unknown", (
        f"No formula was found for the mean of {spec.outcome} under a regime: no chain of nested expectations, with or "
        "without weights, and none by the ID algorithm. Whether one exists is unknown."
    )


def _self_censoring(swig: Swig, indicator: str) -> tuple[str, ...]:
    """A colliderless path from the outcome to its indicator through nodes that are latent or hidden by it.

    Let each node on it copy the one before. Then the lost rows can have any outcomes, and the table is the same.
    """
    unseen = {*swig.spec.graph.latent, *swig.spec.indicators[indicator].hides, indicator}
    events = swig.spec.events.union(swig.spec.ends)
    edges = [edge for edge in swig.spec.graph.edges if unseen.issuperset(edge) and edge[0] not in events]
    return Dag(swig.nodes, edges).open_path(swig.outcome, swig.mask([indicator]), 0)
