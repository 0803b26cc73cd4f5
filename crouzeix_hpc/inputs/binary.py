"""NumPy's, MATLAB's and HDF5 files. Nothing is unpickled, and no other file is followed into."""

import io
import re
import struct
import zipfile
import zlib
from functools import partial
from typing import IO, Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from ..arrays import Array
from ..errors import InputError
from .octave_text import expand_range
from .sizes import check_size, most_file_bytes
from .variables import Variable

_MATLAB_NUMBERS = r"double|single|u?int\d+|sparse|logical"
_COMPRESSED = 15  # the type of such an element of a .mat file
_DEEPEST_STRUCT = 3
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], Any]:
    formats = np.lib.format
    is_first_version = formats.read_magic(file) == (1, 0)
    header = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    shape, _, dtype = header(file)
    return shape, dtype


def read_npy(data: bytes) -> Array:
    shape, dtype = _npy_header(io.BytesIO(data))
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded; save a numeric array")
    check_size(shape)
    return np.load(io.BytesIO(data), allow_pickle=False)


def npz_variables(data: bytes) -> dict[str, Variable]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    variables = {}
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if not members:
        raise InputError("archives and workbooks are not read; save it as .npz or as text")
    arrays = np.load(io.BytesIO(data), allow_pickle=False)
    for member in members:
        with archive.open(member) as file:
            shape, dtype = _npy_header(file)
        if dtype.kind in "biufc":
            variables[member.removesuffix(".npy")] = Variable(shape, partial(arrays.get, member))
    if {"format.npy", "shape.npy", "data.npy"} <= set(members):  # scipy.sparse.save_npz
        if archive.getinfo("format.npy").file_size > 1000:
            raise InputError("its sparse format is unknown")
        for variable in variables.values():
            check_size(variable.shape)
        shape = tuple(arrays["shape"].tolist())
        return {"data": Variable(shape, partial(scipy.sparse.load_npz, io.BytesIO(data)), True)}
    return variables


def is_mat(data: bytes) -> bool:
    """Whether it is a MAT file: versions 5 to 7 have a byte-order mark, and version 4 only its
    fields."""
    if data[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return True
    fields = (struct.unpack(order + "5I", data[:20].ljust(20, b"\xff")) for order in "<>")
    return any(kind < 1053 and imag < 2 and 0 < name < 256 for kind, _, _, imag, name in fields)


def _fields(name: str, value: Any) -> dict[str, Variable]:
    """Return the numeric parts of a struct, named as in MATLAB: Problem.A."""
    if scipy.sparse.issparse(value) or value.dtype.kind in "biufc":
        return {name: Variable(value.shape, lambda: value, scipy.sparse.issparse(value))}
    keys = value.dtype.names if value.size == 1 and name.count(".") < _DEEPEST_STRUCT else None
    fields = (_fields(f"{name}.{key}", value[key].item()) for key in keys or ())
    return {key: variable for field in fields for key, variable in field.items()}


def _struct_variables(data: bytes, names: list[str]) -> dict[str, Variable]:
    """Load these structs. SciPy loads each whole, so one that would unpack too large is passed
    over."""
    variables: dict[str, Variable] = {}
    if not names:
        return variables
    for name, file in scipy.io.matlab.varmats_from_mat(io.BytesIO(data)):
        element = file.getvalue()[128:]
        is_packed = _COMPRESSED in (element[0], element[3])  # in either byte order
        content = (
            zlib.decompressobj().decompress(element[8:], most_file_bytes()) if is_packed else b""
        )
        if name in names and len(content) < most_file_bytes():
            variables |= _fields(name, scipy.io.loadmat(file)[name])
    return variables


def mat_variables(data: bytes) -> dict[str, Variable]:
    def load(name: str) -> Any:
        return scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name]

    listing = scipy.io.whosmat(io.BytesIO(data))
    structs = [name for name, shape, kind in listing if (kind, shape) == ("struct", (1, 1))]
    return {
        name: Variable(tuple(map(int, shape)), partial(load, name), kind in ("sparse", "logical"))
        for name, shape, kind in listing
        if re.fullmatch(_MATLAB_NUMBERS, kind)
    } | _struct_variables(data, structs)


def is_hdf5(data: bytes) -> bool:
    return _HDF5_MARK in (data[:8], data[512:520])


def _member(group: Any, name: str) -> Any:
    member = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
    if member is None or (
        isinstance(member, h5py.Dataset) and (member.external or member.is_virtual)
    ):
        raise InputError(f"its part {name!r} is missing, or lies in another file")
    return member


def _values(dataset: Any) -> Array:
    check_size(dataset.shape)
    if dataset.dtype.itemsize > 100:
        raise InputError(f"its part {dataset.name!r} holds no numbers")
    values = np.asarray(dataset[()])
    return (
        values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values
    )


def _sparse(group: Any, shape: tuple[int, int], names: tuple[str, str, str]) -> Variable:
    def load() -> Any:
        if names[0] not in group:  # MATLAB's matrix of zeros
            return scipy.sparse.csc_array(shape)
        data, rows, starts = (_values(_member(group, name)).ravel() for name in names)
        return scipy.sparse.csc_array((data, rows.astype(int), starts.astype(int)), shape)

    return Variable(shape, load, True)


def _dense(dataset: Any, is_by_columns: bool) -> Variable | None:
    if not (dataset.dtype.kind in "biufc" or dataset.dtype.names == ("real", "imag")):
        return None
    if (
        dataset.shape is None
        or "MATLAB_empty" in dataset.attrs
        or "OCTAVE_EMPTY_MATRIX" in dataset.attrs
    ):
        return None
    if is_by_columns:
        return Variable(dataset.shape[::-1], lambda: _values(dataset).T)
    return Variable(dataset.shape, partial(_values, dataset))


def _octave_variable(group: Any) -> Variable | None:
    kind = _values(_member(group, "type")).item().decode()
    value = _member(group, "value")
    if "range" in kind:
        values = expand_range(*_values(value).item()[:3])
        return Variable(values.shape, lambda: values)
    if "sparse" in kind:
        rows, columns = (int(_values(_member(value, name)).item()) for name in ("nr", "nc"))
        return _sparse(value, (rows, columns), ("data", "ridx", "cidx"))
    is_numeric = re.search(r"matrix|scalar$|^bool$", kind) and isinstance(value, h5py.Dataset)
    return _dense(value, True) if is_numeric else None


def _hdf5_variable(item: Any) -> Variable | None:
    if "OCTAVE_NEW_FORMAT" in item.attrs:
        return _octave_variable(item)
    if "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), len(_member(item, "jc")) - 1
        return _sparse(item, shape, ("data", "ir", "jc"))
    kind = item.attrs.get("MATLAB_class")
    if isinstance(kind, bytes):
        kind = kind.decode()
    if not isinstance(item, h5py.Dataset) or (kind and not re.fullmatch(_MATLAB_NUMBERS, kind)):
        return None
    return _dense(item, kind is not None)


def _hdf5_members(group: Any, prefix: str) -> dict[str, Variable]:
    variables = {}
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = _member(group, name)
        if variable := _hdf5_variable(item):
            variables[prefix + name] = variable
        elif item.attrs.get("MATLAB_class") in ("struct", b"struct") and not prefix:
            variables |= _hdf5_members(item, f"{name}.") if isinstance(item, h5py.Group) else {}
    return variables


def hdf5_variables(data: bytes) -> dict[str, Variable]:
    """List the variables at the top of an HDF5 file, and the fields of its structs.

    The file may come from MATLAB's -v7.3, Octave's -hdf5 or h5py.
    """
    return _hdf5_members(h5py.File(io.BytesIO(data)), "")
