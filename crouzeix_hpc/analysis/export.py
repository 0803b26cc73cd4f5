"""Finished runs as CSV, Parquet or MATLAB files, with every digit."""

import json
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import scipy.io

from ..errors import InputError
from ..files import PathLike, check_outside, local_path, replacing
from ..store.reader import CaseReader, Rows, StoreReader, is_in_range
from ..store.schema import reason_names
from ..version import __version__
from .base import analysis_of

# MATLAB cannot load a larger variable from the version 5 format, the one that SciPy writes.
_MAT_VARIABLE_BYTES = 2 * 10**9


class ExportedRuns:
    def __init__(
        self, store: StoreReader, cases: Iterable[str], f_min: float | None, f_max: float | None
    ) -> None:
        if f_min is not None and f_max is not None and f_min > f_max:
            raise InputError(f"the least f, {f_min}, is above the largest, {f_max}")
        self.readers = store.select(cases)
        self.f_min = f_min
        self.f_max = f_max
        attributes = store.attributes
        self.analysis = analysis_of(store)
        self.all_cases = list(store.cases)
        versions = [execution["versions"] for execution in attributes.get("executions", [])]
        self.provenance = {
            **self.analysis.provenance(),
            "versions": [each for k, each in enumerate(versions) if each not in versions[:k]],
            "exported_by": f"crouzeix-hpc {__version__}",
            "selection": {"f_min": f_min, "f_max": f_max},
        }

    def blocks(self, reader: CaseReader) -> Iterator[Rows]:
        """Yield the selected rows in at least one block, so that an empty selection still has its
        columns."""
        names = [name for name in reader.columns if name != "done"]
        empty = {"run": np.zeros(0, int), **reader.take([], names)}
        for block in chain([empty], reader.blocks(names)):
            wanted = is_in_range(block["f"], self.f_min, self.f_max)
            rows = {name: values[wanted] for name, values in block.items()}
            yield rows | {"stop_reason": reason_names(rows["stop_reason"])}


def _entries(selection: ExportedRuns) -> Iterator[tuple[str, str, tuple[int, ...]]]:
    """Yield the label, array and index of each entry of the arrays with several numbers a row."""
    analysis = selection.analysis
    for name, column in selection.readers[0].columns.items():
        if not column.axes:
            continue
        shapes = [reader.columns[name].blank(0).shape[1:] for reader in selection.readers]
        for index in np.ndindex(*map(max, zip(*shapes, strict=True))):
            first = column.axes[0][0] != analysis.axis_from_zero
            yield name + "_".join(str(k + first) for k in index), name, index


def _flat_table(selection: ExportedRuns, case: Any, rows: Rows) -> Any:
    """Make a table with a column for each number. Those that a smaller case lacks are null."""
    count = len(rows["run"])
    analysis = selection.analysis
    labels = {"case": case.name, **analysis.labels(case, selection.all_cases)}
    columns = {name: pa.repeat(label, count) for name, label in labels.items()}
    for name, values in rows.items():
        if values.ndim == 1:
            columns[name] = pa.array(values, pa.string() if values.dtype == object else None)
    for label, name, index in _entries(selection):
        is_there = all(k < size for k, size in zip(index, rows[name].shape[1:], strict=True))
        parts = (
            {"_re": np.real, "_im": np.imag} if name in analysis.complex_arrays else {"": np.real}
        )
        for suffix, part in parts.items():
            columns[label + suffix] = (
                pa.array(part(np.moveaxis(rows[name], 0, -1)[index]))
                if is_there
                else pa.nulls(count, pa.float64())
            )
    return pa.table(columns)


def _write_flat(selection: ExportedRuns, path: Path, writer_type: Any) -> int:
    tables = (
        _flat_table(selection, reader.case, block)
        for reader in selection.readers
        for block in selection.blocks(reader)
    )
    count = 0
    metadata = {key: json.dumps(value) for key, value in selection.provenance.items()}
    schema = next(tables).schema.with_metadata(metadata)
    with path.open("wb") as file, writer_type(file, schema) as writer:
        for table in tables:
            if len(table):
                writer.write_table(table)
                count += len(table)
    return count


def _matlab_struct(reader: CaseReader, selection: ExportedRuns) -> dict[str, Any]:
    blocks = []
    size = 0
    for block in selection.blocks(reader):
        blocks.append(block)
        size += sum(values.nbytes for values in selection.analysis.for_matlab(block).values())
        size += 100 * len(block["run"])  # for the stop reason's name, and wider integers
        if size > _MAT_VARIABLE_BYTES:
            raise InputError(
                f"{reader.case.name} exceeds MATLAB's 2 GB; filter it, or use .parquet"
            )
    rows: dict[str, Any] = {
        name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]
    }
    # MATLAB's integer types would round whatever they are multiplied with.
    rows |= {
        name: values.astype(float) for name, values in rows.items() if values.dtype.kind == "i"
    }
    provenance = {key: json.dumps(value) for key, value in selection.provenance.items()}
    rows = selection.analysis.for_matlab(rows)
    return rows | provenance | {"seed": np.uint64(selection.provenance["seed"])}


def _matlab_names(cases: list[Any]) -> dict[Any, str]:
    """Name each case for MATLAB.

    MATLAB's names have only letters, digits and underscores, and at most 63 of them. A checksum
    parts those that would then be the same, of which MATLAB would load only one.
    """
    spelling = str.maketrans("=.-", "_pm", "+")
    plain = {case: case.name.translate(spelling) for case in cases}
    counts = Counter(plain.values())
    return {
        case: f"{name[:54]}_{zlib.crc32(case.name.encode()):08x}"
        if len(name) > 63 or counts[name] > 1
        else name
        for case, name in plain.items()
    }


def _write_matlab(selection: ExportedRuns, path: Path) -> int:
    count = 0
    names = _matlab_names(selection.all_cases)
    with path.open("wb") as file:  # savemat appends to an open file
        for reader in selection.readers:
            struct = _matlab_struct(reader, selection)
            scipy.io.savemat(file, {names[reader.case]: struct}, oned_as="column")
            count += len(struct["run"])
    return count


def export(
    store: PathLike,
    out: PathLike,
    cases: str | Iterable[str] | None = None,
    *,
    f_min: float | None = None,
    f_max: float | None = None,
) -> int:
    """Write a campaign's finished runs with every digit, as ``crouzeix export`` does.

    Parameters
    ----------
    store, cases
        As for `summary`.
    out : str or path
        A ``.csv``, ``.parquet`` or ``.mat`` file outside the store.
    f_min, f_max : float, optional
        Only the runs whose f lies in this range.

    Returns
    -------
    int
        The number of runs written.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> job = {"seed": 1, "runs": 50, "cases": {"n": 2, "m": 2, "field": "real"}}
    >>> cz.export(cz.run_campaign(job, "fifty.zarr", workers=0).store, "runs.parquet")
    50
    """
    reader = StoreReader(store)
    path = local_path(out, "the export")
    check_outside(reader.path, path)
    selection = ExportedRuns(reader, () if cases is None else cases, f_min, f_max)
    flat_writers = {".csv": pyarrow.csv.CSVWriter, ".parquet": pyarrow.parquet.ParquetWriter}
    suffix = path.suffix.lower()
    if suffix not in (*flat_writers, ".mat"):
        raise InputError(f"{path} must end in .csv, .parquet or .mat")
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        if suffix == ".mat":
            return _write_matlab(selection, partial)
        count = _write_flat(selection, partial, flat_writers[suffix])
    if suffix == ".csv":  # it has no place for them that every reader skips
        path.with_name(path.name + ".json").write_text(json.dumps(selection.provenance, indent=2))
    return count
