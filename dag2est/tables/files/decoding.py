"""Bytes in any usual encoding, brought to UTF-8 with one kind of line end."""

import codecs
import re

from dag2est.study.text_files import marked_encoding
from dag2est.tables.files.request import Request
from dag2est.tables.files.spelling import fold_header

_WESTERN_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257", "mac_roman", "cp850")
_OTHER_PAGES = (
    "cp1251",
    "koi8_r",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
    "cp932",
    "euc_jp",
    "gb18030",
    "big5",
    "cp949",
)
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19]")
_SAMPLE = 65_536


def to_utf8(raw: bytes, request: Request) -> tuple[bytes, list[str]]:
    """The text, and a note if its encoding was a guess."""
    encoding = marked_encoding(raw) or request.options.encoding or _wide_encoding(raw)
    notes = []
    if encoding is None:
        _refuse_binary(raw, request)
        if not raw.isascii() and (encoding := _code_page(raw, request)):
            notes.append(f"The file is not UTF-8, and was read as {encoding}. If letters look wrong, give --encoding.")
    data = _recode(raw, encoding, request) if encoding else raw
    return _plain_lines(data.removeprefix(codecs.BOM_UTF8), request), notes


def _recode(raw: bytes, encoding: str, request: Request) -> bytes:
    try:
        return raw.decode(encoding).encode()
    except UnicodeError as error:
        before = raw[: getattr(error, "start", 0)].decode(encoding, "replace")
        raise request.error(
            f"the text is not valid {encoding}. Name the right encoding with --encoding, or save the file as UTF-8.",
            before.count("\n") + 1,
        ) from error


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32 with no mark: digits and separators leave zero bytes in a fixed pattern."""
    if len(raw) < 4:
        return None
    lanes = [raw[start:_SAMPLE:4] for start in range(4)]
    zeros = [lane.count(0) / len(lane) for lane in lanes]
    for order, (first, second, third, fourth) in [("le", zeros), ("be", zeros[::-1])]:
        if first < 0.1 and second > 0.2 and third > 0.9 and fourth == 1:
            return f"utf-32-{order}"
        if max(first, third) < 0.1 and min(second, fourth) > 0.2:
            return f"utf-16-{order}"
    return None


def _refuse_binary(raw: bytes, request: Request) -> None:
    sample = raw[:_SAMPLE]
    if len(_CONTROLS.findall(sample)) > 0.01 * len(sample) + 1:
        raise request.error("it is a binary file of no known format, or a damaged one. Export the data as CSV.")


def _code_page(raw: bytes, request: Request) -> str | None:
    """The likeliest legacy code page, or None for UTF-8."""
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        first_bad = error.start
    else:
        return None
    attempt = raw.decode(errors="replace")
    bad = attempt.count("\ufffd")
    if len(attempt) - len(attempt.encode("ascii", "ignore")) >= 2 * bad:
        # Either reading would spell one category in two ways.
        raise request.error(
            "the text is UTF-8 but for a character here. Retype it, or name the encoding with --encoding.",
            raw.count(b"\n", 0, first_bad) + 1,
        )
    pages = [*_detected_pages(raw), *_WESTERN_PAGES, *_OTHER_PAGES]
    names = [name for name in request.wanted if not name.isascii()]

    def names_found(page: str) -> int:
        start = fold_header(raw[:_SAMPLE].decode(page, "replace")) if names else ""
        return sum(name in start for name in names)

    return next(page for page in sorted(pages, key=names_found, reverse=True) if _decodes(raw, page))


def _detected_pages(raw: bytes) -> list[str]:
    """Statistics can tell scripts apart, but not the Latin code pages from a few accents."""
    words = re.findall(rb"[\x40-\x7e]*[\x80-\xff][\x40-\xff]*", raw[: 16 * _SAMPLE])[:2000]
    text = b" ".join(words)
    if 2 * len(re.findall(rb"[\x80-\xff]", text)) <= len(text) - len(words) or not re.search(rb"[\x80-\xff]{3}", text):
        return []
    from charset_normalizer import from_bytes

    return [match.encoding for match in from_bytes(text, cp_isolation=list(_OTHER_PAGES))]


def _decodes(raw: bytes, page: str) -> bool:
    try:
        raw.decode(page)
    except UnicodeDecodeError:
        return False
    return True


def _plain_lines(data: bytes, request: Request) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n")
        if b"\r" in data:  # doubled by a second translation on Windows, or alone on an old Mac
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data:
        # A few pad a fixed-width text. More are a block that was never written.
        data = re.sub(rb'(?<!\0)\0{1,255}(?=[,;|\t"\n])', b"", data)
        if b"\0" in data:
            raise request.error(
                "it holds zero bytes, so it is binary or damaged. Export it again as CSV, or give --encoding.",
                data.count(b"\n", 0, data.index(b"\0")) + 1,
            )
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
