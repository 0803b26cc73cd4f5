"""Reading finished rows, chunk by chunk, also while a campaign writes."""

import json
import os
from collections.abc import Iterable, Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import LocalStore

from ..errors import InputError, StoreError
from .schema import FORMAT_VERSION, Case, columns

Rows = dict[str, NDArray[Any]]


class DamagedChunkError(StoreError):
    def __init__(self, path: Path, state: str) -> None:
        super().__init__(f"{path} is {state}; `crouzeix verify --mark` marks its rows to be redone")
        self.state = state


def is_in_range(f: NDArray[Any], low: float | None, high: float | None) -> NDArray[Any]:
    """Without limits, a run that has no finite f is in range too."""
    wanted = np.ones(len(f), bool)
    if low is not None:
        wanted &= f >= low
    if high is not None:
        wanted &= f <= high
    return wanted


def read_root(path: Path) -> dict[str, Any]:
    """The root's zarr.json, if this is a store of a format that this release knows."""
    if not path.exists():
        raise StoreError(f"there is no store at {path}")
    try:
        root = json.loads((path / "zarr.json").read_bytes())
        version, _ = root["attributes"]["format_version"], root["attributes"]["job"]
        is_newer = version > FORMAT_VERSION
    except (FileNotFoundError, NotADirectoryError, KeyError, TypeError):
        raise StoreError(f"{path} is not a crouzeix store") from None
    except (OSError, ValueError) as error:
        raise StoreError(f"cannot read {path / 'zarr.json'}: {error}") from None
    if is_newer:
        raise StoreError(
            f"{path} has format_version {version}, newer than the {FORMAT_VERSION} that this "
            "release knows; upgrade crouzeix-hpc"
        )
    return root


class CaseReader:
    def __init__(self, case: Case, group: Any, folder: Path, has_source: bool) -> None:
        self.case, self.group, self.folder = case, group, folder
        self.columns = columns(case, has_source)
        self.rows: int = group["done"].shape[0]
        self.chunk_rows: int = group["done"].chunks[0]
        self.chunk_count = -(-self.rows // self.chunk_rows)

    def span(self, chunk: int) -> slice:
        return slice(chunk * self.chunk_rows, min((chunk + 1) * self.chunk_rows, self.rows))

    def chunk_path(self, name: str, chunk: int) -> Path:
        return self.folder / name / (f"c.{chunk}" + ".0" * len(self.columns[name].axes))

    def written_chunks(self, name: str = "done") -> list[int]:
        folder = self.folder / name
        parts = [file.split(".") for file in os.listdir(folder)] if folder.is_dir() else []
        found = (int(part[1]) for part in parts if part[0] == "c" and part[-1].isdigit())
        return sorted(chunk for chunk in found if chunk < self.chunk_count)

    def read_chunk(self, name: str, chunk: int) -> NDArray[Any]:
        """Zarr would hand out fill values for a missing file."""
        path = self.chunk_path(name, chunk)
        if not path.exists():
            raise DamagedChunkError(path, "missing")
        try:
            return self.group[name][self.span(chunk)]
        except (ValueError, RuntimeError, OSError, MemoryError):
            raise DamagedChunkError(path, "damaged") from None

    def blocks(self, names: Iterable[str] = ()) -> Iterator[Rows]:
        """These arrays and `run`, for the finished rows of each chunk.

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
        """These arrays at these finished runs."""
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

    def __init__(self, path: str | os.PathLike[str], backend: LocalStore | None = None) -> None:
        self.path = Path(path)
        read_root(self.path)
        try:
            backend = backend or LocalStore(self.path, read_only=True)
            root = zarr.open_group(backend, mode="r" if backend.read_only else "r+")
            self.attributes: dict[str, Any] = dict(root.attrs)
            self.has_source = "source" in self.attributes
            cases = filter(None, map(Case.from_name, root.group_keys()))
            self.cases = {
                case: CaseReader(case, root[case.name], self.path / case.name, self.has_source)
                for case in sorted(cases, key=Case.order)
            }
        except (KeyError, TypeError, ValueError) as error:
            raise StoreError(f"the metadata of {self.path} is damaged: {error}") from None

    def select(self, patterns: Iterable[str] = ()) -> list[CaseReader]:
        """The cases whose names match any of these shell patterns; all, if there are none."""
        chosen: set[Case] = set()
        for pattern in patterns:
            matches = {case for case in self.cases if fnmatch(case.name, pattern.lower())}
            if not matches:
                names = ", ".join(case.name for case in self.cases)
                raise InputError(f"{self.path} has no case {pattern!r}; it has {names}")
            chosen |= matches
        return [reader for case, reader in self.cases.items() if case in chosen or not chosen]
