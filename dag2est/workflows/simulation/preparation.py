"""Everything that is settled before the first repetition: the regimes, the estimators and the truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from dag2est.base.messages import Messages
from dag2est.base.wording import did_you_mean, listing
from dag2est.errors import DataError, Error, SpecError
from dag2est.estimation.fitting.compiled import Compiled
from dag2est.identification.regimes import with_rules
from dag2est.plan.plan import Choices, Plan
from dag2est.study.expressions.rules import Rule
from dag2est.study.mediators import MEDIATED_MEASURES
from dag2est.study.place import excerpt
from dag2est.study.spec import Kind, Spec
from dag2est.tables.cohort.choices import choices_of
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.cohort.reader import Reader
from dag2est.workflows.comparison.entries import Entries, crude_name, entries_of
from dag2est.workflows.simulation.experiment import Experiment
from dag2est.workflows.simulation.mechanism import Mechanism
from dag2est.workflows.simulation.streams import Stream, generator
from dag2est.workflows.simulation.table_shapes import as_wide
from dag2est.workflows.simulation.truth import Truth, nodes_of, truths_of
from dag2est.workflows.simulation.world import World

PILOT_ROWS, PREVALENCE_ROWS = 10_000, 2_000_000


@dataclass(frozen=True)
class Preparation:
    experiment: Experiment  # of the estimators that can run
    entries: Entries
    refused: Mapping[str, Error]  # those that can run on no table from this mechanism
    truths: list[Truth]
    most: float | None  # the most that the outcome can be, if it cannot be negative


def prepare(
    spec: Spec,
    n: int,
    reps: int,
    seed: int,
    measure: str = "difference",
    clusters: int | None = None,
    methods: Sequence[str] | None = None,
) -> Preparation:
    mechanism = Mechanism(spec, seed, clusters)
    spec = with_rules(as_wide(spec))
    table = mechanism.observe(generator(seed, Stream.PILOT), max(n, PILOT_ROWS))
    try:
        pilot = _pilot_reader(spec).read(table)
        choices = choices_of(pilot, None, Messages())
    except DataError as error:
        raise spec.origin.error(("mechanism",), f"the mechanism's data does not suit the study: {error}") from None
    if len(choices.regimes) < 2 and measure == "difference":
        raise spec.origin.error(
            ("regimes",),
            "a simulation judges differences between regimes. Add a second regime, or ask for the measure `mean`.",
        )

    spec, notes = _with_true_prevalence(_settled(spec, pilot, choices), mechanism, seed)
    entries = entries_of(spec, methods)
    entries = replace(entries, notes=(*entries.notes, *notes))
    if spec.estimand.mediators and measure in MEDIATED_MEASURES and not (spec.compare and methods is None):
        entries = entries.without(crude_name(spec))  # it gives only the total effect
    plans, refused = {}, dict(entries.refused)
    for name, chain in entries.chains.items():
        try:
            plans[name] = _with_measure(Compiled(chain).plan_for(pilot, Messages()), measure)
        except (SpecError, DataError) as error:
            refused[name] = error
    if not plans:
        raise next(iter(refused.values()))
    plan, chains = next(iter(plans.values())), {name: entries.chains[name] for name in plans}
    # The truth's error then shrinks with that of the bias, and its cost stays a small share of the run's.
    truths = truths_of(mechanism, plan, pilot.schema, measure, seed, n * reps // 4)
    experiment = Experiment(mechanism, chains, tuple(truth.target for truth in truths), n, seed, measure)
    return Preparation(experiment, entries, refused, truths, plan.choices.upper_bound)


def _pilot_reader(spec: Spec) -> Reader:
    """Of the columns whose levels the truth needs."""
    rules = (how for regime in spec.estimand.regimes.values() for how in regime.values() if isinstance(how, Rule))
    groups = [*spec.estimand.grouped_by]
    columns = {name for name in groups if name not in spec.roles}.union(*(rule.columns for rule in rules))
    return Reader(spec, columns, [name for name in groups if name in spec.indicators])


def _with_true_prevalence(spec: Spec, mechanism: Mechanism, seed: int) -> tuple[Spec, list[str]]:
    if not spec.prevalence:
        return spec, []
    outcome = mechanism.variable(spec.outcome)
    (drawn,) = World(mechanism, seed, [outcome], {}).chunk(0, PREVALENCE_ROWS, mean=False)
    event = drawn.max() if spec.event is None else mechanism.drawn_as(outcome, spec.event, "`event`")
    share = float(f"{(drawn == event).mean():.4g}")
    known = {name: replace(own, prevalence=own.prevalence and share) for name, own in spec.indicators.items()}
    note = f"The estimators are given the mechanism's prevalence, {share:g}. The study states {spec.prevalence:g}."
    return replace(spec, indicators=known), [note]


def _with_measure(plan: Plan, measure: str) -> Plan:
    if not nodes_of(plan, measure):
        known = list(dict.fromkeys(["mean", *(node.measure for node in plan.contrasts)]))
        raise SpecError(
            f"this study has no measure '{excerpt(measure)}'.{did_you_mean(measure, known)} "
            f"Choose {listing(known, 'or', most=99)}, or define it under `contrasts`."
        )
    return plan


def _settled(spec: Spec, pilot: Cohort, choices: Choices) -> Spec:
    """The study with what a table would decide written in, so that every repetition estimates the same thing."""
    schema = pilot.schema
    kinds: dict[str, Kind] = {
        column: "categorical" if schema.codings[column].levels else "continuous"
        for column in (*schema.treatments.values(), schema.outcome)
    }
    regimes = {regime.name: dict(regime.setting) for regime in choices.regimes}
    return replace(spec, types={**spec.types, **kinds}).asking(regimes=regimes, reference=choices.reference)
