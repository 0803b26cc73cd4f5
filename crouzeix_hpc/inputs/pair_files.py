"""A user's own matrix or polynomial, from a file or from the command line. Nothing is unpickled."""

import io
import math
import os
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ..arrays import Array
from ..errors import InputError
from ..files import decode, read_bytes
from ..settings import MAX_ORDER
from .number_text import Reading, parse_numbers

_LIBRARY_ERRORS = (ValueError, TypeError, OSError, EOFError, IndexError, OverflowError, zlib.error)
_MAT_NUMBERS = r"double|single|u?int\d+|sparse|logical"


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_ORDER**2 or max(shape, default=0) > MAX_ORDER**2:
        raise InputError(f"its shape is {shape}; the limit is order {MAX_ORDER}")


def _dense(values: Any) -> Array:
    return values.toarray() if scipy.sparse.issparse(values) else values


def _read_npy(data: bytes) -> Array:
    file, formats = io.BytesIO(data), np.lib.format
    is_first_version = formats.read_magic(file) == (1, 0)
    header = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded; save a numeric array")
    _check_size(shape)
    return np.load(io.BytesIO(data), allow_pickle=False)


def _read_mat(data: bytes, variable: str | None, is_matrix: bool) -> Reading:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("it is a version 7.3 (HDF5) file; save it with -v7")
    listing = scipy.io.whosmat(io.BytesIO(data))
    shapes = {name: shape for name, shape, kind in listing if re.fullmatch(_MAT_NUMBERS, kind)}
    fitting = [
        name
        for name, shape in shapes.items()
        if (shape[0] == shape[1] > 1 if is_matrix else min(shape) == 1 < max(shape))
    ] or list(shapes)
    if variable is None and len(fitting) == 1:
        variable = fitting[0]
    if variable not in shapes:
        raise InputError(f"name one of its variables ({', '.join(shapes)}), as in FILE.mat:NAME")
    _check_size(shapes[variable])
    values = scipy.io.loadmat(io.BytesIO(data), variable_names=[variable])[variable]
    return Reading(_dense(values), [f"read the variable {variable!r}"])


def _read_matrix_market(text: str) -> Array:
    header, _, body = text.strip().partition("\n")
    lines = ["%%MatrixMarket" + header[14:].lower(), *filter(str.strip, body.splitlines()), ""]
    if any(re.search(r"[,;]", line) for line in lines if not line.startswith("%")):
        raise InputError("Matrix Market allows no commas or semicolons")  # SciPy would stop at them
    data = "\n".join(lines).encode()
    rows, columns, entries = scipy.io.mminfo(io.BytesIO(data))[:3]
    _check_size((rows, columns))
    _check_size((entries,))
    return _dense(scipy.io.mmread(io.BytesIO(data)))


def _read_file(path: Path, variable: str | None, is_matrix: bool, decimal: str | None) -> Reading:
    data = read_bytes(path)
    if data.startswith(b"\x93NUMPY"):
        return Reading(_read_npy(data), [])
    if data.startswith(b"MATLAB ") and b"MAT-file" in data[:30]:
        return _read_mat(data, variable, is_matrix)
    if data.startswith((b"PK\x03\x04", b"\x80")):
        raise InputError("archives, workbooks and pickles are not read; save it as .npy or text")
    text = decode(data, "it")
    if text.lstrip().lower().startswith("%%matrixmarket"):
        return Reading(_read_matrix_market(text), [])
    return parse_numbers(text, is_matrix, decimal)


def read_numbers(argument: str, is_matrix: bool, decimal: str | None = None) -> Reading:
    """`argument` is a file, FILE.mat:NAME, or the numbers themselves."""
    name, variable = argument, None
    if match := re.fullmatch(r"(.+\.mat):(\w+)", argument, re.I):
        name, variable = match[1], match[2]
    is_file = os.path.exists(name) or re.search(
        r"\.[a-z]{3,7}$|^[a-h_k-mo-z/~][\w/.-]*$", name, re.I
    )
    try:
        if is_file:
            return _read_file(Path(name), variable, is_matrix, decimal)
        return parse_numbers(argument, is_matrix, decimal)
    except (*_LIBRARY_ERRORS, scipy.io.matlab.MatReadError) as error:
        what = "matrix" if is_matrix else "polynomial"
        raise InputError(f"the {what} {argument[:200]!r}: {error}") from None
