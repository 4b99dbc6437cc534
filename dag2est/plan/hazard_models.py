"""Holds one model of the hazard against the graph. It can adjust only for what is known at the start."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from dag2est.base.wording import listing
from dag2est.errors import SpecError
from dag2est.identification.derivation import Derivation, judge, weighted_derivations
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.problem import Problem
from dag2est.plan import explicit
from dag2est.plan.columns import not_wholly_in
from dag2est.study.expressions.terms import Term
from dag2est.study.expressions.varying import terms_at
from dag2est.study.spec import KeyPath, Variant


def for_hazard(derivation: Derivation, variant: Variant) -> Derivation | None:
    """The derivation that the study's hazard is to serve; None if these regimes take the iterated regressions.

    A chain may reach a hidden baseline covariate in a later step, or do without it. The hazard then needs weights.
    """
    spec, key = derivation.spec, _key(variant)
    if variant.models.hazard is None or derivation.formula.general or _has_later_bias(derivation):
        return None
    if spec.estimand.mediators:
        raise spec.origin.error(
            key, "one `hazard` model cannot split an effect. Use `models.outcome` with a `mediator`."
        )
    if variant.method != "gcomp":
        raise spec.origin.error(
            key, f"`hazard` serves only `gcomp`, not `{variant.method}`. Remove it, or use `gcomp`."
        )
    if any(not reads.certain for reads in spec.rules.values()):
        raise spec.origin.error(key, "`hazard` serves no chance, and no rule on a natural value. Use `models.outcome`.")
    if not spec.whole and set(spec.indicators) <= set(spec.visits.censoring):
        return derivation  # there is no other, and over many visits a second proof is slow
    terms = explicit.parsed(spec, variant.models.hazard, key)
    for candidate in _candidates(derivation):
        with suppress(SpecError):
            _from_baseline(candidate, terms, key)
            return candidate
    # The hazard needs each person's treatments at every visit, and those after their event are not known.
    return None if _later_natural_treatments(spec) else derivation


def hazard_model(
    derivation: Derivation, variant: Variant, warnings: list[str]
) -> tuple[Derivation, tuple[Layer, ...], tuple[Term, ...]]:
    """The formula with baseline covariates alone, and the terms of the pooled hazard."""
    spec, key = derivation.spec, _key(variant)
    terms = explicit.parsed(spec, str(variant.models.hazard), key)
    judged, covariates = _from_baseline(derivation, terms, key)
    kept, everything = judged.formula.layers, _at_all_visits(spec, terms)
    absent = not_wholly_in(spec, _first_covariates(derivation).difference(spec.ends), everything)
    whole = tuple(Layer(layer.events, layer.covariates - absent) for layer in kept)
    if whole != kept and not judge(derivation.swig, Formula.of(spec, whole)).justified:
        warnings += explicit.left_out(spec, "the hazard", absent, everything)
    warnings += _treatments_left_out(derivation, terms, covariates)
    return judged, kept, terms


def iterated_note(derivations: Sequence[Derivation]) -> list[str]:
    """For those of a study's derivations that its hazard does not serve."""
    if any(map(_has_later_bias, derivations)):
        return [
            "One `hazard` model takes a bias only at a first treatment, so the iterated regressions take its place."
        ]
    names = dict.fromkeys(f"'{name}'" for derivation in derivations for name in derivation.spec.serves)
    if not names:
        return []
    return [
        f"The risks under {listing(names)} do not use `hazard`, which needs a treatment for every visit, even after "
        "a person's event. They come from the iterated regressions of `models.outcome`."
    ]


def _has_later_bias(derivation: Derivation) -> bool:
    spec = derivation.spec
    if not spec.biased:
        return False
    steps = (layer.events - {spec.given} for layer in derivation.formula.layers)
    first = derivation.swig.in_order(next(filter(None, steps), ()))[:1]
    return not spec.biased <= set(first).intersection(spec.treatments)


def _key(variant: Variant) -> KeyPath:
    return (*variant.key, "models", "hazard")


def _candidates(derivation: Derivation) -> Iterator[Derivation]:
    yield derivation
    yield from weighted_derivations(derivation.spec)


def _later_natural_treatments(spec: Problem) -> set[str]:
    """The treatments after the first visit that these regimes leave alone."""
    return _after_baseline(spec, set((spec.whole or spec).treatments).difference(spec.treatments))


def _after_baseline(spec: Problem, nodes: Iterable[str]) -> set[str]:
    return {node for node in nodes if spec.latest_visit([node]) > spec.visits.first}


def _at_all_visits(spec: Problem, terms: tuple[Term, ...]) -> tuple[Term, ...]:
    return tuple(term for visit in spec.visits.followed for term in terms_at(terms, visit))


def _first_covariates(derivation: Derivation) -> frozenset[str]:
    layers = derivation.formula.layers
    return layers[1].covariates if len(layers) > 1 else frozenset()


def _from_baseline(derivation: Derivation, terms: tuple[Term, ...], key: KeyPath) -> tuple[Derivation, frozenset[str]]:
    """The chain with the hazard's covariates in its first step and no others later, and those covariates."""
    spec, layers = derivation.spec, derivation.formula.layers
    covariates = explicit.brought_in(spec, _at_all_visits(spec, terms), layers[-1].events, key)
    covariates |= spec.group_nodes.difference(spec.treatments, spec.indicators)
    later = layers[-1].covariates.difference(_first_covariates(derivation), spec.ends)
    kept = [layers[0], *(Layer(one.events, one.covariates - later | covariates) for one in layers[1:] or layers)]
    judged = judge(derivation.swig, Formula.of(spec, kept), stated=False)
    # One that the chain first needs at a later step may still be known at the start; the proof decides that.
    changing = _after_baseline(spec, covariates)
    if changing or not judged.justified:
        needed = sorted(changing or covariates & later or later or covariates)
        raise spec.origin.error(
            key,
            "one `hazard` model can adjust only for what is known at the start, but here it would need "
            f"{listing(dict.fromkeys(map(spec.visits.general, needed)))}. Remove `hazard`, and give the right-hand "
            "side under `models.outcome`, which handles such covariates.",
        )
    return judged, covariates


def _treatments_left_out(derivation: Derivation, terms: tuple[Term, ...], covariates: frozenset[str]) -> Iterator[str]:
    spec, swig, events = derivation.spec, derivation.swig, derivation.formula.layers[-1].events
    for visit in spec.visits.followed:
        past = swig.mask(node for node in (*events, *spec.ends) if spec.latest_visit([node]) <= visit)
        own = swig.mask(end for end in spec.ends if spec.visits.visit_of[end] == visit)
        given = (past | swig.mask(covariates)) & ~own
        acting = set(swig.names(swig.dag.connected(own, given) & given)).intersection(spec.treatments)
        yield from explicit.left_out(spec, "the hazard", acting, terms_at(terms, visit))
