"""Where workers put rows for the driver to publish, so that no row passes through it.

Each driver makes a folder of its own in each case. It lies inside the array `done`, where Zarr does
not look, and so has the store's file system, group and quota. Every file in it gets a fresh name.
So neither a task that is done twice nor a worker that outlives its driver can touch a row.
"""

import shutil
import uuid
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..problem import Column
from ..system import sync_file
from .reader import Rows
from .schema import encode

_PREFIX = "staged-"
STAGING_ERRORS = (OSError, ValueError)


class Stage(NamedTuple):
    folder: str
    columns: dict[str, Column]
    chunk_rows: int

    def file(self, name: str, array: str) -> str:
        return f"{self.folder}/{name}.{array}"

    def put_chunk(self, rows: Rows) -> str:
        """Encode and sync every array of a whole chunk. Returns the name of its files."""
        name = uuid.uuid4().hex
        rows = rows | {"done": np.ones(len(rows["f"]), bool)}
        for array, column in self.columns.items():
            with open(self.file(name, array), "xb") as file:
                file.write(encode(column, rows[array], self.chunk_rows))
                file.flush()
                sync_file(file.fileno())
        return name

    def _record(self) -> np.dtype:
        """Return the type of a piece's rows.

        Pieces are bare records: `np.load` parses by `ast`, which fails in threads on 3.11.
        """
        arrays = [(name, column) for name, column in self.columns.items() if name != "done"]
        fields = [(name, column.dtype, column.blank(0).shape[1:]) for name, column in arrays]
        return np.dtype(fields).newbyteorder("<")

    def put_piece(self, rows: Rows) -> str:
        """Part of a chunk. It is not synced, since no later driver reads it."""
        name = uuid.uuid4().hex
        records = np.empty(len(rows["f"]), self._record())
        for array in records.dtype.names or ():
            records[array] = rows[array]
        with open(self.file(name, "piece"), "xb") as file:
            file.write(_checksum(data := records.tobytes()))
            file.write(data)
        return name

    def take_pieces(self, names: Iterable[str]) -> Rows:
        """Return these pieces' rows, one after another, and remove their files."""
        record = self._record()
        pieces = []
        paths = [Path(self.file(name, "piece")) for name in names]
        for path in paths:
            data = memoryview(path.read_bytes())
            if data[:4] != _checksum(data[4:]) or not data[4:]:
                raise ValueError(f"{path} is damaged")
            pieces.append(np.frombuffer(data[4:], record))
        for path in paths:
            path.unlink(missing_ok=True)
        arrays = record.names or ()
        return {array: np.concatenate([piece[array] for piece in pieces]) for array in arrays}


def _checksum(data: bytes | memoryview) -> bytes:
    return zlib.crc32(data).to_bytes(4)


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
