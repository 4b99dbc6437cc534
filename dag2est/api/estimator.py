"""Compiles a study into something that fits tables and writes code."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dag2est.api.fit import Fit
from dag2est.api.study import Study, spec_of
from dag2est.base.documents.displayed import Displayed, raise_warnings
from dag2est.base.documents.document import Document, Section, Table, warning_sections
from dag2est.base.documents.writing import PathLike
from dag2est.base.warning_filters import filters_kept
from dag2est.errors import SpecError
from dag2est.estimation.engine.cross_fitting import check_learners
from dag2est.estimation.engine.stack import Stack, stack_of
from dag2est.estimation.fitting.compiled import Compiled
from dag2est.estimation.fitting.prepared import prepared
from dag2est.output.emit.levels import with_named_levels
from dag2est.plan.chain import build_chain
from dag2est.plan.contrasts import check_contrasts
from dag2est.plan.lowering import presumed_choices, spelled_out
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import METHOD_NAMES, NO_STACK, recipe
from dag2est.study.amendments import as_prepared, needs_preparing
from dag2est.study.estimation_keys import learners_from_python
from dag2est.study.models import own_variant
from dag2est.study.spec import Spec, Variant
from dag2est.tables.cohort.inputs import File, open_for
from dag2est.tables.files import ReadOptions

if TYPE_CHECKING:
    from dag2est.output.emit.program.program import Program


class Estimator(Displayed):
    """One method of estimating a study's formula, as `dag2est.compile` returns it. It can fit many tables.

    Attributes
    ----------
    method : str
        "gcomp", "ipw", "aipw" or "tmle".
    formula : Formula
        The nested expectation. `str(formula)` is its text.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
    >>> data = {"Z": [0, 0, 0, 1, 1, 1] * 50, "A": [0, 0, 1, 0, 1, 1] * 50, "Y": [1, 2, 3, 4, 6, 7] * 50}
    >>> estimator = dag2est.compile(study)
    >>> print(estimator.plan.splitlines()[0])
    1. step1: Among all rows, regress Y on A + Z + A:Z (logistic or linear).
    >>> estimator.fit(data).n
    300
    >>> psi, init, names = estimator.stack(data)
    >>> psi(init).shape, names[-1]
    ((7, 300), 'difference[1]')
    >>> python, r, appendix = estimator.to_python(data), estimator.to_r(data), estimator.to_latex(data)
    """

    def __init__(self, spec: Spec, variant: Variant) -> None:
        self._spec, self._compiled = spec, Compiled(build_chain(spec, variant))
        check_contrasts(spec)
        self.method = variant.method
        self.formula = self._compiled.chain.derivation.formula
        if "continuous" in (spec.kind_of(node) for node in spec.treatments) and spec.estimand.regimes:
            self._plan()  # a method that cannot serve a continuous treatment is refused at once

    @property
    def plan(self) -> str:
        """The steps as text; over many visits, the first ones. Without `regimes`, it presumes treatments of 0 and 1."""
        return recipe(self._plan())

    def fit(self, data: Any, *, complete_cases: bool = False, progress: bool = True) -> Fit:
        """Estimate the mean outcome under each regime, and the contrasts, from a table.

        Parameters
        ----------
        data : data frame, dict or path
            A pandas, polars or Dask frame, a dict of columns, a path, or what `dag2est.read` gives. It is not changed.
        complete_cases : bool, default False
            Drop, with a warning, the rows that lack a value which the graph says is recorded. Over visits, censor each
            person at their first gap after baseline.
        progress : bool, default True
            Let a fit that has taken a few seconds report its stages on standard error.

        Returns
        -------
        Fit
            Its `tidy()` gives the estimates. Each of its `warnings` is also issued as a `StudyWarning`.

        Raises
        ------
        DataError
            If the table cannot be read, or does not fit the study.
        FitError
            If the estimating equations have no usable solution.
        """
        fit = self._fit(data, complete_cases, progress)
        raise_warnings(fit.warnings)
        return fit

    def stack(self, data: Any) -> Stack:
        """Return the stacked estimating functions, for `delicatessen.MEstimator(psi, init)`.

        Parameters
        ----------
        data : data frame, dict or path
            The table, as for `fit`.

        Returns
        -------
        psi : callable
            `psi(theta)` has a row for each parameter, and a column for each row of the table or for each cluster.
        init : list of float
            dag2est's own solution.
        names : list of str
            The names of the parameters.
        """
        self._need_stack()
        with filters_kept():
            compiled, cohort = self._compiled.read(data)
            solution, messages = compiled.solve(cohort)
        raise_warnings(messages.warnings)
        return stack_of(solution)

    def to_python(self, data: Any = None) -> str:
        """Return the text of a Python script that fits this estimator with delicatessen, and without dag2est.

        Parameters
        ----------
        data : data frame, dict or path, optional
            A table to check and fit first. The script is then written for its levels and its outcome's family.

        Returns
        -------
        str
        """
        text, warnings = self._emit("python", data)
        raise_warnings(warnings)
        return text

    def to_r(self, data: Any = None) -> str:
        """Return the text of an R script that fits this estimator to what `prepare` writes. It needs no package.

        Parameters
        ----------
        data : data frame, dict or path, optional
            As for `to_python`.

        Returns
        -------
        str
        """
        text, warnings = self._emit("r", data)
        raise_warnings(warnings)
        return text

    def to_latex(self, data: Any = None) -> str:
        """Return a LaTeX document with the formula, the assumptions, the proof and the stacked estimating functions.

        Parameters
        ----------
        data : data frame, dict or path, optional
            As for `to_python`.

        Returns
        -------
        str
        """
        text, warnings = self._emit("latex", data)
        raise_warnings(warnings)
        return text

    @filters_kept()
    def _fit(self, data: Any, complete_cases: bool = False, progress: bool = True) -> Fit:
        opened = open_for(self._spec, data)
        compiled, cohort = self._compiled.read(opened, complete_cases)
        try:
            return Fit(compiled.chain, opened, *compiled.solve(cohort, progress=progress))
        finally:
            cohort.source.release()

    @filters_kept()
    def _emit(self, language: str, data: Any) -> tuple[str, list[str]]:
        """The text, and the warnings of the study and of fitting it to the table."""
        from dag2est.output.emit.latex import latex_document
        from dag2est.output.emit.scripts.python import python_script
        from dag2est.output.emit.scripts.r import r_script

        self._need_stack()
        fit = None if data is None else self._fit(data)
        warnings = fit.warnings if fit else list(self._compiled.chain.warnings)
        if language == "latex":
            plan = spelled_out(fit._chain, fit._solution.plan) if fit else self._plan()
            return latex_document(plan, fit._solution.cohort.schema if fit else None), warnings
        if language == "r":
            return r_script(self._program(fit, is_prepared=True), warnings), warnings
        is_settled = fit is not None and fit._solution.cohort.table.tally["cells_settled"] > 0
        is_prepared = is_settled or needs_preparing(fit._chain.spec if fit else self._spec)
        return python_script(self._program(fit, is_prepared), warnings, is_prepared), warnings

    def _program(self, fit: Fit | None, is_prepared: bool) -> "Program":
        """For the table of that fit, as it came or as `prepare` writes it."""
        from dag2est.output.emit.program.program import Program, is_clean

        chain = fit._chain if fit else self._compiled.chain
        own = Estimator(as_prepared(chain.spec), chain.variant) if is_prepared else self
        if fit is None:
            return Program(own._plan())
        if is_prepared:
            fit = own._fit(prepared(chain.spec, fit._opened, method=self.method).table)
        cohort = fit._solution.cohort
        return Program(
            spelled_out(fit._chain, fit._solution.plan), cohort.schema, is_clean(cohort, fit._opened.headers)
        )

    def _need_stack(self) -> None:
        if self._compiled.chain.variant.learners:
            raise SpecError(f"{NO_STACK} Use `fit`; or remove `learners` to get the stack of the parametric models.")

    def _plan(self) -> Plan:
        """The plan that the study lets one presume without a table."""
        chain = self._compiled.chain
        return self._compiled.plan(with_named_levels(chain.spec, presumed_choices(chain)))

    def _document(self) -> Document:
        title = f"{METHOD_NAMES[self.method].capitalize()} of {self.formula}"
        return [
            Section(
                title, [Table((), [line.lstrip().split(" ", 1) for line in self.plan.splitlines()], frozenset({0}))]
            ),
            *warning_sections(self._compiled.chain.warnings),
        ]

    def _rich_document(self) -> Document:
        from dag2est.output.pages.stack import stack_blocks

        steps, *warnings = self._document()
        return [steps, *warnings, Section("Stacked estimating functions", stack_blocks(self._plan()))]

    def _repr_latex_(self) -> str | None:
        from dag2est.output.emit.latex import stack_math

        return None if self._compiled.chain.variant.learners else f"$${stack_math(self._plan())}$$"


def compile(study: Study, method: str = "gcomp", learners: Mapping[str, Any] | None = None) -> Estimator:
    """Build an estimator of the study's formula. No data are needed until its `fit` is called.

    Parameters
    ----------
    study : Study
        The graph, with its roles, regimes and models.
    method : {"gcomp", "ipw", "aipw", "tmle"}, default "gcomp"
        G-computation needs correct outcome models, and inverse probability weighting needs correct probability
        models. Augmented weighting is doubly robust: at each step, one of the two may be wrong. So is
        targeted minimum loss estimation, which also stays within the outcome's range.
    learners : dict, optional
        For "aipw" and "tmle", in place of the study's `learners`, and with its keys: `outcome`, `propensity`, `folds`
        and `seed`. A learner is a name or any scikit-learn estimator, and a list of them is stacked.

    Returns
    -------
    Estimator

    Raises
    ------
    NotIdentified
        If the study states no formula and none is found.
    SpecError
        If the method is unknown or does not suit the study, a stated formula or model is wrong, or a learner
        cannot predict a mean or a probability.

    Notes
    -----
    Each model, mean and contrast adds its estimating functions to one stack g, as in Zivich and Lu. The estimates solve
    sum_i g(O_i; theta) = 0 over the rows O_i. Their covariance is the sandwich inv(B) M inv(B)' / n, where B is the
    mean of -dg/dtheta and M is the mean of g g'.

    References
    ----------
    Zivich PN, Lu H. Constructing g-computation estimators: two case studies in selection bias.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
    >>> data = {"Z": [0, 0, 0, 1, 1, 1] * 50, "A": [0, 0, 1, 0, 1, 1] * 50, "Y": [1, 2, 3, 4, 6, 7] * 50}
    >>> fit = dag2est.compile(study, method="aipw").fit(data)
    >>> print(fit.params["difference[1]"].round(2))
    2.0
    """
    spec = spec_of(study)
    if learners is not None:
        spec = replace(spec, learners=learners_from_python(learners))
        check_learners(spec.learners)
    return Estimator(spec, own_variant(spec, method))


def read(
    path: PathLike,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> File:
    r"""Name a data file with options for reading it. A plain path is enough when every option can be detected.

    Parameters
    ----------
    path : str or path-like
        A text, workbook, Stata, SAS, SPSS, R, Parquet or Feather file.
    encoding : str, optional
        The encoding of the text, such as "cp1250".
    separator : str, optional
        One punctuation mark, or "comma", "semicolon", "tab", "pipe" or "space".
    decimal : {".", ","}, optional
        The decimal mark.
    sheet : str, optional
        The name of a workbook's sheet, of a data frame in an .RData file, or of a file in a .zip.

    Returns
    -------
    File
        Pass it as `data`. It is not a data frame: the file is opened only when it is used.

    Examples
    --------
    >>> import pathlib, dag2est
    >>> _ = pathlib.Path("example.csv").write_text("A;Y\n" + "0;1,5\n0;2,5\n1;3,5\n1;4,5\n" * 25)
    >>> study = dag2est.Study.from_dict({"edges": ["A -> Y"], "treatment": "A", "outcome": "Y"})
    >>> dag2est.compile(study).fit(dag2est.read("example.csv", separator=";", decimal=",")).n
    100
    """
    return File(path, ReadOptions(encoding=encoding, separator=separator, decimal=decimal, sheet=sheet))
