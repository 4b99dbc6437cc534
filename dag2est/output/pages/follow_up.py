"""The sentences that a methods paragraph needs for a study with visits."""

from dag2est.base.wording import counted
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.visit_tables import model_series, outcome_name, restricted_mean_words
from dag2est.plan.nodes import is_fluctuation
from dag2est.plan.plan import Plan


def follow_up_methods(solution: Solution) -> list[str]:
    plan, spec, visits = solution.plan, solution.plan.spec, solution.plan.spec.visits
    length = f", each of length {visits.table.step:g} in '{visits.table.clock}'" if visits.table.clock else ""
    sentences = [f"Follow-up had {counted(len(visits.followed), 'visit')}{length}.", _method(plan)]
    for name, models in model_series(solution).items():
        if is_fluctuation(models[0]):
            continue
        last = solution.description(models[-1])
        if len(models) > 1:
            sentences.append(
                f"For the {name} we fitted {len(models):,} {last.kind} models; the last visit's was on {last.terms}."
            )
        else:
            pooled = ", pooled over visits," if models[0].rows.is_pooled else ""
            sentences.append(f"For the {name} we fitted one {last.kind} model{pooled} on {last.terms}.")
    if visits.censoring:
        sentences.append("People contributed until they were censored.")
    if visits.competing:
        sentences.append(
            f"We did not treat the competing event as censoring, so each risk is the cumulative incidence of "
            f"{outcome_name(spec)}, and a contrast includes any effect through the competing event."
        )
    if any(node.measure == "restricted_mean" for node in plan.contrasts):
        sentences.append(restricted_mean_words(spec))
    return sentences


def _method(plan: Plan) -> str:
    visits = plan.spec.visits
    if any(chain.hazard for chain in plan.chains):
        hazards = "hazards of both events" if visits.competing else "hazards"
        return f"We turned each person's predicted {hazards} under the regime into risks, and averaged those."
    horizon = "For each horizon, we" if len(plan.spec.estimand.horizons) > 1 else "We"
    following = "following the regime and staying uncensored" if visits.censoring else "following the regime"
    kept = at_risk = ""
    if visits.ends:
        kept, at_risk = "; a person who had an event kept the weight that they had then", " among those still at risk"
    if plan.method == "ipw":
        return (
            f"{horizon} took the weighted (Hajek) mean of the outcome, with weights inverse to the cumulative "
            f"probability of {following}{kept}."
        )
    iterated = (
        f"{horizon} worked backwards through the visits, regressing the outcome, and then each prediction under the "
        f"regime, on the past{at_risk} (iterated conditional expectations)."
    )
    if plan.method != "aipw":
        return iterated
    return (
        f"{iterated} We corrected only the final mean, by adding those regressions' residuals weighted by the inverse "
        f"probability of {following}. It is consistent if all the regressions or all the probability models are right."
    )
