"""A store as an xarray.DataTree."""

import json
import os
import warnings
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..errors import StoreWarning
from .reader import CaseReader, StoreReader

# What xarray adds to a copy, and would refuse to write again.
_ENCODING_KEYS = ("_FillValue", "_ARRAY_DIMENSIONS", "dtype")


class _FinishedRows(BackendArray):
    """An array read on demand, in which the rows unfinished at opening stay blank."""

    def __init__(self, reader: CaseReader, name: str, done: Any) -> None:
        self.reader = reader
        self.name = name
        self.done = done
        blank = reader.columns[name].blank(0)
        self.shape = (reader.rows, *blank.shape[1:])
        self.dtype = blank.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        wanted = np.asarray(range(self.reader.rows)[key[0]], int)
        runs = np.atleast_1d(wanted)
        values = self.reader.columns[self.name].blank(len(runs))
        done = self.done[runs]
        values[done] = self.reader.take(runs[done], [self.name])[self.name]
        return np.asarray(values[(slice(None) if wanted.ndim else 0, *key[1:])])


def _dataset(reader: CaseReader) -> xr.Dataset:
    done = np.zeros(reader.rows, bool)
    for block in reader.blocks():
        done[block["run"]] = True
    variables = {
        name: xr.Variable(
            ["run", *(axis for axis, _ in column.axes)],
            indexing.LazilyIndexedArray(_FinishedRows(reader, name, done)),
            {k: v for k, v in reader.arrays[name].attrs.items() if k not in _ENCODING_KEYS},
        )
        for name, column in reader.columns.items()
    }
    return xr.Dataset(variables, {"run": range(reader.rows)}, reader.case.attributes())


class _Results(xr.DataTree):
    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        """Write the tree as NetCDF.

        NetCDF has no nested or boolean attributes, so those are written as JSON text.
        """
        flat = self.copy()
        for node in flat.subtree:
            node.attrs = {
                key: json.dumps(value) if isinstance(value, dict | list | bool) else value
                for key, value in node.attrs.items()
            }
        options.setdefault("engine", "h5netcdf")
        if options["engine"] == "netcdf4":
            options.setdefault("auto_complex", True)
        return xr.DataTree.to_netcdf(flat, *arguments, **options)


def open_results(store: str | os.PathLike[str]) -> xr.DataTree:
    """Open a campaign's store as a tree of xarray datasets.

    Parameters
    ----------
    store : str or path
        The store, or a zip archive of it. A campaign may still be writing.

    Returns
    -------
    xarray.DataTree
        A node for each case, such as ``"n3_m3_real"``, whose arrays run along ``run`` and load on
        demand. Rows that are not ``done`` hold NaN, or −1 in integer arrays.

    Raises
    ------
    StoreError
        If this is no store, and later on reading an array that a copy has lost.

    Warns
    -----
    StoreWarning
        If an interrupted copy lacks a part.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> job = {"seed": 1, "runs": 300, "cases": {"n": 2, "m": 2, "field": "real"}}
    >>> tree = cz.open_results(cz.run_campaign(job, "small.zarr").store)
    >>> tree["n2_m2_real"]["A"].shape
    (300, 2, 2)
    """
    reader = StoreReader(store)
    if gaps := reader.describe_gaps():
        warnings.warn(gaps, StoreWarning, stacklevel=2)
    nodes = {case.name: _dataset(arrays) for case, arrays in reader.cases.items()}
    return _Results.from_dict({"/": xr.Dataset(attrs=reader.attributes), **nodes})
