"""Everything that dag2est raises or warns."""

from __future__ import annotations

import importlib
from types import ModuleType


class Error(Exception):
    """The base of every error. Its message says what is wrong, where, and what to do."""


class SpecError(Error):
    """The study, or the call, is wrong."""


class DataError(Error):
    """The table cannot be read, or does not fit the study."""


class NotIdentified(Error):
    """No chain of expectations gives the target.

    `verdict` is "not identifiable", "not a chain" or "unknown". `path` names the nodes of a path that stays open, and
    `remedies` holds changes to the study that were each verified by searching again.
    """

    def __init__(
        self, message: str, verdict: str = "unknown", path: tuple[str, ...] = (), remedies: tuple[str, ...] = ()
    ) -> None:
        super().__init__(message)
        self.verdict, self.path, self.remedies = verdict, path, remedies


class FitError(Error):
    """The estimating equations have no usable solution on this table."""


class StudyWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which command installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Error(
            f"{purpose} needs the package '{module.partition('.')[0]}'. Install it with: pip install 'dag2est[{extra}]'"
        ) from error
