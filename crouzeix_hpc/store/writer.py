"""Writing rows so that a crash at any moment leaves each one whole or unfinished.

Rows gather in memory by chunk. A commit makes every other array of a chunk durable, then `f`, and
then `done`. Only the holder of the store's lock may write.
"""

import asyncio
import json
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from ..errors import StoreError
from ..files import write_durably
from ..system import sync_folder
from .location import read_root
from .reader import CaseReader, DamagedChunkError, Rows, StoreReader, UnreadableError
from .schema import FORMAT_VERSION, Case, choose_chunk_rows, metadata_files

_WRITING_THREADS = 8


class _DurableStore(LocalStore):
    """Zarr's own local store never calls fsync."""

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(write_durably, self.root / key, value.as_buffer_like())


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"cannot write to {path}: {error.strerror or error}. "
            "Committed runs are safe; mend this, and the same command resumes"
        ) from None


def open_existing(path: Path) -> StoreReader | None:
    """For writing. None if `path` holds nothing yet, beyond what a killed first write leaves."""
    is_vacant = not path.exists() or (
        path.is_dir() and all(entry.name == "zarr.json.partial" for entry in path.iterdir())
    )
    if is_vacant:
        return None
    store = StoreReader(path)
    store.check_writable()
    return store


def lay_out(path: Path, attributes: dict[str, Any], rows: dict[Case, int]) -> None:
    """Create or extend the store. The root goes first, so a killed attempt can be redone."""
    path = path.resolve()
    existing = open_existing(path)
    known = existing.cases if existing else {}
    layout = {
        case: (count, known[case].chunk_rows if case in known else choose_chunk_rows(case, count))
        for case, count in rows.items()
    }
    named = {case.name: count for case, count in rows.items()}
    files = metadata_files({"format_version": FORMAT_VERSION, **attributes, "rows": named}, layout)
    with _explaining_failure(path):
        for key, content in files.items():
            file = path / key
            if not file.parent.is_dir():
                file.parent.mkdir(parents=True)
                sync_folder(file.parent.parent)
            if not file.exists() or file.read_bytes() != content:
                write_durably(file, content)


def wrong_metadata(store: StoreReader) -> list[str]:
    """The zarr.json files below the root that are missing or not JSON."""
    wrong = []
    for case, reader in store.cases.items():
        folders = (case.name, *(f"{case.name}/{name}" for name in reader.columns))
        for folder in folders if reader.has_own_layout else ():
            try:
                json.loads((store.folder / folder / "zarr.json").read_bytes())
            except (FileNotFoundError, NotADirectoryError, KeyError, ValueError):
                wrong.append(f"{folder}/zarr.json")
            except OSError as error:
                raise UnreadableError(store.path / folder, error) from None
    return wrong


def set_aside(store: Path, keys: Iterable[str]) -> Path:
    """Copy these files of the store, before they are replaced, into a new folder beside it."""
    store = store.resolve()
    parent = store.with_name(store.name + ".aside")
    with _explaining_failure(parent):
        parent.mkdir(exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y-%m-%d-"), dir=parent))
        for key in keys:
            with suppress(FileNotFoundError):
                data = (store / key).read_bytes()
                (folder / key).parent.mkdir(parents=True, exist_ok=True)
                write_durably(folder / key, data)
    return folder


def restore_metadata(store: StoreReader) -> None:
    lay_out(store.path, store.attributes, {case: r.rows for case, r in store.cases.items()})


class StoreWriter:
    """`confirm` is called before each write, and raises if the store has passed to another."""

    def __init__(self, path: Path, confirm: Callable[[], None] = lambda: None) -> None:
        self.path, self._confirm = path, confirm
        with zarr.config.set({"array.write_empty_chunks": True}):  # so a missing chunk is a fault
            self.store = StoreReader(path, _DurableStore(path))
        self._open_chunks: dict[tuple[Case, int], Rows] = {}
        self._changed: set[tuple[Case, int]] = set()
        self.completed_bytes = 0  # what a commit would free

    @property
    def has_uncommitted_rows(self) -> bool:
        return bool(self._changed)

    def update_attributes(self, **attributes: Any) -> None:
        self._confirm()
        root = read_root(self.path)
        root["attributes"].update(attributes)
        with _explaining_failure(self.path):
            write_durably(self.path / "zarr.json", json.dumps(root, indent=1).encode())

    def add(self, case: Case, first_run: int, rows: Rows) -> None:
        """Buffer consecutive rows that lie in one chunk."""
        reader = self.store.cases[case]
        chunk, start = divmod(first_run, reader.chunk_rows)
        if (case, chunk) not in self._open_chunks:
            self._open_chunks[case, chunk] = _load(reader, chunk)
        buffers, span = self._open_chunks[case, chunk], slice(start, start + len(rows["f"]))
        self._changed.add((case, chunk))
        for name, buffer in buffers.items():
            buffer[span] = True if name == "done" else rows[name]
        if buffers["done"].all():
            self.completed_bytes += sum(buffer.nbytes for buffer in buffers.values())

    def commit(self) -> None:
        chunks = {key: self._open_chunks[key] for key in self._changed}
        self._write(chunks, lambda name: name not in ("f", "done"))
        self._write(chunks, lambda name: name == "f")
        self._write(chunks, lambda name: name == "done")
        self._changed.clear()
        self.completed_bytes = 0
        for key, buffers in chunks.items():
            if buffers["done"].all():
                del self._open_chunks[key]

    def reopen(self, case: Case, chunk: int, runs: Any) -> None:
        """Mark these runs of a chunk as unfinished; all of it, if part cannot be read."""
        reader = self.store.cases[case]
        try:
            buffers = _load(reader, chunk)
        except DamagedChunkError:
            buffers = _blank(reader, chunk)
        for name, buffer in buffers.items():
            buffer[np.asarray(runs) - chunk * reader.chunk_rows] = reader.columns[name].fill
        self._write({(case, chunk): buffers}, lambda name: name == "done")
        self._write({(case, chunk): buffers}, lambda name: name != "done")

    def _write(
        self, chunks: dict[tuple[Case, int], Rows], is_wanted: Callable[[str], bool]
    ) -> None:
        self._confirm()
        with _explaining_failure(self.path), ThreadPoolExecutor(_WRITING_THREADS) as pool:
            writes = [
                pool.submit(
                    self.store.cases[case].arrays[name].__setitem__,
                    self.store.cases[case].span(chunk),
                    buffer,
                )
                for (case, chunk), buffers in chunks.items()
                for name, buffer in buffers.items()
                if is_wanted(name)
            ]
            for write in writes:
                write.result()


def _blank(reader: CaseReader, chunk: int) -> Rows:
    span = reader.span(chunk)
    return {name: column.blank(span.stop - span.start) for name, column in reader.columns.items()}


def _load(reader: CaseReader, chunk: int) -> Rows:
    """The chunk's finished rows. What an interrupted commit left in the others is dropped."""
    buffers = _blank(reader, chunk)
    if reader.has_file("done", chunk):
        done = reader.read_chunk("done", chunk)
        for name in buffers if done.any() else ():
            buffers[name][done] = reader.read_chunk(name, chunk)[done]
    return buffers
