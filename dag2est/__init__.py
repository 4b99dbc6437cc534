"""A compiler from causal graphs to estimators.

State a graph as a study. `identify` derives and proves its formula, `compile` builds an estimator, and the estimator's
`fit` gives estimates with sandwich standard errors. `load` reads a study from a file, and `prepare` gives the table
that it fits. `compare` fits several estimators to one table, `simulate` tests them on simulated tables, and `report`
writes an analysis as a web page. If the graph may be wrong, `check` tests it, `sensitivity` finds the tipping points,
and `bounds` answers where there is no formula.

Print any result to read it, and call `help` on it for its methods. The errors share the base `dag2est.Error`.

Examples
--------
The effect of the treatment A on the outcome Y, which Z confounds. `data` may also be a data frame or a file's path.

>>> import dag2est
>>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
>>> data = {"Z": [0, 0, 0, 1, 1, 1] * 50, "A": [0, 0, 1, 0, 1, 1] * 50, "Y": [1, 2, 3, 4, 6, 7] * 50}
>>> fit = dag2est.compile(study).fit(data)
>>> fit.tidy()[["measure", "regime", "estimate", "std_error"]].round(2)
      measure regime  estimate  std_error
0        mean      1      4.75       0.10
1        mean      0      2.75       0.08
2  difference      1      2.00       0.05
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dag2est.base.version import __version__ as __version__
from dag2est.errors import DataError, Error, FitError, NotIdentified, SpecError, StudyWarning

if TYPE_CHECKING:
    from dag2est.api.bounds import bounds
    from dag2est.api.check import check
    from dag2est.api.compare import compare
    from dag2est.api.estimator import compile, read
    from dag2est.api.identify import identify
    from dag2est.api.prepare import prepare
    from dag2est.api.report import report
    from dag2est.api.sensitivity import sensitivity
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
    "bounds",
    "check",
    "compare",
    "compile",
    "identify",
    "load",
    "prepare",
    "read",
    "report",
    "sensitivity",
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
