"""Spellings that mean the same, in a file or in a frame."""

import string
import unicodedata

# "None" is a real category and "Na" is sodium, so the cases are listed rather than folded.
MISSING_TEXT = frozenset(
    {"", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "NaT", "NULL", "null", "Null", r"\N", "."}
    | {f".{letter}" for letter in string.ascii_letters + "_"}  # the special missing values of SAS and Stata
)

FORMULA_SIGNS = ("=", "+", "-", "@")
_INVISIBLE = "\ufeff\u200b"  # a byte-order mark and a zero-width space, which str.strip leaves


def tidy(text: str) -> str:
    """The text with accents composed, and without its padding or the apostrophe that keeps it from being a formula."""
    text = text.strip() if text.isascii() else unicodedata.normalize("NFC", text.strip().strip(_INVISIBLE).strip())
    return text[1:] if text[:1] == "'" and text[1:2] in FORMULA_SIGNS else text


def fold_header(name: object) -> str:
    """The key shared by headers that differ only in case, outer spaces or Unicode normal form."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", tidy(str(name))).casefold())
