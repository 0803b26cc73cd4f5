"""Turn what users pass into arrays that the kernel can take."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, is_real
from ..errors import InputError
from ..settings import MAX_DEGREE, MAX_ORDER


def _numbers(values: Any, name: str) -> Array:
    if hasattr(values, "toarray") and max(values.shape) <= MAX_ORDER:
        values = values.toarray()
    if isinstance(values, np.polynomial.Polynomial):
        values = values.convert().coef
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufcO":
            raise TypeError
        array = array.astype(complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers, with rows of one length") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} contains NaN or infinity")
    return array if array.imag.any() else array.real.copy()


def check_matrix(A: ArrayLike) -> Array:
    """A square float array; complex only if an imaginary part is not zero."""
    matrix = _numbers(A, "A")
    if matrix.size == 1:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"A must be a square matrix, but its shape is {matrix.shape}")
    if len(matrix) > MAX_ORDER:
        raise InputError(f"A has order {len(matrix)}; the limit is {MAX_ORDER}")
    return matrix


def check_pair(c: ArrayLike, A: ArrayLike, field: str | None = None) -> tuple[Array, Array]:
    """c and A, both real or both complex. `field` overrides the choice by their values."""
    coefficients, matrix = np.atleast_1d(_numbers(c, "c").squeeze()), check_matrix(A)
    if coefficients.ndim != 1 or coefficients.size == 0:
        raise InputError(f"c must be a vector of coefficients, but its shape is {np.shape(c)}")
    if len(coefficients) > MAX_DEGREE + 1:
        raise InputError(f"p has degree {len(coefficients) - 1}; the limit is {MAX_DEGREE}")
    if not coefficients.any():
        raise zero_denominator()
    if field not in (None, "real", "complex"):
        raise InputError(f'field must be "real" or "complex", not {field!r}')
    is_complex = not is_real(coefficients, matrix)
    if is_complex and field == "real":
        raise InputError('field is "real", but the pair has imaginary parts')
    kind = complex if is_complex or field == "complex" else float
    return coefficients.astype(kind), matrix.astype(kind)


def check_eps(eps: float) -> float:
    if not 0 <= eps < 1:
        raise InputError(f"eps must lie in [0, 1), not {eps}")
    return float(eps)


def zero_denominator() -> InputError:
    return InputError("p(A) = 0, so the Crouzeix ratio is not defined")
