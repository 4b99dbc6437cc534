"""Loops do exactly what the statements that they were rolled from did, however irregular those are."""

import random

import pytest

from dag2est.output.emit.program.conditions import Context
from dag2est.output.emit.program.loops import Statement, rolled
from dag2est.output.emit.program.merging import simplified
from dag2est.output.emit.program.tree import Variable, call, index, listed, literal, loop, text, tree, variable
from dag2est.output.emit.scripts.python import PythonPrinter
from dag2est.plan.keys import Key

VARIABLES = [Variable(name, Key(name)) for name in "xyz"]
REGIMES = ["a", 'b"{', "c"]


def random_body(rng, context, oddity):
    """Each statement notes its visit, a number, a regime and what it reads. Some depart from the pattern."""
    places = [(own, t) for t in range(context.h, -1, -1) for own in VARIABLES if rng.random() > oddity]
    if rng.random() < oddity / 2:
        rng.shuffle(places)
    body, values = [], {}
    for own, t in places:
        read = rng.choice([*values, None]) if rng.random() < oddity else (VARIABLES[0], t + 1)
        reads = [read] if read in values else []
        number = rng.randrange(4) if rng.random() < oddity else 2 * t + 1
        regime = rng.choice(REGIMES) if rng.random() < oddity else context.regime
        name = text(f"{own.name}(", tree("regime", regime), ", ", index(number), ")")
        value = call("note", name, index(t), *(variable(source, index(at)) for source, at in reads))
        values[own, t] = (f"{own.name}({regime}, {number})", t, *map(values.get, reads))
        body.append(Statement(variable(own, index(t)), t, value, tuple(reads)))
    return body, list(values.values())


@pytest.mark.parametrize("oddity", [0, 0.03, 0.3])
@pytest.mark.parametrize("seed", range(12))
def test_random_statements(seed, oddity):
    rng, bodies, expected = random.Random(seed), {}, {}
    for context in (Context(regime, None, h) for regime in REGIMES for h in range(5)):
        bodies[context], expected[context.regime, context.h] = random_body(rng, context, oddity)
    turn = call("start", tree("name", "regime"), tree("name", "h"))
    whole = [
        simplified(
            loop("regime", listed(REGIMES), [loop("h", listed(map(literal, range(5))), [turn, *rolled(bodies)])])
        )
    ]
    lines, found = PythonPrinter(whole).body(whole), {}

    def note(*values):
        list(found.values())[-1].append(values)
        return values

    exec("\n".join(["def run():", *lines, "run()"]), {"note": note, "start": lambda *key: found.setdefault(key, [])})
    assert {key: sorted(map(repr, own)) for key, own in found.items()} == {
        key: sorted(map(repr, own)) for key, own in expected.items()
    }
    assert oddity or len(lines) <= 16
