"""A user's own stack: called, held to its contract, solved, and read as estimates."""

import os
import runpy
import sys
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dag2est.base.arrays import Array
from dag2est.base.wording import counted, listing
from dag2est.errors import SpecError
from dag2est.estimation.fitting.estimates import Estimate, wald
from dag2est.plan.keys import Target
from dag2est.plan.plan import Choices
from dag2est.study.spec import Spec
from dag2est.tables.cohort.inputs import Opened
from dag2est.workflows.comparison.labels import parameter_name
from dag2est.workflows.comparison.roots import Psi, solve_stack

StackFunction = Callable[[pd.DataFrame], Any]
Label = tuple[str, Target, str | None]  # the measure, what it is of, and the reference

CONTRASTS = ("difference", "ratio", "odds_ratio")


def checked_stacks(hand_built: Any, taken: Sequence[str]) -> Mapping[str, StackFunction]:
    if hand_built is None:
        return {}
    if not isinstance(hand_built, Mapping) or not all(
        isinstance(name, str) and callable(stack) for name, stack in hand_built.items()
    ):
        raise SpecError("`hand_built` maps names to functions, as in {'mine': stack}. Pass stack, not stack(data).")
    if clashes := [repr(name) for name in hand_built if name in taken]:
        raise SpecError(f"{listing(clashes)} is already the name of a generated estimator. Rename the hand-built one.")
    return hand_built


def load_stack(path: Path) -> StackFunction:
    """Run a Python file, as Python would but for its `__main__` block, and take its `stack`."""
    if not path.is_file():
        raise SpecError(f"there is no file {path}. Give a Python file that defines stack(data).")
    sys.path.append(str(path.resolve().parent))  # so that it can import its neighbours
    with _blamed(f"loading {path}", str(path)):
        stack = runpy.run_path(os.fspath(path), run_name="hand_built").get("stack")
    if not callable(stack):
        raise SpecError(f"{path} defines no function `stack`. Add stack(data), which returns (psi, init, names).")
    return stack


def fit_stack(
    name: str, stack: StackFunction, opened: Opened, choices: Choices, spec: Spec
) -> tuple[list[Estimate], list[str]]:
    """Its estimates and warnings. A broken contract is a SpecError, and equations without a root a FitError."""
    whose, source = f"the hand-built stack '{name}'", getattr(getattr(stack, "__code__", None), "co_filename", "")
    frame = _copy_of(opened)
    with _blamed(whose, source):
        returned = stack(frame)
    psi, init, names = _unpacked(whose, returned)
    labels = _labels(choices, spec.estimand.horizons or [None], spec.estimand.contrasts)
    reported = [parameter for parameter in names if parameter in labels]
    expected = listing((f"'{key}'" for key, label in labels.items() if label[0] in ("mean", "difference")), "or")
    if not reported or len({labels[parameter] for parameter in reported}) < len(reported):
        raise SpecError(f"{whose} must name the parameters to report, each once: {expected}. It has {listing(names)}.")
    theta, variance = solve_stack(_guarded(psi, len(init), whose, source), init, names)
    places = {labels[parameter]: names.index(parameter) for parameter in reported}
    estimates = []
    for label in filter(places.__contains__, dict.fromkeys(labels.values())):
        (measure, target, reference), place = label, places[label]
        numbers = theta.item(place), variance.item(place)
        row = wald(measure, target.regime, reference, *numbers, most=choices.upper_bound, visit=target.visit)
        estimates.append(row._replace(group=target.group))
    measures = ("mean", *CONTRASTS, *spec.estimand.contrasts)
    unknown = [repr(item) for item in names if item not in labels and item.partition("[")[0] in measures]
    if not unknown:
        return estimates, []
    kinds = {"regime": True, "horizon": spec.estimand.horizons, "group": spec.estimand.by}
    kind = listing(word for word, present in kinds.items() if present)
    return estimates, [f"No {kind} of the study goes with {listing(unknown)}, which is not shown."]


def _copy_of(opened: Opened) -> pd.DataFrame:
    if opened.partitioned:
        return opened.frame.compute().copy()
    if isinstance(opened.frame, pd.DataFrame):
        return opened.frame.copy()
    return pd.DataFrame({header: opened.frame[header] for header in opened.headers}, copy=True)


def _labels(choices: Choices, visits: Sequence[int | None], own: Collection[str]) -> dict[str, Label]:
    regimes, groups = [regime.name for regime in choices.regimes], [group.name for group in choices.groups]
    labels: dict[str, Label] = {}
    for measure, regime, group, visit in product(("mean", *CONTRASTS), regimes, groups, visits):
        reference, target = None if measure == "mean" else choices.reference, Target(regime, visit, group)
        if regime != reference:
            labels[parameter_name(measure, target)] = measure, target, reference
            if reference is not None and len(regimes) == 2 and target == Target(regime):
                labels[measure] = measure, target, reference
    # A study's own contrast has a visit and a group only where its expression leaves them open.
    for measure, group, visit in product(own, [None, *groups], [None, *visits]):
        target = Target("", visit, group)
        labels[parameter_name(measure, target)] = measure, target, None
    return labels


def _unpacked(whose: str, returned: Any) -> tuple[Any, Array, list[str]]:
    try:
        psi, start, labels = returned
        init, names = np.array(start, dtype=float), [str(label) for label in labels]
        sound = callable(psi) and init.ndim == 1 and np.isfinite(init).all()
    except (TypeError, ValueError):
        sound = False
    if not sound:
        raise SpecError(f"{whose} must return (psi, init, names): a function, finite starting values, and their names.")
    if len(names) != len(init):
        counts = f"{counted(len(init), 'starting value')} and {counted(len(names), 'name')}"
        raise SpecError(f"{whose} returns {counts}. Give each parameter one of each.")
    return psi, init, names


def _guarded(psi: Any, parameters: int, whose: str, source: str) -> Psi:
    def guarded(theta: Array) -> Array:
        with _blamed(f"psi of {whose}", source):
            functions = np.atleast_2d(np.array(psi(np.array(theta, dtype=float)), dtype=float))
        if functions.shape[:-1] != (parameters,) or functions.shape[1] < 2:
            raise SpecError(
                f"psi of {whose} returns the shape {functions.shape}. It must have a row for each of its "
                f"{counted(parameters, 'parameter')}, and a column for each row of the table."
            )
        return functions

    return guarded


@contextmanager
def _blamed(whose: str, source: str) -> Iterator[None]:
    """Turns an exception in the user's code into an error that gives its last line in the file `source`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source]
        place = f"{source}:{lines[-1]}: " if lines else ""
        raise SpecError(f"{place}{whose} raised {type(error).__name__}: {error}. Correct that code.") from error
