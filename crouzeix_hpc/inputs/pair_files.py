"""A user's own matrix or polynomial, from a file of any known kind or from the command line."""

import lzma
import os
import re
import struct
import tarfile
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike, decode, local_path, names_a_file, read_bytes
from . import binary
from .archives import is_tar, tar_member, unpacked
from .exact import Reading
from .harwell_boeing import is_harwell_boeing, parse_harwell_boeing
from .matrix_market import is_matrix_market, parse_matrix_market, read_plain_matrix_market
from .number_text import parse_numbers
from .octave_text import is_octave_text, octave_variables
from .petsc import is_petsc, read_petsc
from .sizes import most_file_bytes, up_to_the_memory
from .variables import choose

# What libraries raise on a damaged file.
_LIBRARY_ERRORS = (
    *(ValueError, TypeError, OSError, EOFError, LookupError, OverflowError, RuntimeError),
    *(MemoryError, zlib.error, struct.error, zipfile.BadZipFile, scipy.io.matlab.MatReadError),
    *(lzma.LZMAError, tarfile.TarError),
)


def _read_file(path: Path, variable: str | None, is_matrix: bool, decimal: str | None) -> Reading:
    data = unpacked(read_bytes(path, most_file_bytes()))
    if is_tar(data):
        name, data = tar_member(data, variable)
        reading = _parse(data, None, is_matrix, decimal)
        return reading._replace(notes=[f"read the member {name!r}", *reading.notes])
    return _parse(data, variable, is_matrix, decimal)


def _parse(data: bytes, variable: str | None, is_matrix: bool, decimal: str | None) -> Reading:
    if is_petsc(data) and not variable:
        return read_petsc(data)
    if not variable and (reading := read_plain_matrix_market(data)):
        return reading
    if data.startswith(b"PK\x03\x04"):
        return choose(binary.npz_variables(data), variable, is_matrix)
    if binary.is_hdf5(data):
        return choose(binary.hdf5_variables(data), variable, is_matrix)
    if binary.is_mat(data):
        return choose(binary.mat_variables(data), variable, is_matrix)
    if data.startswith(b"\x80"):
        raise InputError("pickles are not read; save it as .npy or text")
    if data.startswith(b"Octave-1-"):
        raise InputError("Octave's -binary format is not read; save it with -text or -v7")
    text = None if data.startswith(b"\x93NUMPY") else decode(data, "it")
    if text and is_octave_text(text):
        return choose(octave_variables(text), variable, is_matrix)
    if variable:
        raise InputError("this kind of file has no named variables")
    if text is None:
        return Reading(binary.read_npy(data), [])
    if is_matrix_market(text):
        return parse_matrix_market(text)
    if is_harwell_boeing(text):
        return parse_harwell_boeing(text)
    return parse_numbers(text, is_matrix, decimal)


def _read(argument: str, is_matrix: bool, decimal: str | None) -> Reading:
    path = str(local_path(argument, "it")) if re.match(r"~|\w+://", argument) else argument
    name, _, variable = path.rpartition(":")
    if os.path.isfile(name) and not os.path.exists(path):
        return _read_file(Path(name), variable, is_matrix, decimal)
    if os.path.exists(path):
        return _read_file(Path(path), None, is_matrix, decimal)
    try:
        return parse_numbers(argument, is_matrix, decimal)
    except InputError as error:
        if names_a_file(argument):
            raise InputError(f"No such file; and as numbers, {error}") from None
        raise


def read_numbers(argument: str, is_matrix: bool, decimal: str | None = None) -> Reading:
    """Read a matrix or a polynomial from `argument`: a file, FILE:NAME, or the numbers
    themselves."""
    try:
        return _read(argument, is_matrix, decimal)
    except _LIBRARY_ERRORS as error:
        what = "matrix" if is_matrix else "polynomial"
        raise InputError(f"the {what} {argument[:200]!r}: {error}") from None


def read_matrix(path: PathLike, decimal: str | None = None) -> Array | scipy.sparse.csr_array:
    """Read a matrix from any file that ``--matrix`` takes.

    Parameters
    ----------
    path : str or path
        The file; :doc:`inputs` lists the kinds. If it holds several matrices, write ``FILE:NAME``.
    decimal : {".", ","}, optional
        The decimal mark, where plain text is ambiguous.

    Returns
    -------
    ndarray or scipy.sparse.csr_array
        In doubles, and real unless an entry is not. A sparse matrix stays sparse.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import crouzeix_hpc as cz
    >>> path = pathlib.Path(tempfile.mkdtemp(), "A.txt")
    >>> _ = path.write_text("0 2; 0 0")
    >>> cz.read_matrix(path).tolist()
    [[0.0, 2.0], [0.0, 0.0]]
    """
    name = str(local_path(path, "the matrix"))
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal should be "." or ",", not {decimal!r}')
    if not (os.path.exists(name) or os.path.isfile(name.rpartition(":")[0])):
        raise InputError(f"the matrix {name!r}: No such file")
    with up_to_the_memory():
        reading = read_numbers(name, True, decimal)
    values: Any = reading.values
    values = values.astype(complex if values.dtype.kind in "cO" else float, copy=False)
    entries = values.data if scipy.sparse.issparse(values) else values
    if values.dtype == complex and not entries.imag.any():
        values = values.real.copy()
    is_sparse = reading.is_sparse or scipy.sparse.issparse(values)
    return scipy.sparse.csr_array(values) if is_sparse else np.asarray(values)
