"""A fit in sentences: the answer, and a methods paragraph."""

from dag2est.columns.schema import Schema
from dag2est.documents.document import number
from dag2est.engine.solution import Solution
from dag2est.expressions.terms import terms_text
from dag2est.fitting.estimates import Estimate, estimates_of, interval_notes
from dag2est.identification.statements import assumptions, target_words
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
    estimates = estimates_of(solution)
    means = {row.regime: row for row in estimates if row.measure == "mean"}
    rows = [row for row in estimates if row.measure == "difference"] or list(means.values())
    sentences = [_sentence(solution, means, row) for row in rows[:MOST_ANSWERS]]
    if len(rows) > MOST_ANSWERS:
        sentences.append(f"The estimates below have {counted(len(rows) - MOST_ANSWERS, 'more comparison')}.")
    if not chain.justified:
        sentences[0] = f"The graph does not justify this analysis, so expect bias. Taken at face value: {sentences[0]}"
    return sentences


def _sentence(solution: Solution, means: dict[str, Estimate], row: Estimate) -> str:
    plan, schema = solution.plan, solution.cohort.schema
    regimes = {regime.name: _regime_words(regime, schema) for regime in plan.choices.regimes}
    levels = schema.codings[schema.outcome].names
    scale, unit = (100, "%") if levels else (1, "")

    def shown(value: float) -> str:
        # One digit fewer than in the tables.
        return number(scale * value, 10 * scale * row.std_error).replace("-", "−")

    mean = shown(means[row.regime].estimate) + unit
    result = (
        f"an estimated {mean} would have had {schema.outcome} = {levels[1]}"
        if levels
        else f"the mean of {schema.outcome} would have been an estimated {mean}"
    )
    acting = [tail for tail, _ in plan.spec.graph.edges if tail in plan.spec.indicators]
    opening = f"Had everyone had {regimes[row.regime]}, {'and been retained, ' * bool(acting)}{result}"
    interval = f"95% confidence interval {shown(row.conf_low)} to {shown(row.conf_high)}"
    if row.reference is None:
        return f"{opening} ({interval})."
    return (
        f"{opening}, against {shown(means[row.reference].estimate)}{unit} with {regimes[row.reference]}: "
        f"a difference of {shown(row.estimate)}{' percentage points' * bool(levels)} ({interval})."
    )


def _regime_words(regime: Regime, schema: Schema) -> str:
    """Its levels as the table spells them, and its name if that says more."""
    levels = {}
    for node, level in regime.setting:
        coding = schema.codings[schema.treatments[node]]
        position = coding.position(level)
        levels[schema.treatments[node]] = str(level) if position is None else coding.names[position]
    setting = listing((f"{column} = {level}" for column, level in levels.items()), most=4)
    return setting if "=" in regime.name or regime.name in levels.values() else f"{setting} (“{regime.name}”)"


def methods_paragraph(solution: Solution, chain: Chain) -> str:
    plan, spec, overview = solution.plan, solution.plan.spec, solution.cohort.overview
    regimes = listing(_regime_words(regime, solution.cohort.schema) for regime in plan.choices.regimes)
    dropped = f", after dropping {counted(overview.incomplete, 'row')} with missing values" * bool(overview.incomplete)
    sentences = [
        f"We estimated {target_words(plan.derivations[-1].swig)}, for {regimes}.",
        *_identification(plan),
        f"We used {METHOD_NAMES[plan.method]} on {counted(overview.analysed, 'observation')}{dropped}.",
        _models(solution),
        INCOMPLETE * (not chain.complete),
        f"Observations were weighted by {spec.weights}." * bool(spec.weights),
        "All estimating equations were stacked, and standard errors came from the empirical sandwich estimator"
        + (f", allowing for {counted(solution.clusters, 'cluster')} of {spec.cluster}." if solution.clusters else "."),
        "We report Wald 95% confidence intervals"
        + (", computed on the log scale for ratios." if any(c.measure == "ratio" for c in plan.contrasts) else "."),
        *interval_notes(solution),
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
        f"Under that graph, with {kinds}, the mean equals {derivation.formula}.",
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
