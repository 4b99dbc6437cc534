"""How soon a study that is just past a limit is refused."""

import json
import tempfile
import time
from itertools import combinations, groupby, islice
from pathlib import Path

import networkx as nx

import dag2est
from dag2est.base import limits

ROLES = {"treatment": "n0", "outcome": "n1"}
HEAD = "treatment: n0\noutcome: n1\n"
SMALL = HEAD + "edges: [n0 -> n1]\n"


def many_edges():
    pairs = list(islice(combinations([f"n{i}" for i in range(700)], 2), limits.EDGES + 1))
    lines = [f"{tail} -> {head}" for tail, head in pairs]
    children = {tail: [head for _, head in group] for tail, group in groupby(pairs, lambda pair: pair[0])}
    groups = [
        f"{{{' '.join(heads[at : at + 2])}}} <- {tail}"
        for tail, heads in children.items()
        for at in range(0, len(heads), 2)
    ]
    yield "a YAML list", HEAD + "edges:\n" + "".join(f"  - {line}\n" for line in lines)
    yield "YAML pairs", HEAD + "edges:\n" + "".join(f"  - [{tail}, {head}]\n" for tail, head in pairs)
    yield "YAML groups of two, unquoted", HEAD + "edges:\n" + "".join(f"  - {line}\n" for line in groups)
    yield "one YAML text", HEAD + "edges: |\n" + "".join(f"  {line}\n" for line in lines)
    yield "JSON", json.dumps({**ROLES, "edges": lines})
    yield "a dict", {**ROLES, "edges": lines}
    yield "DOT", "digraph {\n" + "".join(f'"{tail}" -> "{head}";\n' for tail, head in pairs) + "}"
    yield "dagitty", "dag {\n" + "\n".join(lines) + "}"
    yield "dagitty inside YAML", HEAD + "graph: |\n  dag {\n" + "".join(f"  {line}\n" for line in lines) + "  }"
    yield "`dagify`", "dagify(" + ", ".join(f"{head} ~ {tail}" for tail, head in pairs) + ")"
    yield "dagitty's two blocks", "".join(f"n{i} 1\n" for i in range(700)) + "".join(f"\n{a} {b}" for a, b in pairs)
    yield "GML", "graph [ directed 1 " + "edge[source 0 target 1]" * len(pairs) + "]"
    yield "networkx", nx.DiGraph(pairs)


def many_values():
    count = limits.YAML_VALUES
    yield "in brackets", SMALL + "missing: [" + "1, " * count + "]"
    yield "one on each line", SMALL + "missing:\n" + "- 1\n" * count
    yield "each an alias", SMALL + "missing: [&a 1, " + "*a, " * count + "]"
    yield "half of them by one alias", SMALL + "missing: &a [" + "1, " * (count // 2) + "]\nlatent: *a"


def cases():
    yield from ((f"Edges, as {label}", study) for label, study in many_edges())
    yield from ((f"YAML values, {label}", study) for label, study in many_values())
    yield "Bytes", SMALL + "#" * limits.STUDY_BYTES
    yield "Nodes", HEAD + "edges:\n" + "".join(f"  - n{i} -> n{i + 1}\n" for i in range(limits.NODES))
    yield "Nesting", SMALL + "missing: " + "[" * (limits.NESTING + 1) + "]" * (limits.NESTING + 1)
    yield "Characters of a formula", SMALL + "formula: " + "E" * (limits.EXPRESSION_LENGTH + 1)
    yield "Regimes", SMALL + "regimes:\n" + "".join(f"  r{i}: {i}\n" for i in range(limits.REGIMES + 1))


def read(study, file):
    if isinstance(study, str):
        file.write_text(study, encoding="utf-8")
        return dag2est.load(file)
    return dag2est.Study.from_dict(study) if isinstance(study, dict) else dag2est.Study.from_networkx(study, **ROLES)


def run():
    dag2est.Study.from_dict({**ROLES, "edges": "n0 -> {n1}"})  # imports are timed under start-up
    yield "Just past the limit on", "CPU seconds"
    with tempfile.TemporaryDirectory() as folder:
        for label, study in cases():
            start = time.process_time()
            try:
                read(study, Path(folder, "study"))
            except dag2est.SpecError as error:
                if "the limit of" not in str(error):
                    raise
                yield label, f"{time.process_time() - start:.2f}"
            else:
                raise AssertionError(f"{label}: the study was accepted")
