"""Plateau values with a known formula. Both families have p = z^k and a 2×2 matrix."""

import math
from fractions import Fraction
from typing import NamedTuple

_SAME_VALUE = 3e-7
_LARGEST_NUMERATOR = 10**5


class ClosedForm(NamedTuple):
    family: str
    k: int
    value: float
    formula: str

    def __str__(self) -> str:
        return f"{self.formula} ({self.family}, k = {self.k})"


def _shortest(value: Fraction, formula: str) -> str:
    return str(value) if value.numerator < _LARGEST_NUMERATOR else formula


def ellipse(k: int) -> ClosedForm:
    """Return the ellipse whose eigenvalues are conjugate, and their k-th powers imaginary."""
    square = Fraction(k ** (2 * k), (k + 1) ** (k + 1) * (k - 1) ** (k - 1))
    formula = "4/sqrt(27)" if k == 2 else f"{k}^{k}/sqrt({k + 1}^{k + 1}*{k - 1}^{k - 1})"
    if k % 2:
        formula = _shortest(Fraction(k**k, math.isqrt(square.denominator)), formula)
    return ClosedForm("ellipse", k, math.sqrt(square), formula)


def jordan_block(k: int) -> ClosedForm:
    """Return the Jordan block whose W(A) is a disc about 1 of radius 2/(k² − 1)."""
    value = Fraction((k * k + 1) ** k, (k * k - 1) ** (k - 1) * (k + 1) ** 2)
    formula = f"{k * k + 1}^{k}/({k * k - 1}^{k - 1}*{k + 1}^2)"
    return ClosedForm("Jordan block", k, float(value), _shortest(value, formula))


def closed_form(f: float, degree: int) -> ClosedForm | None:
    """Find a closed form by value alone.

    Beyond k = 20 the values lie too close together to tell.
    """
    forms = (family(k) for k in range(2, min(degree, 20) + 1) for family in (ellipse, jordan_block))
    return next((form for form in forms if abs(form.value - f) < _SAME_VALUE), None)
