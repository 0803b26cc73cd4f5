"""What every layer says of arrays."""

import math
from collections.abc import Sequence
from typing import Any, Literal, Protocol, SupportsComplex, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


class SparseMatrix(Protocol):
    def toarray(self) -> Array: ...


class ListableMatrix(Protocol):
    """SymPy's or mpmath's."""

    def tolist(self) -> Any: ...


class SymbolicPolynomial(Protocol):
    """An expression or a polynomial of SymPy's."""

    @property
    def free_symbols(self) -> Any: ...


Numbers: TypeAlias = Sequence[SupportsComplex | SupportsFloat]
# Text is among NumPy's ArrayLike: a matrix as "0 2; 0 0", or a formula as "z^3 - 2z".
MatrixLike: TypeAlias = ArrayLike | Sequence[Numbers] | SparseMatrix | ListableMatrix
PolynomialLike: TypeAlias = (
    ArrayLike
    | Numbers
    | np.poly1d
    | np.polynomial.Polynomial
    | np.polynomial.Chebyshev
    | SymbolicPolynomial
)


def is_real(*arrays: Array) -> bool:
    """Whether no array has a complex type. A complex run stays so if its imaginary parts vanish."""
    return not any(map(np.iscomplexobj, arrays))


def field_of(*arrays: Array) -> Literal["real", "complex"]:
    return "real" if is_real(*arrays) else "complex"


def split_exponent(A: Array) -> tuple[Array, int]:
    """Return a complex B and an e with A = 2ᵉB, where B's largest real or imaginary part is in [1,
    2)."""
    exponent = int(np.frexp(max(np.abs(A.real).max(), np.abs(A.imag).max()))[1]) - 1
    return np.ldexp(A.real, -exponent) + 1j * np.ldexp(A.imag, -exponent), exponent


def all_finite(array: Array) -> bool:
    """Whether all these real numbers are finite.

    On a short array a product is several times as quick as a reduction.
    """
    entries = array.ravel()
    return math.isfinite(entries.dot(entries)) or bool(np.isfinite(entries).all())
