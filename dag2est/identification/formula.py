"""Nested expectations as values."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from dag2est.identification.factors import Expectation
from dag2est.identification.general_notation import weights_text, whole_text
from dag2est.identification.halves import Halves
from dag2est.identification.kernels import KernelProof
from dag2est.identification.notation import AtReference, Notation
from dag2est.identification.patterns import pieces
from dag2est.identification.problem import Problem
from dag2est.study.spec import Spec


@dataclass(frozen=True)
class Layer:
    """What one expectation conditions on. An event is a treatment at the regime's value, or an indicator retained."""

    events: frozenset[str] = frozenset()
    covariates: frozenset[str] = frozenset()

    @property
    def variables(self) -> frozenset[str]:
        return self.events | self.covariates

    def __or__(self, other: Layer) -> Layer:
        return Layer(self.events | other.events, self.covariates | other.covariates)

    def __sub__(self, other: Layer) -> Layer:
        return Layer(self.events - other.events, self.covariates - other.covariates)


@dataclass(frozen=True, repr=False)
class Formula:
    """E[... E[Y | last layer] ... | first layer]. The first layer has no covariates, so the whole is a number."""

    layers: tuple[Layer, ...]
    spec: Problem = field(compare=False)
    general: Expectation | None = None  # the whole formula, if it is no chain; then there is one empty layer
    kernels: KernelProof | None = field(default=None, compare=False)  # how that was found

    @classmethod
    def of(cls, spec: Spec, layers: Iterable[Layer]) -> Formula:
        return cls(tuple(layers), Problem.of(spec))

    def nested(self) -> Formula:
        """The same chain, with each layer keeping all that the layers outside it condition on."""
        layers = [self.layers[0]]
        for layer in self.layers[1:]:
            layers.append(layers[-1] | layer)
        return Formula.of(self.spec, layers)

    @cached_property
    def mediated(self) -> tuple[bool, ...]:
        """For a crossed mean: whether each expectation takes the treatment at the reference's level."""
        if not self.spec.estimand.mediators:
            return (False,) * len(self.layers)
        return Halves(self.spec).sides([layer.covariates for layer in self.layers])

    @property
    def conditions(self) -> list[frozenset[str]]:
        pairs = zip(self.layers, self.mediated, strict=True)
        return [AtReference(layer.variables) if is_mediated else layer.variables for layer, is_mediated in pairs]

    def __repr__(self) -> str:
        return self.text()

    def text(self, notation: type[Notation] = Notation, weighted: bool = True) -> str:
        own, layers = notation(self.spec), self.conditions
        text = whole_text(own, self.general) if self.general else own.expectation(layers)
        if weighted and self.spec.selection_weights:
            text += weights_text(own)
        return text + self._departures(own) if weighted else text

    def _departures(self, notation: Notation) -> str:
        """The clause that says where the formula is not to be read as it stands."""
        spec, text = self.spec, ""
        for nodes, words in ((spec.biased - spec.given_up, "the stated bias"), (spec.given_up, "bounds")):
            if own := nodes & self.layers[-1].events:
                names = sorted(notation.timed(*piece) for piece in pieces(spec.visits, own, 3))
                text += notation.words(f", with {words} at ") + ", ".join(names)
        return text
