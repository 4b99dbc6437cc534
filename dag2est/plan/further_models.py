"""The models that a chain's own do not cover: those of weights, and those of a formula that is no chain."""

from collections.abc import Mapping, Set
from itertools import combinations
from typing import NamedTuple

from dag2est.base.wording import counted, listing
from dag2est.identification.factors import Expectation, Mass, inside_out
from dag2est.identification.formula import Formula
from dag2est.identification.problem import Problem, Weight
from dag2est.identification.weighting import Needs
from dag2est.plan import explicit
from dag2est.plan.columns import columns_of
from dag2est.plan.keys import AVERAGE, PROPENSITY, STEP, Key
from dag2est.plan.products import Default, DefaultProbability, Step, default_products
from dag2est.study.expressions.terms import Form, Term, columns_of_terms
from dag2est.study.expressions.tree import Column
from dag2est.study.expressions.varying import terms_at
from dag2est.study.spec import STYLES, KeyPath, Variant

FEW_COLUMNS, SOME_COLUMNS = 3, 6


class GeneralModel(NamedTuple):
    key: Key
    form: Form
    products: Default | None


def weight_models(spec: Problem, variant: Variant, warnings: list[str]) -> dict[str, Form]:
    if not spec.unweighted:
        return {}
    found: dict[str, Form] = {}
    for weight in spec.selection_weights:
        if spec.unweighted.indicators[weight.indicator].prevalence:
            continue
        name, text = weight.indicator, variant.models.propensity_of(weight.indicator, "default")
        if text in ("default", "interactions", "stratified"):
            found[name] = _crossed(spec, weight)
        elif text in STYLES:
            found[name] = text
        else:
            held, needs = weight.retained, Needs(spec.unweighted, spec.weighted_indicators)
            shown = {node for node in spec.measured if needs([node]) <= held}
            key = (*variant.key, "models", "propensity", name)
            found[name] = _stated(spec, text, key, name, shown - held - set(spec.indicators), weight.given, warnings)
    return found


def _crossed(spec: Problem, weight: Weight) -> tuple[Term, ...]:
    """Samples are drawn within strata of the outcome and the treatment, so those are crossed with the rest."""
    columns = [Column(name) for name in columns_of(spec, sorted(weight.given))]
    chief = {Column(spec.columns_of(node)[0]) for node in weight.given if node in spec.roles}
    products: list[Term] = list(combinations(columns, 2))
    if len(columns) <= FEW_COLUMNS:
        products += combinations(columns, 3)
    else:
        chief_factors = 1 if len(columns) <= SOME_COLUMNS else 2
        products = [term for term in products if len(chief.intersection(term)) >= chief_factors]
    return ((), *((column,) for column in columns), *products)


def general_models(
    formula: Formula, variant: Variant, warnings: list[str]
) -> Mapping[Expectation | Mass, GeneralModel]:
    spec, whole, stated = formula.spec, formula.general, variant.models.outcome
    assert whole
    if variant.method != "gcomp":
        raise spec.origin.error(
            (*variant.key, "method"),
            f"`{variant.method}` has a form only for a chain of nested expectations, but this study needs {formula}. "
            "Use the method `gcomp`, which has one.",
        )
    factors = [part for part in dict.fromkeys(inside_out(whole)) if isinstance(part, Expectation | Mass)][:-1]
    steps = [part for part in factors if isinstance(part, Expectation) and _predictors(spec, part)]
    key = (*variant.key, "models", "outcome")
    if not isinstance(stated, str) and len(stated) != len(steps):
        raise spec.origin.error(
            key,
            f"`models.outcome` lists {counted(len(stated), 'right-hand side')}, but {formula} has "
            f"{counted(len(steps), 'expectation')} with covariates. Give one for each, innermost first.",
        )
    found: dict[Expectation | Mass, GeneralModel] = {}
    for part in factors:
        if isinstance(part, Mass):
            found[part] = _mass_model(spec, part, variant, warnings)
        elif part in steps:
            text = stated if isinstance(stated, str) else stated[steps.index(part)]
            step = Key(STEP, step=len(steps) - steps.index(part))
            found[part] = _expectation_model(spec, part, step, text, key, warnings)
        else:
            found[part] = GeneralModel(Key(AVERAGE), "main", None)
    return found


def _predictors(spec: Problem, factor: Expectation | Mass) -> set[str]:
    return {one.node for one in factor.given}.difference(spec.indicators)


def _mass_model(spec: Problem, mass: Mass, variant: Variant, warnings: list[str]) -> GeneralModel:
    node, nodes = mass.variable.node, _predictors(spec, mass)
    key, text = Key(PROPENSITY, node), variant.models.propensity_of(node, "default")
    if text == "default":
        return GeneralModel(key, "main", DefaultProbability(node))
    place = (*variant.key, "models", "propensity", node)
    form = text if text in STYLES else _stated(spec, text, place, key.stem, nodes, nodes, warnings)
    return GeneralModel(key, form, None)


def _expectation_model(
    spec: Problem, expectation: Expectation, key: Key, text: str, place: KeyPath, warnings: list[str]
) -> GeneralModel:
    nodes = _predictors(spec, expectation)
    if text != "default":
        form = text if text in STYLES else _stated(spec, text, place, key.stem, nodes, nodes, warnings)
        return GeneralModel(key, form, None)
    treatments = columns_of(spec, sorted(nodes.intersection(spec.treatments)))
    covariates = columns_of(spec, sorted(nodes.difference(spec.treatments)))
    steps = [Step(treatments, covariates)] if treatments else []
    return GeneralModel(key, "default", default_products(steps, covariates, ()))


def _stated(
    spec: Problem, text: str, key: KeyPath, name: str, allowed: Set[str], needed: Set[str], warnings: list[str]
) -> tuple[Term, ...]:
    terms = explicit.parsed(spec, text, key)
    if spec.visits:
        terms = terms_at(terms, spec.latest_visit([name] if name in spec.graph.nodes else needed))
    columns = sorted(columns_of(spec, allowed))
    if extra := [column for column in columns_of_terms(terms) if column not in columns]:
        raise spec.origin.error(
            key, f"the model for {name} cannot use '{extra[0]}'. It may use {listing(columns) or 'no column'}."
        )
    warnings += explicit.left_out(spec, f"the model for {name}", needed, terms)
    return terms
