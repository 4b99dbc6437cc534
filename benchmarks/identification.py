"""Identification on large graphs, from the study's keys to the proof or the refusal with its remedies."""

import time
import warnings
from collections import Counter
from itertools import combinations

import numpy as np

import dag2est
from dag2est.identification.problem import Problem
from dag2est.identification.routes import formula_of
from dag2est.study import spec_from_dict
from tests.support.worlds import random_confounding, random_gaps, random_study


def wide(confounded=False, nodes=1000):
    """A random graph with about three parents a node, a tenth of its causes latent, and one treatment."""
    rng = np.random.default_rng(0)
    names = [f"V{i}" for i in range(nodes - 2)]
    names.insert(2 * nodes // 3, "A")
    edges = {(names[j], name) for i, name in enumerate(names) if i for j in rng.integers(i, size=3)}
    edges |= {(name, "Y") for name in ["A", *rng.choice(names, 40)]}
    latent = [name for name in names[: nodes // 2 : 5] if (name, "A") not in edges]
    lines = [f"{parent} -> {child}" for parent, child in sorted(edges)]
    if confounded:
        lines.append("A <-> Y")
    return {"edges": lines, "latent": latent, "treatment": "A", "outcome": "Y"}


def visits(confounded=False, count=30):
    """A covariate, a treatment and censoring at each visit, each causing all that follows."""
    order = [f"{kind}{visit}" for visit in range(count) for kind in "LAC"] + ["Y"]
    edges = [f"{u} -> {v}" for u, v in combinations(order, 2)]
    if confounded:
        edges.append(f"A{count - 2} <-> Y")
    return {
        "edges": edges,
        "treatment": order[1::3],
        "outcome": "Y",
        "selection": {name: order[place + 1 :] for place, name in enumerate(order) if name[0] == "C"},
    }


def explosive(free=40, padding=900):
    """Treatments that can come in any order, around one that must come both before and after selection."""
    treatments = [f"B{i}" for i in range(free)]
    edges = ["K -> {A, Y}", "A -> Y", "A <-> X <-> Y", "X -> S", *(f"I{name} -> {name} -> Y" for name in treatments)]
    # A long latent ancestry makes every test of d-separation walk the whole graph.
    latent = [f"U{i}" for i in range(padding)]
    edges.append(" -> ".join([*latent, "Y"]))
    return {
        "edges": edges,
        "latent": latent,
        "treatment": ["A", *treatments],
        "outcome": "Y",
        "selection": {"S": ["K"]},
    }


def run():
    dag2est.identify(dag2est.Study.from_dict(visits(count=2)))  # imports are timed under start-up
    cases = [
        ("1,000 nodes, one treatment", wide()),
        ("the same, with `adjust: minimal`", {**wide(), "adjust": "minimal"}),
        ("the same, with a latent cause of A and Y", wide(confounded=True)),
        ("30 visits, fully connected", visits()),
        ("the same, with a latent cause of one treatment and Y", visits(confounded=True)),
        ("1,000 nodes, 41 treatments in any order, no plain chain", explosive()),
    ]
    yield "Graph", "Answer", "Seconds"
    for label, keys in cases:
        start = time.perf_counter()
        try:
            with warnings.catch_warnings(action="error"):
                formula = dag2est.identify(dag2est.Study.from_dict(keys)).formula
            seconds = time.perf_counter() - start
            answer = f"chain of {len(formula.layers) - 1}"
            if formula.spec.selection_weights:
                answer = f"weights, then a {answer}"
        except dag2est.NotIdentified as refusal:
            seconds, answer = time.perf_counter() - start, refusal.verdict
            if answer == "unknown" and formula_of(Problem.of(spec_from_dict(keys))).cut_short:
                answer += ", cut short"
        yield label, answer, f"{seconds:.2f}"


def without_nested_indicators(seed):
    keys = random_study(seed)
    hidden = {name: [node for node in nodes if node[0] != "S"] or ["Y"] for name, nodes in keys["selection"].items()}
    return keys | {"selection": hidden}


def verdicts(graphs=2000):
    families = {
        "Latent causes and indicators": without_nested_indicators,
        "The same, and indicators may hide each other": random_study,
        "Covariates and treatments missing by the outcome": random_gaps,
        "Latent causes of the treatment and the outcome": random_confounding,
    }
    answers = ("Chain", "Weights", "ID algorithm", "Not identifiable", "Unknown")
    yield "Graphs", *answers
    for label, draw in families.items():
        counts = Counter(_answer(draw(seed)) for seed in range(graphs))
        yield label, *(f"{counts[answer] / graphs:.1%}" for answer in answers)


def _answer(keys):
    try:
        formula = dag2est.identify(dag2est.Study.from_dict(keys)).formula
    except dag2est.NotIdentified as refusal:
        return refusal.verdict.capitalize()
    return "ID algorithm" if formula.general else "Weights" if formula.spec.selection_weights else "Chain"
