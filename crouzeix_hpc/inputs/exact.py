"""Numbers that a double cannot hold, kept exactly, and polynomials of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np
from flint import fmpq, fmpq_poly

from ..arrays import Array
from ..errors import InputError
from ..ratio_settings import MAX_DEGREE

# A hundred factors of the smallest double fit. Beyond this, arithmetic would seem to hang.
_MOST_BITS = 120_000
_LEAST_WITH_REMAINDER = 2.0**-960


@dataclass(frozen=True)
class Exact:
    """A complex number with exact parts. `is_rounded` marks many digits of an irrational number."""

    real: Fraction
    imag: Fraction = Fraction(0)
    is_rounded: bool = False

    @classmethod
    def of(cls, value: "Number") -> "Exact":
        return (
            value if isinstance(value, Exact) else cls(Fraction(value.real), Fraction(value.imag))
        )

    def __complex__(self) -> complex:
        return complex(self.real, self.imag)

    def simplified(self) -> "Number":
        """Return the number as a double, if that is the same number."""
        try:
            rounded = complex(self)
        except OverflowError:
            raise InputError("a number is beyond the range of doubles") from None
        if (self.real and not rounded.real) and not rounded.imag or (self.imag and not rounded):
            raise InputError("a number is too small for the range of doubles")
        return rounded if Exact.of(rounded) == self else self


Number = complex | Exact


class Reading(NamedTuple):
    values: Array  # complex; or of objects, if one of them is Exact
    notes: list[str]  # what was skipped or chosen, for the user to check
    is_formula: bool = False  # so that the order of the coefficients is not in doubt
    is_sparse: bool = False  # in its file; a small one is dense here all the same


def as_array(numbers: list[Any]) -> Array:
    """Make an array from a list of numbers, or from a list of rows."""
    array = np.array(numbers, object)
    return array if any(isinstance(x, Exact) for x in array.flat) else array.astype(complex)


def remainders_of(numbers: Array) -> Array | None:
    """Return what rounding to doubles leaves out, as doubles.

    None if underflow would cost one its digits.
    """
    remainders = np.zeros(len(numbers), complex)
    for k, number in enumerate(numbers):
        if isinstance(number, Exact):
            if abs(complex(number)) < _LEAST_WITH_REMAINDER:
                return None
            rounded = Exact.of(complex(number))
            remainders[k] = complex(number.real - rounded.real, number.imag - rounded.imag)
    return remainders


def rational(value: Fraction) -> fmpq:
    return fmpq(value.numerator, value.denominator)


class Polynomial:
    def __init__(self, real: fmpq_poly, imag: fmpq_poly) -> None:
        self.real = real
        self.imag = imag
        self.degree: int = max(real.degree(), imag.degree(), 0)
        if self.degree > MAX_DEGREE:
            raise InputError(f"p has a degree above {MAX_DEGREE}; the limit is {MAX_DEGREE}")
        parts = (real, imag)
        if max(p.numer().height_bits() + p.denom().bit_length() for p in parts) > _MOST_BITS:
            raise InputError("a number is beyond the range of doubles")

    @classmethod
    def of(cls, *coefficients: Number) -> Self:
        exact = [Exact.of(value) for value in coefficients]
        return cls(
            fmpq_poly([rational(x.real) for x in exact]),
            fmpq_poly([rational(x.imag) for x in exact]),
        )

    def __add__(self, other: Self) -> "Polynomial":
        return Polynomial(self.real + other.real, self.imag + other.imag)

    def __neg__(self) -> "Polynomial":
        return Polynomial(-self.real, -self.imag)

    def __sub__(self, other: Self) -> "Polynomial":
        return Polynomial(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        real = self.real * other.real - self.imag * other.imag
        return Polynomial(real, self.real * other.imag + self.imag * other.real)

    def __pow__(self, exponent: int) -> "Polynomial":
        if exponent < 0:
            return self.inverse() ** -exponent
        result = Polynomial.of(1)
        for bit in f"{exponent:b}":
            result = result * result * self if bit == "1" else result * result
        return result

    def inverse(self) -> "Polynomial":
        if self.degree:
            raise InputError("it divides by the variable, so it is no polynomial")
        if not (square := self.real[0] ** 2 + self.imag[0] ** 2):
            raise InputError("it divides by zero")
        return Polynomial(self.real / square, -self.imag / square)

    def coefficients(self) -> list[Number]:
        def fractions(*parts: fmpq) -> Iterable[Fraction]:
            return (Fraction(int(part.p), int(part.q)) for part in parts)

        pairs = (fractions(self.real[k], self.imag[k]) for k in range(self.degree + 1))
        return [Exact(real, imag).simplified() for real, imag in pairs]


def shifted_coefficients(coefficients: Array, centre: complex) -> Array:
    """Return the coefficients of p(z + centre), exactly."""
    total = Polynomial.of(0)
    moved = Polynomial.of(centre, 1)
    for value in coefficients[::-1]:
        total = total * moved + Polynomial.of(value)
    return as_array(total.coefficients())
