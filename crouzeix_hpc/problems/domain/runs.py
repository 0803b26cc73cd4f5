"""Runs, and the values of stored rows, in floating point."""

import math
import time

import numpy as np

from ...arrays import Array
from ...problem import RUN_COLUMNS, Rows
from ...settings import TOLERANCE, BfgsSettings, StopReason
from .case import DomainCase
from .compiled import Search, measure
from .compiled_norm import Norm


def clearance(A: Array, angle: float) -> tuple[Array, Array]:
    """Return how far W(A) is inside the domain for each A of a stack, and that number's error.

    It is the least eigenvalue of I ± Im A for the strip, and of Re A ± cot β·Im A for a sector,
    after scaling the diagonal of Re A to 1. So it is 1 for a positive diagonal matrix, and negative
    where W(A) leaves the domain.
    """
    with np.errstate(all="ignore"):
        if angle:
            scales = A.diagonal(0, 1, 2).real ** -0.5
            A = A * scales[:, None, :] * scales[:, :, None]
        adjoint = A.conj().swapaxes(1, 2)
        real = (A + adjoint) / 2
        imag = (A - adjoint) / 2j
        if angle:
            imag *= math.sin(math.radians(90 - angle)) / math.sin(math.radians(angle))
        sides = (real if angle else np.eye(A.shape[1])) + np.array([imag, -imag])
    is_finite = np.isfinite(sides).all(axis=(0, 2, 3))
    values = np.full(sides.shape[:3], math.nan)
    values[:, is_finite] = np.linalg.eigvalsh(sides[:, is_finite])
    return values.min(axis=(0, 2)), 1e-15 * A.shape[1] * values.max(axis=(0, 2))


def _move_inside(A: Array, angle: float) -> None:
    """Move W(A) strictly inside the domain.

    W(A) touches the boundary, so rounding may have put it outside. A goes just so far towards the
    real part of its diagonal that the doubles stored have W(A) strictly inside.
    """
    inside, error = clearance(A, angle)
    index = np.arange(A.shape[1])
    diagonal = A.real[:, index, index]
    A *= ((1 - 2 * error) / (1 - np.minimum(inside, 0)))[:, None, None]
    A.real[:, index, index] = diagonal


def evaluate(A: Array, zeros: Array, angle: float) -> tuple[Array, Array]:
    """Return f and a bound on its relative error, for stacks of upper triangular matrices and
    zeros."""
    norm = Norm(A.shape[1], math.radians(angle))
    results = np.empty((2, len(A)))
    entries = norm.A[: A.shape[1] ** 2]
    points = norm.zeros[: zeros.shape[1]]
    for index, matrix in enumerate(A):
        entries[:], points[:] = matrix.ravel(), zeros[index]
        measure(norm)
        results[:, index] = norm.value, norm.error
    with np.errstate(all="ignore"):
        return 1 / results[0], results[1] / results[0]


class DomainMinimizer:
    def __init__(self, case: DomainCase, settings: BfgsSettings) -> None:
        self.case = case
        self.finished = 0
        norm = Norm(case.n, math.radians(case.angle))
        self.search = Search(norm, case.minus_signs, case.variables, settings)

    def run(self, starts: Array) -> Rows:
        case = self.case
        norm = self.search.norm
        bfgs = self.search.bfgs
        n = case.n
        line = bfgs.search
        rows = {
            key: each.blank(len(starts)) for key, each in (case.columns() | RUN_COLUMNS).items()
        }
        for index, start in enumerate(starts):
            line.x[: len(start)] = start
            began = time.thread_time()
            rows["stop_reason"][index] = self.search.minimize()
            rows["A"][index] = np.triu(norm.A[: n * n].reshape(n, n))
            rows["zeros"][index] = norm.zeros[: n - 1]
            rows["d_norm"][index] = math.sqrt(line.gradient @ line.gradient)
            rows["iterations"][index] = bfgs.iterations
            rows["evaluations"][index] = line.evaluations
            rows["seconds"][index] = time.thread_time() - began
            self.finished += 1
        with np.errstate(invalid="ignore"):
            _move_inside(rows["A"], case.angle)
        rows["f"], error = evaluate(rows["A"], rows["zeros"], case.angle)
        has_run = rows["stop_reason"] != StopReason.NOT_FINITE.code
        has_value = has_run & (error <= TOLERANCE)
        rows["stop_reason"][has_run & ~has_value] = StopReason.ILL_CONDITIONED.code
        rows["f"][~has_value] = rows["d_norm"][~has_value] = math.nan
        return rows

    def position(self) -> tuple[int, int]:
        return self.finished, self.search.bfgs.search.evaluations
