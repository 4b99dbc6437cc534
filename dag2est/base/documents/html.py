"""A document as HTML: a fragment for a notebook, or a whole page."""

from collections.abc import Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from dag2est.base.documents.document import Bullets, Document, Table, printable


def fragment(document: Document) -> str:
    return _templates().get_template("fragment.html").render(document=document)


def page(title: str, subtitle: str, answer: Sequence[str], warnings: Sequence[str], document: Document) -> str:
    template = _templates().get_template("page.html")
    return template.render(title=title, subtitle=subtitle, answer=answer, warnings=warnings, document=document)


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
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.tests["bullets"] = lambda block: isinstance(block, Bullets)
    return environment
