"""dag2est: a compiler from causal graphs to estimators.

Names are imported on first use, so that identifying a study does not pay for pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dag2est.errors import DataError, Error, FitError, NotIdentified, SpecError, StudyWarning

if TYPE_CHECKING:
    from dag2est.workflows.compare import compare
    from dag2est.workflows.estimator import compile, read
    from dag2est.workflows.identify import identify
    from dag2est.workflows.report import report
    from dag2est.workflows.simulate import simulate
    from dag2est.workflows.study import Study, load

__version__ = "0.1.0"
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
    globals()[name] = getattr(import_module(f"dag2est.workflows.{_MODULES.get(name, name)}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
