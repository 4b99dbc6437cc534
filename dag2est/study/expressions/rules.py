"""Rules and chances: how a regime may decide a treatment from what is known by then."""

from dataclasses import dataclass, field

from dag2est.study.expressions.tree import Column, Constant, Expression, columns_in
from dag2est.study.expressions.varying import at_visit
from dag2est.study.spec import Level

LEVEL = "level"  # the call that holds a level given as text, as in ifelse(old, 'low', 'high')


@dataclass(frozen=True)
class Rule:
    """A value for the treatment in `column`, or the chance of each of its levels. That column is its natural value."""

    column: str
    value: Expression | None
    chances: tuple[tuple[Level, Expression], ...] = ()
    text: str = field(default="", compare=False)
    written: "Rule | None" = field(default=None, compare=False)  # the same for every visit, with its lag() and t

    @property
    def columns(self) -> tuple[str, ...]:
        return columns_in(self.value or Constant(0), *(chance for _, chance in self.chances))

    @property
    def is_certain(self) -> bool:
        """Whether the covariates and the other treatments settle it, so that a person either follows it or not."""
        return self.value is not None and self.column not in self.columns

    def at_visit(self, visit: int) -> "Rule":
        """In the columns of a wide table."""
        chances = tuple((level, at_visit(chance, visit)) for level, chance in self.chances)
        return Rule(self.column, self.value and at_visit(self.value, visit), chances, self.text, self)

    def __str__(self) -> str:
        return f"({self.text})"


@dataclass(frozen=True)
class Possible:
    """Marks the rows to which a rule may give this level."""

    rule: Rule
    level: Level

    def __str__(self) -> str:
        return f"(may be set to {self.level})"


def as_observed(column: str) -> Rule:
    return Rule(column, Column(column), text="as observed")
