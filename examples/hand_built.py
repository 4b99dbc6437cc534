"""Iterated g-computation for graphs/case2.yaml, written by hand on delicatessen.

dag2est simulate graphs/case2.yaml --save-data case2.csv
dag2est compare graphs/case2.yaml case2.csv --hand-built examples/hand_built.py
"""

import numpy as np
from delicatessen.estimating_equations import ee_regression
from scipy.special import expit


def stack(data):
    """Return the estimating functions, their starting values and the parameters' names."""
    retained = data["S"].to_numpy() == 1
    y = np.where(retained, data["Y"], 0.0)

    def design(columns, **set_to):
        return data.assign(one=1.0, **set_to)[["one", *columns]].to_numpy(float)

    inner, outer = design(["A", "X", "Z"]), design(["A", "Z"])
    inner_under = {a: design(["A", "X", "Z"], A=a) for a in (1, 0)}
    outer_under = {a: design(["A", "Z"], A=a) for a in (1, 0)}

    def psi(theta):
        beta, gamma1, gamma0, (risk1, risk0, difference) = np.split(np.asarray(theta), [4, 7, 10])
        return np.vstack(
            [
                ee_regression(beta, X=inner, y=y, model="logistic") * retained,
                ee_regression(gamma1, X=outer, y=expit(inner_under[1] @ beta), model="logistic"),
                ee_regression(gamma0, X=outer, y=expit(inner_under[0] @ beta), model="logistic"),
                expit(outer_under[1] @ gamma1) - risk1,
                expit(outer_under[0] @ gamma0) - risk0,
                np.full(len(y), risk1 - risk0 - difference),
            ]
        )

    names = [f"coefficient{number}" for number in range(10)] + ["risk1", "risk0", "difference"]
    return psi, [0.0] * 10 + [0.5, 0.5, 0.0], names
