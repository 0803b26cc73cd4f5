"""What a store holds, and the metadata files that say so."""

import json
import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from ..arrays import Array
from ..problem import RUN_COLUMNS, Case, Column, Job
from ..registry import implied_problem, job_class
from ..settings import StopReason

FORMAT_VERSION = 5
# The paper's campaign then has three chunks an array, and some 3,500 files.
_USUAL_CHUNK_ROWS = 4096
_MOST_CHUNK_ROWS = 32768
_MOST_CHUNK_BYTES = 8 << 20
_COMPRESSOR = ZstdCodec(level=1, checksum=True)
_ENCODER = Zstd(level=_COMPRESSOR.level, checksum=True)


def encode(column: Column, values: Any, chunk_rows: int) -> bytes:
    """Return the file of a chunk that starts with these rows, as Zarr would write it."""
    values = np.asarray(values, column.dtype)
    if len(values) < chunk_rows:
        values = np.concatenate([values, column.blank(chunk_rows - len(values))])
    return _ENCODER.encode(np.ascontiguousarray(values, values.dtype.newbyteorder("<")))


def decode(column: Column, data: bytes, chunk_rows: int) -> Any:
    """Return the rows of such a file. Zarr would take a millisecond longer."""
    values = np.frombuffer(
        bytearray(_ENCODER.decode(data)), np.dtype(column.dtype).newbyteorder("<")
    )
    return values.reshape(chunk_rows, *(size for _, size in column.axes))


def columns(case: Case, job: Job[Any] | None = None) -> dict[str, Column]:
    """Return every array of the case; with those that its job adds, if that is given."""
    own = case.columns()
    added = job.columns(case) if job else {}
    done = Column("bool", False, "the row is complete; ignore it otherwise", may_be_blank=True)
    shared = {name: column for name, column in RUN_COLUMNS.items() if name not in own}
    return {**own, **shared, **added, "done": done}


@cache
def row_bytes(case: Case) -> int:
    return sum(column.blank(1).nbytes for column in columns(case).values())


def choose_chunk_rows(case: Case, rows: int) -> int:
    wanted = min(max(_USUAL_CHUNK_ROWS, rows // 64), _MOST_CHUNK_ROWS)
    return 1 << int(math.log2(min(wanted, max(1, _MOST_CHUNK_BYTES // row_bytes(case)))))


def job_of(attributes: dict[str, Any]) -> Job[Any]:
    """Make the job from a root's attributes. Nothing that they name is read or run."""
    name = attributes.get("problem") or implied_problem(attributes["job"])
    return job_class(name).of_store(attributes)


def has_own_layout(arrays: dict[str, Any], columns: dict[str, Column]) -> bool:
    """Whether the arrays are chunked, named and encoded as `metadata_files` has it."""
    rows = arrays["done"].chunks[0]
    return all(
        array.metadata.zarr_format == 3
        and array.shards is None
        and array.chunks == (rows, *array.shape[1:])
        and array.dtype == columns[name].dtype
        and array.metadata.encode_chunk_key((0,)) == "c.0"
        and (array.filters, array.compressors) == ((), (_COMPRESSOR,))
        and array.serializer.to_dict().get("configuration") != {"endian": "big"}
        for name, array in arrays.items()
    )


def metadata_files(
    attributes: dict[str, Any], layout: dict[Case, tuple[int, int]]
) -> dict[str, bytes]:
    """Return every zarr.json of a store, root first.

    `layout` gives each case's rows and chunk rows.

    Each group also holds the metadata of all below it, as after `zarr.consolidate_metadata`, which
    takes a second for the paper's cases. xarray warns on every open without that.
    """
    groups = {}
    below_root = {}
    arrays = dict[str, Any]()
    job = job_of(attributes)
    for case, sizes in layout.items():
        named = columns(case, job).items()
        own = {name: _array_metadata(name, column, *sizes) for name, column in named}
        groups[f"{case.name}/"] = _group_metadata(case.attributes(), own)
        below_root[case.name] = _group_metadata(case.attributes(), {})
        arrays |= {f"{case.name}/{name}/": metadata for name, metadata in own.items()}
    below_root |= {folder[:-1]: metadata for folder, metadata in arrays.items()}
    attributes = {"format_version": job.format_version, **attributes}
    nodes = {"": _group_metadata(attributes, below_root), **groups, **arrays}
    return {f"{folder}zarr.json": json.dumps(node).encode() for folder, node in nodes.items()}


def _group_metadata(attributes: dict[str, Any], members: dict[str, Any]) -> dict[str, Any]:
    return {
        "attributes": attributes,
        "zarr_format": 3,
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": members},
        "node_type": "group",
    }


@lru_cache(1000)
def _array_metadata(name: str, column: Column, rows: int, chunk_rows: int) -> dict[str, Any]:
    attributes: dict[str, Any] = {"long_name": column.description}
    if name == "stop_reason":
        attributes["flag_values"] = [reason.code for reason in StopReason]
        attributes["flag_meanings"] = " ".join(StopReason)
    sizes = [size for _, size in column.axes]
    files: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(files),
        zarr_format=3,
        shape=(rows, *sizes),
        chunks=(chunk_rows, *sizes),
        dtype=column.dtype,
        fill_value=column.fill,
        compressors=_COMPRESSOR,
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=["run", *(axis for axis, _ in column.axes)],
        attributes=attributes,
    )
    return json.loads(files["zarr.json"].to_bytes())


def reason_names(codes: Array) -> Array:
    """Return the column `stop_reason`, in words."""
    return np.array([reason.value for reason in StopReason], object)[codes]
