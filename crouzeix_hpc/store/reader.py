"""Reading finished rows, chunk by chunk, also while a campaign writes."""

import os
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, StoreError
from ..problem import Case, Job, Rows
from ..settings import VALUELESS
from .location import Folder, open_group, read_root, root_folder, store_path
from .schema import choose_chunk_rows, columns, decode, has_own_layout, job_of

# What decoders raise on bytes that are not what was written.
_DECODING_ERRORS = (ValueError, RuntimeError, EOFError, zlib.error, zipfile.BadZipFile)
_REPAIR = "Copy it again; or `crouzeix verify --mark` and the campaign's command redo those runs"


class DamagedChunkError(StoreError):
    """The damage is proved: the file is not there, or its bytes were read and are wrong."""

    def __init__(self, path: object, state: str) -> None:
        super().__init__(f"{path} is {state}; `crouzeix verify --mark` marks its rows to be redone")
        self.path = path
        self.state = state


class UnreadableError(StoreError):
    """A read failed, which says nothing of what the file holds."""

    def __init__(self, path: object, error: BaseException) -> None:
        self.state = f"unreadable ({getattr(error, 'strerror', None) or repr(error)})"
        super().__init__(f"{path} is {self.state}")


def is_in_range(f: NDArray[Any], low: float | None, high: float | None) -> NDArray[Any]:
    """Mark the runs whose f is within the limits.

    Without limits, a run that has no finite f is in range too.
    """
    wanted = np.ones(len(f), bool)
    if low is not None:
        wanted &= f >= low
    if high is not None:
        wanted &= f <= high
    return wanted


def _listing(folder: Folder) -> list[str]:
    try:
        if isinstance(folder, zipfile.Path):
            prefix = folder.at.rstrip("/") + "/"
            return [
                name[len(prefix) :] for name in folder.root.namelist() if name.startswith(prefix)
            ]
        return os.listdir(folder)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise UnreadableError(folder, error) from None


class CaseReader:
    """A reader of one case's arrays.

    In our own layout every chunk of a finished row is a file. In a copy with other chunks, only
    Zarr knows where they are; a "chunk" is then a span of rows, and a loss shows as fill values.
    """

    def __init__(self, case: Any, group: Any, folder: Folder, job: Job[Any]) -> None:
        self.case = case
        self.group = group
        self.folder = folder
        self.columns = columns(case, job)
        self.arrays = {name: group[name] for name in self.columns}
        self.rows: int = self.arrays["done"].shape[0]
        for name, column in self.columns.items():
            if self.arrays[name].shape != (self.rows, *column.blank(0).shape[1:]):
                raise ValueError(f"{case.name}/{name} has the shape {self.arrays[name].shape}")
        self.has_own_layout = has_own_layout(self.arrays, self.columns)
        self.chunk_rows: int = self.arrays["done"].chunks[0]
        if not self.has_own_layout:
            self.chunk_rows = choose_chunk_rows(case, 64 * self.rows)
        self.chunk_count = -(-self.rows // self.chunk_rows)

    def span(self, chunk: int) -> slice:
        return slice(chunk * self.chunk_rows, min((chunk + 1) * self.chunk_rows, self.rows))

    def chunk_key(self, name: str, chunk: int) -> str:
        if not self.has_own_layout:
            return f"{name}[{self.span(chunk).start}:{self.span(chunk).stop}]"
        return f"{name}/c.{chunk}" + ".0" * len(self.columns[name].axes)

    def chunk_path(self, name: str, chunk: int) -> Any:
        return self.folder / self.chunk_key(name, chunk)

    def written_chunks(self, name: str = "done") -> list[int]:
        if not self.has_own_layout:
            return list(range(self.chunk_count))
        parts = [file.split(".") for file in _listing(self.folder / name)]
        found = (int(p[1]) for p in parts if p[0] == "c" and p[1:] and "".join(p[1:]).isdigit())
        return sorted(chunk for chunk in found if chunk < self.chunk_count)

    def has_file(self, name: str, chunk: int) -> bool:
        path = self.chunk_path(name, chunk)
        try:
            return bool(path.stat()) if isinstance(path, Path) else path.exists()
        except (FileNotFoundError, NotADirectoryError):
            return False
        except OSError as error:
            raise UnreadableError(path, error) from None

    def _decode(self, name: str, chunk: int) -> NDArray[Any]:
        """Read a chunk's file. A network file system can fail once, or hand out a short read."""
        pauses = [0.4, 0.1]
        column = self.columns[name]
        span = self.span(chunk)
        while True:
            try:
                if not self.has_own_layout:
                    return np.asarray(self.arrays[name][span], column.dtype)
                data = self.chunk_path(name, chunk).read_bytes()
                return decode(column, data, self.chunk_rows)[: span.stop - span.start]
            except (OSError, MemoryError, *_DECODING_ERRORS) as error:
                if pauses:
                    time.sleep(pauses.pop())
                elif isinstance(error, _DECODING_ERRORS):
                    raise DamagedChunkError(self.chunk_path(name, chunk), "damaged") from None
                else:
                    raise UnreadableError(self.chunk_path(name, chunk), error) from None

    def _has_lost_rows(self, name: str, chunk: int, values: NDArray[Any]) -> bool:
        """Whether a finished row holds what no finished row can."""
        if self.columns[name].may_be_blank:
            return False
        is_blank = np.isnan(values) if values.dtype.kind in "fc" else values == -1
        if not self.columns[name].may_be_zero:
            is_blank |= values == 0
        is_blank = is_blank.reshape(len(values), -1).any(axis=1)
        if not is_blank.any():
            return False
        is_blank &= self._decode("done", chunk)
        if name != "stop_reason":
            is_blank &= ~np.isin(self._decode("stop_reason", chunk), VALUELESS)
        return bool(is_blank.any())

    def read_chunk(self, name: str, chunk: int) -> NDArray[Any]:
        """Read a chunk, and refuse a missing file, for which Zarr would hand out fill values."""
        if self.has_own_layout and not self.has_file(name, chunk):
            raise DamagedChunkError(self.chunk_path(name, chunk), "missing")
        values = self._decode(name, chunk)
        if not self.has_own_layout and self._has_lost_rows(name, chunk, values):
            raise DamagedChunkError(self.chunk_path(name, chunk), "missing")
        return values

    def check_finished_chunks(self) -> None:
        if not self.has_own_layout:
            return
        chunks = set(self.written_chunks())  # listed first, as they are written last
        for name in self.columns:
            for chunk in sorted(chunks.difference(self.written_chunks(name))):
                if self.read_chunk("done", chunk).any():
                    raise DamagedChunkError(self.chunk_path(name, chunk), "missing")

    def count_done(self) -> int:
        return sum(int(self.read_chunk("done", chunk).sum()) for chunk in self.written_chunks())

    def blocks(self, names: Iterable[str] = ()) -> Iterator[Rows]:
        """Yield these arrays and `run`, for the finished rows of each chunk.

        `done` is read first and written last, so its rows are whole whatever a writer does.
        """
        for chunk in self.written_chunks():
            done = self.read_chunk("done", chunk)
            if done.any():
                block = {name: self.read_chunk(name, chunk)[done] for name in names}
                yield {"run": np.flatnonzero(done) + chunk * self.chunk_rows, **block}

    def finished(self, names: Iterable[str] = ()) -> Rows:
        empty = {"run": np.zeros(0, int), **{name: self.columns[name].blank(0) for name in names}}
        blocks = [empty, *self.blocks(names)]
        return {name: np.concatenate([block[name] for block in blocks]) for name in empty}

    def take(self, runs: Iterable[int], names: Iterable[str]) -> Rows:
        """Return these arrays at these finished runs."""
        chunks, positions = np.divmod(np.fromiter(runs, int), self.chunk_rows)
        rows = {name: self.columns[name].blank(len(chunks)) for name in names}
        for chunk in np.unique(chunks).tolist():
            for name, values in rows.items():
                values[chunks == chunk] = self.read_chunk(name, chunk)[positions[chunks == chunk]]
        return rows

    def row(self, run: int) -> dict[str, Any]:
        if not 0 <= run < self.rows:
            raise InputError(f"{self.case.name} has runs 0 to {self.rows - 1}, not {run}")
        is_written = run // self.chunk_rows in self.written_chunks()
        if not (is_written and self.take([run], ["done"])["done"][0]):
            raise InputError(f"run {run} of {self.case.name} is not finished")
        return {name: values[0] for name, values in self.take([run], self.columns).items()}


class StoreReader:
    """The store as its root metadata described it at the moment of opening."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = store_path(path)
        self.folder = root_folder(self.path)
        self.attributes: dict[str, Any] = read_root(self.path, self.folder)["attributes"]
        self.cases: dict[Case, CaseReader] = {}
        self._lacking: dict[Case, str] = {}
        try:
            root = open_group(self.path, self.folder)
            self.attributes = dict(root.attrs)
            self.job = job_of(self.attributes)
            self.planned = self.job.planned_rows(self.attributes)
            present = set(root.group_keys())
            for case in self.job.all_cases:
                if case in self.planned or case.name in present:
                    self._open_case(root, case, case.name in present)
        except InputError as error:
            raise StoreError(f"{self.path} cannot be read: {error}") from None
        except (KeyError, TypeError, *_DECODING_ERRORS) as error:
            raise StoreError(f"the metadata of {self.path} is damaged: {error}") from None
        except OSError as error:
            raise UnreadableError(self.path, error) from None

    def _open_case(self, root: Any, case: Case, is_present: bool) -> None:
        if not is_present:
            self._lacking[case] = f"the case {case.name}"
            return
        group = root[case.name]
        if lacking := [name for name in columns(case, self.job) if name not in group]:
            self._lacking[case] = f"the arrays {', '.join(lacking)} of {case.name}"
        else:
            self.cases[case] = CaseReader(case, group, self.folder / case.name, self.job)

    @property
    def has_own_layout(self) -> bool:
        return not self._lacking and all(reader.has_own_layout for reader in self.cases.values())

    def check_writable(self) -> None:
        if not (isinstance(self.folder, Path) and self.has_own_layout):
            kind = "a copy with other chunks" if isinstance(self.folder, Path) else "an archive"
            raise StoreError(
                f"{self.path} is {kind}, which can be read but not written to. Use the store "
                "itself, or a copy of its files"
            )

    def done_at_least(self, case: Case) -> int:
        """Return the runs that the store has held before."""
        if self.attributes.get("complete"):
            return self.cases[case].rows
        return self.attributes.get("done", {}).get(case.name, 0)

    def gap(self, case: Case) -> str | None:
        """Return what the job made of this case and the store lacks, as far as a listing tells."""
        if case in self._lacking:
            return self._lacking[case]
        reader = self.cases[case]
        if reader.rows != self.planned.get(case, reader.rows):
            return (
                f"rows of {case.name}: it has {reader.rows:,}, and its job {self.planned[case]:,}"
            )
        if not _listing(reader.folder):
            return f"the case {case.name}"
        try:
            reader.check_finished_chunks()
        except DamagedChunkError as error:
            return str(error.path)
        expected = self.done_at_least(case)
        is_full = reader.has_own_layout and len(reader.written_chunks()) == reader.chunk_count
        if is_full and expected == reader.rows:
            return None  # which spares reading a large store
        if expected and (done := reader.count_done()) < expected:
            return f"{expected - done:,} finished runs of {case.name}"
        return None

    def describe_gaps(self, cases: Iterable[Case] | None = None) -> str | None:
        gaps = list(filter(None, map(self.gap, self._all_cases() if cases is None else cases)))
        more = f"; and more in {len(gaps) - 8} cases" if gaps[8:] else ""
        return f"{self.path} lacks {'; '.join(gaps[:8])}{more}" if gaps else None

    def _all_cases(self) -> list[Case]:
        return [case for case in self.job.all_cases if case in self.cases or case in self._lacking]

    def match(self, patterns: Iterable[str] = ()) -> list[Case]:
        """Return the cases whose names match any of these shell patterns; all, if there are
        none."""
        cases = self._all_cases()
        chosen = set[Case]()
        is_several = isinstance(patterns, Iterable) and not isinstance(patterns, str)
        all_patterns = patterns if is_several else [patterns]
        for pattern in all_patterns:
            if not isinstance(pattern, str):
                raise InputError(f"cases are given by their names or patterns, not as {pattern!r}")
            matches = {case for case in cases if fnmatch(case.name.lower(), pattern.lower())}
            if not matches:
                names = ", ".join(case.name for case in cases)
                raise InputError(f"{self.path} has no case {pattern!r}; it has {names}")
            chosen |= matches
        return [case for case in cases if case in chosen or not chosen]

    def select(self, patterns: Iterable[str] = ()) -> list[CaseReader]:
        """Return the matching cases, which must be whole."""
        cases = self.match(patterns)
        if gaps := self.describe_gaps(cases):
            raise StoreError(f"{gaps}. {_REPAIR}; --case reads the other cases")
        return [self.cases[case] for case in cases]

    def select_one(self, pattern: str) -> CaseReader:
        readers = self.select([pattern])
        if len(readers) > 1:
            raise InputError(f"{pattern!r} matches {len(readers)} cases; name one")
        return readers[0]
