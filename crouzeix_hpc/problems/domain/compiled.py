"""BFGS on f = 1/‖g(A)‖₂.

The variables are the positions of the n eigenvalues along the domain; those of the n − 1 zeros; for
each zero an angle, whose sine is its place across the domain; and the matrix Y. Positions are
measured in the strip, of which a sector is the image under z ↦ exp(βz).
"""

from __future__ import annotations

import cmath
import math
from functools import cache

from ...kernel.machine.jit import compiled, entry_point
from ...kernel.machine.loading import load, without_dispatch
from ...kernel.machine.memory import Reals, Struct, offset, reals
from ...kernel.machine.vectors import copy, scale
from ...kernel.optimizer.bfgs import BfgsState, make_bfgs
from ...settings import TOLERANCE, BfgsSettings
from .compiled_matrix import Factors, build_matrix, differentiate_matrix
from .compiled_norm import Norm, differentiate_norm, evaluate_norm

# A point with a larger error bound, as a share of f, counts as a step too far. The rest of the
# tolerance is left for the last point, which is moved strictly into the domain.
_TRUSTED_ERROR = TOLERANCE / 4
# Keeps a zero off the boundary, whatever the rounding.
_INSIDE = 1 - 1e-14


class Search(Struct):
    norm: Norm
    factors: Factors
    bfgs: BfgsState
    gradient: Reals

    def __init__(self, norm: Norm, minus_signs: int, size: int, settings: BfgsSettings) -> None:
        super().__init__()
        self.norm = norm
        self.factors = Factors(norm.n, minus_signs)
        self.bfgs = BfgsState(size, settings)
        self.gradient = reals(size)

    def minimize(self) -> int:
        """Minimize from `bfgs.search.x`, in place; `norm` then has its A and zeros.

        Returns a stop code.
        """
        load_compiled()
        return int(without_dispatch(_run)(self))


def measure(norm: Norm) -> None:
    """Set `value` and `error` for the A and zeros that the norm holds."""
    load_compiled()
    without_dispatch(_measure)(norm)


@compiled
def _build(search: Search, x: Reals) -> None:
    norm = search.norm
    n = search.norm.n
    build_matrix(search.factors, norm, x, offset(x, 3 * n - 2))
    for k in range(n - 1):
        zero = complex(x[n + k], _INSIDE * math.sin(x[2 * n - 1 + k]))
        norm.zeros[k] = cmath.exp(zero * norm.angle) if norm.angle else zero


@compiled
def _evaluate(search: Search, x: Reals, limit: float) -> float:
    norm = search.norm
    n = search.norm.n
    gradient = search.gradient
    _build(search, x)
    evaluate_norm(norm)
    f = 1.0 / norm.value
    if not f < limit:
        return f
    differentiate_norm(norm)
    if not norm.error <= _TRUSTED_ERROR * norm.value:
        return math.nan
    differentiate_matrix(search.factors, norm, gradient, offset(gradient, 3 * n - 2))
    for k in range(n - 1):
        slope = norm.zeros_slope[k]
        if norm.angle:
            slope *= norm.zeros[k].conjugate() * norm.angle
        gradient[n + k] = slope.real
        gradient[2 * n - 1 + k] = slope.imag * math.cos(x[2 * n - 1 + k])
    scale(gradient, -f * f, search.bfgs.length)
    return f


@compiled
def _differentiate(search: Search, gradient: Reals) -> None:
    copy(search.gradient, gradient, search.bfgs.length)


_minimize = make_bfgs(_evaluate, _differentiate)


@entry_point
def _run(search: Search) -> int:
    reason = _minimize(search.bfgs, search)
    _build(search, search.bfgs.search.x)
    return reason


@entry_point
def _measure(norm: Norm) -> None:
    evaluate_norm(norm)
    differentiate_norm(norm)


@cache
def load_compiled() -> None:
    load({_run: (Search,), _measure: (Norm,)}, "the search over a domain", "about 20 seconds")
