"""How kernels, formulas that are no chain, and weights are written, in any notation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from dag2est.identification.factors import Divisor, Expectation, Factor, Mass, Outcome
from dag2est.identification.kernels import Atom, Kernel, Variable, in_reading_order
from dag2est.identification.notation import Notation
from dag2est.identification.patterns import alike
from dag2est.identification.problem import Weight

Primes = Mapping[Variable, int]


def whole_text(notation: Notation, whole: Expectation) -> str:
    spec = notation.spec
    fixed = {Variable(node): 0 for node in (*spec.treatments, *spec.indicators)}
    if whole.is_arbitrary and not whole.over:
        return _product(notation, whole.body, fixed)
    return _expectation(notation, whole, fixed, is_whole=True)


def _product(notation: Notation, factors: Sequence[Factor], primes: Primes) -> str:
    top = notation.times.join(_factor(notation, one, primes) for one in factors if not isinstance(one, Divisor))
    below = [part for one in factors if isinstance(one, Divisor) for part in one.body]
    return notation.ratio(top or "1", _product(notation, below, primes), len(below) > 1) if below else top


def _factor(notation: Notation, factor: Outcome | Mass | Expectation, primes: Primes) -> str:
    if isinstance(factor, Outcome):
        return notation.name(factor.variable.node)
    if isinstance(factor, Expectation):
        return _expectation(notation, factor, primes)
    subject, given = _conditions(notation, [factor.variable], primes), _conditions(notation, factor.given, primes)
    return notation.probability.format(subject + (notation.given + given) * bool(given))


def _expectation(notation: Notation, factor: Expectation, primes: Primes, is_whole: bool = False) -> str:
    inner = {**primes, **{one: sum(other.node == one.node for other in primes) for one in factor.over}}
    body, given = _product(notation, factor.body, inner), _conditions(notation, factor.given, primes)
    given = ", ".join(filter(None, [given, *(notation.group() if is_whole else ())]))
    text = notation.expect.format(body + (notation.given + given) * bool(given))
    if isinstance(factor.body[0], Outcome) and len(factor.body) == 1:
        return text
    over = ",".join(notation.primed(one.node, inner[one]) for one in factor.over)
    return notation.lowered("E", over) + text.removeprefix("E")


def _conditions(notation: Notation, variables: Iterable[Variable], primes: Primes) -> str:
    spec, parts = notation.spec, []
    for one in sorted(variables, key=lambda one: (one.node not in spec.treatments, one.node in spec.indicators, one)):
        if primes[one]:
            parts.append(f"{notation.name(one.node)}={notation.primed(one.node, primes[one])}")
        else:
            parts.append(notation.condition(one.node))
    return ", ".join(parts)


def kernel_name(notation: Notation, nodes: Iterable[str], order: Sequence[str]) -> str:
    return f"{notation.name('Q')}[{', '.join(map(notation.name, sorted(nodes, key=order.index)))}]"


def sum_sign(notation: Notation, nodes: Iterable[str], order: Sequence[str]) -> str:
    return notation.lowered(notation.sigma, ",".join(map(notation.name, sorted(nodes, key=order.index))))


def kernel_text(notation: Notation, kernel: Kernel, order: Sequence[str]) -> str:
    sides: tuple[list[str], list[str]] = ([], [])
    for factor, power in in_reading_order(kernel, order):
        if isinstance(factor, Atom):
            given = ", ".join(map(notation.name, sorted(factor.given, key=order.index)))
            text = notation.probability.format(notation.name(factor.node) + (notation.given + given) * bool(given))
        else:
            text = f"{sum_sign(notation, factor.over, order)} {kernel_text(notation, factor.body, order)}"
            text = f"[{text}]" if len(kernel) > 1 else text
        sides[power < 0].extend([text] * abs(power))
    top, bottom = (notation.times.join(side) for side in sides)
    return notation.ratio(top or "1", bottom, len(sides[1]) > 1) if bottom else top


def general_weights(notation: Notation) -> list[tuple[Weight, Notation, str]]:
    """Each weight with the study's own notation. One that repeats over visits comes once, with its span."""
    spec = notation.spec
    assert spec.unweighted
    visit_of, series = spec.visits.visit_of if spec.visits else {}, dict[str, dict[int, Weight]]()
    for weight in spec.selection_weights:
        stem = spec.visits.general(weight.indicator) if spec.visits else weight.indicator
        series.setdefault(stem, {})[visit_of.get(weight.indicator, 0)] = weight
    found, natural = [], spec.unweighted.asking(treatments=())
    for own in series.values():
        shapes = {t: [("", (frozenset([one.indicator]), one.given, one.retained))] for t, one in own.items()}
        for run in alike(spec.visits, shapes) if spec.visits and len(own) > 1 else [range(min(own), min(own) + 1)]:
            is_run = len(run) > 1
            span = f"{notation.words(' for ')}{notation.span(run)}" * is_run
            # An event among the causes is a variable there, and no condition on the rows.
            shown = (
                natural
                if own[run[-1]].given.isdisjoint(spec.ends)
                else replace(natural, visits=replace(natural.visits, gates={}))
            )
            found.append((own[run[-1]], type(notation)(shown, None, run[-1] if is_run else None), span))
    return found


def weight_chance(drawn: Notation, weight: Weight) -> str:
    return drawn.probability.format(
        drawn.conditional(drawn.condition(weight.indicator), weight.given | weight.retained)
    )


def weights_text(notation: Notation) -> str:
    """The clause that follows a formula."""
    parts = []
    for weight, drawn, span in general_weights(notation):
        if prevalence := drawn.spec.indicators[weight.indicator].prevalence:
            outcome = drawn.name(drawn.spec.outcome)
            sampled = drawn.probability.format(drawn.conditional(outcome, [weight.indicator]))
            known = f"{notation.words(' with ')}{drawn.probability.format(f'{outcome}=1')} = {prevalence:g}"
            parts.append(notation.ratio(drawn.probability.format(outcome), sampled, False) + known)
        else:
            parts.append(notation.ratio("1", weight_chance(drawn, weight), False) + span)
    return notation.words(", over the retained rows weighted by ") + notation.words(" and by ").join(parts)
