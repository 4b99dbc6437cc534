"""Turns a sum of products of probabilities into nested expectations, so that regressions can stand for densities."""

from collections.abc import Iterable, Sequence

from dag2est.identification.dag import Dag
from dag2est.identification.factors import Divisor, Expectation, Factor, Mass, Outcome, Variables, free_in
from dag2est.identification.kernels import Flat, Variable
from dag2est.identification.problem import Problem


class Unobservable(Exception):
    """The formula needs a law that the table does not show."""


class Elimination:
    def __init__(self, spec: Problem, dag: Dag, order: Sequence[str]) -> None:
        self.spec, self.dag, self.order = spec, dag, order
        self.fixed = frozenset(map(Variable, spec.events))
        self.causes: dict[Variable, Variables] = {}  # of each variable that has been summed, what its law depends on

    def whole(self, flat: Flat, outermost: Iterable[str]) -> Expectation:
        """`outermost` are the nodes of a group with their ancestors, which the last mean must range over."""
        kept = tuple(Variable(node) for node in sorted(outermost, key=self.order.index))
        factors = self._eliminated(flat, [Outcome(Variable(self.spec.outcome))], kept)
        arbitrary = tuple(sorted(free_in(factors) - self.fixed - set(kept)))
        if kept:
            rest = [factor for factor in factors if not self._is_law_of(factor, kept)]
            if arbitrary or len(factors) - len(rest) != len(kept):
                raise Unobservable
            self.causes |= {law.variable: law.given for law in factors if isinstance(law, Mass) and law not in rest}
            return Expectation(kept, self._required(kept, frozenset()), self._observed(rest))
        only = factors[0]
        is_mean = isinstance(only, Expectation) and all(one.node in self.spec.indicators for one in only.given)
        if len(factors) == 1 and isinstance(only, Expectation) and is_mean and not arbitrary:
            return only
        return Expectation(arbitrary, self._hiders(arbitrary), self._observed(factors), is_arbitrary=True)

    def _is_law_of(self, factor: Factor, variables: Sequence[Variable]) -> bool:
        return isinstance(factor, Mass) and factor.variable in variables

    def _eliminated(self, flat: Flat, start: list[Factor], kept: Sequence[Variable] = ()) -> list[Factor]:
        factors = [*(Mass(*atom) for atom in flat.atoms), *start]
        factors += [Divisor(self._observed(self._eliminated(divisor, []))) for divisor in flat.divisors]
        bound = sorted(set(flat.bound) - set(kept), key=lambda variable: (self.order.index(variable.node), variable))
        for variable in reversed(bound):
            law = next((factor for factor in factors if self._is_law_of(factor, [variable])), None)
            if not isinstance(law, Mass):
                raise Unobservable
            factors.remove(law)
            self.causes[variable] = law.given
            body = [factor for factor in factors if variable in factor.free]
            factors = [factor for factor in factors if variable not in factor.free]
            factors.append(self._expectation(variable, law.given, self._observed(body)))
        return factors

    def _expectation(self, variable: Variable, given: Variables, body: tuple[Factor, ...]) -> Expectation:
        over: tuple[Variable, ...] = (variable,)
        match body:
            case [Expectation() as inner] if (
                variable in inner.given and not inner.given & self.fixed - given - self._hiders(over)
            ):
                if (both := self._context((variable, *inner.over), given | inner.given - {variable})) is not None:
                    over, given, body = (variable, *inner.over), both, inner.body
        # What the law does not depend on may as well be a regressor, and then it need not be taken level by level.
        for other in sorted(free_in(body) - self.fixed - given - set(over)):
            if all(self.order.index(other.node) < self.order.index(own.node) for own in over):
                given = self._context(over, given | {other}) or given
        return Expectation(over, self._required(over, given), body)

    def _observed(self, factors: Iterable[Factor]) -> tuple[Factor, ...]:
        """Each mass among them, in the rows that show it."""
        return tuple(
            Mass(one.variable, self._required((one.variable,), one.given, one.given)) if isinstance(one, Mass) else one
            for one in factors
        )

    def _required(self, over: tuple[Variable, ...], given: Variables, causes: Variables | None = None) -> Variables:
        if (found := self._context(over, given, causes)) is None:
            raise Unobservable
        return found

    def _context(
        self, over: tuple[Variable, ...], given: Variables, causes: Variables | None = None
    ) -> Variables | None:
        """`given`, with the indicators that must retain, if conditioning on all that leaves each law as it is."""
        given |= self._hiders([*over, *given])
        nodes, dag = [variable.node for variable in (*given, *over)], self.dag
        unseen = [v for v in (*over, *given - self.fixed) if v.node in self.spec.indicators]
        if len(set(nodes)) < len(nodes) or any(self.spec.indicators[v.node].hides_all for v in unseen):
            return None
        for place, variable in enumerate(over):
            own, context = self.causes[variable] if causes is None else causes, given.union(over[:place])
            known, more = (dag.mask(other.node for other in some) for some in (own, context - own))
            if own - context or dag.connected(dag.mask([variable.node]), known) & more:
                return None
        return given

    def _hiders(self, variables: Iterable[Variable]) -> Variables:
        direct = (hider for variable in variables for hider in self.spec.hiders_of(variable.node))
        return frozenset(map(Variable, self.spec.with_hiders(direct)))
