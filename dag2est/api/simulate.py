"""Runs a simulation study, and holds its results."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dag2est.api.study import Study, spec_of
from dag2est.base.arrays import Array
from dag2est.base.documents.displayed import Displayed, raise_warnings
from dag2est.base.documents.document import Document, Section, Table, Text, bulleted, number, warning_sections
from dag2est.base.documents.writing import PathLike, check_outputs
from dag2est.base.warning_filters import filters_kept
from dag2est.base.wording import counted, listing
from dag2est.errors import SpecError
from dag2est.workflows.comparison.labels import quantity
from dag2est.workflows.simulation.experiment import Attempt
from dag2est.workflows.simulation.metrics import metrics_of
from dag2est.workflows.simulation.preparation import Preparation, prepare
from dag2est.workflows.simulation.running import run
from dag2est.workflows.simulation.summary_text import mechanism_notes, mechanism_sections, run_warnings
from dag2est.workflows.simulation.truth import Truth

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RANGES = {
    "clusters": (2, 10**8),
    "n": (1, 100_000_000),
    "reps": (1, 10_000_000),
    "seed": (0, 2**128),
    "jobs": (1, 100_000),
}
MEASURES = {"bias": "Bias", "ese": "ESE", "rmse": "RMSE", "ser": "SER", "coverage": "Coverage"}
HORIZONS_SHOWN = 3


class Simulation(Displayed):
    """How each estimator performed over repeated samples, as `dag2est.simulate` returns it.

    Attributes
    ----------
    n, reps, seed : int
        The people drawn for each table, the number of tables, and the seed.
    measure : str
        What was judged.
    mechanism : dict of str to str
        The expression that each node was drawn from, as a study would state it.
    warnings, notes : list of str
        Reasons for doubt, such as fits that failed; and remarks on the mechanism.

    Examples
    --------
    This study states no mechanism, so one is made from the seed.

    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
    >>> result = dag2est.simulate(study, n=500, reps=10, seed=1, jobs=1, progress=False)
    >>> sorted(result.mechanism)
    ['A', 'Y', 'Z']
    >>> result.tidy().set_index("estimator")["justified"].to_dict()
    {'complete-case': False, 'gcomp': True, 'ipw': True, 'aipw': True}
    >>> ax = result.plot()
    """

    def __init__(self, design: Preparation, repetitions: Sequence[Sequence[Attempt]]) -> None:
        experiment = design.experiment
        self._design = design
        self._attempts = dict(zip(experiment.chains, zip(*repetitions, strict=True), strict=True))
        self.n, self.reps, self.seed = experiment.n, len(repetitions), experiment.seed
        self.measure, self.mechanism = experiment.measure, dict(experiment.mechanism.written)
        self.notes = [*mechanism_notes(experiment.mechanism, self.measure), *design.entries.notes]
        self.warnings = run_warnings(design, self._attempts)

    def tidy(self) -> pd.DataFrame:
        """Return a row for each estimator and quantity, with its performance over the fits that succeeded.

        Returns
        -------
        pandas.DataFrame
            `estimator`, `regime` and `reference` name the row, with `visit` if there is an outcome at each visit, and
            `group` under `by`. The others are `truth`, `bias`, `ese` (the standard deviation of the estimates), `rmse`,
            `ser` (the mean standard error over `ese`), `coverage` (of 95% intervals), `failures` and `justified`. Each
            `_mcse` column is a Monte Carlo standard error. For a ratio, `truth` is the ratio itself, while
            `truth_mcse`, `bias`, `ese`, `rmse` and `ser` are of its logarithm.
        """
        rows, entries = [], self._design.entries
        for name in entries.names:
            for place, truth in enumerate(self._design.truths):
                estimates, std_errors, dfs = self._numbers(name, place)
                rows.append(
                    {"estimator": name, "regime": truth.regime, "reference": truth.reference}
                    | ({} if truth.visit is None else {"visit": truth.visit})
                    | ({} if truth.group is None else {"group": truth.group})
                    | {"truth": truth.value}
                    | metrics_of(estimates, std_errors, truth, self._design.most, dfs)._asdict()
                    | {"truth_mcse": truth.error, "failures": self.reps - len(estimates)}
                    | {"justified": name in entries.chains and entries.chains[name].justified}
                )
        return pd.DataFrame(rows)

    def plot(
        self, ax: Axes | None = None, regime: str | None = None, visit: int | None = None, group: str | None = None
    ) -> Axes:
        """Plot the spread of each estimator's estimates around the truth.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        regime : str, optional
            The regime whose measure is drawn. By default, the first.
        visit : int, optional
            The horizon, if there is an outcome at each visit. By default, the last.
        group : str, optional
            The group under `by`, as in "sex=1". By default, the first.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from dag2est.output.pictures.plots import spread

        truths = self._design.truths
        chosen = truths
        for key, wanted in ("regime", None if regime is None else str(regime)), ("visit", visit), ("group", group):
            known = [own for own in dict.fromkeys(getattr(truth, key) for truth in truths) if own not in (None, "")]
            if wanted is None:
                wanted = getattr(chosen[-1 if key == "visit" else 0], key)
            elif wanted not in known:
                remedy = f"Choose {listing(map(str, known), 'or')}." if known else f"Leave out `{key}`."
                where = f"at visit {wanted!r}" if key == "visit" else f"for the {key} '{wanted}'"
                raise SpecError(f"there is no {self.measure} {where}. {remedy}")
            chosen = [truth for truth in chosen if getattr(truth, key) == wanted]
        (truth,) = chosen
        estimates = {name: self._numbers(name, truths.index(truth))[0] for name in self._design.entries.names}
        return spread(estimates, truth.judged, _heading(truth), ax)

    def _horizons(self) -> list[int]:
        return sorted({truth.visit for truth in self._design.truths if truth.visit is not None})

    def _numbers(self, name: str, place: int) -> tuple[Array, Array, list[int | None]]:
        """The estimates, standard errors and degrees of freedom of the fits that succeeded."""
        fits = [fit for fit in self._attempts.get(name, ()) if fit.estimates and not math.isnan(fit.estimates[place])]
        estimates, errors = [fit.estimates[place] for fit in fits], [fit.std_errors[place] for fit in fits]
        return np.array(estimates), np.array(errors), [fit.df for fit in fits]

    def _document(self) -> Document:
        mechanism = self._design.experiment.mechanism
        about = f"{counted(self.reps, 'repetition')} with n = {self.n:,}, from the seed {self.seed}."
        table, horizons, truths = self.tidy(), self._horizons(), self._design.truths
        if len(horizons) > HORIZONS_SHOWN:
            about += f" Of {len(horizons)} horizons, the first, middle and last are shown; tidy() and --json have all."
            horizons = [horizons[0], horizons[len(horizons) // 2], horizons[-1]]
        tables = [
            _performance(truth, table.iloc[place :: len(truths)])
            for place, truth in enumerate(truths)
            if truth.visit in (None, *horizons)
        ]
        key = (
            "ESE: the standard deviation of the estimates. RMSE: root mean squared error. SER: the mean standard "
            "error over the ESE. Coverage: of 95% intervals."
        )
        return [
            Section(mechanism.spec.title or "Simulation", [Text(about)]),
            *tables,
            *mechanism_sections(mechanism),
            *bulleted("Notes", [key, *self.notes]),
            *warning_sections(self.warnings),
        ]


def _heading(truth: Truth) -> str:
    text = quantity(truth)
    if truth.regime:
        text = text[0].upper() + text[1:]
    return f"{text} (log scale)" if truth.is_ratio else text


def _performance(truth: Truth, rows: pd.DataFrame) -> Section:
    precision = rows["ese"].min()

    def cells(values: Mapping[Any, float], suffix: str = "") -> list[str]:
        bias, ese, rmse, ser, coverage = (values[measure + suffix] for measure in MEASURES)
        shares = ["" if math.isnan(value) else format(value, form) for value, form in ((ser, ".2f"), (coverage, ".1%"))]
        return [*(number(value, precision) for value in (bias, ese, rmse)), *shares]

    lines = [
        (row["estimator"], *cells(row), f"{row['failures']:,}", "yes" if row["justified"] else "no")
        for row in rows.to_dict("records")
    ]
    lines.append(("Monte Carlo SE, at most", *cells(rows.filter(like="_mcse").max().to_dict(), "_mcse"), "", ""))
    value, error = number(truth.judged, precision / 10), number(truth.error, precision / 10)
    if truth.is_ratio:
        value = f"log({number(truth.value, truth.value * precision / 10)}) = {value}"
    return Section(
        _heading(truth),
        [
            Text(f"The truth is {value}, with a Monte Carlo SE of {error}."),
            Table(("Estimator", *MEASURES.values(), "Failures", "Justified"), lines, frozenset(range(1, 7))),
        ],
    )


def whole_number(name: str, value: Any) -> int:
    lowest, highest = RANGES[name]
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        allowed = "of 0 or more, below 2**128" if name == "seed" else f"from {lowest} to {highest:,}"
        raise SpecError(f"`{name}` must be a whole number {allowed}, but it is {value!r}.")
    return int(value)


def simulate(
    study: Study,
    n: int = 1000,
    reps: int = 1000,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    measure: str = "difference",
    *,
    methods: Sequence[str] | None = None,
    clusters: int | None = None,
) -> Simulation:
    """Draw many tables from the study's mechanism, fit each estimator to each, and judge it against the truth.

    Parameters
    ----------
    study : Study
        Its `mechanism` key gives a distribution for each node; without it, one is made from the seed. The estimators
        are those of `dag2est.compare`.
    n : int, default 1000
        The number of people drawn for each table.
    reps : int, default 1000
        The number of tables.
    seed : int, default 0
        The same seed gives the same result, whatever `jobs`, `scheduler` and `checkpoint` are.
    jobs : int, optional
        The most processes to use. By default, one for each core, if the run is long enough to gain from them.
    scheduler : dask.distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead.
    checkpoint : str or path-like, optional
        A file that keeps the finished repetitions, so that an interrupted run can continue.
    progress : bool, default True
        Whether to report progress on standard error.
    measure : str, default "difference"
        What to judge: any `measure` of `Fit.tidy`, such as "mean", "ratio", "restricted_mean_difference" or the name
        of one of the study's `contrasts`. Ratios are judged on the log scale.
    methods : list of str, optional
        As for `dag2est.compare`.
    clusters : int, optional
        The number of equal clusters, for a mechanism that uses `per_cluster()`. By default, 20.

    Returns
    -------
    Simulation

    Raises
    ------
    SpecError
        If an argument or the mechanism is wrong.
    NotIdentified
        If no estimator has a formula.

    Examples
    --------
    The complete-case analysis ignores the confounder Z, so it is biased.

    >>> import dag2est
    >>> keys = {"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"}
    >>> mechanism = {"Z": "bernoulli(0.5)", "A": "bernoulli(0.3 + 0.4*Z)", "Y": "normal(2*A + 3*Z, 1)"}
    >>> study = dag2est.Study.from_dict({**keys, "mechanism": mechanism})
    >>> result = dag2est.simulate(study, n=500, reps=20, seed=1, jobs=1, progress=False)
    >>> result.tidy().set_index("estimator")["bias"].abs().round().to_dict()
    {'complete-case': 1.0, 'gcomp': 0.0, 'ipw': 0.0, 'aipw': 0.0}
    """
    spec = spec_of(study)
    n, reps, seed = whole_number("n", n), whole_number("reps", reps), whole_number("seed", seed)
    jobs = None if jobs is None or jobs == -1 else whole_number("jobs", jobs)
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise SpecError(f"`checkpoint` must be the path of a file, but it is {checkpoint!r}.")
    if not isinstance(measure, str):
        raise SpecError(f"`measure` must be one name, such as 'ratio', but it is {measure!r}.")
    check_outputs([checkpoint], spec.sources)
    clusters = None if clusters is None else whole_number("clusters", clusters)
    with filters_kept():
        design = prepare(spec, n, reps, seed, measure, clusters, methods)
        result = Simulation(design, run(design.experiment, reps, jobs, scheduler, checkpoint, progress))
    raise_warnings(result.warnings)
    return result
