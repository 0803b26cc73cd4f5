"""One support line of W(A), to a given accuracy.

An angle is a share of a full turn, so that opposite and mirrored ones are exact. The line at the
angle t bounds Re(e^{2πit}·z).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import cosdg, sindg

from ...arrays import Array
from ...errors import AccuracyError
from ...threads import on_all_cores
from .lanczos import Lanczos
from .operators import Matrix

# Up to this order, all of a dense matrix is reduced sooner than Lanczos's method has its bound.
_LARGEST_FOR_LAPACK = 500
_ENTRIES_AT_ONCE = 1 << 20
# An accuracy of 0 asks only for this share of the width in that direction.
_ROUGH = 0.02
# For an accuracy below this, a factorization takes less time than the thousands of steps it saves.
_FINE = 2e-5
_STEPS_BEFORE_FACTORIZING, _STEPS_A_FACTORIZATION, _MOST_FACTORIZATIONS = 200, 60, 30
# Of the accuracy, these shares go to the bound and to the point.
_FOR_THE_BOUND, _FOR_THE_POINT = 0.75, 0.1


class Line(NamedTuple):
    height: float  # no point of W(A) lies beyond it
    point: complex  # of W(A), at most the accuracy short of the line
    noise: float  # of the products that gave them; the height allows for it


class Request(NamedTuple):
    angle: float
    accuracy: float
    has_opposite: bool  # whether the line half a turn on is wanted too


def turn_of(angles: Array | float) -> Array:
    return cosdg(360 * angles) + 1j * sindg(360 * angles)


def uses_lapack(matrix: Matrix) -> bool:
    return matrix.is_dense and matrix.size <= _LARGEST_FOR_LAPACK


def finest_accuracy(noise: float) -> float:
    return 5 * noise


def _line(matrix: Matrix, bound: float, v: Array) -> Line:
    """From a bound on the largest eigenvalue that ignores rounding, and a vector near the top."""
    noise = matrix.noise_on(v)
    return Line(bound + noise, complex(np.vdot(v, matrix.apply(v))), noise)


def _by_lapack(matrix: Matrix, turn: complex) -> Line:
    values, vectors = scipy.linalg.eigh(matrix.hermitian_part(turn))
    return _line(matrix, values[-1], vectors[:, -1].astype(complex))


def _by_factorizations(
    matrix: Matrix, turn: complex, height: float, accuracy: float, lanczos: Callable[..., Lanczos]
) -> Line:
    """Each brings the shift nearer to the largest eigenvalue, which then stands further apart."""

    run: Any
    resolvent: Any

    def is_enough() -> bool:
        value, bound = run.bracket(1)
        return 1 / value - 1 / bound <= _FOR_THE_BOUND * accuracy

    for attempt in range(1, _MOST_FACTORIZATIONS):
        resolvent = matrix.resolvent(turn, shift := height + matrix.noise)
        run = lanczos(resolvent, attempt)
        is_done = run.advance_until(is_enough, _STEPS_A_FACTORIZATION)
        value, bound = run.bracket(1)
        height = shift - 1 / bound
        if is_done:
            [v] = run.vectors({1: 1 / (1 / value + _FOR_THE_POINT * accuracy)})
            v = resolvent(v)  # against distant eigenvalues, which the resolvent hardly sees
            return _line(matrix, height, v / np.linalg.norm(v))
        run = resolvent = None  # so that two factorizations are never held
    raise AccuracyError("a support line of W(A) was not resolved by factorizations")


def support_lines(matrix: Matrix, request: Request, on_step: Callable[[], None]) -> list[Line]:
    turn, signs = complex(turn_of(request.angle)), (1, -1)[: 1 + request.has_opposite]
    if uses_lapack(matrix):
        return [_by_lapack(matrix, sign * turn) for sign in signs]

    def lanczos(product: Callable[[Array], Array], attempt: int) -> Lanczos:
        seed = np.array(request[:2]).view(np.uint64).tolist()
        return Lanczos(product, matrix.size, (*seed, attempt), on_step)

    def accuracy() -> float:
        wanted = request.accuracy or _ROUGH * (run.value(1) + run.value(-1))
        return max(wanted, finest_accuracy(matrix.noise))

    def is_enough() -> bool:
        return all(np.ptp(run.bracket(sign)) <= _FOR_THE_BOUND * accuracy() for sign in signs)

    run = lanczos(matrix.hermitian_product(turn), 0)
    may_factorize = 0 < request.accuracy < _FINE and matrix.can_factorize
    most_steps = _STEPS_BEFORE_FACTORIZING if may_factorize else 20 * matrix.size + 10_000
    if run.advance_until(is_enough, most_steps):
        least = {sign: run.value(sign) - _FOR_THE_POINT * accuracy() for sign in signs}
        pairs = zip(signs, run.vectors(least), strict=True)
        lines = [_line(matrix, run.bracket(sign)[1], v) for sign, v in pairs]
    elif may_factorize:
        lines = [
            _by_factorizations(matrix, sign * turn, run.bracket(sign)[1], accuracy(), lanczos)
            for sign in signs
        ]
    else:
        raise AccuracyError(f"a support line of W(A) was not resolved in {most_steps:,} steps")
    for sign, (height, point, noise) in zip(signs, lines, strict=True):
        if not -math.ulp(1.0) <= height - (sign * turn * point).real <= 2 * (accuracy() + noise):
            raise AccuracyError("a support line of W(A) does not fit its point; is A linear?")
    return lines


def support_heights(matrix: Matrix, turns: Array) -> Array:
    """Of a small dense matrix."""
    stacks = np.array_split(turns, 1 + len(turns) * matrix.size**2 // _ENTRIES_AT_ONCE)

    def heights(some: Array) -> Array:
        halves = some[:, None, None] / 2 * matrix.entries
        return np.linalg.eigvalsh(halves + halves.conj().mT)[:, -1]

    return np.concatenate(on_all_cores(heights, stacks)) + matrix.noise
