"""A plan as mathematics: a whole document for pdflatex, and bare display mathematics that MathJax reads too."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from sympy import Dummy, Expr, Mul
from sympy.printing.latex import LatexPrinter

from dag2est.base.wording import listing
from dag2est.identification import statements
from dag2est.identification.derivation import Derivation
from dag2est.output.emit.settings import has_proofs_by_regime, what_it_sets
from dag2est.output.emit.symbolic import Equation, SymbolicStack
from dag2est.output.emit.tex import TexNotation, declarations, prose, words
from dag2est.output.emit.widths import breakable
from dag2est.plan.nodes import Contrast, Probability, Regression
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import METHOD_NAMES, describe
from dag2est.study.expressions.terms import terms_text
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

# How an operation is written, where that is not as a function by its name.
SIGNS = {"<": "<", "<=": r"\le", ">": ">", ">=": r"\ge", "==": "=", "!=": r"\ne"}
OPERATORS = {sign: rf"\mathbf{{1}}(#0 {tex} #1)" for sign, tex in SIGNS.items()}
OPERATORS |= {"/": r"\frac{#0}{#1}", "**": r"{\left(#0\right)}^{#1}", "//": r"\operatorname{floor}(\frac{#0}{#1})"}
OPERATORS |= {sign: rf"\operatorname{{{name}}}(#0, #1)" for sign, name in (("%", "mod"), ("&", "and"), ("|", "or"))}


class _Printer(LatexPrinter):
    def _print_Dummy(self, symbol: Dummy) -> str:
        return str(symbol.name)

    def _print_dot(self, product: Expr) -> str:
        design, coefficients = map(self._print, product.args)
        return rf"{design} {{{coefficients}}}^\top"

    def _print_expit(self, call: Expr) -> str:
        return rf"\operatorname{{expit}}({self._print(call.args[0])})"

    def _print_AppliedUndef(self, call: Expr) -> str:
        name, arguments = call.func.__name__, list(map(self._print, call.args))
        if name in OPERATORS:
            return re.sub(r"#(\d)", lambda place: arguments[int(place[1])], OPERATORS[name])
        return rf"\operatorname{{{name}}}({', '.join(arguments)})"

    def _print_ExpBase(self, call: Expr, exp: str | None = None) -> str:
        return rf"\exp({self._print(call.args[0])})"


def expression_tex(expression: Expr) -> str:
    return str(_Printer({"order": "none"}).doprint(expression))


def _factor_tex(factor: Expr) -> str:
    return rf"\left({expression_tex(factor)}\right)" if factor.is_Add else expression_tex(factor)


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
    stack = SymbolicStack(plan, schema)
    defined = [f"{name.name} &= {expression_tex(value)}" for name, value in stack.definitions.items()]
    defined += [f"{stack.design(design).name} &: {words(terms_text(design.terms))}" for design in stack.designs]
    defined += [f"{stack.regimes[r.name]} &: {words(what_it_sets(r))}" for r in plan.choices.regimes]
    doubt = [r"\text{The graph does not justify this estimator.}"] * (not plan.justified)
    doubt += map(words, filter(None, [*re.split(r"(?<=\.) ", stack.left_out), *_rule_conventions(stack)]))
    return _lines("gathered", [_matrix("g", stack.equations), _lines("aligned", defined), *doubt])


def latex_document(plan: Plan, schema: Schema | None = None) -> str:
    """`schema` gives the treatments' levels; without it, they are taken to be those that the regimes name."""
    arguments = (part for derivation in plan.derivations for part in _argument(plan, derivation))
    parts = [*_formula(plan), *arguments, *_stack(SymbolicStack(plan, schema))]
    body = "\n\n".join([r"\begin{document}", *parts, "\\end{document}\n"])
    return "\n".join([PREAMBLE, *declarations(body), "", body])


def _lines(environment: str, lines: Sequence[str], gap: str = "0.4em") -> str:
    return f"\\begin{{{environment}}}\n" + f" \\\\[{gap}]\n".join(lines) + f"\n\\end{{{environment}}}"


def _matrix(name: str, equations: Sequence[Equation]) -> str:
    rows = [r"\displaystyle " + equation_tex(equation) for equation in equations]
    gap = "1em" if any(r"\frac" in row for row in rows) else "0.4em"
    return rf"{name}(O_i; \theta) = {_lines('bmatrix', rows, gap)}"


def equation_tex(equation: Equation) -> str:
    is_pooled = not isinstance(equation.node, Contrast) and bool(equation.node.rows.parts)
    if equation.design is None and not is_pooled:
        return expression_tex(equation.function)
    design = rf" {equation.design.name}^\top" if equation.design else ""
    return r"\sum_t " * is_pooled + _factor_tex(equation.function) + design


def _statement(math: str, reason: str = "") -> str:
    return r"\statement" + rf"[\reason{{{prose(reason)}}}]" * bool(reason) + f"{{{breakable(math)}}}"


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
    regimes = f" for {statements.regimes_served(derivation)}" * has_proofs_by_regime(plan)
    return regimes + f" at visit {plan.spec.latest_visit([derivation.spec.outcome])}" * (len(alike) > 1)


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
        yield _statement(f"{{}}= {line.expression}", line.reason)


def _stack(stack: SymbolicStack) -> Iterator[str]:
    plan, equations = stack.plan, stack.equations
    pages = [equations[start : start + ROWS_PER_PAGE] for start in range(0, len(equations), ROWS_PER_PAGE)]
    names = ["g"] if len(pages) == 1 else [f"g_{{{number}}}" for number in range(1, len(pages) + 1)]
    yield r"\section*{Estimating functions}"
    yield from [prose(stack.left_out)] * bool(stack.left_out)
    opening = (
        rf"By {METHOD_NAMES[plan.method]}, $\hat{{\theta}}$ solves $\sum_i g(O_i; \theta) = 0$, where $O_i$ is row $i$ "
        "of the table" + f", and $g$ stacks {listing(f'${name}$' for name in names)}" * (len(pages) > 1) + ":"
    )
    matrices = (_matrix(name, page) for name, page in zip(names, pages, strict=True))
    yield "\n".join([opening, *(f"\\[\\fitted[0pt]{{\n{matrix}\n}}\\]" for matrix in matrices)])
    yield "The parameters are"
    yield _statement(rf"\theta = ({', '.join(equation.parameter.name for equation in equations)})")
    if stack.definitions:
        yield "and the other quantities are"
    for named, value in stack.definitions.items():
        factors = [_factor_tex(part) if value.is_Mul else expression_tex(part) for part in Mul.make_args(value)]
        yield _statement(f"{named.name} = " + r"\allowbreak ".join(factors))
    yield prose(" ".join(conventions(stack)))
    yield r"\section*{Symbols}"
    items = (rf"\item {entry}" for entry in _legend(stack))
    yield "\n".join([r"\begin{itemize}\raggedright", *items, r"\end{itemize}"])


def conventions(stack: SymbolicStack) -> Iterator[str]:
    plan, spec = stack.plan, stack.spec
    yield "A term is zero where one of its indicators is, whatever is not recorded in that row."
    if spec.visits:
        yield "Once a person's follow-up has ended, all their later indicators and outcomes count as zero."
    if any(model.rows.parts for model in plan.models):
        yield "In a sum over the visits t, the first indicator (a script T) is 1 if the row is at risk in that model."
    yield from _rule_conventions(stack)
    if spec.estimand.by:
        yield f"A subscript such as {plan.choices.groups[0].name} is a group."
    if any(key[0] == "limit" for key in stack.data):
        yield "The subscripts low and high mark the least and the greatest outcome in the table."
    if any(design.offsets for design in stack.designs):
        yield "A design's offset() has the coefficient 1, and no equation."
    if spec.counts:
        yield f"Each row counts as many times as {spec.counts} says."
    if spec.weights:
        yield f"The sampling weight is {spec.weights}."
    summed = f", with the functions first summed within each value of {spec.cluster}" if spec.cluster else ""
    if spec.variance.method == "sandwich":
        yield f"The variance is the empirical sandwich{summed}."
    else:
        yield f"The variance is the {spec.variance.method}'s, from solving these equations on each resample."
    if plan.choices.binary is None and plan.choices.family is None:
        yield f"Logistic outcome models and ratios apply if {spec.outcome} has two values."
    modelled = {model.event for model in plan.models if isinstance(model, Probability)}
    if stack.schema is None and spec.estimand.by:
        yield f"Without a table, the groups are taken to be the levels 0 and 1 of {listing(spec.estimand.by)}."
    if stack.schema is None and modelled.intersection(spec.treatments):
        levels = listing(dict.fromkeys(level for node in spec.treatments for level in stack.levels(node)))
        yield f"Treatment is taken to have the levels {levels}; any other adds an equation to its model."


def _rule_conventions(stack: SymbolicStack) -> Iterator[str]:
    if any(rule.value for rule in stack.rules):
        yield "The symbol d is the value that a regime's rule gives a treatment."
    if any(rule.chances for rule in stack.rules):
        yield "The symbol q(a) is the chance that a regime gives a treatment the level a."
    if any(key[0] == "assigned" and key[3] for key in stack.data):
        yield "Square brackets after it set the treatments that it reads, which are otherwise as observed."
    if any(key[0] == "design" and any(how in stack.rules for _, how in key[2][1:]) for key in stack.data):
        yield "Treatments in square brackets are set in turn, so a rule reads the earlier ones as set."


def _legend(stack: SymbolicStack) -> Iterator[str]:
    for regime in stack.plan.choices.regimes:
        yield f"Superscript {_inline(stack.regimes[regime.name])}: " + prose(
            f"the regime {regime.name}, which sets {what_it_sets(regime)}."
        )
    for design in stack.designs:
        yield f"${stack.design(design).name}$: row $i$ of the design {prose(terms_text(design.terms))}."
    if any(key[0] == "design" and key[2] for key in stack.data):
        yield "Square brackets after a design set those treatments, and leave all else as observed."
    for node, equations in groupby(stack.equations, key=lambda equation: equation.node):
        parameters = ", ".join(_inline(equation.parameter.name) for equation in equations)
        entry = f"{parameters}: {prose(f'{node.name}. {describe(stack.spec, node)}')}"
        if isinstance(node, Regression | Probability):
            entry += " Here " + ", ".join(
                _inline(f"{fit.name} = {expression_tex(stack.fits[fit])}")
                for fit in stack.fitted(node, (), node.offset)
            )
            if isinstance(node, Regression) and node.family is None:
                linear = expression_tex(stack.fits[stack.fitted(node, (), node.offset)[0]].args[0])
                entry += f", or {_inline(linear)} if the model is linear"
            entry += "."
        yield entry
