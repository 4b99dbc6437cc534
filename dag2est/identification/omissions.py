"""Why each measured covariate is left out of a derived formula."""

from collections import defaultdict

from dag2est.base.wording import listing
from dag2est.identification.dag import members
from dag2est.identification.formula import Formula
from dag2est.identification.notation import path_text
from dag2est.identification.swig import Swig

MAX_PATHS = 10


def omissions(swig: Swig, formula: Formula) -> tuple[str, ...]:
    """One sentence for each reason, with the covariates that it applies to."""
    spec, inner = swig.spec, formula.layers[-1]
    held = swig.mask(formula.layers[-2].events) if len(formula.layers) > 1 else swig.given
    adding, chosen = swig.mask(inner.events) & ~held, swig.mask(inner.covariates)
    tied_to_outcome = swig.connected(swig.outcome, held | chosen)
    tied_to_events = swig.connected(adding, held | chosen)
    after_outcome = swig.descendants(swig.outcome)
    causes_events = swig.ancestors(held | adding)

    reasons: dict[str, list[str]] = defaultdict(list)
    for position in members(swig.covariates & ~chosen & ~swig.outcomes & ~swig.ends & ~swig.groups):
        node = 1 << position
        if node & after_outcome:
            reason = f"a consequence of {spec.outcome}, and not needed"
        elif causes := swig.names(swig.fixed_ancestors[position] & ~held):
            reason = f"affected by {listing(causes)}, and not needed to account for a later event"
        elif hiders := swig.names(swig.hiders[position] & ~held):
            reason = f"hidden by {listing(hiders)}, and not needed"
        elif node & tied_to_outcome & tied_to_events:
            path = swig.open_path(adding, swig.outcome, held | chosen | node) if len(reasons) < MAX_PATHS else ()
            reason = f"a collider; adjusting would open {path_text(spec, path) if path else 'a path'}"
        elif node & tied_to_outcome:
            reason = f"predicts {spec.outcome}, but not needed for a valid answer"
        elif node & causes_events:
            reason = f"an instrument: tells of treatment or selection but no more of {spec.outcome}, so only adds noise"
        else:
            reason = f"tells nothing more of {spec.outcome}"
        reasons[reason].append(swig.nodes[position])
    return tuple(f"{listing(sorted(nodes))}: {reason}." for reason, nodes in reasons.items())
