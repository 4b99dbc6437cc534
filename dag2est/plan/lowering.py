"""A chain becomes a plan."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from dag2est.plan.builder import Builder
from dag2est.plan.chain import Chain
from dag2est.plan.methods import LOWERINGS
from dag2est.plan.nodes import Checkpoint, Choices, Contrast, Mean, Measure, Node, Plan, Regime, Value, inputs
from dag2est.study.spec import Spec


def lower(chain: Chain, choices: Choices) -> Plan:
    build = Builder(chain, choices)
    means = LOWERINGS[chain.variant.method](build)
    items = _in_order([*means, *_contrasts(means, choices)])
    checkpoints, arms = tuple(_checkpoints(build)), {model: tuple(rows) for model, rows in build.arms.items()}
    return Plan(items, checkpoints, chain.derivation, chain.variant.method, choices, chain.warnings, arms)


def lower_probabilities(chain: Chain, choices: Choices) -> Plan:
    """The probability models alone, for looking at positivity whatever the method."""
    build = Builder(chain, choices)
    for depth in range(len(chain.layers)):
        build.weigh(depth)
    items = _in_order(build.chances.values())
    return Plan(items, tuple(_checkpoints(build)), chain.derivation, chain.variant.method, choices, (), {})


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
                yield Contrast(f"{measure}[{mean.regime}]", measure, mean, reference)


def _in_order(targets: Iterable[Node | Value]) -> tuple[Node | Value, ...]:
    """Depth first, inputs before their readers: the order of the paper's g3."""
    ordered: dict[Node | Value, None] = {}
    stack: list[Node | Value] = list(targets)[::-1]
    while stack:
        waiting = next((source for source in inputs(stack[-1]) if source not in ordered), None)
        if waiting is None:
            ordered[stack.pop()] = None
        else:
            stack.append(waiting)
    return tuple(ordered)


def _checkpoints(build: Builder) -> Iterator[Checkpoint]:
    for regime in build.choices.regimes:
        for cause in build.chain.causes:
            if cause.event not in build.choices.continuous:
                yield Checkpoint(
                    regime.name,
                    cause.event,
                    at_risk=build.rows(cause.earlier, regime),
                    following=build.rows(cause.earlier | {cause.event}, regime),
                    causes=build.columns(sorted(cause.depends_on - cause.earlier)),
                    covariates=build.columns(sorted(build.chain.layers[cause.depth].covariates)),
                    chance=build.chances.get((regime, cause.event)),
                )
