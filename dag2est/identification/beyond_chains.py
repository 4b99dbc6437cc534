"""The assumptions and the lines of proof that weights and the ID algorithm add, in symbols and in plain words."""

from collections.abc import Iterator

from dag2est.base.wording import listing
from dag2est.identification.factors import Divisor, Expectation, Mass, inside_out, nodes_in
from dag2est.identification.formula import Formula
from dag2est.identification.general_notation import (
    general_weights,
    kernel_name,
    kernel_text,
    sum_sign,
    weight_chance,
    whole_text,
)
from dag2est.identification.kernels import KernelProof
from dag2est.identification.notation import Notation
from dag2est.identification.swig import Swig


def weight_assumptions(notation: Notation) -> Iterator[tuple[str, str, str]]:
    """Each as its kind, its symbols and its words."""
    plain = general_weights(Notation(notation.spec))
    for (weight, drawn, span), (_, words, _) in zip(general_weights(notation), plain, strict=True):
        name, causes = words.timed(weight.indicator), listing(map(words.timed, sorted(weight.given)))
        independent = f"{drawn.timed(weight.indicator)}{drawn.independent}{drawn.words('all else')}"
        symbols = drawn.conditional(independent, weight.given | weight.retained) + span
        among = f"Among people with {words.conditions(weight.retained)}, b" if weight.retained else "B"
        depends = f"depends on nothing but {causes}" if causes else "is a matter of chance alone"
        yield "random selection", symbols, f"{among}eing retained by {name} {depends}."
        if prevalence := drawn.spec.indicators[weight.indicator].prevalence:
            known = f"{drawn.probability.format(f'{drawn.name(drawn.spec.outcome)}=1')} = {prevalence:g}"
            about = f"In the population, {100 * prevalence:g}% have the event. The intervals take that as exact."
            yield "a known prevalence", known, about
        else:
            possible = f"Whatever the values of {causes}, some" if causes else "Some"
            yield "positivity", f"{weight_chance(drawn, weight)} > 0{span}", f"{possible} are retained by {name}."


def general_assumptions(
    swig: Swig, whole: Expectation, proof: KernelProof, notation: Notation
) -> Iterator[tuple[str, str, str]]:
    spec, dag, order = swig.spec, swig.dag, proof.order
    districts = [sorted(step.nodes, key=order.index) for step in proof.steps if step.rule == "district"]
    if shared := [listing(district, most=20) for district in districts if len(district) > 1]:
        symbols = ", ".join(kernel_name(notation, district, order) for district in districts if len(district) > 1)
        words = f"Unmeasured causes are shared only among {'; and among '.join(shared)}"
        yield "no other confounding", symbols, f"{words}, and only as the graph draws them."
    used = [node for node in order if node in nodes_in(whole)]
    for treatment in (node for node in spec.treatments if node in order):
        below = dag.names(dag.descendants(dag.mask([treatment])) & ~dag.children[dag.index[treatment]])
        if spared := [node for node in used if node in below and node != treatment]:
            symbols = f"{notation.name(treatment)}{notation.no_arrow}{', '.join(map(notation.name, spared))}"
            yield "exclusion", symbols, f"{treatment} affects {listing(spared)} only through the paths that are drawn."
    held = [
        variable.node for part in inside_out(whole) if isinstance(part, Mass | Expectation) for variable in part.given
    ]
    if kept := [node for node in spec.indicators if node in held and node not in order]:
        symbols = notation.conditions(kept)
        yield "exchangeability", symbols, "Given each expectation's other conditions, the retained are like the lost."
    nodes = [node for node in used if node != spec.outcome]
    joint = notation.probability.format(", ".join([*map(notation.name, nodes), *map(notation.condition, kept)]))
    yield "positivity", f"{joint} > 0", f"Every combination of the values of {listing(nodes, most=20)} can occur."
    words = "What is recorded is what each person's own treatment brought about, and it affects nobody else."
    yield "consistency", notation.words("no interference"), words


def general_proof(formula: Formula, notation: Notation) -> Iterator[tuple[str, str]]:
    """Each line as its expression and its reason."""
    whole, proof, spec = formula.general, formula.kernels, formula.spec
    assert whole and proof
    order, events = proof.order, {*spec.treatments, *spec.indicators}
    summed = frozenset().union(*proof.districts)
    start = f"{sum_sign(notation, summed, order)} {notation.name(spec.outcome)}"
    fixed = notation.conditions(events.intersection(order))
    end = f"{notation.words(', at ')}{fixed}" * bool(fixed)

    def line(factors: list[str]) -> str:
        text = notation.times.join([start, *factors])
        if spec.group_nodes:
            group = ", ".join(notation.group())
            text = notation.ratio(text, notation.probability.format(group), False) + notation.words(
                ", within the group"
            )
        return text + end

    ignored = f", with {listing(sorted(proof.ignored))} taken as unmeasured" * bool(proof.ignored)
    yield (
        line([kernel_name(notation, nodes, order) for nodes in proof.districts]),
        f"the truncated factorization{ignored}; Q[C] is the law of C when all other nodes are set",
    )
    for step in proof.steps:
        shown = f"{kernel_name(notation, step.nodes, order)} = {kernel_text(notation, step.kernel, order)}"
        source = kernel_name(Notation(spec), step.source, order)
        reasons = {
            "district": "the chain rule, since no other node shares a latent cause with these",
            "margin": f"summing {source} over {listing(sorted(step.source - step.nodes))}, which the rest ignore",
            "factor": f"the chain rule in {source}, where no other node shares a latent cause with these",
        }
        yield notation.words("the same, where ") + shown, reasons[step.rule]
    divides = any(isinstance(part, Divisor) for part in inside_out(whole))
    spare = f"; it is the same at every value of {listing(one.node for one in whole.over)}"
    yield (
        whole_text(notation, whole),
        f"substituting{', cancelling' * divides} and writing sums as expectations"
        + spare * bool(whole.is_arbitrary and whole.over),
    )
