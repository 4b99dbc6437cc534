"""Chooses the tests of a graph that fit in a minute, runs them, and follows up those that fail."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from dag2est.base.messages import Messages
from dag2est.base.wording import counted, listing
from dag2est.errors import Error, SpecError
from dag2est.estimation.checks.independence import holm, p_value
from dag2est.estimation.fitting.compiled import Compiled, Ticker, with_amendments
from dag2est.identification.derivation import has_formula
from dag2est.identification.eligibility import among_eligible
from dag2est.identification.implications import LONGEST_LAG, Claim, Gap, Implications, Independence
from dag2est.plan.columns import columns_of
from dag2est.study.spec import Spec
from dag2est.tables.cohort.choices import choices_of
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.cohort.reader import Reader
from dag2est.workflows.assumptions.arrows import Change, Consequences, Refit, refits
from dag2est.workflows.assumptions.bounds import bounded_chain, usable_instruments
from dag2est.workflows.assumptions.instruments import instruments_of
from dag2est.workflows.assumptions.solving import Table

SIZE = 0.05
# Effort is counted and never timed, so that a study gets the same tests on every machine.
MOST_TRIED, TEST_EFFORT, GRAPH_EFFORT = 2_000, 800, 4_000
FEWEST_VISITS, FEWEST_FOLLOWED, MOST_REFITS = 4, 3, 4
INEQUALITY = "the instrumental inequality"


@dataclass
class Tested:
    gap: Gap
    given: str
    p_value: float
    p_adjusted: float = np.nan
    changes: Sequence[Change] | None = None  # None if they were not worked out
    is_inequality: bool = False

    @property
    def has_failed(self) -> bool:
        return self.p_adjusted < SIZE

    @property
    def matters(self) -> bool | None:
        return None if self.changes is None else bool(self.changes)


@dataclass
class Selection:
    claims: list[Claim] = field(default_factory=list)
    inseparable: list[Gap] = field(default_factory=list)  # nothing that is recorded separates the two
    left_out: list[str] = field(default_factory=list)


class Checked:
    def __init__(self, spec: Spec, table: Table) -> None:
        self.spec, self.table, self.messages = spec, table, Messages()
        self._said: set[str] = set()
        self.selection, cohort = with_amendments(self._read, spec)
        self.people = cohort.people
        self.messages.notes += [*self.selection.left_out, *cohort.notes]
        if len(spec.visits.range) > LONGEST_LAG + 1:
            self.messages.notes.append(f"Arrows that span more than {LONGEST_LAG} visits are not looked for.")
        self.messages.warnings += cohort.warnings
        self.tests = [*self._independences(cohort), *self._inequalities()]
        for test, adjusted in zip(self.tests, holm([test.p_value for test in self.tests]), strict=True):
            test.p_adjusted = adjusted
        self.tests.sort(key=lambda test: test.p_value)
        self._follow_up()
        self.refits = self._refits()

    def _read(self, spec: Spec) -> tuple[Selection, Cohort]:
        spec = among_eligible(spec)
        selection = selected(spec)
        for sentence in selection.left_out if self.table.progress else ():
            if sentence not in self._said:
                print(sentence, file=sys.stderr, flush=True)
        self._said.update(selection.left_out)
        nodes = {
            node for claim in selection.claims for own in claim.members for node in (*own[:2], *own.given, *own.gates)
        }
        gates = nodes.intersection(spec.as_recorded.indicators)
        columns = set(columns_of(spec, nodes - gates))
        reader = Reader(spec, columns, gates, summed=columns.difference(columns_of(spec, spec.roles)))
        return selection, reader.read(self.table.opened, self.table.complete_cases)

    def _independences(self, cohort: Cohort) -> list[Tested]:
        claims, found, thin = self.selection.claims, [], []
        ticker = Ticker(len(claims), self.table.progress)
        for claim in claims:
            ticker(f"Testing {claim.gap.x} against {claim.gap.y}")
            if np.isnan(p := p_value(cohort, claim)):
                thin.append(f"{claim.gap.x} against {claim.gap.y}")
            else:
                found.append(Tested(claim.gap, claim.conditions(cohort.spec), p))
        if thin:
            self.messages.notes.append(
                f"The table has too few rows, or too little variation, to test {listing(thin, most=6)}."
            )
        return found

    def _inequalities(self) -> list[Tested]:
        """With a formula there are no bounds, and so none that could cross."""
        spec, table, found = self.spec, self.table, []
        try:
            if has_formula(spec) or not instruments_of(chain := bounded_chain(spec)):
                return []
            compiled, cohort = Compiled(chain).read(table.opened, table.complete_cases)
            choices = choices_of(cohort, spec.models.family, Messages())
            if not choices.outcome_range(spec):
                raise SpecError("that needs the outcome's range. State `outcome_range`.")
            for one in usable_instruments(compiled.chain, table, choices, self.messages):
                gap = Gap(one.node, spec.visits.general(spec.outcome), ())
                found.append(
                    Tested(gap, INEQUALITY, one.p_value(), changes=[Change(gap.edge(), True)], is_inequality=True)
                )
        except Error as error:
            self.messages.notes.append(f"No instrument was tested: {error}")
        return found

    def _follow_up(self) -> None:
        """Each takes further searches of the graph, so in a large one only the smallest p-values are followed up."""
        waiting = [test for test in self.tests if test.changes is None]
        if not waiting:
            return
        consequences = Consequences(self.spec)
        allowed = max(FEWEST_FOLLOWED, GRAPH_EFFORT // len(consequences.spec.graph.nodes))
        for test in waiting[:allowed]:
            test.changes = consequences.of(test.gap)
        if waiting[allowed:]:
            self.messages.notes.append(
                f"The graph is large, so `matters` is given for only the {allowed} smallest p-values."
            )

    def _refits(self) -> list[Refit]:
        failed = [test for test in self.tests if test.has_failed and test.changes and not test.is_inequality]
        each = [[test.gap.edge()] for test in failed[:MOST_REFITS]]
        together = [[test.gap.edge() for test in failed]] if len(failed) > 1 else []
        return list(refits(self.spec, self.table, [*each, *together])) if failed else []


def selected(spec: Spec) -> Selection:
    implications, selection = Implications(spec), Selection()
    gaps = [gap for gap in implications.gaps() if gap.pairs and not implications.hides(*gap.pairs[-1])]
    pairs = sum(len(gap.pairs) for gap in gaps)
    visits = max(FEWEST_VISITS, TEST_EFFORT // max(len(gaps), 1)) if pairs > TEST_EFFORT else pairs
    effort, tried = 0.0, 0
    for gap in _nearest_first(spec, gaps) if pairs > TEST_EFFORT else gaps:
        if effort > TEST_EFFORT or tried >= MOST_TRIED:
            break
        tried += 1
        if claim := implications.claim(gap, visits):
            selection.claims.append(claim)
            effort += sum(map(partial(_effort, spec), claim.members))
        else:
            selection.inseparable.append(gap)
    if tried < len(gaps):
        selection.left_out.append(
            f"The graph lacks {counted(len(gaps), 'arrow')}. Only {tried:,} are looked at: first those at a treatment, "
            "an indicator or the outcome, and between the nearest nodes."
        )
    if any(len(claim.gap.pairs) > visits for claim in selection.claims):
        selection.left_out.append(f"Each test pools {visits} visits, at even steps, and leaves out the others.")
    return selection


def _effort(spec: Spec, member: Independence) -> float:
    """In tests of two columns given a few."""
    x, y, given = (len(columns_of(spec, nodes)) for nodes in ([member.x], [member.y], member.given))
    return (x + y) / 2 * max(1, (given / 12) ** 1.5)


def _nearest_first(spec: Spec, gaps: Sequence[Gap]) -> list[Gap]:
    index = {node: place for place, node in enumerate(spec.graph.nodes)}
    tails, heads = ([index[edge[end]] for edge in spec.graph.edges] for end in (0, 1))
    arrows = csr_array((np.ones(len(tails)), (tails, heads)), shape=(len(index), len(index)))
    distances, roles = shortest_path(arrows, directed=False, unweighted=True), spec.roles

    def rank(gap: Gap) -> tuple[bool, float, int]:
        x, y = gap.pairs[-1]
        return x not in roles and y not in roles, distances[index[x], index[y]], gap.lag

    return sorted(gaps, key=rank)
