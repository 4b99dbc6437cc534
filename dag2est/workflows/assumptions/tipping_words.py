"""Tipping points and E-values in sentences."""

import math
from collections.abc import Iterator, Sequence

from dag2est.base.documents.document import number
from dag2est.estimation.fitting.follow_up import horizon_words, mean_noun
from dag2est.workflows.assumptions.e_values import NO_RATIO, EValue, e_values_of
from dag2est.workflows.assumptions.tipping import Departure, Sensitive, Tipping

MOST_COMPARISONS = 3


def shown(value: float, precision: float | None = None) -> str:
    return "none" if math.isinf(value) else number(value, precision or value) if value or precision else "0"


def paragraphs(sensitive: Sensitive, points: Sequence[Tipping], with_benchmarks: bool = True) -> list[str]:
    found = []
    for one in sensitive.departures:
        for row in [row for row in points if row.node == one.name and row.tipping_point >= 0][:MOST_COMPARISONS]:
            found.append(" ".join([*_tipping(one, row), *(_benchmark(sensitive, row) if with_benchmarks else ())]))
    values = [row for row in e_values_of(*sensitive.base[:2], 0.95) if row.e_value >= 1]
    last = [row for row in values if row.visit == sensitive.base.solution.plan.last_visit]
    return found + (list(map(_e_value, last[:MOST_COMPARISONS])) or [NO_RATIO])


def _tipping(one: Departure, row: Tipping) -> Iterator[str]:
    spec, (target, reference, sign) = one.chain.spec, one.pair_of(row)
    difference = one.estimates[target] - one.estimates[reference]
    what = (
        f"the difference in {mean_noun(spec)}s{horizon_words(spec.visits, row.visit)} between '{row.regime}' and "
        f"'{row.reference}'{f' in the group {row.group}' if row.group else ''} ({number(difference, abs(difference))})"
    )
    who = (
        f"those who did not have the regime's value of {one.name}" if one.is_treatment else f"those lost at {one.name}"
    )
    cause = "Unmeasured confounding" if one.is_treatment else "Informative loss"
    if math.isinf(row.tipping_point):
        yield f"{cause} at {one.name} cannot explain away {what}, whatever the outcomes of {who}."
    else:
        lower, higher = (row.regime, row.reference)[::sign]
        yield (
            f"{cause} would explain away {what} if {who} differed from otherwise similar people by "
            f"{_size(one, row.tipping_point)}: with a lower outcome under '{lower}', and a higher one under '{higher}'."
        )
    if any(bias for regime in one.curves.choices.regimes for _, bias in regime.bias) and math.isfinite(
        row.tipping_point
    ):
        yield "That is on top of the bias that the study states."
    if not row.tipping_point_ci:
        yield "The 95% interval includes 0 with no bias at all."
    elif math.isfinite(row.tipping_point_ci):
        yield f"The 95% interval would reach 0 at a bias of {shown(row.tipping_point_ci)}."


def _size(one: Departure, bias: float) -> str:
    if one.curves.is_linear:
        return f"{shown(bias)} in the mean of {one.chain.spec.visits.stem_of(one.chain.spec.outcome)}"
    scale, ratio = (
        ("in log odds", "an odds ratio") if one.curves.choices.family == "binomial" else ("on the log scale", "a ratio")
    )
    return f"{shown(bias)} {scale} ({ratio} of {math.exp(bias):.3g})"


def _benchmark(sensitive: Sensitive, row: Tipping) -> Iterator[str]:
    own = [one for one in sensitive.benchmarks if (one.node, *one[2:6]) == row[:5] and one.bias >= 0]
    if not own:
        return
    strongest = max(own, key=lambda one: one.bias)
    size = (
        f"as far as a bias of {shown(strongest.bias)}"
        if math.isfinite(strongest.bias)
        else "further than any bias could"
    )
    yield f"Of the measured covariates, leaving out {strongest.covariate} moves it most: {size}."


def _e_value(row: EValue) -> str:
    group = f" in the group {row.group}" if row.group else ""
    opening = f"The E-value for '{row.regime}' against '{row.reference}'{group} is {row.e_value:.2f}"
    opening += f" ({row.e_value_ci:.2f} for the interval)" if row.e_value_ci >= 1 else ""
    meaning = (
        ": to explain the ratio away, an unmeasured confounder would need a risk ratio of at least that with the "
        "treatment or with the outcome."
    )
    if not row.applies:
        return f"{opening}, but it {row.caveat}."
    return f"{opening}{meaning} It {row.caveat}." if row.caveat else opening + meaning
