"""Holds a right-hand side that the user wrote against the graph."""

from collections.abc import Collection

from dag2est.base.wording import listing
from dag2est.errors import SpecError
from dag2est.identification.derivation import Derivation, judge
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.formula_parser import unrecorded
from dag2est.plan.columns import columns_of, owners_of_columns
from dag2est.study.expressions.right_hand_sides import parse_rhs
from dag2est.study.expressions.terms import Term, columns_of_terms
from dag2est.study.expressions.varying import varying_columns
from dag2est.study.spec import KeyPath, Spec


def parsed(spec: Spec, text: str, key: KeyPath) -> tuple[Term, ...]:
    try:
        return parse_rhs(text, owners_of_columns(spec, spec.graph.nodes), varying_columns(spec.visits))
    except SpecError as error:
        raise spec.origin.error(key, f"in the right-hand side '{text[:200]}': {error}") from None


def brought_in(spec: Spec, terms: tuple[Term, ...], events: Collection[str], key: KeyPath) -> frozenset[str]:
    """The covariates that a right-hand side uses. What no graph could allow is refused here."""
    owners = owners_of_columns(spec, spec.graph.nodes)
    nodes = {owners[column]: column for column in columns_of_terms(terms)}
    for node, column in nodes.items():
        if node in spec.graph.latent:
            reason = "the graph marks it as latent"
        elif node == spec.outcome:
            reason = "it is the outcome"
        elif node in spec.ends:
            reason = "it ends follow-up, and the model is fitted on those who have had no event"
        elif node in spec.indicators:
            reason = "it is an indicator, and the model is fitted on rows that earlier indicators retain"
        elif node in spec.treatments and node not in events:
            reason = "that treatment is not conditioned on yet (list outcome models innermost first)"
        else:
            continue
        raise spec.origin.error(key, f"this model cannot use '{column}': {reason}. Remove it from the right-hand side.")
    return frozenset(nodes).difference(spec.treatments)


def widened(spec: Spec, layers: tuple[Layer, ...], depth: int, extra: frozenset[str]) -> Formula:
    """The chain with more covariates from `depth` inwards."""
    return Formula.of(spec, [*layers[:depth], *(layer | Layer(covariates=extra) for layer in layers[depth:])])


def objection_to(derivation: Derivation, formula: Formula) -> str | None:
    """Why `formula` cannot take the derivation's place. One that was already unjustified can only fail to compute."""
    return unrecorded(formula) or (judge(derivation.swig, formula).objection if derivation.justified else None)


def forbidden(spec: Spec, key: KeyPath, nodes: Collection[str], objection: str) -> SpecError:
    names = listing(f"'{node}'" for node in sorted(nodes))
    return spec.origin.error(
        key, f"the graph forbids {names} at this step: {objection.rstrip('.')}. Remove it from the right-hand side."
    )


def left_out(spec: Spec, model: str, needed: Collection[str], terms: tuple[Term, ...]) -> list[str]:
    """A warning, if the terms lack any column of the nodes `needed`."""
    used = columns_of_terms(terms)
    absent = [column for column in columns_of(spec, sorted(needed)) if column not in used]
    if not absent:
        return []
    return [
        f"The right-hand side of {model} leaves out {listing(repr(column) for column in absent)}, which the graph "
        "needs at that step. The estimate is biased unless that has no effect there."
    ]
