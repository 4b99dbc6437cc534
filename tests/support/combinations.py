"""Studies whose keys are drawn at random, each with a small table. To cover a new key, add an entry to `OPTIONS`.

An entry changes the `Draw` in place. Those before `simulate` may add arrows, since the table is drawn from whatever
graph they leave. Those after it may change the table.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from dag2est.api.study import spec_of
from tests.support.studies import study

PEOPLE = 500


@dataclass
class Draw:
    rng: np.random.Generator = None
    keys: dict = field(default_factory=dict)
    method: str = "gcomp"
    chosen: list = field(default_factory=list)  # the names of the options so far
    table: pd.DataFrame = None

    def has(self, *names):
        return any(name in self.chosen for name in names)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def set(self, *edges, **keys):
        """Adds arrows and keys. A mapping is merged with the one that is there."""
        self.keys["edges"] = [*self.keys.get("edges", []), *edges]
        for key, value in keys.items():
            self.keys[key] = {**self.keys.get(key, {}), **value} if isinstance(value, dict) else value

    def column(self, name, values):
        self.table[name] = values
        return name

    @property
    def treatment(self):
        return "A(t)" if self.has("changing treatment") else "A"

    @property
    def first_treatment(self):
        return "A_0" if self.has("changing treatment") else "A"

    @property
    def outcome(self):
        return "Y(t)" if self.has("survival", "outcome at each visit") else "Y"


class Option(NamedTuple):
    chance: float
    apply: Callable = lambda draw: None
    needs: tuple = ()  # all of these earlier options
    unless: tuple = ()  # none of these


def base_graph(draw):
    a, y = draw.treatment, draw.outcome
    paths = ["A -> M -> Y", "A <-> Y"] if draw.has("front door") else [f"{a} -> {y}"]
    draw.set(f"{{G, X}} -> {{{a}, {y}}}", *paths, treatment=a, outcome=y)
    if draw.has("visits") and not draw.has("changing treatment") and y == "Y":
        draw.set("M(t) -> Y")  # something must change over visits
    if draw.has("changing treatment"):
        draw.set("A(t-1) -> A(t)")


def changing_covariate(draw):
    feedback = ["A(t-1) -> L(t) -> A(t)"] if draw.has("changing treatment") else ["A -> L(t)"]
    draw.set("L(t-1) -> L(t)", f"L(t) -> {draw.outcome}", *feedback)


def censoring(draw):
    causes = draw.pick(["G"], [draw.treatment], ["X", draw.treatment])
    if draw.has("changing covariate"):
        causes.append("L(t)")
    draw.set(*(f"{cause} -> C(t)" for cause in causes), censoring="C(t)")


def missed_visits(draw):
    """The gap comes before the censoring that L causes, or else each would hide the other's cause."""
    draw.set("G -> R(t)", selection={"R(t)": ["L(t)"]})
    if draw.has("censoring"):
        draw.set("R(t) -> C(t)")


def dose(draw):
    draw.method = "gcomp"
    draw.set(types={draw.treatment: "continuous"}, regimes={"all": 1, "none": 0}, reference="none")


def selected(hidden, *edges):
    def apply(draw):
        names = {"A": draw.treatment, "Y": draw.outcome}
        hides = hidden if hidden == "all" else [names.get(node, node) for node in hidden]
        draw.set(*(edge.format(**names) for edge in edges), selection={edges[-1].split()[-1]: hides})

    return apply


def regime(name, *choices):
    def apply(draw):
        how = draw.pick(*choices)
        fixed = {} if "regimes" in draw.keys else {"all": 1, "none": 0}
        draw.set(regimes={**fixed, name: {draw.treatment: how} if how else {}}, reference="none")

    return apply


def contrasts(draw):
    one, other = ("all", "none") if "regimes" in draw.keys else (1, 0)
    draw.set(contrasts={"own": draw.pick(f"mean[{one}] + 2 * mean[{other}]", f"exp(difference[{one}])")})


def hazard(draw):
    draw.method = "gcomp"
    draw.set(models={"hazard": draw.pick("A + G + X + t", "A * G + X + C(t)", "A * t + G + bs(X, df=4)")})


def bias(draw):
    draw.method = "gcomp"
    nodes = [draw.treatment, *draw.keys.get("selection", {}), *(["C(t)"] if draw.has("censoring") else [])]
    first = "all" if "regimes" in draw.keys else "1"
    draw.set(bias={node: draw.pick(0.5, -1, {first: 0.7}, np.inf) for node in nodes[draw.pick(0, -1) :]})


def grid(draw):
    how = draw.pick({"rule": "X > x"}, {"chance": "expit(x)"})
    draw.set(grid={"x": [-0.5, 0, 0.5]}, msm="x")
    regime("gridded", how)(draw)


def mediator(draw):
    draw.set("{A, X} -> M -> " + draw.outcome, mediator="M")


def values_of(draw, node, parents):
    """The first letter of a node's name says what kind of thing it is."""
    signal = sum(draw.pick(-0.4, 0.4) * (parent - parent.mean()) for parent in parents) + np.zeros(PEOPLE)
    is_continuous = {"A": draw.has("dose"), "Y": draw.has("continuous outcome")}.get(node[0], node[0] in "LMUX")
    if is_continuous:
        return signal + draw.rng.normal(size=PEOPLE)
    intercept = {"C": -2.3, "D": -2.0, "Y": -1.1, "S": 1.0, "R": 1.5}.get(node[0], 0.0)
    return draw.rng.binomial(2 if node[0] == "A" and draw.has("three levels") else 1, expit(intercept + signal))


def simulate(draw):
    """Each node follows its parents, and then each indicator hides what it should."""
    spec, values = spec_of(study(draw.keys)).as_recorded, {}
    for node in spec.graph.nodes:
        parents = [values[tail] for tail, head in spec.graph.edges if head == node and tail not in spec.ends]
        values[node] = values_of(draw, node, parents)
        if node == "case":
            values[node] = np.max([values[outcome] for outcome in spec.outcomes], axis=0)
    table = pd.DataFrame({node: values[node] for node in spec.measured}, dtype=float)
    for name, indicator in spec.indicators.items():
        kept = table[name] == (1 if indicator.retained is None else indicator.retained)
        if indicator.hides_all:
            table = table[kept].drop(columns=name)
        else:
            table.loc[~kept, list(indicator.hides)] = np.nan
    draw.table = table.reset_index(drop=True)


def stated_models(draw):
    later = " + L" if draw.has("changing covariate") else ""
    draw.set(models={"outcome": f"A * G + X + I(X**2){later}", "propensity": {draw.treatment: f"G * X{later}"}})


def block(draw):
    """A second column for G, in words."""
    draw.column("region", pd.Series(draw.rng.choice(["north", "south", "west"], len(draw.table))))
    draw.table["region"] = draw.table["region"].where(draw.table["G"].notna())
    draw.set(columns={"G": ["G", "region"]})


def without_columns(letters):
    def apply(draw):
        draw.table = draw.table.filter(regex=f"^(?![{letters}](_?[0-9])?$)")

    return apply


def recoded_censoring(draw):
    for name in draw.table.filter(regex="^C(_?[0-9])?$"):
        draw.table[name] = draw.table[name].map({0: "stayed", 1: "left"})
    draw.keys["censoring"] = {"C(t)": {"retained": "stayed"}}


def weights(draw):
    values = draw.rng.uniform(0.5, 2, len(draw.table))
    values[:3] *= draw.pick(0, 1)
    draw.set(weights=draw.column("w", values))


def derived(draw):
    draw.column("twice", 2 * draw.table.pop("X"))
    draw.set(derive={"X": "twice / 2"})


def where(draw):
    draw.column("age", draw.rng.integers(10, 90, len(draw.table)))
    draw.set(where="age >= 18")


def make_gaps(draw, names):
    for name in draw.table.columns.intersection(names):
        draw.table.loc[draw.rng.random(len(draw.table)) < 0.04, name] = np.nan


def carry(draw):
    make_gaps(draw, ["L_1", "L_2"])
    draw.set(carry=draw.pick("L(t)", {"L(t)": 2}))


def complete_cases(draw):
    make_gaps(draw, draw.pick(["G"], ["G", "L_1", "A_1"]))
    draw.set(complete_cases=True)


def pattern(draw):
    draw.table.columns = draw.table.columns.str.replace("_", "")
    draw.set(table={"pattern": "{name}{t}"})


def ending(draw):
    """For each person, the visit in which follow-up ends (or the number of visits), and the status then."""
    last, status = np.full(len(draw.table), draw.keys["visits"]), np.zeros(len(draw.table), int)
    for visit in reversed(range(draw.keys["visits"])):
        for stem, code in {"C": 0, "D": 2, "Y": 1}.items():
            if f"{stem}_{visit}" in draw.table and (stem == "C" or draw.has("survival")):
                ended = draw.table[f"{stem}_{visit}"] == 1
                last[ended], status[ended] = visit, code
    return last, status


def by_visit(draw):
    """A row for each visit that a person comes to."""
    table, (last, _) = draw.table.rename_axis("id").reset_index(), ending(draw)
    stems = list(dict.fromkeys(name[0] for name in table if name[1:2] == "_"))
    rows = pd.wide_to_long(table, stems, "id", "visit", "_").reset_index()
    return rows[rows["visit"] <= last[rows["id"]]].reset_index(drop=True)


def long(draw):
    draw.table, step = by_visit(draw), draw.pick(1, 1, 3)
    draw.table["visit"] *= step
    draw.set(table={"id": "id", "visit": "visit", "step": step})


def timed(draw):
    """Each person's time and status take the place of their events. A visit lasts 10."""
    last, status = ending(draw)
    return draw.table.assign(time=np.minimum(10 * last + 5, 10 * draw.keys["visits"]), status=status)


def times(draw):
    draw.table = timed(draw).filter(regex="^(?![CDY]_)")
    draw.set(table={"time": "time", "status": "status", "step": 10})


def periods(*columns):
    def apply(draw):
        draw.table = timed(draw)
        rows = by_visit(draw).drop(columns=["C", "D", "Y"], errors="ignore")
        rows["start"] = 10 * rows.pop("visit")
        rows["stop"] = np.minimum(rows["start"] + 10, rows["time"])
        if "stop" in columns:
            rows["status"] *= rows["stop"] == rows["time"]
        draw.table = rows.drop(columns=list({"start", "stop", "time"}.difference(columns)))
        draw.set(table={"id": "id", "status": "status", "step": 10, **{name: name for name in columns}})

    return apply


def codes(draw):
    if "status" in draw.table:
        draw.table["status"] = draw.table["status"].map({0: "alive", 1: "relapse", 2: "other"})
        competing = {"competing": "other"} if draw.has("competing") else {}
        draw.set(table={"codes": {"censored": "alive", "event": "relapse", **competing}})


SURVIVAL, VISITS = ("survival",), ("visits",)
SELECTIONS = ("prevalence", "nested case-control", "missing confounder", "missing by outcome", "dropout", "sample")
SHAPES = ("pattern", "long", "times", "intervals", "stops", "measurements")
STYLES = ("main", "interactions", "stratified")

RULES = ("rule", "rule over visits", "chance", "grid", "shift", "natural course")
OPTIONS = {
    "method": Option(1, lambda d: setattr(d, "method", d.pick("gcomp", "ipw", "aipw", "tmle"))),
    "visits": Option(0.65, lambda d: d.set(visits=d.pick(2, 3))),
    "survival": Option(0.75, lambda d: d.set(survival=True), VISITS),
    "outcome at each visit": Option(0.5, needs=VISITS, unless=SURVIVAL),
    "changing treatment": Option(0.5, needs=VISITS),
    "three levels": Option(0.1),
    "dose": Option(0.06, dose, unless=("three levels",)),
    "continuous outcome": Option(0.3, unless=SURVIVAL),
    "front door": Option(0.12, lambda d: setattr(d, "method", "gcomp"), unless=(*VISITS, "dose")),
    "graph": Option(1, base_graph),
    "hazard": Option(0.35, hazard, SURVIVAL),
    "changing covariate": Option(0.6, changing_covariate, VISITS, ("hazard",)),
    "competing": Option(0.3, lambda d: d.set(f"{{X, {d.treatment}}} -> D(t)", competing="D(t)"), SURVIVAL),
    "censoring": Option(0.7, censoring, VISITS),
    "horizons": Option(0.15, lambda d: d.set(horizons=d.pick([1], [0, 1], [0])), SURVIVAL),
    "prevalence": Option(
        0.35,
        lambda d: d.set("Y -> S", selection={"S": {"hides": "all", "prevalence": 0.2}}),
        unless=("survival", "outcome at each visit", "continuous outcome", "censoring"),
    ),
    "nested case-control": Option(0.2, selected(["X"], "{Y} -> case -> S"), SURVIVAL),
    "missing confounder": Option(0.15, selected(["X"], "G -> S"), unless=SELECTIONS),
    "missing by outcome": Option(0.3, selected(["X"], "{{{A}, {Y}}} -> S"), unless=(*SELECTIONS, "visits")),
    "dropout": Option(0.25, selected(["Y"], "{{X, {A}}} -> S"), unless=(*SELECTIONS, "survival")),
    "sample": Option(0.05, selected("all", "Z -> {A}", "Z -> S"), unless=SELECTIONS),
    "missed visits": Option(0.15, missed_visits, ("changing covariate",)),
    "second gap": Option(0.08, selected(["G"], "{A} -> R"), unless=("changing treatment", "missed visits")),
    "rule": Option(0.25, regime("ruled", {"rule": "X > 0"}, {"rule": "G"})),
    "rule over visits": Option(
        0.3, regime("start", {"rule": "(L > 0) | lag(A)"}), ("changing treatment", "changing covariate")
    ),
    "chance": Option(
        0.25, regime("drawn", {"chance": 0.3}, {"chance": "ifelse(A, 1, 0.2 + 0.3 * G)"}), unless=("hazard", "dose")
    ),
    "grid": Option(0.08, grid, unless=("hazard", "dose")),
    "shift": Option(0.5, regime("shifted", {"rule": "A - 0.3"}, {"rule": "0.9 * A"}), ("dose",), ("hazard",)),
    "natural course": Option(0.4, regime("natural", None)),
    "mediator": Option(0.3, mediator, unless=("changing treatment", "hazard", "front door", *RULES)),
    "by": Option(0.25, lambda d: d.set(by=d.pick("G", "G", d.first_treatment))),
    "among": Option(0.25, lambda d: d.set(among={d.pick("G", d.first_treatment): d.pick(0, 1)}), unless=("by",)),
    "contrasts": Option(0.2, contrasts),
    "outcome style": Option(0.3, lambda d: d.set(models={"outcome": d.pick(*STYLES)}), unless=("hazard",)),
    "propensity style": Option(0.25, lambda d: d.set(models={"propensity": d.pick(*STYLES)})),
    "stated models": Option(0.2, stated_models, unless=("hazard", "outcome style", "propensity style", "front door")),
    "pooled": Option(0.25, lambda d: d.set(models={"pooled": True}), VISITS),
    "minimal": Option(0.1, lambda d: d.set(adjust="minimal")),
    "truncate": Option(0.2, lambda d: d.set(truncate=d.pick(0.01, 0.2))),
    "bias": Option(0.12, bias, unless=("sample", "prevalence", "mediator")),
    "simulate": Option(1, simulate),
    "block": Option(0.15, block, unless=("hazard", "stated models")),
    "weights": Option(0.25, weights),
    "cluster": Option(0.2, lambda d: d.set(cluster=d.column("site", d.rng.integers(0, 25, len(d.table))))),
    "counts": Option(0.15, lambda d: d.set(counts=d.column("n", d.rng.integers(1, 4, len(d.table))))),
    "jackknife": Option(0.25, lambda d: d.set(variance="jackknife"), ("cluster",)),
    "bootstrap": Option(0.04, lambda d: d.set(variance={"method": "bootstrap", "resamples": 20}), (), ("jackknife",)),
    "derive": Option(0.15, derived),
    "where": Option(0.15, where),
    "carry": Option(0.3, carry, ("changing covariate",), ("missed visits",)),
    "complete cases": Option(0.2, complete_cases),
    "pattern": Option(0.1, pattern, VISITS),
    "long": Option(0.25, long, VISITS, SHAPES),
    "times": Option(0.25, times, SURVIVAL, SHAPES),
    "intervals": Option(0.25, periods("start", "stop"), SURVIVAL, SHAPES),
    "stops": Option(0.25, periods("stop"), SURVIVAL, SHAPES),
    "measurements": Option(0.3, periods("start", "time"), SURVIVAL, SHAPES),
    "codes": Option(0.3, codes, SURVIVAL, ("pattern", "long")),
    "no indicator column": Option(0.25, without_columns("RS")),
    "no censoring column": Option(0.25, without_columns("C"), ("censoring",)),
    "censoring in words": Option(0.2, recoded_censoring, ("censoring",), (*SHAPES[2:], "no censoring column")),
}


def fill(draw, seed):
    """Each option has a stream of its own, so a new one leaves the other choices of each seed as they were."""
    for name, option in OPTIONS.items():
        draw.rng = np.random.default_rng([seed, *name.encode()])
        is_open = all(map(draw.has, option.needs)) and not draw.has(*option.unless)
        if is_open and draw.rng.random() < option.chance:
            draw.chosen.append(name)
            option.apply(draw)
