"""The contrasts of a plan's means: the usual ones, the restricted mean time, and a study's own expressions."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby

from dag2est.base import limits
from dag2est.base.wording import did_you_mean
from dag2est.errors import SpecError
from dag2est.plan.contrast_parts import DEEPEST
from dag2est.plan.keys import CROSSED, MEAN, PART, Key, Target
from dag2est.plan.nodes import Computed, Contrast, Mean, Parameter, Value
from dag2est.plan.plan import Choices
from dag2est.plan.structural import structural_terms
from dag2est.study.expressions.tree import Call, Column, Expression
from dag2est.study.mediators import MEDIATED_MEASURES
from dag2est.study.place import excerpt
from dag2est.study.spec import Spec

ADVICE = "A contrast looks like mean[both] - mean[drug] - mean[diet] + mean[none]."
# A name in backticks, one with a label in brackets, or one that would be taken for a stand-in.
_NEEDS_STAND_IN = re.compile(
    r"`([^`]+)`|(?<![\w.])[^\W\d]\w*(?:\((?:[^()\[\]]|\([^()]*\))*\))*\s*\[[^][]*\]|(?<![\w.])parameter__\d+\b"
)


def contrasts_of(spec: Spec, estimated: Sequence[Mean], choices: Choices) -> list[Contrast]:
    means, crossed = ([mean for mean in estimated if mean.key.role == role] for role in (MEAN, CROSSED))
    found = [*_usual(means, choices), *_split(means, crossed, choices), *_restricted_means(spec, means, choices)]
    known = parameters_of(estimated, found) if spec.estimand.contrasts else {}
    upper_bound = len(found) + limits.OWN_CONTRASTS
    for name, text in spec.estimand.contrasts.items():
        with _located(spec, name):
            for node in own_contrasts(name, text, known, [mean.target for mean in means]):
                found.append(node)
                known[node.name] = replace(node.expression, key=node.key, words=node.name)
            if len(found) > upper_bound:
                raise SpecError(
                    f"with one for each visit and group, the contrasts pass the limit of {limits.OWN_CONTRASTS:,}. "
                    "List fewer `contrasts` or `horizons`."
                )
    return found


def check_contrasts(spec: Spec) -> None:
    """Their syntax. Their names may be those of levels in a table."""
    if spec.estimand.grid.msm:
        structural_terms(spec)
    for name, text in spec.estimand.contrasts.items():
        with _located(spec, name):
            parse_contrast(text)


@contextmanager
def _located(spec: Spec, name: str) -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        raise spec.origin.error(("contrasts", name), f"in the contrast '{name}': {error}") from None


def parameters_of(means: Sequence[Mean], contrasts: Sequence[Contrast]) -> dict[str, Value]:
    """What a contrast's expression may name."""
    return {**{node.name: Parameter(node) for node in means}, **{node.name: node.expression for node in contrasts}}


def _usual(means: Sequence[Mean], choices: Choices) -> Iterator[Contrast]:
    references = {mean.target[1:]: mean for mean in means if mean.regime == choices.reference}
    for measure in _measures(choices):
        for mean in means:
            if mean is not (reference := references[mean.target[1:]]):
                expression = _expression(measure, Parameter(mean), Parameter(reference))
                yield Contrast(Key(measure, target=mean.target), reference.regime, expression)


def _measures(choices: Choices) -> list[str]:
    if choices.binary is not False or choices.family == "binomial":
        return ["difference", "ratio", "odds_ratio"]
    return ["difference", "ratio"] if choices.family == "poisson" else ["difference"]


def _split(means: Sequence[Mean], crossed: Sequence[Mean], choices: Choices) -> Iterator[Contrast]:
    """The parts of each difference, on either side of its crossed mean."""
    plain = {mean.target: Parameter(mean) for mean in means} if crossed else {}
    parts: dict[str, list[Computed]] = {measure: [] for measure in MEDIATED_MEASURES}
    for mean in crossed:
        own, middle, reference = (
            plain[mean.target],
            Parameter(mean),
            plain[mean.target._replace(regime=choices.reference)],
        )
        for name, pair in (("direct", (middle, reference)), ("indirect", (own, middle))):
            parts[name].append(Computed("-", pair))
            parts[f"{name}_ratio"] += [Computed("/", pair)] if "ratio" in _measures(choices) else []
        parts["share_mediated"].append(Computed("/", (parts["indirect"][-1], Computed("-", (own, reference)))))
    for measure, expressions in parts.items():
        for mean, expression in zip(crossed, expressions, strict=False):
            yield Contrast(Key(measure, target=mean.target), choices.reference, expression)


def _expression(measure: str, first: Parameter, second: Parameter) -> Computed:
    if measure != "odds_ratio":
        return Computed("-" if measure == "difference" else "/", (first, second))
    top, bottom = (Computed("*", (a, Computed("-", (1, b)))) for a, b in ((first, second), (second, first)))
    return Computed("/", (top, bottom), words=f"the odds of {first.model.name} over the odds of {second.model.name}")


def _restricted_means(spec: Spec, means: Sequence[Mean], choices: Choices) -> Iterator[Contrast]:
    """The area under the curve of 1 - risk, which steps down at the end of each visit. It needs every horizon."""
    visits = spec.visits
    if not visits.ends or not 1 < len(spec.estimand.horizons) == len(visits.outcomes):
        return
    areas: dict[Target, Contrast] = {}
    for curve, own in groupby(means, lambda mean: mean.target.curve):
        *earlier, last = own
        risks: Value = Parameter(earlier[0])
        for mean in earlier[1:]:
            risks = Computed("+", (risks, Parameter(mean)))
        words = f"the area under 1 minus the risk of '{curve}', to the end of visit {last.visit}"
        area = Computed("*", (visits.table.step, Computed("-", (len(spec.estimand.horizons), risks))), words=words)
        areas[curve] = Contrast(Key("restricted_mean", target=curve), None, area, last.visit)
    yield from areas.values()
    for curve, node in areas.items():
        if node is not (other := areas[curve._replace(regime=choices.reference)]):
            gap = Computed("-", (node.expression, other.expression), words=f"{node.name} minus {other.name}")
            yield Contrast(Key("restricted_mean_difference", target=curve), choices.reference, gap, node.until)


def parse_contrast(text: str) -> Expression:
    """Each parameter is a column, named as in `fit.params`."""
    from dag2est.study.expressions.plain_reader import PlainReader

    names: dict[str, str] = {}  # by the plain word that stands in for each

    def stand_in(found: re.Match[str]) -> str:
        word = f"parameter__{len(names)}"
        names[word] = found[1] or re.sub(r"\s*,\s*", ", ", re.sub(r"\s*([][=])\s*", r"\1", found[0]))
        return word

    plain = _NEEDS_STAND_IN.sub(stand_in, text)
    expression = PlainReader((), lambda word: Column(names.get(word, word))).expression(plain, ADVICE)
    if not _parameters_in(expression):
        raise SpecError(f"it uses no parameter. {ADVICE}")
    return expression


def own_contrasts(name: str, text: str, known: Mapping[str, Value], targets: Sequence[Target]) -> Iterator[Contrast]:
    """One contrast; or, if a parameter's name leaves out its visit or its group, one for each of those."""
    expression = parse_contrast(text)
    written = _parameters_in(expression)
    found: dict[Target, dict[str, str]] = {}
    for _, visit, group in dict.fromkeys(target._replace(regime="") for target in targets):
        full = {short: _completed(short, Target("", visit, group), known) for short in written}
        by_visit = any(added.visit is not None for _, added in full.values())
        by_group = any(added.group is not None for _, added in full.values())
        target = Target("", visit if by_visit else None, group if by_group else None)
        found[target] = {short: completed for short, (completed, _) in full.items()}
    for target, names in found.items():
        value = as_value(expression, lambda short, names=names: known[names[short]])  # type: ignore[misc]
        whole = value if isinstance(value, Computed) and not value.key else Computed("*", (value, 1))
        yield Contrast(Key(name, target=target), None, whole)


def _completed(name: str, target: Target, known: Mapping[str, Value]) -> tuple[str, Target]:
    """The parameter's full name, and what was added to it."""
    stem, _, inside = name.removesuffix("]").partition("[")
    for added in (Target(), target._replace(group=None), target.curve, target):
        # A visit comes before a group, so it may belong in the middle of what was written.
        parts = inside.split(", ") if inside else []
        for place in range(len(parts), -1, -1):
            label = ", ".join(filter(None, [*parts[:place], str(added), *parts[place:]]))
            if (full := f"{stem}[{label}]" if label else stem) in known:
                return full, added
    raise SpecError(f"'{excerpt(name)}' is not a mean or a contrast of this study.{did_you_mean(name, known)}")


def _postfix(expression: Expression) -> list[Expression]:
    """Each part after its arguments. Runs of terms within runs may be too deep for recursion."""
    found, waiting = [], [expression]
    while waiting:
        found.append(part := waiting.pop())
        waiting += part.arguments if isinstance(part, Call) else ()
    return found[::-1]


def _parameters_in(expression: Expression) -> list[str]:
    return list(dict.fromkeys(part.name for part in _postfix(expression) if isinstance(part, Column)))


def as_value(expression: Expression, parameter: Callable[[str], Value]) -> Value | float:
    stack: list[tuple[Value | float, int]] = []  # each with its depth
    for part in _postfix(expression):
        if isinstance(part, Call):
            arguments, depths = zip(*reversed([stack.pop() for _ in part.arguments]), strict=True)
            if max(depths) < DEEPEST or part is expression:
                stack.append((Computed(part.function, arguments), max(depths) + 1))
            else:
                stack.append((Computed(part.function, arguments, key=Key(PART)), 0))
        elif isinstance(part, Column):
            stack.append((parameter(part.name), 0))
        elif isinstance(part.value, str):
            raise SpecError(f"'{excerpt(part.value)}' is text, but a contrast is made of numbers. {ADVICE}")
        else:
            stack.append((float(part.value), 0))
    return stack[0][0]
