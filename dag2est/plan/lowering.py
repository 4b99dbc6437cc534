"""Chains become a plan."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

from dag2est.plan.builder import Builder
from dag2est.plan.chain import Chain
from dag2est.plan.checkpoints import checkpoints_of, followers_of
from dag2est.plan.contrasts import contrasts_of
from dag2est.plan.keys import MEAN, Key, Target
from dag2est.plan.methods import LOWERINGS
from dag2est.plan.nodes import EVERYONE, Contrast, Item, Mean, Number, inputs
from dag2est.plan.plan import Checkpoint, Choices, Followers, Group, Plan, Regime, RuleUse
from dag2est.plan.pool import Pool
from dag2est.plan.selection_weights import Reweighting
from dag2est.plan.sizes import check_group_count, check_mean_count
from dag2est.plan.structural import coefficients_of
from dag2est.study.bias_keys import check_regimes
from dag2est.study.expressions.rules import Rule
from dag2est.study.place import Place
from dag2est.study.spec import Level, Spec

Request = tuple[Chain, Regime] | tuple[Chain, Regime, str, Group]  # with the outcome at a horizon
Reweightings = Mapping[Chain, Reweighting]  # of the chains that have selection weights


def lower(chain: Chain, choices: Choices, horizons: int | None = None) -> Plan:
    """The plan with a mean for every regime, group and horizon; or for only so many of the first `horizons`."""
    spec, requests = chain.spec, []
    check_mean_count(spec, len(choices.regimes), len(choices.groups))
    for regime in choices.regimes:
        first = chain.serving(regime.copy_of or regime.name)
        served = {outcome: own for own in (*first.earlier, first) for outcome in own.derivation.spec.outcomes}
        if spec.ends:
            served = {node: own for node, own in served.items() if spec.latest_visit([node]) in spec.estimand.horizons}
        wanted = list(served.items())[:horizons]
        requests += [(own, regime, outcome, group) for group in choices.groups for outcome, own in wanted]
    return lower_targets(requests, choices, contrasts=horizons is None)


def spelled_out(chain: Chain, plan: Plan) -> Plan:
    """The same estimator, in the few kinds of value that the emitters write."""
    return lower(chain, replace(plan.choices, spelled_out=True)) if plan.curves else plan


def lower_targets(requests: Iterable[Request], choices: Choices, contrasts: bool = True) -> Plan:
    """Without `contrasts`, the study's own are left out, since they may need other means."""
    pool = Pool(choices)
    everything = [Builder(pool, *request) for request in requests]
    if everything[0].spec.estimand.mediators:
        reference = next(regime for regime in choices.regimes if regime.name == choices.reference)
        everything += [build.crossed(reference) for build in everything if build.regime is not reference]
    wanted = [build for build in everything if not _is_unestimable(build, choices)]
    means = {build: LOWERINGS[build.chain.variant.method](build) for build in wanted}
    builders = [build for build in wanted if not build.reference]
    reweightings = reweightings_of(builders)
    for build in wanted:
        if build.chain in reweightings:
            means[build] = reweightings[build.chain].carried(means[build])
    asked = [means.get(b) or Mean(Key(b.role, target=b.label), Number(0, EVERYONE), EVERYONE) for b in everything]
    found = _contrasts(builders[0].chain.spec, asked, choices, contrasts)
    if len(wanted) == len(everything):
        return plan_of(pool, builders, reweightings, asked, found)
    estimable, listed = set(means.values()), [mean for mean in asked if mean.key.role == MEAN]
    kept = [node for node in found if estimable.issuperset(inputs(node))]
    return replace(plan_of(pool, builders, reweightings, means.values(), kept), asked=(*listed, *found))


def _contrasts(spec: Spec, means: list[Mean], choices: Choices, with_own: bool) -> list[Contrast]:
    if any(regime.copy_of for regime in choices.regimes):  # whoever made the copies knows which to contrast
        return []
    if not with_own:
        return contrasts_of(spec.asking(contrasts={}), means, choices)
    listed = [mean for mean in means if mean.key.role == MEAN]
    return [*contrasts_of(spec, means, choices), *coefficients_of(spec, listed, choices)]


def _is_unestimable(build: Builder, choices: Choices) -> bool:
    return any(own.label in choices.unestimable for own in (build, build.reference) if own)


def reweightings_of(builders: list[Builder]) -> Reweightings:
    firsts = {build.chain: build for build in reversed(builders) if build.spec.selection_weights}
    return {chain: Reweighting(build) for chain, build in firsts.items()}


def plan_of(
    pool: Pool,
    builders: list[Builder],
    reweightings: Reweightings,
    wanted: Iterable[Item],
    contrasts: Iterable[Contrast],
) -> Plan:
    checkpoints: list[Checkpoint] = []
    originals = [build for build in builders if not build.regime.copy_of]
    for build in {(build.chain, build.regime.name): build for build in originals}.values():
        if reweighting := reweightings.get(build.chain):
            checkpoints += reweighting.checkpoints(checkpoints_of(build), build.regime.name)
        else:
            checkpoints += checkpoints_of(build)
    for reweighting in reweightings.values():
        reweighting.carry_arms()
    followers, uses = _followers(builders, reweightings), tuple(_rule_uses(originals, reweightings))
    chains = tuple(dict.fromkeys(build.chain for build in builders))
    arms = {model: tuple(rows) for model, rows in pool.arms.items()}
    return Plan((*pool.finish(wanted), *contrasts), tuple(checkpoints), chains, pool.choices, arms, followers, uses)


def _followers(builders: list[Builder], reweightings: Reweightings) -> dict[Target, tuple[Followers, ...]]:
    found: dict[Target, tuple[Followers, ...]] = {}
    for build in {(build.chain, build.regime.name, build.group): build for build in builders}.values():
        curve, own = build.label.curve, followers_of(build)
        if reweighting := reweightings.get(build.chain):
            own = [Followers(visit, *(reweighting.rows(rows, ()) for rows in sets)) for visit, *sets in own]
        found[curve] = (*found.get(curve, ()), *own)
    return found


def _rule_uses(builders: list[Builder], reweightings: Reweightings) -> Iterator[RuleUse]:
    for build in {build.regime.name: build for build in builders}.values():
        reweighting = reweightings.get(build.chain)
        for intervention in build.chain.interventions:
            if isinstance(rule := build.assigned.get(intervention.event), Rule):
                rows = build.rows(build.chain.held[intervention.depth], following=False)
                shown = reweighting.rows(rows) if reweighting else rows
                yield RuleUse(build.regime.name, intervention.event, rule, shown)


def presumed_choices(chain: Chain) -> Choices:
    """What can be said with no table: treatments are taken to be 0 or 1 unless the study says otherwise."""
    spec, family = chain.spec, chain.variant.models.family
    regimes, binary = _presumed_regimes(spec), _is_outcome_binary(spec)
    if family is None and binary is not None:
        family = "binomial" if binary else "gaussian"
    continuous = frozenset(node for node in spec.treatments if spec.kind_of(node) == "continuous")
    discrete = [node for node in spec.treatments if node not in continuous]
    discrete += [name for name in sorted(chain.summed_columns()) if spec.types.get(name) != "continuous"]
    levels = tuple((name, (0, 1)) for name in discrete)
    groups = groups_of(spec, [[(0, "0"), (1, "1")]] * len(spec.estimand.by))
    reference = spec.estimand.reference or regimes[-1].name
    return Choices(regimes, reference, family, binary, continuous, levels=levels, groups=groups)


def _presumed_regimes(spec: Spec) -> tuple[Regime, ...]:
    regimes = stated_regimes(spec) or tuple(
        Regime(str(level), tuple((node, level) for node in spec.treatments)) for level in (1, 0)
    )
    reference = spec.estimand.reference
    if reference is not None and reference not in [regime.name for regime in regimes]:
        raise spec.origin.error(
            ("reference",), f"without a table, the regimes are taken to be 1 and 0, and '{reference}' is neither. "
            "List the regimes under `regimes`, or give the table."
        )  # fmt: skip
    return with_biases(spec, regimes)


def _is_outcome_binary(spec: Spec) -> bool | None:
    """None if only a table can say."""
    if spec.event is not None or spec.ends:
        return True
    return False if spec.kind_of(spec.outcome) == "continuous" else None


def stated_regimes(spec: Spec) -> tuple[Regime, ...]:
    return tuple(Regime(name, tuple(values.items())) for name, values in spec.estimand.regimes.items())


def with_biases(spec: Spec, regimes: Sequence[Regime]) -> tuple[Regime, ...]:
    """A regime that a node's entry does not name has no bias there."""
    for node, bias in spec.estimand.bias.items():
        if not isinstance(bias, float):
            check_regimes(node, bias, [regime.name for regime in regimes], Place(spec.origin).at("bias"))
    return tuple(replace(regime, bias=spec.estimand.biases_under(regime.name)) for regime in regimes)


def groups_of(spec: Spec, levels: Sequence[Sequence[tuple[Level, str]]]) -> tuple[Group, ...]:
    """`levels` has, for each variable of `by`, each level with its name."""
    check_group_count(spec, map(len, levels))
    by, groups = spec.estimand.by, []
    for cell in product(*levels):
        label = ", ".join(f"{variable}={name}" for variable, (_, name) in zip(by, cell, strict=True))
        setting = ((variable, level) for variable, (level, _) in zip(by, cell, strict=True))
        groups.append(Group(label or None, (*spec.estimand.among.items(), *setting), tuple(name for _, name in cell)))
    return tuple(groups)
