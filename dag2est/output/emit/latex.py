"""A plan as mathematics: a whole document for pdflatex, and bare display mathematics that MathJax reads too."""

from collections.abc import Iterator, Sequence

from dag2est.base.wording import listing
from dag2est.identification import statements
from dag2est.identification.derivation import Derivation
from dag2est.output.emit.program.program import Program
from dag2est.output.emit.settings import has_proofs_by_regime, what_it_sets
from dag2est.output.emit.stacked import Row, Stacked
from dag2est.output.emit.tex import TexNotation, declarations, prose, words
from dag2est.output.emit.widths import breakable
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import METHOD_NAMES
from dag2est.tables.columns.schema import Schema

ROWS_PER_PAGE = 16  # a matrix cannot break across pages

PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath,amssymb,graphicx}
\setlength{\oddsidemargin}{0pt}\setlength{\textwidth}{6.3in}
\setlength{\topmargin}{-0.5in}\setlength{\textheight}{9in}
\setlength{\parindent}{0pt}\setlength{\parskip}{0.6em}
\raggedbottom\setlength{\emergencystretch}{\textwidth}
% Mathematics that cannot be broken, shrunk if it is wider than the line less #1.
\newsavebox{\piece}
\newcommand{\fitted}[2][6em]{{\sbox{\piece}{$\displaystyle #2$}%
  \ifdim\wd\piece>\dimexpr\linewidth-#1\relax\resizebox{\dimexpr\linewidth-#1\relax}{!}{\usebox{\piece}}%
  \else\usebox{\piece}\fi}}
% Mathematics on a line of its own, which may run on over further lines.
\newcommand{\statement}[2][]{{\raggedright\leftskip=4em\parindent=-2em\leavevmode$\displaystyle #2$#1\par}}
\newcommand{\reason}[1]{\hspace{2em plus 1filll}\penalty0\hspace*{0pt plus 1filll}{\small(#1)}}"""


def formula_math(derivation: Derivation) -> str:
    target = statements.target_symbols(derivation.swig, TexNotation)
    formula = derivation.formula.text(TexNotation)
    if derivation.justified:
        return f"{target} = {formula}"
    return rf"{target} \overset{{?}}{{=}} {formula} \quad \text{{(not justified by the graph)}}"


def proof_math(derivation: Derivation) -> str:
    if not derivation.justified:
        return r"\text{There is no proof: the graph does not justify this formula.}"
    lines = statements.proof_lines(derivation, TexNotation)
    steps = [f"&= {line.expression} && {words(f'({line.reason})')}" for line in lines]
    return _lines("aligned", [f"& {statements.target_symbols(derivation.swig, TexNotation)}", *steps])


def stack_math(plan: Plan, schema: Schema | None = None) -> str:
    """The stack, with its pseudo-outcomes, weights and designs defined beneath it."""
    stack = Stacked(Program(plan, schema))
    defined = [f"{row.symbol} &= {row.tex} && {row.domain}" for row in stack.definitions]
    defined += [f"{row.symbol} &: {words(row.name)} && {row.domain}" for row in stack.equations]
    defined += [f"{symbol} &: {words(terms)}" for symbol, terms in stack.designs()]
    defined += [f"{stack.math.regimes[own.name]} &: {words(what_it_sets(own))}" for own in plan.choices.regimes]
    doubt = [] if plan.justified else [r"\text{The graph does not justify this estimator.}"]
    return _lines("gathered", [_matrix("g", stack.equations), _lines("aligned", defined), *doubt])


def latex_document(plan: Plan, schema: Schema | None = None) -> str:
    """`schema` gives the treatments' levels; without it, they are taken to be those that the regimes name."""
    arguments = (part for derivation in plan.derivations for part in _argument(plan, derivation))
    parts = [*_formula(plan), *arguments, *_stack(Stacked(Program(plan, schema)))]
    body = "\n\n".join([r"\begin{document}", *parts, "\\end{document}\n"])
    return "\n".join([PREAMBLE, *declarations(body), "", body])


def _lines(environment: str, lines: Sequence[str], gap: str = "0.4em") -> str:
    return f"\\begin{{{environment}}}\n" + f" \\\\[{gap}]\n".join(lines) + f"\n\\end{{{environment}}}"


def _matrix(name: str, equations: Sequence[Row]) -> str:
    rows = [rf"\displaystyle {equation.tex}" for equation in equations]
    gap = "1em" if any(r"\frac" in row for row in rows) else "0.4em"
    return rf"{name}(O_i; \theta) = {_lines('bmatrix', rows, gap)}"


def _statement(math: str, reason: str = "") -> str:
    """`reason` is LaTeX."""
    option = rf"[{{\reason{{{reason}}}}}]" if reason else ""
    return rf"\statement{option}{{{breakable(math)}}}"


def _inline(math: str) -> str:
    return f"${breakable(math)}$"


def _formula(plan: Plan) -> Iterator[str]:
    yield rf"{{\raggedright\Large\bfseries {prose(plan.spec.title or 'An estimator and its derivation')}\par}}"
    yield r"\section*{Formula}"
    for derivation in plan.derivations:
        yield prose(f"The target{_whose(plan, derivation)} is {statements.target_words(derivation.swig)}.")
        yield _statement(formula_math(derivation))
    for warning in plan.warnings:
        yield rf"{{\raggedright\textbf{{Warning.}} {prose(warning)}\par}}"


def _whose(plan: Plan, derivation: Derivation) -> str:
    """Which of several derivations this is."""
    alike = [other for other in plan.derivations if other.spec.serves == derivation.spec.serves]
    regimes = f" for {statements.regimes_served(derivation)}" if has_proofs_by_regime(plan) else ""
    return f"{regimes} at visit {plan.spec.latest_visit([derivation.spec.outcome])}" if len(alike) > 1 else regimes


def _argument(plan: Plan, derivation: Derivation) -> Iterator[str]:
    if not derivation.justified:
        return
    whose = prose(_whose(plan, derivation))
    yield rf"\section*{{\raggedright Assumptions{whose}}}" if whose else r"\section*{Assumptions}"
    for assumption in statements.assumptions(derivation, TexNotation):
        yield rf"{{\raggedright\textbf{{{assumption.kind.capitalize()}.}} {prose(assumption.words)}\par}}\nopagebreak"
        yield _statement(assumption.symbols)
    yield rf"\section*{{\raggedright Proof{whose}}}" if whose else r"\section*{Proof}"
    yield _statement(statements.target_symbols(derivation.swig, TexNotation))
    for line in statements.proof_lines(derivation, TexNotation):
        yield _statement(f"{{}}= {line.expression}", prose(line.reason))


def _stack(stack: Stacked) -> Iterator[str]:
    plan, equations = stack.plan, stack.equations
    pages = [equations[start : start + ROWS_PER_PAGE] for start in range(0, len(equations), ROWS_PER_PAGE)]
    names = ["g"] if len(pages) == 1 else [f"g_{{{number}}}" for number in range(1, len(pages) + 1)]
    stacked = f", and $g$ stacks {listing(f'${name}$' for name in names)}" if len(pages) > 1 else ""
    opening = (
        rf"By {METHOD_NAMES[plan.method]}, $\hat{{\theta}}$ solves $\sum_i g(O_i; \theta) = 0$, where $O_i$ is row $i$ "
        f"of the table{stacked}. A line with indices stands for one at each of their values:"
    )
    matrices = (_matrix(name, page) for name, page in zip(names, pages, strict=True))
    yield r"\section*{Estimating functions}"
    yield "\n".join([opening, *(f"\\[\\fitted[0pt]{{\n{matrix}\n}}\\]" for matrix in matrices)])
    yield "The parameters are"
    yield _statement(rf"\theta = ({', '.join(dict.fromkeys(equation.symbol for equation in equations))})")
    if stack.definitions:
        yield "and the other quantities are"
    for row in stack.definitions:
        yield _statement(f"{row.symbol} = {row.tex}", row.domain and _inline(row.domain))
    yield prose(" ".join(stack.conventions()))
    yield r"\section*{Symbols}"
    items = (rf"\item {entry}" for entry in _legend(stack))
    yield "\n".join([r"\begin{itemize}\raggedright", *items, r"\end{itemize}"])


def _legend(stack: Stacked) -> Iterator[str]:
    for regime in stack.plan.choices.regimes:
        about = prose(f"the regime {regime.name}, which sets {what_it_sets(regime)}.")
        yield f"{_inline(f'a = {stack.math.regimes[regime.name]}')}: {about}"
    for symbol, terms in stack.designs():
        yield f"${symbol}$: the design {prose(terms)}."
    for row in stack.equations:
        domain = f", for {_inline(row.domain)}" if row.domain else ""
        yield f"{_inline(row.symbol)}: {prose(', '.join(filter(None, [row.name, row.kind])))}{domain}."
