"""Results go to standard output, warnings and errors to standard error, and a traceback nowhere."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any, TextIO

import typer

from dag2est.base.documents.document import Document, printable, show
from dag2est.base.documents.writing import NO_ROOM, write_error
from dag2est.base.wording import counted
from dag2est.errors import Error, FitError, NotIdentified

WIDTH_OFF_TERMINAL = 110


def print_document(document: Document, warnings: Sequence[str] = ()) -> None:
    from rich.console import Console

    console = Console(highlight=False, width=None if sys.stdout.isatty() else WIDTH_OFF_TERMINAL)
    with standard_output():
        with console.capture() as captured:
            show([section for section in document if section.title != "Warnings"], console)
        print("\n".join(line.rstrip() for line in captured.get().splitlines()))
        if warnings and not sys.stdout.isatty():
            # Saved output must not look clean when it is not.
            print(f"\nThis result comes with {counted(len(warnings), 'warning')}, printed to standard error.")
    print_warnings(warnings)


def print_json(content: dict[str, Any], warnings: Sequence[str] = ()) -> None:
    """`warnings` go into the object and to standard error."""
    print_file(json.dumps(_finite({**content, "warnings": list(warnings)}), indent=2) + "\n")
    print_warnings(warnings)


def print_file(text: str) -> None:
    """For text that a program will read again: UTF-8, whatever the terminal's code page."""
    rest = text.encode()
    with standard_output():
        while rest:  # an unbuffered stream may take only a part, and fails at the next write
            rest = rest[sys.stdout.buffer.write(rest) :]


@contextmanager
def standard_output() -> Iterator[None]:
    """Turns a failure to print into an error that names its cause."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        _discard(sys.stdout)
        raise write_error("all of the standard output", error) from None


def _discard(stream: TextIO) -> None:
    """Python would otherwise try the unwritten text again at exit, and end in a traceback."""
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        _complain("warning", warning, "yellow")


def _complain(label: str, message: str, colour: str) -> None:
    typer.echo(f"{typer.style(f'{label}:', fg=colour, bold=True)} {printable(message)}", err=True)


def _finite(content: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_finite(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Turns errors into messages and exit codes. A command's `--json` parameter must be called `as_json`."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")  # a legacy code page has no ⫫
        try:
            command(**arguments)
        except (typer.Exit, typer.Abort, typer.BadParameter, BrokenPipeError):
            raise
        except Exception as error:
            if os.environ.get("DAG2EST_DEBUG"):
                raise
            raise typer.Exit(report_error(error, arguments.get("as_json", False))) from None

    return run


def report_error(error: Exception, as_json: bool = False) -> int:
    """Prints the error, and returns the exit status."""
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        error = write_error(error.filename or "a temporary file (TMPDIR sets their folder)", error)
    details: dict[str, Any] = {"type": type(error).__name__, "message": str(error)}
    if isinstance(error, NotIdentified):
        details |= {"verdict": error.verdict, "path": error.path, "remedies": error.remedies}
        status = 3
    elif isinstance(error, Error):
        status = 4 if isinstance(error, FitError) else 2
    elif isinstance(error, MemoryError):
        details["message"], status = "out of memory. A folder of Parquet files is fitted one part at a time.", 4
    else:
        details["message"] = (
            f"a fault in dag2est ({error!r}). Set DAG2EST_DEBUG=1 for the traceback, and please report it."
        )
        status = 1
    if as_json:
        with suppress(Error):  # standard output is full, and the first error matters more
            print_json({"error": details})
    try:
        _complain("not identified" if status == 3 else "error", details["message"], "red")
    except OSError:
        _discard(sys.stderr)
    return status
