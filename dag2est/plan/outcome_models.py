"""The outcome model of each expectation, and what explicit right-hand sides do to the formula."""

from dag2est.base.wording import counted
from dag2est.identification.derivation import Derivation, judge
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.problem import Problem
from dag2est.plan import explicit
from dag2est.plan.columns import not_wholly_in
from dag2est.study.expressions.terms import Form, Term, columns_of_terms
from dag2est.study.spec import KeyPath, Variant


def outcome_models(spec: Problem, variant: Variant, layers: tuple[Layer, ...]) -> tuple[Form, ...]:
    """One for each layer, outermost first."""
    stated, key = variant.models.outcome, (*variant.key, "models", "outcome")
    if isinstance(stated, str):
        return (stated,) * len(layers)
    # Conditioning on a continuous treatment takes a regression, even in an expectation without covariates.
    may_be_continuous = any(spec.kind_of(node) != "categorical" for node in spec.treatments if node in layers[0].events)
    upper_bound = len(layers) if may_be_continuous else len(layers) - 1
    plain = sum(not layer.covariates for layer in layers) if spec.estimand.mediators else 1
    if not len(layers) - plain <= len(stated) <= upper_bound:
        raise spec.origin.error(
            key,
            f"`models.outcome` lists {counted(len(stated), 'right-hand side')}, but {Formula.of(spec, layers)} has "
            f"{counted(len(layers) - plain, 'expectation')} with covariates. Give one for each, innermost first.",
        )
    models: list[Form] = [explicit.parsed(spec, text, (*key, number)) for number, text in enumerate(stated)]
    models += ["main"] * (len(layers) - len(models))
    return tuple(reversed(models))


def with_outcome_models(
    derivation: Derivation, layers: tuple[Layer, ...], models: tuple[Form, ...], variant: Variant, warnings: list[str]
) -> Derivation:
    """Check explicit right-hand sides against the graph, and widen the formula by what they safely add."""
    spec = derivation.spec
    keys = [(*variant.key, "models", "outcome", len(layers) - 1 - depth) for depth in range(len(layers))]
    fitted = tuple(
        layer if isinstance(model, str) else Layer(layer.events, explicit.brought_in(spec, model, layer.events, key))
        for layer, model, key in zip(layers, models, keys, strict=True)
    )
    if fitted[0].covariates:
        reason = f"the outermost expectation of {derivation.formula} has no covariates (state a `formula` that has)"
        raise explicit.forbidden(spec, keys[0], fitted[0].covariates, reason)
    # Weights condition on the whole past, so only g-computation may drop a covariate on the way in.
    wider = _with_extras(derivation, layers, fitted, keys, may_unnest=variant.method == "gcomp")
    for depth, model in enumerate(models):
        if not isinstance(model, str):
            needed = _needed(derivation, wider[depth], fitted, depth, model)
            warnings += explicit.left_out(spec, f"the model step{depth}", needed, model)
    return derivation if wider == layers else judge(derivation.swig, Formula.of(spec, wider), derivation.stated)


def _with_extras(
    derivation: Derivation, layers: tuple[Layer, ...], fitted: tuple[Layer, ...], keys: list[KeyPath], may_unnest: bool
) -> tuple[Layer, ...]:
    spec = derivation.spec
    for depth in range(1, len(layers)):
        if extra := fitted[depth].covariates - layers[depth].covariates:
            candidate = explicit.widened(spec, layers, depth, extra)
            if objection := explicit.objection_to(derivation, candidate):
                if may_unnest and explicit.objection_to(derivation, Formula.of(spec, fitted)) is None:
                    return fitted
                raise explicit.forbidden(spec, keys[depth], extra, objection)
            layers = candidate.layers
    return layers


def _needed(
    derivation: Derivation, layer: Layer, fitted: tuple[Layer, ...], depth: int, terms: tuple[Term, ...]
) -> set[str]:
    """The nodes that an outcome model may not leave out, in whole or in part."""
    spec, swig = derivation.spec, derivation.swig
    used = set(columns_of_terms(terms))
    incomplete = not_wholly_in(spec, layer.covariates, terms)
    # A treatment may go if, with the later ones set, the outcome does not depend on it given what the model holds.
    absent = {node for node in spec.treatments if node in layer.events and spec.columns_of(node)[0] not in used}
    given = swig.mask(layer.variables - incomplete - absent)
    treatments = absent.intersection(swig.names(swig.predictors(given, swig.mask(layer.events))))
    if not derivation.justified or not incomplete:
        return incomplete | treatments
    without = [*fitted[:depth], Layer(layer.events, fitted[depth].covariates - incomplete), *fitted[depth + 1 :]]
    if judge(swig, Formula.of(spec, without)).justified:
        return treatments
    # A covariate that the outcome does not depend on, given the rest, is never the culprit.
    return treatments | incomplete.intersection(swig.names(swig.connected(swig.outcome, swig.mask(layer.variables))))
