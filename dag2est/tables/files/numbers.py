"""The ways in which people spell a number."""

import re
from collections.abc import Iterable

OTHER_MARK = {".": ",", ",": "."}

_SPACERS = " \u00a0\u202f\u2009'’"
_TO_ASCII = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")


def _pattern(mark: str) -> re.Pattern[str]:
    point, group = re.escape(mark), re.escape(OTHER_MARK[mark])
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:[{_SPACERS}]\d{{3}})+)(?:{point}\d*)?"
    plain = rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{plain}|{grouped}|inf(?:inity)?)", re.ASCII | re.IGNORECASE)


_NUMBER = {mark: _pattern(mark) for mark in OTHER_MARK}
_TO_PLAIN = {mark: str.maketrans(mark, ".", OTHER_MARK[mark] + _SPACERS) for mark in OTHER_MARK}
_COULD_START = frozenset("+-.,0123456789iI") | frozenset(map(chr, _TO_ASCII))


def plain_number(text: str, mark: str) -> str | None:
    """The number in the spelling -1234.5, or None if the text is no number with this decimal mark."""
    if text[:1] not in _COULD_START:
        return None
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    return text.translate(_TO_PLAIN[mark]) if _NUMBER[mark].fullmatch(text) else None


def is_number(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float)
    return cell[:1] in _COULD_START and (plain_number(cell, ".") or plain_number(cell, ",")) is not None


def marks_shown(texts: Iterable[str]) -> tuple[dict[str, str], list[str]]:
    """For each decimal mark, the first text that is a number with it alone; and the texts with two readings."""
    proofs: dict[str, str] = {}
    either = []
    for text in texts:
        point, comma = plain_number(text, "."), plain_number(text, ",")
        if point is None or comma is None:
            if point != comma:
                proofs.setdefault("." if comma is None else ",", text)
        elif point != comma:
            either.append(text)
    return proofs, either
