"""Small pieces of English that messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


def listing(items: Iterable[object], conjunction: str = "and", most: int = 12) -> str:
    """'a', 'a and b', 'a, b and c', or 'a, b and 30 more'."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}" if len(words) > 1 else "".join(words)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """A sentence that suggests the nearest known name, with its leading space, or nothing."""
    by_fold = {str(item).casefold(): str(item) for item in sorted(known, key=str)}
    nearest = get_close_matches(str(name).casefold()[:200], by_fold, n=1, cutoff=0.6)
    return f" Did you mean '{by_fold[nearest[0]]}'?" if nearest else ""
