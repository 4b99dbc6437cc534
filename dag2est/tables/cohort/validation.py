"""Refuses what an overview shows to be at odds with the graph, and warns of what looks wrong."""

import math
import re
from collections.abc import Mapping

from dag2est.base.messages import Messages
from dag2est.base.wording import counted, listing
from dag2est.errors import DataError
from dag2est.study.spec import Spec
from dag2est.tables.cohort.summaries import Overview, Summary
from dag2est.tables.columns.levels import Labels
from dag2est.tables.columns.raw import level_text
from dag2est.tables.columns.schema import Schema

NO_ANSWER = re.compile(r"refus|missing|unknown|n.t know|no answer|not (answered|asked|applicable|recorded)", re.I)


def validate(
    spec: Spec, schema: Schema, overview: Overview, variables: Mapping[str, Summary], messages: Messages
) -> None:
    """`variables` are the overview's columns, with those of a series as one."""
    if not overview.rows:
        raise DataError("the table has no rows. Check the file, or the filter that made the data frame.")
    if not overview.analysed:
        raise DataError("no row is left once those with a weight of zero or a missing value are set aside.")
    _check_retention(spec, schema, overview, messages)
    indicator_columns = [retention.column for retention in schema.retentions.values()]
    for name, summary in variables.items():
        if summary.low == -math.inf or summary.high == math.inf:
            raise DataError(f"'{name}' has infinite values in rows that the models need. Correct them in the table.")
        code = likely_sentinel(summary) if summary.sentinels and name not in indicator_columns else None
        # As a covariate or a treatment, -1 to 1 is a coding; as an outcome, only -1 against 1 is.
        if code == -1 and summary.high == 1 and (name != schema.outcome or summary.ordinary_low == 1):
            code = None
        if code is None and name not in indicator_columns:
            _warn_of_labelled_gaps(name, summary, schema.labels.get(name, {}), messages)
        elif code is not None:
            messages.warnings.append(
                f"'{name}' is {level_text(code)} in {counted(summary.sentinels[code], 'row')}, far from its other "
                f"values, and was used as it stands. If that means 'not recorded', add `missing: [{level_text(code)}]`."
            )
    if schema.weights is not None:
        if overview.columns[schema.weights].low < 0:
            raise DataError(f"the weights '{schema.weights}' are negative in some rows. Sampling weights must not be.")
        if weightless := overview.rows - overview.analysed - overview.incomplete:
            messages.notes.append(f"'{schema.weights}' is zero in {counted(weightless, 'row')}, which add nothing.")


def _warn_of_labelled_gaps(name: str, summary: Summary, labels: Labels, messages: Messages) -> None:
    for code, label in labels.items():
        if code in (summary.levels or (summary.low, summary.high)) and NO_ANSWER.search(label):
            messages.warnings.append(
                f"'{name}' has the code {level_text(code)}, labelled '{label}', which was used as it stands. "
                f"If that means 'not recorded', add `missing: [{level_text(code)}]`."
            )


def likely_sentinel(summary: Summary) -> float | None:
    """A conventional code that lies at one end of the values, and well apart from the rest."""
    low, high = summary.ordinary_low, summary.ordinary_high
    for code in (summary.low, summary.high):
        rows, gap = summary.sentinels[code], max(low - code, code - high)
        if not rows or gap <= 0:
            continue
        if low > high:
            apart = abs(code) > 900 or code < -10
        elif code < 0 <= low:
            apart = True
        elif abs(code) < 10:
            apart = 0 < high - low <= 2 and gap >= 2 * (high - low)
        else:
            apart = gap >= (high - low) * (0.2 if rows >= 5 and str(int(abs(code))).startswith("9") else 1)
        if apart:
            return code
    return None


def _check_retention(spec: Spec, schema: Schema, overview: Overview, messages: Messages) -> None:
    follow_up = {*spec.ends, *spec.visits.censoring}
    partial = [name for name in schema.retentions if not spec.indicators[name].hides_all and name not in follow_up]
    for name, retention in schema.retentions.items():
        kept = overview.retained[name]
        if name in follow_up:
            continue
        if not kept:
            raise DataError(
                f"the indicator '{name}' retains no row, so nothing that it hides is recorded. "
                f"Check its values, and say which one keeps a row with `retained`."
            )
        if retention.witnesses and kept == overview.analysed:
            coded = {
                column: likely_sentinel(overview.columns[column])
                for column in retention.witnesses
                if column in overview.columns
            }
            hint = next(
                (f"`missing: [{level_text(code)}]`" for code in coded.values() if code is not None), "`missing`"
            )
            raise DataError(
                f"the indicator '{name}' has no column, and nothing that it hides ({listing(retention.witnesses)}) is "
                f"missing. If the table holds only the selected rows, say `{name}: {{hides: all}}` under `selection`. "
                f"If a code marks the hidden values, add {hint}. If its column has another name, see `columns`."
            )
        if retention.witnesses:
            messages.notes.append(
                f"{name} has no column, so it retains the {counted(kept, 'row')} with "
                f"{listing(retention.witnesses, 'or')} recorded."
            )
        elif name not in partial and kept < overview.analysed:
            messages.notes.append(f"{name} hides everything, so only the {counted(kept, 'row')} that it retains count.")
    if partial and all(overview.retained[name] == overview.analysed for name in partial):
        messages.warnings.append(
            f"Every row is retained by {listing(partial)}, so nothing corrects for selection. If the table holds only "
            "the selected rows, this estimate may be biased: say `hides: all` under `selection`."
        )
