"""A user's own matrix or polynomial, from a file of any known kind or from the command line."""

import gzip
import io
import os
import re
import struct
import zipfile
import zlib
from pathlib import Path

import scipy.io

from ..errors import InputError
from ..files import decode, local_path, read_bytes
from . import binary
from .exact import Reading
from .harwell_boeing import is_harwell_boeing, parse_harwell_boeing
from .matrix_market import is_matrix_market, parse_matrix_market
from .number_text import parse_numbers
from .octave_text import is_octave_text, octave_variables
from .sizes import most_file_bytes
from .variables import choose

# What libraries raise on a damaged file.
_LIBRARY_ERRORS = (
    *(ValueError, TypeError, OSError, EOFError, LookupError, OverflowError, RuntimeError),
    *(MemoryError, zlib.error, struct.error, zipfile.BadZipFile, scipy.io.matlab.MatReadError),
)
_LIKE_A_PATH = re.compile(
    r"[^\s;\[]*\.[a-z][a-z0-9]{1,6}(:\w+)?|[\w~.:]*[/\\][^\s;\[]*[a-z]\w*|[a-z_]\w+", re.I
)


def _unpacked(data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most_file_bytes() + 1)
    if len(data) > most_file_bytes():
        raise InputError(
            f"unpacked, it is larger than the limit of {most_file_bytes() // 10**6} MB"
        )
    return data


def _read_file(path: Path, variable: str | None, is_matrix: bool, decimal: str | None) -> Reading:
    data = _unpacked(read_bytes(path, most_file_bytes()))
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
        if _LIKE_A_PATH.fullmatch(argument[:1000]):
            raise InputError(f"No such file; and as numbers, {error}") from None
        raise


def read_numbers(argument: str, is_matrix: bool, decimal: str | None = None) -> Reading:
    """`argument` is a file, FILE:NAME, or the numbers themselves."""
    try:
        return _read(argument, is_matrix, decimal)
    except _LIBRARY_ERRORS as error:
        what = "matrix" if is_matrix else "polynomial"
        raise InputError(f"the {what} {argument[:200]!r}: {error}") from None
