"""Files that hold several named arrays: which of them is meant."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..arrays import Array
from ..errors import InputError
from ..ratio_settings import MAX_ORDER
from .exact import Number, Polynomial, Reading, as_array
from .sizes import check_size


class Variable(NamedTuple):
    """A numeric variable of a file. It is loaded only once its size has been checked."""

    shape: tuple[int, ...]
    load: Callable[[], Any]
    is_sparse: bool = False


def is_large(shape: tuple[int, ...]) -> bool:
    """Whether a matrix of this shape is kept sparse, and in doubles."""
    return math.prod(shape) > MAX_ORDER**2


def _fits(shape: tuple[int, ...], is_matrix: bool) -> bool:
    if is_matrix:
        return len(shape) == 2 and shape[0] == shape[1] > 1
    return len(shape) in (1, 2) and math.prod(shape) == max(shape) > 1


def choose(variables: dict[str, Variable], name: str | None, is_matrix: bool) -> Reading:
    if not variables:
        raise InputError("it holds no numeric variable")
    fitting = [key for key, (shape, *_) in variables.items() if _fits(shape, is_matrix)]
    fitting = [key for key in fitting if "." not in key] or fitting  # a struct's fields come second
    if name is None and len(fitting or variables) == 1:
        name = (fitting or list(variables))[0]
    if name not in variables:
        names = ", ".join(list(variables)[:20])
        raise InputError(f"name one of its variables ({names}), as in FILE:NAME")
    check_size(variables[name].shape, variables[name].is_sparse)
    values = variables[name].load()
    if is_sparse := scipy.sparse.issparse(values):
        if values.format != "csc":
            values = values.tocsc()
        values.check_format()  # wild indices would crash SciPy
        if not is_large(values.shape):
            values = values.toarray()
    return Reading(values, [f"read the variable {name!r}"], is_sparse=is_sparse)


def place_sparse(shape: tuple[int, ...], i: Array, j: Array, values: Array, may_add: bool) -> Any:
    """Do as `place`, for arrays of the rows, the columns and the values."""
    for indices, size in zip((i, j), shape, strict=True):
        is_outside = ~((indices.real >= 1) & (indices.real <= size))
        if indices.dtype.kind != "i":
            is_outside |= indices != indices.real.round()
        if is_outside.any():
            k = is_outside.argmax()
            raise InputError(f"the entry ({i[k].real:g}, {j[k].real:g}) is outside the matrix")
    kind = np.int32 if max(*shape, len(values)) < 2**31 else np.int64
    places = tuple(indices.real.astype(kind, copy=False) - 1 for indices in (i, j))
    if values.dtype.kind == "c" and not values.imag.any():
        values = values.real
    matrix = scipy.sparse.csr_array((values, places), shape)
    if matrix.nnz < len(values) and not may_add:
        pairs, counts = np.unique(np.column_stack(places) + 1, axis=0, return_counts=True)
        raise InputError(f"the entry {tuple(pairs[counts.argmax()].tolist())} is given twice")
    return matrix


def place(shape: tuple[int, ...], entries: list[list[Number]], may_add: bool = False) -> Array:
    """Make the matrix of these rows (i, j, value), whose indices count from 1."""
    if is_large(shape):
        rows, columns, values = np.array(entries, complex).reshape(-1, 3).T
        return place_sparse(shape, rows, columns, values, may_add)
    table: list[list[Number]] = [[0j] * shape[1] for _ in range(shape[0])]
    seen = set()
    for *position, value in entries:
        i, j = (complex(index) for index in position)
        if i not in range(1, shape[0] + 1) or j not in range(1, shape[1] + 1):
            raise InputError(f"the entry ({i.real:g}, {j.real:g}) is outside the matrix")
        row = int(i.real) - 1
        column = int(j.real) - 1
        if (i, j) in seen and not may_add:
            raise InputError(f"the entry ({i.real:g}, {j.real:g}) is given twice")
        if (i, j) in seen:
            value = (Polynomial.of(table[row][column]) + Polynomial.of(value)).coefficients()[0]
        seen.add((i, j))
        table[row][column] = value
    return as_array(table)
