"""A fit in sentences: the answer, and a methods paragraph."""

import math

from dag2est.base.documents.document import number
from dag2est.base.wording import counted, listing
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.estimates import Estimate, estimates_of, interval_notes, p_text
from dag2est.estimation.fitting.follow_up import when
from dag2est.estimation.fitting.heterogeneity import heterogeneity_tests
from dag2est.estimation.fitting.question_tables import formulas_of
from dag2est.estimation.fitting.visit_tables import outcome_name
from dag2est.identification.statements import assumptions, target_words
from dag2est.identification.swig import Swig
from dag2est.output.pages.follow_up import follow_up_methods
from dag2est.output.pages.provenance import versioned
from dag2est.output.pages.questions import group_words, question_methods, regime_words
from dag2est.plan.chain import Chain
from dag2est.plan.nodes import Probability, is_fluctuation
from dag2est.plan.recipe import METHOD_NAMES
from dag2est.study.spec import Spec

MOST_ANSWERS, MOST_GROUPS, MOST_MODELS = 3, 4, 6
INCOMPLETE = "A model leaves out a variable that the graph needs, so the graph does not justify this estimate."


def answer(solution: Solution, chain: Chain) -> list[str]:
    """A sentence for each difference, or for the mean if there is one regime; and then the study's own contrasts."""
    plan, last = solution.plan, solution.plan.last_visit
    estimates = [row for row in estimates_of(solution) if row.visit in (None, last) and not math.isnan(row.estimate)]
    means = {(row.regime, row.group): row for row in estimates if row.measure == "mean"}
    rows = [row for row in estimates if row.measure == "difference"] or list(means.values())
    groups = len(plan.choices.groups)
    most = groups if 1 < groups <= MOST_GROUPS else MOST_ANSWERS  # one comparison, in every group
    sentences = [_sentence(solution, chain.spec, means, row) for row in rows[:most]]
    for test in heterogeneity_tests(solution):
        if (test.measure, test.regime, test.visit) == ("difference", rows[0].regime, last) and test.p_value >= 0:
            p = p_text(test.p_value).replace("<", "< ") if test.p_value < 0.001 else f"= {p_text(test.p_value)}"
            sentences.append(f"A test of whether that difference is the same in every group gives p {p}.")
    own = [row for row in estimates if not row.regime]
    sentences += [_own_sentence(chain.spec, row) for row in own[:most]]
    if more := len(rows[most:]) + len(own[most:]):
        sentences.append(f"The estimates below have {counted(more, 'more comparison')}.")
    if (visits := chain.spec.visits) and visits.competing:
        sentences.append(f"The competing event {visits.stem_of(visits.competing[0])} is left to happen in these risks.")
    if not chain.justified:
        sentences[0] = f"The graph does not justify this analysis, so expect bias. Taken at face value: {sentences[0]}"
    return sentences


def _sentence(solution: Solution, spec: Spec, means: dict[tuple[str, str | None], Estimate], row: Estimate) -> str:
    plan, schema, visits = solution.plan, solution.cohort.schema, spec.visits
    regimes = {regime.name: regime for regime in plan.choices.regimes}
    levels = schema.codings[schema.outcome].names
    scale, unit = (100, "%") if levels or spec.ends else (1, "")

    def shown(value: float) -> str:
        # One digit fewer than in the tables.
        return number(scale * value, 10 * scale * row.std_error).replace("-", "−")

    mean = shown(means[row.regime, row.group].estimate) + unit
    outcome = outcome_name(spec) if visits else schema.outcome
    horizon = f" {when(visits, row.visit)}" if visits and row.visit is not None else ""
    if spec.ends:
        result = f"the risk of {outcome}{horizon} would have been an estimated {mean}"
    elif levels:
        result = f"an estimated {mean} would have had {outcome} = {levels[1]}{horizon}"
    else:
        result = f"the mean of {outcome}{horizon} would have been an estimated {mean}"
    censoring, is_set = visits.censoring if visits else (), bool(regimes[row.regime].setting)
    acting = [tail for tail, _ in spec.graph.edges if tail in spec.indicators and tail not in censoring]
    also = ("and been retained, " if is_set else "had everyone been retained, ") * bool(acting)
    also += f"{'and ' * (is_set or bool(acting))}had nobody been censored, " * bool(censoring)
    opening = (
        f"{'had everyone had' if is_set else 'under'} {regime_words(regimes[row.regime], solution)}, {also}{result}"
    )
    opening = _among(spec, row, opening)
    interval = f"95% confidence interval {shown(row.conf_low)} to {shown(row.conf_high)}"
    if row.reference is None:
        return f"{opening} ({interval})."
    other = f"{'with' if regimes[row.reference].setting else 'under'} {regime_words(regimes[row.reference], solution)}"
    return (
        f"{opening}, against {shown(means[row.reference, row.group].estimate)}{unit} {other}: "
        f"a difference of {shown(row.estimate)}{' percentage points' * bool(unit)} ({interval})."
    )


def _own_sentence(spec: Spec, row: Estimate) -> str:
    value, low, high = (
        number(x, 10 * row.std_error).replace("-", "−") for x in (row.estimate, row.conf_low, row.conf_high)
    )
    horizon = f" {when(spec.visits, row.visit)}" if spec.visits and row.visit is not None else ""
    result = f"is an estimated {value}" if value else "has no estimate"
    interval = f" (95% confidence interval {low} to {high})" * bool(low)
    return _among(spec, row, f"the contrast “{row.measure}”{horizon} {result}{interval}.")


def _among(spec: Spec, row: Estimate, clause: str) -> str:
    who = group_words(spec, row.group)
    return f"Among {who}, {clause}" if who else clause[0].upper() + clause[1:]


def methods_paragraph(solution: Solution, chain: Chain) -> str:
    plan, spec, overview = solution.plan, solution.plan.spec, solution.cohort.overview
    regimes = listing(regime_words(regime, solution) for regime in plan.choices.regimes)
    swig = Swig(chain.spec) if chain.derivation.spec.rules else chain.derivation.swig  # with no word of the notation
    sample, lost = counted(solution.cohort.people, "observation"), counted(overview.incomplete, "row")
    if spec.visits:
        sample, lost = f"{solution.cohort.people:,} people", f"{overview.incomplete:,}"
    dropped = f", after dropping {lost} with missing values" * bool(overview.incomplete)
    sentences = [
        f"We estimated {target_words(swig)}, for {regimes}.",
        *_identification(chain),
        f"We used {METHOD_NAMES[plan.method]} on {sample}{dropped}.",
        *(follow_up_methods(solution) if spec.visits else [_models(solution)]),
        *question_methods(solution, chain),
        INCOMPLETE * (not all(own.complete for own in chain.family)),
        f"Observations were weighted by {spec.weights}." * bool(spec.weights),
        *_estimation(solution),
        "We report Wald 95% confidence intervals"
        + (", computed on the log scale for ratios." if any(c.measure == "ratio" for c in plan.contrasts) else "."),
        *interval_notes(solution),
        "Simultaneous 95% bands over visits are sup-t bands, from the joint normal distribution of a curve's estimates."
        * (len({mean.visit for mean in plan.means}) > 1),
        f"The analysis used {versioned('dag2est')}.",
    ]
    return " ".join(filter(None, sentences))


def _estimation(solution: Solution) -> list[str]:
    plan, spec, refits = solution.plan, solution.plan.spec, solution.resampled
    if refits and refits.df:
        source = f"the jackknife ({refits.refits:,} refits, with t quantiles on {refits.df:,} degrees of freedom)"
    elif refits:
        source = f"the bootstrap ({refits.refits:,} resamples)"
    else:
        source = "the influence function" if plan.is_learnt else "the empirical sandwich estimator"
    opening = "All estimating equations were stacked, and standard" if source.endswith("estimator") else "Standard"
    return [
        "Each prediction was then targeted by a logistic intercept, with that prediction as offset and the cumulative "
        "inverse probability as weight." * (plan.method == "tmle"),
        f"The learners were cross-fitted over {len(solution.cohort.training)} folds." * plan.is_learnt,
        f"Cumulative probabilities in the weights were raised to at least {spec.truncate}."
        * bool(spec.truncate and plan.method != "gcomp"),
        f"{opening} errors came from {source}"
        + (f", allowing for {counted(solution.clusters, 'cluster')} of {spec.cluster}." if solution.clusters else "."),
    ]


def _identification(chain: Chain) -> list[str]:
    first, derivations = chain.derivation, [own.derivation for own in (chain, *chain.others)]
    if not first.justified:
        return [f"We used the formula {first.formula}, which our graph does not justify: {first.objection}."]
    kinds = dict.fromkeys(item.kind for own in derivations for item in assumptions(own) if item.kind != "irrelevance")
    formulas, noun = formulas_of(chain), "risk" if first.spec.ends else "mean"
    each = (
        f"the {noun} for {listing(map('“{}”'.format, names), most=4)} equals {formula}"
        for formula, names in formulas.items()
    )
    equals = ". Likewise, ".join(each) if len(formulas) > 1 else f"the {noun} equals {first.formula}"
    ruled = any(own.spec.rules for own in derivations)
    return [
        "We stated our assumptions as a causal graph, and converted it to a single-world intervention graph"
        + ", with arrows from all that each rule reads" * any(own.spec.rule_edges for own in derivations)
        + ".",
        f"Under that graph, {f'with {listing(kinds)}, ' * bool(kinds)}{equals}.",
        "There, =g marks the value that a rule gives, or an average over a regime's chances." * ruled,
    ]


def _models(solution: Solution) -> str:
    plan, clauses = solution.plan, []
    for node in (node for node in plan.models if not is_fluctuation(node)):
        model, noun = solution.description(node), "model" if isinstance(node, Probability) else "regression"
        clauses.append(f"a {model.kind} {noun} of {model.subject} on {model.terms} among {model.rows}")
    clauses = list(dict.fromkeys(clauses))
    if len(clauses) > MOST_MODELS:
        return f"We fitted {counted(len(plan.models), 'model')}, which are listed in the table of models."
    return f"We fitted {'; '.join(clauses)}." if clauses else ""
