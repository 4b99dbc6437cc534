"""Gives the table that a study fits."""

from typing import Any

import pandas as pd

from dag2est.api.study import Study, spec_of
from dag2est.base.documents.displayed import raise_warnings
from dag2est.base.warning_filters import filters_kept
from dag2est.estimation.fitting.prepared import prepared


def prepare(study: Study, data: Any, *, complete_cases: bool = False, method: str | None = None) -> pd.DataFrame:
    """Read and check a table as a fit does, and return it with a row for each person.

    The result is wide, in the default pattern and codings. The study gives the same estimates on it without the keys
    `table`, `derive`, `where` and `carry`, and without a `retained` for censoring.

    Parameters
    ----------
    study : Study
        It need not be identified.
    data : data frame, dict or path
        A pandas, polars or Dask frame, a dict of columns, a path, or what `dag2est.read` gives. It is not changed.
    complete_cases : bool, default False
        As for `Estimator.fit`.
    method : {"gcomp", "ipw", "aipw", "tmle"}, optional
        A gap counts only in a column that the method uses. By default, those of the outcome models.

    Returns
    -------
    pandas.DataFrame
        Its `attrs` hold the `notes`, the `warnings`, and the `counts` of rows and people at each stage.

    Raises
    ------
    DataError
        If the table cannot be read, or does not fit the study.

    Examples
    --------
    >>> import dag2est
    >>> keys = {"visits": 2, "edges": ["A -> Y(t)"], "treatment": "A", "outcome": "Y(t)", "survival": True}
    >>> keys["table"] = {"time": "days", "status": "died", "step": 30}
    >>> data = {"A": [0, 0, 1, 1], "days": [12, 70, 45, 90], "died": [1, 0, 1, 0]}
    >>> dag2est.prepare(dag2est.Study.from_dict(keys), data)
       A  Y_0  Y_1
    0  0  1.0  NaN
    1  0  0.0  0.0
    2  1  0.0  1.0
    3  1  0.0  0.0
    """
    with filters_kept():
        found = prepared(spec_of(study), data, complete_cases, method)
    raise_warnings(found.messages.warnings)
    found.table.attrs = {"notes": found.messages.notes, "warnings": found.messages.warnings, "counts": found.counts}
    return found.table
