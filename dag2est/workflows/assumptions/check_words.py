"""The tests of a graph in sentences: what failed, what follows from that, and what no table can show."""

import math
from collections.abc import Iterator

from dag2est.base.wording import counted, listing
from dag2est.estimation.fitting.estimates import estimate_cells
from dag2est.workflows.assumptions.arrows import Refit
from dag2est.workflows.assumptions.checking import Checked, Tested

MOST_FAILURES = 8
NO_PROOF = "Passing proves nothing: a wrong graph often implies the same independences, or differs too little to show."


def verdict(checked: Checked) -> str:
    tests, failed = checked.tests, [test for test in checked.tests if test.has_failed]
    if not tests:
        return "The graph implies nothing that this table can test. That is no sign that it is right."
    ran = f"{counted(len(tests), 'test')} on {checked.people:,} people"
    if not failed:
        return f"The table does not contradict the graph, in {ran}. {NO_PROOF}"
    matter = sum(test.matters is not False for test in failed)
    several = " One missing arrow can fail several tests, so add the first and check again." if failed[1:] else ""
    counts = f"Of {ran}, {len(failed)} failed, and {matter or 'none'} of those can matter."
    return f"The table contradicts the graph. {counts}{several}"


def failures(checked: Checked, harmless_too: bool = True) -> Iterator[str]:
    failed = [test for test in checked.tests if test.has_failed and (harmless_too or test.matters is not False)]
    refits = {refit.added: refit for refit in checked.refits}
    for test in failed[:MOST_FAILURES]:
        sentences = [_finding(test), _consequence(test)]
        if (refit := refits.get(test.gap.edge())) and not test.is_inequality:
            sentences += _estimates(refits.get(""), refit)
        yield " ".join(filter(None, sentences))
    if failed[MOST_FAILURES:]:
        yield f"{counted(len(failed) - MOST_FAILURES, 'more test')} of the graph failed; tidy() and --json list them."


def _finding(test: Tested) -> str:
    gap, p = test.gap, f"adjusted p {'< 0.001' if test.p_adjusted < 0.001 else f'= {test.p_adjusted:.3f}'}"
    if test.is_inequality:
        return (
            f"The table breaks the instrumental inequality ({p}), so {gap.x} is no instrument. The arrow "
            f"`{gap.edge()}` may be missing, or the two may share a cause."
        )
    return (
        f"The graph says that {gap.x} and {gap.y} are unrelated{f' given {test.given}' if test.given else ''}, but in "
        f"the table they are related ({p}). The arrow `{gap.edge()}` may be missing, or the two may share a cause."
    )


def _consequence(test: Tested) -> str:
    if test.is_inequality:
        return "That matters: bounds that use it would be wrong."
    if not test.changes:
        return "" if test.changes is None else "That does not matter here: it would change no formula and no model."
    fatal = [f"`{change.edge}`" for change in test.changes if change.loses_formula]
    others = [f"`{change.edge}`" for change in test.changes if not change.loses_formula]
    parts = [f"{listing(others, 'or')} would change the formula or a model"] if others else []
    parts += [f"with {listing(fatal, 'or')} there would be no formula"] if fatal else []
    return f"That matters: {', and '.join(parts)}."


def _estimates(before: Refit | None, after: Refit) -> Iterator[str]:
    """Of the first difference, at the last horizon."""
    last = max((row.visit or 0 for row in after.estimates), default=0)
    for row in [row for row in after.estimates if row.visit in (None, last)][:1]:
        estimate, _, interval = estimate_cells(row)
        same = [old for old in (before.estimates if before else ()) if (old[:3], old[-2:]) == (row[:3], row[-2:])]
        was = f", where it was {estimate_cells(same[0])[0]}" if same else ""
        which = f"the {row.measure} for '{row.regime}'{f' in the group {row.group}' if row.group else ''}"
        if same and math.isclose(same[0].estimate, row.estimate):
            yield f"With `{after.added}`, g-computation leaves {which} at {estimate}; the other methods may move."
        else:
            yield f"With `{after.added}`, g-computation puts {which} at {estimate} (95% CI {interval}){was}."


def untestable(checked: Checked) -> Iterator[str]:
    spec, selection = checked.spec, checked.selection
    outcome = spec.visits.general(spec.outcome)
    if treatments := list(dict.fromkeys(map(spec.visits.general, spec.treatments))):
        pair = f"{listing(treatments)} and {outcome}"
        yield f"That {pair} share no cause but those drawn. `sensitivity` shows what another would do."
    if indicators := list(dict.fromkeys(map(spec.visits.general, spec.indicators))):
        yield f"That those lost at {listing(indicators, 'or')} are like those retained, in what is hidden."
    if selection.inseparable:
        pairs = listing((f"{gap.x} and {gap.y}" for gap in selection.inseparable), "or", most=6)
        yield f"The lack of an arrow between {pairs}: nothing that is recorded separates them."
    yield "Which way an arrow points, whether it is needed, and whether each variable is measured without error."
