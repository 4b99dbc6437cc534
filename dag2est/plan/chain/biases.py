"""The stated biases that a chain cannot carry, or that do nothing."""

import math
from collections.abc import Iterator, Sequence

from dag2est.base.wording import listing
from dag2est.errors import SpecError
from dag2est.identification.dag import union
from dag2est.plan.chain.definition import Chain
from dag2est.study.spec import Spec, Variant


def check_method(spec: Spec, variant: Variant) -> None:
    if spec.estimand.bias and variant.method != "gcomp":
        raise _refusal(spec, f"only `gcomp` carries a `bias`, and `{variant.method}` does not. Use `gcomp`.")


def check_steps(chain: Chain) -> None:
    """Those who leave at a biased event must be seen to, with their group and their natural values."""
    spec, swig = chain.derivation.spec, chain.derivation.swig
    for one in (one for one in chain.interventions if one.event in spec.biased and not spec.assumes_nothing):
        if hidden := [node for node in sorted(spec.group_nodes) if one.event in spec.with_hiders([node]) - {node}]:
            raise _refusal(
                spec,
                f"{one.event} hides {listing(hidden)}, so the table does not say which group its lost people are in. "
                "Give it no `bias`, or remove `by` and `among`.",
            )
        own = swig.mask([one.event])
        tied = [node for node in swig.names(swig.closure(own)) if swig.closure(swig.mask([node])) & own]
        if len(tied) > 1 and not _are_all_infinite(spec, tied):
            raise _refusal(
                spec,
                f"{listing(tied)} each need the other in order to be recorded or set, so the table does not show at "
                "which of them a person leaves. Give them all the same infinite `bias`, or use `bounds`.",
            )
        step = [other.event for other in chain.entering(one.depth)]
        later = swig.mask(step[step.index(one.event) :])
        reads = swig.natural | union(swig.inputs, swig.mask(step) & ~later)
        if one.event != step[0] and reads & later and not _are_all_infinite(spec, step):
            raise _refusal(
                spec,
                f"a `bias` at {one.event} would part it from {step[0]}, but a rule reads "
                f"{swig.names(reads & later)[0]}, which needs both in one step. Give the `bias` to {step[0]}.",
            )


def idle_biases(chain: Chain) -> Iterator[str]:
    spec, used = chain.spec, {one.event for own in chain.family for one in own.interventions}
    acting = set(map(spec.visits.general, used.intersection(spec.estimand.bias)))
    if idle := [name for name in dict.fromkeys(map(spec.visits.general, spec.estimand.bias)) if name not in acting]:
        yield (
            f"The `bias` of {listing(idle)} changes nothing: given the graph, the formula has no step for it. "
            "Remove it, or add the arrow by which it could matter."
        )


def _are_all_infinite(spec: Spec, nodes: Sequence[str]) -> bool:
    """Or all given up for bounds."""
    first, *others = (spec.estimand.bias.get(node) for node in nodes)
    if first is None:
        return spec.estimand.is_bounded and not any(others)
    values = [first] if isinstance(first, float) else first.values()
    return all(other == first for other in others) and all(map(math.isinf, values))


def _refusal(spec: Spec, message: str) -> SpecError:
    return spec.origin.error(("bias",), message)
