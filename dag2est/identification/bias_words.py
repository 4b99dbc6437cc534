"""The assumption that takes the place of exchangeability at an event with a bias."""

import math
from collections.abc import Collection

from dag2est.base.wording import listing
from dag2est.identification.formula import Layer
from dag2est.identification.notation import Notation
from dag2est.identification.problem import Problem

SCALES = {"gaussian": "", "binomial": " in log odds", "poisson": " on the log scale"}
UNKNOWN_SCALE = " (in log odds if the outcome has two values, and otherwise in its own units)"


def departure_of(spec: Problem, changed: Collection[str]) -> str:
    """In words, if a step of a proof adds an event that has a bias."""
    return next((bias_words(spec, event) for event in changed if event in spec.biased), "")


def is_extreme(spec: Problem, event: str) -> bool:
    """Whether those who leave have the least or the greatest outcome under every regime."""
    bias = spec.estimand.bias.get(event, math.inf)
    if isinstance(bias, float):
        return math.isinf(bias)
    return all(math.isinf(bias.get(name, 0)) for name in spec.estimand.regimes or ("1", "0"))


def bias_words(spec: Problem, event: str) -> str:
    """It completes "those who leave ..."."""
    bias = spec.estimand.bias.get(event)
    if bias is None:
        return "could have had any outcome"
    if isinstance(bias, float):
        return f"would have had {_compared(spec, bias)}"
    each = [f"under '{name}', {_compared(spec, own)}" for name, own in bias.items()]
    if set(spec.estimand.regimes or ("1", "0")).difference(bias):
        each.append(f"under any other regime, {_compared(spec, 0)}")
    return f"would have had, {'; '.join(each)}"


def _compared(spec: Problem, bias: float) -> str:
    if math.isinf(bias):
        return f"the {'greatest' if bias > 0 else 'least'} outcome"
    if not bias:
        return "the same mean outcome as those who stay"
    return f"a mean outcome {abs(bias):g} {'higher' if bias > 0 else 'lower'}{_scale(spec)} than those who stay"


def _scale(spec: Problem) -> str:
    if spec.models.family:
        return SCALES[spec.models.family]
    if spec.ends or spec.event is not None:
        return SCALES["binomial"]
    return "" if spec.kind_of(spec.outcome) == "continuous" else UNKNOWN_SCALE


def bias_symbols(world: Notation, event: str, kept: Layer) -> str:
    others, link = world.conditions(kept.variables), world.words("link ")

    def mean(sign: str) -> str:
        own = f"{world.variable(event)}{sign}{world.value(event)}"
        return world.expect.format(world.bar(world.outcome(), ", ".join(filter(None, [own, others]))))

    bias = world.spec.estimand.bias.get(event)
    if bias is None:
        return mean(world.differs) + world.words(" is anywhere in the outcome's range")
    sizes = [f"{own:g}" for own in ([bias] if isinstance(bias, float) else bias.values())]
    return f"{link}{mean(world.differs)}{world.minus}{link}{mean('=')} = {world.words(listing(sizes, 'or'))}"
