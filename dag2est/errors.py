"""Everything that dag2est raises or warns."""

import importlib
from types import ModuleType
from typing import Any, Self


class Error(Exception):
    """The base of every error. Its message says what is wrong, where, and what to do.

    It is raised itself when a needed package is not installed, or when dag2est finds a fault of its own.

    Examples
    --------
    >>> import dag2est
    >>> issubclass(dag2est.DataError, dag2est.Error)
    True
    """

    # For a fit that can go on without them: the plan's items that failed, and the edits to models that would mend it.
    _items: tuple[Any, ...] = ()
    _edits: tuple[Any, ...] = ()

    def _at(self, *items: Any) -> Self:
        self._items = items
        return self


class SpecError(Error):
    """The study, or the call, is wrong.

    Examples
    --------
    >>> import dag2est
    >>> dag2est.Study.from_dict({"edges": ["smoking -> death"], "treatment": "smoking", "outcome": "deth"})
    Traceback (most recent call last):
    dag2est.errors.SpecError: the outcome 'deth' is not in the graph. Did you mean 'death'?
    """


class DataError(Error):
    """The table cannot be read, or does not fit the study.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["A -> Y"], "treatment": "A", "outcome": "Y"})
    >>> dag2est.compile(study).fit({"A": [0, 1]})  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    dag2est.errors.DataError: the table has no column 'Y'...
    """


class NotIdentified(Error):
    """No formula was found that dag2est can estimate the target with.

    Attributes
    ----------
    verdict : str
        "not identifiable" (by any method), "not a chain" (the formula needs a density) or "unknown".
    path : tuple of str
        The nodes of a path that stays open.
    remedies : tuple of str
        Changes to the study, in words. With each, a new search found a formula.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["A -> Y", "A <-> Y"], "treatment": "A", "outcome": "Y"})
    >>> try:
    ...     dag2est.identify(study)
    ... except dag2est.NotIdentified as error:
    ...     print(error.verdict, error.path)
    not identifiable ('A', 'U(A,Y)', 'Y')
    """

    def __init__(
        self, message: str, verdict: str = "unknown", path: tuple[str, ...] = (), remedies: tuple[str, ...] = ()
    ) -> None:
        super().__init__(message)
        self.verdict, self.path, self.remedies = verdict, path, remedies


class FitError(Error):
    """The estimating equations have no usable solution on this table.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["A -> Y"], "treatment": "A", "outcome": "Y"})
    >>> dag2est.compile(study).fit({"A": [0, 1] * 50, "Y": [0, 1] * 50})  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    dag2est.errors.FitError: mean[1] is 1: every row has the event in 'Y' ...
    """


class StudyWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it. The result's `warnings` has the same text.

    Examples
    --------
    >>> import warnings, dag2est
    >>> warnings.simplefilter("error", dag2est.StudyWarning)  # from here on, such a warning stops the script
    """


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which command installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Error(
            f"{purpose} needs the package '{module.partition('.')[0]}'. Install it with: pip install 'dag2est[{extra}]'"
        ) from error
