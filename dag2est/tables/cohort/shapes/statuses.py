"""What the values of a status, an event or a censoring column mean, by the study's keys or else by convention."""

import math
import re
from collections.abc import Iterable
from functools import partial

import numpy as np

from dag2est.base.arrays import Array
from dag2est.base.wording import listing
from dag2est.errors import DataError
from dag2est.study.table_shape import Codes, Level
from dag2est.tables.cohort.shapes.request import Request, Table
from dag2est.tables.cohort.shapes.tally import Tally
from dag2est.tables.columns.levels import Labels, check_unambiguous, is_level, label_of, levels_text, plain, truth_of
from dag2est.tables.columns.raw import RawColumn, as_number

CENSORED, EVENT, COMPETING = 0, 1, 2
CONVENTION = "Without `codes`, a status is 0 for censored, 1 for the event and 2 for a competing event."
_NEGATED = re.compile(r"(no|not|none|without)\b.*|.*\bfree")
_NO_EVENT = re.compile(r"\b(censor\w*|cens|alive|living|surviv(ed|or|ing)|lost|ltfu|withdr\w+|ongoing)\b")
_EVENT = re.compile(
    r"\b(dead|death|die[ds]|deceased|event|fail|relaps|recurr|progress|infect|uncensor|observed|compet)"
)
_ROLES = {EVENT: re.compile(r"\b(interest|primary)\b"), COMPETING: re.compile(r"\bcompet")}
_NAMED_FOR_NO_EVENT = re.compile(r"(.*[\W_])?(cnsr|censored|alive|survived|survivor|event.?free)([\W_]?\d*|[\W_].*)")
_NAMED_FOR_EITHER = re.compile(r"(.*[\W_])?(cens|censor|censoring)([\W_]?\d*|[\W_].*)")


def meaning_of(word: str) -> int | None:
    """CENSORED or EVENT, for a label or a word that says so."""
    folded = word.strip().casefold().replace("_", " ")
    if truth_of(folded, {}) is not None and math.isnan(as_number(folded)):
        return int(truth_of(folded, {}) or 0)
    if _NEGATED.fullmatch(folded):
        return CENSORED
    no_event, event = bool(_NO_EVENT.search(folded)), bool(_EVENT.search(folded))
    return None if no_event == event else int(event)


def marks_no_event(name: str) -> bool:
    """Whether a column's name says that its 1 is the absence of the event, as CDISC's CNSR does."""
    return bool(_NAMED_FOR_NO_EVENT.fullmatch(name.casefold()))


def may_mark_no_event(name: str) -> bool:
    """Published tables use such a name both ways."""
    return bool(_NAMED_FOR_EITHER.fullmatch(name.casefold()))


def contradicted(labels: Labels) -> list[Level]:
    """The codes whose labels go against the convention."""
    return [code for code, label in labels.items() if _contradicts(label, _by_convention(labels, code))]


def _contradicts(label: str, status: float) -> bool:
    if status not in (CENSORED, EVENT, COMPETING):
        return False
    if (meaning := meaning_of(label)) is not None and (meaning == CENSORED) != (status == CENSORED):
        return True
    return any(role != status and words.search(label.casefold()) for role, words in _ROLES.items() if status)


def status_note(request: Request) -> str:
    name = str(request.shape.status)
    codes = request.shape.codes or Codes((0,), (1,), (2,) if request.visits.competing else ())
    labels = request.labels_of(name)
    if not request.shape.codes:
        codes = Codes(
            *(tuple(c for c in labels if _by_convention(labels, c) == own[0]) if own else () for own in codes)
        )
    meanings = zip(("censored", "the event", "the competing event"), codes, strict=True)
    said = (f"{listing(levels_text(own, labels), 'or')} is {meaning}" for meaning, own in meanings if own)
    return f"In '{name}', {listing(said)}."


def status_doubts(request: Request) -> list[str]:
    """Refuses to read a status by its numbers against its labels or its name. Warns if they leave it open."""
    name = str(request.shape.status)
    labels = request.labels_of(name)
    if codes := request.shape.codes:
        for code in (*codes.censored, *codes.event, *codes.competing):
            check_unambiguous(name, code, labels)
        return []
    shown = listing(levels_text(tuple(labels), labels))
    if contradicted(labels):
        raise DataError(f"the status '{name}' has the labels {shown}. {CONVENTION} {_advice(labels, labels)}")
    if marks_no_event(name):
        raise DataError(
            f"the status is named '{name}', as if it were 1 for those without the event. {CONVENTION} "
            "Add `codes: {censored: 1, event: 0}` under `table`, or those two the other way round."
        )
    confirm = "Confirm or correct that under `table`, as in `codes: {censored: 0, event: 1}`."
    if labels and not any(meaning_of(label) is not None for label in labels.values()):
        return [f"The status '{name}' has the labels {shown}, and was read by its numbers. {CONVENTION} {confirm}"]
    if may_mark_no_event(name) and not labels:
        return [f"The status is named '{name}', but its 1 was read as the event and its 0 as censored. {confirm}"]
    return []


def statuses_in(request: Request, table: Table) -> Array:
    """CENSORED, EVENT or COMPETING for each row; NaN where it is not recorded."""
    spec, name, codes = request.spec, str(request.shape.status), request.shape.codes
    if spec.event is not None and truth_of(spec.event, {}) != EVENT:
        raise DataError(
            f"`event` cannot say what '{name}' means. Give `codes` under `table`, as in "
            f"`codes: {{censored: ..., event: {spec.event}}}`, and remove `event`."
        )
    raw, labels = request.raw(table, name), request.labels_of(name)
    gaps = raw.absent(spec.missing)
    found = raw.recoded(partial(_by_codes, codes, labels) if codes else partial(_by_convention, labels))
    allowed = (CENSORED, EVENT, COMPETING) if request.visits.competing else (CENSORED, EVENT)
    if (wrong := ~np.isin(found, allowed) & ~gaps).any():
        levels = raw.levels(spec.missing)
        remedy = "`codes` does not list that. Add it there, as censored, as the event or as competing."
        if not codes:
            remedy = f"It holds {listing(levels_text(levels, labels), most=6)}. {CONVENTION} {_advice(levels, labels)}"
        if not codes and {CENSORED, COMPETING} <= set(found.tolist()) <= {CENSORED, EVENT, COMPETING}:
            remedy += " If 2 is a competing event, add a node D(t) and `competing: D(t)`."
        request.refuse(table, wrong, name, remedy)
    return np.where(gaps, np.nan, found)


def _by_convention(labels: Labels, level: Level) -> float:
    truth = truth_of(level, labels)
    return as_number(level) if truth is None else truth


def _by_codes(codes: Codes, labels: Labels, level: Level) -> float:
    meanings = [meaning for meaning, own in enumerate(codes) if any(is_level(code, level, labels) for code in own)]
    if len(meanings) > 1:
        raise DataError(f"`codes` gives the status {levels_text((level,), labels)[0]} two meanings. Keep one.")
    return meanings[0] if meanings else math.nan


def likely_codes(levels: Iterable[Level], labels: Labels) -> Codes | None:
    """By their words, or else by R's convention for 1 and 2."""
    levels = [plain(level) for level in levels]
    meanings = {level: meaning_of(label_of(level, labels)) for level in levels}
    censored = tuple(level for level in levels if meanings[level] == CENSORED)
    if censored and len(levels) == len(censored) + 1:
        return Codes(censored, tuple(level for level in levels if level not in censored))
    return Codes((1,), (2,)) if not censored and set(map(as_number, levels)) <= {1, 2} else None


def _advice(levels: Iterable[Level], labels: Labels) -> str:
    example = "censored: ..., event: ..."
    if codes := likely_codes(levels, labels):
        censored = codes.censored[0] if len(codes.censored) == 1 else f"[{', '.join(map(str, codes.censored))}]"
        example = f"censored: {censored}, event: {codes.event[0]}"
    return f"Say what each means under `table`, as in `codes: {{{example}}}`."


def event_flags(request: Request, name: str, raw: RawColumn) -> Array:
    """Where an event that has a column of its own happens."""
    spec, labels = request.spec, request.labels_of(name)
    event = spec.event if name in request.names_of(spec.outcomes) else None
    if event is not None:
        return raw.recoded(lambda level: is_level(event, level, labels)) == 1
    levels = raw.levels(spec.missing)
    if any(truth_of(level, labels) is None for level in levels):
        raise unclear_event(name, levels, labels, name in request.names_of(spec.outcomes))
    return raw.recoded(lambda level: truth_of(level, labels) == 1) == 1


def unclear_event(name: str, levels: tuple[Level, ...], labels: Labels, is_outcome: bool) -> DataError:
    codes = likely_codes(levels, labels)
    example = codes.event[0] if codes else "..."
    remedy = f"Say which of two values is the event, as in `event: {example}`."
    if not is_outcome or len(levels) > 2:
        remedy = f'Make it so, as in `derive: {{{name}: "{name} == {example!r}"}}`.'.replace("'...'", "...")
    return DataError(
        f"the event '{name}' must be 1 at the visit when it happens and 0 before, but it holds "
        f"{listing(levels_text(levels, labels), most=6) or 'many values'}. {remedy} List any code for 'not recorded' "
        "under `missing`."
    )


def censoring_flags(request: Request, name: str, column: str, raw: RawColumn, tally: Tally) -> Array:
    """1 where a `column` of the censoring `name` censors, 0 where it does not, and NaN where it is blank."""
    missing, labels = request.spec.missing, request.labels_of(column)
    retained = request.visits.retained.get(name)
    check_unambiguous(column, retained, labels)
    if retained is None:
        require_zero(name, raw.levels(missing), labels)
        found = raw.recoded(lambda level: truth_of(level, labels) != 0)
    else:
        found = raw.recoded(lambda level: not is_level(retained, level, labels))
        for level in (level for level in raw.levels(missing) if not is_level(retained, level, labels)):
            tally.examples["censored_as", name, level] = levels_text((level,), labels)[0]
    return np.where(raw.absent(missing), np.nan, found).astype(np.float32)


def require_zero(name: str, levels: tuple[Level, ...], labels: Labels) -> None:
    """Censoring may have several codes, for several reasons, but one must be 0."""
    truths = {truth_of(level, labels) for level in levels}
    if None in truths and 0 not in truths:
        raise DataError(
            f"the censoring '{name}' holds {listing(levels_text(levels, labels), most=6)}. Which value means that a "
            f"person is still followed? Say so: {retained_key(name, '...')}."
        )


def retained_key(name: str, level: Level) -> str:
    return f"`censoring: {{{name}(t): {{retained: {level}}}}}`"
