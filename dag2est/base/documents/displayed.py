"""What every public result shares: it prints as its document, and raises its warnings."""

import warnings
from collections.abc import Iterable

from dag2est.base.documents.document import Document, plain_text
from dag2est.errors import StudyWarning


class Displayed:
    def _document(self) -> Document:
        raise NotImplementedError

    def __repr__(self) -> str:
        return plain_text(self._document())

    def _rich_document(self) -> Document:
        """The document with pictures and mathematics, where HTML can be shown."""
        return self._document()

    def _repr_html_(self) -> str:
        from dag2est.base.documents.html import fragment

        return fragment(self._rich_document())


def raise_warnings(messages: Iterable[str]) -> None:
    """Call this from the public function itself, so that each warning points at the user's line."""
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=3)
