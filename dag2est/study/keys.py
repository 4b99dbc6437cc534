"""The keys of a study file: the one definition behind both its validation and its JSON Schema."""

from typing import Any, get_args

from dag2est.base import limits
from dag2est.study.place import Place
from dag2est.study.spec import METHODS, STYLES, Family, Kind
from dag2est.study.value_types import Choice, Either, Key, ListOf, MapOf, Record, Scalar, Text, Unbounded, Value

VERSION = 1
LEARNERS = ("linear", "splines", "forest", "boosting")


class _Version(Choice):
    def convert(self, value: Scalar, place: Place) -> Any:
        if isinstance(value.value, int | float) and value.value > VERSION:
            raise place.error(
                f"this study is in version {value.text} of the format, but this dag2est reads up to version "
                f"{VERSION}. Upgrade it with: pip install --upgrade dag2est"
            )
        return super().convert(value, place)


NAME = Text("a node's name")
COLUMN = Text("a column's name")
LEVEL = Value("a level: a number or text")
_NUMBER = Value("a number", ("number",))
POSITION = ListOf(_NUMBER, "two numbers, [x, y]", min_size=2, max_size=2)

_NAMES = "a node or a list of nodes"
_HIDDEN = ListOf(NAME, "a list of the nodes that the indicator hides", min_size=1)
HIDES = Either(NAME, _HIDDEN, wanted="a list of the nodes that the indicator hides, or `all`", suggest=("all",))
_INDICATOR = Record(
    {
        "hides": Key(HIDES, "The nodes recorded only in retained rows, or `all` if the table holds only those rows."),
        "retained": Key(LEVEL, "The indicator's value in the retained rows. Default: 1, or its yes/no spelling."),
        "prevalence": Key(
            Value("a share between 0 and 1", ("number",)),
            "For a sample of cases and controls: the share of the population who have the event.",
        ),
    },
    "a mapping such as {hides: [Y], retained: 0}",
)

_EDGE_TEXT = Text("an edge such as `A -> Y`", longest=limits.STUDY_BYTES)
_EDGE = Either(
    _EDGE_TEXT, ListOf(NAME, "a pair, [from, to]", min_size=2, max_size=2), wanted="an edge such as `A -> Y`"
)
_EDGES = "a list of edges such as `- A -> Y`"

_RIGHT_HAND_SIDE = Text("a style or a right-hand side such as `A + Z`", ("string", "number"))
_FORMULA = Key(
    Text("a nested expectation such as E[E[Y | A=a, Z]]", ("string",)),
    "A nested expectation to compile in place of the derived one.",
)
_OUTCOME_MODELS = "a style or a list of right-hand sides"
_PROPENSITY = "a style or right-hand sides by node, such as {A: Z, S: X}"
_MODELS = Key(
    Record(
        {
            "outcome": Key(
                Either(
                    _RIGHT_HAND_SIDE, ListOf(_RIGHT_HAND_SIDE, _OUTCOME_MODELS), wanted=_OUTCOME_MODELS, suggest=STYLES
                ),
                "A style, or right-hand sides in column names, innermost first. Default: the products that fit.",
            ),
            "propensity": Key(
                Either(Choice(*STYLES), MapOf(_RIGHT_HAND_SIDE, _PROPENSITY), wanted=_PROPENSITY),
                "A style (default `main`), or a right-hand side or style for each treatment and indicator.",
            ),
            "family": Key(
                Choice(*get_args(Family)),
                "The outcome models' family. Default: binomial for a two-valued outcome, else gaussian.",
            ),
            "hazard": Key(
                Text("a right-hand side such as `A + W + t`", ("string", "number")),
                "Under survival, one logistic model of the event for all visits, in place of the iterated regressions.",
            ),
            "pooled": Key(Choice(True, False), "Give each probability model one set of coefficients for all visits."),
        },
        "a mapping such as {outcome: main}",
    ),
    "The regressions to fit.",
)
_WHOLE = Value("a whole number", ("number",))
_SEED = Key(_WHOLE, "The same seed gives the same result. Default: 0.")
_LEARNER = Choice(*LEARNERS)
_STACKED = Either(
    _LEARNER, ListOf(_LEARNER, "a list of learners", min_size=1), wanted="a learner or a list of learners"
)
LEARNER_KEYS = Record(
    {
        "outcome": Key(_STACKED, "The learner of the outcome regressions. A list is stacked. Default: their GLMs."),
        "propensity": Key(_STACKED, "The same for the probability models."),
        "folds": Key(Value("a number of folds, or a column"), "How many folds to cross-fit over (5), or their column."),
        "seed": _SEED,
    },
    "a mapping such as {outcome: forest, propensity: [linear, boosting]}",
)
_LEARNERS = Key(LEARNER_KEYS, "Cross-fitted machine learning for `aipw` and `tmle`.")
_VARIANCES = Choice("sandwich", "jackknife", "bootstrap")
_RESAMPLING = Record(
    {
        "method": Key(_VARIANCES, "How standard errors are found."),
        "resamples": Key(_WHOLE, "Of the bootstrap. Default: 1000."),
        "seed": _SEED,
    },
    "a mapping such as {method: bootstrap, resamples: 2000}",
)
_VARIANT = Record(
    {
        "method": Key(Choice(*METHODS), "How to estimate. Default: gcomp."),
        "formula": _FORMULA,
        "models": _MODELS,
        "learners": _LEARNERS,
    },
    "a mapping such as {method: ipw}",
    ("object", "null"),
)

_REGIME = "a level, or a level, rule or chance for each treatment"
_HOW = 'a level, or a mapping such as {rule: "cd4 < 350"} or {chance: 0.3}'
_EXPRESSION = Text("an expression")
_CHANCES = "the chance of 1, or a mapping of levels to chances"
_RULE = Record(
    {
        "rule": Key(
            _EXPRESSION, "The treatment's value, from what is known by then. Its own name is its natural value."
        ),
        "chance": Key(
            Either(_EXPRESSION, MapOf(_EXPRESSION, _CHANCES, min_size=2), wanted=_CHANCES),
            "The chance of 1, or of each level.",
        ),
    },
    _HOW,
)
_BLOCK = "a column or a list of columns"
_CODES = "a code or a list of codes"
_CODE = Value("a code: a number or text", blank=True)

_VISITS = "a number of visits, or a mapping such as {first: 1, last: 5}"
_END = Key(_WHOLE, "The number of a visit.")
_STATUSES = Either(LEVEL, ListOf(LEVEL, _CODES, min_size=1), wanted=_CODES)
_STATUS_CODES = Record(
    {
        "censored": Key(_STATUSES, "The statuses that mean censored; in an interval, that nothing happened."),
        "event": Key(_STATUSES, "The statuses that mean the event."),
        "competing": Key(_STATUSES, "The statuses that mean the competing event."),
    },
    "a mapping such as {censored: 1, event: 2}",
)
_TABLE = Record(
    {
        "pattern": Key(Text('text such as "{name}{t}"', ("string",)), "Names a wide table's columns: {name}_{t}."),
        "id": Key(COLUMN, "The column that tells people apart."),
        "visit": Key(COLUMN, "In a long table, the column of visits."),
        "start": Key(COLUMN, "The column of times from which each row's values hold."),
        "stop": Key(COLUMN, "In a table of intervals, the column of times at which they end."),
        "time": Key(COLUMN, "The column of each person's follow-up time."),
        "status": Key(COLUMN, "The column that says what happens at `time` or `stop`."),
        "step": Key(Value("a number", ("number",)), "The length of a visit, in the table's unit. Default: 1."),
        "codes": Key(_STATUS_CODES, "What each status means. Default: {censored: 0, event: 1, competing: 2}."),
        "final": Key(Choice(True, False), "Each row shows how its person's follow-up ends, which is in their last."),
        "last_values": Key(
            Choice(True, False), "Whoever is censored at the very start of a visit has their last values there."
        ),
    },
    "a mapping such as {id: person, visit: month}",
)
_CENSORING = "a node, a list of nodes, or a mapping such as {C(t): {retained: 1}}"
_CENSORING_CODING = Record(
    {"retained": Key(LEVEL, "The value of its column for those who are not censored. Default: 0, or no.")},
    "a mapping such as {retained: uncensored}",
    ("object", "null"),
)
_CARRIED = "a node such as L(t), a list of them, or a mapping such as {L(t): 2}"
_DATE_ORDER = Choice("dmy", "mdy", "ymd")
_DATES = Record(
    {
        "order": Key(_DATE_ORDER, "The order of the day, the month and the year."),
        "earliest": Key(_WHOLE, "The earliest year that a year of two digits can mean."),
    },
    "a mapping such as {order: dmy, earliest: 1950}",
)
_GRID = "a list of numbers, or {from: 0, to: 40, count: 21}"
_EVEN_GRID = Record(
    {
        "from": Key(_NUMBER, "The first value."),
        "to": Key(_NUMBER, "The last value."),
        "count": Key(_WHOLE, "How many values, at even steps."),
    },
    _GRID,
)
_BIAS = "a number, or one for each regime, such as {treated: -0.3, untreated: 0.3}"

STUDY = Record(
    {
        "version": Key(_Version(VERSION), "The version of the study format."),
        "$schema": Key(Text("an address", ("string",)), "Where an editor finds this schema. dag2est ignores it."),
        "title": Key(Text("text", blank=True), "A heading for the output."),
        "edges": Key(
            Either(_EDGE_TEXT, ListOf(_EDGE, _EDGES, min_size=1), wanted=_EDGES),
            "The graph's arrows: `Z -> A -> Y`, `A <- U`, `{A, Z} -> Y`, and `A <-> B` for a latent common cause.",
        ),
        "graph": Key(
            Text("dagitty, DOT, GML or R text, or the path of such a file", ("string",), limits.STUDY_BYTES),
            "In place of `edges`: dagitty, DOT, GML or R text, or the path of such a file, relative to the study.",
        ),
        "visits": Key(
            Either(_WHOLE, Record({"first": _END, "last": _END}, _VISITS), wanted=_VISITS),
            "The number of visits, counted from 0, or their first and last. L(t) then stands for a node at each.",
        ),
        "latent": Key(Either(NAME, ListOf(NAME, _NAMES), wanted=_NAMES), "The nodes that were not measured."),
        "treatment": Key(
            Either(NAME, ListOf(NAME, _NAMES, min_size=1), wanted=_NAMES), "The node, or nodes, that the regimes set."
        ),
        "outcome": Key(
            Either(NAME, ListOf(NAME, "one node", min_size=1, max_size=1), wanted="one node"),
            "The node whose mean is the target.",
        ),
        "survival": Key(Choice(True, False), "The outcome Y(t) is an event that ends follow-up; the means are risks."),
        "competing": Key(NAME, "Another event, such as D(t), that ends follow-up just before the outcome."),
        "censoring": Key(
            Either(NAME, ListOf(NAME, _NAMES), MapOf(_CENSORING_CODING, _CENSORING), wanted=_CENSORING),
            "Indicators, such as C(t), that end follow-up at 1, or at any value but the one that is `retained`.",
        ),
        "horizons": Key(
            Either(_WHOLE, ListOf(_WHOLE, "a list of visits", min_size=1), wanted="a list of visits"),
            "The visits to report. Default: all.",
        ),
        "table": Key(_TABLE, "Its shape over visits: wide (the default), long, times, intervals or measurements."),
        "derive": Key(
            MapOf(_EXPRESSION, "a mapping such as {days: last_seen - enrolled}", max_size=limits.REGIMES),
            "New columns, made in order from each row. A date minus a date is days.",
        ),
        "where": Key(_EXPRESSION, "Who is in the study: a condition on what is known at baseline, after `derive`."),
        "dates": Key(
            Either(_DATE_ORDER, _DATES, wanted=_DATE_ORDER.wanted),
            "How to read dates such as 03/04/2020, where the table does not show it.",
        ),
        "carry": Key(
            Either(NAME, ListOf(NAME, _CARRIED), MapOf(_WHOLE, _CARRIED), wanted=_CARRIED),
            "Nodes or columns in which a gap takes the last recorded value; in a mapping, for at most so many visits.",
        ),
        "selection": Key(
            MapOf(
                Either(HIDES, _INDICATOR, wanted=HIDES.wanted),
                "a mapping from each indicator to the nodes that it hides, such as {S: [Y]}",
            ),
            "Each indicator, with the nodes that are recorded only where it marks the row as retained.",
        ),
        "regimes": Key(
            MapOf(
                Either(LEVEL, MapOf(Either(LEVEL, _RULE, wanted=_HOW), _REGIME), wanted=_REGIME),
                "a mapping of one or more regimes, such as {quit: 1, continued: 0}",
                min_size=1,
                max_size=limits.REGIMES,
            ),
            "Named settings of the treatments. Default: all 1 against all 0, or one regime for each level.",
        ),
        "grid": Key(
            MapOf(
                Either(ListOf(_NUMBER, _GRID, min_size=1, max_size=limits.REGIMES), _EVEN_GRID, wanted=_GRID),
                "a mapping such as {x: [200, 350, 500]}",
                min_size=1,
            ),
            "Names that rules may read. A regime that reads one stands for a regime at each of its values.",
        ),
        "msm": Key(
            Text("a right-hand side"),
            "A marginal structural model of the grid's means, in its names, `t` and the columns of `by`.",
        ),
        "reference": Key(
            Value("a regime's name"), "The regime that contrasts are taken against. Default: the last one listed."
        ),
        "by": Key(
            Either(COLUMN, ListOf(COLUMN, _BLOCK, min_size=1), wanted=_BLOCK),
            "Baseline variables. The means and contrasts are given within each combination of their levels.",
        ),
        "among": Key(
            MapOf(LEVEL, "a mapping such as {A: 1}"),
            "Narrows the target to those with these levels of baseline variables, or of a first treatment.",
        ),
        "contrasts": Key(
            MapOf(_EXPRESSION, "a mapping such as {gain: 'mean[a] - mean[b]'}", max_size=limits.REGIMES),
            "Named expressions in the parameters, each reported with its standard error.",
        ),
        "mediator": Key(
            Either(NAME, ListOf(NAME, _NAMES, min_size=1), wanted=_NAMES),
            "The node, or nodes, through which the indirect part of the effect goes. It may be the competing event.",
        ),
        "bias": Key(
            MapOf(
                Either(Unbounded(), MapOf(Unbounded(), _BIAS, min_size=1), wanted=_BIAS), "a mapping such as {S: 0.5}"
            ),
            "By treatment or indicator: how much higher the mean is in those who leave a regime there, on the link's "
            "scale.",
        ),
        "outcome_range": Key(
            ListOf(_NUMBER, "two numbers, such as [0, 100]", min_size=2, max_size=2),
            "The least and the greatest value that the outcome could take, for bounds and for an infinite `bias`.",
        ),
        "columns": Key(
            MapOf(
                Either(COLUMN, ListOf(COLUMN, _BLOCK, min_size=1), wanted=_BLOCK), "a mapping such as {L: [age, sex]}"
            ),
            "A node's column, or block of columns. Default: the node's name.",
        ),
        "types": Key(
            MapOf(Choice(*get_args(Kind)), "a mapping such as {education: categorical}"),
            "Whether a column, or each column of a node, is categorical or continuous.",
        ),
        "event": Key(LEVEL, "The level of a two-valued outcome that counts as the event."),
        "adjust": Key(Choice("efficient", "minimal"), "Which covariates the derived formula keeps."),
        "formula": _FORMULA,
        "models": _MODELS,
        "weights": Key(COLUMN, "The column of sampling weights."),
        "cluster": Key(COLUMN, "The column of cluster ids, for the variance."),
        "counts": Key(COLUMN, "The column of frequencies. The result is that of the table with each row repeated."),
        "truncate": Key(
            Value("a probability such as 0.01", ("number",)), "The least value of a cumulative probability in a weight."
        ),
        "variance": Key(
            Either(_VARIANCES, _RESAMPLING, wanted=_VARIANCES.wanted),
            "How standard errors are found. Default: sandwich.",
        ),
        "learners": _LEARNERS,
        "missing": Key(
            Either(_CODE, ListOf(_CODE, _CODES), wanted=_CODES), "Further codes for 'not recorded', such as -99."
        ),
        "complete_cases": Key(
            Choice(True, False),
            "Drop the rows that lack a value which the graph says is recorded, with a warning. Over visits, censor "
            "each person at their first gap after baseline.",
        ),
        "mechanism": Key(
            MapOf(Text("a distribution such as normal(0, 1)", ("string", "number")), "a distribution for each node"),
            "For simulation, a distribution for each node, such as `normal(2*A + U, 1)`.",
        ),
        "compare": Key(
            MapOf(_VARIANT, "a mapping of named estimators, such as {weighted: {method: ipw}}"),
            "Named estimators to set side by side. Each inherits nothing of `method`, `formula` and `models`.",
        ),
        "positions": Key(
            MapOf(POSITION, "a mapping such as {A: [0, 1]}"), "Where to draw each node, as [x, y]; y grows downwards."
        ),
    },
    "a mapping with keys such as `edges`, `treatment` and `outcome`",
    advice={
        "exposure": "Did you mean 'treatment'?",
        "method": "Choose the method when you fit (`--method ipw`), or in an entry of `compare`.",
        "nodes": "Nodes need no list: each name under `edges` is one.",
    },
)


def json_schema() -> dict[str, Any]:
    """The shape of a study file, for editors. What needs the graph, such as a name or a cycle, is beyond it."""
    absent = {"type": "null"}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "dag2est study",
        **STUDY.schema(),
        "anyOf": [
            {"required": ["edges", "treatment", "outcome"], "properties": {"graph": absent}},
            {"required": ["graph"], "properties": {"edges": absent}},
        ],
    }
