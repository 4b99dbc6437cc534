"""Chains become a plan."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from dag2est.plan.builder import Builder, Pool
from dag2est.plan.chain import Chain
from dag2est.plan.methods import LOWERINGS
from dag2est.plan.nodes import Computed, Contrast, Item, Mean, Measure, Parameter, Value
from dag2est.plan.plan import Choices, Followers, Plan, Regime
from dag2est.study.spec import Spec

Target = tuple[Chain, Regime] | tuple[Chain, Regime, str]  # and the outcome at a horizon


def lower(chain: Chain, choices: Choices) -> Plan:
    """The plan with a mean for every regime and horizon."""
    spec = chain.derivation.spec
    served = {outcome: own for own in (*chain.earlier, chain) for outcome in own.derivation.spec.outcomes}
    if spec.visits and spec.ends:
        served = {
            outcome: own for outcome, own in served.items() if spec.latest_visit([outcome]) in spec.visits.horizons
        }
    return lower_targets(
        [(own, regime, outcome) for regime in choices.regimes for outcome, own in served.items()], choices
    )


def lower_targets(targets: Iterable[Target], choices: Choices) -> Plan:
    pool = Pool(choices)
    builders = [Builder(pool, *target) for target in targets]
    means = [LOWERINGS[build.chain.variant.method](build) for build in builders]
    return _plan(
        pool, builders, means, [*_contrasts(means, choices), *_restricted_means(builders[0].spec, means, choices)]
    )


def lower_probabilities(chain: Chain, choices: Choices) -> Plan:
    """The probability models alone, for looking at positivity whatever the method."""
    pool = Pool(choices)
    builders = [Builder(pool, chain, regime) for regime in choices.regimes]
    for build in builders:
        for depth in range(len(chain.layers)):
            build.weigh(depth)
    return _plan(pool, builders, [chance for build in builders for chance in build.chances.values()], ())


def _plan(pool: Pool, builders: list[Builder], wanted: Iterable[Item], contrasts: Iterable[Contrast]) -> Plan:
    furthest = {(build.chain, build.regime.name): build for build in builders}
    checkpoints = tuple(point for build in furthest.values() for point in build.checkpoints())
    followers: dict[str, tuple[Followers, ...]] = {}
    for build in furthest.values():
        followers[build.regime.name] = (*followers.get(build.regime.name, ()), *build.followers())
    chains, arms = tuple({build.chain: None for build in builders}), {m: tuple(rows) for m, rows in pool.arms.items()}
    return Plan((*pool.finish(wanted), *contrasts), checkpoints, chains, pool.choices, arms, followers)


def presumed_choices(chain: Chain) -> Choices:
    """What can be said with no table: treatments are taken to be 0 or 1 unless the study says otherwise."""
    spec, family = chain.derivation.spec, chain.variant.models.family
    continuous = frozenset(node for node in spec.treatments if spec.kind_of(node) == "continuous")
    regimes = stated_regimes(spec) or tuple(
        Regime(str(level), tuple((node, level) for node in spec.treatments)) for level in (1, 0)
    )
    if spec.reference is not None and spec.reference not in [regime.name for regime in regimes]:
        raise spec.origin.error(
            ("reference",), f"without a table, the regimes are taken to be 1 and 0, and '{spec.reference}' is neither. "
            "List the regimes under `regimes`, or give the table."
        )  # fmt: skip
    binary = True if spec.event is not None or spec.ends else None
    if spec.kind_of(spec.outcome) == "continuous" and not binary:
        binary = False
    if family is None and binary is not None:
        family = "binomial" if binary else "gaussian"
    return Choices(regimes, spec.reference or regimes[-1].name, family, binary, continuous)


def stated_regimes(spec: Spec) -> tuple[Regime, ...]:
    return tuple(
        Regime(name, tuple((node, values[node]) for node in spec.treatments)) for name, values in spec.regimes.items()
    )


def _contrasts(means: list[Mean], choices: Choices) -> Iterator[Contrast]:
    measures: list[Measure] = ["difference"]
    if choices.binary is not False or choices.family == "binomial":
        measures += ["ratio", "odds_ratio"]
    elif choices.family == "poisson":
        measures += ["ratio"]
    references = {mean.visit: mean for mean in means if mean.regime == choices.reference}
    for measure in measures:
        for mean in means:
            if mean is not (reference := references[mean.visit]):
                expression = _expression(measure, Parameter(mean), Parameter(reference))
                yield Contrast(measure + mean.name.removeprefix("mean"), measure, mean, reference, expression)


def _restricted_means(spec: Spec, means: list[Mean], choices: Choices) -> Iterator[Contrast]:
    """The area under the curve of 1 - risk, which steps down at the end of each visit. It needs every horizon."""
    visits = spec.visits
    if not visits or not visits.ends or not 1 < len(visits.horizons) == len(visits.outcomes):
        return
    areas: dict[str, Contrast] = {}
    for regime, own in groupby(means, lambda mean: mean.regime):
        *earlier, last = own
        risks: Value = Parameter(earlier[0])
        for mean in earlier[1:]:
            risks = Computed("+", (risks, Parameter(mean)))
        words = f"the area under 1 minus the risk of '{regime}', to the end of visit {last.visit}"
        area = Computed("*", (visits.table.step, Computed("-", (len(visits.horizons), risks))), words=words)
        areas[regime] = Contrast(f"restricted_mean[{regime}]", "restricted_mean", last, None, area)
    yield from areas.values()
    reference = areas.pop(choices.reference)
    for regime, node in areas.items():
        gap = Computed("-", (node.expression, reference.expression), words=f"{node.name} minus {reference.name}")
        yield Contrast(
            f"restricted_mean_difference[{regime}]", "restricted_mean_difference", node.mean, reference.mean, gap
        )


def _expression(measure: Measure, first: Parameter, second: Parameter) -> Computed:
    if measure != "odds_ratio":
        return Computed("-" if measure == "difference" else "/", (first, second))
    top, bottom = (Computed("*", (a, Computed("-", (1, b)))) for a, b in ((first, second), (second, first)))
    return Computed("/", (top, bottom), words=f"the odds of {first.model.name} over the odds of {second.model.name}")
