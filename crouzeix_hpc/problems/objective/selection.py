"""Starts that are the final points of an earlier campaign."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, field_serializer

from ...arrays import Array
from ...display import readable_json
from ...errors import InputError
from ...files import local_path
from ...problem import Choices, ranked_f
from ...settings import Count, Settings, StopReason
from ...store.reader import CaseReader, StoreReader
from .case import ObjectiveCase

_Path = Annotated[str, BeforeValidator(lambda x: os.fspath(x) if isinstance(x, os.PathLike) else x)]
_Reason = Annotated[StopReason, Field(strict=False)]


class ListedRuns:
    """The runs of a table from `cz.runs`, by case and in its order."""

    def __init__(self, table: Any) -> None:
        cases = table["case"].to_numpy()
        runs = table["run"].to_numpy()
        self.by_case = {name: runs[cases == name] for name in table["case"].unique()}


class Selection(Settings):
    """A run is taken if it meets every key that is given."""

    store: _Path
    case: str | None = None
    stop_reason: Choices[_Reason] | None = None
    f_max: float | None = None
    best: Annotated[Count, Field(ge=1)] | None = None
    listed: Any = None

    @field_serializer("listed")
    def _name_of_table(self, listed: Any) -> str | None:
        return listed and "<python>"


def is_table_of_runs(given: Any) -> bool:
    return {"case", "run", "f"} <= set(map(str, getattr(given, "columns", ())))


def from_table_of_runs(table: Any) -> dict[str, Any]:
    if "store" not in table.attrs:
        raise InputError(
            "`starts` is a table of runs that has lost the name of its store. Set "
            '`table.attrs["store"]` to that path'
        )
    return {"store": table.attrs["store"], "listed": ListedRuns(table)}


def as_selection(given: Any, folder: Path) -> Selection | None:
    """Return the selection that these starts stand for, or None if they are rows or a file of
    them."""
    if isinstance(given, str):
        path = path_of(given, folder)
        is_store = path.is_dir() or path.suffix.lower() in (".zarr", ".zip")
        return Selection(store=given) if is_store else None
    return given if isinstance(given, Selection) else None


def path_of(given: str, folder: Path) -> Path:
    return local_path(given if given[0] == "~" else folder / given, "`starts`")


def source_case(store: StoreReader, selection: Selection, case: ObjectiveCase) -> CaseReader:
    """Choose the case that is named, else that of the same name, else the only one that fits."""
    if not all(isinstance(each, ObjectiveCase) for each in store.cases):
        raise InputError(f"`starts`: {store.path} is not a store of your own objective")
    readers = store.select([selection.case] if selection.case else ())
    fitting = [reader for reader in readers if reader.case.variables == case.variables]
    namesakes = [reader for reader in fitting if reader.case.name == case.name]
    if isinstance(selection.listed, ListedRuns):
        fitting = [reader for reader in fitting if reader.case.name in selection.listed.by_case]
    chosen = namesakes or fitting
    if len(chosen) != 1:
        names = ", ".join(reader.case.name for reader in chosen or readers)
        raise InputError(
            f"`starts` of {case.name} needs one case of {store.path} with {case.variables} "
            f"variables; choose it by `case` among {names}"
        )
    return chosen[0]


def selected_runs(store: StoreReader, reader: CaseReader, selection: Selection) -> Array:
    """Return the runs in their order; with `best`, by ascending f; or as a table lists them."""
    rows = reader.finished(["f", "stop_reason"])
    if isinstance(selection.listed, ListedRuns):
        runs = selection.listed.by_case.get(reader.case.name, np.zeros(0, int))
        is_missing = ~np.isin(runs, rows["run"])
        if is_missing.any():
            run = runs[is_missing.argmax()]
            raise InputError(f"`starts`: run {run} of {reader.case.name} is not in {store.path}")
        return runs
    f = ranked_f(rows, store.job.never_best)
    is_chosen = np.ones(len(rows["f"]), bool)
    if selection.stop_reason:
        is_chosen &= np.isin(rows["stop_reason"], [each.code for each in selection.stop_reason])
    if selection.f_max is not None:
        is_chosen &= f <= selection.f_max
    if selection.best is None:
        return rows["run"][is_chosen]
    is_chosen &= ~np.isnan(f)
    return rows["run"][is_chosen][np.argsort(f[is_chosen], kind="stable")[: selection.best]]


def final_points(reader: CaseReader, runs: Array) -> Iterator[tuple[Array, Array]]:
    """Yield positions among these runs with their points. Each chunk of the store is read once."""
    order = np.argsort(runs, kind="stable")
    breaks = np.flatnonzero(np.diff(runs[order] // reader.chunk_rows)) + 1
    for positions in np.split(order, breaks):
        yield positions, reader.take(runs[positions], ["x"])["x"]


def line_to_go_on(store: Path, keys: Mapping[str, str] = {}) -> str:
    """Return the `starts` that go on from this store, as they are typed into a job file."""
    pairs = (
        f"{key} = {readable_json(value)}" for key, value in {"store": str(store), **keys}.items()
    )
    return f"`starts = {{ {', '.join(pairs)} }}`"
