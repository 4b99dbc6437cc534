"""What the columns of follow-up are commonly called, and which time goes with which status."""

import re

from dag2est.tables.cohort.names import words_of
from dag2est.tables.cohort.shapes.statuses import marks_no_event, may_mark_no_event
from dag2est.workflows.starter.guesses import is_called
from dag2est.workflows.starter.profile import Column

DEATH = r".*(death|dead|died|deceased|mortality).*|(.*[\W_])?dth.*"
EVENT = rf"{DEATH}|.*(event|fail|relaps|recur|progress|infect).*"
COMPETING = rf"d|compet.*|{DEATH}"
CENSORING = r"c|(un)?cens(or(ed|ing)?)?|cnsr|lost|ltfu|drop(ped)?_?out|observed|retained|followed|in_?study"
ENTRY = r".*(entry|enter|enrol|start|begin|random|baseline|index|admi[st]|recruit|inclu).*"
EXIT = (
    r"(.*[\W_])?(t|time|date|age)?(exit|stop|end|last|fu|follow|censor|discharge)"
    r"(ed|t|dt|date|time|up|seen)?([\W_].*)?"
)
BIRTH = r".*(birth|born|dob|brth).*"
COUNT = r".*(num|count|order|seq).*"
ROW_ID = r".*(record|row|obs|sample|visit|eye).*"

_UNITS = r"time|days?|weeks?|months?|years?|yrs|hours?|dur(at(ion)?)?"
_FOLLOW_UP = r"follow(ed)?|up|fup?|surv(ival)?|obs(erved)?|tte|aval|len(gth)?|study|person|exit|last|final|vital"
_STATUS = r"status|stat|event|delta|cnsr|cens(or(ed|ing)?)?|outcome|indicator|ind|flag"
_FILLER = r"to|of|in|at|is|until"
_VOCABULARY = re.compile(f"(?:{_UNITS}|{_FOLLOW_UP}|{_STATUS})+|{_FILLER}")
_COMPOUND = re.compile(r"(.{1,5}?)(time|status|stat|event|cens)|(time|status|event|cens)(.{1,5})")


def _words(column: Column) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", words_of(column.name))


def subject_of(column: Column) -> str:
    """What a time or a status is about: 'p' for ptime, 'os' for os_status, and nothing for follow_up_days."""
    name = words_of(column.name)
    if short := re.fullmatch(r"[td]_?(\w?)|tt([a-df-z])", name):
        return short[1] or short[2] or ""
    words = [word for word in _words(column) if not _VOCABULARY.fullmatch(word)]
    return "".join(match[1] or match[4] if (match := _COMPOUND.fullmatch(word)) else word for word in words)


def is_named_as_time(column: Column) -> bool:
    if column.is_duration or is_called(column, r".*time.*|t_?\w?|tt\w|aval|follow.?up|fup?|surv(ival)?"):
        return True
    return any(re.fullmatch(f"({_FOLLOW_UP})*({_UNITS})({_FOLLOW_UP})*", word) for word in _words(column))


def is_plain_time(column: Column) -> bool:
    """A name such as time or follow_up_days, which needs no status beside it to suggest follow-up."""
    return is_named_as_time(column) and not subject_of(column) and not is_called(column, "years?|month|day|hours?")


def is_named_as_status(column: Column) -> bool:
    is_reversed = marks_no_event(column.name) or may_mark_no_event(column.name)
    return is_reversed or is_called(column, rf"{EVENT}|.*stat(us)?([\W_\d].*)?|delta\d*|d_?\w?|outcome")


def is_plain_status(column: Column) -> bool:
    """A name such as status or died, which says nothing but how follow-up ended. smoking_status is none."""
    subject = subject_of(column)
    is_plain = re.fullmatch(r"|f|death|dead|died|deceased|alive|survived|fail(ed|ure)?", subject)
    return is_named_as_status(column) and bool(is_plain)


def affinity(time: Column, status: Column) -> int:
    """How surely their names make them a pair: 0 for not at all, and 4 at most."""
    about, event = subject_of(time), subject_of(status)
    # A bare `year` or `day` is more often of the calendar.
    if not is_named_as_time(time) or is_called(time, "year|day"):
        return 0
    is_status = is_named_as_status(status)
    if about and about == event:
        is_follow_up = is_called(time, r".*(time|to[\W_]|fu).*") or is_called(status, EVENT)
        return 4 if is_follow_up or (is_status and len(about) <= 3) else 0
    if not is_status:
        return 0
    if not about:
        return 3 if is_plain_status(status) else int(is_called(status, EVENT))
    if event.startswith(about) and is_called(status, EVENT):
        return 3
    if re.fullmatch(DEATH, about) and is_plain_status(status):
        return 2
    return int(is_plain_status(status) and bool(re.fullmatch(r"[sfe]|os|[a-z]fs|relapse|failure", about)))
