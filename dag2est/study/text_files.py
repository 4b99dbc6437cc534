"""Files as editors save them, read as text."""

import codecs
import re
from pathlib import Path

from dag2est.base import limits
from dag2est.base.wording import did_you_mean
from dag2est.study.place import Place, excerpt, line_in

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it goes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, what: str, place: Place) -> str:
    """The text of the `what` at `path`, with plain line ends. `place` is where the path was given."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.STUDY_BYTES + 1)
    except (OSError, ValueError) as error:
        raise place.error(f"cannot open the {what} '{excerpt(str(path), 300)}': {_why(path, error)}") from None
    if len(raw) > limits.STUDY_BYTES:
        raise place.error(
            f"the {what} '{path}' is larger than the limit of {limits.STUDY_BYTES:,} bytes. Is it the data file?"
        )
    text = _decode(raw, str(path))
    if "\0" in text:
        raise place.error(f"the {what} '{path}' is not a text file. Save it as plain text, in UTF-8.")
    return plain_lines(text.rstrip("\x1a"))


def plain_lines(text: str) -> str:
    """Text with one kind of line end, and without the invisible marks that pasting brings along."""
    return re.sub("[\ufeff\u200b]", "", re.sub("\r{1,2}\n|\r", "\n", text))


def marked_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark names, if there is one."""
    return next((name for mark, name in _MARKS if raw.startswith(mark)), None)


def _why(path: Path, error: Exception) -> str:
    if isinstance(error, FileNotFoundError):
        neighbours = [file.name for file in path.parent.glob(f"*{path.suffix}")] if path.suffix[1:].isalnum() else []
        return "there is no such file." + (did_you_mean(path.name, neighbours) or " Check the path.")
    return f"{str(getattr(error, 'strerror', None) or error).lower()}. Check the path."


def _decode(raw: bytes, file: str) -> str:
    encoding = marked_encoding(raw)
    if encoding is None and raw[:2].count(0) == 1:  # UTF-16 without a mark: a study starts in ASCII
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    if encoding is None and _is_western(raw):
        return raw.decode("cp1252")
    raise line_in(file, line).error("this is not text in UTF-8, UTF-16 or Windows-1252. Save the file as UTF-8.")


def _is_western(raw: bytes) -> bool:
    """Whether bytes that are not UTF-8 can be taken for Windows-1252."""
    partly_utf8 = not raw.decode("utf-8", "ignore").isascii()  # one name would get two spellings, and so two nodes
    # Whole words of high bytes are another script's code page, and five bytes mean nothing in this one.
    return not partly_utf8 and not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", raw)
