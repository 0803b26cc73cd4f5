"""What a store holds, and the metadata files that say so."""

import math
import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from ..settings import StopReason
from .case import Case, cases_of_table

FORMAT_VERSION = 2
# The paper's campaign then has three chunks an array, and some 3,500 files.
_USUAL_CHUNK_ROWS = 4096
_MOST_CHUNK_ROWS = 32768
_MOST_CHUNK_BYTES = 8 << 20
_COMPRESSOR = ZstdCodec(level=1, checksum=True)
_ENCODER = Zstd(level=_COMPRESSOR.level, checksum=True)


class Column(NamedTuple):
    dtype: str
    fill: Any  # what an unfinished row holds
    description: str
    axes: tuple[tuple[str, int], ...] = ()

    def blank(self, rows: int) -> Any:
        return np.full((rows, *(size for _, size in self.axes)), self.fill, self.dtype)

    def encode(self, values: Any, chunk_rows: int) -> bytes:
        """The file of a chunk that starts with these rows, as Zarr would write it."""
        values = np.asarray(values, self.dtype)
        if len(values) < chunk_rows:
            values = np.concatenate([values, self.blank(chunk_rows - len(values))])
        return _ENCODER.encode(np.ascontiguousarray(values, values.dtype.newbyteorder("<")))


def columns(case: Case, has_source: bool = False) -> dict[str, Column]:
    dtype, fill = (
        ("float64", math.nan) if case.is_real else ("complex128", complex(math.nan, math.nan))
    )
    source = {
        "source_run": Column("int64", -1, "the run of the source store that this row refines"),
        "source_f": Column("float64", math.nan, "f of that run"),
    }
    return {
        "c": Column(dtype, fill, "coefficients of p, ascending", (("power", case.m + 1),)),
        "A": Column(dtype, fill, "the final matrix", (("row", case.n), ("column", case.n))),
        "f": Column("float64", math.nan, "the Crouzeix ratio"),
        "numerator": Column("float64", math.nan, "max |p| on W(A)"),
        "denominator": Column("float64", math.nan, "2-norm of p(A)"),
        "z_eps_count": Column("int32", -1, "points in Z_eps"),
        "disc": Column("bool", False, "|p| is nearly constant round a disc, which Z_eps samples"),
        "d_norm": Column("float64", math.nan, "the paper's stationarity measure"),
        "d_norm_normalized": Column("float64", math.nan, "the same in the normal form"),
        "stop_reason": Column("int8", -1, "why the run ended"),
        "iterations": Column("int64", -1, "BFGS iterations"),
        "evaluations": Column("int64", -1, "trial points"),
        "seconds": Column("float64", math.nan, "CPU time of the run"),
        **(source if has_source else {}),
        "done": Column("bool", False, "the row is complete; ignore it otherwise"),
    }


@cache
def row_bytes(case: Case) -> int:
    return sum(column.blank(1).nbytes for column in columns(case).values())


def choose_chunk_rows(case: Case, rows: int) -> int:
    wanted = min(max(_USUAL_CHUNK_ROWS, rows // 64), _MOST_CHUNK_ROWS)
    return 1 << int(math.log2(min(wanted, max(1, _MOST_CHUNK_BYTES // row_bytes(case)))))


def planned_rows(attributes: dict[str, Any]) -> dict[Case, int]:
    """By the root's attributes. A refined store of release 0.1.0 does not say."""
    job = attributes["job"]
    rows = {case: job["runs"] for table in job["cases"] for case in cases_of_table(table)}
    if "source" in attributes:
        named = attributes.get("rows", {})
        return {case: named[case.name] for case in rows if case.name in named}
    return rows


def format_version(job: dict[str, Any]) -> int:
    """The oldest that fits: a release that knows only format 1 would overlook held cases."""
    keys = {key for table in job["cases"] for key in table}
    return 2 if keys & {"multiplicity", "polynomial"} else 1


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
        for name, array in arrays.items()
    )


def metadata_files(
    attributes: dict[str, Any], layout: dict[Case, tuple[int, int]]
) -> dict[str, bytes]:
    """Every zarr.json of a store, root first. `layout` gives each case's rows and chunk rows."""
    files: dict[str, Any] = {}
    store = MemoryStore(files)
    root = zarr.create_group(store, attributes=attributes, zarr_format=3)
    for case, (rows, chunk_rows) in layout.items():
        group = root.create_group(case.name, attributes=case.attributes())
        for name, column in columns(case, "source" in attributes).items():
            _create_array(group, name, column, rows, chunk_rows)
    with warnings.catch_warnings():
        # Zarr notes that this is an extension of v3; xarray warns on every open without it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        for case in layout:
            zarr.consolidate_metadata(store, case.name)
        zarr.consolidate_metadata(store)
    return {key: files[key].to_bytes() for key in sorted(files, key=lambda key: key.count("/"))}


def _create_array(group: zarr.Group, name: str, column: Column, rows: int, chunk_rows: int) -> None:
    attributes: dict[str, Any] = {"long_name": column.description}
    if name == "stop_reason":
        attributes["flag_values"] = [reason.code for reason in StopReason]
        attributes["flag_meanings"] = " ".join(StopReason)
    sizes = [size for _, size in column.axes]
    group.create_array(
        name,
        shape=(rows, *sizes),
        chunks=(chunk_rows, *sizes),
        dtype=column.dtype,
        fill_value=column.fill,
        compressors=_COMPRESSOR,
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=["run", *(axis for axis, _ in column.axes)],
        attributes=attributes,
    )
