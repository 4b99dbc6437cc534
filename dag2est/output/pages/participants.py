"""The report's flow diagram and its table of baseline covariates."""

from markupsafe import Markup

from dag2est.base.documents.document import Block, Text, printable
from dag2est.estimation.fitting.baseline import Stage, arms_of, baseline_table, endings_of, stages_of
from dag2est.output.pages.questions import group_words
from dag2est.tables.cohort.cohort import Cohort

FIGURE = Markup('<figure><div class="participants">{}</div><figcaption>{}</figcaption></figure>')


def participant_blocks(cohort: Cohort) -> list[Block]:
    arms = arms_of(cohort)
    *stages, last = stages_of(cohort)
    ends = Markup().join(_box(lines) for lines in endings_of(cohort, arms))
    diagram = Markup().join([*map(_stage, stages), _stage(last), Markup('<div class="arms">{}</div>').format(ends)])
    caption = "From the table's rows to the people who were analysed, by the treatment that they first had."
    if cohort.spec.estimand.among:
        caption += f" The models use them all, but the estimates are for {group_words(cohort.spec)}."
    blocks: list[Block] = [Text(FIGURE.format(diagram, caption))]
    if table := baseline_table(cohort, arms):
        unweighted = ", without the sampling weights" if cohort.spec.weights else ""
        blocks += [Text(f"The baseline covariates that the analysis uses, as observed{unweighted}."), table]
    cohort.source.release()
    return blocks


def _stage(stage: Stage) -> Markup:
    left = _box(["Left out", *stage.left]) if stage.left else ""
    return Markup('{}<div class="onward">{}</div>').format(_box([stage.remaining]), left)


def _box(lines: list[str]) -> Markup:
    first, *rest = map(printable, lines)
    return Markup('<div class="box">{}</div>').format(
        Markup("<br>").join([Markup("<strong>{}</strong>").format(first), *rest])
    )
