"""The many forms in which users give a function g of one complex variable."""

import cmath
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from flint import acb_poly

from ...arrays import Array
from ...errors import InputError
from ...inputs.checks import given_pair
from ...inputs.formulas import evaluate_formula, is_formula
from ...inputs.objects import is_polynomial
from ..certify import balls
from .tracing import Term


class Function(NamedTuple):
    traceable: Callable[[Any], Any]  # it may take a Term
    on_doubles: Callable[[Array], Array]
    is_users_code: bool = False


def _polynomial(p: Any) -> Function:
    pair = given_pair(p, 1.0)

    def as_term(_z: Any) -> Term:
        coefficients = [balls.to_ball(value) for value in pair.exact_c]
        return Term("polynomial", polynomial=acb_poly(coefficients))

    return Function(as_term, partial(np.polyval, pair.c[::-1]))


def _on_doubles(g: Callable[[Any], Any], z: Array) -> Array:
    def at_one_point(point: complex) -> complex:
        try:
            return complex(g(point))
        except ArithmeticError:
            return cmath.inf

    try:
        return np.broadcast_to(np.asarray(g(z.flatten()), complex), z.size).reshape(z.shape)
    except (TypeError, ValueError):  # it takes no array
        return np.array(list(map(at_one_point, z.ravel().tolist()))).reshape(z.shape)


def _as_callable(g: Any) -> Callable[[Any], Any] | None:
    """Make a function of what was refused as a polynomial, or return None."""
    if isinstance(g, str) and is_formula(g):
        try:
            evaluate_formula(g, np.zeros(0, complex))
        except InputError as error:
            raise InputError(f"the function {g[:200]!r}: {error}") from None
        return partial(evaluate_formula, g)
    if len(symbols := list(getattr(g, "free_symbols", ()))) == 1:
        return sys.modules["sympy"].lambdify(symbols, g.as_expr(), ["numpy", "scipy"])
    return g if callable(g) and not symbols else None


def as_function(g: Any) -> Function:
    if not is_polynomial(g):
        return Function(g, partial(_on_doubles, g), is_users_code=True)
    try:
        return _polynomial(g)
    except InputError:
        if (function := _as_callable(g)) is None:
            raise
        return Function(function, partial(_on_doubles, function), not isinstance(g, str))
