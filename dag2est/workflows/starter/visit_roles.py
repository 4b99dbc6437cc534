"""The treatment, the outcome, censoring and a competing event, among the columns of a long or a wide table."""

from collections.abc import Collection, Sequence

import numpy as np

from dag2est.base.arrays import Array
from dag2est.study.table_shape import Level
from dag2est.tables.columns.levels import truth_of
from dag2est.workflows.starter import names
from dag2est.workflows.starter.aftermath import bookkeeping
from dag2est.workflows.starter.codes import Coding, coding_of, levels_with_counts, may_be_status, shown
from dag2est.workflows.starter.guesses import is_called, roles
from dag2est.workflows.starter.persons import History
from dag2est.workflows.starter.profile import Column
from dag2est.workflows.starter.proposal import Entry, Layout, Sample, regimes_from, renamed, series_nodes
from dag2est.workflows.starter.repeated import FINAL


def with_roles(sample: Sample, history: History, visits: range, varying: list[Column], is_long: bool) -> Layout | None:
    """The `varying` columns have a value for each row of `history`. In a long table, so have the others."""
    if not _has_named_columns(sample):
        return None
    flags = [c for c in varying if not sample.is_treatment(c) and not sample.is_outcome(c)]
    lost = next((c for c in flags if len(sample.columns) > 2 and _retained(c, history) is not None), None)
    cause, effect = roles(
        sample.besides(lost), sample.treatment, sample.outcome or _ending(sample, lost, flags, history)
    )
    is_final = is_long and effect not in varying and _is_final_status(effect, history)
    if is_final:
        varying = [*varying, effect]
    if cause not in varying and effect not in varying:
        return None
    event = _once(effect, history) if effect in varying else None
    rival = _rival(set(flags) - {cause, effect, lost}, sample, history) if event else None
    series = series_nodes(sample, (column.name for column in varying))
    layout = Layout("", [], visits, sample.besides(lost, rival), series, cause, effect, survival=event is not None)
    layout.renamed = renamed(series)
    ended = _add_endings(layout, history, event, rival, is_final)
    if cause in varying:
        layout.entries += regimes_from(cause, history.is_first)
    if is_long:
        _leave_out_bookkeeping(layout, history, ended)
    _add_censoring(sample, layout, history, lost, ended)
    _add_gaps(layout, history, ended, is_long)
    return layout


def _add_endings(layout: Layout, history: History, event: Coding | None, rival: Column | None, is_final: bool) -> Array:
    """Returns the rows in which follow-up ends with an event."""
    if event is None:
        return np.zeros(len(history.clock), bool)
    ended = event.ended
    layout.entries += _event_key(event)
    if is_final:
        layout.table.append(Entry("final", True, FINAL))
        ended = ended & history.is_last
    if rival:
        layout.competing = layout.series[rival.name]
        ended = ended | coding_of(rival).ended
    return ended


def _has_named_columns(sample: Sample) -> bool:
    has_treatment = sample.treatment is None or any(map(sample.is_treatment, sample.columns))
    has_outcome = sample.outcome is None or any(map(sample.is_outcome, sample.columns))
    return has_treatment and has_outcome and sum(not column.dates for column in sample.columns) > 1


def _ending(sample: Sample, lost: Column | None, flags: Sequence[Column], history: History) -> str | None:
    """The outcome, if a column is named as a status or can only be an event."""
    free = [c for c in sample.besides(lost) if may_be_status(c) and not sample.is_treatment(c)]
    found = [c for c in free if names.is_plain_status(c) and not is_called(c, f"d|{names.CENSORING}")]
    if not found and not any(is_called(column, "y|.*(outcome|response).*") for column in sample.columns):
        found = [c for c in free if c in flags and history.only_last(coding_of(c).ended)]
    return found[0].name if found else None


def _once(column: Column, history: History) -> Coding | None:
    """Its coding, if it is an event that is never reversed."""
    if len(column.values) != 2 or not column.is_discrete:
        return None
    coding = coding_of(column, -history.clock)
    is_reversed = history.after(coding.ended) & ~coding.ended & ~column.absent
    return None if is_reversed.any() else coding


def _is_final_status(column: Column, history: History) -> bool:
    """Whether rows stop when the event that they all show happens."""
    if len(column.values) != 2 or not (names.is_plain_status(column) or is_called(column, names.EVENT)):
        return False
    return len(np.unique(history.clock[history.is_last & coding_of(column).ended])) > 2


def _rival(flags: Collection[Column], sample: Sample, history: History) -> Column | None:
    named = (column for column in sample.columns if column in flags and is_called(column, names.COMPETING))
    return next((c for c in named if (coding := _once(c, history)) and not _event_key(coding)), None)


def _event_key(coding: Coding) -> list[Entry]:
    (level,) = coding.codes.event
    if truth_of(level, coding.status.labels) == 1 and not coding.question:
        return []
    return [Entry("event", level, coding.question)]


def _retained(column: Column, history: History) -> Level | None:
    """For a column of censoring, the level of those who are still followed."""
    if not is_called(column, names.CENSORING) or not may_be_status(column):
        return None
    level = max(column.levels, key=lambda own: column.holds(own)[history.is_first].sum())
    kept = column.holds(level)
    return None if (history.after(~kept & ~column.absent) & kept).any() else level


def _leave_out_bookkeeping(layout: Layout, history: History, ended: Array) -> None:
    others = [column for column in layout.columns if column not in (layout.treatment, layout.outcome)]
    layout.left_out = bookkeeping(others, history, ended)
    for column in others:
        is_ending = names.is_plain_status(column) or is_called(column, names.CENSORING)
        if is_ending and may_be_status(column) and len(column.name) > 1:
            layout.left_out[column.name] = "its name says that it records how follow-up ended"
    layout.columns = [column for column in layout.columns if column.name not in layout.left_out]


def _add_censoring(sample: Sample, layout: Layout, history: History, lost: Column | None, ended: Array) -> None:
    persons, effect = history.persons, layout.outcome
    has_series = effect.name in layout.series
    seen = persons.greatest(np.where((effect if has_series else layout.treatment).absent, np.nan, history.clock))
    if has_series:
        reached = [t for t in layout.visits if (seen >= t).mean() >= 0.1]
        layout.visits = layout.visits[: max(len(reached), 2)]
    stops_early = (~(seen >= layout.visits[-1]) & ~persons.any(ended)).any()
    if lost is None:
        if stops_early or (not has_series and effect.gaps):
            layout.censoring = sample.unused("C")
        return
    layout.censoring, layout.marks_censoring = layout.series[lost.name], True
    level = _retained(lost, history)
    if level is not None and truth_of(level, lost.labels) != 0:
        question = f"'{lost.name}' holds {levels_with_counts(lost)}. Does {shown(level)} mean still followed?"
        layout.retained = Entry("retained", level, question)


def _add_gaps(layout: Layout, history: History, ended: Array, is_long: bool) -> None:
    """Blanks after a person's last values are censoring, and no gaps."""
    persons = history.persons
    varying = [column for column in layout.columns if column.name in layout.series]
    filled = np.any([~column.absent for column in varying if column is not layout.outcome] or [ended | True], axis=0)
    last = persons.greatest(np.where(filled, history.clock, np.nan))[persons.person]
    followed = (history.clock <= last) & ~history.after(ended)
    if layout.marks_censoring:
        followed &= history.clock < last
    skips = (history.clock - history.before(history.clock) > 1).any()
    for column in layout.columns:
        if column not in varying:
            lacking = ~persons.any(~column.absent) if is_long else column.absent
        else:
            lacking = column.absent[history.is_first & followed]
            if skips or (column.absent & followed & ~history.is_first).any():
                layout.later_gaps.add(column.name)
        if lacking.any() and column is not layout.outcome:
            layout.first_gaps.add(column.name)
