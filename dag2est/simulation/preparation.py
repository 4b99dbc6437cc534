"""Everything that is settled before the first repetition: the regimes, the estimators and the truth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from dag2est.cohort.choices import choices_of
from dag2est.cohort.reader import Cohort, Reader
from dag2est.comparison.entries import Entries, entries_of
from dag2est.errors import DataError, Error, SpecError
from dag2est.fitting.compiled import Compiled
from dag2est.messages import Messages
from dag2est.plan.plan import Choices
from dag2est.simulation.experiment import Experiment
from dag2est.simulation.mechanism import Mechanism
from dag2est.simulation.streams import Stream, generator
from dag2est.simulation.table_shapes import as_wide
from dag2est.simulation.truth import Truth, true_differences
from dag2est.study.spec import Kind, Spec

PILOT_ROWS = 10_000


@dataclass(frozen=True)
class Preparation:
    experiment: Experiment  # of the estimators that can run
    entries: Entries
    refused: Mapping[str, Error]  # those that can run on no table from this mechanism
    truths: list[Truth]


def prepare(spec: Spec, n: int, reps: int, seed: int) -> Preparation:
    mechanism = Mechanism(spec, seed)
    spec = as_wide(spec)
    table = mechanism.observe(generator(seed, Stream.PILOT), max(n, PILOT_ROWS))
    try:
        pilot = Reader(spec, (), ()).read(table)
        choices = choices_of(pilot, None, Messages())
    except DataError as error:
        raise spec.origin.error(("mechanism",), f"the mechanism's data does not suit the study: {error}") from None
    if len(choices.regimes) < 2:
        raise spec.origin.error(("regimes",), "a simulation judges differences between regimes. Add a second regime.")

    entries = entries_of(_settled(spec, pilot, choices))
    chains, refused = {}, dict(entries.refused)
    for name, chain in entries.chains.items():
        try:
            Compiled(chain).plan_for(pilot, Messages())
            chains[name] = chain
        except (SpecError, DataError) as error:
            refused[name] = error
    if not chains:
        raise next(iter(refused.values()))
    # The truth's error then shrinks with that of the bias, and its cost stays a small share of the run's.
    truths = true_differences(mechanism, choices, pilot.schema.codings[pilot.schema.outcome], seed, n * reps // 4)
    targets = tuple(truth.target for truth in truths)
    return Preparation(Experiment(mechanism, chains, targets, n, seed), entries, refused, truths)


def _settled(spec: Spec, pilot: Cohort, choices: Choices) -> Spec:
    """The study with what a table would decide written in, so that every repetition estimates the same thing."""
    schema = pilot.schema
    kinds: dict[str, Kind] = {
        column: "categorical" if schema.codings[column].levels else "continuous"
        for column in (*schema.treatments.values(), schema.outcome)
    }
    regimes = {regime.name: dict(regime.setting) for regime in choices.regimes}
    return replace(spec, regimes=regimes, reference=choices.reference, types={**spec.types, **kinds})
