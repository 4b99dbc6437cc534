"""The estimators that `compare` and `simulate` set side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from dag2est.errors import Error, NotIdentified, SpecError
from dag2est.identification.formula import Formula, Layer
from dag2est.plan.chain import Chain, build_chain
from dag2est.study.models import own_variant
from dag2est.study.spec import METHODS, Models, Spec, Variant
from dag2est.wording import listing

COMPLETE_CASE = "complete-case"


@dataclass(frozen=True)
class Entries:
    names: tuple[str, ...]
    chains: Mapping[str, Chain]
    refused: Mapping[str, Error]  # those that have no chain


def entries_of(spec: Spec) -> Entries:
    """The study's `compare` entries, or else the complete-case analysis and the three methods."""
    variants = spec.compare or {method: own_variant(spec, method) for method in METHODS}
    chains: dict[str, Chain] = {}
    refused: dict[str, Error] = {}
    for name, variant in variants.items():
        try:
            chains[name] = build_chain(spec, variant)
        except (NotIdentified, SpecError) as error:
            # A slip in what the user asked for stops everything. A method that we added is only left out.
            if isinstance(error, SpecError) and (spec.compare or name == "gcomp"):
                raise
            refused[name] = error
    if not chains:
        raise next(iter(refused.values()))
    if spec.compare:
        return Entries(tuple(variants), chains, refused)
    return Entries((COMPLETE_CASE, *variants), {COMPLETE_CASE: _complete_case(spec), **chains}, refused)


def _complete_case(spec: Spec) -> Chain:
    formula = Formula.of(spec, [Layer(frozenset([*spec.treatments, *spec.indicators]))])
    chain = build_chain(spec, Variant(formula=str(formula), models=Models(family=spec.models.family)))
    # It is there to be biased. The table says whether the graph justifies it, and a sound study raises no warning.
    return replace(chain, warnings=())


def attributed(messages: Mapping[str, Sequence[str]]) -> list[str]:
    """Each distinct message once, after the names of its estimators unless it is true of them all."""
    sources: dict[str, list[str]] = {}
    for name, said in messages.items():
        for message in dict.fromkeys(said):
            sources.setdefault(message, []).append(name)
    return [
        message if len(names) == len(messages) else f"{listing(map(repr, names))}: {message}"
        for message, names in sources.items()
    ]
