"""Identifiers that mean nothing in Python or in R, whatever text they are made from."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from keyword import iskeyword

R_KEYWORDS = "function next repeat TRUE FALSE NULL Inf NaN NA NA_integer NA_real NA_character NA_complex"
LONGEST = 28


class Names:
    """Gives each key an identifier of its own, as near as can be to the words asked for."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self.taken = {*reserved, *R_KEYWORDS.split()}
        self.given: dict[Hashable, str] = {}

    def __call__(self, key: Hashable, words: str, endings: Iterable[str] = ()) -> str:
        """It also takes the identifier with each of these endings."""
        if key not in self.given:
            letters = unicodedata.normalize("NFKD", words.replace("ß", "ss")).encode("ascii", "ignore").decode()
            stem = re.sub(r"[\W_]+", "_", letters)[:LONGEST].strip("_")
            name = stem = stem if stem[:1].isalpha() else f"v{stem}"
            number, endings = 1, ["", *endings]
            while iskeyword(name) or any(name + ending in self.taken for ending in endings):
                number += 1
                name = f"{stem}_{number}"
            self.taken.update(name + ending for ending in endings)
            self.given[key] = name
        return self.given[key]
