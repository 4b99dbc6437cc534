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
    fixed = {Variable(node): 0 for node in notation.spec.events}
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
    return notation.probability.format(notation.bar(subject, given))


def _expectation(notation: Notation, factor: Expectation, primes: Primes, is_whole: bool = False) -> str:
    inner = {**primes, **{one: sum(other.node == one.node for other in primes) for one in factor.over}}
    body, given = _product(notation, factor.body, inner), _conditions(notation, factor.given, primes)
    given = ", ".join(filter(None, [given, *(notation.group() if is_whole else ())]))
    inside = notation.bar(body, given)
    if isinstance(factor.body[0], Outcome) and len(factor.body) == 1:
        return notation.expect.format(inside)
    over = ",".join(notation.primed(one.node, inner[one]) for one in factor.over)
    return f"{notation.lowered('E', over)}[{inside}]"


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
    above: list[str] = []
    below: list[str] = []
    for factor, power in in_reading_order(kernel, order):
        if isinstance(factor, Atom):
            given = ", ".join(map(notation.name, sorted(factor.given, key=order.index)))
            text = notation.probability.format(notation.bar(notation.name(factor.node), given))
        else:
            text = f"{sum_sign(notation, factor.over, order)} {kernel_text(notation, factor.body, order)}"
            text = f"[{text}]" if len(kernel) > 1 else text
        (above if power > 0 else below).extend([text] * abs(power))
    top, bottom = notation.times.join(above), notation.times.join(below)
    return notation.ratio(top or "1", bottom, len(below) > 1) if bottom else top


def general_weights(notation: Notation) -> list[tuple[Weight, Notation, str]]:
    """Each weight with the study's own notation. One that repeats over visits comes once, with its span."""
    spec = notation.spec
    assert spec.unweighted
    series: dict[str, dict[int, Weight]] = {}
    for weight in spec.selection_weights:
        visit = spec.visits.visit_of.get(weight.indicator, 0)
        series.setdefault(spec.visits.general(weight.indicator), {})[visit] = weight
    natural = spec.unweighted.asking(treatments=())
    # An event among the causes is a variable there, and no condition on the rows.
    ungated = replace(natural, visits=replace(natural.visits, gates={}))
    found = []
    for own in series.values():
        shapes = {t: [("", (frozenset([one.indicator]), one.given, one.retained))] for t, one in own.items()}
        for run in alike(spec.visits, shapes):
            weight = own[run[-1]]
            shown = natural if weight.given.isdisjoint(spec.ends) else ungated
            t = run[-1] if len(run) > 1 else None
            found.append((weight, type(notation)(shown, None, t), notation.for_each(run)))
    return found


def selection_probability(notation: Notation, weight: Weight) -> str:
    retains = notation.condition(weight.indicator)
    return notation.probability.format(notation.conditional(retains, weight.given | weight.retained))


def known_prevalence(notation: Notation, prevalence: float) -> str:
    return notation.probability.format(f"{notation.name(notation.spec.outcome)}=1") + f" = {prevalence:g}"


def weights_text(notation: Notation) -> str:
    """The clause that follows a formula."""
    parts = []
    for weight, unweighted, span in general_weights(notation):
        if prevalence := unweighted.spec.indicators[weight.indicator].prevalence:
            outcome = unweighted.name(unweighted.spec.outcome)
            sampled = unweighted.probability.format(unweighted.conditional(outcome, [weight.indicator]))
            known = notation.words(" with ") + known_prevalence(unweighted, prevalence)
            parts.append(notation.ratio(unweighted.probability.format(outcome), sampled, False) + known)
        else:
            parts.append(notation.ratio("1", selection_probability(unweighted, weight), False) + span)
    return notation.words(", over the retained rows weighted by ") + notation.words(" and by ").join(parts)
