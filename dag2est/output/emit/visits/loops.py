"""Rolls statements that differ only in their numbers into loops. A loop stands for exactly the statements given."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dag2est.output.emit.script.code import INDENT, STRING

SLOT = "\0"  # no literal holds it unescaped
LONGEST_BODY = 24
TOKEN = re.compile(rf"{STRING}|(?<![\w.])(?<!\de-)(?:0|[1-9]\d*)(?![\w.])")
NUMERAL = re.compile(r"(?:(?<![\d=])|(?<=visit=))(?:0|[1-9]\d{0,8})(?!\d)")  # a group's level, as in W=1, is no visit

Numbers = tuple[int, ...]


class Run(NamedTuple):
    """Statements with slots for their numbers. Each number is its offset plus its slope times t."""

    templates: tuple[str, ...]
    slopes: Numbers
    step: int  # of t; 0 if this is no loop
    numbers: Numbers  # t's start and stop, and then the offsets


def rolled(statements: Sequence[str]) -> list[str]:
    return [line for run in _runs(statements) for line in _lines(run, (0,) * len(run.numbers))]


def rolled_horizons(groups: Sequence[tuple[int, Sequence[str]]]) -> list[str]:
    """Each group is a horizon and its statements. The last show the pattern best, so loops grow backwards from them."""
    lines: list[str] = []
    waiting = list(groups)
    while waiting:
        last, statements = waiting.pop()
        runs, first = _runs(statements), last
        earlier = _runs(waiting[-1][1]) if waiting else []
        is_alike = [run[:3] for run in earlier] == [run[:3] for run in runs]
        pairs = zip(runs, earlier if is_alike else runs, strict=True)
        rates = [_plus(run.numbers, before.numbers, -1) for run, before in pairs]
        while waiting and waiting[-1][0] == first - 1:
            expected = _moved(runs, rates, first - 1 - last)
            if [line for run in expected for line in _unrolled(run)] != list(waiting[-1][1]):
                break
            first = waiting.pop()[0]
        if first == last:
            lines[:0] = rolled(statements)
            continue
        body = (line for pair in zip(_moved(runs, rates, -last), rates, strict=True) for line in _lines(*pair))
        lines[:0] = [f"for h in range({first}, {last + 1}):", *(INDENT + line for line in body)]
    return lines


def comprehension(items: Sequence[str]) -> str | None:
    """`item for s in range(...)`, if several items are one such series."""
    if len(items) < 3 or any(" for s in " in item for item in items):
        return None
    runs = _runs(items)
    if len(runs) > 1 or len(runs[0].templates) > 1:
        return None
    head, body = _lines(runs[0], (0,) * len(runs[0].numbers), "s")
    return f"{body.strip()} {head.removesuffix(':')}"


def stacked(items: Sequence[str]) -> str:
    return f"np.array([{comprehension(items) or ', '.join(items)}])"


def _plus(numbers: Numbers, slopes: Numbers, times: int) -> Numbers:
    return tuple(number + slope * times for number, slope in zip(numbers, slopes, strict=True))


def _moved(runs: Sequence[Run], rates: Sequence[Numbers], by: int) -> list[Run]:
    return [run._replace(numbers=_plus(run.numbers, rate, by)) for run, rate in zip(runs, rates, strict=True)]


def _parsed(statement: str) -> tuple[str, Numbers]:
    """Comments, f-strings and strings with escapes keep their digits."""

    def slotted(token: re.Match[str]) -> str:
        if token[0].startswith("f") or "\\" in token[0]:
            return token[0]
        numbers.extend(map(int, NUMERAL.findall(token[0])))
        return NUMERAL.sub(SLOT, token[0])

    numbers: list[int] = []
    return statement if statement.startswith("#") else TOKEN.sub(slotted, statement), tuple(numbers)


def _runs(statements: Sequence[str]) -> list[Run]:
    parsed, runs, start = list(map(_parsed, statements)), [], 0
    while start < len(parsed):
        loops = filter(None, (_loop(parsed[start:], size) for size in range(1, LONGEST_BODY + 1)))
        template, numbers = parsed[start]
        run = max(loops, key=_length, default=Run((template,), (0,) * len(numbers), 0, (0, 1, *numbers)))
        runs.append(run)
        start += _length(run)
    return runs


def _length(run: Run) -> int:
    return len(run.templates) * abs(run.numbers[1] - run.numbers[0])


def _loop(parsed: Sequence[tuple[str, Numbers]], size: int) -> Run | None:
    """The longest loop at the start whose body has `size` statements."""

    def turn(count: int) -> tuple[tuple[str, ...], Numbers]:
        body = parsed[count * size : (count + 1) * size]
        return tuple(template for template, _ in body), tuple(number for _, own in body for number in own)

    (templates, first), (repeated, second) = turn(0), turn(1)
    if templates != repeated:
        return None
    steps, count = _plus(second, first, -1), 2
    while turn(count) == (templates, _plus(first, steps, count)):
        count += 1
    # t is the commonest of the numbers that step by one, and above all of those that end a node's name.
    before = "".join(templates).split(SLOT)
    votes = Counter[tuple[int, int]]()
    for text, number, step in zip(before, first, steps, strict=False):
        votes[number, step] += (abs(step) == 1) * (1 + 2 * text.endswith("_"))
    if not votes.total():
        return None
    (start, step), _ = votes.most_common(1)[0]
    slopes = tuple(own * step for own in steps)
    return Run(templates, slopes, step, (start, start + count * step, *_plus(first, slopes, -start)))


def _unrolled(run: Run) -> Iterator[str]:
    start, stop, *offsets = run.numbers
    for t in range(start, stop, run.step or 1):
        numbers = iter(_plus(tuple(offsets), run.slopes, t))
        for first, *rest in (template.split(SLOT) for template in run.templates):
            yield first + "".join(f"{next(numbers)}{text}" for text in rest)


def _lines(run: Run, rates: Numbers, variable: str = "t") -> Iterator[str]:
    """`rates` are the slopes of the run's numbers in h."""
    terms = zip(rates, (0, 0, *run.slopes), run.numbers, strict=True)
    sums = (_sum({"h": rate, variable: slope, "": offset}) for rate, slope, offset in terms)
    start, stop = next(sums), next(sums)
    if run.step:
        limits = [start, stop, "-1"] if run.step < 0 else [stop] if start == "0" else [start, stop]
        yield f"for {variable} in range({', '.join(limits)}):"
    for template in run.templates:
        yield INDENT * bool(run.step) + re.sub(f"{STRING}|{SLOT}", lambda found: _filled(found, sums), template)


def _sum(terms: dict[str, int]) -> str:
    text = ""
    for name, factor in terms.items():
        size = f"{abs(factor)} * {name}".removeprefix("1 * ") if name else str(abs(factor))
        text += f" {'-' if factor < 0 else '+'} {size}" * bool(factor)
    return re.sub(r"^ \+ |^ (-) ", r"\1", text) or "0"


def _filled(found: re.Match[str], sums: Iterator[str]) -> str:
    first, *rest = found[0].split(SLOT)
    numbers = [next(sums) for _ in rest]
    if found[0] == SLOT:
        is_whole = found.string[: found.start()].endswith(("[", "(", ", ")) and found.string[found.end()] in "]),"
        return numbers[0] if is_whole or numbers[0].isalnum() else f"({numbers[0]})"
    if not all(map(str.isdigit, numbers)):
        first, *rest = ("f" + re.sub(r"([{}])", r"\1\1", found[0])).split(SLOT)
        numbers = [number if number.isdigit() else f"{{{number}}}" for number in numbers]
    return first + "".join(number + text for number, text in zip(numbers, rest, strict=True))
