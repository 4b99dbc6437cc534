"""The links' hand-written derivatives against sympy's."""

import numpy as np
import pytest
import sympy

from dag2est.estimation.engine.links import LINKS, Softmax

ETA = sympy.Symbol("eta")
MEANS = {"gaussian": ETA, "binomial": 1 / (1 + sympy.exp(-ETA)), "poisson": sympy.exp(ETA)}


@pytest.mark.parametrize("family", LINKS)
def test_links(family):
    points, link = np.linspace(-4, 4, 9), LINKS[family]
    slope = link.slope(link.mean(points))
    np.testing.assert_allclose(link.mean(points), sympy.lambdify(ETA, MEANS[family])(points))
    np.testing.assert_allclose(1 if slope is None else slope, sympy.lambdify(ETA, MEANS[family].diff(ETA))(points))


def test_the_multinomial_link():
    etas, point = sympy.symbols("eta:3"), np.array([0.3, -1.2, 2.0])
    means = sympy.Matrix([sympy.exp(eta) / (1 + sum(map(sympy.exp, etas))) for eta in etas])
    fitted = Softmax().mean(point[:, None])
    np.testing.assert_allclose(fitted, sympy.lambdify(etas, means)(*point))
    information = Softmax().information(np.ones((1, 1)), fitted, None)
    np.testing.assert_allclose(information, sympy.lambdify(etas, means.jacobian(etas))(*point))
