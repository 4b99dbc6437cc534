"""The assumptions and the lines of proof that weights and the ID algorithm add, in symbols and in plain words."""

from collections.abc import Iterator

from dag2est.base.wording import listing
from dag2est.identification.dag import Dag
from dag2est.identification.factors import Divisor, Expectation, Mass, inside_out, nodes_in
from dag2est.identification.formula import Formula
from dag2est.identification.general_notation import (
    general_weights,
    kernel_name,
    kernel_text,
    known_prevalence,
    selection_probability,
    sum_sign,
    whole_text,
)
from dag2est.identification.kernels import KernelProof
from dag2est.identification.notation import Notation
from dag2est.identification.problem import Problem
from dag2est.identification.swig import Swig

Stated = tuple[str, str, str]  # an assumption's kind, symbols and words


def weight_assumptions(notation: Notation) -> Iterator[Stated]:
    plain = general_weights(Notation(notation.spec))
    for (weight, unweighted, span), (_, words, _) in zip(general_weights(notation), plain, strict=True):
        name, causes = words.timed(weight.indicator), listing(map(words.timed, sorted(weight.given)))
        independent = f"{unweighted.timed(weight.indicator)}{unweighted.independent}{unweighted.words('all else')}"
        symbols = unweighted.conditional(independent, weight.given | weight.retained) + span
        among = f"Among people with {words.conditions(weight.retained)}, b" if weight.retained else "B"
        depends = f"depends on nothing but {causes}" if causes else "is a matter of chance alone"
        yield "random selection", symbols, f"{among}eing retained by {name} {depends}."
        if prevalence := unweighted.spec.indicators[weight.indicator].prevalence:
            about = f"In the population, {100 * prevalence:g}% have the event. The intervals take that as exact."
            yield "a known prevalence", known_prevalence(unweighted, prevalence), about
        else:
            possible = f"Whatever the values of {causes}, some" if causes else "Some"
            symbols = f"{selection_probability(unweighted, weight)} > 0{span}"
            yield "positivity", symbols, f"{possible} are retained by {name}."


def general_assumptions(swig: Swig, whole: Expectation, proof: KernelProof, notation: Notation) -> Iterator[Stated]:
    read = nodes_in(whole)
    used = [node for node in proof.order if node in read]
    yield from _confounding(proof, notation)
    for treatment in swig.spec.treatments:
        if treatment in proof.order:
            yield from _exclusion(swig.dag, treatment, used, notation)
    held = {one.node for part in inside_out(whole) if isinstance(part, Mass | Expectation) for one in part.given}
    retained = [node for node in swig.spec.indicators if node in held and node not in proof.order]
    if retained:
        words = "Given each expectation's other conditions, the retained are like the lost."
        yield "exchangeability", notation.conditions(retained), words
    yield _positivity([node for node in used if node != swig.spec.outcome], retained, notation)
    words = "What is recorded is what each person's own treatment brought about, and it affects nobody else."
    yield "consistency", notation.words("no interference"), words


def _confounding(proof: KernelProof, notation: Notation) -> Iterator[Stated]:
    districts = [step.nodes for step in proof.steps if step.rule == "district" and len(step.nodes) > 1]
    if districts:
        symbols = ", ".join(kernel_name(notation, nodes, proof.order) for nodes in districts)
        shared = "; and among ".join(listing(sorted(nodes, key=proof.order.index), most=20) for nodes in districts)
        words = f"Unmeasured causes are shared only among {shared}, and only as the graph draws them."
        yield "no other confounding", symbols, words


def _exclusion(dag: Dag, treatment: str, used: list[str], notation: Notation) -> Iterator[Stated]:
    below = dag.names(dag.descendants(dag.mask([treatment])) & ~dag.children[dag.index[treatment]])
    if indirect := [node for node in used if node in below and node != treatment]:
        symbols = f"{notation.name(treatment)}{notation.no_arrow}{', '.join(map(notation.name, indirect))}"
        yield "exclusion", symbols, f"{treatment} affects {listing(indirect)} only through the paths that are drawn."


def _positivity(nodes: list[str], retained: list[str], notation: Notation) -> Stated:
    joint = notation.probability.format(", ".join([*map(notation.name, nodes), *map(notation.condition, retained)]))
    return "positivity", f"{joint} > 0", f"Every combination of the values of {listing(nodes, most=20)} can occur."


def general_proof(formula: Formula, notation: Notation) -> Iterator[tuple[str, str]]:
    """Each line as its expression and its reason."""
    whole, proof, spec = formula.general, formula.kernels, formula.spec
    assert whole and proof
    order = proof.order
    ignored = f", with {listing(sorted(proof.ignored))} taken as unmeasured" if proof.ignored else ""
    reason = f"the truncated factorization{ignored}; Q[C] is the law of C when all other nodes are set"
    yield _factorization(spec, proof, notation), reason
    for step in proof.steps:
        shown = f"{kernel_name(notation, step.nodes, order)} = {kernel_text(notation, step.kernel, order)}"
        source = kernel_name(Notation(spec), step.source, order)
        reasons = {
            "district": "the chain rule, since no other node shares a latent cause with these",
            "margin": f"summing {source} over {listing(sorted(step.source - step.nodes))}, which the rest ignore",
            "factor": f"the chain rule in {source}, where no other node shares a latent cause with these",
        }
        yield notation.words("the same, where ") + shown, reasons[step.rule]
    cancelling = ", cancelling" if any(isinstance(part, Divisor) for part in inside_out(whole)) else ""
    reason = f"substituting{cancelling} and writing sums as expectations"
    if whole.is_arbitrary and whole.over:
        reason += f"; it is the same at every value of {listing(one.node for one in whole.over)}"
    yield whole_text(notation, whole), reason


def _factorization(spec: Problem, proof: KernelProof, notation: Notation) -> str:
    start = f"{sum_sign(notation, frozenset().union(*proof.districts), proof.order)} {notation.name(spec.outcome)}"
    text = notation.times.join([start, *(kernel_name(notation, nodes, proof.order) for nodes in proof.districts)])
    if spec.group_nodes:
        group = notation.probability.format(", ".join(notation.group()))
        text = notation.ratio(text, group, False) + notation.words(", within the group")
    if fixed := notation.conditions(spec.events.intersection(proof.order)):
        text += notation.words(", at ") + fixed
    return text
