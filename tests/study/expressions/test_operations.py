import numpy as np
import pytest
from pytest import approx

from dag2est.study.expressions.operations import OPERATIONS


def arguments_for(name):
    arguments = np.random.default_rng(0).uniform(0.1, 0.9, (len(OPERATIONS[name].slopes), 50))
    if name == "ifelse":
        arguments[0] = arguments[0] > 0.5
    if name == "clip":
        arguments[1:].sort(axis=0)
    return arguments


@pytest.mark.parametrize("name", OPERATIONS)
def test_slopes_are_the_derivatives(name):
    operation, arguments = OPERATIONS[name], arguments_for(name)
    for place, slope in list(enumerate(operation.slopes))[name == "ifelse" :]:
        step = 1e-7 * (np.arange(len(arguments)) == place)[:, None]
        expected = (operation.value(*arguments + step) - operation.value(*arguments - step)) / 2e-7
        found = slope(operation.value(*arguments), *arguments) if callable(slope) else slope
        assert expected == approx(found, rel=1e-5, abs=1e-6)
