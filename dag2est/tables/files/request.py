"""What the caller asks of a file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from dag2est.base.wording import did_you_mean, listing
from dag2est.errors import DataError, SpecError
from dag2est.tables.files.spelling import fold_header

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", r"\t": "\t", "pipe": "|", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """Answers to the questions that a file leaves open. Each is detected when it is None."""

    encoding: str | None = None
    separator: str | None = None  # one character, or its name
    decimal: str | None = None
    sheet: str | None = None  # of a workbook; also the object in an .RData file or the file in a .zip

    def __post_init__(self) -> None:
        if self.separator is not None:
            character = _SEPARATOR_NAMES.get(str(self.separator).lower(), str(self.separator))
            if len(character) != 1 or not character.isascii() or character.isalnum() or character in '"\r\n\0':
                raise SpecError(
                    f"--separator cannot be {self.separator!r}. "
                    "Give one punctuation mark, or comma, semicolon, tab, pipe or space."
                )
            object.__setattr__(self, "separator", character)
        if self.decimal not in (None, ".", ","):
            raise SpecError(f"--decimal cannot be {self.decimal!r}. Give '.' or ','.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise SpecError(
                    f"--encoding {self.encoding!r} is not known. Give a name such as utf-8, cp1252 or shift_jis."
                ) from None


@dataclass(frozen=True)
class Request:
    name: str  # of the file, as messages show it
    wanted: frozenset[str]  # folded headers
    options: ReadOptions
    unit: str = "line"  # what the numbers in messages count
    ids: frozenset[str] = frozenset()  # folded headers of columns in which 1.1 and 1.10 are two values

    def error(self, message: str, line: int | None = None) -> DataError:
        return DataError(f"{self.name}{'' if line is None else f', {self.unit} {line}'}: {message}")

    def damaged(self, kind: str, cause: object) -> DataError:
        cause = " ".join(str(cause).split())  # Arrow's run over several lines
        return self.error(
            f"it cannot be read as {kind} ({cause}). It may be damaged or cut short: copy or export it again."
        )

    def no_rows(self) -> DataError:
        return self.error("it has no rows of data. Check that the export finished.")

    def lines(self, numbers: list[int]) -> str:
        return f"{self.unit}{'' if len(numbers) == 1 else 's'} {listing(numbers, most=6)}"

    def matters(self, header: str) -> bool:
        return not self.wanted or fold_header(header) in self.wanted

    def places_of_ids(self, headers: Iterable[object]) -> list[int]:
        return [place for place, header in enumerate(headers) if self.ids and fold_header(header) in self.ids]

    def matches(self, headers: Iterable[object]) -> int:
        """How many of the wanted columns are among these headers."""
        return len(self.wanted.intersection(map(fold_header, headers))) if self.wanted else 0

    def choose(self, headers: Mapping[str, Iterable[object]], kind: str) -> str:
        """Pick one of a file's tables: the one asked for, or the only one that has the wanted columns."""
        names = listing(f"'{name}'" for name in headers)
        if not headers:
            raise self.error(f"it holds no {kind} with data. Check that it is the right file.")
        if (asked := self.options.sheet) is not None:
            found = [asked] if asked in headers else [n for n in headers if fold_header(n) == fold_header(asked)]
            if len(found) != 1:
                raise self.error(
                    f"it has no {kind} '{asked}' with data, only {names}.{did_you_mean(asked, headers)} "
                    "Name one with --sheet."
                )
            return found[0]
        scores = {name: self.matches(columns) for name, columns in headers.items()}
        # A table that lacks only a column or two may still be the one meant: an indicator needs no column.
        rivals = [name for name, score in scores.items() if 2 * score > max(scores.values())] or list(headers)
        if len(rivals) > 1:
            choices = listing((f"'{name}'" for name in rivals), "or")
            raise self.error(f"the data could be in the {kind} {choices}. Name one with --sheet.")
        return rivals[0]
