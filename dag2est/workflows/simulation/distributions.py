"""The distributions that a mechanism may draw from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dag2est.base.arrays import Array
from dag2est.errors import SpecError

LARGEST_COUNT = 1e15
SUM_TOLERANCE = 1e-3  # lets 0.3333 stand for a third


class Range(NamedTuple):
    words: str
    allows: Callable[[Array], Array]  # false for NaN


ANY = Range("a finite number", np.isfinite)
SPREAD = Range("0 or more", lambda x: (x >= 0) & (x < np.inf))
POSITIVE = Range("above 0", lambda x: (x > 0) & (x < np.inf))
PROBABILITY = Range("from 0 to 1, as expit(...) is", lambda x: (x >= 0) & (x <= 1))
RATE = Range(f"from 0 to {LARGEST_COUNT:g}", lambda x: (x >= 0) & (x <= LARGEST_COUNT))
COUNT = Range("a whole number, 0 or more", lambda x: RATE.allows(x) & (x == np.floor(x)))


@dataclass(frozen=True)
class Distribution:
    """Where it can, `draw` takes the same random numbers whatever its parameters, so that regimes share them."""

    parameters: Mapping[str, Range]
    draw: Callable[..., Array]  # of a generator, a size and the parameters
    mean: Callable[..., Array]


DISTRIBUTIONS = {
    "normal": Distribution(
        {"mean": ANY, "sd": SPREAD}, lambda rng, n, mean, sd: mean + sd * rng.standard_normal(n), lambda mean, sd: mean
    ),
    "bernoulli": Distribution({"p": PROBABILITY}, lambda rng, n, p: (rng.random(n) < p).astype(float), lambda p: p),
    "binomial": Distribution(
        {"n": COUNT, "p": PROBABILITY},
        lambda rng, n, trials, p: rng.binomial(trials.astype(np.int64), p, n).astype(float),
        np.multiply,
    ),
    "poisson": Distribution({"mean": RATE}, lambda rng, n, mean: rng.poisson(mean, n).astype(float), lambda mean: mean),
    "uniform": Distribution(
        {"low": ANY, "high": ANY},
        lambda rng, n, low, high: low + checked(high - low, SPREAD, "high minus low in uniform()") * rng.random(n),
        lambda low, high: (low + high) / 2,
    ),
    "lognormal": Distribution(
        {"meanlog": ANY, "sdlog": SPREAD},
        lambda rng, n, centre, sd: np.exp(centre + sd * rng.standard_normal(n)),
        lambda centre, sd: np.exp(centre + sd**2 / 2),
    ),
    "exponential": Distribution(
        {"mean": POSITIVE}, lambda rng, n, mean: mean * rng.standard_exponential(n), lambda mean: mean
    ),
    "gamma": Distribution(
        {"shape": POSITIVE, "scale": POSITIVE},
        lambda rng, n, shape, scale: scale * rng.standard_gamma(shape, n),
        np.multiply,
    ),
    "beta": Distribution(
        {"a": POSITIVE, "b": POSITIVE}, lambda rng, n, a, b: rng.beta(a, b, n), lambda a, b: a / (a + b)
    ),
}
# These take one argument for each level: its probability, or its log odds against any common base.
CHOICES = ("categorical", "multilogit")


def checked(values: Any, allowed: Range, what: str) -> Any:
    fine = allowed.allows(values)
    if not fine.all():
        raise SpecError(f"{what} must be {allowed.words}, but it came to {np.extract(~fine, values)[0]:.6g}.")
    return values


def shares(choice: str, arguments: list[Array], size: int) -> Array:
    """The probability of each level, as levels × rows."""
    table = np.stack([np.broadcast_to(argument, size) for argument in arguments])
    if choice == "multilogit":
        table = np.exp(checked(table, ANY, "each log odds in multilogit()") - table.max(axis=0))
    else:
        one = Range("1 (multilogit() takes log odds)", lambda x: abs(x - 1) <= SUM_TOLERANCE)
        checked(table, PROBABILITY, "each probability in categorical()")
        checked(table.sum(axis=0), one, "the sum of the probabilities in categorical()")
    return table / table.sum(axis=0)
