"""The events of a chain in order, each with what its probability depends on and its model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from dag2est.identification.derivation import Derivation
from dag2est.identification.formula import Layer
from dag2est.plan import explicit
from dag2est.plan.terms import Model, Term, columns_of_terms
from dag2est.study.spec import STYLES, Variant


@dataclass(frozen=True)
class Cause:
    """An event with what its probability is conditioned on."""

    event: str
    depth: int  # of the layer that it enters
    earlier: frozenset[str]  # events
    depends_on: frozenset[str]  # the covariates and earlier treatments that the graph says matter
    model: Model = "main"


def causes_of(derivation: Derivation, layers: tuple[Layer, ...]) -> tuple[Cause, ...]:
    swig, causes = derivation.swig, []
    earlier: frozenset[str] = frozenset()
    for depth, layer in enumerate(layers):
        for event in swig.in_order(layer.events - earlier):
            # These probabilities are of the world as it was, so the plain graph decides, not the SWIG.
            given = swig.mask(earlier | layer.covariates)
            matter = swig.names(swig.dag.connected(swig.mask([event]), given) & given)
            causes.append(Cause(event, depth, earlier, frozenset(matter).difference(swig.spec.indicators)))
            earlier |= {event}
    return tuple(causes)


def with_propensity_model(
    derivation: Derivation, layers: tuple[Layer, ...], cause: Cause, variant: Variant, warnings: list[str]
) -> Cause:
    spec, stated = derivation.spec, variant.models.propensity
    text = stated.get(cause.event, "main") if isinstance(stated, Mapping) else stated
    for style in STYLES:
        if text == style:
            return replace(cause, model=style)
    key = (*variant.key, "models", "propensity", cause.event)
    terms = explicit.parsed(spec, text, key)
    if extra := explicit.brought_in(spec, terms, cause.earlier, key) - layers[cause.depth].covariates:
        # The covariates need hold only from this event on, so the step's earlier events get a layer of their own.
        split = (*layers[: cause.depth], Layer(cause.earlier, layers[cause.depth].covariates), *layers[cause.depth :])
        if objection := explicit.objection_to(derivation, explicit.widened(spec, split, cause.depth + 1, extra)):
            raise explicit.forbidden(spec, key, extra, objection)
    needed = _still_needed(derivation, cause, terms)
    warnings += explicit.left_out(spec, f"the probability model for {cause.event}", needed, terms)
    return replace(cause, model=terms)


def _still_needed(derivation: Derivation, cause: Cause, terms: tuple[Term, ...]) -> frozenset[str]:
    """What the event depends on, given also whatever else the right-hand side holds."""
    swig, spec = derivation.swig, derivation.spec
    used = set(columns_of_terms(terms))
    whole = {node for node in spec.measured if used.issuperset(spec.columns_of(node))}
    given = swig.mask(whole | cause.depends_on | cause.earlier)
    return cause.depends_on.intersection(swig.names(swig.dag.connected(swig.mask([cause.event]), given)))
