"""PETSc's binary format for a matrix, as `MatView` writes it.

All is big-endian: a mark, the numbers of rows, columns and entries, the length of each row, each
entry's column, and the values. The file does not say how wide its integers are, or what kind its
values are. They are told by which choice fits its length, or leads to the mark of a next object.
"""

import numpy as np
import scipy.sparse

from ..arrays import Array
from ..errors import InputError
from .exact import Reading
from .sizes import check_size
from .variables import is_large

_MATRIX = 1211216
_VECTOR = 1211214
_DENSE = -1  # in place of the number of entries; the values then follow by rows
_INTEGERS = (">i4", ">i8")
_VALUES = (">f8", ">c16", ">f4")


def _mark_at(data: bytes, place: int, kind: str) -> int:
    return int.from_bytes(data[place : place + np.dtype(kind).itemsize], "big")


def is_petsc(data: bytes) -> bool:
    return any(_mark_at(data, 0, kind) in (_MATRIX, _VECTOR) for kind in _INTEGERS)


def _kind_of_values(data: bytes, start: int, count: int, integers: str) -> str:
    for kind in _VALUES:
        end = start + count * np.dtype(kind).itemsize
        if end == len(data) or _mark_at(data, end, integers) in (_MATRIX, _VECTOR):
            return kind
    raise InputError("it is in PETSc's binary format, but its length does not fit its header")


def _has_other_precision(values: Array) -> bool:
    """Whether doubles look like pairs of singles, or complex doubles like numbers of 128 bits.

    Those builds of PETSc write files of the same length.
    """
    if values.dtype.kind == "c":  # the longer exponent would put every real part near 2
        sizes = np.abs(values.real[values.real != 0])
        return bool(((sizes >= 1.5) & (sizes < 3)).all() and (sizes % 0.25).any())
    low_words = np.unique(values.view(">u4")[1:20_000:2])
    low_words = low_words[low_words % 2**31 != 0]
    is_moderate = np.abs((low_words >> 23 & 0xFF).astype(int) - 127) <= 20
    is_no_chance = len(low_words) >= 12 or not (low_words % 2**12).any()
    return bool(len(low_words) and is_moderate.all() and is_no_chance)


def read_petsc(data: bytes) -> Reading:
    integers = next((kind for kind in _INTEGERS if _mark_at(data, 0, kind) == _MATRIX), None)
    if integers is None:
        raise InputError("it is in PETSc's binary format, but begins with a vector")
    width = np.dtype(integers).itemsize
    rows, columns, count = np.frombuffer(data[: 4 * width].ljust(4 * width, b"\0"), integers)[
        1:
    ].tolist()
    is_sparse = count != _DENSE
    if min(rows, columns) < 1 or count < _DENSE:
        raise InputError("it is in PETSc's binary format, but its header is wrong")
    check_size((rows, columns), is_sparse)
    index_count = rows + count if is_sparse else 0
    start = width * (4 + index_count)
    if not is_sparse:
        count = rows * columns
    kind = _kind_of_values(data, start, count, integers)
    values = np.frombuffer(data, kind, count, start)
    if kind != ">f4" and _has_other_precision(values):
        raise InputError(
            "it is in PETSc's binary format, and seems to come from a build in quadruple or in "
            "complex single precision. Write it from a build in double precision"
        )
    values = values.astype(complex if "c" in kind else float)
    has_more = start + count * np.dtype(kind).itemsize < len(data)
    notes = ["read the first of PETSc's objects in the file"] if has_more else []
    if not is_sparse:
        return Reading(values.reshape(rows, columns), notes)
    numbers = np.frombuffer(data, integers, rows + count, 4 * width).astype(np.int64)
    if numbers[:rows].sum() != count:
        raise InputError("it is in PETSc's binary format, but its rows do not hold its entries")
    starts = np.append(0, np.cumsum(numbers[:rows]))
    matrix = scipy.sparse.csr_array((values, numbers[rows:], starts), (rows, columns))
    matrix.check_format()  # wild indices would crash SciPy
    return Reading(matrix if is_large(matrix.shape) else matrix.toarray(), notes, is_sparse=True)
