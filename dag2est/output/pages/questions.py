"""The question in words: each kind of regime, the target group, and what a methods paragraph says of them."""

from collections.abc import Iterator

from dag2est.base.wording import listing
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.fitting.question_tables import dose_series, observed_name
from dag2est.plan.chain import Chain
from dag2est.plan.plan import Regime
from dag2est.plan.recipe import REGRESSION_NAMES
from dag2est.study.expressions.rules import Rule
from dag2est.study.spec import Level, Spec


def regime_words(regime: Regime, solution: Solution) -> str:
    """Its levels as the table spells them, and its name if that says more."""
    schema, visits = solution.cohort.schema, solution.plan.spec.visits
    if not regime.setting:
        return "the natural course" if "natural" in regime.name.lower() else f"the natural course (“{regime.name}”)"
    given = {schema.treatments[node]: _given(solution, node, how) for node, how in regime.setting}
    for name, columns in visits.columns.items():
        own = [column for column in columns if column in given]
        if len(own) > 1 and len({given[column] for column in own}) == 1:
            every = "every visit" if len(own) == len(visits.followed) else f"{len(own)} visits"
            given[name] = f"{given[own[0]]} at {every}"
            given = {column: words for column, words in given.items() if column not in own}
    setting = listing((f"{column} {words}" for column, words in given.items()), most=4)
    return setting if "=" in regime.name or f"= {regime.name}" in given.values() else f"{setting} (“{regime.name}”)"


def _given(solution: Solution, node: str, how: Level | Rule) -> str:
    if not isinstance(how, Rule):
        schema = solution.cohort.schema
        coding = schema.codings[schema.treatments[node]]
        position = coding.position(how)
        return f"= {how if position is None else coding.names[position]}"
    if how.chances:
        return f"drawn at random, as {how.text}"
    return f"set by the rule {how.text}" if how.is_certain else f"changed from its natural value to {how.text}"


def group_words(spec: Spec, group: str | None = None) -> str:
    """As in 'the treated (A = 1) with sex = 0'. Empty for the whole population."""
    who, traits = "", []
    for name, level in spec.estimand.among.items():
        if name in spec.treatments and level in (0, 1) and _is_on_or_off(spec, name):
            who = f"the {'treated' if level else 'untreated'} ({name} = {level})"
        elif name in spec.indicators and not spec.indicators[name].retains(level):
            who = f"those outside the sample ({name} = {level})"
        else:
            traits.append(f"{name} = {level}")
    traits += [group.replace("=", " = ")] if group else []
    return f"{who or 'those'} with {listing(traits)}" if traits else who


def _is_on_or_off(spec: Spec, treatment: str) -> bool:
    levels = (regime.get(treatment, 0) for regime in spec.estimand.regimes.values())
    return all(isinstance(level, Rule) or level in (0, 1) for level in levels)


def question_methods(solution: Solution, chain: Chain) -> list[str]:
    plan, spec = solution.plan, chain.spec
    rules = [how for regime in plan.choices.regimes for _, how in regime.setting if isinstance(how, Rule)]
    sentences = []
    if any(rule.is_certain for rule in rules):
        given = "Under a rule, each person's treatment was the value that the rule gave for their own covariates"
        if plan.method != "gcomp":
            given += ", and they followed the rule if their observed treatment matched it"
        sentences.append(f"{given}.")
    if any(rule.chances for rule in rules):
        ways = _ways(
            plan.method,
            "averaged the predictions over the regime's chances of each level",
            "weighted by the regime's chance of the observed treatment over its fitted probability",
        )
        sentences.append(f"For a random (stochastic) regime we {ways}; no treatment was simulated.")
    if any(rule.value and not rule.is_certain for rule in rules):
        ways = _ways(
            plan.method,
            "predicted at the value that the rule gave to each observed treatment",
            "weighted by the probability of the observed treatment under the rule over that without it",
        )
        sentences.append(
            "For a rule on the natural value, which is the treatment that a person would otherwise have taken (a "
            f"modified treatment policy), we {ways}."
        )
    if not all(regime.setting for regime in plan.choices.regimes):
        sentences.append(
            f"The natural course sets no treatment; we compared it with the observed {observed_name(spec)}."
        )
    if series := dose_series(plan):
        sentences.append(
            f"The dose-response curve joins the estimates at {len(series.doses)} values of {series.treatment}."
        )
    return [*sentences, *_mechanism_methods(solution), *_group_methods(solution, spec), *_contrast_methods(spec)]


def _mechanism_methods(solution: Solution) -> Iterator[str]:
    plan, estimand = solution.plan, solution.plan.spec.estimand
    if estimand.mediators:
        through = listing(dict.fromkeys(map(plan.spec.visits.general, estimand.mediators)))
        yield (
            f"We split the effect at the crossed mean, in which {through} responded to “{plan.choices.reference}” and "
            "all else to the other level. The indirect part lies between that and the other level's own mean."
        )
    if any(model.rows.is_doubled for model in plan.models):
        yield (
            "The density ratio of a shifted dose was the odds from a model that told each observation from its "
            "shifted copy."
        )
    if estimand.grid.points:
        each = (f"{len(values)} values of {name}" for name, values in estimand.grid.values.items())
        yield f"The regimes ran over {listing(each)}, with a sup-t band that holds at all of them at once."
    if plan.coefficients:
        yield (
            f"We summarized their means, equally weighted, by the marginal structural model {estimand.grid.msm}, "
            f"with the {REGRESSION_NAMES[plan.choices.family]} model's link."
        )


def _ways(method: str, by_outcomes: str, by_weights: str) -> str:
    """What a method does. The doubly robust ones do both."""
    return {"gcomp": by_outcomes, "ipw": by_weights}.get(method, f"{by_outcomes} and {by_weights}")


def _group_methods(solution: Solution, spec: Spec) -> list[str]:
    sentences, method = [], solution.plan.method
    if spec.estimand.among:
        who = group_words(spec)
        events = [name for name in spec.estimand.among if name in (*spec.treatments, *spec.indicators)]
        ways = "averaged over that group's covariates"
        if events:
            ways = _ways(method, ways, "weighted the others to resemble that group")
        moved = any(
            name in spec.indicators and not spec.indicators[name].retains(spec.estimand.among[name]) for name in events
        )
        aim = f"To transport the effect to {who}" if moved else f"For the effect among {who}"
        sentences.append(f"{aim}, we {ways}, so positivity was needed only for their covariates' values.")
    if spec.estimand.by:
        sentences.append(
            f"The estimates for all groups of {listing(spec.estimand.by)} came from one set of models. We "
            "tested whether each contrast differed between the groups with a Wald test, on the log scale for ratios."
        )
    return sentences


def _contrast_methods(spec: Spec) -> list[str]:
    defined = listing(f"“{name}” as {text}" for name, text in spec.estimand.contrasts.items())
    return [f"We defined {defined}, with standard errors by the delta method."] if defined else []
