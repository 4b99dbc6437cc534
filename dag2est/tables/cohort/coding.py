"""Decides, from an overview, whether each column is continuous or categorical, and which level is the event."""

import math
from dataclasses import replace

from dag2est.base import limits
from dag2est.base.messages import Messages
from dag2est.base.wording import counted, listing
from dag2est.errors import DataError
from dag2est.study.spec import Kind, Level, Spec
from dag2est.tables.cohort.entry_errors import lookalike_levels, stray_outcome_codes
from dag2est.tables.cohort.shapes.statuses import unclear_event
from dag2est.tables.cohort.summaries import Summary
from dag2est.tables.cohort.validation import likely_sentinel
from dag2est.tables.columns.levels import (
    YES_OR_NO,
    Labels,
    check_unambiguous,
    is_level,
    level_rank,
    levels_text,
    truth_of,
)
from dag2est.tables.columns.raw import as_number
from dag2est.tables.columns.schema import Coding

MOST_TREATMENT_LEVELS = 10
MOST_NUMERALS = 20  # text that spells more distinct numbers than this was meant as numbers
ZERO_OR_ONE = Coding((0.0, 1.0), (0.0, 1.0), high=1.0)


def covariate_coding(name: str, summary: Summary, stated: Kind | None, labels: Labels, messages: Messages) -> Coding:
    if stated == "continuous":
        return continuous_coding(name, summary)
    if stated is None and _reads_as_numbers(summary, labels):
        if summary.is_text and not summary.text_rows:
            messages.notes.append(f"'{name}' is text that spells numbers, and was read as numbers.")
        return continuous_coding(name, summary)
    coding = _categorical(name, summary, labels, messages)
    if stated is None and (labels or (summary.is_text and summary.text_rows < summary.used)):
        messages.notes.append(f"'{name}' was read as categorical, with {listing(levels_text(coding.levels, labels))}.")
    return coding


def treatment_coding(name: str, summary: Summary, stated: Kind | None, labels: Labels, messages: Messages) -> Coding:
    if stated is None and not labels and set(summary.levels or ()) == {0, 1}:
        return ZERO_OR_ONE
    if stated is None and summary.levels is not None and len(summary.levels) <= MOST_TREATMENT_LEVELS:
        stated = "categorical"
    coding = covariate_coding(name, summary, stated, labels, messages)
    # Which of two words is the treatment, such as drug or placebo, only a yes or a no can say.
    if [YES_OR_NO.get(name.strip().casefold()) for name in coding.names] == [0, 1]:
        no, yes = levels_text(coding.levels, labels)
        messages.notes.append(f"In '{name}', {yes} is treated and {no} is not.")
    return coding


def outcome_coding(
    spec: Spec, name: str, summary: Summary, labels: Labels, messages: Messages, stated: Kind | None
) -> Coding:
    """A two-valued outcome becomes 1 for the event and 0 otherwise; any other must be numbers."""
    levels = _ordered(summary)
    if len(levels) == 1:
        raise _constant_outcome(spec, name, levels_text(levels, labels)[0])
    amounts = spec.models.family in ("gaussian", "poisson") and not (summary.text_rows or labels or levels == (0, 1))
    as_numbers = (amounts or stated == "continuous") and spec.event is None
    if as_numbers or len(levels) != 2:
        is_categorical = not as_numbers and (stated == "categorical" or summary.order is not None)
        if summary.text_rows or spec.event is not None or is_categorical:
            raise DataError(
                f"the outcome '{name}' must be numbers or have two levels, but it holds "
                f"{listing(levels_text(levels or tuple(summary.texts), labels), most=6) or 'many values'}. "
                "List any code for 'not recorded' under `missing`, or recode it to the event and its absence."
            )
        if not as_numbers:
            messages.warnings += _averaged_codes(name, summary, labels)
        return continuous_coding(name, summary)
    coding = Coding(levels, (0.0, 1.0), labels, low=0.0, high=1.0)
    if _event_position(spec, name, coding, messages) == 0:
        coding = replace(coding, levels=levels[::-1])
    absence, event = levels_text(coding.levels, labels)
    messages.notes.append(f"The event is {name} = {event}, against {absence}.")
    return coding


def _averaged_codes(name: str, summary: Summary, labels: Labels) -> list[str]:
    """Warns of an outcome whose numbers may be codes."""
    levels = _ordered(summary)
    if levels and all(level in labels for level in levels):
        return [
            f"The outcome '{name}' has the labelled levels {listing(levels_text(levels, labels))}, and their codes "
            f"were averaged as numbers. Recode it to two levels, or confirm with `types: {{{name}: continuous}}`."
        ]
    return stray_outcome_codes(name, summary) if likely_sentinel(summary) is None else []


def event_coding(name: str, summary: Summary, event: Level | None, labels: Labels, is_outcome: bool) -> Coding:
    """Of an event that ends follow-up, over all its visits. It may never happen."""
    levels = _ordered(summary)
    happened = [truth_of(level, labels) if event is None else float(is_level(event, level, labels)) for level in levels]
    if not 0 < len(levels) <= 2 or None in happened or len(set(happened)) < len(levels):
        raise unclear_event(name, levels, labels, is_outcome)
    in_order = tuple(level for _, level in sorted(zip(happened, levels, strict=True)))
    return Coding(in_order, tuple(sorted(float(bool(one)) for one in happened)), labels, high=1.0)


def _event_position(spec: Spec, name: str, coding: Coding, messages: Messages) -> int:
    if spec.event is None and coding.levels == (0, 1) and not coding.labels:
        return 1
    shown = levels_text(coding.levels, coding.labels)
    if spec.event is not None:
        check_unambiguous(name, spec.event, coding.labels)
        position = coding.position(spec.event)
        if position is None:
            raise DataError(f"`event` is {spec.event!r}, but '{name}' holds {listing(shown)}. Name one of those.")
        return position
    truths = [truth_of(level, coding.labels) for level in coding.levels]
    if set(truths) == {0, 1}:
        return truths.index(1)
    numbers = [as_number(level) for level in coding.levels]
    if any(map(math.isnan, numbers)):
        raise DataError(
            f"the outcome '{name}' holds {listing(shown)}. Which is the event? "
            f"Say so in the study: `event: {coding.levels[0]}` or `event: {coding.levels[1]}`."
        )
    # With the higher number as the event, a difference has the sign that it has in the numbers themselves.
    higher = numbers.index(max(numbers))
    messages.warnings.append(
        f"The outcome '{name}' holds {listing(shown)}, and {shown[higher]} was taken as the event. Is that right? "
        f"Say which in the study: `event: {numbers[higher]:g}` or `event: {numbers[1 - higher]:g}`."
    )
    return higher


def _constant_outcome(spec: Spec, name: str, value: str) -> DataError:
    message = f"the outcome '{name}' is {value} in every row used, so there is nothing to compare."
    if hiders := spec.hiders_of(spec.outcome):
        message += f" If that code means 'not recorded', check which value of {listing(hiders)} is `retained`."
    return DataError(message)


def _reads_as_numbers(summary: Summary, labels: Labels) -> bool:
    levels = summary.levels
    if not summary.is_text:
        return not (labels and levels and all(level in labels for level in levels))
    if summary.order is not None or summary.text_rows == summary.used:
        return False
    numerals = sum(not math.isnan(as_number(level)) for level in levels) if levels else math.inf
    if summary.text_rows:
        return numerals > MOST_TREATMENT_LEVELS and summary.text_rows < summary.used / 2
    return summary.had_gaps or numerals > MOST_NUMERALS


def continuous_coding(name: str, summary: Summary) -> Coding:
    if summary.text_rows:
        commas = " If the commas are decimal marks, pass the file's path and it is read rightly."
        raise DataError(
            f"'{name}' should hold numbers, but has text in {counted(summary.text_rows, 'row')}: "
            f"{listing(map(repr, summary.texts))}. Correct those values, or list them under `missing`."
            + (commas if "," in summary.texts[0] else "")
        )
    return Coding(low=summary.low, high=summary.high)


def _ordered(summary: Summary) -> tuple[Level, ...]:
    """The table's own order if it has one; otherwise numbers by value, then text."""
    levels = list(summary.levels or ())
    if summary.order is not None:
        return tuple(level for level in summary.order if level in levels)
    return tuple(sorted(levels, key=level_rank if summary.is_text else None))


def _categorical(name: str, summary: Summary, labels: Labels, messages: Messages) -> Coding:
    levels = _ordered(summary)
    check_level_count(name, len(levels) if summary.levels is not None else None, summary.used)
    truths = [truth_of(level, labels) for level in levels]
    if len(levels) == 2 and set(truths) == {0, 1}:
        return Coding(levels if truths[1] else levels[::-1], (0.0, 1.0), labels, low=0.0, high=1.0)
    numbers = tuple(map(as_number, levels))
    messages.warnings += lookalike_levels(name, levels, labels) if summary.is_text else []
    if any(map(math.isnan, numbers)) or len(set(numbers)) < len(numbers):
        return Coding(levels, tuple(map(float, range(len(levels)))), labels, arithmetic=False)
    return Coding(levels, numbers, labels, low=summary.low, high=summary.high)


def check_makes_groups(name: str, summary: Summary) -> None:
    if not summary.is_text and (summary.levels is None or len(summary.levels) > limits.GROUPS):
        raise DataError(
            f"'{name}' has over {limits.GROUPS} values, too many to define groups. Add a column that cuts it into a "
            "few bands, put that in its node's block under `columns`, and name it instead."
        )


def check_level_count(name: str, levels: int | None, rows: int) -> None:
    """`levels` is None past the limit."""
    if levels is None or levels > max(MOST_NUMERALS, rows / 2):
        raise DataError(
            f"'{name}' is taken as categorical, but it has {f'over {limits.LEVELS}' if levels is None else levels} "
            f"levels in {counted(rows, 'row')}. If it is an id, leave it out or name it under `cluster`. "
            "If it is a measurement, make it numbers, continuous under `types`. Otherwise group its levels."
        )
