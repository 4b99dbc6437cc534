"""A fit in sentences: the answer, and a methods paragraph."""

import math
from collections.abc import Iterator

from dag2est.base.documents.document import number
from dag2est.base.wording import counted, listing
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.estimates import Estimate, estimates_of, interval_notes, p_text
from dag2est.estimation.fitting.follow_up import horizon_words, mean_noun
from dag2est.estimation.fitting.grid_series import spanning_regime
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
from dag2est.plan.plan import Regime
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
    limit = groups if 1 < groups <= MOST_GROUPS else MOST_ANSWERS  # one comparison, in every group
    if plan.spec.estimand.grid.points:
        rows.sort(key=lambda row: row.regime != spanning_regime(plan))
        limit = min(limit, groups)
    sentences = [_sentence(solution, chain.spec, means, row) for row in rows[:limit]]
    sentences += _parts(solution, rows[0], estimates)
    sentences += _heterogeneity(solution, rows[0].regime)
    own = [row for row in estimates if not row.regime]
    sentences += [_own_sentence(chain.spec, row) for row in own[:limit]]
    if more := len(rows[limit:]) + len(own[limit:]):
        sentences.append(f"The estimates below have {counted(more, 'more comparison')}.")
    if competing := chain.spec.visits.competing:
        event = chain.spec.visits.stem_of(competing[0])
        sentences.append(f"The competing event {event} is left to happen in these risks.")
    if biased := dict.fromkeys(map(chain.spec.visits.general, chain.spec.estimand.bias)):
        sentences[0] = f"This assumes the bias that the study states at {listing(biased)}. {sentences[0]}"
    if not chain.justified:
        sentences[0] = f"The graph does not justify this analysis, so expect bias. Taken at face value: {sentences[0]}"
    return sentences


def _parts(solution: Solution, total: Estimate, estimates: list[Estimate]) -> Iterator[str]:
    spec, schema = solution.plan.spec, solution.cohort.schema
    own = {row.measure: row for row in estimates if (row.regime, row.group) == (total.regime, total.group)}
    scale = 100 if schema.codings[schema.outcome].names or spec.ends else 1

    def shown(row: Estimate) -> str:
        numbers = (scale * value for value in (row.estimate, row.conf_low, row.conf_high))
        return "{} ({} to {})".format(*(number(value, 10 * scale * row.std_error) for value in numbers)).replace(
            "-", "−"
        )

    if spec.estimand.mediators and {"direct", "indirect"} <= set(own):
        through = listing(dict.fromkeys(map(spec.visits.general, spec.estimand.mediators)))
        which = "that difference" if total.group is None else f"the difference for {total.group}"
        yield f"Of {which}, {shown(own['indirect'])} goes through {through}, and {shown(own['direct'])} does not."


def _heterogeneity(solution: Solution, regime: str) -> Iterator[str]:
    wanted = ("difference", regime, solution.plan.last_visit)
    for test in heterogeneity_tests(solution):
        if (test.measure, test.regime, test.visit) == wanted and not math.isnan(test.p_value):
            p = "< 0.001" if test.p_value < 0.001 else f"= {p_text(test.p_value)}"
            yield f"A test of whether that difference is the same in every group gives p {p}."


def _sentence(solution: Solution, spec: Spec, means: dict[tuple[str, str | None], Estimate], row: Estimate) -> str:
    plan, schema = solution.plan, solution.cohort.schema
    regimes = {regime.name: regime for regime in plan.choices.regimes}
    levels = schema.codings[schema.outcome].names
    scale, unit = (100, "%") if levels or spec.ends else (1, "")

    def shown(value: float) -> str:
        # One digit fewer than in the tables.
        return number(scale * value, 10 * scale * row.std_error).replace("-", "−")

    mean = shown(means[row.regime, row.group].estimate) + unit
    outcome, horizon = outcome_name(spec), horizon_words(spec.visits, row.visit)
    if spec.ends:
        result = f"the risk of {outcome}{horizon} would have been an estimated {mean}"
    elif levels:
        result = f"an estimated {mean} would have had {outcome} = {levels[1]}{horizon}"
    else:
        result = f"the mean of {outcome}{horizon} would have been an estimated {mean}"
    opening = _among(spec, row, f"{_supposition(solution, spec, regimes[row.regime])}, {result}")
    interval = f"95% confidence interval {shown(row.conf_low)} to {shown(row.conf_high)}"
    if row.reference is None:
        return f"{opening} ({interval})."
    reference = regimes[row.reference]
    other = f"{'with' if reference.setting else 'under'} {regime_words(reference, solution)}"
    other = f"under “{reference.name}”" if _goes_by_name(spec, reference) else other
    points = " percentage points" if unit else ""
    return (
        f"{opening}, against {shown(means[row.reference, row.group].estimate)}{unit} {other}: "
        f"a difference of {shown(row.estimate)}{points} ({interval})."
    )


def _goes_by_name(spec: Spec, regime: Regime) -> bool:
    """A grid's rules differ only in a number, which their names give."""
    return regime.name in spec.estimand.grid.points and not regime.is_fixed


def _supposition(solution: Solution, spec: Spec, regime: Regime) -> str:
    """As in 'had everyone had A = 1, and had nobody been censored'."""
    censoring = spec.visits.censoring
    clauses = [f"{'had everyone had' if regime.setting else 'under'} {regime_words(regime, solution)}"]
    clauses = [f"had everyone followed “{regime.name}”"] if _goes_by_name(spec, regime) else clauses
    is_retained = any(tail in spec.indicators and tail not in censoring for tail, _ in spec.graph.edges)
    if is_retained:
        clauses.append("and been retained" if regime.setting else "had everyone been retained")
    if censoring:
        clauses.append("and had nobody been censored" if regime.setting or is_retained else "had nobody been censored")
    return ", ".join(clauses)


def _own_sentence(spec: Spec, row: Estimate) -> str:
    value, low, high = (
        number(x, 10 * row.std_error).replace("-", "−") for x in (row.estimate, row.conf_low, row.conf_high)
    )
    horizon = horizon_words(spec.visits, row.visit)
    result = f"is an estimated {value}" if value else "has no estimate"
    interval = f" (95% confidence interval {low} to {high})" if low else ""
    return _among(spec, row, f"the contrast “{row.measure}”{horizon} {result}{interval}.")


def _among(spec: Spec, row: Estimate, clause: str) -> str:
    who = group_words(spec, row.group)
    return f"Among {who}, {clause}" if who else clause[0].upper() + clause[1:]


def methods_paragraph(solution: Solution, chain: Chain) -> str:
    plan, spec, overview = solution.plan, solution.plan.spec, solution.cohort.overview
    words = (regime_words(regime, solution) for regime in plan.choices.regimes)
    regimes = listing(words, most=3) if spec.estimand.grid.points else listing(words)
    swig = Swig(chain.spec) if chain.derivation.spec.rules else chain.derivation.swig  # with no word of the notation
    if spec.visits:
        sample, lost = f"{solution.cohort.people:,} people", f"{overview.incomplete:,}"
        models = follow_up_methods(solution)
    else:
        sample, lost = counted(solution.cohort.people, "observation"), counted(overview.incomplete, "row")
        models = [_models(solution)]
    if overview.incomplete:
        sample += f", after dropping {lost} with missing values"
    sentences = [
        f"We estimated {target_words(swig)}, for {regimes}.",
        *_identification(chain),
        f"We used {METHOD_NAMES[plan.method]} on {sample}.",
        *models,
        *question_methods(solution, chain),
        *_estimation(solution, chain),
        *_inference(solution),
        f"The analysis used {versioned('dag2est')}.",
    ]
    return " ".join(filter(None, sentences))


def _estimation(solution: Solution, chain: Chain) -> Iterator[str]:
    plan, spec = solution.plan, solution.plan.spec
    if not all(own.complete for own in chain.family):
        yield INCOMPLETE
    if spec.weights:
        yield f"Observations were weighted by {spec.weights}."
    if plan.method == "tmle":
        yield (
            "Each prediction was then targeted by a logistic intercept, with that prediction as offset and the "
            "cumulative inverse probability as weight."
        )
    if plan.is_learnt:
        yield f"The learners were cross-fitted over {len(solution.cohort.training)} folds."
    if spec.truncate and plan.method != "gcomp":
        yield f"Cumulative probabilities in the weights were raised to at least {spec.truncate}."


def _inference(solution: Solution) -> Iterator[str]:
    plan, refits, opening = solution.plan, solution.resampled, "Standard"
    if refits and refits.df:
        source = f"the jackknife ({refits.refits:,} refits, with t quantiles on {refits.df:,} degrees of freedom)"
    elif refits:
        source = f"the bootstrap ({refits.refits:,} resamples)"
    elif plan.is_learnt:
        source = "the influence function"
    else:
        opening, source = "All estimating equations were stacked, and standard", "the empirical sandwich estimator"
    if solution.clusters:
        source += f", allowing for {counted(solution.clusters, 'cluster')} of {plan.spec.cluster}"
    yield f"{opening} errors came from {source}."
    scale = ", computed on the log scale for ratios" if any(c.measure == "ratio" for c in plan.contrasts) else ""
    yield f"We report Wald 95% confidence intervals{scale}."
    yield from interval_notes(solution)
    if len({mean.visit for mean in plan.means}) > 1:
        yield (
            "Simultaneous 95% bands over visits are sup-t bands, from the joint normal distribution of a curve's "
            "estimates."
        )


def _identification(chain: Chain) -> list[str]:
    first, derivations = chain.derivation, [own.derivation for own in (chain, *chain.others)]
    if not first.justified:
        return [f"We used the formula {first.formula}, which our graph does not justify: {first.objection}."]
    kinds = dict.fromkeys(item.kind for own in derivations for item in assumptions(own) if item.kind != "irrelevance")
    formulas, noun = formulas_of(chain), mean_noun(first.spec)
    each = (
        f"the {noun} for {listing(map('“{}”'.format, names), most=4)} equals {formula}"
        for formula, names in formulas.items()
    )
    equals = ". Likewise, ".join(each) if len(formulas) > 1 else f"the {noun} equals {first.formula}"
    arrows = ", with arrows from all that each rule reads" if any(own.spec.rule_edges for own in derivations) else ""
    sentences = [
        f"We stated our assumptions as a causal graph, and converted it to a single-world intervention graph{arrows}.",
        f"Under that graph, with {listing(kinds)}, {equals}." if kinds else f"Under that graph, {equals}.",
    ]
    if any(own.spec.rules for own in derivations):
        sentences.append("There, =g marks the value that a rule gives, or an average over a regime's chances.")
    return sentences


def _models(solution: Solution) -> str:
    plan, clauses = solution.plan, []
    for node in (node for node in plan.models if not is_fluctuation(node)):
        model, noun = solution.description(node), "model" if isinstance(node, Probability) else "regression"
        clauses.append(f"a {model.kind} {noun} of {model.subject} on {model.terms} among {model.rows}")
    clauses = list(dict.fromkeys(clauses))
    if len(clauses) > MOST_MODELS:
        return f"We fitted {counted(len(plan.models), 'model')}, which are listed in the table of models."
    return f"We fitted {'; '.join(clauses)}." if clauses else ""
