"""Writes a file whole or not at all."""

from __future__ import annotations

import os
import uuid
from collections.abc import Callable
from pathlib import Path

from dag2est.errors import SpecError

PathLike = str | os.PathLike[str]


def write_whole(path: PathLike, content: str | bytes | Callable[[Path], object]) -> None:
    """`content` is text, bytes, or a function that writes to the path that it is given."""
    target = Path(os.path.realpath(path))
    # A device or a pipe, such as /dev/stdout, cannot be replaced by a rename.
    direct = Path(path).exists() and not Path(path).is_file()
    draft = Path(path) if direct else target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        if callable(content):
            content(draft)
        else:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
        if not direct:
            draft.replace(target)
    except OSError as error:
        raise SpecError(
            f"cannot write {path}: {error.strerror or error}. Choose a file in a folder that exists."
        ) from None
    finally:
        if not direct and os.path.lexists(draft):
            draft.unlink()
