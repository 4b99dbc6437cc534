"""Signs that a file was cut short, where its parser does not look for them."""

import re
from pathlib import Path
from typing import Any

from dag2est.base.wording import listing
from dag2est.tables.files.header import SAMPLE_ROWS
from dag2est.tables.files.records import sample_rows
from dag2est.tables.files.request import Request

_TRANSPORT = "a SAS transport file"
_RECORD = 80  # bytes; a transport file is padded with blanks to a whole number of them
_ROWS_HEADER = re.compile(rb"HEADER RECORD\*{7}OBS(V8|  )   HEADER RECORD!{7}(.{32})", re.DOTALL)
_ENOUGH_TO_COMPARE = 20


def check_transport(path: Path, request: Request) -> None:
    content = path.read_bytes()
    if len(content) % _RECORD:
        raise request.damaged(_TRANSPORT, "it ends within a record")
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise request.error("it holds several data sets. Export the one that you need to a file of its own.")


def check_transport_rows(path: Path, row_bytes: int, request: Request) -> list[str]:
    """Version 8 states its number of rows. In version 5 only the padding marks the end; without any, return a note."""
    content = path.read_bytes()
    header = _ROWS_HEADER.search(content)
    if header is None or not row_bytes:
        raise request.damaged(_TRANSPORT, "it ends before its rows start")
    rows, rest = divmod(len(content) - header.end(), row_bytes)
    count = re.match(rb" *\d+", header[2][:15]) if header[1] == b"V8" else None
    stated = int(count[0]) if count else 0
    if rows < stated:
        raise request.damaged(_TRANSPORT, f"it has {rows:,} of its {stated:,} rows")
    if rest > _RECORD or content[len(content) - rest :].strip(b" "):
        raise request.damaged(_TRANSPORT, "it ends within a row")
    if stated or rest:
        return []
    return ["This transport file states no number of rows, so a cut would not show. Check that no rows are lacking."]


def check_stata_end(path: Path, meta: Any, request: Request) -> list[str]:
    """Value labels come last. Files from before Stata 13 have no closing tag, so lost labels are only a warning."""
    with path.open("rb") as file:
        if file.read(1) == b"<":
            file.seek(max(path.stat().st_size - 1024, 0))
            if b"</stata_dta>" not in file.read():
                raise request.damaged("a Stata file", "its closing tag is missing")
            return []
    named = meta.variable_to_label.items()
    lost = [f"'{name}'" for name, key in named if key not in meta.value_labels and request.matters(name)]
    warning = (
        f"{request.name} names value labels for {listing(lost)} but does not hold them, so the codes are used. "
        "If they should be there, the file is cut short: copy or export it again."
    )
    return [warning] if lost else []


def check_last_value(data: bytes, separator: str, request: Request) -> list[str]:
    """Warn of a text that stops, with no line end, in a value shorter than those above it."""
    if data.endswith(b"\n"):
        return []
    rows = sample_rows(b"\n".join(data[-(2**20) :].rsplit(b"\n", SAMPLE_ROWS)[1:]), separator)
    values = [row.texts[-1] for row in rows if len(row.cells) == len(rows[-1].cells)]
    if len(values) <= _ENOUGH_TO_COMPARE or len(values[-1]) >= min(map(len, values[:-1])):
        return []
    return [
        f"{request.name} may be cut short: it has no final line end, and its last value, '{values[-1]}', is shorter "
        "than those above it. Copy or export it again; if it is whole, add a line end."
    ]
