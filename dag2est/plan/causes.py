"""The events of a chain in order, each with what its probability depends on and its model."""

from collections.abc import Mapping
from dataclasses import dataclass

from dag2est.expressions.terms import Form
from dag2est.identification.derivation import Derivation
from dag2est.identification.formula import Formula, Layer
from dag2est.plan import explicit
from dag2est.study.spec import STYLES, KeyPath, Spec, Variant


@dataclass(frozen=True)
class Cause:
    """An event with what its probability is conditioned on."""

    event: str
    depth: int  # of the layer that it enters
    earlier: frozenset[str]  # events
    depends_on: frozenset[str]  # the covariates and earlier treatments that the graph says matter
    model: Form


def causes_of(
    derivation: Derivation, layers: tuple[Layer, ...], variant: Variant, warnings: list[str]
) -> tuple[Cause, ...]:
    """A covariate that one right-hand side adds enters the weights, so every later event is conditioned on it too."""
    swig, spec, causes = derivation.swig, derivation.spec, []
    earlier: frozenset[str] = frozenset()
    added = Layer()
    outer: list[Layer] = []  # the chain that the weights follow, so far
    for depth, layer in enumerate(layers):
        for event in swig.in_order(layer.events - earlier):
            key = (*variant.key, "models", "propensity", event)
            model = "main" if variant.method == "gcomp" else _stated_model(spec, variant, event, key)
            given = (layer | added).covariates
            if not isinstance(model, str) and (extra := explicit.brought_in(spec, model, earlier, key) - given):
                # They need hold only from this event on, so the step's earlier events get a layer of their own.
                outer.append(Layer(earlier, given))
                added |= Layer(covariates=extra)
                chain = Formula.of(spec, [*outer, *(inner | added for inner in layers[depth:])])
                if objection := explicit.objection_to(derivation, chain):
                    raise explicit.forbidden(spec, key, extra, objection)
            # These probabilities are of the world as it was, so the plain graph decides, not the SWIG.
            past = swig.mask(earlier | (layer | added).covariates)
            matter = frozenset(swig.names(swig.dag.connected(swig.mask([event]), past) & past)).difference(
                spec.indicators
            )
            if not isinstance(model, str):
                warnings += explicit.left_out(spec, f"the probability model for {event}", matter, model)
            causes.append(Cause(event, depth, earlier, matter, model))
            earlier |= {event}
        outer.append(layer | added)
    return tuple(causes)


def _stated_model(spec: Spec, variant: Variant, event: str, key: KeyPath) -> Form:
    stated = variant.models.propensity
    text = stated.get(event, "main") if isinstance(stated, Mapping) else stated
    return next((style for style in STYLES if style == text), None) or explicit.parsed(spec, text, key)
