"""What can be told from the text of a rule about its treatment, and about the columns that it reads."""

from collections.abc import Iterator

from dag2est.study.expressions.rules import LEVEL, Rule
from dag2est.study.expressions.tree import COMPARISONS, Call, Column, Constant, Expression, parts
from dag2est.study.spec import Level

LOGICAL = (*COMPARISONS, "&", "|")
SHIFTS_FROM_ZERO = (4, 8)  # where a shifted dose mostly lies, so that the shift is half a standard deviation


def expressions_of(rule: Rule) -> list[Expression]:
    return [rule.value] if rule.value else [chance for _, chance in rule.chances]


def levels_given(rule: Rule) -> list[Level] | None:
    """None if it works out a dose."""
    return _levels(rule.value) if rule.value else [level for level, _ in rule.chances]


def _levels(expression: Expression) -> list[Level] | None:
    match expression:
        case Constant(level):
            return [level]
        case Column():
            return []
        case Call(function) if function in LOGICAL:
            return [0, 1]
    function = expression.function
    inner = list(map(_levels, expression.arguments[1:] if function == "ifelse" else expression.arguments))
    levels = [level for own in inner for level in own or ()]
    flips = function == "-" and expression.arguments[0] == Constant(1)
    keeps_binary = (flips or function in ("*", "minimum", "maximum")) and set(levels) <= {0, 1}
    return levels if None not in inner and (keeps_binary or function in (LEVEL, "ifelse")) else None


def dose_landmarks(rule: Rule) -> Iterator[float]:
    """Values for a continuous treatment to surround: the rule's caps and thresholds, and some multiples of a shift."""
    for call in parts(rule.value or Constant(0)):
        if isinstance(call, Call) and Column(rule.column) in call.arguments and call.function not in ("*", "/"):
            for size in (part.value for part in call.arguments if isinstance(part, Constant)):
                if size and not isinstance(size, str):
                    yield from (k * abs(size) for k in SHIFTS_FROM_ZERO) if call.function in ("+", "-") else [size]


def uncompared(expression: Expression) -> Iterator[str]:
    """The columns that it uses as they are, as 0.2 + 0.5*frail does."""
    if isinstance(expression, Column):
        yield expression.name
    elif isinstance(expression, Call) and expression.function not in (*COMPARISONS, "expit"):
        for argument in expression.arguments:
            yield from uncompared(argument)
