"""Writing rows so that a crash at any moment leaves each one whole or unfinished.

Rows gather in memory by chunk, or come as whole chunks that workers have staged. A commit makes
every other array of a chunk durable, then `f`, and then `done`. Only the holder of the store's lock
may write.
"""

import json
import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import StoreError
from ..files import write_durably
from ..problem import Case, Column
from ..system import release_memory, replace, sync_file, sync_folder
from .location import read_root
from .reader import CaseReader, DamagedChunkError, Rows, StoreReader, UnreadableError
from .schema import choose_chunk_rows, columns, encode, job_of, metadata_files
from .staging import Stage, make_stage_folder, sweep

_WRITING_THREADS = 4
_HELD_BYTES = 64 << 20  # of rows that are not yet written
# Writing part of a chunk costs as much as all of it. So where many are filling, the newest wait.
_FEW_CHUNKS = 8
_FILLING_SECONDS = 5.0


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
    """Open a store for writing.

    Returns None if `path` holds nothing yet, beyond what a killed first write leaves.
    """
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
    files = metadata_files({**attributes, "rows": named}, layout)
    with _explaining_failure(path):
        job = job_of(attributes)
        for case, reader in known.items():
            for name, column in columns(case, job).items():
                if name not in reader.columns:
                    _add_array(reader, name, column, files[f"{case.name}/{name}/zarr.json"])
        _write_metadata(path, files)


def _add_array(reader: CaseReader, name: str, column: Column, metadata: bytes) -> None:
    """Add an array to a case. It is whole before the root names it."""
    folder = Path(str(reader.folder), name)
    folder.mkdir(exist_ok=True)
    for chunk in reader.written_chunks():
        is_done = reader.read_chunk("done", chunk)
        values = column.blank(len(is_done))
        values[is_done] = column.when_added
        key = f"c.{chunk}" + ".0" * len(column.axes)
        write_durably(folder / key, encode(column, values, reader.chunk_rows))
    write_durably(folder / "zarr.json", metadata)
    sync_folder(folder.parent)


def _write_metadata(store: Path, files: dict[str, bytes]) -> None:
    """Write the metadata that has changed.

    New files below the root are synced together, which is three times as fast. One that a crash
    cuts short is written again by the next start.
    """
    unsynced = []
    for key, content in files.items():
        name = f"{store}/{key}"
        if os.path.exists(name) and Path(name).read_bytes() == content:
            continue
        os.makedirs(os.path.dirname(name), exist_ok=True)
        if "/" in key and not os.path.exists(name):
            with open(name, "wb") as file:
                file.write(content)
            unsynced.append(name)
        else:
            write_durably(Path(name), content)
    folders = {*map(os.path.dirname, unsynced)}
    folders |= {*map(os.path.dirname, folders), str(store.parent)} if folders else set()
    with ThreadPoolExecutor(_WRITING_THREADS) as pool:
        list(chain(pool.map(_sync_written, unsynced), pool.map(sync_folder, folders)))


def _sync_written(name: str) -> None:
    with open(name, "r+b", buffering=0) as file:
        sync_file(file.fileno())


def wrong_metadata(store: StoreReader) -> list[str]:
    """Return the zarr.json files below the root that are missing or not JSON."""
    wrong = []
    for case, reader in store.cases.items():
        if not reader.has_own_layout:
            continue
        folders = (case.name, *(f"{case.name}/{name}" for name in reader.columns))
        for folder in folders:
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


@dataclass
class _HeldRows:
    """The rows of one chunk that wait to be written, by their first position in it."""

    parts: dict[int, Rows] = field(default_factory=dict)
    since: float = field(default_factory=time.monotonic)

    @property
    def count(self) -> int:
        return sum(len(rows["f"]) for rows in self.parts.values())


class StoreWriter:
    """`confirm` is called before each write, and raises if the store has passed to another."""

    def __init__(self, path: Path, confirm: Callable[[], None] = lambda: None) -> None:
        self.path = path
        self._confirm = confirm
        self.store = StoreReader(path)
        self._held: dict[tuple[Case, int], _HeldRows] = {}
        self._held_bytes = 0
        self._stages: dict[Case, Stage] = {}
        # By array and case: each chunk, with the name under which it waits.
        self._staged: defaultdict[tuple[str, Case], list[tuple[int, str]]] = defaultdict(list)

    @property
    def has_uncommitted_rows(self) -> bool:
        return bool(self._held or self._staged)

    @property
    def is_full(self) -> bool:
        """A commit would free memory."""
        return self._held_bytes > _HELD_BYTES

    def stage(self, case: Case) -> Stage:
        if case not in self._stages:
            self._confirm()
            with _explaining_failure(self.path):
                folder = make_stage_folder(self.path / case.name)
            reader = self.store.cases[case]
            self._stages[case] = Stage(folder, reader.columns, reader.chunk_rows)
        return self._stages[case]

    def add_staged(self, case: Case, chunk: int, name: str) -> None:
        """Add a whole chunk, which takes the place of any rows of it that were added before."""
        if held := self._held.pop((case, chunk), None):
            self._held_bytes -= sum(map(_size, held.parts.values()))
        for array in self.store.cases[case].columns:  # `done` is the last
            self._staged[array, case].append((chunk, name))

    def close_stages(self) -> None:
        sweep(stage.folder for stage in self._stages.values())
        self._stages.clear()

    def update_attributes(self, **attributes: Any) -> None:
        self._confirm()
        root = read_root(self.path)
        root["attributes"].update(attributes)
        with _explaining_failure(self.path):
            write_durably(self.path / "zarr.json", json.dumps(root).encode())

    def add(self, case: Case, first_run: int, rows: Rows) -> None:
        """Hold consecutive rows that lie in one chunk."""
        chunk, start = divmod(first_run, self.store.cases[case].chunk_rows)
        self._held.setdefault((case, chunk), _HeldRows()).parts[start] = rows
        self._held_bytes += _size(rows)

    def commit(self, everything: bool = True) -> None:
        """Write the rows that are due, or all. It can be called again after it was cut short."""
        due = list(self._held) if everything else self._due_chunks()
        for first in range(0, max(len(due), 1), _FEW_CHUNKS):
            keys = due[first : first + _FEW_CHUNKS]
            with ThreadPoolExecutor(_WRITING_THREADS) as pool:
                chunks = dict(zip(keys, pool.map(self._merged, keys), strict=True))
            self._write(chunks, lambda name: name not in ("f", "done"))
            self._write(chunks, lambda name: name == "f")
            self._write(chunks, lambda name: name == "done")
            self._staged.clear()
            for key in keys:
                self._held_bytes -= sum(map(_size, self._held.pop(key).parts.values()))
            chunks.clear()
        if due:
            release_memory()

    def _due_chunks(self) -> list[tuple[Case, int]]:
        """List the chunks that are full or have waited long; and the oldest, until there is room
        again."""
        due = []
        kept_bytes = 0
        latest = time.monotonic() - _FILLING_SECONDS
        for key, held in reversed(self._held.items()):
            size = sum(map(_size, held.parts.values()))
            may_wait = len(self._held) > _FEW_CHUNKS and held.since > latest
            if may_wait and not self._fills(key) and kept_bytes + size <= _HELD_BYTES * 0.75:
                kept_bytes += size
            else:
                due.append(key)
        return due

    def _fills(self, key: tuple[Case, int]) -> bool:
        span = self.store.cases[key[0]].span(key[1])
        return self._held[key].count == span.stop - span.start

    def _merged(self, key: tuple[Case, int]) -> Rows:
        buffers = _load(self.store.cases[key[0]], key[1])
        for start, rows in self._held[key].parts.items():
            for name, buffer in buffers.items():
                buffer[start : start + len(rows["f"])] = True if name == "done" else rows[name]
        return buffers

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
        jobs = [
            partial(_write_chunk, self.store.cases[case], name, chunk, buffer)
            for (case, chunk), buffers in chunks.items()
            for name, buffer in buffers.items()
            if is_wanted(name)
        ] + [partial(self._publish, name, case) for name, case in self._staged if is_wanted(name)]
        self._confirm()
        with _explaining_failure(self.path), ThreadPoolExecutor(_WRITING_THREADS) as pool:
            for write in [pool.submit(job) for job in jobs]:
                write.result()

    def _publish(self, array: str, case: Case) -> None:
        reader = self.store.cases[case]
        stage = self._stages[case]
        waiting = self._staged[array, case]
        while waiting:
            chunk, name = waiting[-1]
            replace(stage.file(name, array), f"{reader.folder}/{reader.chunk_key(array, chunk)}")
            waiting.pop()
        sync_folder(self.path / case.name / array)


def _write_chunk(reader: CaseReader, name: str, chunk: int, values: Any) -> None:
    write_durably(
        reader.chunk_path(name, chunk), encode(reader.columns[name], values, reader.chunk_rows)
    )


def _size(buffers: Rows) -> int:
    return sum(buffer.nbytes for buffer in buffers.values())


def _blank(reader: CaseReader, chunk: int) -> Rows:
    span = reader.span(chunk)
    return {name: column.blank(span.stop - span.start) for name, column in reader.columns.items()}


def _load(reader: CaseReader, chunk: int) -> Rows:
    """Return the chunk's finished rows.

    What an interrupted commit left in the others is dropped.
    """
    buffers = _blank(reader, chunk)
    if reader.has_file("done", chunk):
        done = reader.read_chunk("done", chunk)
        if done.any():
            for name in buffers:
                buffers[name][done] = reader.read_chunk(name, chunk)[done]
    return buffers
