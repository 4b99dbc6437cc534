"""A graph pasted from R: a call of `dagitty` or of ggdag's `dagify`, and the roles that the code gives it."""

import re
from collections import Counter
from itertools import pairwise

from dag2est.base.wording import did_you_mean
from dag2est.study.notations.attributes import mark_roles, set_position
from dag2est.study.notations.dot import read_dot
from dag2est.study.notations.r_syntax import ASSIGNMENTS, Argument, Code, is_name, unquoted
from dag2est.study.notations.written_graph import WrittenGraph, check_edge_count
from dag2est.study.place import Place
from dag2est.study.roles import require_node

_START = re.compile(r"(?:\s|#[^\n]*)*+[\w.]++(?:::[\w.]++)?\s*(?:<<?-|=|\()")
_CALL = re.compile(r"dagi(?:tty|fy)\s*\(")
_SETTERS = {"exposures": "exposure", "outcomes": "outcome", "latents": "latent"}
_OPTIONS = (*_SETTERS.values(), "labels", "coords")
_CHANGERS = ("setVariableStatus", "dag_prune", "dag_saturate", "update_dag", "backDoorGraph", "ancestorGraph")


def is_r_code(text: str) -> bool:
    return bool(_START.match(text) and _CALL.search(text))


def read_r_code(text: str, place: Place) -> WrittenGraph:
    code = Code(text, place)
    calls = code.calls("dagitty", "dagify", "as.dagitty")
    if len(calls) != 1:
        raise place.error(f"this R code has {len(calls)} calls of `dagitty` or `dagify`. Keep exactly one.")
    if changers := code.calls(*_CHANGERS):
        raise code.at(changers[0]).error(
            f"`{code[changers[0]]}` changes the graph, but dag2est does not run R. Paste the graph as R prints it."
        )
    written_graph = (_read_dagify if code[calls[0]] == "dagify" else _read_dagitty)(code, calls[0])
    for call in code.calls(*_SETTERS):
        end = code.closing(call) + 1
        if code[end] in ASSIGNMENTS:  # as in `latents(g) <- "U"`
            _set_role(written_graph, code, _SETTERS[code[call]], code.value_at(end + 1))
    return written_graph


def _read_dagitty(code: Code, call: int) -> WrittenGraph:
    span = next((code.resolved(span) for name, span in code.arguments(call) if name in (None, "x")), range(0))
    text = code.string(span)
    if text is None:
        raise code.at(call).error("dag2est does not run R, so `dagitty` must be given the graph as one quoted text.")
    return read_dot("\n" * code.lines_above(span.start) + text, code.place)


def _read_dagify(code: Code, call: int) -> WrittenGraph:
    links = Counter(pairwise(code.tokens[call : code.closing(call)]))  # each `~ x` or `+ x` is at least one edge
    check_edge_count(sum(n for (sign, term), n in links.items() if sign in "~+" and is_name(term)), code.place)
    arguments = code.arguments(call)
    written_graph, options = WrittenGraph(), {name: span for name, span in arguments if name in _OPTIONS}
    for left, arrow, right in (_read_formula(code, one) for one in arguments if one.name not in _OPTIONS):
        for name in (*left, *right):
            if name not in written_graph.nodes:
                written_graph.add_node(name, code.place)
                mark_roles(written_graph, name, {}, code.place)  # its name alone may say that it is unobserved
        written_graph.connect(left, arrow, right, code.place)
    for option, span in options.items():
        if option == "labels":
            for node, label in code.items(span):
                if node in written_graph.nodes:
                    mark_roles(written_graph, node, {"label": code.string(label)}, code.place)
        elif option == "coords":
            _set_coordinates(written_graph, code, span)
        else:
            _set_role(written_graph, code, option, span)
    return written_graph


def _read_formula(code: Code, formula: Argument) -> tuple[list[str], str, list[str]]:
    option, span = formula
    tokens = code.tokens[span.start : span.stop]
    if "~" in tokens:
        tilde = tokens.index("~")
        both = tokens[tilde + 1 : tilde + 2] == ["~"]
        left, right = _terms(tokens[:tilde]), [] if tokens[tilde:] == ["~", "1"] else _terms(tokens[tilde + 1 + both :])
        if left and right is not None:
            return left, "<->" if both else "<-", right
    elif option:
        advice = did_you_mean(option, _OPTIONS) or " Remove it."
        raise code.at(span.start).error(f"`dagify` has no argument '{option}'.{advice}")
    raise code.at(span.start).error(
        f"cannot read '{code.show(span)}' as a formula. Write `y ~ x + z`, or `x ~~ w` for a latent common cause."
    )


def _terms(tokens: list[str]) -> list[str] | None:
    """The names of a plain sum, or None for anything else."""
    if len(tokens) % 2 and set(tokens[1::2]) <= {"+", "*", ":"} and all(map(is_name, set(tokens[::2]))):
        return [unquoted(token) for token in tokens[::2]]
    return None


def _set_role(written_graph: WrittenGraph, code: Code, role: str, span: range) -> None:
    """As in R, the nodes given replace those that had the role."""
    kind, place = "treatment" if role == "exposure" else role, code.at(span.start)
    written_graph.marks = {mark: where for mark, where in written_graph.marks.items() if mark[0] != kind}
    for item in code.items(span):
        name = code.string(item.span)
        if name is None:
            raise place.error(
                f"dag2est does not run R, so it cannot tell which nodes '{code.show(item.span)}' makes {role}. "
                'Write them out, as in c("U", "V").'
            )
        require_node(name, written_graph.nodes, f"{role} node", place)
        mark_roles(written_graph, name, {role: True}, place)


def _set_coordinates(written_graph: WrittenGraph, code: Code, span: range) -> None:
    """Read `list(x = c(A = 0), y = c(A = 1))`. Any other layout is left to dag2est, since it changes no result."""
    axes = {axis: {node: code.number(at) for node, at in code.items(values)} for axis, values in code.items(span)[:2]}
    for node in written_graph.nodes:
        position = [axes.get(axis, {}).get(node) for axis in "xy"]
        if None not in position:
            set_position(written_graph, node, position, code.place, upwards=True)
