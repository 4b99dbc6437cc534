"""Chains become a plan."""

from collections.abc import Iterable, Iterator

from dag2est.plan.builder import Builder, Pool
from dag2est.plan.chain import Chain
from dag2est.plan.methods import LOWERINGS
from dag2est.plan.nodes import Computed, Contrast, Mean, Measure, Parameter
from dag2est.plan.plan import Choices, Plan, Regime
from dag2est.study.spec import Spec

Target = tuple[Chain, Regime]


def lower(chain: Chain, choices: Choices) -> Plan:
    """The plan in which one chain serves every regime."""
    return lower_targets([(chain, regime) for regime in choices.regimes], choices)


def lower_targets(targets: Iterable[Target], choices: Choices) -> Plan:
    pool = Pool(choices)
    builders = [Builder(pool, *target) for target in targets]
    means = [LOWERINGS[build.chain.variant.method](build) for build in builders]
    return _plan(pool, builders, _contrasts(means, choices))


def lower_probabilities(chain: Chain, choices: Choices) -> Plan:
    """The probability models alone, for looking at positivity whatever the method."""
    pool = Pool(choices)
    builders = [Builder(pool, chain, regime) for regime in choices.regimes]
    for build in builders:
        for depth in range(len(chain.layers)):
            build.weigh(depth)
    return _plan(pool, builders, ())


def _plan(pool: Pool, builders: list[Builder], contrasts: Iterable[Contrast]) -> Plan:
    checkpoints = tuple(point for build in builders for point in build.checkpoints())
    chains, arms = tuple({build.chain: None for build in builders}), {m: tuple(rows) for m, rows in pool.arms.items()}
    return Plan((*pool.finish(), *contrasts), checkpoints, chains, pool.choices, arms)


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
    binary = True if spec.event is not None else None
    if spec.kind_of(spec.outcome) == "continuous" and spec.event is None:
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
    reference = next(mean for mean in means if mean.regime == choices.reference)
    for measure in measures:
        for mean in means:
            if mean is not reference:
                expression = _expression(measure, Parameter(mean), Parameter(reference))
                yield Contrast(f"{measure}[{mean.regime}]", measure, mean, reference, expression)


def _expression(measure: Measure, first: Parameter, second: Parameter) -> Computed:
    if measure != "odds_ratio":
        return Computed("-" if measure == "difference" else "/", (first, second))
    top, bottom = (Computed("*", (a, Computed("-", (1, b)))) for a, b in ((first, second), (second, first)))
    return Computed("/", (top, bottom), words=f"the odds of {first.model.name} over the odds of {second.model.name}")
