"""What an arrow that the graph lacks would change: the formula, a model, and the estimate."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from dag2est.errors import Error, NotIdentified, SpecError
from dag2est.estimation.fitting.estimates import Estimate, estimates_of
from dag2est.identification.derivation import has_formula
from dag2est.identification.implications import Gap
from dag2est.plan.chain import build_chain
from dag2est.study.amendments import over_few_visits, with_edges
from dag2est.study.spec import Spec, Variant
from dag2est.workflows.assumptions.solving import Table, by_gcomp, solved, with_default_models

FEW_VISITS = 5  # enough to show the longest lag that is tested, at more than one visit


class Change(NamedTuple):
    edge: str  # that makes it
    loses_formula: bool


class Consequences:
    def __init__(self, spec: Spec) -> None:
        self.spec = over_few_visits(spec, FEW_VISITS)
        self.signature = _signature(self.spec)

    def of(self, gap: Gap) -> list[Change]:
        """The ways to join the two nodes that matter: an arrow either way, or a common cause."""
        found = []
        for edge in _edges(gap):
            try:
                signature = _signature(with_edges(self.spec, [edge]))
            except SpecError:  # it would make a cycle, or point back in time
                continue
            if signature is None or signature != self.signature:
                found.append(Change(edge, signature is None))
        return found


def _edges(gap: Gap) -> Iterator[str]:
    yield gap.edge()
    if not gap.lag and ("(t)" in gap.x) == ("(t)" in gap.y):
        yield gap._replace(x=gap.y, y=gap.x).edge()
    yield gap.edge("<->")


def _signature(spec: Spec) -> Hashable | None:
    """All that decides the formula and the default models of any method. None if there is no formula."""
    if spec.formula is None and not has_formula(spec):
        return None
    try:
        chain = build_chain(spec, Variant(formula=spec.formula))
    except NotIdentified:
        return None
    if not chain.justified:
        return None
    return tuple(
        (own.derivation.formula, own.derivation.spec.selection_weights, own.variables, frozenset(own.interventions))
        for own in chain.family
    )


class Refit(NamedTuple):
    added: str  # the edges; empty for the study as it stands
    estimates: Sequence[Estimate]
    problem: str = ""


def refits(spec: Spec, table: Table, additions: Iterable[Sequence[str]]) -> Iterator[Refit]:
    """By g-computation. A stated right-hand side would not follow the graph, so the default takes its place."""
    variant = with_default_models(spec, by_gcomp(spec))
    for edges in ([], *additions):
        added = ", ".join(edges)
        with suppress(SpecError):  # arrows that are each possible may make a cycle together
            wider = with_edges(spec, edges).asking(contrasts={})
            if not has_formula(wider):
                yield Refit(added, [], "there is no formula")
                continue
            try:
                rows = estimates_of(solved(build_chain(wider, variant), table, screen=False).solution)
            except Error as error:
                yield Refit(added, [], f"the fit fails: {error}")
            else:
                yield Refit(added, [row for row in rows if row.measure == "difference"] or rows)
