"""A user's function as a list of elementary operations, found by calling it once with a `Term`.

NumPy's functions call the method of their own name on an object that they do not know, so
`np.exp(z)` and `np.polyval(c, z)` work as they stand. Anything that is not analytic, such as `abs`
or a comparison, raises TypeError.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from flint import acb, acb_poly, arb

Kind = Literal["polynomial", "add", "multiply", "divide", "exp", "log", "sqrt"]
# Sums and products of polynomials are multiplied out up to this degree. Balls would grow at each
# step of a recurrence, but the coefficients stay sharp.
_MOST_DEGREE = 400
_MOST_TERMS = 50_000
_LARGEST_WHOLE_POWER = 2**31


class Operation(NamedTuple):
    kind: Kind
    arguments: tuple[int, ...]  # the places of earlier operations
    polynomial: acb_poly | None = None


class Term:
    """A function of z."""

    def __init__(self, kind: Kind, *arguments: Term, polynomial: acb_poly | None = None) -> None:
        self.kind = kind
        self.arguments = arguments
        self.polynomial = polynomial
        self.power_of: tuple[Term, int] | None = None  # the base and the exponent, if it is one

    @classmethod
    def variable(cls) -> Term:
        return cls("polynomial", polynomial=acb_poly([0, 1]))

    @classmethod
    def of(cls, value: Any) -> Term:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, Term):
            return value
        if isinstance(value, numbers.Rational):
            value = acb(int(value.numerator)) / int(value.denominator)
        elif isinstance(value, numbers.Number | np.bool_):
            value = acb(complex(value))  # type: ignore[arg-type]
        elif not isinstance(value, acb | arb):
            raise TypeError(f"{type(value).__name__} is no number")
        return cls("polynomial", polynomial=acb_poly([value]))

    @property
    def degree(self) -> float:
        return np.inf if self.polynomial is None else max(self.polynomial.degree(), 0)

    @property
    def constant(self) -> acb | None:
        return self.polynomial[0] if self.polynomial is not None and self.degree == 0 else None

    def __add__(self, other: Any) -> Term:
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = Term.of(other)
        if self.polynomial is not None and other.polynomial is not None:
            return Term("polynomial", polynomial=self.polynomial + other.polynomial)
        return Term("add", self, other)

    def __mul__(self, other: Any) -> Term:
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = Term.of(other)
        if self.polynomial is not None and self.degree + other.degree <= _MOST_DEGREE:
            return Term("polynomial", polynomial=self.polynomial * other.polynomial)
        return Term("multiply", self, other)

    def __truediv__(self, other: Any) -> Term:
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = Term.of(other)
        if other.constant is not None:
            return self * (1 / other.constant)
        if other.power_of and self.constant is not None:
            # The zeros of the base have a lower order, and so are easier to keep clear of.
            base, exponent = other.power_of
            return self * base**-exponent
        return Term("divide", self, other)

    def _whole_power(self, exponent: int) -> Term:
        if exponent < 0:
            return (1 / self)._whole_power(-exponent)
        if exponent <= 1:
            return self if exponent else Term.of(1)
        root = self._whole_power(exponent // 2)
        power = root * root * self if exponent % 2 else root * root
        power.power_of = self, exponent
        return power

    def __pow__(self, exponent: Any) -> Term:
        if isinstance(exponent, np.ndarray):
            return NotImplemented
        exponent = Term.of(exponent)
        value = exponent.constant
        whole = value.unique_fmpz() if value is not None and value.is_exact() else None
        if whole is not None and abs(whole) <= _LARGEST_WHOLE_POWER:
            return self._whole_power(int(whole))
        return (exponent * self.log()).exp()

    def __neg__(self) -> Term:
        return self * -1

    def __pos__(self) -> Term:
        return self

    def __sub__(self, other: Any) -> Term:
        return self + other * -1 if isinstance(other, np.ndarray) else self + -Term.of(other)

    def __rsub__(self, other: Any) -> Term:
        return -self + other

    def __rtruediv__(self, other: Any) -> Term:
        return Term.of(other) / self

    def __rpow__(self, base: Any) -> Term:
        return Term.of(base) ** self

    __radd__ = __add__
    __rmul__ = __mul__

    def _refuse(self, *_others: Any) -> bool:
        raise TypeError("it asks for the value of z, as a comparison or a test does")

    __eq__ = __ne__ = __bool__ = _refuse
    __hash__ = object.__hash__

    def _elementary(self, kind: Literal["exp", "log", "sqrt"]) -> Term:
        if self.constant is not None:
            return Term.of(getattr(self.constant, kind)())
        return Term(kind, self)

    def exp(self) -> Term:
        return self._elementary("exp")

    def log(self) -> Term:
        return self._elementary("log")

    def sqrt(self) -> Term:
        return self._elementary("sqrt")

    # The others are written by those three, with NumPy's cuts.

    def expm1(self) -> Term:
        return self.exp() - 1

    def exp2(self) -> Term:
        return 2**self

    def log1p(self) -> Term:
        return (1 + self).log()

    def log2(self) -> Term:
        return self.log() / arb(2).log()

    def log10(self) -> Term:
        return self.log() / arb(10).log()

    def sinh(self) -> Term:
        return (self.exp() - (-self).exp()) / 2

    def cosh(self) -> Term:
        return (self.exp() + (-self).exp()) / 2

    def tanh(self) -> Term:
        return self.sinh() / self.cosh()

    def sin(self) -> Term:
        return (self * 1j).sinh() * -1j

    def cos(self) -> Term:
        return (self * 1j).cosh()

    def tan(self) -> Term:
        return self.sin() / self.cos()

    def arcsinh(self) -> Term:
        return (self + (1 + self * self).sqrt()).log()

    def arccosh(self) -> Term:
        return (self + (self + 1).sqrt() * (self - 1).sqrt()).log()

    def arctanh(self) -> Term:
        return ((1 + self).log() - (1 - self).log()) / 2

    def arcsin(self) -> Term:
        return (self * 1j).arcsinh() * -1j

    def arccos(self) -> Term:
        return -self.arcsin() + arb.pi() / 2

    def arctan(self) -> Term:
        return (self * 1j).arctanh() * -1j


def _in_order(result: Term) -> list[Operation]:
    """List the operations, each after its arguments. A long sum is too deep for recursion."""
    places = dict[int, int]()
    operations = list[Operation]()
    waiting = [result]
    while waiting:
        term = waiting[-1]
        missing = [each for each in term.arguments if id(each) not in places]
        waiting += missing
        if not missing and id(waiting.pop()) not in places:
            places[id(term)] = len(operations)
            arguments = tuple(places[id(each)] for each in term.arguments)
            operations.append(Operation(term.kind, arguments, term.polynomial))
        if len(operations) > _MOST_TERMS:
            raise TypeError(f"it takes more than {_MOST_TERMS:,} operations")
    return operations


def trace(function: Callable[[Any], Any]) -> list[Operation]:
    """List the operations of g, of which the last gives the result.

    Constants have Arb's present precision.
    """
    try:
        result = function(np.array([Term.variable()], object))
    except Exception:  # it may take only one number at a time
        result = function(Term.variable())
    return _in_order(Term.of(result))
