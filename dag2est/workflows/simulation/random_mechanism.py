"""A random mechanism that fits a graph, written out as a study would state it."""

import math
from collections.abc import Sequence

from numpy.random import Generator

from dag2est.study.expressions.syntax import spelled
from dag2est.study.spec import Level, Spec
from dag2est.tables.columns.raw import level_text
from dag2est.workflows.simulation.column_needs import Needs, column_needs
from dag2est.workflows.simulation.equations import parents_by_node, relative_name

# Shared out over a node's parents: enough to make a wrong adjustment show, too little to threaten positivity.
WEAKEST, STRONGEST = 0.6, 1.1
RETENTION_LOG_ODDS, PERSISTENCE, SERIES_STRENGTH = 1.2, 0.5, 0.85
NAME = "\0"  # stands for a column in its score, since each child may call it something else


def random_mechanism(spec: Spec, rng: Generator) -> dict[str, str]:
    by_column = column_needs(spec)
    scores: dict[str, list[tuple[str, str]]] = {}  # for each node, its columns on a scale near a standard normal's
    made: dict[tuple[object, ...], tuple[str, list[str]]] = {}  # visits with like parents share one text
    written = {}
    for node, parents in parents_by_node(spec).items():
        causes = [
            score.replace(NAME, relative_name(spec, parent, node, column))
            for parent in parents
            if parent not in spec.ends
            for column, score in scores[parent]
        ]
        columns, texts, scores[node] = spec.columns_of(node), [], []
        for column in columns:
            needs = Needs() if node in spec.graph.latent else by_column[column]
            called = column if len(columns) > 1 else node
            name = relative_name(spec, node, node, called)
            if (key := (relative_name(spec, node, node), name, repr(needs), *causes)) not in made:
                made[key] = _distribution(spec, node, name, needs, causes, rng)
            text, own = made[key]
            texts.append(f"{name} = {text}" if len(columns) > 1 else text)
            scores[node] += [(called, score) for score in own]
        written[node] = "; ".join(texts)
    return written


def _distribution(
    spec: Spec, node: str, name: str, needs: Needs, causes: list[str], rng: Generator
) -> tuple[str, list[str]]:
    visits = len(spec.visits.followed) if node in spec.visits.visit_of else 0
    if not needs.levels:
        # Slopes that sum to less than 1 keep a series from growing without end.
        strength = SERIES_STRENGTH / math.sqrt(len(causes)) if visits and causes else 1
        text, score = _measurement(needs, _predictor(0, causes, rng, strength))
        return text, [score]
    if node in spec.indicators and spec.indicators[node].prevalence and needs.levels[0] == 1 and spec.event is None:
        return f"bernoulli(0.3 + 0.6*{causes[0]})", [NAME]  # cases are sampled more often than controls
    # Many visits must still leave some people to the end: retained, without an event, and on one treatment.
    if node in spec.treatments and set(needs.levels) == {0, 1} and (before := f"lag({name})") in causes:
        others = _predictor(0, [cause for cause in causes if cause != before], rng)
        predictor = f"{PERSISTENCE + math.log(visits):.2g}*(2*{before} - 1) + {others}".replace("+ -", "- ")
        return f"bernoulli(expit({predictor}))", [NAME]
    # Weights multiply over the visits, so each indicator depends less on its causes.
    strength = 1 / math.sqrt(visits) if visits and node in spec.indicators else 1
    return _discrete(needs.levels, _log_odds(spec, node, needs.levels[0]), causes, rng, strength)


def _log_odds(spec: Spec, node: str, level: Level) -> float:
    """In favour of a node's first level, so that most people stay."""
    if node not in spec.ends:
        return RETENTION_LOG_ODDS + math.log(len(spec.indicators)) if node in spec.indicators else 0
    event = spec.event if node in spec.outcomes and spec.event is not None else 1
    staying = RETENTION_LOG_ODDS + math.log(len(spec.ends))
    return -staying if level == event else staying


def _predictor(intercept: float, causes: Sequence[str], rng: Generator, strength: float = 1) -> str:
    terms = [f"{intercept:.2g}"] if intercept else []
    for cause in causes:
        slope = strength * rng.choice([-1, 1]) * rng.uniform(WEAKEST, STRONGEST) / math.sqrt(len(causes))
        terms.append(f"{slope:.2g}*{cause}")
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _discrete(
    levels: list[Level], log_odds: float, causes: Sequence[str], rng: Generator, strength: float
) -> tuple[str, list[str]]:
    """`log_odds` are in favour of the first level."""
    if set(levels) == {0, 1}:
        predictor = _predictor(log_odds if levels[0] else -log_odds, causes, rng, strength)
        return "bernoulli(0.5)" if predictor == "0" else f"bernoulli(expit({predictor}))", [NAME]
    words = [spelled(level) if isinstance(level, str) else level_text(level) for level in levels]
    odds = [f"{log_odds:.2g}", *(_predictor(0, causes, rng, strength) for _ in levels[1:])]
    arguments = ", ".join(f"{word}={value}" for word, value in zip(words, odds, strict=True))
    return f"multilogit({arguments})", [f"({NAME} == {word})" for word in words[1:]]


def _measurement(needs: Needs, predictor: str) -> tuple[str, str]:
    if needs.count:
        return f"poisson(exp(0.5*({predictor})))", f"log1p({NAME})"
    marks = [*needs.landmarks, *needs.bounds.values()]
    centre = (min(marks) + max(marks)) / 2 if marks else 0
    spread = ((max(marks) - min(marks)) / 2 if marks else 1) or max(abs(centre) / 4, 1)
    score = f"({NAME} - {centre:g})/{spread:g}" if marks else NAME
    if needs.bounds:
        low = needs.bounds.get("lower_bound", centre - 2 * spread)
        high = needs.bounds.get("upper_bound", centre + 2 * spread)
        return f"{low!r} + {high - low!r}*expit(normal({predictor}, 1))", score
    if needs.positive:
        median = centre if centre > 0 else 1
        return f"lognormal({math.log(median):.3g} + 0.4*({predictor}), 0.4)", f"2*log({NAME}/{median:g})"
    return f"normal({centre:g} + {spread:g}*({predictor}), {spread:g})" if marks else f"normal({predictor}, 1)", score
