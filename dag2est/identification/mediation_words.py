"""A crossed mean's assumptions, proof, warnings and refusal, in symbols and in plain words."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from dag2est.base.wording import listing
from dag2est.errors import NotIdentified
from dag2est.identification.dag import Dag
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.halves import Halves
from dag2est.identification.mediation import Impasse
from dag2est.identification.notation import Notation, path_text, visits_of_steps
from dag2est.identification.patterns import alike, pieces
from dag2est.identification.problem import Problem

Statement = tuple[str, str, str]  # its kind, its symbols and its words


def mediators_text(spec: Problem) -> str:
    return listing(dict.fromkeys(map(spec.visits.general, spec.estimand.mediators)))


def crossed_assumptions(formula: Formula, world: Notation) -> Iterator[Statement]:
    """`world` writes the counterfactuals. A step that repeats over visits comes once."""
    spec, halves, layers = formula.spec, Halves(formula.spec), formula.layers
    blocks = [frozenset(halves.names(block)) for block in halves.blocks([layer.covariates for layer in layers])]
    by_visit, visits = defaultdict(list), visits_of_steps(spec, [layer.variables for layer in layers])
    for visit, layer, block, is_mediated in zip(visits, layers, blocks, formula.mediated, strict=True):
        if layer.events:
            by_visit[visit].append((layer, block, is_mediated))
    stated = {t: [(side, (block, layer.variables)) for layer, block, side in own] for t, own in by_visit.items()}
    for run in alike(spec.visits, stated):
        own = type(world)(spec, world.worlds, run[-1] if len(run) > 1 else None)
        for layer, block, is_mediated in by_visit[run[-1]]:
            for kind, symbols, words in _of_step(own, layer, block, is_mediated):
                yield kind, symbols + own.for_each(run), words
    outcome = spec.visits.general(spec.outcome)
    yield (
        "consistency",
        world.conditional(f"{world.outcome()} = {type(world)(spec).outcome()}", layers[-1].events)
        + world.words(" if the two levels are the same"),
        f"What is recorded of {mediators_text(spec)} and {outcome} is what the treatment that a person had would have "
        "brought about, and nobody's treatment affects anyone else.",
    )


def _of_step(world: Notation, layer: Layer, block: frozenset[str], is_mediated: bool) -> Iterator[Statement]:
    spec, observed = world.spec, type(world)(world.spec, None, world.t)
    (treatment,), names = spec.treatments, _names(world, block)
    subject = ", ".join(world.variable(*piece) for piece in sorted(pieces(spec.visits, block, 3)))
    past = layer.covariates.difference(spec.ends)
    among = f"Among people{' at risk' if spec.ends else ''}{f' with the same {_names(world, past)}' if past else ''}"
    events = ", ".join(world.variable(*piece) for piece in sorted(pieces(spec.visits, layer.events, 2)))
    causes = [f"the value of {treatment}"] if treatment in layer.events else []
    causes += ["being retained"] if layer.events - {treatment} else []
    yield (
        "exchangeability",
        world.conditional(f"{subject}{world.independent}{events}", layer.covariates),
        f"{among}, the {names} that they would have is unrelated to {listing(causes, 'or to')}.",
    )
    if treatment in layer.events and not layer.covariates.isdisjoint([*spec.estimand.mediators, *_changed(world)]):
        own, other = ("reference", "regime") if is_mediated else ("regime", "reference")
        level = world.value(treatment) + ("" if is_mediated else world.star)
        yield (
            "cross-world independence",
            world.conditional(f"{subject}{world.independent}{level}", layer.covariates),
            f"{among}, {names} would respond to the {own}'s level alone, whatever had responded to the {other}'s. "
            "So nothing unmeasured may cause both a mediator and the outcome. No experiment can test this.",
        )
    possible = ["have each of the two levels"] if treatment in layer.events else []
    possible += ["are retained"] if layer.events - {treatment} else []
    propensity = observed.bar(observed.conditions(layer.events), observed.conditions(layer.covariates))
    yield (
        "positivity",
        f"{observed.probability.format(propensity)} > 0",
        f"{among}{', whatever those values are' if past else ''}, some {listing(possible)}.",
    )


def _changed(world: Notation) -> list[str]:
    return [node for node, fixed in world.worlds.items() if world.spec.treatments[0] in fixed]


def _names(notation: Notation, nodes: Collection[str]) -> str:
    plain = Notation(notation.spec, None, notation.t)
    return listing(sorted(plain.timed(*piece) for piece in pieces(notation.spec.visits, nodes, 3)))


def crossed_lines(formula: Formula, world: Notation) -> list[tuple[str, str]]:
    """Each expression, with its reason."""
    averaged = [layer.covariates for layer in formula.layers]
    return [
        (world.expectation(averaged), "iterated expectation"),
        (world.expectation(formula.conditions), "exchangeability and positivity, in each expectation"),
        (
            type(world)(formula.spec).expectation(formula.conditions),
            "cross-world independence, by which each expectation needs only its own level; and consistency",
        ),
    ]


def mediation_warnings(spec: Problem) -> Iterator[str]:
    halves, dag = (
        Halves(spec),
        Dag(spec.graph.nodes, (edge for edge in spec.graph.edges if edge[0] not in spec.indicators)),
    )
    (treatment,), mediators, outcome = (
        spec.treatments,
        dag.mask(spec.estimand.mediators),
        spec.visits.general(spec.outcome),
    )
    if halves.witnesses:
        first, names = halves.witnesses[0], dict.fromkeys(map(spec.visits.general, halves.witnesses))
        mediator = dag.names(dag.descendants(dag.mask([first])) & mediators)[0]
        path = (*dag.directed_path(treatment, first), *dag.directed_path(first, mediator)[1:])
        yield (
            f"These are not the natural effects: {treatment} changes {listing(names)}, which causes both a mediator "
            f"and the outcome. Paths through it count as direct, even {path_text(spec, path)} -> … -> {outcome}. To "
            "count them as indirect, list it under `mediator` too."
        )
    if not halves.descendants(halves.children[-1]) & halves.outcomes:
        yield (
            f"No path leads from {treatment} through {mediators_text(spec)} to {outcome} that could count as indirect, "
            "so the graph assumes that there is no indirect effect. Check its arrows."
        )


def mediation_refusal(spec: Problem, impasse: Impasse) -> NotIdentified:
    """The total effect has a formula."""
    opening = f"No formula was found for the effects through {mediators_text(spec)}, although the total effect has one."
    if impasse.cut_short:
        reason = "The search was cut short: the nodes have too many possible orders."
    elif not impasse.path:
        reason = f"The groups need {impasse.node}, which is not recorded for everyone."
    else:
        tie = "is confounded" if impasse.reached.events else "responds to both levels at once"
        path = path_text(spec, impasse.path)
        reason = f"Whatever is adjusted for, {impasse.node} {tie}. At best, this path is open:\n  {path}"
    latent = [node for node in impasse.path if node in spec.graph.latent and node not in spec.graph.bidirected]
    remedy = f"Measuring {listing(latent)} would close it." if latent else ""
    ways = "Remove `mediator` for the total effect. `bounds` and `bias` serve only that."
    return NotIdentified("\n\n".join([opening, reason, f"{remedy} {ways}".strip()]), "unknown", impasse.path)
