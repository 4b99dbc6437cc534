"""Derives a study's formulas, and holds its models against them."""

from dataclasses import replace

from dag2est.base.messages import condensed
from dag2est.base.wording import listing
from dag2est.identification.derivation import Derivation, derive, judge
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.problem import Problem
from dag2est.plan.chain.biases import check_method, check_steps, idle_biases
from dag2est.plan.chain.definition import Chain
from dag2est.plan.columns import columns_of
from dag2est.plan.further_models import general_models, weight_models
from dag2est.plan.hazard_models import for_hazard, hazard_model
from dag2est.plan.interventions import interventions_of
from dag2est.plan.outcome_models import outcome_models, with_outcome_models
from dag2est.plan.visit_models import stated_outcome_models
from dag2est.study.expressions.terms import Form, Term
from dag2est.study.expressions.tree import columns_in
from dag2est.study.spec import Spec, Variant


def build_chain(spec: Spec, variant: Variant) -> Chain:
    if variant.learners and variant.method in ("gcomp", "ipw"):
        raise spec.origin.error(
            (*variant.key, "learners"),
            f"`{variant.method}` cannot use learners: their bias would pass into its estimate, and its intervals would "
            "be invalid. Use the method `aipw` or `tmle`, or remove `learners`.",
        )
    if variant.learners and spec.variance.method != "sandwich":
        raise spec.origin.error(
            ("variance",), "with learners, the variance comes from the influence function. Remove `variance`."
        )
    check_method(spec, variant)
    if spec.estimand.mediators and spec.visits and variant.method != "gcomp":
        raise spec.origin.error(
            ("mediator",),
            f"over visits, only `gcomp` serves a `mediator`: `{variant.method}` would need the odds of treatment given "
            "each visit's whole history. Use `gcomp`, or remove `mediator` for the total effect.",
        )
    return _with_family(spec, variant)


def weighting_chain(chain: Chain) -> Chain:
    """The probability models of a chain for `gcomp`, to check it by. Their weights would carry no bias."""
    models = replace(chain.variant.models, hazard=None)
    return _with_family(chain.spec, replace(chain.variant, method="ipw", models=models))


def _with_family(spec: Spec, variant: Variant) -> Chain:
    derivation = derive(spec, variant)
    first, *others = (
        replace(chain_of(one, variant), earlier=tuple(chain_of(other, variant) for other in one.earlier))
        for one in (derivation, *derivation.others)
    )
    chain = replace(first, others=tuple(others))
    for own in chain.family:
        check_steps(own)
    said = [warning for own in chain.family for warning in own.warnings]
    warnings = dict.fromkeys([*said, *_same_effect(chain), *idle_biases(chain)])
    return replace(chain, warnings=tuple(condensed(warnings) if spec.visits else warnings))


def chain_of(derivation: Derivation, variant: Variant) -> Chain:
    pooled = for_hazard(derivation, variant)
    derivation = pooled or derivation
    spec, warnings = derivation.spec, list[str]()
    weighted = weight_models(spec, variant, warnings)
    if derivation.formula.general:
        general = general_models(derivation.formula, variant, warnings)
        said, layers = (*derivation.warnings, *warnings), derivation.formula.layers
        return Chain(variant, derivation, layers, ("main",), (), said, not warnings, (), (), (), weighted, general)

    derivation, layers = _layers_to_fit(derivation, variant)
    hazard: tuple[Term, ...] = ()
    models: tuple[Form, ...]
    if pooled:
        derivation, layers, hazard = hazard_model(derivation, variant, warnings)
    if pooled or variant.method == "ipw":
        models = tuple("main" for _ in layers)
    elif isinstance(variant.models.outcome, str):
        models = outcome_models(spec, variant, layers)
    elif spec.visits:
        derivation, layers, models = stated_outcome_models(derivation, layers, variant, warnings)
    elif _is_too_short(spec, len(layers) - 1, len(variant.models.outcome)):
        variant = replace(variant, models=replace(variant.models, outcome="default"))
        models = outcome_models(spec, variant, layers)
    else:
        models = outcome_models(spec, variant, layers)
        derivation = with_outcome_models(derivation, layers, models, variant, warnings)
        layers = derivation.formula.layers[-len(layers) :]
    interventions = interventions_of(derivation, layers, variant, warnings)
    said = (*derivation.warnings, *warnings)
    return Chain(variant, derivation, layers, models, interventions, said, not warnings, hazard, weight_models=weighted)


def _layers_to_fit(derivation: Derivation, variant: Variant) -> tuple[Derivation, tuple[Layer, ...]]:
    """The formula's, less any that only average a constant."""
    spec, layers = derivation.spec, derivation.formula.layers
    if spec.estimand.mediators:  # the crossed mean's weights need the whole population in the outermost layer
        return derivation, layers
    constant = max((depth for depth, layer in enumerate(layers) if _is_plain_mean(spec, layer)), default=0)
    layers = layers[constant:]
    if variant.method != "gcomp" or spec.visits:
        # Weights condition on the whole past, so for them a formula stands or falls with its nested form.
        nested = Formula.of(spec, layers).nested().layers
        if nested != layers:
            return judge(derivation.swig, Formula.of(spec, nested)), nested
    return derivation, layers


def _is_plain_mean(spec: Problem, layer: Layer) -> bool:
    return not layer.covariates and layer.events.isdisjoint([*spec.rules, *spec.relaxed])


def _is_too_short(spec: Problem, steps: int, stated: int) -> bool:
    """One list of right-hand sides cannot fit chains of every length, so a shorter chain gets the default."""
    if steps == stated or not (spec.whole or spec.given_up):
        return False
    if not spec.whole or spec.given_up:
        return True
    return not steps or bool(spec.given) or len(spec.treatments) < len(spec.whole.treatments)


def _same_effect(chain: Chain) -> list[str]:
    """A warning, if the outcome model that the study names cannot let the effect differ between its groups."""
    spec, form = chain.spec, chain.hazard or chain.outcome_models[-1]
    if chain.variant.method != "gcomp" or len(chain.layers) < 2 or (isinstance(form, str) and form != "main"):
        return []
    treatments = set(columns_of(spec, spec.treatments))
    treatments |= {name for name, columns in spec.visits.columns.items() if treatments.intersection(columns)}
    products = [] if isinstance(form, str) else [set(columns_in(*term)) for term in form]
    crossed = {name for product in products if product & treatments for name in product}
    uncrossed = set(columns_of(spec, chain.variables[-1])) - treatments - crossed
    lacking = [repr(name) for name in spec.estimand.grouped_by if name in uncrossed]
    if not lacking:
        return []
    return [
        f"The outcome model has no product of a treatment with {listing(lacking, 'or')}, so it assumes the "
        "same effect in every group, on its own scale. Add that product, or leave out `models.outcome`."
    ]
