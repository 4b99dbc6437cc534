"""What a simulation has to tell its reader, besides the numbers."""

from collections.abc import Iterator, Mapping, Sequence
from io import StringIO

from dag2est.base.documents.document import Section, Text
from dag2est.base.wording import listing
from dag2est.plan.nodes import RATIOS
from dag2est.workflows.comparison.entries import attributed
from dag2est.workflows.simulation.experiment import Attempt
from dag2est.workflows.simulation.mechanism import Mechanism
from dag2est.workflows.simulation.metrics import commonest
from dag2est.workflows.simulation.preparation import Preparation


def mechanism_sections(mechanism: Mechanism) -> list[Section]:
    """A random mechanism, as YAML to paste into the study. A stated one needs no showing."""
    if mechanism.spec.mechanism:
        return []
    from ruamel.yaml import YAML

    text, writer = StringIO(), YAML()
    writer.width = 100
    writer.dump({"mechanism": _short_form(mechanism)}, text)
    return [Section("Random mechanism", [Text(text.getvalue(), "code")])]


def _short_form(mechanism: Mechanism) -> dict[str, str]:
    """L(t) has the text of the last visit, and only the visits that differ from it are listed."""
    general = mechanism.spec.visits.general
    short = {general(node): text for node, text in mechanism.written.items()}
    return short | {node: text for node, text in mechanism.written.items() if text != short[general(node)]}


def mechanism_notes(mechanism: Mechanism, measure: str = "difference") -> Iterator[str]:
    spec = mechanism.spec
    if spec.derive or spec.where is not None:
        yield (
            "The mechanism draws the study's own columns, for those who are in the study. So `derive` and `where` are "
            "not applied: remove them to fit a table that was drawn."
        )
    if not spec.mechanism:
        yield (
            "The study has no `mechanism`, so a random one that fits the graph was made from the seed. The default "
            "models may be misspecified for it, so even an estimator that the graph justifies may show some bias."
        )
    yield from mechanism.equations.notes
    if spec.ends:
        competing = " The competing event is left to happen." if spec.visits.competing else ""
        of = "is the difference in" if measure == "difference" else "comes from"
        yield f"The truth {of} the risk by each visit, with nobody censored.{competing}"
    if spec.estimand.among:
        group = listing(f"{name} = {level}" for name, level in spec.estimand.among.items())
        yield f"The truth is that among those with {group} when nothing is set. n counts everyone drawn."
    if measure in RATIOS and measure not in spec.estimand.contrasts:
        yield "The truth is the ratio itself. Its Monte Carlo SE, bias, ESE, RMSE and SER are on the log scale."
    for name, indicator in spec.indicators.items():
        if indicator.hides_all:
            yield f"n counts the people drawn. Each table holds only those whom {name} retains."
    if mechanism.weights:
        yield f"The truth is that of the population weighted by '{spec.weights}'."
    elif spec.weights is not None:
        yield f"'{spec.weights}' is no node's column, so every weight is 1."
    if mechanism.is_clustered:
        ignored = " The study names no `cluster`, so the estimators ignore them." if spec.cluster is None else ""
        yield f"People are drawn in {mechanism.clusters:,} clusters of equal size.{ignored}"
    elif spec.cluster is not None:
        yield (
            f"Rows are drawn independently, so the simulation does not test the clustering by '{spec.cluster}'. "
            "To share a value within each cluster, write per_cluster(normal(0, 1)) in the mechanism."
        )


def run_warnings(design: Preparation, attempts: Mapping[str, Sequence[Attempt]]) -> list[str]:
    said = {
        name: [*design.entries.chains[name].warnings, *_failures_and_warnings(tried)]
        for name, tried in attempts.items()
    }
    return attributed(said | {name: [f"It could not be run: {error}"] for name, error in design.refused.items()})


def _failures_and_warnings(attempts: Sequence[Attempt]) -> Iterator[str]:
    failed = [attempt.message for attempt in attempts if not attempt.estimates]
    warned = [attempt.message for attempt in attempts if attempt.estimates and attempt.message]
    for messages, happened in (
        (failed, "failed, and the figures describe only the rest. The commonest reason"),
        (warned, "came with a warning, and were kept. The commonest"),
    ):
        if messages:
            message, count = commonest(messages)
            yield f"{len(messages):,} of {len(attempts):,} fits {happened}, in {count:,}: {message}"
