"""What it takes to make a report again. Files are named without their folders."""

import hashlib
import os
import platform
import shlex
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from dag2est.base.documents.document import Section, Table, Text
from dag2est.base.documents.writing import expanded
from dag2est.base.version import __version__
from dag2est.study import spec_to_yaml
from dag2est.study.spec import Spec
from dag2est.tables.cohort.inputs import File

LIBRARIES = ("dag2est", "numpy", "scipy", "pandas", "formulaic", "networkx")


def versioned(library: str) -> str:
    return f"{library} {__version__ if library == 'dag2est' else version(library)}"


def reproduction(spec: Spec, data: Any, method: str, complete_cases: bool) -> Section:
    file = File(data) if isinstance(data, str | os.PathLike) else data if isinstance(data, File) else None
    path = expanded(file.path) if file else None
    command = ["dag2est", "report", "study.yaml", path.name if path else "DATA", "--method", method]
    for option, value in asdict(file.options).items() if file else ():
        command += [] if value is None else [f"--{option}", "tab" if value == "\t" else str(value)]
    if complete_cases:
        command.append("--complete-cases")
    command += ["-o", "report.html"]
    versions = ", ".join(map(versioned, LIBRARIES))
    choices = [("Versions", f"{versions}, Python {platform.python_version()}")]
    if path and path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as content:
            choices.append(("SHA-256 of the data", hashlib.file_digest(content, "sha256").hexdigest()))
    blocks = [
        Text("This page holds no rows of the data. To make it again, save this study as study.yaml:"),
        Text(spec_to_yaml(spec).rstrip(), "code"),
        Text("Then run:"),
        Text(shlex.join(command), "code"),
    ]
    return Section("To reproduce this", [*blocks, Table((), choices)])
