"""The report's tests of the graph and its tipping points. Neither may cost the reader the main result."""

from dag2est.api.check import Check
from dag2est.api.fit import Fit
from dag2est.api.report_sections import in_brief, subheading, subsections
from dag2est.api.sensitivity import Sensitivity
from dag2est.base.documents.document import Block, Text, bulleted
from dag2est.errors import Error
from dag2est.study.spec import Spec
from dag2est.workflows.assumptions import check_words
from dag2est.workflows.assumptions.checking import Checked
from dag2est.workflows.assumptions.solving import Table
from dag2est.workflows.assumptions.tipping import Sensitive

# Effort is counted and never timed, so that a study gets the same page on every machine.
# A step is one regime's regression. The limits are on the steps times the people, and times the covariates.
FEW_STEPS, MOST_EFFORT, MOST_BENCHMARKED = 12, 600_000, 60
OVERHEAD = 3_000  # people whose cost a regression has, however small


def graph_tests(spec: Spec, fit: Fit, complete_cases: bool) -> tuple[list[Block], list[str]]:
    """With the failures that matter, which belong at the top of the page."""
    heading = subheading("Tests of the graph")
    try:
        checked = Checked(spec, Table(fit._opened, complete_cases))
    except Error as error:
        return [heading, Text(f"These could not be run: {error}", "warning")], []
    found, failures = Check(checked), list(check_words.failures(checked, harmless_too=False))
    blocks = [heading, *found._test_blocks(), *(Text(failure, "warning") for failure in failures)]
    return [
        *blocks,
        *subsections([*found._estimate_sections(), *bulleted("What cannot be tested", found.untestable)]),
    ], failures


def tipping_points(spec: Spec, fit: Fit, complete_cases: bool) -> list[Block]:
    choices, chain, blocks = fit._solution.plan.choices, fit._chain, list[Block]([subheading("Tipping points")])
    if len(choices.regimes) < 2:
        return []
    spec = in_brief(spec, fit)
    steps = len(spec.estimand.regimes or choices.regimes) * len(chain.layers[1:])
    if steps > FEW_STEPS and steps * (fit.n + OVERHEAD) > MOST_EFFORT:
        return [*blocks, Text("These take long for a study of this size. `dag2est sensitivity` gives them.")]
    spec = spec.asking(horizons=spec.estimand.horizons[-1:], contrasts={})
    try:
        found = Sensitivity(Sensitive(spec, Table(fit._opened, complete_cases), None))
        is_small = not spec.visits and steps * len(chain.columns()) <= MOST_BENCHMARKED
        blocks += found._tipping_blocks(with_benchmarks=is_small)
    except Error as error:
        return [*blocks, Text(f"These could not be worked out: {error}", "warning")]
    said = [*fit.notes, *fit.warnings]
    about = [] if fit.method == "gcomp" else ["They are by g-computation, which alone carries a bias."]
    about += [text for text in (*found.warnings, *found._sensitive.own_notes) if text not in said]
    return [*blocks, *map(Text, about)]
