"""Where workers put rows for the driver to publish, so that no row passes through it.

Each driver makes a folder of its own in each case. It lies inside the array `done`, where Zarr does
not look, and so has the store's file system, group and quota. Every file in it gets a fresh name.
So neither a task that is done twice nor a worker that outlives its driver can touch a row.
"""

import shutil
import uuid
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..system import sync_file
from .case import Case
from .reader import Rows
from .schema import columns

_PREFIX = "staged-"
STAGING_ERRORS = (OSError, ValueError, EOFError, zipfile.BadZipFile)


class Stage(NamedTuple):
    folder: str
    case: Case
    has_source: bool
    chunk_rows: int

    def file(self, name: str, array: str) -> str:
        return f"{self.folder}/{name}.{array}"

    def put_chunk(self, rows: Rows) -> str:
        """Encode and sync every array of a whole chunk. Returns the name of its files."""
        name, rows = uuid.uuid4().hex, rows | {"done": np.ones(len(rows["f"]), bool)}
        for array, column in columns(self.case, self.has_source).items():
            with open(self.file(name, array), "xb") as file:
                file.write(column.encode(rows[array], self.chunk_rows))
                file.flush()
                sync_file(file.fileno())
        return name

    def put_piece(self, rows: Rows) -> str:
        """Part of a chunk. It is not synced, since no later driver reads it."""
        name = uuid.uuid4().hex
        with open(self.file(name, "npz"), "xb") as file:
            np.savez(file, **rows)  # type: ignore[arg-type]
        return name

    def take_pieces(self, names: Iterable[str]) -> Rows:
        """Their rows, one after another. The files are removed."""
        pieces, paths = [], [Path(self.file(name, "npz")) for name in names]
        for path in paths:
            with np.load(path) as piece:
                pieces.append(dict(piece))
        for path in paths:
            path.unlink(missing_ok=True)
        return {array: np.concatenate([piece[array] for piece in pieces]) for array in pieces[0]}


def make_stage_folder(case_folder: Path) -> str:
    folder = case_folder.resolve() / "done" / f"{_PREFIX}{uuid.uuid4().hex}"
    folder.mkdir()
    return str(folder)


def stage_folders(store: Path) -> list[Path]:
    return list(store.glob(f"*/done/{_PREFIX}*"))


def sweep(folders: Iterable[Path | str]) -> None:
    for folder in folders:
        for _ in range(3):  # a worker may be adding a file
            shutil.rmtree(folder, ignore_errors=True)
