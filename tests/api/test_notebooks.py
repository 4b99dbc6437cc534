import re
from xml.etree import ElementTree

import pytest

import dag2est
from dag2est.output.emit.tex import symbol, words
from dag2est.output.pages.mathml import flowing, mathml
from tests.support.pages import AWKWARD, MARKUP, Page, awkward_table, browse, long_names, needs_chromium
from tests.support.studies import CASE2, CONFOUNDED, METHODS, VISITS, study


def test_every_result_shows_names_as_text():
    awkward = study(AWKWARD)
    estimator = dag2est.compile(awkward, "aipw")
    fit = estimator.fit(awkward_table())
    for result in (awkward, dag2est.identify(awkward), estimator, fit, fit.diagnostics()):
        page = Page(result._repr_html_())
        assert MARKUP in page.text
        assert not {"b", "u", "script"} & set(page.tags)


def test_a_study_shows_its_picture_and_what_is_wrong():
    page = Page(study(CONFOUNDED, latent=["L"])._repr_html_())
    assert "svg" in page.tags
    assert "no formula" in page.text
    assert "Warnings" in Page(study(CONFOUNDED, formula="E[")._repr_html_()).headings


def test_latex_is_the_emitters():
    estimator = dag2est.compile(study(CASE2))
    assert r"E[E[E[Y \mid A=a, X, Z, S=1] \mid A=a, Z]]" in dag2est.identify(study(CASE2))._repr_latex_()
    (stack,) = re.findall(r"\\begin{bmatrix}.*\\end{bmatrix}", estimator._repr_latex_(), re.DOTALL)
    assert stack in estimator.to_latex()


def test_mathml_has_the_structure_of_its_latex():
    (fraction,) = ElementTree.fromstring(mathml(r"\frac{S_{i}}{\hat{\pi}_{1}^{\text{on}}}")).iter("mfrac")
    top, bottom = fraction
    assert ["".join(part.itertext()) for part in top.find("msub")] == ["S", "i"]
    assert ["".join(part.itertext()) for part in bottom.find("msubsup")] == ["π^", "1", "on"]


@pytest.mark.parametrize("name", ["<b>x</b>", 'a"b', "a_b{c}", "a\\b", "50%&#$", "β≥2", "年齢"])
@pytest.mark.parametrize("spell", [symbol, words])
def test_mathml_gives_a_name_back_as_it_was(spell, name):
    assert "".join(ElementTree.fromstring(mathml(spell(name))).itertext()) == name


@pytest.mark.parametrize("method", METHODS)
def test_mathml_knows_every_command_that_the_emitter_writes(method):
    html = dag2est.compile(study(VISITS), method)._repr_html_()
    assert "<math" in html
    assert not re.findall(r"<m[ino][^>]*>[A-Za-z]{2,}<", html)


def test_a_long_expression_keeps_its_characters_and_its_fraction():
    tex = r"Y_{i} + \frac{\mathbf{1}(" + symbol("<b>Lost before the second visit</b>") + r" = 0) A}{\hat{\pi}} (Y - 1)"
    flow = ElementTree.fromstring(flowing(tex))
    assert "".join(flow.itertext()) == "".join(ElementTree.fromstring(mathml(tex)).itertext())
    assert "".join(flow.find("span[@class='fraction']")[1].itertext()) == "π^"


@needs_chromium
def test_tables_keep_their_alignment_in_jupyter_and_fit_a_printed_page(tmp_path):
    jupyter = ":not(.jp-RenderedMarkdown).jp-RenderedHTMLCommon td { text-align: right }"
    estimator = dag2est.compile(study(long_names("Cardiac event by visit 3")), "aipw")
    measure = """
        const all = selector => [...document.querySelectorAll(selector)];
        const aligned = (selector, side) => all(selector).every(cell => getComputedStyle(cell).textAlign == side);
        const clipped = all(".scroll").filter(box => box.scrollWidth > box.clientWidth + 1);
        document.title = [aligned("td:not(.number)", "left"), aligned("td.number", "right"), clipped.length];
    """
    (tmp_path / "cell.html").write_text(
        f'<!DOCTYPE html><meta charset="utf-8"><body class="jp-RenderedHTMLCommon" style="width: 174mm">'
        f"{estimator._repr_html_()}<style>{jupyter}</style><script>{measure}</script>",
        encoding="utf-8",
    )
    assert re.findall("<title>(.*)</title>", browse(tmp_path / "cell.html", "--dump-dom")) == ["true,true,0"]
