"""Whole fits from a data frame, against the same estimators hand-built on delicatessen with ready matrices."""

import time
from itertools import islice
from statistics import median

import numpy as np
from delicatessen import MEstimator
from delicatessen.estimating_equations import ee_regression
from scipy.special import expit
from threadpoolctl import threadpool_limits

import dag2est
from benchmarks import plain_tools, workloads


def matrix(table, names):
    """In column order, the layout in which delicatessen is fastest."""
    return np.array([np.ones(len(table)), *(table[name] for name in names)]).T


def outcome_and_retention(table):
    return table["Y"].fillna(0).to_numpy(), table["Y"].notna().to_numpy(float)


def g_computation(table, steps, treatments):
    """Logistic main effects at each step, innermost first. Here and below, the last parameter is the difference."""
    y, kept = outcome_and_retention(table)
    observed = [matrix(table, names) for names in steps]
    under = {a: [matrix(table.assign(**dict.fromkeys(treatments, a)), names) for names in steps] for a in (1, 0)}
    sizes = [len(names) + 1 for names in [*steps, *steps[1:]]]

    def psi(theta):
        coefficients = iter(np.split(np.asarray(theta), np.cumsum(sizes)))
        first = next(coefficients)
        functions, ends = [ee_regression(first, observed[0], y, "logistic") * kept], []
        for a in (1, 0):
            pseudo = expit(under[a][0] @ first)
            for step in range(1, len(steps)):
                own = next(coefficients)
                functions.append(ee_regression(own, observed[step], pseudo, "logistic"))
                pseudo = expit(under[a][step] @ own)
            ends.append(pseudo)
        return np.vstack([*functions, *means(ends, (1, 1), theta)])

    return psi, [0.0] * sum(sizes) + [0.5, 0.5, 0.0]


def complete_case(table):
    (y, kept), a = outcome_and_retention(table), table["A"].to_numpy()
    return lambda theta: np.vstack(means((y, y), (kept * a, kept * (1 - a)), theta)), [0.5, 0.5, 0.0]


def weighting(table):
    (y, kept), a = outcome_and_retention(table), table["A"].to_numpy()
    z, x = matrix(table, "Z"), matrix(table, "X")

    def psi(theta):
        treated, weight = expit(z @ theta[:2]), kept / expit(x @ theta[2:4])
        models = [ee_regression(theta[:2], z, a, "logistic"), ee_regression(theta[2:4], x, kept, "logistic")]
        return np.vstack([*models, *means((y, y), (weight * a / treated, weight * (1 - a) / (1 - treated)), theta)])

    return psi, [0.0] * 4 + [0.5, 0.5, 0.0]


def means(values, weights, theta):
    one, zero, difference = theta[-3:]
    return (
        weights[0] * (values[0] - one),
        weights[1] * (values[1] - zero),
        np.full(len(values[0]), one - zero - difference),
    )


def solve(psi, init):
    estimator = MEstimator(psi, init)
    estimator.estimate()
    return estimator.theta[-1], np.sqrt(estimator.variance[-1, -1])


def one_fit(study, table, steps, treatments, rounds):
    """Median seconds for each side, on a fresh resample in every round."""
    estimator = dag2est.compile(study)
    estimator.fit(table)
    ours, theirs = [], []
    for seed in range(rounds):
        sample = table.sample(frac=1, replace=True, random_state=seed, ignore_index=True)
        stack = g_computation(sample, steps, treatments)
        start = time.perf_counter()
        rows = estimator.fit(sample).tidy()
        middle = time.perf_counter()
        expected = solve(*stack)
        ours.append(middle - start)
        theirs.append(time.perf_counter() - middle)
        np.testing.assert_allclose(rows.loc[2, ["estimate", "std_error"]].to_numpy(float), expected, rtol=1e-4)
    return median(ours), median(theirs)


def table_2(ours=2000, theirs=100):
    """Seconds a repetition, on one core. Each side draws its tables, builds its matrices and solves six estimators."""
    chains = [["AZ"], ["AX"], ["AXZ"], ["AXZ", "AZ"]]
    with threadpool_limits(1):
        start = time.perf_counter()
        dag2est.simulate(workloads.case2(), n=1000, reps=ours, seed=1, jobs=1, progress=False)
        middle = time.perf_counter()
        for table in islice(workloads.case2_tables(1000), theirs):
            for stack in (
                complete_case(table),
                *(g_computation(table, steps, "A") for steps in chains),
                weighting(table),
            ):
                solve(*stack)
    return (middle - start) / ours, (time.perf_counter() - middle) / theirs


def run():
    yield "Work", "dag2est, ms", "By hand, ms", "Ratio"
    case2, steps = workloads.case2(), ["AXZ", "AZ"]
    study, table, history = workloads.visits(5, 5000)
    for label, (ours, theirs) in [
        ("Case 2, 1,000 rows", one_fit(case2, workloads.case2_table(1000), steps, "A", 50)),
        ("Case 2, 100,000 rows", one_fit(case2, workloads.case2_table(100_000), steps, "A", 7)),
        ("5 visits, 5,000 rows", one_fit(study, table, history, [f"A{t}" for t in range(5)], 7)),
        ("The paper's Table 2, a repetition", table_2()),
        ("A CSV file of a million rows", plain_tools.csv_file()),
        ("3 risk curves over 5 visits", plain_tools.risk_curves()),
        ("NHEFS's pooled hazard", plain_tools.pooled_hazard()),
    ]:
        yield label, f"{1e3 * ours:,.1f}", f"{1e3 * theirs:,.0f}", f"{theirs / ours:.1f}×"
