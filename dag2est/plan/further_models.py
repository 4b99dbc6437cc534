"""The models that a chain's own do not cover: those of weights, and those of a formula that is no chain."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

from dag2est.base.wording import counted, listing
from dag2est.identification.factors import Expectation, Mass, inside_out
from dag2est.identification.formula import Formula
from dag2est.identification.problem import Problem, Weight
from dag2est.identification.weighting import Needs
from dag2est.plan import explicit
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
            held, needs = weight.retained, Needs(spec.unweighted, [one.indicator for one in spec.selection_weights])
            shown = {node for node in spec.measured if needs([node]) <= held}
            key = (*variant.key, "models", "propensity", name)
            found[name] = _stated(spec, text, key, name, shown - held - set(spec.indicators), weight.given, warnings)
    return found


def _crossed(spec: Problem, weight: Weight) -> tuple[Term, ...]:
    """Samples are drawn within strata of the outcome and the treatment, so those are crossed with the rest."""
    columns = [Column(name) for node in sorted(weight.given) for name in spec.columns_of(node)]
    chief = {Column(spec.columns_of(node)[0]) for node in weight.given if node in spec.roles}
    products = [
        term
        for size in (2, 3)
        for term in combinations(columns, size)
        if len(columns) <= FEW_COLUMNS or (size == 2 and len(chief.intersection(term)) > (len(columns) > SOME_COLUMNS))
    ]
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
    nodes = {part: {one.node for one in part.given}.difference(spec.indicators) for part in factors}
    steps = [part for part in factors if isinstance(part, Expectation) and nodes[part]]
    key = (*variant.key, "models", "outcome")
    if not isinstance(stated, str) and len(stated) != len(steps):
        raise spec.origin.error(
            key,
            f"`models.outcome` lists {counted(len(stated), 'right-hand side')}, but {formula} has "
            f"{counted(len(steps), 'expectation')} with covariates. Give one for each, innermost first.",
        )
    found = {}
    for part in factors:
        own, text, place = Key(AVERAGE), "main", key
        if isinstance(part, Mass):
            own, text = Key(PROPENSITY, part.variable.node), variant.models.propensity_of(part.variable.node)
            place = (*variant.key, "models", "propensity", part.variable.node)
        elif part in steps:
            own = Key(STEP, step=len(steps) - steps.index(part))
            text = stated if isinstance(stated, str) else stated[steps.index(part)]
        form: Any = (
            text
            if text in (*STYLES, "default")
            else _stated(spec, text, place, own.stem, nodes[part], nodes[part], warnings)
        )
        treatments, covariates = (
            tuple(column for node in sorted(some) for column in spec.columns_of(node))
            for some in (nodes[part].intersection(spec.treatments), nodes[part].difference(spec.treatments))
        )
        entering = [Step(treatments, covariates)] * bool(treatments)
        default: Default | None = default_products(entering, covariates, ()) if form == "default" else None
        if isinstance(part, Mass) and variant.models.propensity_of(part.variable.node, "default") == "default":
            default = DefaultProbability(part.variable.node)
        found[part] = GeneralModel(own, form, default)
    return found


def _stated(
    spec: Problem,
    text: str,
    key: KeyPath,
    name: str,
    allowed: set[str],
    needed: frozenset[str] | set[str],
    warnings: list[str],
) -> tuple[Term, ...]:
    terms = explicit.parsed(spec, text, key)
    terms = terms_at(terms, spec.latest_visit([name] if name in spec.graph.nodes else needed)) if spec.visits else terms
    columns = sorted(column for node in allowed for column in spec.columns_of(node))
    if extra := [column for column in columns_of_terms(terms) if column not in columns]:
        raise spec.origin.error(
            key, f"the model for {name} cannot use '{extra[0]}'. It may use {listing(columns) or 'no column'}."
        )
    warnings += explicit.left_out(spec, f"the model for {name}", needed, terms)
    return terms
