"""The estimates and models of a study with visits, short enough to read however many visits there are."""

from collections.abc import Iterable, Iterator, Sequence
from textwrap import shorten

from dag2est.base.documents.document import Block, Table, Text, number
from dag2est.base.wording import counted, listing
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.estimates import NO_ESTIMATE, Estimate, compared, estimates_table, precision_of
from dag2est.estimation.fitting.follow_up import mean_noun, spaced, time_at, when
from dag2est.plan.keys import STEP
from dag2est.plan.nodes import Model
from dag2est.plan.plan import Plan
from dag2est.study.spec import Spec
from dag2est.study.visits import Visits

CURVES_IN_A_TABLE, LONGEST_TERMS = 3, 400


def outcome_name(spec: Spec) -> str:
    """Without its visit, and as the table calls it where that is plain."""
    visits, column = spec.visits, spec.columns_of(spec.outcome)[0]
    if not visits.outcomes:
        return column
    return next((name for name, columns in visits.columns.items() if column in columns), visits.stem_of(spec.outcome))


def meaning(spec: Spec) -> list[str]:
    """What the numbers are, and what was done with censoring and competing events."""
    visits, outcome, sentences = spec.visits, outcome_name(spec), []
    if visits.ends:
        sentences.append(
            f"The numbers are risks, not survival: the share who have had the event ({outcome}) by the end of a visit."
        )
    if visits.censoring:
        censoring = listing(dict.fromkeys(map(visits.stem_of, visits.censoring)))
        sentences.append(
            f"Censored people ({censoring}) count until they leave, and the estimates are as if nobody had left."
        )
    elif visits.ends:
        sentences.append("The study has no censoring.")
    if visits.competing:
        sentences.append(
            f"The competing event {visits.stem_of(visits.competing[0])} is not treated as censoring: whoever has it "
            f"first never has the event, so each risk is a cumulative incidence."
        )
    return sentences


def restricted_mean_words(spec: Spec) -> str:
    visits = spec.visits
    last, time = spec.estimand.horizons[-1], visits.table.clock
    span = (
        f"in the unit of '{time}', from 0 to {time_at(visits, last):g}"
        if time
        else f"in visits, over the {len(visits.followed)} visits to the end of visit {last}"
    )
    words = f"The restricted mean is the mean time without the event, {span}. An event counts at the end of its visit."
    if visits.competing:
        words += f" Time after a competing event counts as time without {outcome_name(spec)}."
    return words


def curve_blocks(plan: Plan, estimates: Sequence[Estimate], level: float, bands: bool) -> list[Block]:
    """The means, differences and own contrasts at some visits, and then every measure at the last."""
    horizons = sorted({row.visit for row in estimates if row.visit is not None})
    blocks: list[Block] = []
    heading = when(plan.spec.visits, horizons[-1])
    if len(horizons) > 1:
        blocks += _curve_tables(plan.spec, estimates, horizons, level, bands)
        if bands:
            heading += ", with the same bands; p is for this visit alone"
    last = [row for row in estimates if row.visit in (None, horizons[-1])]
    last = [row._replace(measure=mean_noun(plan.spec)) if row.measure == "mean" else row for row in last]
    blocks += [Text(f"{heading[0].upper()}{heading[1:]}:"), estimates_table(last, level)]
    if any(row.measure == "restricted_mean" for row in estimates):
        blocks.append(Text(restricted_mean_words(plan.spec)))
    exact = {row.visit for row in estimates if row.measure == "mean" and not row.std_error}
    if plan.spec.ends and exact.intersection(spaced(horizons)):
        blocks.append(Text("A risk of exactly 0 or 1 has no interval: the data cannot say how uncertain it is."))
    return blocks


def _curve_tables(
    spec: Spec, estimates: Sequence[Estimate], horizons: list[int], level: float, bands: bool
) -> list[Block]:
    noun, shown = mean_noun(spec), spaced(horizons)
    intervals = "bands that hold at all visits at once" if bands else "intervals for each visit alone"
    about = f"{noun.capitalize()}s by visit, with {100 * level:g}% {intervals}."
    if shown != horizons:
        about += f" These are {len(shown)} of {len(horizons)} visits; tidy() and --json give them all."
    blocks: list[Block] = [Text(about)]
    curves = [row for row in estimates if row.visit in shown]
    groups = dict.fromkeys(row.group for row in curves)
    for group in groups:
        if any(groups):
            blocks.append(Text(f"With {group}:" if group else "Across the groups:"))
        blocks += _by_visit(spec.visits, [row for row in curves if row.group == group], noun)
    return blocks


def _by_visit(visits: Visits, estimates: Sequence[Estimate], noun: str) -> list[Block]:
    """A few curves share a table. Of more, the means have one, and so do the differences and the study's own."""
    kinds: dict[str, dict[str, list[Estimate]]] = {}
    for row in (row for row in estimates if row.measure in ("mean", "difference") or not row.regime):
        title = f"{noun.capitalize()}: {row.regime}" if row.regime else row.measure
        title = title if row.reference is None else f"Difference: {compared(row)}"
        kinds.setdefault(row.regime and row.measure, {}).setdefault(title, []).append(row)
    every = {title: rows for curves in kinds.values() for title, rows in curves.items()}
    tables = [every] if len(every) <= CURVES_IN_A_TABLE else kinds.values()
    return [block for curves in tables for block in (_curve_table(visits, curves), Text(""))]


def _curve_table(visits: Visits, curves: dict[str, list[Estimate]]) -> Table:
    """With a column for each of a few curves, or else a row for each of their points. It is never cut in pieces."""
    time, lasts = visits.table.time_name or "Visit", [rows[-1] for rows in curves.values()]

    def cells(rows: list[Estimate], alike: Iterable[Estimate]) -> Iterator[str]:
        precision = precision_of(alike) or 0.1
        for row in rows:
            value, low, high = (number(value, precision) for value in (row.estimate, row.conf_low, row.conf_high))
            yield f"{value} ({low} to {high})" if low else value or NO_ESTIMATE

    def moments(rows: list[Estimate]) -> list[str]:
        return [f"{time_at(visits, row.visit or 0) if visits.table.clock else row.visit:g}" for row in rows]

    if len(curves) > CURVES_IN_A_TABLE:
        each = ((title, zip(moments(rows), cells(rows, lasts), strict=True)) for title, rows in curves.items())
        lines = [(title, *point) for title, points in each for point in points]
        return Table(("Curve", time, "Estimate (CI)"), lines, frozenset({1, 2}))
    # Means and differences share their decimals. Each of a study's own contrasts has a scale of its own.
    usual = [row for row in lasts if row.regime]
    columns = [cells(rows, usual if rows[0].regime else rows[-1:]) for rows in curves.values()]
    return Table(
        (time, *curves), list(zip(moments(next(iter(curves.values()))), *columns, strict=True)), frozenset({0})
    )


def model_series(solution: Solution) -> dict[str, list[Model]]:
    """The models that differ only in visit, horizon and regime, under what they model. The latest comes last."""
    found: dict[str, list[Model]] = {}
    for model in solution.plan.models:
        found.setdefault(solution.description(model).series, []).append(model)
    return {name: sorted(models, key=_step) for name, models in found.items()}


def _step(model: Model) -> int:
    return (model.key.step or 0) if model.key.role == STEP else 0


def model_blocks(solution: Solution) -> list[Block]:
    rows = []
    for name, models in model_series(solution).items():
        last = solution.description(models[-1])
        terms = shorten(last.terms_and_offset, LONGEST_TERMS, placeholder=" …")
        sizes = sorted({solution.solved[model].rows for model in models})
        used = f"{sizes[0]:,} to {sizes[-1]:,}" if len(sizes) > 1 else f"{sizes[0]:,}"
        used += (
            " person-visits"
            if models[-1].rows.is_pooled
            else " rows and copies"
            if models[-1].rows.parts
            else " people"
        )
        rows.append((name, f"{len(models):,}", f"{last.kind}: {terms}", used))
    if not rows:
        return [Text("No model was needed.")]
    table = Table(("Of", "Models", "Terms", "Fitted on"), rows, frozenset({1, 3}))
    count = len(solution.plan.models)
    about = f"Terms are those at the last visit. nodes() and --json list all {counted(count, 'model')}."
    return [table, Text(about)] if count > len(rows) else [table]
