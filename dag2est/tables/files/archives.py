"""Unpack a compressed file."""

import importlib
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path, PurePosixPath

from dag2est.errors import Error
from dag2est.tables.files.request import Request

_MODULES = {"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}
ARCHIVES = frozenset({"zip", *_MODULES})


def unpack(path: Path, kind: str, folder: Path, request: Request) -> tuple[Path, Request]:
    """Write the data file that an archive holds into `folder`, and restate the request for it."""
    try:
        if kind == "zip":
            return _unzip(path, folder, request)
        target = folder / f"data{Path(path.stem).suffix}"
        with importlib.import_module(_MODULES[kind]).open(path) as packed, target.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
    except Error:
        raise
    except Exception as error:  # each codec has errors of its own
        raise request.damaged(f"a {kind} archive", error) from error
    return target, request


def _unzip(path: Path, folder: Path, request: Request) -> tuple[Path, Request]:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if not name.endswith("/") and not _is_hidden(name)]
        if len(members) == 1:
            member = members[0]
        else:
            member = request.choose(dict.fromkeys(members, ()), "file")
            request = replace(request, options=replace(request.options, sheet=None))
        if archive.getinfo(member).flag_bits & 1:
            raise request.error("it is protected by a password. Unpack it, and give the data file.")
        # The member's own name is never used as a path, so it cannot point outside the folder.
        target = folder / f"data{PurePosixPath(member).suffix}"
        with archive.open(member) as packed, target.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
    return target, replace(request, name=f"{request.name} ({member})")


def _is_hidden(member: str) -> bool:
    return member.startswith("__MACOSX/") or PurePosixPath(member).name.startswith(".")
