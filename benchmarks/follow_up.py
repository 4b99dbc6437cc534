"""Studies over visits: time and memory at scale, then bias, coverage, failures and warnings of the default models."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import dag2est
from benchmarks.processes import peak_megabytes
from dag2est.workflows.simulation.mechanism import draw_table
from dag2est.workflows.simulation.preparation import prepare

GRAPHS = Path(__file__).parents[1] / "graphs"
METHODS = ("gcomp", "ipw", "aipw")
REPETITIONS = {300: 200, 1000: 200, 5000: 100}
# Each study with the changes to its mechanism.
WORLDS = {
    "survival": ("survival", {}),
    "competing event": ("competing_event", {}),
    "rare event": ("survival", {"Y(t)": "bernoulli(expit(-5 + 0.3*W + 0.5*L - 0.4*A))"}),
}
# Over many visits, treatment must persist and events be fewer, for anyone to follow a regime to the end.
LONG_FOLLOW_UP = {
    "A(t)": "bernoulli(expit(0.3*W + 0.5*L + 6*lag(A) - 3*(t > 0)))",
    "C(t)": "bernoulli(expit(-4 + 0.4*L - 0.3*A))",
    "Y(t)": "bernoulli(expit(-3.7 + 0.3*W + 0.5*L - 0.4*A))",
}


def keys_of(graph, mechanism, **changes):
    keys = dag2est.load(GRAPHS / f"{graph}.yaml").to_dict()
    return keys | {"mechanism": keys["mechanism"] | mechanism} | changes


def timed_fit(keys, table, method):
    warnings.simplefilter("ignore", dag2est.StudyWarning)
    start = time.perf_counter()
    dag2est.compile(dag2est.Study.from_dict(keys), method).fit(table, progress=False).tidy()
    return time.perf_counter() - start, peak_megabytes()


def scale(people=50_000, visits=17):
    yield "Task", "Seconds", "Peak of the process, MB"
    keys = keys_of("survival", LONG_FOLLOW_UP, visits=visits)
    table = draw_table(dag2est.Study.from_dict(keys)._spec, people, 0)
    for method in METHODS:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # so that the peak is this fit's own
            seconds, peak = fresh.submit(timed_fit, keys, table, method).result()
        task = f"`{method}`: {people:,} people, {visits} visits, {len(table):,} rows"
        yield task, f"{seconds:.1f}", f"{peak:,.0f}"
    start = time.perf_counter()
    dag2est.identify(dag2est.Study.from_dict(keys | {"visits": 120}))
    yield "Identify 120 visits", f"{time.perf_counter() - start:.2f}", ""


def performance(world, n, method, repetitions):
    """The table's cells, and every error and warning. It goes through `fit`, since `simulate` skips the screens."""
    warnings.simplefilter("ignore", dag2est.StudyWarning)
    study = dag2est.Study.from_dict(keys_of(*WORLDS[world]))
    truths = prepare(study._spec, 1000, 1000, seed=0).truths
    shown = [0, len(truths) // 2, -1]
    truth = np.array([truths[place].value for place in shown])
    estimator, errors, covered, warned = dag2est.compile(study, method), [], [], 0
    messages = []
    for seed in range(repetitions):
        try:
            fit = estimator.fit(draw_table(study._spec, n, seed), progress=False)
        except dag2est.Error as error:
            messages.append(f"Error: {error}")
            continue
        rows = fit.tidy().query("measure == 'difference'").iloc[shown]
        errors.append(rows["estimate"] - truth)
        covered.append((rows["conf_low"] <= truth) & (truth <= rows["conf_high"]))
        warned += bool(fit.warnings)
        messages += fit.warnings
    fits = len(errors) or np.nan
    bias, coverage = (np.reshape(values, (-1, len(shown))).sum(axis=0) / fits for values in (errors, covered))
    cells = [
        " / ".join(format(value, form) for value in values)
        for values, form in ((truth, "+.3f"), (bias, "+.3f"), (coverage, ".0%"))
    ]
    return (*cells, f"{1 - len(errors) / repetitions:.1%}", f"{warned / fits:.1%}"), messages


def accuracy():
    """Each cell gives the first, middle and last horizon."""
    jobs = [(world, n, method, count) for world in WORLDS for n, count in REPETITIONS.items() for method in METHODS]
    results = Parallel(-1, return_as="generator")(delayed(performance)(*job) for job in jobs)
    yield "Study", "People", "Method", "Repetitions", "Truth", "Bias", "Coverage", "Failed", "Warned"
    for (world, n, method, count), (cells, _) in zip(jobs, results, strict=True):
        yield world, f"{n:,}", f"`{method}`", str(count), *cells
