"""The helpers that a Python script carries. bundle.py copies those that it uses; dag2est runs none."""

import argparse
import re
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd
from delicatessen import MEstimator
from delicatessen.utilities import aggregate_efuncs
from formulaic import model_matrix
from formulaic.errors import DataMismatchWarning, FormulaicError
from scipy.linalg import block_diag
from scipy.special import expit, logit, ndtri, softmax

# Each script has its own of these.
MISSING_TEXT: list[str] = []
MISSING_CODES: list[float] = []
YES_OR_NO: dict[str, int] = {}
MEASURES: list[str] = []
RATIOS: list[str] = []
read: Any = None
equations: Any = None

FUNCTIONS = {"np": np, "expit": expit, "logit": logit, "offset": np.asarray}  # of formulas and rules
WORDS = r"""'[^']*'|"[^"]*"|(?:lag|cumsum)\([\w, ]+\)|(?<![\w.])[A-Za-z]\w*\b(?!\(|=[^=])"""
LINKS = {"gaussian": np.asarray, "binomial": expit, "poisson": np.exp}


def stack(data: pd.DataFrame) -> tuple[Callable, list[float], list[str]]:
    """Return `psi, init, names` for `delicatessen.MEstimator(psi, init)`, with `init` solved block by block."""
    table = read(data)
    solved = Stack(table, None)
    ends = np.cumsum([len(values) for values in solved.theta.values()])[:-1]

    def psi(theta: np.ndarray) -> np.ndarray:
        again = Stack(table, dict(zip(solved.theta, np.split(np.asarray(theta, dtype=float), ends), strict=True)))
        functions = np.vstack([again.functions[name] for name in solved.theta])
        return functions if table.clusters is None else aggregate_efuncs(functions, table.clusters)

    vars(psi).update(most=table.most, bases=solved.bases)  # for `estimate`
    return psi, np.concatenate(list(solved.theta.values())).tolist(), solved.names


def estimate(psi: Callable, init: list[float], names: list[str]) -> pd.DataFrame:
    """The means and contrasts, with 95% intervals. A ratio's standard error is that of its logarithm."""
    # Derivatives are taken along directions that suit each block, so that no column's scale matters.
    basis, most = block_diag(*getattr(psi, "bases", np.maximum(np.abs(init), 1))), getattr(psi, "most", None)
    fit = MEstimator(lambda theta: psi(init + basis @ theta), init=np.zeros(len(init)))
    fit.estimate(solver=lambda stacked_equations, init: init, deriv_method="capprox", dx=1e-5)  # `init` is the root
    bread, functions = basis.T @ fit.bread, basis.T @ psi(init)
    sizes = np.where(bread.diagonal(), np.abs(bread.diagonal()), 1)[:, None]
    influence = basis @ np.linalg.pinv(bread / sizes, 1e-14) @ (functions / sizes) / functions.shape[1]
    found = {}
    for name, value, own, size in zip(names, init, influence, basis.diagonal(), strict=True):
        if (measure := name.partition("[")[0]) in MEASURES:
            if not abs(own.sum()) <= 1e-5 * np.linalg.norm(own) + 1e-9 * max(size, 1):  # a Newton step would move it
                raise ValueError(f"the equations for {name} are not solved: look for extreme values")
            found[name] = MEASURES.index(measure), value, *interval(measure, value, np.linalg.norm(own), most)
    table = pd.DataFrame.from_dict(found, "index", columns=["order", "estimate", "std_error", "conf_low", "conf_high"])
    return table.sort_values("order", kind="stable").drop(columns="order")


def interval(measure: str, value: float, error: Any, most: float | None) -> tuple:
    """The standard error and the limits. A mean lies between 0 and `most`, if there is one."""
    limits = value + (margins := ndtri([0.025, 0.975]) * error)
    if most and error < (1e-7 if abs(value) < 1e-9 else 1e-10):  # no events yet, which is no reason for certainty
        return 0, np.nan, np.nan
    if measure in RATIOS:
        return error / value, *value * np.exp(margins / value)
    if most and measure == "mean" and 0 < value < most and (limits[0] < 0 or limits[1] > most):
        share = value / most  # the interval moves to the logit scale for a risk, and the log scale for a count
        limits = value / (share + (1 - share) * np.exp(-margins / (value * (1 - share))))
    return error, *limits


def only(rows: np.ndarray, value: Any) -> np.ndarray:
    """Zero outside these rows, where the value may be undefined."""
    return np.where(rows, value, 0)


class Stack:
    """Runs `equations`. Without `theta`, it solves each block in turn, given those before it."""

    def __init__(self, table: Any, theta: dict | None) -> None:
        self.table, self.solving, self.theta = table, theta is None, theta or {}
        self.functions: dict = {}  # of each block: parameters by people
        self.names: list = []
        self.bases: list = []
        with np.errstate(all="ignore"):  # values are undefined outside their rows, and a trial step may overflow
            equations(table, self)

    def regression(self, name: str, response: Any, formula: Any, rows: Any, family: str = "", **options: Any) -> Any:
        """weights (response - link(X beta + offset)) X, summed over each person's rows."""
        model = Model(self, name, LINKS[family or self.table.family], formula, rows, {"": response}, **options)
        if self.solving and self.table.most and model.link is not np.asarray:
            model.check_separation(is_outcome=True)
        return model

    def probability(self, name: str, event: str, formula: Any, rows: Any, **options: Any) -> Any:
        """A logistic model of a treatment or an indicator, which is multinomial beyond two levels."""
        keys = [key_of(event, t) for t in np.ravel([options.get("t")])]
        observed, (_, *later) = np.reshape(list(map(self.table.array, keys)), rows.shape), self.table.levels_of(keys[0])
        responses = {f"[{level}]" if len(later) > 1 else "": observed == level for level in later}
        model = Model(self, name, later_levels if len(later) > 1 else expit, formula, rows, responses, **options)
        model.event = event
        if self.solving and not self.table.visits:
            model.check_separation(is_outcome=False)
        return model

    def copies(self, name: str, shift: tuple, formula: Any, rows: Any, **options: Any) -> Any:
        """A logistic model that tells each row's shifted copy from the row itself. Its odds are the density ratio."""
        return Model(self, name, expit, formula, np.array([rows, rows]), {"": [[0], [1]]}, shift=shift, **options)

    def average(self, name: str, value: Any, rows: np.ndarray, weights: Any = 1) -> Any:
        """weights (value - mean), summed over each person's rows."""
        value, weights = only(rows, value), only(rows, weights * self.table.weights)
        if self.solving and name not in self.theta:
            check_defined(name, rows, value, weights)
            root = (weights * value).sum() / weights.sum()
            self.add(name, [name], [root], max(abs(root), value[rows].std()) or 1)
        self.functions[name] = np.atleast_2d(weights * (value - self.theta[name][0])).sum(axis=0)
        return self.theta[name][0]

    def mean(self, name: str, value: Any, rows: np.ndarray, weights: Any = 1) -> Any:
        """An average that is reported."""
        root, most = self.average(name, value, rows, weights), self.table.most
        if self.solving and most and min(abs(root), abs(root - most)) < 1e-8:
            if not self.table.survival:
                raise ValueError(f"{name} is {root:.0f}, so it has no valid ratio or standard error: too few events?")
            root = self.theta[name][0] = np.round(root)
        elif self.solving and most and not 0 < root < most:
            warn(f"{name} is {root:.3g}, outside the outcome's range: too few events?")
        return root

    def contrast(self, name: str, top: Any, bottom: Any = 1) -> Any:
        """top - contrast * bottom, the same for everyone. Where it is undefined, it is left out of the stack."""
        if self.solving and np.isfinite(root := np.divide(top, bottom)):
            self.add(name, [name], [root], max(abs(root), min(self.table.scale, 1)))
        elif self.solving and not self.table.survival:
            warn(f"{name} is undefined at these estimates, and is left out")
        found = self.theta.get(name, [np.nan])[0]
        self.functions[name] = np.full(len(self.table.everyone), top - found * bottom)
        return found

    def ratio(self, name: str, top: Any, bottom: Any) -> None:
        """It is reported through its logarithm, so it is left out unless both its terms are positive."""
        self.contrast(name, np.nan if self.solving and min(top, bottom) <= 0 else top, bottom)

    def structural(self, name: str, terms: list, lines: dict) -> None:
        """X'(means - link(X beta)), the same for everyone. `lines` has each mean's row of X."""
        x, link = np.array(list(lines.values()), dtype=float), LINKS[self.table.family]
        means = np.array([self.theta[mean][0] for mean in lines])
        if self.solving:
            basis = np.linalg.inv(np.linalg.qr(x).R)
            z, point = x @ basis, np.zeros(len(terms))
            for _ in range(100):
                slopes = (link(z @ point + 1e-4) - link(z @ point - 1e-4)) / 2e-4
                step = np.linalg.solve(z.T * slopes @ z, z.T @ (means - link(z @ point)))
                point += step if link is np.asarray else step / max(1, np.abs(z @ step).max())
            self.add(name, [f"{name}[{term}]" for term in terms], basis @ point, basis * max(1, np.abs(point).max()))
        self.functions[name] = np.outer(x.T @ (means - link(x @ self.theta[name])), np.ones(len(self.table.everyone)))

    def add(self, name: str, names: list, root: Any, basis: Any) -> None:
        if not np.isfinite(root).all():
            raise ValueError(f"{name} has no solution: check that some rows follow each regime, or simplify the model")
        self.theta[name] = np.array(root, dtype=float)
        self.names += names
        self.bases.append(basis)


def check_defined(name: str, rows: np.ndarray, *values: np.ndarray) -> None:
    if not rows.any():
        raise ValueError(f"{name} has no solution, since it has no rows: check that some rows follow each regime")
    if not all(np.isfinite(value).all() for value in values):
        raise ValueError(
            f"{name} needs a value that is undefined in some of its rows. A model cannot predict for rows unlike any "
            "that it was fitted on, nor where a term is infinite: merge rare levels, or drop a term"
        )


def later_levels(predictors: np.ndarray) -> np.ndarray:
    """The inverse link of a multinomial model: the probability of each level but the first."""
    return softmax(np.vstack([np.zeros(predictors.shape[1]), predictors]), axis=0)[1:]


class Model:
    """A generalized linear model at visit `t`, or pooled over several. Its coefficients are in the table's units."""

    def __init__(self, stack: Any, name: str, link: Any, formula: Any, rows: Any, responses: dict, **options: Any):
        self.stack, self.name, self.link, self.t, self.event = stack, name, link, options.get("t"), ""
        self.design = design = stack.table.design(formula, self.t, rows, options.get("learn"), options.get("shift"))
        self.response = np.array(
            [np.broadcast_to(response, rows.shape)[rows] for response in responses.values()], float
        )
        self.weights = np.broadcast_to(options.get("weights", 1) * stack.table.weights, rows.shape)[rows]
        self.offset = np.broadcast_to(options.get("offset", 0), rows.shape)[rows] + design.offset
        if stack.solving and name not in stack.theta:
            check_defined(name, rows, self.response, self.weights, self.offset)
            names = [f"{name}{level}[{column}]" for level in responses for column in design.names]
            size = np.sqrt(np.mean(self.response**2)) if link is np.asarray else 1
            basis = np.kron(np.eye(len(responses)), design.basis) * (size or 1)
            stack.add(name, names, (self.root() @ design.basis.T).ravel(), basis)
        self.beta = stack.theta[name].reshape(len(responses), -1)
        functions = np.zeros((self.beta.size, *rows.shape))
        functions[:, rows] = (self.residuals(self.beta @ design.X.T)[:, None] * design.X.T).reshape(self.beta.size, -1)
        stack.functions[name] = functions.reshape(self.beta.size, -1, rows.shape[-1]).sum(axis=1)

    def residuals(self, predictors: np.ndarray) -> np.ndarray:
        return self.weights * (self.response - self.link(predictors + self.offset))

    def root(self) -> np.ndarray:
        """Newton's method on orthonormal columns, with a step halved until it helps. Fits may go to their limit."""
        X, beta = self.design.X @ self.design.basis, np.zeros((len(self.response), len(self.design.names)))
        size = np.abs(self.residuals(beta @ X.T)).sum() + np.abs(self.weights * self.response).sum()
        for _ in range(200):
            if (norm := np.linalg.norm(score := self.residuals(eta := beta @ X.T) @ X)) <= 1e-13 * size:
                break
            shifts = 1e-3 * np.eye(len(beta))[:, :, None] * (size if self.link is np.asarray else 1)
            slopes = [(self.residuals(eta - shift) - self.residuals(eta + shift)) / 2 / shift.max() for shift in shifts]
            information = np.block([[(X.T * slope) @ X for slope in row] for row in slopes])
            step = np.linalg.lstsq(information, score.ravel(), rcond=1e-14)[0].reshape(beta.shape)
            trials = (beta + step / 2**halvings for halvings in range(40))
            if (
                better := next((b for b in trials if np.linalg.norm(self.residuals(b @ X.T) @ X) < norm), None)
            ) is None:
                break
            beta = better
        return beta * (1 if norm <= 1e-9 * size else np.nan)

    def check_separation(self, is_outcome: bool) -> None:
        fitted, events = self.link(self.beta @ self.design.X.T + self.offset), self.response.sum()
        is_exact = np.abs(self.response - fitted).max() < 1e-7 and np.isin(self.response, (0, 1)).all()
        if is_outcome and is_exact and 15 < events < fitted.size - 15:
            raise ValueError(f"{self.name} has no solution: it predicts its outcome perfectly. Is that a covariate?")
        if not self.stack.table.survival and np.abs(self.response - fitted).min() < 1e-10:
            warn(f"{self.name} is separated: standard errors ignore the fitted values at their limit")

    def fitted(self, setting: tuple, t: Any, rows: Any, offset: Any = 0) -> np.ndarray:
        X, own = self.design.matrix(setting, self.t if t is None else t, rows)
        shape = (-1, *np.shape(t), len(self.stack.table.everyone))
        return self.link(self.beta @ X.T + own + np.broadcast_to(offset, shape[1:]).ravel()).reshape(shape)

    def predict(self, setting: tuple = (), t: Any = None, rows: Any = None, offset: Any = 0) -> np.ndarray:
        """With these treatments set, and all else as observed. It is NaN where it is not known."""
        return self.fitted(setting, t, rows, offset)[0]

    def chance(
        self, regime: Any = None, level: Any = None, setting: tuple = (), t: Any = None, rows: Any = None
    ) -> Any:
        """Of a level, or of the one that a regime gives. By default, of the observed one or of being retained."""
        table, later = self.stack.table, self.fitted(setting, t, rows)
        level = table.level_for(self.event, self.t if t is None else t, regime) if level is None else level
        levels = table.levels_of(key_of(self.event, self.t if t is None else t))
        return np.select([table.everyone & (level == own) for own in levels], [1 - later.sum(axis=0), *later], np.nan)

    def check_positivity(self, rows: np.ndarray, regime: Any = None, level: Any = None, t: Any = None) -> None:
        if self.stack.solving and np.sum(self.chance(regime, level, (), t, rows)[rows] < 1e-7) > 0.01 * rows.sum():
            t = self.t if t is None else t
            level = self.stack.table.level_for(self.event, t, regime) if level is None else level
            event = key_of(self.event, t) + ("" if np.ndim(level) else f"={level}")
            raise ValueError(f"positivity fails: over 1% of the rows at risk have no chance of {event}. Merge levels")


class Design:
    """A formula's columns in `rows`, less those that are aliased. Knots and centres come from the rows `learn`."""

    def __init__(self, table: Any, formula: str, t: Any, rows: np.ndarray, learn: Any, shift: Any) -> None:
        self.table, self.formula, frame = table, formula, table.frame(formula, t)
        self.known: dict = {}
        check_defined(f"the model {formula}", rows)
        learn = frame.notna().all(axis=1) if learn is None else learn.ravel()
        self.spec = model_matrix(plain(formula), frame[learn], context=FUNCTIONS, na_action="ignore").model_spec
        if shift:
            frame = pd.concat([frame, table.frame(formula, t, shift)], ignore_index=True)
        columns, self.offset = self.columns(frame[rows.ravel()])
        check_defined(f"the model {formula}", rows, columns)
        self.check_terms(frame[rows.ravel()], columns)
        self.kept, axes = list[int](), np.empty((len(columns), 0))
        for place, column in enumerate(columns.T):
            rest = column - axes @ (column @ axes)
            if np.linalg.norm(rest := rest - axes @ (rest @ axes)) > 1e-10 * np.linalg.norm(column):
                self.kept, axes = [*self.kept, place], np.column_stack([axes, rest / np.linalg.norm(rest)])
        self.X, self.units = columns[:, self.kept], np.where(columns.any(axis=0), np.abs(columns).max(axis=0), 1)
        self.basis = np.linalg.inv(axes.T @ self.X) * np.sqrt(len(columns))
        self.aliases = self.basis @ axes.T @ columns / np.sqrt(len(columns))
        names = [name for name in self.spec.column_names if not name.startswith("offset(")]
        self.names = [coefficient_name(names[place]) for place in self.kept]

    def check_terms(self, frame: pd.DataFrame, columns: np.ndarray) -> None:
        """Refuses what would not mean what it seems to: x**2 alone is just x, and mean(x) changes with the rows."""
        outside, found = self.formula, 1
        while found:
            outside, found = re.subn(r"([\w.]*)\(([^()]*)\)", lambda own: "x" if own[1] else f"[{own[2]}]", outside)
        if re.search(r"\w *(\*\*|\^)", outside):
            raise ValueError(f"in the model {self.formula}, write a power as in I(x**2)")
        some = min((len(frame) + 1) // 2, 100)
        if not np.allclose(self.columns(frame[:some])[0], columns[:some]):
            raise ValueError(f"in the model {self.formula}, a term depends on the other rows. Use center() or bs()")

    def columns(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        with warnings.catch_warnings(action="error", category=DataMismatchWarning):  # a level that it never saw
            columns = np.asarray(self.spec.get_model_matrix(frame, context=FUNCTIONS), dtype=float)
        is_offset = np.array([name.startswith("offset(") for name in self.spec.column_names])
        return columns[:, ~is_offset], columns[:, is_offset].sum(axis=1)

    def matrix(self, setting: tuple, t: Any, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        """And the offset. By default, wherever the columns are recorded and aliasing leaves a prediction determined."""
        if (key := (setting, str(t), None if rows is None else rows.tobytes())) not in self.known:
            frame = self.table.frame(self.formula, t, setting)
            rows = frame.notna().all(axis=1).to_numpy() if rows is None else rows.ravel()
            columns, offset = np.full((len(rows), len(self.units)), np.nan), np.zeros(len(rows))
            if rows.any():
                columns[rows], offset[rows] = self.columns(frame[rows])
            gaps = np.abs(columns - columns[:, self.kept] @ self.aliases) / self.units
            columns[gaps.max(axis=1) > 1e-7 * (1 + np.abs(columns / self.units).sum(axis=1))] = np.nan
            self.known[key] = columns[:, self.kept], offset
        return self.known[key]


def coefficient_name(column: str) -> str:
    """As dag2est spells it."""
    column = re.sub(r"(?:C\(([^:]*)\)|(?<!\)))\[(?:T\.)?([^]]*?)(?:\.0)?\]", r"\1=\2", column)
    column = re.sub(r"(lag|cumsum)__(\w+?)__(?:(\d+)__)?", r"\1(\2, \3)", re.sub(r"\[(\d+)\]", r".\1", column))
    return column.replace(", )", ")").replace("np.", "")


def plain(text: str) -> str:
    """A formula or a rule, with an identifier for each lag() and cumsum()."""
    return re.sub(WORDS, lambda word: word[0] if word[0][0] in "'\"" else re.sub(r"\W+", "__", word[0]), text)


def key_of(name: str, t: Any) -> str:
    return name if t is None else f"{name}_{t}"


def at_visit(entry: Any, t: Any) -> Any:
    """An entry of MODELS or REGIMES may map the visit at which each form takes over to that form."""
    if isinstance(entry, dict) and all(isinstance(visit, int) for visit in entry):
        return entry[max(visit for visit in entry if visit <= t)]
    return entry


def remembered(method: Callable) -> Callable:
    """For what is the same whatever the parameters."""

    @wraps(method)
    def remembering(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if (key := (method, arguments, *keywords.items())) not in self.known:
            self.known[key] = method(self, *arguments, **keywords)
        return self.known[key]

    return remembering


class Table:
    """A row for each person. The column of the series L at visit 2 is L_2."""

    def __init__(self, data: pd.DataFrame, regimes: dict, visits: Sequence = (), column: Callable = getitem) -> None:
        self.data, self.regimes, self.visits, self.column = data.reset_index(drop=True), regimes, visits, column
        self.everyone, self.weights, self.clusters = np.ones(len(data), dtype=bool), np.ones(()), None
        self.columns: dict = {}
        self.readers: dict = {}
        self.levels: dict = {}
        self.gaps: dict = {}
        self.known: dict = {}

    def add(self, name: str, reader: Callable, t: Any = None, among: Any = True, header: str = "", **more: Any) -> None:
        """Outside the rows `among`, the graph says that it is hidden, so its values there are never read."""
        key, values = key_of(name, t), self.column(self.data, header or key_of(name, t))
        self.columns[key], self.gaps[key] = values.where(self.everyone & among), among & values.isna().to_numpy()
        self.readers[key] = lambda values: reader(values, **more)
        self.levels[key] = more.get("codes", more.get("levels"))

    def add_gate(self, name: str, reader: Callable, t: Any = None, shown_by: Any = None, **options: Any) -> None:
        """An indicator, or an event that ends follow-up. With no column, the recorded `shown_by` tell."""
        key, among = key_of(name, t), self.everyone & options.get("among", True)
        if shown_by is None or headers_like(self.data, options.get("header", key)):
            self.add(name, reader, t, **options)
            self.columns[key] = self.readers.pop(key)(self.columns[key])
        else:
            shown = [self.column(self.data, own).notna() for own in shown_by if headers_like(self.data, own)]
            self.columns[key] = (
                pd.Series(np.any(shown, axis=0) if shown_by else self.everyone).astype(float).where(among)
            )
            if shown_by and (not shown or (t is None and self.columns[key].nunique() < 2)):
                raise ValueError(f"{key!r} has no column, and missing values in {shown_by} do not show whom it retains")
        self.levels[key] = None

    def drop_incomplete(self, exempt: Sequence = ()) -> None:
        """Over visits, only a gap at baseline drops a person. `dag2est prepare` censors them at a later one."""
        later = tuple(f"_{t}" for t in self.visits[1:])
        keys = [key for key in self.gaps if key not in exempt and not key.endswith(later)]
        if not (complete := ~np.any([self.gaps[key] for key in keys], axis=0)).all():
            warn(f"dropped {np.sum(~complete)} incomplete rows, which assumes values missing completely at random")
        self.columns = {key: values[complete].reset_index(drop=True) for key, values in self.columns.items()}
        self.gaps, self.everyone = {key: gaps[complete] for key, gaps in self.gaps.items()}, self.everyone[complete]

    def finish(self) -> None:
        for key, gaps in self.gaps.items():
            if gaps.any():
                name = self.columns[key].name
                raise ValueError(f"{name!r} is missing in {gaps.sum()} of the rows where the graph says it is recorded")
        self.columns |= {key: reader(self.columns[key]) for key, reader in self.readers.items()}
        self.known.clear()

    def weigh_by(self, key: str) -> None:
        self.weights = numbers(self.columns[key]).to_numpy()
        if (self.weights < 0).any():
            raise ValueError("sampling weights must not be negative")
        self.weights = self.weights / self.weights.mean()

    def cluster_by(self, key: str) -> None:
        self.clusters = pd.factorize(self.columns[key])[0]
        if self.columns[key].nunique() < 2:
            raise ValueError(f"{key!r} puts every row in one cluster, which leaves no variance")

    def keys_of(self, name: str) -> list:
        """Each visit that has a column of that name, with its key. A baseline column's visit is None."""
        return [(t, key_of(name, t)) for t in (None, *self.visits) if key_of(name, t) in self.columns]

    def code_outcome(self, name: str, event: Any = None, two_valued: bool = False) -> None:
        """As numbers. If it has two values, 1 is the event."""
        values = pd.concat({key: self.columns[key] for _, key in self.keys_of(name)}).rename(name)
        levels = values.dropna().unique().tolist()
        if len(levels) > 2 and event is None and not two_valued and values.dtype != "category":
            values = numbers(values)
        elif len(levels) != 2 or meaning(levels[0]) == meaning(levels[1]):
            raise ValueError(f"the outcome {name!r} holds {levels[:12]}: recode it, with 1 for the event and 0 else")
        else:
            values = retains(values, [] if event is None else [event])
        self.columns |= {key: values[key] for _, key in self.keys_of(name)}

    def set_outcome(self, name: str, family: str = "", binary: bool = False, survival: bool = False) -> None:
        self.outcomes = values = np.concatenate([self.columns[key].dropna() for _, key in self.keys_of(name)])
        self.binary, self.survival = binary or (not family and set(values) == {0, 1}), survival
        self.family, self.scale = family or ("binomial" if self.binary else "gaussian"), np.abs(values).max()
        self.most = 1 if self.binary or family == "binomial" else np.inf if family == "poisson" else None
        if self.most and not 0 <= values.min() <= values.max() <= self.most:
            raise ValueError(f"the {family} family needs an outcome from 0 to {self.most}")
        if self.binary and not values.any():
            raise ValueError(f"nobody has the event in {name!r}: recode it, or emit again with --data")

    def is_binary(self) -> bool:
        return set(np.unique(self.outcomes)) == {0, 1}

    def shifted(self, mean: Any, bias: Any) -> Any:
        """The mean, made higher by the bias on the link's scale."""
        if self.family == "binomial":
            return mean / (mean + (1 - mean) * np.exp(-bias))
        return mean * np.exp(bias) if self.family == "poisson" else mean + bias

    def limit(self, side: str) -> float:
        return self.outcomes.min() if side == "low" else self.outcomes.max()

    @remembered
    def array(self, key: str) -> np.ndarray:
        return self.columns[key].to_numpy()

    def levels_of(self, key: str) -> Sequence:
        return self.levels[key] or (0, 1)

    def values(self, name: str, t: Any = None) -> np.ndarray:
        return self.array(key_of(name, t))

    def kept(self, name: str, t: Any = None) -> np.ndarray:
        """The rows that an indicator retains. Before the first visit, that is everyone."""
        return self.everyone if t is not None and t < self.visits[0] else self.values(name, t) == 1

    def spared(self, name: str, t: int) -> np.ndarray:
        """Those who are known to have had no such event by the end of the visit."""
        return self.everyone if t < self.visits[0] else self.values(name, t) == 0

    def has(self, name: str, level: Any, t: Any = None) -> np.ndarray:
        return self.values(name, t) == level

    def fixed(self, name: str, level: Any, t: Any = None) -> tuple:
        return ((name, t, level),)

    @remembered
    def setting(self, regime: str, name: str = "", at: Any = None, through: Any = None) -> tuple:
        """What a regime gives each treatment: by default all, at every visit. A baseline one counts as at the first."""
        found = []
        if unknown := [own for own in self.regimes[regime] if not list(self.keys_of(own))]:
            raise ValueError(f"the regime {regime!r} sets {unknown[0]!r}, which `read` has not added")
        for own in [name] if name else self.regimes[regime]:
            for t, _ in self.keys_of(own):
                visit, how = next(iter(self.visits), 0) if t is None else t, at_visit(self.regimes[regime][own], t)
                if how is not None and at in (None, visit) and (through is None or visit <= through):
                    found.append((visit, (own, t, Rule(own, t, how) if isinstance(how, dict) else how)))
        return tuple(entry for _, entry in sorted(found, key=lambda pair: pair[0]))

    @remembered
    def follows(self, regime: str, name: str = "", at: Any = None, through: Any = None) -> np.ndarray:
        """The rows whose treatments are those of the setting."""
        setting = self.setting(regime, name, at, through)
        return np.all([self.everyone, *(self.has(own, self.level_for(own, t, regime), t) for own, t, _ in setting)], 0)

    @remembered
    def level_for(self, name: str, t: Any, regime: Any) -> Any:
        """The level that a regime gives each row. With none: that observed, or for an indicator 1, which retains."""
        if regime is None:
            return 1 if self.levels[key_of(name, t)] is None else self.values(name, t)
        ((_, _, how),) = self.setting(regime, name, t)
        return how.given(self, self.columns) if isinstance(how, Rule) else how

    @remembered
    def chance(self, regime: str, name: str, t: Any = None, level: Any = None, setting: tuple = ()) -> np.ndarray:
        """That a regime gives a level, or by default the observed one, once these treatments are set."""
        ((_, _, rule),) = self.setting(regime, name, t)
        return rule.chance(self, self.under(setting), self.values(name, t) if level is None else level)

    def under(self, setting: tuple) -> dict:
        """The columns with these treatments set in turn, so that a rule reads the earlier ones as set."""
        columns = dict(self.columns)
        for name, t, how in setting:
            if isinstance(how, Rule) and "rule" not in how.how:  # a chance sets no one level
                continue
            values = how.given(self, columns) if isinstance(how, Rule) else [how] * len(self.everyone)
            columns[key_of(name, t)] = pd.Series(values, dtype=self.columns[key_of(name, t)].dtype)
        return columns

    def frame(self, text: str, t: Any, setting: tuple = (), columns: Any = None) -> pd.DataFrame:
        """What a formula or a rule reads at visit t, or at several visits one after another."""
        columns, words, frames = columns or self.under(setting), re.findall(WORDS, plain(text)), []
        for visit in np.ravel(t):
            found = {word: self.variable(columns, word, visit) for word in words}
            frames.append(
                pd.DataFrame({word: own for word, own in found.items() if own is not None}, range(len(self.everyone)))
            )
        return pd.concat(frames, ignore_index=True)

    def variable(self, columns: dict, word: str, t: Any) -> Any:
        """None if the word is no variable. Before the first visit, lag() and cumsum() are 0."""
        if shift := re.fullmatch(r"(lag|cumsum)__(\w+?)__(?:(\d+)__)?", word):
            last = t - int(shift[3] or shift[1] == "lag")
            visits = [s for s in self.visits if s == last or (s < last and shift[1] == "cumsum")]
            first, *rest = [columns[key_of(shift[2], s)] for s in visits] or [0.0]
            return sum(rest, first)
        if word == "t" and t is not None:
            return float(t)
        is_series = t is not None and word not in columns and key_of(word, t) in columns
        return columns[key_of(word, t)] if is_series else columns.get(word)

    def design(self, formula: Any, t: Any, rows: np.ndarray, learn: Any, shift: Any) -> Design:
        key = (at_visit(formula, t), str(t), rows.tobytes(), None if learn is None else learn.tobytes(), shift)
        if key not in self.known:
            self.known[key] = Design(self, key[0], t, rows, learn, shift)
        return self.known[key]


class Rule:
    """Decides a treatment from the other columns: `how` has its `rule`, or the `chance` of each level."""

    def __init__(self, name: str, t: Any, how: dict) -> None:
        self.key, self.t, self.how = key_of(name, t), t, how

    def evaluated(self, table: Table, columns: dict, text: str) -> tuple[np.ndarray, np.ndarray]:
        """Its values, and the rows where they matter: those with the treatment, and all that it reads."""
        frame = table.frame(text, self.t, columns=columns)
        values = np.broadcast_to(eval(plain(text), {**FUNCTIONS, **dict(frame.items())}), len(frame))
        return values, frame.notna().all(axis=1).to_numpy()

    def given(self, table: Table, columns: dict) -> np.ndarray:
        (values, known), levels = self.evaluated(table, columns, self.how["rule"]), table.levels[self.key]
        values = values.astype(table.array(self.key).dtype)
        is_valid = np.isin(values, np.array(levels, values.dtype)) if levels else np.isfinite(values)
        if (wrong := known & ~is_valid & pd.notna(table.array(self.key))).any():
            raise ValueError(f"a rule gives {self.key!r} the value {values[wrong][0]}, which it cannot have")
        return np.where(known & is_valid, values, np.nan)

    def chance(self, table: Table, columns: dict, level: Any) -> np.ndarray:
        if "rule" in self.how:
            return np.where(pd.notna(given := self.given(table, columns)), given == level, np.nan)
        chances, known = np.array(
            [self.evaluated(table, columns, own) for own in self.how["chance"].values()], float
        ).swapaxes(0, 1)
        is_valid = (chances >= -1e-9).all(axis=0) & (np.abs(chances.sum(axis=0) - 1) <= 1e-3)
        if (known.all(axis=0) & ~is_valid & pd.notna(table.array(self.key))).any():
            raise ValueError(f"the chances for {self.key!r} must lie from 0 to 1, and add up to 1, in every row")
        chosen = sum(
            np.maximum(chance, 0) * (level == own) for own, chance in zip(self.how["chance"], chances, strict=True)
        )
        return np.where(known.all(axis=0), chosen / chances.sum(axis=0), np.nan)


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)


def headers_like(data: pd.DataFrame, name: str) -> list:
    """A header may differ in case or in outer spaces."""
    alike = [own for own in data.columns if str(own).strip().lstrip("'").casefold() == name.strip().casefold()]
    return [header for header in alike if header == name] or alike


def cleaned(data: pd.DataFrame, name: str) -> pd.Series:
    """A column as numbers or as trimmed text, with NaN for each spelling of a missing value."""
    if len(found := headers_like(data, name)) != 1:
        raise ValueError(f"the table needs one column {name!r}, and has {len(found)} among {list(data)[:12]}")
    values = data[found[0]].reset_index(drop=True).infer_objects().rename(name)
    if pd.api.types.is_numeric_dtype(values):
        absent = values.isna() | np.any([(values == code).fillna(False) for code in MISSING_CODES], axis=0)
        return values.astype(float).mask(absent) if absent.any() or values.dtype.kind == "b" else values
    text = values.astype(str).str.strip().str.normalize("NFC").str.replace(r"^'(?=[-=+@])", "", regex=True)
    absent = text.isin(MISSING_TEXT) | text.str.fullmatch(r"\.[A-Za-z_]")  # SAS and Stata have .a to .z
    text = text.mask(values.isna() | absent | pd.to_numeric(text, errors="coerce").isin(MISSING_CODES))
    return text.astype("category" if values.dtype == "category" else object)


def numbers(values: pd.Series, levels: Sequence = ()) -> pd.Series:
    found = pd.to_numeric(values.astype(object), errors="coerce").astype(float)
    if (wrong := values.notna() & ~(found.isin(levels) if levels else np.isfinite(found))).any():
        raise ValueError(f"{values.name!r} holds {values[wrong].iloc[0]}, but must hold {levels or 'finite numbers'}")
    return found


def categories(values: pd.Series) -> pd.Series:
    return values


def covariate(values: pd.Series) -> pd.Series:
    """Numbers are continuous, and text is categorical."""
    if pd.api.types.is_numeric_dtype(values):
        return numbers(values)
    numeral = pd.to_numeric(values.dropna().drop_duplicates().astype(object), errors="coerce").notna()
    unclear = values.dtype != "category" and (numeral.all() or numeral.sum() > 10)
    if unclear or len(numeral) > max(20, values.count() / 2):
        raise ValueError(f"{values.name!r} is text, but may be meant as numbers: convert it, or emit again with --data")
    return values.astype("category")


def meaning(level: object) -> object:
    """The same for levels that mean the same, such as 1, "1.0", "Yes" and True."""
    text = str(level).casefold()
    try:
        return float(text)
    except ValueError:
        return YES_OR_NO.get(text, text)


def some_of(values: pd.Series, levels: Sequence, codes: Sequence = ()) -> pd.Series:
    """The code for each level (by default, the level itself). A visit may lack some, but can have no others."""
    exact = dict(zip(levels, codes or levels, strict=True))
    alike = {meaning(level): code for level, code in exact.items()}
    found = {value: exact.get(value, alike.get(meaning(value))) for value in values.dropna().unique().tolist()}
    if None in found.values():
        raise ValueError(f"{values.name!r} holds {list(found)[:12]}, but the script is written for {levels}: recode it")
    return values.astype(object).map(found).astype(object if isinstance(exact[levels[0]], str) else float)


def coded(values: pd.Series, levels: Sequence, codes: Sequence = ()) -> pd.Series:
    """The column must have just these levels."""
    if not values.nunique() == (found := some_of(values, levels, codes)).nunique() == len(levels):
        held = values.dropna().unique().tolist()[:12]
        raise ValueError(f"{values.name!r} holds {held}, but the script is written for {levels}: recode it")
    return found


def retains(values: pd.Series, retained: Sequence = ()) -> pd.Series:
    """1 where a column has one of these levels, and otherwise 0. With none, it must hold 0 and 1."""
    present = values.dropna().unique().tolist()
    if not retained and not set(map(meaning, present)) <= {0, 1}:
        raise ValueError(f"{values.name!r} is not 0 and 1: recode it, with 1 for the event or for the rows retained")
    found = values.isin([value for value in present if meaning(value) in map(meaning, retained or [1])])
    if not found.any():
        wanted = (retained or [1])[0]
        raise ValueError(f"{values.name!r} is never {wanted!r}, only {present[:12]}: recode it, or emit with --data")
    return found.astype(float).where(values.notna())


def holding(values: pd.Series, named: Sequence) -> pd.Series:
    """A covariate, with the levels that the study names spelt as it spells them."""
    values = covariate(values)
    for level in named:
        if not values.isin([level]).any():
            values = values.astype(object).mask(retains(values, [level]) == 1, level)
    return values


def happened(values: pd.Series, event: object) -> pd.Series:
    if values.nunique() > 2:
        raise ValueError(f"{values.name!r} has more than two values: recode it, with {event!r} for the event")
    return values.astype(object).map(lambda value: meaning(value) == meaning(event)).astype(float).where(values.notna())


def repeated(data: pd.DataFrame, name: str) -> pd.DataFrame:
    counts = numbers(cleaned(data, name)).to_numpy()
    if not ((counts >= 0) & (counts % 1 == 0)).all():
        raise ValueError(f"{name!r} must hold a whole number, 0 or more, in every row")
    return data.iloc[np.repeat(np.arange(len(data)), counts.astype(int))]


def with_weight(data: pd.DataFrame, name: str) -> pd.DataFrame:
    """The other rows add nothing."""
    return data[numbers(cleaned(data, name)).to_numpy() != 0]


def from_long(data: Any, who: str, when: str, baseline: list, series: list, visits: range, **options: str) -> Any:
    """A row for each person. Whoever has no more rows is censored at the next visit."""
    names = [who, *baseline, *series]
    data = pd.DataFrame(
        {name: cleaned(data, name) for name in names if name == who or headers_like(data, name)}
    ).assign(**{when: numbers(cleaned(data, when))})
    if data[[who, when]].isna().any(axis=None) or data.duplicated([who, when]).any():
        raise ValueError(f"each row needs its own pair of {who!r} and {when!r}: remove repeats, and fill any gaps")
    data = data[data[when] < visits.stop].sort_values([who, when])
    if (skips := data[when] != visits[0] + data.groupby(who, observed=True).cumcount()).any():
        raise ValueError(f"the visits of {who} {data[who][skips].iloc[0]} must run {visits[0]}, {visits[0] + 1}, ...")
    people = data.filter(items=dict.fromkeys([who, *baseline])).groupby(data[who].rename(None), observed=True)
    if len(changing := people.nunique().max().loc[lambda counts: counts > 1]):
        raise ValueError(f"{changing.index[0]!r} changes within a person, but the study gives it one value")
    columns, lengths = dict(people.first().items()), people.size()
    for t in visits:
        for name, values in data[data[when] == t].set_index(who).filter(items=series).reindex(lengths.index).items():
            stopped = (lengths == t - visits[0]) & (name == options.get("censoring"))
            columns[header_of(name, t, options)] = values.astype(object).mask(stopped, 1) if stopped.any() else values
    return pd.DataFrame(columns)


def from_times(data: Any, time: str, status: str, step: float, events: list, visits: range, **options: str) -> Any:
    """Columns for each visit. Status 0 is censored, and 1 and 2 are the `events`."""
    steps, code = numbers(cleaned(data, time)) / step, some_of(cleaned(data, status), list(range(len(events) + 1)))
    if not (steps >= 0).all() or code.isna().any():
        raise ValueError(f"every row needs a {status!r}, and a {time!r} of 0 or more")
    steps = steps.mask(np.isclose(steps, steps.round(), rtol=1e-6, atol=0), steps.round())
    # The visit at which follow-up ends. Whoever is censored at the very end of one completed it.
    last = visits[0] + np.where(code == 0, np.floor(steps), np.maximum(np.ceil(steps), 1) - 1)
    columns = dict(data.reset_index(drop=True).items())
    for number, name in enumerate([options.get("censoring"), *events]):
        for t in visits if name else ():
            known = (t < last) | ((t == last) & ((code > 0) | (number == 0)))
            columns[header_of(name, t, options)] = (1.0 * ((t == last) & (code == number))).where(known)
    return pd.DataFrame(columns)


def header_of(name: Any, t: int, options: dict) -> str:
    return options.get("pattern", "{name}_{t}").replace("{t}", str(t)).replace("{name}", name)


def main() -> None:
    parser = argparse.ArgumentParser(description="Solve the stacked estimating equations, and print the estimates.")
    parser.add_argument("file", help="comma-separated CSV or TSV in UTF-8, or Parquet")
    separator = "\t" if (path := parser.parse_args().file).lower().endswith(".tsv") else ","
    options = {"sep": separator, "na_values": MISSING_TEXT, "keep_default_na": False, "low_memory": False}
    try:
        data = pd.read_parquet(path) if path.lower().endswith(".parquet") else pd.read_csv(path, **options)
        print(estimate(*stack(data.rename(columns=str.strip))).to_string())
    except (KeyError, UnicodeError, pd.errors.ParserError) as error:
        parser.exit(1, f"error: cannot read a column: {error}. Give comma-separated UTF-8, TSV or Parquet.\n")
    except (OSError, ValueError, RuntimeError, FormulaicError, DataMismatchWarning) as error:
        parser.exit(1, f"error: {error}\n")
