"""Sums in twice the working precision: a rounded total, and what its rounding lost."""

from .jit import inlined
from .lanes import Lanes, product_error
from .memory import exact_fma


@inlined
def add_exactly(a: Lanes | float, b: Lanes | float) -> tuple[Lanes, Lanes]:
    total = a + b
    taken = total - a
    return total, (a - (total - taken)) + (b - taken)


@inlined
def add_product(total: float, a: float, b: float) -> tuple[float, float]:
    """Return total + a·b, and the rounding error made."""
    product = a * b
    result, error = add_exactly(total, product)
    return result, error + exact_fma(a, b, -product)


@inlined
def add_complex_product(total: complex, a: complex, b: complex) -> tuple[complex, complex]:
    real, error_1 = add_product(total.real, a.real, b.real)
    real, error_2 = add_product(real, -a.imag, b.imag)
    imag, error_3 = add_product(total.imag, a.real, b.imag)
    imag, error_4 = add_product(imag, a.imag, b.real)
    return complex(real, imag), complex(error_1 + error_2, error_3 + error_4)


@inlined
def accumulate(
    high: Lanes, low: Lanes, a: float, b_high: Lanes, b_low: Lanes
) -> tuple[Lanes, Lanes]:
    """Return (high + low) + a·(b_high + b_low)."""
    product = a * b_high
    total, error = add_exactly(high, product)
    return total, low + ((error + product_error(a, b_high, product)) + a * b_low)
