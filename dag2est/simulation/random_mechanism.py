"""A random mechanism that fits a graph, written out as a study would state it."""

import math
from collections.abc import Sequence

from numpy.random import Generator

from dag2est.columns.raw import level_text
from dag2est.expressions.syntax import spelled
from dag2est.simulation.column_needs import Needs, column_needs
from dag2est.simulation.equations import parents_by_node
from dag2est.study.spec import Level, Spec

# Shared out over a node's parents: enough to make a wrong adjustment show, too little to threaten positivity.
WEAKEST, STRONGEST = 0.6, 1.1
RETENTION_LOG_ODDS = 1.2


def random_mechanism(spec: Spec, rng: Generator) -> dict[str, str]:
    by_column = column_needs(spec)
    scores: dict[str, list[str]] = {}  # for each node, its columns on a scale near that of a standard normal
    written = {}
    for node, parents in parents_by_node(spec).items():
        causes = [score for parent in parents for score in scores[parent]]
        columns, texts, scores[node] = spec.columns_of(node), [], []
        for column in columns:
            needs = Needs() if node in spec.graph.latent else by_column[column]
            name = spelled(column if len(columns) > 1 else node)
            if needs.levels:
                # Many visits must still leave some people to the end.
                lean = RETENTION_LOG_ODDS + math.log(len(spec.indicators)) if node in spec.indicators else 0
                text, own = _discrete(name, needs.levels, lean, causes, rng)
            else:
                text, *own = _measurement(name, needs, _predictor(0, causes, rng))
            texts.append(f"{name} = {text}" if len(columns) > 1 else text)
            scores[node] += own
        written[node] = "; ".join(texts)
    return written


def _predictor(intercept: float, causes: Sequence[str], rng: Generator) -> str:
    terms = [f"{intercept:.2g}"] * bool(intercept)
    for cause in causes:
        slope = rng.choice([-1, 1]) * rng.uniform(WEAKEST, STRONGEST) / math.sqrt(len(causes))
        terms.append(f"{slope:.2g}*{cause}")
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _discrete(
    name: str, levels: list[Level], lean: float, causes: Sequence[str], rng: Generator
) -> tuple[str, list[str]]:
    """`lean` is the log odds in favour of the first level."""
    if set(levels) == {0, 1}:
        predictor = _predictor(lean if levels[0] else -lean, causes, rng)
        return "bernoulli(0.5)" if predictor == "0" else f"bernoulli(expit({predictor}))", [name]
    words = [spelled(level) if isinstance(level, str) else level_text(level) for level in levels]
    odds = [f"{lean:.2g}", *(_predictor(0, causes, rng) for _ in levels[1:])]
    arguments = ", ".join(f"{word}={value}" for word, value in zip(words, odds, strict=True))
    return f"multilogit({arguments})", [f"({name} == {word})" for word in words[1:]]


def _measurement(name: str, needs: Needs, predictor: str) -> tuple[str, str]:
    if needs.count:
        return f"poisson(exp(0.5*({predictor})))", f"log1p({name})"
    marks = [*needs.landmarks, *needs.bounds.values()]
    centre = (min(marks) + max(marks)) / 2 if marks else 0
    spread = ((max(marks) - min(marks)) / 2 if marks else 1) or max(abs(centre) / 4, 1)
    score = f"({name} - {centre:g})/{spread:g}" if marks else name
    if needs.bounds:
        low = needs.bounds.get("lower_bound", centre - 2 * spread)
        high = needs.bounds.get("upper_bound", centre + 2 * spread)
        return f"{low!r} + {high - low!r}*expit(normal({predictor}, 1))", score
    if needs.positive:
        median = centre if centre > 0 else 1
        return f"lognormal({math.log(median):.3g} + 0.4*({predictor}), 0.4)", f"2*log({name}/{median:g})"
    return f"normal({centre:g} + {spread:g}*({predictor}), {spread:g})" if marks else f"normal({predictor}, 1)", score
