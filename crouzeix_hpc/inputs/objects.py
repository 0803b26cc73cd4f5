"""Python's many kinds of numbers, matrices and polynomials, read without loss.

SymPy and mpmath are known by their modules' names, and never imported.
"""

import numbers
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, describe_type
from ..ratio_settings import MAX_DEGREE, MAX_ORDER
from .exact import Exact, Number, Polynomial, as_array
from .number_text import parse_numbers
from .sizes import FOR_LARGER_ONES

_LARGEST_EXACT_INTEGER = 2.0**53
_IRRATIONAL_DIGITS = 120
# φ[k+1] = ((a·x + b)·φ[k] − c·φ[k−1]) / d, as (a, b, c, d), for each of NumPy's bases.
_RECURRENCES = {
    np.polynomial.Polynomial: lambda k: (1, 0, 0, 1),
    np.polynomial.Chebyshev: lambda k: (2 if k else 1, 0, 1, 1),
    np.polynomial.Legendre: lambda k: (2 * k + 1, 0, k, k + 1),
    np.polynomial.Laguerre: lambda k: (-1, 2 * k + 1, k, k + 1),
    np.polynomial.Hermite: lambda k: (2, 0, 2 * k, 1),
    np.polynomial.HermiteE: lambda k: (1, 0, k, 1),
}


def _is_from(value: Any, package: str) -> bool:
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def _fraction(part: Any) -> Fraction:
    """Convert a number exactly. Raises ValueError or OverflowError if it is not finite."""
    if hasattr(part, "_mpf_"):
        sign, mantissa, exponent, _ = part._mpf_
        if (not mantissa and exponent) or abs(exponent) > 10**5:
            raise ValueError
        return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)
    if isinstance(part, numbers.Rational):
        return Fraction(int(part.numerator), int(part.denominator))
    if isinstance(part, Decimal) and part.is_finite() and abs(part.adjusted()) > 10**4:
        raise ValueError
    return Fraction(*part.as_integer_ratio())


def _number(value: Any) -> Number:
    if isinstance(value, Exact):
        return value
    if isinstance(value, float | complex | bool | np.bool_):
        return complex(value)
    is_rounded = False
    if _is_from(value, "sympy"):
        if not getattr(value, "is_number", False):
            raise TypeError
        parts = value.as_real_imag()
        is_rounded = not all(part.is_Rational or part.is_Float for part in parts)
        parts = [p if p.is_Rational or p.is_Float else p.evalf(_IRRATIONAL_DIGITS) for p in parts]
    elif isinstance(value, numbers.Number) or _is_from(value, "mpmath"):
        parts = [getattr(value, name) for name in ("real", "imag")]
        is_rounded = type(value).__name__ == "constant"  # mpmath's pi
    else:
        raise TypeError
    try:
        real, imag = map(_fraction, parts)
    except (ValueError, OverflowError, AttributeError):
        return complex(np.nan)
    return Exact(real, imag, is_rounded).simplified()


def read_array(values: Any, name: str) -> Array:
    """Read an array of floats or complex numbers, or of objects if a double would not hold an
    entry."""
    if max(getattr(values, "shape", ()) or (0,)) <= MAX_ORDER and hasattr(values, "toarray"):
        values = values.toarray()
    elif hasattr(values, "toarray"):
        limit = f"the limit is {MAX_ORDER}. {FOR_LARGER_ONES}"
        raise InputError(f"{name} has order {max(values.shape)}; {limit}")
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries")
    if hasattr(values, "rows") and hasattr(values, "cols"):  # SymPy's and mpmath's matrices
        values = values.tolist()
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufcO":
            raise TypeError
        if array.dtype.char not in "gGO":
            # NumPy has rounded a list's big integers already, if floats stand beside them.
            may_be_rounded = array.dtype.kind in "iu" or not isinstance(values, np.ndarray)
            if not (may_be_rounded and (np.abs(array / 1.0) >= _LARGEST_EXACT_INTEGER).any()):
                return array.astype(complex if array.dtype.kind == "c" else float, copy=False)
        objects = np.array(values, object) if isinstance(values, list | tuple) else array
        return as_array([_number(value) for value in objects.flat]).reshape(array.shape)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (TypeError, ValueError, RuntimeError) as error:
        if isinstance(values, list | tuple | np.ndarray):
            problem = ", with rows of one length"
        else:  # PyTorch and CuPy say how to convert theirs
            problem = f", and {describe_type(values)} is not read as one; convert it to NumPy's"
            problem += f" ({error})" if str(error) else ""
        raise InputError(f"{name} must be an array of numbers{problem}") from None


def _read_text(text: str, is_matrix: bool) -> Array:
    try:
        return parse_numbers(text, is_matrix).values
    except InputError as error:
        what = "matrix" if is_matrix else "polynomial"
        raise InputError(f"the {what} {text[:200]!r}: {error}") from None


def read_matrix(A: Any) -> Array:
    return _read_text(A, True) if isinstance(A, str) else read_array(A, "A")


def _constants(values: Any) -> list[Polynomial]:
    array = read_array(values, "c")
    if not np.isfinite(array.astype(complex)).all():
        raise InputError("c contains NaN or infinity")
    return [Polynomial.of(value) for value in array.tolist()]


def _expand_series(series: Any, recurrence: Any) -> Array:
    """Expand a series exactly. NumPy's `convert` rounds, which at degree 60 gives another
    polynomial."""
    if len(series.coef) > MAX_DEGREE + 1:
        raise InputError(f"p has degree {len(series.coef) - 1}; the limit is {MAX_DEGREE}")
    (left, right) = _constants(series.domain)
    (low, high) = _constants(series.window)
    x = low + (Polynomial.of(0, 1) - left) * (high - low) * (right - left).inverse()
    weights = _constants(series.coef)
    previous = Polynomial.of(0)
    current = Polynomial.of(1)
    total = weights[0]
    for k, weight in enumerate(weights[1:]):
        a, b, c, d = map(Polynomial.of, recurrence(k))
        previous, current = current, ((a * x + b) * current - c * previous) * d.inverse()
        total = total + weight * current
    coefficients = total.coefficients()
    return as_array(coefficients + [0j] * (len(weights) - len(coefficients)))


def _sympy_coefficients(expression: Any) -> list[Any]:
    sympy = sys.modules["sympy"]
    symbols = sorted(expression.free_symbols, key=str)
    if len(symbols) > 1:
        raise InputError(f"p has several variables: {', '.join(map(str, symbols))}")
    if not symbols:
        return [expression.as_expr()]
    if getattr(expression, "is_Poly", False) and expression.domain.characteristic():
        raise InputError("p is over a finite field")
    try:
        polynomial = sympy.Poly(expression.as_expr(), *symbols)
    except sympy.PolynomialError:
        raise InputError(f"{str(expression)[:60]} is not a polynomial") from None
    if polynomial.degree() > MAX_DEGREE:
        raise InputError(f"p has degree {polynomial.degree()}; the limit is {MAX_DEGREE}")
    return polynomial.all_coeffs()[::-1]


def is_polynomial(p: Any) -> bool:
    """Whether p is to be read as a polynomial, and is not some other function."""
    return not callable(p) or isinstance(p, (np.poly1d, *_RECURRENCES)) or _is_from(p, "sympy")


def read_coefficients(p: Any) -> Array:
    """Return the coefficients by ascending powers, whatever the order in which the object keeps
    them."""
    if isinstance(p, np.ndarray | list):
        return read_array(p, "c")
    if isinstance(p, str):
        return _read_text(p, False)
    if isinstance(p, np.poly1d):
        return read_array(p.coeffs[::-1], "c")
    for kind, recurrence in _RECURRENCES.items():
        if isinstance(p, kind):
            return _expand_series(p, recurrence)
    if _is_from(p, "sympy") and hasattr(p, "as_expr") and hasattr(p, "free_symbols"):
        p = _sympy_coefficients(p)
    return read_array(p, "c")


def _is_matrix_and_polynomial(A: Any, c: Any) -> bool:
    with suppress(InputError):
        matrix = read_matrix(A)
        is_square = matrix.ndim > 1 and matrix.shape[-1] == matrix.shape[-2] > 1
        return is_square and read_coefficients(c).squeeze().ndim == 1
    return False


@contextmanager
def noticing_a_swap(c: Any, A: Any) -> Iterator[None]:
    """Say so if the block fails to read a pair because c and A are swapped."""
    try:
        yield
    except InputError:
        if not _is_matrix_and_polynomial(c, A):
            raise
        raise InputError(
            "the arguments seem swapped: the polynomial c comes first, and then the matrix A"
        ) from None
