"""The events of a chain in order, each with what its probability depends on and its model."""

from collections.abc import Callable
from dataclasses import dataclass

from dag2est.identification.derivation import Derivation
from dag2est.identification.formula import Formula, Layer
from dag2est.plan import explicit
from dag2est.plan.visit_models import for_step, pooled_terms
from dag2est.study.expressions.terms import Form, Term
from dag2est.study.spec import STYLES, KeyPath, Spec, Variant


@dataclass(frozen=True)
class Intervention:
    """An event with what its probability is conditioned on."""

    event: str
    depth: int  # of the layer that it enters
    earlier: frozenset[str]  # events
    depends_on: frozenset[str]  # the covariates and earlier treatments that the graph says matter
    model: Form
    visit: int | None
    pooled: tuple[Term, ...] = ()  # the terms of the one model that serves its series at every visit


def interventions_of(
    derivation: Derivation, layers: tuple[Layer, ...], variant: Variant, warnings: list[str], stepwise: bool = False
) -> tuple[Intervention, ...]:
    """A covariate that one right-hand side adds enters the weights, so every later event is conditioned on it too.

    All that they add is judged at once; only if that fails is it done `stepwise`, to find the one at fault.
    """
    swig, spec, found = derivation.swig, derivation.spec, []
    stated = _parser(spec)
    is_weighted = variant.method != "gcomp"
    pooled = _pooled_models(derivation, layers, variant, stated) if is_weighted and variant.models.pooled else {}
    earlier = frozenset(swig.names(swig.given))
    added = Layer()
    outer: list[Layer] = []  # the chain that the weights follow, so far
    for depth, layer in enumerate(layers):
        for event in swig.in_order(layer.events - earlier):
            key = (*variant.key, "models", "propensity", event)
            text = variant.models.propensity_of(event) if is_weighted else "main"
            model = pooled.get(event) or stated(text, key)
            visit, given = visit_of_event(spec, event), (layer | added).covariates
            if visit is not None and not isinstance(model, str):
                pending = set() if event in pooled else layers[-1].variables.union(spec.treatments) - given - earlier
                model = for_step(spec, model, visit, pending - {event})
            if not isinstance(model, str) and (extra := explicit.brought_in(spec, model, earlier, key) - given):
                # They need hold only from this event on, so the step's earlier events get a layer of their own.
                outer.append(Layer(earlier, given))
                added |= Layer(covariates=extra)
                chain = Formula.of(spec, [*outer, *(inner | added for inner in layers[depth:] if stepwise)])
                if stepwise and (objection := explicit.objection_to(derivation, chain)):
                    raise explicit.forbidden(spec, key, extra, objection)
            depends_on = causes_of(derivation, event, earlier | (layer | added).covariates)
            if not isinstance(model, str):
                warnings += explicit.left_out(spec, f"the probability model for {event}", depends_on, model)
            held = earlier | given.intersection(spec.ends)
            found.append(Intervention(event, depth, held, depends_on, model, visit, pooled.get(event, ())))
            earlier |= {event}
        outer.append(layer | added)
    if added.covariates and not stepwise and explicit.objection_to(derivation, Formula.of(spec, outer)):
        return interventions_of(derivation, layers, variant, warnings, stepwise=True)
    return tuple(found)


def visit_of_event(spec: Spec, event: str) -> int | None:
    return spec.latest_visit([event]) if spec.visits else None


def causes_of(derivation: Derivation, event: str, past: frozenset[str]) -> frozenset[str]:
    """An event's probability is of the world as it was, so the plain graph decides, not the SWIG."""
    swig = derivation.swig
    given = swig.mask(past)
    connected = swig.dag.connected(swig.mask([event]), given) & given
    return frozenset(swig.names(connected)).difference(derivation.spec.as_recorded.indicators)


def _parser(spec: Spec) -> Callable[[str, KeyPath], Form]:
    """It reads a text once, however many visits share it."""
    known: dict[str, Form] = {style: style for style in STYLES}
    return lambda text, key: known.get(text) or known.setdefault(text, explicit.parsed(spec, text, key))


def _pooled_models(
    derivation: Derivation, layers: tuple[Layer, ...], variant: Variant, stated: Callable[[str, KeyPath], Form]
) -> dict[str, tuple[Term, ...]]:
    """For each event of a series, the terms that the whole series shares."""
    spec, key = derivation.spec, (*variant.key, "models", "propensity")
    series: dict[str, list[Intervention]] = {}
    for intervention in interventions_of(derivation, layers, Variant(variant.method), []):
        if intervention.event in spec.visits.visit_of and intervention.event not in spec.visits.gap_censoring:
            series.setdefault(spec.visits.general(intervention.event), []).append(intervention)
    found: dict[str, tuple[Term, ...]] = {}
    for name, members in series.items():
        text, *others = {variant.models.propensity_of(one.event) for one in members}
        if others or text == "stratified":
            raise spec.origin.error(
                key, f"`pooled` gives {name} one model for all visits and regimes. Give it one right-hand side, or a "
                "style other than `stratified`."
            )  # fmt: skip
        terms = stated(text, (*key, name))
        if isinstance(terms, str):
            terms = pooled_terms(spec, terms, [(spec.visits.visit_of[one.event], one.depends_on) for one in members])
        found |= {one.event: terms for one in members}
    return found
