"""The symbol for each of a program's variables, and for each column of its table."""

import re
from collections import Counter
from collections.abc import Sequence

from dag2est.output.emit.program import nodes, scopes
from dag2est.output.emit.program.contrasts import CONTRAST
from dag2est.output.emit.program.program import Program
from dag2est.output.emit.program.tree import Variable, walk
from dag2est.output.emit.tex import scripted, symbol, words
from dag2est.plan import keys
from dag2est.study.expressions.terms import backticked
from dag2est.tables.columns.levels import plain

LETTERS = {
    keys.STEP: r"\beta",
    keys.SPLIT: r"\gamma",
    keys.HAZARD: r"\beta",
    keys.COMPETING_HAZARD: r"\beta",
    keys.SHIFT: r"\epsilon",
    keys.PROPENSITY: r"\alpha",
    keys.SHIFTED: r"\eta",
    keys.MEAN: r"\mu",
    keys.CROSSED: r"\nu",
    keys.DENSITY_RATIO: "r",
    keys.SHARE: r"\kappa",
    keys.AVERAGE: r"\kappa",
    CONTRAST: r"\psi",
    nodes.RESPONSE: "Q",
    nodes.CORRECTED: r"\tilde{Q}",
    nodes.AT_RISK: r"\mathcal{T}",
    scopes.PREDICTION: r"\hat{Y}",
    scopes.FITTED: r"\hat{Y}",
    scopes.TARGETED: r"\hat{Y}",
    keys.AUGMENTED: r"\tilde{Y}",
    keys.AVERAGED: r"\bar{Y}",
    keys.DEPARTED: r"\check{Y}",
    keys.RESIDUAL: "e",
    keys.OFFSET: "o",
    keys.REGIME_OFFSET: "o",
    keys.STEP_WEIGHT: r"\omega",
    keys.SELECTION_WEIGHT: r"\omega",
    keys.CASE_CONTROL_WEIGHT: r"\omega",
    keys.WEIGHT: r"\Omega",
    keys.TRUNCATED: r"\Omega",
    keys.FINAL_WEIGHT: r"\Omega",
    keys.EVENT_FREE: r"\sigma",
    keys.RISK: r"\rho",
}
OTHER = r"\zeta"
MEASURE_MARKS = {"difference": "", "ratio": "R", "odds_ratio": "OR"}
MEASURE_MARKS |= {"restricted_mean": "RM", "restricted_mean_difference": "RMD"}
MEASURE_MARKS |= {"direct": "D", "direct_ratio": "DR", "indirect": "I", "indirect_ratio": "IR", "share_mediated": "SM"}
AXES = {"regime": "a", "group": "k", "h": "h"}
BLOCKS = ("regression", "probability", "copies", "mean", "average", "contrast", "ratio", "structural")  # of the stack


class Symbols:
    """Variables with one letter are told apart by a number, or by the event that they are of."""

    def __init__(self, program: Program) -> None:
        self.spec, self.columns = program.plan.spec, program.columns
        assignments = [part.parts for own in program.equations for part in walk(own) if part.kind == "assignment"]
        self.parameters = {
            target.head
            for target, value in assignments
            if any(own.kind == "method" and own.head[0] in BLOCKS for own in walk(value))
        }
        self._marks = self._marked(list(dict.fromkeys(target.head for target, _ in assignments)))
        self.nodes = {self.columns.place(self.columns.column(node))[0]: node for node in self.spec.roles}
        columns = (column for node in self.spec.measured for column in self.spec.columns_of(node))
        places = self.spec.visits.place_of
        self._columns = {self.columns.place(own)[0]: places[own][0] if own in places else own for own in columns}
        self._titles = self._columns | {name: self.spec.visits.stem_of(node) for name, node in self.nodes.items()}

    def _marked(self, variables: Sequence[Variable]) -> dict[Variable, tuple[str, str]]:
        kinds = {own: (_letter(own), _subject(own)) for own in variables}
        counts, seen, found = Counter(kinds.values()), Counter[tuple[str, str]](), {}
        for own, kind in kinds.items():
            seen[kind] += 1
            number = f"({seen[kind]})" if self.spec.visits else str(seen[kind])  # which is then no visit
            found[own] = (kind[1], number if counts[kind] > 1 else "")
        return found

    def variable(self, own: Variable, indices: Sequence[str]) -> str:
        """A mean or a contrast has an index for each of its loops. Any other has at most its visit."""
        axes = [axis for axis in ("regime", "h", "group") if axis in own.loops]
        is_listed = own.key.role in (keys.MEAN, keys.CROSSED, CONTRAST)
        given = dict(zip(axes, indices if is_listed else map(AXES.__getitem__, axes), strict=True))
        above, visit = given.pop("regime", ""), [] if is_listed else indices
        row = "" if own in self.parameters or own.key.role == keys.PART else "i"
        visit = ["t"] if own.key.role == nodes.AT_RISK else visit
        return scripted(_letter(own), *self._marks[own], *visit, *given.values(), row, above=above)

    def column(self, name: str, visit: str = "", row: str = "i") -> str:
        """`name` is the script's."""
        return symbol(self._titles[name], visit, row)

    def in_own_names(self, formula: str) -> str:
        """A script's formula, with each column named as the study names it."""

        def own(word: re.Match[str]) -> str:
            stem, _, visit = word[0].rpartition("_")
            if word[0] in self._columns:
                return backticked(self._columns[word[0]])
            return (
                backticked(f"{self._columns[stem]}_{visit}") if stem in self._columns and visit.isdecimal() else word[0]
            )

        return re.sub(r"""'[^']*'|"[^"]*"|\w+(?![\w(])""", own, formula)

    def retained(self, name: str, visit: str) -> str:
        """1 in the rows that an indicator retains."""
        node, schema = self.nodes[name], self.columns.schema
        retention = schema.retentions.get(node) if schema else None
        is_read = retention and (retention.column or node not in self.spec.visits.visit_of)
        level = retention.level if retention and is_read else self.spec.indicators[node].retained
        own = self.column(name, visit)
        if level is None or level in (0, 1):
            return f"(1 - {own})" if level == 0 else own
        return rf"\mathbf{{1}}({own} = {words(str(plain(level)))})"


def _letter(own: Variable) -> str:
    return LETTERS.get(own.key.role, OTHER)


def _subject(own: Variable) -> str:
    if own.key.role == CONTRAST:
        mark = MEASURE_MARKS.get(own.key.subject)
        return words(own.key.subject) if mark is None else mark and rf"\mathrm{{{mark}}}"
    return symbol(own.key.subject) if own.key.role == keys.PROPENSITY and own.key.subject else ""
