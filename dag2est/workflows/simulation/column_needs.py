"""What a study asks of each column, so that a random mechanism gives data on which its models can be fitted."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from dag2est.errors import SpecError
from dag2est.identification.regimes import with_rules
from dag2est.plan.explicit import parsed
from dag2est.study.columns import column_owners
from dag2est.study.estimand import Estimand
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.tree import COMPARISONS, Call, Column, Constant, columns_in, parts
from dag2est.study.expressions.varying import Varying
from dag2est.study.spec import STYLES, Kind, Level, Models, Spec
from dag2est.tables.cohort.coding import MOST_TREATMENT_LEVELS
from dag2est.tables.columns.raw import as_number, level_text
from dag2est.workflows.simulation.rule_needs import dose_landmarks, expressions_of, levels_given, uncompared

NEED_POSITIVE = ("log", "log2", "log10", "log1p", "sqrt")


@dataclass
class Needs:
    levels: list[Level] = field(default_factory=list)  # none for a measurement
    landmarks: list[float] = field(default_factory=list)  # values that the data should surround, such as knots
    bounds: dict[str, float] = field(default_factory=dict)
    positive: bool = False
    count: bool = False
    binary: bool = False  # unless more levels are named


def column_needs(spec: Spec) -> dict[str, Needs]:
    """By column."""
    spec = with_rules(spec)
    rules = _rules(spec)
    models = [spec.models, *(variant.models for variant in spec.compare.values())]
    choices = [choice for model in models for choice in _choices(model)]
    by_column: dict[str, Needs] = defaultdict(Needs)
    for call in _calls(spec, choices):
        for column in _columns_read(call):
            _add_call_needs(call, by_column[column])
    _add_question_needs(spec, rules, by_column)
    for column in column_owners(spec):
        by_column[column].levels = _levels(by_column[column], spec.types.get(column), "saturated" in choices)
    if spec.weights is not None:
        by_column[spec.weights] = Needs(positive=True)
    for name, indicator in spec.indicators.items():
        retained = 1 if indicator.retained is None else indicator.retained
        by_column[spec.columns_of(name)[0]] = Needs(_padded([retained], 2))
    for node in spec.treatments:
        column = spec.columns_of(node)[0]
        series = _series(spec, column)
        _add_treatment_needs(spec, node, [rule for rule in rules if rule.column in series], by_column[column])
    for node in spec.ends:
        by_column[spec.columns_of(node)[0]] = Needs([0, 1])
    for node in spec.visits.series.get(spec.visits.stem_of(spec.outcome), spec.outcomes):
        by_column[spec.columns_of(node)[0]] = _outcome_needs(spec, {model.family for model in models})
    return by_column


def _columns_read(call: Call) -> set[str]:
    read = (part for part in parts(call) if isinstance(part, Column))
    return {column for part in read for column in (part.columns if isinstance(part, Varying) else [part.name])}


def _levels(needs: Needs, kind: Kind | None, is_saturated: bool) -> list[Level]:
    if kind == "continuous":
        return []
    if needs.binary and kind is None:
        return _padded(needs.levels, 2)
    if kind == "categorical" or needs.levels:
        return _padded(needs.levels, 3)
    return [0, 1] if is_saturated else []


def _rules(spec: Spec) -> list[Rule]:
    return [how for regime in spec.estimand.regimes.values() for how in regime.values() if isinstance(how, Rule)]


def _series(spec: Spec, column: str) -> Sequence[str]:
    """The columns that must be alike, since they are one variable at each visit."""
    return next((own for own in spec.visits.columns.values() if column in own), [column])


def _add_question_needs(spec: Spec, rules: Sequence[Rule], by_column: dict[str, Needs]) -> None:
    """Of the columns that rules read, and of those that define groups."""
    expressions = [expression for rule in rules for expression in expressions_of(rule)]
    for call in dict.fromkeys(part for whole in expressions for part in parts(whole) if isinstance(part, Call)):
        for column in {own for read in columns_in(call) for own in _series(spec, read)}:
            _add_call_needs(call, by_column[column])
    # A chance must stay within 0 and 1, and a rule must give a level, which a column of 0 and 1 is likeliest to allow.
    discrete = (whole for rule in rules if levels_given(rule) is not None for whole in expressions_of(rule))
    binary = {own for whole in discrete for read in uncompared(whole) for own in _series(spec, read)}
    for column in binary.difference(spec.types):
        if by_column[column] == Needs():
            by_column[column].binary = True
    for name in spec.estimand.grouped_by:
        for column in _series(spec, name):
            by_column[column].levels += [spec.estimand.among[name]] if name in spec.estimand.among else []
            by_column[column].binary = True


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


def _add_treatment_needs(spec: Spec, node: str, rules: Sequence[Rule], needs: Needs) -> None:
    """`rules` are those of its whole series."""
    given = [levels_given(rule) for rule in rules]
    levels = _named_levels(spec.estimand, node, [level for own in given for level in own or ()])
    kind, landmarks = spec.kind_of(node), [mark for rule in rules for mark in dose_landmarks(rule)]
    numbers = [float(level) for level in levels if not isinstance(level, str)]
    if kind == "continuous" or (kind is None and (len(numbers) > MOST_TREATMENT_LEVELS or None in given)):
        needs.levels, needs.landmarks = [], numbers + landmarks
    else:
        needs.levels = sorted(_padded(levels, 3 if None in given else 2), key=level_text)


def _named_levels(estimand: Estimand, treatment: str, by_rules: list[Level]) -> list[Level]:
    stated = [regime[treatment] for regime in estimand.regimes.values() if treatment in regime]
    levels: list[Level] = [*(how for how in stated if not isinstance(how, Rule)), *by_rules]
    if not estimand.regimes and estimand.reference is not None:
        number = as_number(estimand.reference)
        levels = [estimand.reference if math.isnan(number) else number]
    if treatment in estimand.among:
        levels.append(estimand.among[treatment])
    return list(dict.fromkeys(levels))


def _outcome_needs(spec: Spec, families: set[str | None]) -> Needs:
    if spec.event is not None:
        return Needs(_padded([spec.event], 2))
    if spec.ends or spec.prevalence or "binomial" in families or spec.kind_of(spec.outcome) == "categorical":
        return Needs([0, 1])
    return Needs(count="poisson" in families)
