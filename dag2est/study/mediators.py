"""The `mediator` key."""

from collections.abc import Sequence
from dataclasses import replace

from dag2est.base.wording import listing
from dag2est.study.place import Place
from dag2est.study.roles import require_node
from dag2est.study.spec import Spec

MEDIATED_MEASURES = ("direct", "direct_ratio", "indirect", "indirect_ratio", "share_mediated")


def with_mediators(spec: Spec, names: Sequence[str], study: Place) -> Spec:
    if not names:
        return spec
    place, estimand = study.at("mediator"), spec.estimand
    for name in names:
        require_node(name, spec.graph.nodes, "mediator", place)
        if name in spec.graph.latent or spec.roles.get(name, "competing event") != "competing event":
            what = f"the study's {spec.roles[name]}" if name in spec.roles else "latent"
            raise place.error(f"the mediator '{name}' is {what}. Name a measured covariate, or the competing event.")
    if len(spec.treatments) > 1:
        treatments = listing(dict.fromkeys(map(spec.visits.general, spec.treatments)))
        raise place.error(
            f"`mediator` splits the effect of one treatment at one time, but the study sets {treatments}."
        )
    for name, regime in estimand.regimes.items():
        if not regime or any(isinstance(how, dict) for how in regime.values()):
            raise study.at("regimes", name).error(
                f"`mediator` needs fixed levels of the treatment, and '{name}' is none. Remove one or the other."
            )
    if len(estimand.regimes) == 1:
        raise study.at("regimes").error("`mediator` splits a difference, so it needs a second regime. Add one.")
    for key, is_stated in (("bias", estimand.bias), ("formula", spec.formula)):
        if is_stated:
            raise study.at(key).error(f"a stated `{key}` is for the total effect. Remove it, or remove `mediator`.")
    for name in set(estimand.contrasts).intersection(MEDIATED_MEASURES):
        raise study.at("contrasts", name).error(f"'{name}' is already a measure. Give the contrast another name.")
    return spec.asking(mediators=tuple(node for node in spec.graph.nodes if node in names))


def total_effect(spec: Spec) -> Spec:
    """The same study without its mediators. Its right-hand sides and contrasts were written for their chain."""
    if not spec.estimand.mediators:
        return spec
    outcome = spec.models.outcome if isinstance(spec.models.outcome, str) else "default"
    written = {key: value for key, value in spec.visits.written.items() if key not in ("mediator", "contrasts")}
    if "models" in written and outcome == "default":
        written["models"] = {key: value for key, value in written["models"].items() if key != "outcome"}
    plain = replace(spec, models=replace(spec.models, outcome=outcome), visits=replace(spec.visits, written=written))
    return plain.asking(mediators=(), contrasts={})
