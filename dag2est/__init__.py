"""dag2est: a compiler from causal graphs to estimators.

Names are imported on first use, so that identifying a study does not pay for pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dag2est.errors import DataError, Error, FitError, NotIdentified, SpecError, StudyWarning
from dag2est.version import __version__ as __version__

if TYPE_CHECKING:
    from dag2est.api.compare import compare
    from dag2est.api.estimator import compile, read
    from dag2est.api.identify import identify
    from dag2est.api.report import report
    from dag2est.api.simulate import simulate
    from dag2est.api.study import Study, load

__all__ = [
    "DataError",
    "Error",
    "FitError",
    "NotIdentified",
    "SpecError",
    "Study",
    "StudyWarning",
    "compare",
    "compile",
    "identify",
    "load",
    "read",
    "report",
    "simulate",
]

_MODULES = {"Study": "study", "load": "study", "compile": "estimator", "read": "estimator"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dag2est' has no attribute '{name}'")
    globals()[name] = getattr(import_module(f"dag2est.api.{_MODULES.get(name, name)}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
