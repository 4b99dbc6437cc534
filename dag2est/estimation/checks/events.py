"""Whether each risk rests on enough events. A visit with few is ordinary, but a whole curve with few is not."""

from functools import partial
from itertools import accumulate

from dag2est.base.messages import Messages
from dag2est.base.wording import counted
from dag2est.estimation.engine.solution import Solution
from dag2est.plan.nodes import Rows
from dag2est.tables.passes.block import Block

FEW_EVENTS = 10  # below this, intervals cover too little (docs/evidence.md)


def check_events(solution: Solution, messages: Messages) -> None:
    curves = solution.plan.followers
    if not solution.plan.spec.ends:
        return
    counts = solution.cohort.source.gather(
        partial(_events, [[visit[2:] for visit in curve] for curve in curves.values()])
    )
    for (label, curve), events in zip(curves.items(), counts, strict=True):
        totals = dict(zip((visit for visit, *_ in curve), accumulate(events), strict=True))
        few = [visit for visit, total in totals.items() if total < FEW_EVENTS]
        if len(few) == len(totals):
            messages.warnings.append(
                f"The risk under '{label}' rests on only {counted(sum(events), 'event')} among those who follow that "
                "regime, so its intervals are likely too narrow. Follow people for longer, or compare other regimes."
            )
        elif {mean.visit for mean in solution.plan.means}.intersection(few):
            messages.notes.append(
                f"Up to visit {few[-1]}, under {FEW_EVENTS} of those who follow '{label}' have had the event, so the "
                "intervals until then are rough."
            )


def _events(curves: list[list[tuple[Rows, ...]]], block: Block) -> list[list[int]]:
    return [[block.count(before) - block.count(after) for before, after in curve] for curve in curves]
