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
from dag2est.arrays import Array
from dag2est.documents.displayed import Displayed, raise_warnings
from dag2est.documents.document import Document, Section, Table, Text, bulleted, number, warning_sections
from dag2est.documents.writing import PathLike, check_outputs
from dag2est.errors import SpecError
from dag2est.simulation.experiment import Attempt
from dag2est.simulation.metrics import metrics_of
from dag2est.simulation.preparation import Preparation, prepare
from dag2est.simulation.running import run
from dag2est.simulation.summary_text import mechanism_notes, mechanism_sections, run_warnings
from dag2est.wording import counted, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RANGES = {"n": (1, 100_000_000), "reps": (1, 10_000_000), "seed": (0, 2**128), "jobs": (1, 100_000)}
MEASURES = {"bias": "Bias", "ese": "ESE", "rmse": "RMSE", "ser": "SER", "coverage": "Coverage"}
HORIZONS_SHOWN = 3


class Simulation(Displayed):
    """How each estimator performed over repeated samples, as `dag2est.simulate` returns it.

    Attributes
    ----------
    n, reps, seed : int
        The people drawn for each table, the number of tables, and the seed.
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
        self.mechanism = dict(experiment.mechanism.written)
        self.notes = list(mechanism_notes(experiment.mechanism))
        self.warnings = run_warnings(design, self._attempts)

    def tidy(self) -> pd.DataFrame:
        """Return a row for each estimator and difference, with its performance over the fits that succeeded.

        Returns
        -------
        pandas.DataFrame
            `estimator`, `regime` and `reference` name the row, with `visit` if there is an outcome at each visit. The
            others are `truth`, `bias`, `ese` (the standard deviation of the estimates), `rmse`, `ser` (the mean
            standard error over `ese`), `coverage` (of 95% intervals), `failures` and `justified`. Each `_mcse` column
            is a Monte Carlo standard error.
        """
        rows, entries = [], self._design.entries
        for name in entries.names:
            for place, truth in enumerate(self._design.truths):
                estimates, std_errors = self._numbers(name, place)
                rows.append(
                    {"estimator": name, "regime": truth.regime, "reference": truth.reference}
                    | ({} if truth.visit is None else {"visit": truth.visit})
                    | {"truth": truth.difference}
                    | metrics_of(estimates, std_errors, truth)._asdict()
                    | {"truth_mcse": truth.error, "failures": self.reps - len(estimates)}
                    | {"justified": name in entries.chains and entries.chains[name].justified}
                )
        return pd.DataFrame(rows)

    def plot(self, ax: Axes | None = None, regime: str | None = None, visit: int | None = None) -> Axes:
        """Plot the spread of each estimator's estimates around the truth.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        regime : str, optional
            The regime whose difference from the reference is drawn. By default, the first.
        visit : int, optional
            The horizon, if there is an outcome at each visit. By default, the last.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from dag2est.pictures.plots import spread

        truths = self._design.truths
        regimes = list(dict.fromkeys(truth.regime for truth in truths))
        if regime is not None and str(regime) not in regimes:
            raise SpecError(f"there is no difference for the regime '{regime}'. Choose {listing(regimes, 'or')}.")
        if visit is not None and visit not in (horizons := self._horizons()):
            remedy = f"Choose {listing(map(str, horizons), 'or')}." if horizons else "Leave out `visit`."
            raise SpecError(f"there is no difference at visit {visit!r}. {remedy}")
        chosen = regimes[0] if regime is None else str(regime)
        truth = [truth for truth in truths if truth.regime == chosen and visit in (None, truth.visit)][-1]
        place = truths.index(truth)
        estimates = {name: self._numbers(name, place)[0] for name in self._design.entries.names}
        return spread(estimates, truth.difference, _heading(truth.regime, truth.reference, truth.visit), ax)

    def _horizons(self) -> list[int]:
        return sorted({truth.visit for truth in self._design.truths if truth.visit is not None})

    def _numbers(self, name: str, place: int) -> tuple[Array, Array]:
        """The estimates and standard errors of the fits that succeeded."""
        fits = [attempt for attempt in self._attempts.get(name, ()) if attempt.estimates]
        return np.array([fit.estimates[place] for fit in fits]), np.array([fit.std_errors[place] for fit in fits])

    def _document(self) -> Document:
        mechanism = self._design.experiment.mechanism
        about = f"{counted(self.reps, 'repetition')} with n = {self.n:,}, from the seed {self.seed}."
        table, horizons = self.tidy(), self._horizons()
        if len(horizons) > HORIZONS_SHOWN:
            table = table[table["visit"].isin([horizons[0], horizons[len(horizons) // 2], horizons[-1]])]
            about += f" Of {len(horizons)} horizons, the first, middle and last are shown; tidy() and --json have all."
        tables = [_performance(rows) for _, rows in table.groupby(["regime", *["visit"] * bool(horizons)], sort=False)]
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


def _heading(regime: str, reference: str, visit: int | None) -> str:
    return f"Difference, {regime} vs {reference}" + f", at visit {visit}" * (visit is not None)


def _performance(rows: pd.DataFrame) -> Section:
    first, precision = rows.iloc[0], rows["ese"].min()

    def cells(values: Mapping[Any, float], suffix: str = "") -> list[str]:
        bias, ese, rmse, ser, coverage = (values[measure + suffix] for measure in MEASURES)
        shares = [format(value, form) * (not math.isnan(value)) for value, form in ((ser, ".2f"), (coverage, ".1%"))]
        return [*(number(value, precision) for value in (bias, ese, rmse)), *shares]

    lines = [
        (row["estimator"], *cells(row), f"{row['failures']:,}", "yes" if row["justified"] else "no")
        for row in rows.to_dict("records")
    ]
    lines.append(("Monte Carlo SE, at most", *cells(rows.filter(like="_mcse").max().to_dict(), "_mcse"), "", ""))
    error = number(first["truth_mcse"], precision / 10)
    return Section(
        _heading(first["regime"], first["reference"], first.get("visit")),
        [
            Text(f"The truth is {number(first['truth'], precision / 10)}, with a Monte Carlo SE of {error}."),
            Table(("Estimator", *MEASURES.values(), "Failures", "Justified"), lines, frozenset(range(1, 7))),
        ],
    )


def whole_number(name: str, value: Any) -> int:
    least, most = RANGES[name]
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = "of 0 or more, below 2**128" if name == "seed" else f"from {least} to {most:,}"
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
    check_outputs([checkpoint], spec.sources)
    design = prepare(spec, n, reps, seed)
    result = Simulation(design, run(design.experiment, reps, jobs, scheduler, checkpoint, progress))
    raise_warnings(result.warnings)
    return result
