"""Writes a file whole or not at all, and never over an input."""

import errno
import os
import stat
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from dag2est.errors import SpecError

PathLike = str | os.PathLike[str]

NO_ROOM = {
    errno.ENOSPC: "Free some space on that disk, or write to another.",
    errno.EDQUOT: "Free some space within your quota, or write to another disk.",
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f), or write to a disk that takes larger files.",
}
REMEDIES = {
    **NO_ROOM,
    **dict.fromkeys([errno.ENOENT, errno.ENOTDIR], "Choose a file in a folder that exists."),
    **dict.fromkeys([errno.EACCES, errno.EPERM, errno.EROFS], "Choose a place where you may write."),
    errno.EISDIR: "Name a file, not a folder.",
}


def expanded(path: PathLike) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises on an unknown user, as in ~$book.xlsx)


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[object] = ()) -> None:
    """Call this before any long work. Inputs that are not paths, such as data frames, are passed over."""
    sources = [expanded(source) for source in inputs if isinstance(source, str | os.PathLike)]
    earlier: list[Path] = []
    for output in (expanded(output) for output in outputs if output is not None):
        try:
            if _is_stream(output):
                continue
            for source in sources:
                _check_apart(output, source)
            _check_writable(output)
        except OSError as error:
            raise write_error(output, error) from None
        if twins := [other for other in earlier if _same(output, other)]:
            raise SpecError(f"the outputs {twins[0]} and {output} are the same file. Give each a file of its own.")
        earlier.append(output)


def write_whole(path: PathLike, content: str | bytes) -> None:
    file, content = expanded(path), content.encode() if isinstance(content, str) else content
    try:
        if _is_stream(file):
            file.write_bytes(content)
        else:
            _check_writable(file)
            _replace(_real(file), content)
    except OSError as error:
        raise write_error(path, error) from None


def write_error(what: object, error: OSError) -> SpecError:
    remedy = REMEDIES.get(error.errno or 0, "Choose another file.")
    return SpecError(f"cannot write {what}: {error.strerror or error}. {remedy}")


def _check_apart(output: Path, source: Path) -> None:
    if _same(output, source):
        alias = f" (it is the same file as {source})" if output.absolute() != source.absolute() else ""
        raise SpecError(f"{output} is an input{alias}, and would be overwritten. Choose another file.")
    # Links can make any Parquet file, under any name, a part of the folder.
    if os.path.isdir(source) and output.is_file():  # noqa: PTH112 (Path's own can raise; the reader reports bad input)
        with output.open("rb") as file:
            if file.read(4) == b"PAR1":
                raise SpecError(f"{output} is a Parquet file, as in the input folder {source}. Choose another file.")


def _check_writable(file: Path) -> None:
    target = _real(file)
    try:
        mode = target.stat().st_mode
    except FileNotFoundError:
        target.parent.stat()
        if not os.access(target.parent, os.W_OK):
            raise OSError(errno.EACCES, "its folder is read-only") from None
        return
    if stat.S_ISDIR(mode):
        raise OSError(errno.EISDIR, "it is a folder")
    # A rename would replace a read-only file, and the superuser may write to any.
    if not (mode & 0o222 and os.access(target, os.W_OK)):
        raise SpecError(f"cannot write {file}: it is read-only. Make it writable, or choose another file.")


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():  # before the content, which may be private
                _copy_permissions(target.stat(), draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # a network disk may report only now that it is full
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_permissions(old: os.stat_result, draft: Path) -> None:
    for owner in (old.st_uid, -1) if hasattr(os, "chown") else ():
        with suppress(OSError):  # only the superuser may give a file away, but a member may keep its group
            os.chown(draft, owner, old.st_gid)
    if draft.stat().st_mode != old.st_mode:  # some disks have one fixed mode, and refuse any chmod
        draft.chmod(stat.S_IMODE(old.st_mode))


def _is_stream(path: Path) -> bool:
    """A device or a pipe, such as /dev/stdout, which a rename cannot replace."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:  # one is yet to be written
        return _real(one) == _real(other)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # unlike resolve(), it does not raise on a loop of links
