"""A fit in sentences: the answer, and a methods paragraph."""

from dag2est.documents.document import number
from dag2est.engine.solution import Solution
from dag2est.expressions.terms import terms_text
from dag2est.fitting.estimates import Estimate, estimates_of, interval_notes
from dag2est.fitting.follow_up import when
from dag2est.fitting.visit_tables import outcome_name
from dag2est.identification.statements import assumptions, target_words
from dag2est.pages.follow_up import follow_up_methods
from dag2est.pages.provenance import versioned
from dag2est.plan.chain import Chain
from dag2est.plan.nodes import Probability, Recorded
from dag2est.plan.plan import Plan, Regime
from dag2est.plan.recipe import METHOD_NAMES, REGRESSION_NAMES, rows_text
from dag2est.wording import counted, listing

MOST_ANSWERS, MOST_MODELS = 3, 6
INCOMPLETE = "A model leaves out a variable that the graph needs, so the graph does not justify this estimate."


def answer(solution: Solution, chain: Chain) -> list[str]:
    """A sentence for each difference, or for the mean if there is one regime."""
    estimates = [row for row in estimates_of(solution) if row.visit == solution.plan.means[-1].visit]
    means = {row.regime: row for row in estimates if row.measure == "mean"}
    rows = [row for row in estimates if row.measure == "difference"] or list(means.values())
    sentences = [_sentence(solution, means, row) for row in rows[:MOST_ANSWERS]]
    if len(rows) > MOST_ANSWERS:
        sentences.append(f"The estimates below have {counted(len(rows) - MOST_ANSWERS, 'more comparison')}.")
    if (visits := chain.spec.visits) and visits.competing:
        sentences.append(f"The competing event {visits.stem_of(visits.competing[0])} is left to happen in these risks.")
    if not chain.justified:
        sentences[0] = f"The graph does not justify this analysis, so expect bias. Taken at face value: {sentences[0]}"
    return sentences


def _sentence(solution: Solution, means: dict[str, Estimate], row: Estimate) -> str:
    plan, schema = solution.plan, solution.cohort.schema
    regimes = {regime.name: _regime_words(regime, solution) for regime in plan.choices.regimes}
    levels = schema.codings[schema.outcome].names
    scale, unit = (100, "%") if levels or plan.spec.ends else (1, "")

    def shown(value: float) -> str:
        # One digit fewer than in the tables.
        return number(scale * value, 10 * scale * row.std_error).replace("-", "−")

    mean = shown(means[row.regime].estimate) + unit
    spec, visits = plan.derivations[-1].spec, plan.spec.visits
    outcome = outcome_name(spec) if visits else schema.outcome
    horizon = f" {when(visits, row.visit)}" if visits and row.visit is not None else ""
    if spec.ends:
        result = f"the risk of {outcome}{horizon} would have been an estimated {mean}"
    elif levels:
        result = f"an estimated {mean} would have had {outcome} = {levels[1]}{horizon}"
    else:
        result = f"the mean of {outcome}{horizon} would have been an estimated {mean}"
    censoring = visits.censoring if visits else ()
    acting = [tail for tail, _ in spec.graph.edges if tail in spec.indicators and tail not in censoring]
    also = "and been retained, " * bool(acting) + "and had nobody been censored, " * bool(censoring)
    opening = f"Had everyone had {regimes[row.regime]}, {also}{result}"
    interval = f"95% confidence interval {shown(row.conf_low)} to {shown(row.conf_high)}"
    if row.reference is None:
        return f"{opening} ({interval})."
    return (
        f"{opening}, against {shown(means[row.reference].estimate)}{unit} with {regimes[row.reference]}: "
        f"a difference of {shown(row.estimate)}{' percentage points' * bool(unit)} ({interval})."
    )


def _regime_words(regime: Regime, solution: Solution) -> str:
    """Its levels as the table spells them, and its name if that says more."""
    schema, visits, levels = solution.cohort.schema, solution.plan.spec.visits, {}
    for node, level in regime.setting:
        coding = schema.codings[schema.treatments[node]]
        position = coding.position(level)
        levels[schema.treatments[node]] = str(level) if position is None else coding.names[position]
    for name, columns in visits.columns.items() if visits else ():
        own = [column for column in columns if column in levels]
        if len(own) > 1 and len({levels[column] for column in own}) == 1:
            assert visits
            every = "every visit" if len(own) == len(visits.followed) else f"{len(own)} visits"
            levels[name] = f"{levels[own[0]]} at {every}"
            levels = {column: level for column, level in levels.items() if column not in own}
    setting = listing((f"{column} = {level}" for column, level in levels.items()), most=4)
    return setting if "=" in regime.name or regime.name in levels.values() else f"{setting} (“{regime.name}”)"


def methods_paragraph(solution: Solution, chain: Chain) -> str:
    plan, spec, overview = solution.plan, solution.plan.spec, solution.cohort.overview
    regimes = listing(_regime_words(regime, solution) for regime in plan.choices.regimes)
    sample, lost = counted(overview.analysed, "observation"), counted(overview.incomplete, "row")
    if spec.visits:
        sample, lost = f"{overview.analysed:,} people", f"{overview.incomplete:,}"
    dropped = f", after dropping {lost} with missing values" * bool(overview.incomplete)
    sentences = [
        f"We estimated {target_words(plan.derivations[-1].swig)}, for {regimes}.",
        *_identification(plan),
        f"We used {METHOD_NAMES[plan.method]} on {sample}{dropped}.",
        *(follow_up_methods(solution) if spec.visits else [_models(solution)]),
        INCOMPLETE * (not chain.complete),
        f"Observations were weighted by {spec.weights}." * bool(spec.weights),
        "All estimating equations were stacked, and standard errors came from the empirical sandwich estimator"
        + (f", allowing for {counted(solution.clusters, 'cluster')} of {spec.cluster}." if solution.clusters else "."),
        "We report Wald 95% confidence intervals"
        + (", computed on the log scale for ratios." if any(c.measure == "ratio" for c in plan.contrasts) else "."),
        *interval_notes(solution),
        "Simultaneous 95% bands over visits are sup-t bands, from the joint normal distribution of a curve's estimates."
        * (len({mean.visit for mean in plan.means}) > 1),
        f"The analysis used {versioned('dag2est')}.",
    ]
    return " ".join(filter(None, sentences))


def _identification(plan: Plan) -> list[str]:
    derivation = plan.derivations[-1]
    if not derivation.justified:
        return [f"We used the formula {derivation.formula}, which our graph does not justify: {derivation.objection}."]
    assumed = assumptions(derivation)
    kinds = listing(dict.fromkeys(item.kind for item in assumed if item.kind != "irrelevance"))
    return [
        "We stated our assumptions as a causal graph, and converted it to a single-world intervention graph.",
        f"Under that graph, with {kinds}, the {'risk' if plan.spec.ends else 'mean'} equals {derivation.formula}.",
    ]


def _models(solution: Solution) -> str:
    plan, clauses = solution.plan, []
    for node in plan.models:
        if isinstance(node, Probability):
            model = f"a {'multinomial' if len(solution.system.levels(node)) > 2 else 'logistic'} model of {node.event}"
        else:
            response = (
                plan.spec.outcome if isinstance(node.response, Recorded) else "the pseudo-outcome from the step before"
            )
            model = f"a {REGRESSION_NAMES[node.family]} regression of {response}"
        clauses.append(f"{model} on {terms_text(node.design.terms)} among {rows_text(plan.spec, node.rows)}")
    clauses = list(dict.fromkeys(clauses))
    if len(clauses) > MOST_MODELS:
        return f"We fitted {counted(len(plan.models), 'model')}, which are listed in the table of models."
    return f"We fitted {'; '.join(clauses)}." if clauses else ""
