"""What a script calls each column of the table, and each of its levels."""

from dag2est.output.emit.levels import ZERO_OR_ONE, treatment_coding
from dag2est.output.emit.program.names import Names
from dag2est.output.emit.program.tree import Tree, index, literal
from dag2est.plan.plan import Plan
from dag2est.study.expressions.tree import Column
from dag2est.study.spec import Level
from dag2est.tables.columns.levels import plain
from dag2est.tables.columns.raw import level_text
from dag2est.tables.columns.schema import Coding, Schema

# These mean something in a formula. The name of an event that ends follow-up, or of an indicator, is never in one.
IN_FORMULAS = "C I Q np Intercept bs cr poly center scale offset lag cumsum expit logit"


class Columns:
    """A script holds a column as numbers, unless its levels are words. The column of the series L at visit 2 is L_2."""

    def __init__(self, plan: Plan, schema: Schema | None) -> None:
        self.spec, self.schema = plan.spec, schema
        self.codings = dict(schema.codings) if schema else {}
        self.codings |= {self.column(node): treatment_coding(plan, schema, node) for node in self.spec.treatments}
        self.types: dict[str, str] = dict(self.spec.types)
        if schema is None:
            self._presume_groups()
        self._names = self._named()

    def _presume_groups(self) -> None:
        """Without a table, a variable of `by` is 0 or 1. A series has one type and one coding."""
        estimand, visits = self.spec.estimand, self.spec.visits
        for name in set(estimand.grouped_by).difference(self.spec.roles):
            columns = visits.columns[visits.place_of[name][0]] if name in visits.place_of else (name,)
            self.types = dict.fromkeys(columns, "categorical") | self.types
            if name in estimand.by:
                self.codings |= dict.fromkeys(columns, ZERO_OR_ONE)

    def _named(self) -> dict[str, str]:
        """By baseline column, and by series. Those that are identifiers already have the first choice."""
        spec, names = self.spec, Names()
        columns = [*(column for node in spec.measured for column in spec.columns_of(node)), *spec.design_columns]
        stems = list(dict.fromkeys(self._place(column)[0] for column in columns))
        gates = {self._place(self.column(node))[0] for node in spec.indicators}
        endings = [f"_{visit}" for visit in spec.visits.range]
        found = {}
        for stem in sorted(stems, key=lambda stem: (stem not in spec.visits.columns, not stem.isidentifier())):
            own = endings if stem in spec.visits.columns else []
            found[stem] = names(stem, stem, own)
            if stem not in gates and found[stem] in IN_FORMULAS.split():
                found[stem] = names((stem, "in a formula"), stem, own)
        return found

    def _place(self, column: str) -> tuple[str, int | None]:
        return self.spec.visits.place_of.get(column, (column, None))

    def column(self, name: str) -> str:
        """Of a node that has a role. A group's covariate is named by its column already."""
        return self.spec.columns_of(name)[0] if name in self.spec.roles else name

    def place(self, column: str) -> tuple[str, int | None]:
        """Its name in the script, and its visit if it is of a series."""
        stem, visit = self._place(column)
        return self._names[stem], visit

    def identifier(self, column: str) -> str:
        name, visit = self.place(column)
        return name if visit is None else f"{name}_{visit}"

    def arguments(self, name: str) -> tuple[Tree, Tree]:
        """By which the runtime finds a node's column."""
        stem, visit = self.place(self.column(name))
        return literal(stem), index(visit)

    def coding_of(self, column: Column) -> Coding | None:
        return self.codings.get(column.coded_like or "")

    def is_categorical(self, column: Column) -> bool:
        """A treatment of 0 and 1 is a number, as it is in a fit."""
        name, coding = column.coded_like or "", self.coding_of(column)
        if coding is None:
            return self.types.get(name) == "categorical"
        is_treatment = any(self.spec.columns_of(node)[0] == name for node in self.spec.treatments)
        is_number = is_treatment and coding.arithmetic and coding.numbers == (0, 1) and name not in self.types
        return bool(coding.levels) and not is_number

    def level(self, name: str, level: Level) -> Level:
        """What the script holds for a level of a treatment, an indicator or a covariate."""
        if indicator := self.spec.indicators.get(name):
            return int(indicator.retains(level))
        coding = self.codings.get(self.column(name))
        return level if coding is None else held_as(coding, level)


def held_as(coding: Coding, level: Level) -> Level:
    """NaN for a level that the column lacks."""
    if not coding.levels:
        return plain(float(level))
    position = coding.position(level)
    return float("nan") if position is None else held_levels(coding)[position]


def held_levels(coding: Coding) -> list[Level]:
    return [plain(number) for number in coding.numbers] if coding.arithmetic else list(map(level_text, coding.levels))
