"""A document as HTML: a fragment for a notebook, or a whole page."""

from collections.abc import Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from dag2est.base.documents.document import Block, Bullets, Document, Table, printable


def fragment(document: Document) -> str:
    return _templates().get_template("fragment.html").render(document=document)


def page(
    title: str,
    subtitle: str,
    answer: Sequence[str],
    warnings: Sequence[str],
    document: Document,
    opening: Sequence[Block] = (),
) -> str:
    """`opening` follows the answer and the warnings, before any section."""
    parts = {"title": title, "subtitle": subtitle, "answer": answer, "warnings": warnings, "opening": opening}
    return _templates().get_template("page.html").render(document=document, **parts)


def _with_breaks(cell: str) -> Markup:
    """A word processor keeps a tag where it would lose a style."""
    return escape(cell if isinstance(cell, Markup) else printable(cell)).replace("\n", Markup("<br>"))


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("dag2est.base.documents"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda text: text if isinstance(text, Markup) else printable(str(text)),
    )
    environment.filters["lines"] = _with_breaks
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.tests["bullets"] = lambda block: isinstance(block, Bullets)
    return environment
