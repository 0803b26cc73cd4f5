"""Turn what users pass into arrays that the kernel can take."""

import numbers
import os
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..arrays import Array, is_real
from ..errors import InputError
from ..files import names_a_file
from ..ratio_settings import MAX_DEGREE, MAX_ORDER, Hold
from .objects import noticing_a_swap, read_coefficients, read_matrix
from .sizes import FOR_LARGER_ONES, check_size, up_to_the_memory


class GivenPair(NamedTuple):
    """c and A in doubles, both real or both complex; and the numbers that were given."""

    c: Array
    A: Array
    exact_c: Array
    exact_A: Array

    @property
    def is_rounded(self) -> bool:
        return object in (self.exact_c.dtype, self.exact_A.dtype)


def _doubles(array: Array, name: str) -> Array:
    """Convert to doubles, which are complex only if an imaginary part is not zero."""
    if array.dtype == object:
        array = array.astype(complex)
    if not np.isfinite(array).all():
        raise InputError(f"{name} contains NaN or infinity")
    return array if is_real(array) or array.imag.any() else array.real


def _check_limits(order: int, degree: int) -> None:
    if order > MAX_ORDER:
        raise InputError(f"A has order {order}; the limit is {MAX_ORDER}. {FOR_LARGER_ONES}")
    if degree > MAX_DEGREE:
        raise InputError(f"p has degree {degree}; the limit is {MAX_DEGREE}")


def _square(A: Any) -> Array:
    matrix = read_matrix(A)
    if matrix.size == 1:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"A must be a square matrix, but its shape is {matrix.shape}")
    _check_limits(len(matrix), 0)
    return matrix


def check_matrix(A: Any) -> Array:
    return _doubles(_square(A), "A").copy()


def check_large_matrix(A: Any) -> Any:
    """Return a matrix of any order that fits in memory, as a dense or CSR array, or as an
    operator."""
    if isinstance(A, os.PathLike) or (isinstance(A, str) and names_a_file(A)):
        from .pair_files import read_matrix as read_file  # h5py is slow to import

        A = read_file(A)
    is_operator = hasattr(A, "matvec") and hasattr(A, "shape")
    is_dense = not (is_operator or scipy.sparse.issparse(A))
    if is_dense:
        A = read_matrix(A)
    if is_dense and A.size <= MAX_ORDER**2:
        return check_matrix(A)
    if len(A.shape) != 2 or not 0 < A.shape[0] == A.shape[1]:
        raise InputError(f"A must be a square matrix, but its shape is {A.shape}")
    with up_to_the_memory():
        check_size(A.shape, not is_dense, "A's")
    if is_operator:
        from scipy.sparse.linalg import aslinearoperator

        return aslinearoperator(A)
    if is_dense:
        return _doubles(A, "A").copy()
    if A.shape[0] <= MAX_ORDER:
        return check_matrix(A)
    A = scipy.sparse.csr_array(A, dtype=complex if A.dtype.kind == "c" else float, copy=True)
    A.sum_duplicates()
    A.data = _doubles(A.data, "A").copy()
    return A


def given_pair(c: Any, A: Any, field: str | None = None) -> GivenPair:
    """Check a pair. `field` overrides the choice of real or complex by its values."""
    with noticing_a_swap(c, A):
        given = read_coefficients(c)
        exact_A = _square(A)
    exact_c = np.atleast_1d(given.squeeze())
    if exact_c.ndim != 1 or exact_c.size == 0:
        raise InputError(f"c must be a vector of coefficients, but its shape is {given.shape}")
    _check_limits(0, len(exact_c) - 1)
    coefficients = _doubles(exact_c, "c")
    matrix = _doubles(exact_A, "A")
    if not coefficients.any():
        raise zero_denominator()
    if field not in (None, "real", "complex"):
        raise InputError(f'field must be "real" or "complex", not {field!r}')
    is_complex = not is_real(coefficients, matrix)
    if is_complex and field == "real":
        raise InputError('field is "real", but the pair has imaginary parts')
    kind = complex if is_complex or field == "complex" else float
    return GivenPair(coefficients.astype(kind), matrix.astype(kind), exact_c, exact_A)


def read_pair_or_stack(c: Any, A: Any) -> tuple[Array, Array]:
    with noticing_a_swap(c, A):
        c = read_coefficients(c)
        A = read_matrix(A)
        if is_stack(c, A):
            stack_shape(np.atleast_1d(c), A)
    return c, A


def is_stack(c: Array, A: Array) -> bool:
    """Whether these are several pairs. A row or a column of coefficients with one matrix is one."""
    return c.squeeze().ndim > 1 or (A.ndim > 2 and A.size != 1)


def stack_shape(c: Array, A: Array) -> tuple[int, ...]:
    """Broadcast the leading axes of c, of shape (..., m + 1), and A, of shape (..., n, n)."""
    if A.ndim < 2 or A.shape[-1] != A.shape[-2] or not A.shape[-1]:
        raise InputError(f"A must be square in its last two axes, but its shape is {A.shape}")
    if not c.shape[-1]:
        raise InputError(f"c must end in an axis of coefficients, but its shape is {c.shape}")
    _check_limits(A.shape[-1], c.shape[-1] - 1)
    try:
        return np.broadcast_shapes(c.shape[:-1], A.shape[:-2])
    except ValueError:
        raise InputError(f"the stacks c {c.shape} and A {A.shape} do not broadcast") from None


def check_pair(c: Any, A: Any, field: str | None = None) -> tuple[Array, Array]:
    return given_pair(c, A, field)[:2]


def check_polynomial(p: Any) -> Array:
    """Return the coefficients in doubles, up to the last that is not zero."""
    c = np.trim_zeros(given_pair(p, 1.0).c, "b")
    return c + 0.0  # without negative zeros


def check_hold(c: Array, fix: Any, multiplicity: Any) -> Hold:
    """Check what is to be held. A root is kept and never made, which would change the
    polynomial."""
    names = {"p": "p", "a": "A"}
    if fix is not None and str(fix).lower() not in names:
        raise InputError(f'fix must be "p" or "A", not {fix!r}')
    k = 0 if multiplicity is None else multiplicity
    if isinstance(k, bool) or not isinstance(k, numbers.Integral) or not 0 <= int(k) < len(c):
        raise InputError(
            f"multiplicity must be a whole number from 0 to the degree, {len(c) - 1}, not {k!r}"
        )
    if c[: int(k)].any():
        power = np.flatnonzero(c)[0]
        raise InputError(
            f"p has no root of multiplicity {k} at 0 to keep: its coefficient of z^{power} is "
            f"{c[power]:.6g}. Set those below z^{k} to 0"
        )
    return Hold(names.get(str(fix).lower()), int(k))


def check_eps(eps: float) -> float:
    if not 0 <= eps < 1:
        raise InputError(f"eps must lie in [0, 1), not {eps}")
    return float(eps)


def zero_denominator() -> InputError:
    return InputError("p(A) = 0, so the Crouzeix ratio is not defined")
