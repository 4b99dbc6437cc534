"""Solves the stack that the LaTeX prints, by reading that LaTeX alone. For studies without visits, rules or groups."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from delicatessen import MEstimator
from formulaic import model_matrix
from scipy.special import expit, logit

import dag2est
from dag2est.output.emit.program.program import Program
from dag2est.output.emit.stacked import Stacked
from tests.support.studies import study

needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")

DESIGN = r"\\mathbb\{X\}_\{(?:\d,)?i\}"
LETTER = r"\\(?:hat|tilde|bar)\{Y\}|\\(?!frac|cdot|operatorname)[A-Za-z]+|[A-Za-z](?=_)"
SYMBOL = rf"(?:{LETTER})" + r"(?:_\{(?:[^{}]|\{[^{}]*\})*\})?(?:\^\{(?:a|\\text\{\w+\})\})?"
FITTED = rf"(m|\\pi)\((?:(\S+) \\mid )?({DESIGN}|1)(?:\[(.*?)\])?(?:, (\S+))?; (\S+?)\)"


def log_of(document, folder):
    (folder / "out.tex").write_text(document, "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "-draftmode", "out.tex"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert result.returncode == 0, result.stdout[-1500:]
    return (folder / "out.log").read_text(errors="replace")


class Reading:
    def __init__(self, stack, data, regimes, link):
        lost = {name: 1 * (own.retained == 0) for name, own in stack.plan.spec.indicators.items()}
        self.data, self.regimes, self.link = data.fillna(lost).fillna(0), regimes, link
        self.definitions = {row.symbol: row.tex for row in stack.definitions}
        self.designs = {"1": "1"} | {
            re.sub(r"(_\{(\d)\})?$", r"_{\2,i}", own, count=1).replace("{,", "{"): terms
            for own, terms in stack.designs()
        }
        self.rows = [(row, regime) for row in stack.equations for regime in self._regimes_of(row)]
        self.theta, self.matrices = {}, {}

    def _regimes_of(self, row):
        return (
            re.findall(r"\\text\{(\w+)\}", row.domain) if r"\in" in row.domain else self.regimes if row.domain else [""]
        )

    def matrix(self, design, setting="", regime=""):
        if (design, setting, regime) not in self.matrices:
            names = re.findall(r"[A-Z](?:_\{\d\})?(?![\w{])", re.sub(r"a_\{\{.*?\}\}(?=,|$)", "a", setting))
            columns = [re.sub(r"\W|_", "", name) for name in names]
            table = self.data.assign(**{column: self.regimes[regime][column] for column in columns})
            self.matrices[design, setting, regime] = np.asarray(model_matrix(self.designs[design], table))
        return self.matrices[design, setting, regime]

    def value(self, tex, regime):
        found = []

        def kept(value):
            found.append(value)
            return f"found[{len(found) - 1}]"

        tex = re.sub(r"\\left|\\right", "", tex)
        tex = re.sub(FITTED, lambda call: kept(self._fitted(regime, *call.groups())), tex)
        tex = re.sub(r"\\mathbf\{1\}\((.+?) = (\S+)\)", lambda test: kept(self._follows(test[1], regime)), tex)
        tex = re.sub(
            SYMBOL, lambda symbol: kept(self._symbol(symbol[0], regime)), re.sub(r"10\^\{(-?\d+)\}", r"1e\1", tex)
        )
        tex = re.sub(r"\\operatorname\{(\w+)\}", r"\1", tex).replace(r"\frac", "").replace(r" \cdot", "")
        code = re.sub(r"(?<=[\])\d]) (?=[\w(])", " * ", tex.replace("}{", ")/(").replace("{", "(").replace("}", ")"))
        return eval(code, {"found": found, "logit": logit, "clip": np.clip})

    def _follows(self, treatments, regime):
        columns = [letter + number for letter, number in re.findall(r"([A-Z])_\{(?:(\d),)?i\}", treatments)]
        return 1.0 * np.all([self.data[column] == self.regimes[regime][column] for column in columns], axis=0)

    def _fitted(self, regime, kind, level, design, setting, offset, parameter):
        eta = self.matrix(design, setting or "", regime) @ self._symbol(parameter, regime)
        if kind == "m":
            return expit(eta + self._symbol(offset, regime)) if offset else self.link(eta)
        event = re.sub(r"\W|_", "", parameter.removeprefix(r"\alpha")).removesuffix("a")
        return expit(eta) if level in (None, "1") or self.regimes[regime][event] else 1 - expit(eta)

    def _symbol(self, symbol, regime):
        if named := re.fullmatch(r"(.*)\^\{\\text\{(\w+)\}\}", symbol):
            symbol, regime = f"{named[1]}^{{a}}", named[2]
        if symbol in self.definitions:
            return self.value(self.definitions[symbol], regime)
        if column := re.fullmatch(r"([A-Za-z])_\{(?:(\d),)?i\}", symbol):
            return self.data[column[1] + (column[2] or "")].to_numpy(float)
        return self.theta[symbol, regime if symbol.endswith("^{a}") else ""]

    def functions(self, row, regime):
        design = re.search(rf" ({DESIGN})\^\\top$", row.tex)
        scalar = np.broadcast_to(self.value(row.tex[: design.start()] if design else row.tex, regime), len(self.data))
        return scalar * (self.matrix(design[1]).T if design else np.ones((1, 1)))

    def width(self, row):
        design = re.search(rf" ({DESIGN})\^\\top$", row.tex)
        return self.matrix(design[1]).shape[1] if design else 1

    def psi(self, theta):
        pieces = np.split(np.asarray(theta), np.cumsum([self.width(row) for row, _ in self.rows])[:-1])
        self.theta = {(row.symbol, regime): piece for (row, regime), piece in zip(self.rows, pieces, strict=True)}
        return np.vstack([self.functions(row, regime) for row, regime in self.rows])


def assert_mathematics_agrees(keys, data, method, **changes):
    """Its root has the fit's means and differences, with their standard errors."""
    fit = dag2est.compile(study(keys, **changes), method).fit(data)
    plan = fit._solution.plan
    regimes = {regime.name: dict(regime.setting) for regime in plan.choices.regimes}
    link = expit if plan.choices.binary else np.asarray
    reading = Reading(Stacked(Program(plan, fit._solution.cohort.schema)), data, regimes, link)
    names = [row.name.replace("[a]", f"[{regime}]") for row, regime in reading.rows for _ in range(reading.width(row))]
    solved = MEstimator(reading.psi, init=[0.5 if name.startswith("mean") else 0.1 for name in names])
    solved.estimate(deriv_method="capprox", dx=1e-6)
    for name in fit.params.filter(regex=r"^(mean|difference)\[").index:
        place = names.index(name)
        assert solved.theta[place] == pytest.approx(fit.params[name], rel=1e-5), name
        assert solved.variance[place, place] == pytest.approx(fit.vcov.loc[name, name], rel=1e-4)
