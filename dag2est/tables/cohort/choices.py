"""The regimes and the family, as far as the table decides them."""

import math
import re
from functools import partial

from dag2est.base.messages import Messages
from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.plan.lowering import stated_regimes, with_biases
from dag2est.plan.nodes import Rows
from dag2est.plan.plan import Choices, Regime
from dag2est.study.expressions.rules import Rule
from dag2est.study.spec import Family, Level, Spec
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.cohort.groups import groups_in
from dag2est.tables.columns.levels import check_unambiguous, is_level, levels_text, plain
from dag2est.tables.columns.raw import as_number
from dag2est.tables.columns.schema import Coding, Schema
from dag2est.tables.passes.block import Block


def choices_of(cohort: Cohort, family: Family | None, messages: Messages) -> Choices:
    if family not in cohort.choices:
        own = Messages()
        cohort.choices[family] = _choices(cohort, family, own), own
    choices, own = cohort.choices[family]
    messages.extend(own)
    return choices


def _choices(cohort: Cohort, family: Family | None, messages: Messages) -> Choices:
    spec, schema = cohort.spec, cohort.schema
    codings = {node: schema.codings[column] for node, column in schema.treatments.items()}
    regimes, reference = _checked_regimes(spec, schema, codings, messages)
    family = _checked_family(spec, schema, family)
    continuous = frozenset(node for node, coding in codings.items() if not coding.levels)
    constant = frozenset(node for node, coding in codings.items() if len(coding.levels) == 1)
    codings |= {column: schema.codings[column] for column in sorted(cohort.summed)}
    levels = tuple((name, tuple(map(plain, coding.levels))) for name, coding in codings.items())
    _check_prevalence(cohort, messages)
    _check_range(cohort, regimes, family, messages)
    return Choices(
        regimes,
        reference,
        family,
        bool(schema.codings[schema.outcome].levels),
        continuous,
        constant,
        levels=levels,
        spelled_out=False,
        groups=groups_in(cohort, regimes, messages),
        centres=tuple((name, _centre(cohort, name)) for name in sorted(cohort.summed) if not codings[name].levels),
    )


def _checked_regimes(
    spec: Spec, schema: Schema, codings: dict[str, Coding], messages: Messages
) -> tuple[tuple[Regime, ...], str]:
    stated = spec.estimand
    regimes, reference = (stated_regimes(spec), stated.reference) if stated.regimes else _default_regimes(spec, codings)
    for regime in regimes:
        for node, how in regime.setting:
            if isinstance(how, Rule) and how.chances:
                _check_chances(codings[node], regime, how)
            for level in dict(how.chances) if isinstance(how, Rule) else [how]:
                if stated.regimes:
                    check_unambiguous(schema.treatments[node], level, codings[node].labels)
                _check_level(schema.treatments[node], codings[node], regime, level, messages)
    _check_distinct(
        [regime for regime in regimes if regime.is_fixed and regime.name not in stated.grid.points], codings
    )
    if stated.reference is None and regimes[0].name == reference and len(regimes) > 1:
        messages.notes.append(f"Contrasts are against '{reference}', the first level. `reference` chooses another.")
    return with_biases(spec, regimes), str(reference)


def _checked_family(spec: Spec, schema: Schema, family: Family | None) -> Family:
    outcome = schema.codings[schema.outcome]
    if spec.ends and outcome.numbers != (0, 1):
        raise DataError(
            f"the outcome never varies in the rows at risk, so there is nothing to compare. Check '{schema.outcome}'."
        )
    family = family or ("binomial" if outcome.levels else "gaussian")
    if (family != "gaussian" and outcome.low < 0) or (family == "binomial" and outcome.high > 1):
        allowed = "from 0 to 1" if family == "binomial" else "of 0 or more"
        raise DataError(
            f"the {family} family needs an outcome {allowed}, but '{schema.outcome}' runs from {outcome.low:g} to "
            f"{outcome.high:g}. List any code for 'not recorded' under `missing`, or choose another family."
        )
    return family


def _check_range(cohort: Cohort, regimes: tuple[Regime, ...], family: Family, messages: Messages) -> None:
    name, stated = cohort.schema.outcome, cohort.spec.estimand.outcome_range
    coding = cohort.schema.codings[name]
    if coding.levels:
        return
    seen = f"'{name}' runs from {coding.low:g} to {coding.high:g}"
    if stated and not stated[0] <= coding.low <= coding.high <= stated[1]:
        raise DataError(
            f"`outcome_range` is {stated[0]:g} to {stated[1]:g}, but {seen}. Widen it, or list any code for "
            "'not recorded' under `missing`."
        )
    if stated and family != "gaussian" and (stated[0] < 0 or (family == "binomial" and stated[1] > 1)):
        raise cohort.spec.origin.error(
            ("outcome_range",), f"`outcome_range` goes beyond what the {family} family allows. Narrow it."
        )
    if not stated and family != "binomial" and any(regime.is_extreme for regime in regimes):
        messages.warnings.append(
            f"An infinite `bias` gives people the least or the greatest outcome in the table, where {seen}. Those who "
            "leave could lie beyond that. State what is possible under `outcome_range`."
        )


def _centre(cohort: Cohort, column: str) -> float:
    count, total = cohort.source.gather(partial(_count_and_total, column))
    return float(f"{total / count:.6g}")


def _count_and_total(column: str, block: Block) -> list[float]:
    values = block.numbers(column, Rows(block.schema.hiders[column]))
    return [len(values), values.sum()]


def _check_prevalence(cohort: Cohort, messages: Messages) -> None:
    prevalence, outcome = cohort.spec.prevalence, cohort.schema.outcome
    if not prevalence:
        return
    if not cohort.schema.codings[outcome].levels:
        raise DataError(
            f"`prevalence` is the share with an event, but '{outcome}' is not two-valued. Recode it to cases and "
            "controls, or give each row's sampling weight under `weights`."
        )
    count, cases = cohort.source.gather(partial(_count_and_total, outcome))
    if cases < 0.8 * prevalence * count and not cohort.schema.weights:
        messages.warnings.append(
            f"Only {cases / count:.1%} of the rows are cases, fewer than the `prevalence` of {prevalence:.1%}. A "
            f"case-control sample has more. Check that number, and which level of '{outcome}' is the `event`."
        )


def _default_regimes(spec: Spec, codings: dict[str, Coding]) -> tuple[tuple[Regime, ...], str]:
    """All 1 against all 0, or one regime for each level."""
    for node, coding in codings.items():
        column = spec.columns_of(node)[0]
        if not coding.levels:
            raise DataError(
                f"the treatment '{column}' is continuous (from {coding.low:g} to {coding.high:g}), so the study must "
                f"say which values to compare, as in `regimes: {{high: {coding.high:g}, low: {coding.low:g}}}`."
            )
        if len(coding.levels) == 1:
            raise DataError(
                f"the treatment '{column}' is {levels_text(coding.levels, coding.labels)[0]} in every row where it is "
                "recorded, so there is nothing to compare. Check the column, and any filter on the table."
            )
    first = next(iter(codings.values()))
    binary = all(coding.arithmetic and coding.numbers == (0, 1) for coding in codings.values())
    if not binary and any((coding.levels, coding.names) != (first.levels, first.names) for coding in codings.values()):
        held = "; ".join(f"{node} has {listing(levels_text(c.levels, c.labels))}" for node, c in codings.items())
        raise DataError(f"the treatments have different levels ({held}). Say what to compare under `regimes`.")
    regimes = [
        Regime(name, tuple((node, plain(coding.levels[place])) for node, coding in codings.items()))
        for place, name in enumerate(first.names)
    ]
    if len({regime.name for regime in regimes}) < len(regimes):
        regimes = [Regime(str(regime.setting[0][1]), regime.setting) for regime in regimes]
    place = 0 if spec.estimand.reference is None else first.position(spec.estimand.reference)
    if place is None:
        raise DataError(
            f"the reference is '{spec.estimand.reference}', but the treatment "
            f"'{spec.columns_of(spec.treatments[0])[0]}' holds "
            f"{listing(levels_text(first.levels, first.labels))}. Name one of those."
        )
    return tuple(regimes[::-1] if binary else regimes), regimes[place].name


def _check_chances(coding: Coding, regime: Regime, rule: Rule) -> None:
    gives = f"the regime '{regime.name}' gives chances to the levels of '{rule.column}'"
    if not coding.levels:
        raise DataError(f"{gives}, but that is continuous. Use a rule, or say `types: {{{rule.column}: categorical}}`.")
    places = [coding.position(level) for level, _ in rule.chances]
    if len(set(places) - {None}) < len(places):
        raise DataError(
            f"{gives}: {listing(repr(level) for level, _ in rule.chances)}. But the table holds "
            f"{listing(levels_text(coding.levels, coding.labels))}. Name each of its levels at most once, as in "
            f"`chance: {{{coding.names[-1]}: 0.3, {coding.names[0]}: 0.7}}`."
        )


def _check_level(column: str, coding: Coding, regime: Regime, level: Level, messages: Messages) -> None:
    sets = f"regime '{regime.name}' sets '{column}' to {level!r}"
    if coding.levels:
        alike = [found for found in coding.levels if is_level(level, found, coding.labels)]
        if level not in coding.levels and len(alike) != 1:
            may_be_dose = len(coding.levels) > 2 and coding.arithmetic
            dose = f" If it is a dose, say `types: {{{column}: continuous}}`." if may_be_dose else ""
            raise DataError(
                f"the {sets}, but the table holds {'' if alike else 'only '}"
                f"{listing(levels_text(coding.levels, coding.labels))}. Use one of those levels, spelled one way.{dose}"
                + _other_meaning(level)
            )
    elif math.isnan(as_number(level)):
        raise DataError(f"the {sets}, but that column is continuous. Give a number.{_other_meaning(level)}")
    elif not coding.low <= as_number(level) <= coding.high:
        messages.warnings.append(
            f"The {sets}, outside the values in the table ({coding.low:g} to {coding.high:g}). "
            "Its mean is an extrapolation."
        )


def _other_meaning(level: Level) -> str:
    if str(level).lower() in ("natural", "observed"):
        return " The natural course is a regime that sets nothing: `natural: {}`."
    is_rule = isinstance(level, str) and re.search(r"[<>=(*|&]| [-+] ", level)
    return f' If it is a rule, write it under the treatment as `{{rule: "{level}"}}`.' if is_rule else ""


def _check_distinct(regimes: list[Regime], codings: dict[str, Coding]) -> None:
    seen: dict[tuple[float, ...], str] = {}
    for regime in regimes:
        first = seen.setdefault(tuple(codings[node].number(level) for node, level in regime.setting), regime.name)
        if first != regime.name:
            raise DataError(
                f"the regimes '{first}' and '{regime.name}' mean the same levels in this table. Change one."
            )
