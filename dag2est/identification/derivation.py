"""A formula with its checked proof: the result of this stage."""

from dataclasses import dataclass

from dag2est.errors import Error
from dag2est.identification.checker import check
from dag2est.identification.covariates import formula_for
from dag2est.identification.formula import Formula
from dag2est.identification.formula_parser import parse_formula
from dag2est.identification.proof import Step, write_proof
from dag2est.identification.refusal import objection, refusal
from dag2est.identification.search import Obstacle, Search
from dag2est.identification.shorten import shortest_steps
from dag2est.identification.swig import Swig
from dag2est.study.spec import Spec, Variant
from dag2est.wording import listing


@dataclass(frozen=True)
class Derivation:
    swig: Swig
    formula: Formula
    proof: tuple[Step, ...]  # empty when the graph does not justify the formula
    stated: bool  # by the user
    objection: str | None = None  # a clause that says why the proof fails
    open_path: tuple[str, ...] = ()

    @property
    def spec(self) -> Spec:
        return self.swig.spec

    @property
    def justified(self) -> bool:
        return self.objection is None

    @property
    def warnings(self) -> tuple[str, ...]:
        swig, spec = self.swig, self.spec
        found = []
        if self.objection:
            found.append(f"The graph does not justify {self.formula}: {self.objection}. Expect bias.")
        if idle := swig.names(swig.mask(spec.treatments) & ~swig.dag.ancestors(swig.outcome)):
            found.append(
                f"No path leads from {listing(idle, 'or')} to {spec.outcome}, so the graph assumes that there is no "
                f"effect. To estimate one, add the edge {idle[-1]} -> {spec.outcome}."
            )
        return (*found, *spec.warnings)


def derive(spec: Spec, variant: Variant) -> Derivation:
    """The variant's own formula, judged; or else the best chain, raising NotIdentified if there is none."""
    swig = Swig(spec)
    if variant.formula is not None:
        return judge(swig, parse_formula(spec, variant.formula, (*variant.key, "formula")))
    search = Search(swig)
    order = search.run()
    if isinstance(order, Obstacle):
        raise refusal(swig, order)
    derivation = judge(swig, formula_for(swig, shortest_steps(search, order)), stated=False)
    if not derivation.justified:
        raise Error(
            f"The proof checker rejected the derived formula {derivation.formula}: {derivation.objection}. "
            "This is a fault in dag2est; please report it with the study."
        )
    return derivation


def judge(swig: Swig, formula: Formula, stated: bool = True) -> Derivation:
    proof = write_proof(swig, formula)
    flaw = check(swig.spec, formula, proof)
    if flaw is None:
        return Derivation(swig, formula, proof, stated)
    if flaw.kind == "malformed":
        return Derivation(swig, formula, (), stated, "its proof is malformed")
    return Derivation(swig, formula, (), stated, *objection(swig, formula, flaw))
