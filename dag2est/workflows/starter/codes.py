"""What the values of a status are likely to mean, and the question to ask where that is not plain."""

from dataclasses import dataclass

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.wording import counted, listing
from dag2est.study.table_shape import Codes, Level
from dag2est.tables.cohort.shapes.statuses import CENSORED, likely_codes, marks_no_event, may_mark_no_event, meaning_of
from dag2est.tables.columns.levels import label_of, truth_of
from dag2est.tables.columns.raw import level_text
from dag2est.workflows.starter.profile import Column
from dag2est.workflows.starter.proposal import Entry, Sample, has_level

MOST_STATUSES = 6


@dataclass(frozen=True)
class Coding:
    status: Column
    codes: Codes
    question: str = ""
    is_stated: bool = True  # stated codes silence the fit's own doubts

    @property
    def ended(self) -> Array:
        """The rows with an event of any kind."""
        return self.status.holds(*self.codes.event, *self.codes.competing)

    @property
    def test(self) -> str:
        return has_level(self.status, *self.codes.event, *self.codes.competing)

    def entry(self) -> Entry:
        codes = {key: own[0] if len(own) == 1 else list(own) for key, own in self.codes._asdict().items() if own}
        return Entry("codes", codes, self.question, self.is_stated)


def may_be_status(column: Column) -> bool:
    return 2 <= len(column.values) <= MOST_STATUSES and column.is_discrete and not column.dates


def coding_of(status: Column, times: Array | None = None) -> Coding:
    """Where nothing else tells, the censored are taken to be those with the longest `times`."""
    if status.derivation:
        return Coding(status, Codes((0,), (1,), (2,) if 2 in status.levels else ()))
    censored, reason = _censored(status, times)
    ends = [level for level in status.levels if level not in censored]
    event = max(ends, key=lambda level: (_is_called_event(status, level), status.holds(level).sum()))
    codes = Codes(tuple(censored), (event,), tuple(level for level in ends if level != event))
    held = f"'{status.name}' holds {levels_with_counts(status)}."
    if codes.competing:
        unknown = f"The table cannot say which of {listing(map(shown, ends))} is the event, so this is only a guess."
        question = " ".join(filter(None, (held, reason, unknown, "Which is your event, and which compete with it?")))
        return Coding(status, codes, question)
    if not reason:
        return Coding(status, codes)
    is_open = may_mark_no_event(status.name) and not marks_no_event(status.name) and censored == [0]
    return Coding(status, codes, f"{held} {reason} Is {shown(event)} the event?", not is_open)


def _censored(status: Column, times: Array | None) -> tuple[list[Level], str]:
    """The levels that mean no event, and the grounds if they are open to doubt."""
    levels, labels = status.levels, status.labels
    if said := _censored_by_words(status):
        return said
    noes = [level for level in levels if truth_of(level, labels) == 0]
    if noes and marks_no_event(status.name):
        return [level for level in levels if level not in noes], "Its name says that it marks those with no event."
    if noes and may_mark_no_event(status.name):
        return noes, "Tables use such a name both ways, and this one cannot say which is meant."
    if noes:
        is_unclear = any(truth_of(label, {}) is None for label in labels.values())
        return noes, "Its labels do not say which is the event." if is_unclear else ""
    if len(levels) == 2 and (codes := likely_codes(levels, labels)):
        return list(codes.censored), "R codes the censored as 1 and the event as 2, but the table cannot confirm that."
    order = np.ones(len(status.absent)) if times is None else np.nan_to_num(times)
    longest = max(levels, key=lambda level: (np.median(order[status.holds(level)]), status.holds(level).sum()))
    return [longest], f"The table cannot say which means no event, so {shown(longest)} is only a guess."


def _censored_by_words(status: Column) -> tuple[list[Level], str] | None:
    """Words other than yes and no, whose meaning depends on the column's name."""
    words = {level: label_of(level, status.labels) for level in status.levels}
    meanings = {level: meaning_of(word) if truth_of(word, {}) is None else None for level, word in words.items()}
    censored = [level for level in words if meanings[level] == CENSORED]
    if 0 < len(censored) < len(words):
        return censored, ""
    unsaid = [level for level in words if meanings[level] is None]
    if len(unsaid) == 1 and len(words) == 2:
        return unsaid, "One value is named as an event, so the other was read as no event."
    return None


def _is_called_event(status: Column, level: Level) -> bool:
    word = label_of(level, status.labels)
    return bool(meaning_of(word)) and not any(part in word.casefold() for part in ("compet", "other"))


def first_of(sample: Sample, event: Coding, rival: Coding) -> Column:
    """One status from two columns: 1 for the event, and otherwise 2 for its rival."""
    names = f"'{event.status.name}'", f"'{rival.status.name}'"
    question = (
        f"1 is {names[0]}, 2 is {names[1]} without it, and 0 is neither. Is {names[0]} your outcome, with {names[1]} "
        "as a competing event? If not, run init again with --outcome."
    )
    comment = " ".join(filter(None, (event.question, rival.question, question)))
    numbers = np.where(event.ended, 1, np.where(rival.status.absent, np.nan, 2 * rival.ended))
    numbers = np.where(event.status.absent, np.nan, numbers)
    expression = f"ifelse({event.test}, 1, ifelse({rival.test}, 2, 0))"
    return sample.derived("ended", numbers, expression, (event.status, rival.status), comment)


def shown(level: Level) -> str:
    """Quoted, so that no character of a text can end a comment."""
    return repr(level) if isinstance(level, str) else level_text(level)


def levels_with_counts(column: Column) -> str:
    def described(level: Level) -> str:
        label = f" = {column.labels[level]!r}" if level in column.labels else ""
        return f"{shown(level)}{label} ({counted(int(column.holds(level).sum()), 'row')})"

    return listing(map(described, column.levels))
