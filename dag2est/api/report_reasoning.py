"""The report's graph, assumptions and proofs. What regimes share is said once."""

from collections.abc import Sequence

from dag2est.api.identify import Identification
from dag2est.api.report_sections import subheading, subsections
from dag2est.base.documents.document import Block, Section, Text, bulleted
from dag2est.base.wording import listing
from dag2est.identification.problem import Problem
from dag2est.identification.statements import Assumption, assumptions, regimes_served
from dag2est.output.pages import identification, prose
from dag2est.output.pages.figures import diagram_figure
from dag2est.output.pictures.graphs import distinct_swigs, swig_diagram
from dag2est.plan.chain import Chain
from dag2est.study.spec import Spec


def graph_blocks(spec: Spec, figure: Block) -> list[Block]:
    about = (
        "The study's causal graph, drawn as a single-world intervention graph (SWIG). A superscript marks the value "
        "that a variable would take under the regime. Each arrow that is absent is an assumption."
    )
    visits = spec.visits  # the first shows the pattern
    stands_for = [
        f"{node} stands for {listing(block, most=60)}."
        for node, block in spec.columns.items()
        if visits.visit_of.get(node) in (None, visits.first)
    ]
    return [Text(about), figure, Text(" ".join(stands_for))]


def graph_and_assumptions(chain: Chain) -> Section:
    derivation = chain.derivation
    graph = graph_blocks(chain.spec, diagram_figure(swig_diagram(_swigs(chain)[0], derivation.open_path)))
    if not derivation.justified:
        objection = Text(f"There is no proof: {derivation.objection}.", "warning")
        return Section("The graph and the formula", [*graph, *identification.formula_blocks(derivation), objection])
    about = "The answer is an effect only if these hold and the models are right. The data alone cannot confirm them."
    return Section("The graph and its assumptions", [*graph, subheading("Assumptions"), Text(about), *_assumed(chain)])


def _swigs(chain: Chain) -> list[Problem]:
    specs = (own.derivation.spec for own in (chain, *chain.others))
    return distinct_swigs([spec.unweighted or spec for spec in specs])


def _assumed(chain: Chain) -> list[Block]:
    """Those of all regimes, and then those that only some need."""
    chains, needing = (chain, *chain.others), dict[Assumption, tuple[Chain, ...]]()
    for own in chains:
        for item in assumptions(own.derivation, identification.HtmlNotation):
            needing[item] = (*needing.get(item, ()), own)
    if not needing:
        return [Text("None: nothing is set and nobody is lost, so the mean is the observed one.")]
    blocks: list[Block] = []
    for users in sorted(dict.fromkeys(needing.values()), key=len, reverse=True):
        if len(users) < len(chains):
            blocks.append(Text(f"For {listing(regimes_served(own.derivation) for own in users)}:"))
        blocks.append(identification.assumptions_table([item for item in needing if needing[item] == users]))
    return blocks


def proofs(chain: Chain) -> Sequence[Section]:
    if not chain.derivation.justified:
        return []
    blocks: list[Block] = []
    for own in (chain, *chain.others):
        blocks += [subheading(f"For {regimes_served(own.derivation)}")] if chain.others else []
        blocks += _proved(own)
    if others := _swigs(chain)[1:]:
        blocks += [subheading("The other regimes' graphs"), *(diagram_figure(swig_diagram(own)) for own in others)]
    return [Section("Formula and proof", blocks, is_folded=True)]


def _proved(chain: Chain) -> list[Block]:
    derivation, blocks = chain.derivation, identification.formula_blocks(chain.derivation)
    if not chain.complete:
        blocks.append(Text(f"The proof is of the formula, not of the fitted models. {prose.INCOMPLETE}", "warning"))
    left_out = subsections(bulleted("Left out", Identification(derivation).left_out))
    return [*blocks, *identification.proof_blocks(derivation), *left_out]
