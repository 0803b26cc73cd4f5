"""One support line of W(A), to a given accuracy.

An angle is a share of a full turn, so that opposite and mirrored ones are exact. The line at the
angle t bounds Re(e^{2πit}·z).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import cosdg, sindg

from ...arrays import Array
from ...errors import AccuracyError
from ...kernel.machine.lanes import LANES
from ...threads import on_all_cores
from .lanczos import MOST_CHAINED_RUNS, Lanczos, advance, ritz_vectors
from .operators import Matrix
from .recurrences import (
    DENSE_LANES,
    ByProducts,
    DenseBlock,
    Recurrence,
    Seed,
    SparseBlock,
    axis_steps,
)

OnStep = Callable[[], None]
# Up to this order, all of a dense matrix is reduced sooner than Lanczos's method has its bound.
_LARGEST_FOR_LAPACK = 500
_ENTRIES_AT_ONCE = 1 << 20
# An accuracy of 0 asks only for this share of the width in that direction.
_ROUGH = 0.02
# For an accuracy below this, a factorization takes less time than the thousands of steps it saves.
_FINE = 2e-5
_STEPS_BEFORE_FACTORIZING = 200
_STEPS_A_FACTORIZATION = 60
# Of the accuracy, these shares go to the bound and to the point.
_FOR_THE_BOUND = 0.75
_FOR_THE_POINT = 0.1
USED_ACCURACY = _FOR_THE_BOUND + _FOR_THE_POINT


class Line(NamedTuple):
    height: float  # no point of W(A) lies beyond it
    point: complex  # of W(A), at most the accuracy short of the line
    noise: float  # of the products that gave them; the height allows for it


class LineRequest(NamedTuple):
    angle: float
    accuracy: float
    has_opposite: bool  # whether the line half a turn on is wanted too

    @property
    def turn(self) -> complex:
        return complex(turn_of(self.angle))

    @property
    def signs(self) -> tuple[int, ...]:
        return (1, -1) if self.has_opposite else (1,)


def turn_of(angles: Array | float) -> Array:
    return cosdg(360 * angles) + 1j * sindg(360 * angles)


def uses_lapack(matrix: Matrix) -> bool:
    return matrix.is_dense and matrix.size <= _LARGEST_FOR_LAPACK


def finest_accuracy(noise: float) -> float:
    return 5 * noise


def _line(matrix: Matrix, bound: float, v: Array) -> Line:
    """Make a support line from a bound on the largest eigenvalue that ignores rounding, and a
    vector near the top."""
    noise = matrix.noise_on(v)
    return Line(bound + noise, complex(np.vdot(v, matrix.apply(v))), noise)


def _top_by_lapack(matrix: Matrix, turn: complex) -> tuple[float, Array]:
    values, vectors = scipy.linalg.eigh(matrix.hermitian_part(turn))
    return values[-1], vectors[:, -1].astype(complex)


def _seed(request: LineRequest, attempt: int) -> Seed:
    return *np.array(request[:2]).view(np.uint64).tolist(), attempt


def _top_by_factorizations(
    matrix: Matrix, request: LineRequest, sign: int, height: float, accuracy: float, on_step: OnStep
) -> tuple[float, Array]:
    """Find the top eigenvalue by factorizations.

    Each brings the shift nearer to it, so that it then stands further apart.
    """

    def is_enough(_lane: int) -> bool:
        value, bound = run.bracket(1)
        return 1 / value - 1 / bound <= _FOR_THE_BOUND * accuracy

    for attempt in range(1, MOST_CHAINED_RUNS):
        shift = height + matrix.noise
        resolvent = matrix.resolvent(sign * request.turn, shift)
        recurrence = ByProducts(resolvent, matrix.size, _seed(request, attempt), on_step)
        run = Lanczos(matrix.size)
        advance(recurrence.steps(), [run], is_enough, [_STEPS_A_FACTORIZATION])
        value, bound = run.bracket(1)
        height = shift - 1 / bound
        if run.is_done:
            weights = run.weights(1, 1 / (1 / value + _FOR_THE_POINT * accuracy))
            # The last product works against distant eigenvalues, which the resolvent hardly sees.
            v = resolvent(ritz_vectors(recurrence, [run], [[weights]])(0, 0))
            return height, v / np.linalg.norm(v)
        del resolvent, recurrence  # so that two factorizations are never held
    raise AccuracyError("a support line of W(A) was not resolved by factorizations")


def is_on_axis(matrix: Matrix, request: LineRequest) -> bool:
    """Whether a real matrix is asked on its axis, where the line touches W(A) at the Ritz value and
    needs no vector."""
    return matrix.has_parts and matrix.is_real and not matrix.is_dense and not request.turn.imag


def lanes_of(matrix: Matrix) -> int:
    """Return how many requests `support_lines` takes at once."""
    if not matrix.has_parts or uses_lapack(matrix):
        return 1
    return DENSE_LANES if matrix.is_dense else LANES


def _recurrence(matrix: Matrix, requests: Sequence[LineRequest], on_step: OnStep) -> Recurrence:
    turns = [each.turn for each in requests]
    seeds = [_seed(each, 0) for each in requests]
    if matrix.has_parts:
        return (DenseBlock if matrix.is_dense else SparseBlock)(matrix, turns, seeds, on_step)
    return ByProducts(matrix.hermitian_product(turns[0]), matrix.size, seeds[0], on_step)


class _Runs:
    """Lanczos's method for some requests, each in its lane."""

    def __init__(self, matrix: Matrix, requests: Sequence[LineRequest], on_step: OnStep) -> None:
        self.matrix = matrix
        self.requests = requests
        self.on_step = on_step
        self.runs = [Lanczos(matrix.size) for _ in requests]

    def accuracy(self, lane: int) -> float:
        run = self.runs[lane]
        wanted = self.requests[lane].accuracy or _ROUGH * (run.value(1) + run.value(-1))
        return max(wanted, finest_accuracy(self.matrix.noise))

    def _is_enough(self, lane: int) -> bool:
        run = self.runs[lane]
        excess = _FOR_THE_BOUND * self.accuracy(lane)
        request = self.requests[lane]
        return all(run.lies_below(sign, run.value(sign) + excess) for sign in request.signs)

    def advance(self, steps: Iterator[Any]) -> None:
        """Take the steps of all lanes.

        A lane that is not done afterwards is left to factorizations.
        """
        matrix = self.matrix
        patient = 20 * self.matrix.size + 10_000
        may_factorize = [
            0 < each.accuracy < _FINE and matrix.can_factorize for each in self.requests
        ]
        most_steps = [_STEPS_BEFORE_FACTORIZING if may else patient for may in may_factorize]
        advance(steps, self.runs, self._is_enough, most_steps)
        if not all(run.is_done or may for run, may in zip(self.runs, may_factorize, strict=True)):
            raise AccuracyError(f"a support line of W(A) was not resolved in {patient:,} steps")

    def _by_factorizations(self, lane: int, sign: int) -> tuple[float, Array]:
        height = self.runs[lane].bracket(sign)[1]
        request = self.requests[lane]
        return _top_by_factorizations(
            self.matrix, request, sign, height, self.accuracy(lane), self.on_step
        )

    def tops(self) -> Iterator[tuple[int, int, float, Array]]:
        """Yield for each lane and sign a bound on the largest eigenvalue, and a vector near the
        top."""
        recurrence = _recurrence(self.matrix, self.requests, self.on_step)
        self.advance(recurrence.steps())
        weights: list[list[Array]] = [[] for _ in self.runs]
        for lane, run in enumerate(self.runs):
            slack = _FOR_THE_POINT * self.accuracy(lane)
            if run.is_done:
                signs = self.requests[lane].signs
                weights[lane] = [run.weights(sign, run.value(sign) - slack) for sign in signs]
        vector = ritz_vectors(recurrence, self.runs, weights) if any(weights) else None
        for lane, run in enumerate(self.runs):
            for k, sign in enumerate(self.requests[lane].signs):
                if vector and run.is_done:
                    yield lane, sign, run.bracket(sign)[1], vector(k, lane)
                else:
                    yield lane, sign, *self._by_factorizations(lane, sign)

    def lines_on_axis(self) -> list[Line]:
        [request] = self.requests
        [run] = self.runs
        noise = self.matrix.noise
        self.advance(axis_steps(self.matrix, request.turn.real, _seed(request, 0), self.on_step))
        lines = []
        for sign in request.signs:
            if run.is_done:
                value, bound = run.bracket(sign)
                lines.append(Line(bound + noise, sign * request.turn * value, noise))
            else:
                lines.append(_line(self.matrix, *self._by_factorizations(0, sign)))
        return lines


def support_lines(
    matrix: Matrix, requests: Sequence[LineRequest], on_step: OnStep
) -> list[list[Line]]:
    """Find the support lines for up to `lanes_of` requests, or for one on the axis."""
    if uses_lapack(matrix):
        return [
            [_line(matrix, *_top_by_lapack(matrix, sign * each.turn)) for sign in each.signs]
            for each in requests
        ]
    runs = _Runs(matrix, requests, on_step)
    lines = [list[Line]() for _ in requests]
    if is_on_axis(matrix, requests[0]):
        return [runs.lines_on_axis()]
    for lane, sign, bound, v in runs.tops():
        lines[lane].append(line := _line(matrix, bound, v))
        gap = line.height - (sign * requests[lane].turn * line.point).real
        if not -math.ulp(1.0) <= gap <= 2 * (runs.accuracy(lane) + line.noise):
            raise AccuracyError("a support line of W(A) does not fit its point; is A linear?")
    return lines


def line_and_vector(matrix: Matrix, request: LineRequest, on_step: OnStep) -> tuple[Line, Array]:
    if uses_lapack(matrix):
        bound, v = _top_by_lapack(matrix, request.turn)
    else:
        _, _, bound, v = next(_Runs(matrix, [request], on_step).tops())
    return _line(matrix, bound, v), v


def support_heights(matrix: Matrix, turns: Array) -> Array:
    """Return the largest Re(turn·z) on W(A) for each turn, where A is small and dense."""
    stacks = np.array_split(turns, 1 + len(turns) * matrix.size**2 // _ENTRIES_AT_ONCE)

    def heights(some: Array) -> Array:
        halves = some[:, None, None] / 2 * matrix.entries
        return np.linalg.eigvalsh(halves + halves.conj().mT)[:, -1]

    return np.concatenate(on_all_cores(heights, stacks)) + matrix.noise
