"""Over visits, default models leave out the past on the graph's word. These few tests ask the table."""

from collections.abc import Iterator

from dag2est.base.messages import Messages
from dag2est.estimation.checks.independence import p_value
from dag2est.identification.implications import Claim, Implications
from dag2est.plan.chain import Chain
from dag2est.tables.cohort.cohort import Cohort

SIZE = 0.01  # for all of them together
MOST_CLAIMS, MOST_VISITS = 8, 12


def check_dropped_past(chain: Chain, cohort: Cohort, messages: Messages) -> None:
    tested = [(claim, p) for claim in _claims(chain) if (p := p_value(cohort, claim)) >= 0]
    if tested and (smallest := min(p for _, p in tested) * len(tested)) < SIZE:
        gap = min(tested, key=lambda pair: pair[1])[0].gap
        messages.warnings.append(
            f"The estimate may be biased: the default models leave {gap.x} out on the graph's word, but in the table "
            f"{gap.y} depends on it (adjusted p {'< 0.001' if smallest < 0.001 else f'= {smallest:.3f}'}). Add "
            f"`{gap.edge()}` to the study, and run `check` for the other tests of the graph."
        )


def _claims(chain: Chain) -> Iterator[Claim]:
    """For each series that has a default model, the latest value of each other series that it is said to ignore."""
    spec, modelled = chain.spec, _modelled(chain)
    if not (spec.visits and modelled and chain.justified):
        return
    adjusted = {node for own in chain.family for node in own.layers[-1].variables} - set(spec.as_recorded.indicators)
    implications, seen = Implications(spec), set[tuple[str, str]]()
    for gap in implications.gaps():
        if gap.y in modelled and gap.pairs and gap.pairs[0][0] in adjusted and len(seen) < MOST_CLAIMS:
            key = spec.visits.stem_of(gap.pairs[0][0]), gap.y
            is_past = (
                gap.lag or gap.pairs[0][0] not in spec.visits.visit_of or gap.pairs[0][1] not in spec.visits.visit_of
            )
            if is_past and key not in seen and (claim := implications.claim(gap, MOST_VISITS)):
                seen.add(key)
                yield claim


def _modelled(chain: Chain) -> set[str]:
    spec, variant, nodes = chain.spec, chain.variant, list[str]()
    if variant.method != "ipw" and variant.models.outcome == "default" and not chain.hazard:
        nodes += spec.ends or spec.outcomes
    if variant.method != "gcomp":
        nodes += [node for node in spec.events if variant.models.propensity_of(node, "default") == "default"]
    return set(map(spec.visits.general, nodes))
