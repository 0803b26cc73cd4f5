"""BFGS towards a larger ‖B v‖/‖v‖, over both the zeros of B and the vector v. Compiled.

With v among the variables the function is smooth, and needs no singular value. Each factor is then
one triangular solve.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ...arrays import Array
from ...kernel.machine.jit import compiled, entry_point
from ...kernel.machine.loading import load, without_dispatch
from ...kernel.machine.memory import Complexes, Reals, Struct, complexes, offset
from ...kernel.machine.vectors import scaled, squared
from ...kernel.optimizer.bfgs import BfgsState, make_bfgs
from ...settings import BfgsSettings

ROUGHLY = BfgsSettings(max_iterations=80, gradient_tolerance=1e-3, gradient_radius=0.0, wolfe=0.9)
FINELY = BfgsSettings(max_iterations=600, gradient_tolerance=1e-8, gradient_radius=0.0, wolfe=0.9)
_POWER_STEPS = 5


class Climb(Struct):
    """B is the product of (Fₖ − αₖ)(I − ᾱₖFₖ)⁻¹, with α = w/(1 + |w|²/4) for a variable w.

    So the unit circle, where the degree drops, is a fold and no constraint.
    """

    n: int
    degree: int
    room: float
    F: Complexes  # the factors at w = 0, which are upper triangular
    w: Complexes
    vectors: Complexes  # v, and then what each factor makes of it
    solved: Complexes
    adjoint: Complexes
    bfgs: BfgsState


@compiled
def _in_disc(w: complex) -> complex:
    return scaled(w, 1.0 / (1.0 + 0.25 * squared(w)))


@compiled
def _over(a: complex, b: complex) -> complex:
    return scaled(a * b.conjugate(), 1.0 / squared(b))


@compiled
def _square_norm(x: Complexes, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += squared(x[i])
    return total


@compiled
def _evaluate(climb: Climb, x: Reals, _limit: float) -> float:
    """Return −log(‖Bv‖/‖v‖)/room. x has v, and then the w."""
    n = climb.n
    y = climb.solved
    for i in range(n):
        climb.vectors[i] = complex(x[2 * i], x[2 * i + 1])
    for k in range(climb.degree):
        climb.w[k] = complex(x[2 * (n + k)], x[2 * (n + k) + 1])
        alpha = _in_disc(climb.w[k])
        vector = offset(climb.vectors, k * n)
        for i in range(n - 1, -1, -1):
            row = offset(climb.F, (k * n + i) * n)
            total = 0j
            for j in range(i + 1, n):
                total += row[j] * y[j]
            y[i] = _over(vector[i] + alpha.conjugate() * total, 1.0 - alpha.conjugate() * row[i])
            vector[n + i] = total + (row[i] - alpha) * y[i]
    image = _square_norm(offset(climb.vectors, climb.degree * n), n)
    return 0.5 * math.log(_square_norm(climb.vectors, n) / image) / climb.room


@compiled
def _differentiate(climb: Climb, gradient: Reals) -> None:
    """Compute the gradient, and leave B*Bv/‖Bv‖² in `adjoint`."""
    n = climb.n
    left = climb.adjoint
    sums = climb.solved
    image = offset(climb.vectors, climb.degree * n)
    inverse = 1.0 / _square_norm(image, n)
    for i in range(n):
        left[i] = scaled(image[i], inverse)
    for k in range(climb.degree - 1, -1, -1):
        w = climb.w[k]
        vector = offset(climb.vectors, k * n)
        slope = 0j
        alpha = _in_disc(w)
        for i in range(n):
            sums[i] = 0j
        for i in range(n):
            row = offset(climb.F, (k * n + i) * n)
            p = _over(left[i] + alpha * sums[i], 1.0 - alpha * row[i].conjugate())
            for j in range(i, n):
                sums[j] += row[j].conjugate() * p
            slope += sums[i].conjugate() * vector[n + i] - p * vector[i].conjugate()
            left[i] = sums[i] - alpha.conjugate() * p
        shrink = 1.0 / (1.0 + 0.25 * squared(w))
        slope = scaled(
            slope - scaled(alpha, 0.5 * (slope.conjugate() * w).real), shrink / climb.room
        )
        gradient[2 * (n + k)] = -slope.real
        gradient[2 * (n + k) + 1] = -slope.imag
    inverse = 1.0 / _square_norm(climb.vectors, n)
    for i in range(n):
        slope = scaled(scaled(climb.vectors[i], inverse) - left[i], 1.0 / climb.room)
        gradient[2 * i] = slope.real
        gradient[2 * i + 1] = slope.imag


_minimize = make_bfgs(_evaluate, _differentiate)


@entry_point
def _climb(climb: Climb) -> None:
    search = climb.bfgs.search
    for _ in range(_POWER_STEPS):
        _evaluate(climb, search.x, math.inf)
        _differentiate(climb, search.gradient)
        inverse = 1.0 / math.sqrt(_square_norm(climb.adjoint, climb.n))
        for i in range(climb.n):
            search.x[2 * i] = inverse * climb.adjoint[i].real
            search.x[2 * i + 1] = inverse * climb.adjoint[i].imag
    _minimize(climb.bfgs, climb)


@entry_point
def _best_factor(F: Array, tried: Array, u: Array) -> tuple[int, float]:
    best = 0
    highest = -1.0
    for k in tried:
        square = 0.0
        for i in range(len(u)):
            row = F[k, i]
            total = 0j
            for j in range(i, len(u)):
                total += row[np.uintp(j)] * u[np.uintp(j)]  # unsigned, so not checked for wrapping
            square += squared(total)
        if square > highest:
            best = k
            highest = square
    return best, highest


@cache
def _load() -> None:
    arrays = np.zeros((1, 1, 1), complex), np.zeros(1, np.int64), np.zeros(1, complex)
    load({_climb: (Climb,), _best_factor: arrays}, "the search for ψ", "a few seconds")


def best_factor(F: Array, tried: Array, u: Array) -> tuple[int, float]:
    """Return the k in `tried` with the largest ‖Fₖu‖², and that square.

    Each Fₖ is upper triangular.
    """
    _load()
    return _best_factor(F, tried, np.ascontiguousarray(u, complex))


class Climber:
    """The compiled climb for matrices of order n.

    `room` bounds ψ − 1, and scales the tolerances.
    """

    def __init__(self, n: int, room: float) -> None:
        _load()
        self._climb = Climb()
        self._optimizers = dict[tuple[int, bool], BfgsState]()
        self._climb.n = n
        self._climb.room = room
        self._climb.w = complexes(2 * n)
        self._climb.vectors = complexes(n * (2 * n + 1))
        self._climb.solved = complexes(n)
        self._climb.adjoint = complexes(n)

    def __call__(self, F: Array, v: Array, settings: BfgsSettings) -> tuple[float, Array, Array]:
        """Climb from fewer than 2n factors F and a vector.

        Returns the norm that is reached, the α, and its v.
        """
        climb = self._climb
        n = len(v)
        degree = len(F)
        assert n == climb.n and degree < 2 * n
        if (key := (degree, settings is FINELY)) not in self._optimizers:
            self._optimizers[key] = BfgsState(2 * (n + degree), settings)
        climb.bfgs = self._optimizers[key]
        climb.degree = degree
        climb.F = np.ascontiguousarray(F, complex)
        x = climb.bfgs.search.x.view(complex)[: n + degree]
        x[:n] = v
        x[n:] = 0
        without_dispatch(_climb)(climb)
        norm = math.exp(-climb.room * climb.bfgs.search.f)
        if not math.isfinite(norm):
            return 0.0, np.zeros(degree, complex), v
        return norm, x[n:] / (1 + np.abs(x[n:]) ** 2 / 4), x[:n] / np.linalg.norm(x[:n])
