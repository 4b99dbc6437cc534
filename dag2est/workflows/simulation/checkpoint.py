"""Finished repetitions, appended to a file so that an interrupted run can go on.

The first line says which run the file belongs to. Each later line holds a batch, as a checksum and JSON, so a line
that was cut short is simply computed again.
"""

import hashlib
import json
import os
import zlib
from contextlib import suppress

import numpy as np

from dag2est.base.documents.writing import PathLike, expanded, write_error, write_whole
from dag2est.base.version import __version__
from dag2est.base.wording import listing
from dag2est.errors import SpecError
from dag2est.study import spec_to_dict
from dag2est.workflows.simulation.experiment import Attempt, Experiment, Repetitions

FORMAT = "dag2est checkpoint 1"


class Checkpoint:
    def __init__(self, path: PathLike, experiment: Experiment) -> None:
        self.path = expanded(path)
        keys = spec_to_dict(experiment.mechanism.spec)
        study = json.dumps({key: value for key, value in keys.items() if key not in ("title", "positions")})
        self.identity = {
            "format": FORMAT,
            "study": hashlib.sha256(study.encode()).hexdigest(),
            "n": experiment.n,
            "seed": experiment.seed,
            "measure": experiment.measure,
            "clusters": experiment.mechanism.clusters,
            "estimators": list(experiment.chains),
            "version of dag2est": __version__,
            "version of NumPy": np.__version__,  # its random streams may change
        }

    def resume(self) -> Repetitions:
        """What the file holds. If there is no file, it is begun."""
        header = json.dumps(self.identity).encode()
        try:
            content = self.path.read_bytes() if self.path.is_file() else b""
        except OSError as error:
            raise SpecError(f"cannot read the checkpoint {self.path}: {error.strerror}. Name another file.") from None
        if header.startswith(content):
            write_whole(self.path, header)
            return {}
        first, *lines = content.splitlines()
        self._check(first)
        done: Repetitions = {}
        for checksum, _, batch in (line.partition(b" ") for line in lines):
            if batch and checksum == _checksum(batch):
                done |= {int(key): [Attempt(*item) for item in items] for key, items in json.loads(batch).items()}
        return done

    def add(self, repetitions: Repetitions) -> None:
        batch = json.dumps(repetitions, separators=(",", ":")).encode()
        size = None
        try:
            with self.path.open("ab") as file:
                size = file.tell() if file.seekable() else None
                file.write(b"\n" + _checksum(batch) + b" " + batch)  # the line break first, to end any torn line
        except OSError as error:
            if size is not None:
                with suppress(OSError):
                    os.truncate(self.path, size)
            problem = write_error(f"the checkpoint {self.path}", error)
            raise SpecError(f"{problem} Then run again, to go on from the repetitions that it holds.") from None

    def _check(self, first: bytes) -> None:
        try:
            found = json.loads(first)
        except (ValueError, RecursionError):
            found = None
        if not isinstance(found, dict) or found.get("format") != FORMAT:
            raise SpecError(f"{self.path} is not a dag2est checkpoint, and was left as it is. Name a new file.")
        others = [
            key if key == "study" else f"{key} ({found.get(key)}, not {value})"
            for key, value in self.identity.items()
            if found.get(key) != value
        ]
        if others:
            raise SpecError(
                f"the checkpoint {self.path} was made for another {listing(others)}. "
                "Run as before to go on with it, or name a new file."
            )


def _checksum(batch: bytes) -> bytes:
    return b"%08x" % zlib.crc32(batch)
