"""What a study asks of each column, so that a random mechanism gives data on which its models can be fitted."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from dag2est.cohort.coding import MOST_TREATMENT_LEVELS
from dag2est.columns.raw import as_number, level_text
from dag2est.errors import SpecError
from dag2est.expressions.tree import COMPARISONS, Call, Column, Constant, parts
from dag2est.expressions.varying import Varying
from dag2est.plan.explicit import parsed
from dag2est.study.columns import column_owners
from dag2est.study.spec import STYLES, Level, Models, Spec

NEED_POSITIVE = ("log", "log2", "log10", "log1p", "sqrt")


@dataclass
class Needs:
    levels: list[Level] = field(default_factory=list)  # none for a measurement
    landmarks: list[float] = field(default_factory=list)  # values that the data should surround, such as knots
    bounds: dict[str, float] = field(default_factory=dict)
    positive: bool = False
    count: bool = False


def column_needs(spec: Spec) -> dict[str, Needs]:
    """By column."""
    models = [spec.models, *(variant.models for variant in spec.compare.values())]
    choices = [choice for model in models for choice in _choices(model)]
    by_column: dict[str, Needs] = defaultdict(Needs)
    for call in _calls(spec, choices):
        read = (part for part in parts(call) if isinstance(part, Column))
        for column in dict.fromkeys(
            c for part in read for c in (part.columns if isinstance(part, Varying) else [part.name])
        ):
            _add_call_needs(call, by_column[column])
    for column in column_owners(spec):
        kind, needs = spec.types.get(column), by_column[column]
        if kind == "continuous":
            needs.levels = []
        elif kind == "categorical" or needs.levels:
            needs.levels = _padded(needs.levels, 3)
        elif "saturated" in choices:
            needs.levels = [0, 1]
    if spec.weights is not None:
        by_column[spec.weights] = Needs(positive=True)
    for name, indicator in spec.indicators.items():
        by_column[spec.columns_of(name)[0]] = Needs(
            _padded([1 if indicator.retained is None else indicator.retained], 2)
        )
    for node in spec.treatments:
        _add_treatment_needs(spec, node, by_column[spec.columns_of(node)[0]])
    for node in spec.ends:
        by_column[spec.columns_of(node)[0]] = Needs([0, 1])
    for node in (
        spec.visits.series.get(spec.visits.stem_of(spec.outcome), spec.outcomes) if spec.visits else spec.outcomes
    ):
        by_column[spec.columns_of(node)[0]] = _outcome_needs(spec, {model.family for model in models})
    return by_column


def _choices(models: Models) -> list[str]:
    outcome, propensity = models.outcome, models.propensity
    return [
        *([outcome] if isinstance(outcome, str) else outcome),
        *([propensity] if isinstance(propensity, str) else propensity.values()),
        *filter(None, [models.hazard]),
    ]


def _calls(spec: Spec, choices: list[str]) -> Iterator[Call]:
    for choice in choices:
        # A faulty right-hand side is reported, with its line, when its estimator is compiled.
        with suppress(SpecError):
            for term in () if choice in STYLES else parsed(spec, choice, ()):
                yield from (part for factor in term for part in parts(factor) if isinstance(part, Call))


def _add_call_needs(call: Call, needs: Needs) -> None:
    constants = [argument.value for argument in call.arguments if isinstance(argument, Constant)]
    needs.positive |= call.function in NEED_POSITIVE or (call.function == "**" and any(float(c) % 1 for c in constants))
    if call.function == "C" and not isinstance(call.arguments[0], Call):
        needs.levels = _padded(needs.levels, 3)
    elif call.function in ("==", "!="):
        needs.levels += constants
    elif call.function in COMPARISONS:
        needs.landmarks += map(float, constants)
    for name, option in call.options:
        if isinstance(option, tuple):
            needs.landmarks += option
        elif name.endswith("_bound"):
            needs.bounds[name] = float(option)


def _padded(levels: list[Level], least: int) -> list[Level]:
    """The distinct levels, and enough others of their kind."""
    levels = list(dict.fromkeys(levels))
    worded = any(isinstance(level, str) for level in levels)
    if worded and len(levels) == 1 and str(levels[0]).casefold() in ("yes", "no"):
        return ["no", "yes"]
    spare: list[Level] = ["other", "another", "a third"] if worded else [0, 1, 2]
    return [*levels, *[level for level in spare if level not in levels][: max(least - len(levels), 0)]]


def _add_treatment_needs(spec: Spec, node: str, needs: Needs) -> None:
    levels: list[Level] = list(dict.fromkeys(regime[node] for regime in spec.regimes.values()))
    if not spec.regimes and spec.reference is not None:
        number = as_number(spec.reference)
        levels = [number if number == number else spec.reference]
    kind = spec.kind_of(node)
    numbers = [float(level) for level in levels if not isinstance(level, str)]
    if kind == "continuous" or (kind is None and len(numbers) > MOST_TREATMENT_LEVELS):
        needs.levels, needs.landmarks = [], numbers
    else:
        needs.levels = sorted(_padded(levels, 2), key=level_text)


def _outcome_needs(spec: Spec, families: set[str | None]) -> Needs:
    if spec.event is not None:
        return Needs(_padded([spec.event], 2))
    if spec.ends or "binomial" in families or spec.kind_of(spec.outcome) == "categorical":
        return Needs([0, 1])
    return Needs(count="poisson" in families)
