"""The `models` and `compare` keys."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from dag2est.base.wording import did_you_mean, listing
from dag2est.errors import SpecError
from dag2est.study.columns import column_owners
from dag2est.study.estimation_keys import read_learners
from dag2est.study.place import Place, excerpt
from dag2est.study.spec import METHODS, STYLES, Models, Spec, Variant
from dag2est.study.value_types import as_list


def read_models(entry: Mapping[str, Any], spec: Spec, place: Place) -> Models:
    models = Models(**entry)
    if "outcome" in entry and models.outcome not in STYLES:
        sides = tuple(as_list(models.outcome))
        for index, side in enumerate(sides):
            _refuse_misspelt_style(side, spec, place.at("outcome", index))
        models = replace(models, outcome=sides)
    if models.pooled and not spec.visits:
        raise place.at("pooled").error("`pooled` joins the models of several visits, but the study has no `visits`.")
    if models.hazard is not None and not spec.ends:
        raise place.at("hazard").error("`hazard` models an event over visits. It needs `visits` and `survival: true`.")
    if spec.ends and models.family == "poisson":
        raise place.at("family").error("under `survival` the means are risks, so the family cannot be `poisson`.")
    if not isinstance(models.propensity, str):
        _check_propensity(models.propensity, spec, place.at("propensity"))
    return models


def read_compare(entries: Mapping[str, Any], spec: Spec, place: Place) -> dict[str, Variant]:
    variants = {}
    for name, entry in entries.items():
        models = read_models(entry.get("models", {}), spec, place.at(name, "models"))
        learners = read_learners(entry.get("learners"), place.at(name, "learners"))
        variants[name] = Variant(**{**entry, "models": models, "learners": learners}, key=place.at(name).key)
    return variants


def _check_propensity(sides: Mapping[str, str], spec: Spec, place: Place) -> None:
    modelled = dict.fromkeys([*spec.treatments, *spec.indicators])
    for node, side in sides.items():
        if node not in modelled:
            advice = did_you_mean(node, modelled) or f" It takes {listing(modelled)}."
            raise place.at(node).error(f"'{excerpt(node)}' under {place.label} is no treatment or indicator.{advice}")
        if side not in STYLES:
            _refuse_misspelt_style(side, spec, place.at(node))


def _refuse_misspelt_style(side: str, spec: Spec, place: Place) -> None:
    """A lone word is a right-hand side too, so `mian` would otherwise be looked for as a column."""
    if not side.isidentifier() or side in spec.graph.nodes:
        return
    nearest = get_close_matches(side[:100].lower(), STYLES, n=1)
    if not nearest or side.casefold() in map(str.casefold, [*column_owners(spec), *spec.visits.columns]):
        return
    if side in STYLES:
        raise place.error(f"the style '{side}' cannot stand in a list of right-hand sides. Write `outcome: {side}`.")
    raise place.error(f"'{side}' is neither a style nor a column. Did you mean '{nearest[0]}'?")


def own_variant(spec: Spec, method: str = "gcomp") -> Variant:
    """The study's own formula and models, by one method."""
    for known in METHODS:
        if method == known:
            return Variant(known, spec.formula, spec.models, spec.learners)
    raise SpecError(f"the method '{method}' is not one of {listing(METHODS, 'or')}.{did_you_mean(method, METHODS)}")
