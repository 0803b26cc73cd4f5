"""Lanczos's three-term recurrence in the memory of a few vectors, for one or several runs at once.

Each run has a *lane*. Nothing is kept of the vectors, so sums of them need a second pass.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from scipy.linalg import blas

from ...arrays import Array
from ...kernel.machine.lanes import LANES
from ...kernel.machine.loading import load
from ...kernel.machine.memory import aligned_zeros, lane_array
from .operators import Matrix, Product, random_vector
from .sparse_steps import AxisSteps, Steps, step_complex, step_on_axis, step_real

Seed = tuple[int, ...]
DENSE_LANES = 8


class Recurrence(Protocol):
    def steps(self) -> Iterator[tuple[Sequence[float], Sequence[float]]]:
        """Yield α and β of each lane, step after step. A lane whose β is 0 has ended."""

    def combine(self, weights: Array, alphas: Array, betas: Array) -> Callable[[int, int], Array]:
        """Sum the vectors with these weights, which are by step, sum and lane.

        The coefficients, by step and lane, are those of the first pass. The result gives a vector
        by its sum and its lane.
        """


def _reciprocals(values: Array) -> Array:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values != 0)


class ByProducts:
    """Lanczos's recurrence in one lane, for any Hermitian product.

    The vectors are handled as real ones of twice the size.
    """

    def __init__(
        self, product: Product, size: int, seed: Seed, on_step: Callable[[], None]
    ) -> None:
        self._product = product
        self._size = size
        self._seed = seed
        self._on_step = on_step

    def _vectors(self) -> Iterator[tuple[Array, float, float]]:
        v = random_vector(self._size, *self._seed).view(float)
        previous = v
        beta = 0.0
        while True:
            self._on_step()
            w = blas.daxpy(previous, self._product(v.view(complex)).view(float), a=-beta)
            alpha = float(v @ w)
            w = blas.daxpy(v, w, a=-alpha)
            beta = math.sqrt(w @ w)
            yield v, alpha, beta
            w *= 1 / beta if beta else 0.0
            previous = v
            v = w

    def steps(self) -> Iterator[tuple[Sequence[float], Sequence[float]]]:
        return (([alpha], [beta]) for _, alpha, beta in self._vectors())

    def combine(self, weights: Array, alphas: Array, betas: Array) -> Callable[[int, int], Array]:
        totals = [np.zeros(2 * self._size) for _ in weights[0]]
        for of_step, (v, _, _) in zip(weights, self._vectors(), strict=False):
            for total, [weight] in zip(totals, of_step, strict=True):
                blas.daxpy(v, total, a=weight)
        return lambda k, _lane: totals[k].view(complex)


class DenseBlock:
    """A block of fixed width, so that the bits of one lane do not depend on how many are used."""

    def __init__(
        self,
        matrix: Matrix,
        turns: Sequence[complex],
        seeds: Sequence[Seed],
        on_step: Callable[[], None],
    ) -> None:
        self._matrix = matrix
        self._seeds = seeds
        self._on_step = on_step
        self._turns = np.pad(np.array(turns), (0, DENSE_LANES - len(turns)))

    def _product(self, block: Array) -> Array:
        by_s, by_n = (
            (part @ block.view(float)).view(complex) if self._matrix.is_real else part @ block
            for part in self._matrix.parts
        )
        return self._turns.real * by_s + 1j * self._turns.imag * by_n

    def _vectors(self) -> Iterator[tuple[Array, Array, Array]]:
        v = np.zeros((self._matrix.size, DENSE_LANES), complex)
        for lane, seed in enumerate(self._seeds):
            v[:, lane] = random_vector(len(v), *seed)
        previous = v
        beta = np.zeros(DENSE_LANES)
        while True:
            self._on_step()
            w = self._product(v) - beta * previous
            alpha = (v.conj() * w).real.T.copy().sum(axis=1)  # NumPy sums rows pairwise
            w -= alpha * v
            beta = np.sqrt((w.conj() * w).real.T.copy().sum(axis=1))
            yield v, alpha, beta
            previous = v
            v = w * _reciprocals(beta)

    def steps(self) -> Iterator[tuple[Sequence[float], Sequence[float]]]:
        return ((alpha.tolist(), beta.tolist()) for _, alpha, beta in self._vectors())

    def combine(self, weights: Array, alphas: Array, betas: Array) -> Callable[[int, int], Array]:
        totals = np.zeros((weights.shape[1], self._matrix.size, weights.shape[2]), complex)
        for of_step, (v, _, _) in zip(weights, self._vectors(), strict=False):
            totals += of_step[:, None] * v[:, : weights.shape[2]]
        return lambda k, lane: totals[k, :, lane].copy()


def sparse_step(matrix: Matrix) -> Any:
    """Return the step of Lanczos's method for a sparse matrix, which is compiled on first use."""
    step = step_real if matrix.is_real else step_complex
    if not step.overloads:
        load({step: (Steps,)}, "Lanczos's method", "a few seconds")
    return step


class SparseBlock:
    def __init__(
        self,
        matrix: Matrix,
        turns: Sequence[complex],
        seeds: Sequence[Seed],
        on_step: Callable[[], None],
    ) -> None:
        self._step = sparse_step(matrix)
        self._seeds = seeds
        self._on_step = on_step
        self._places = matrix.places
        steps = self._steps = Steps()
        steps.size = matrix.size
        steps.starts, steps.columns, entries = matrix.parts
        steps.real_entries = steps.complex_entries = entries
        for name in ("cosine", "sine", "factor", "coupling", "alpha", "square"):
            setattr(steps, name, lane_array(1))
        steps.cosine[: len(turns)] = np.real(turns)
        steps.sine[: len(turns)] = np.imag(turns)
        steps.vector, steps.previous = (self._block(1) for _ in range(2))
        steps.weights = lane_array(2)

    def _block(self, count: int) -> Array:
        """Make zeros that are indexed by row, vector, real or imaginary part, and lane."""
        shape = self._steps.size, count, 2, LANES
        return aligned_zeros(math.prod(shape)).reshape(shape)

    def _restart(self, sums: int) -> None:
        steps = self._steps
        for lane, seed in enumerate(self._seeds):
            steps.vector[:, 0, :, lane] = (
                random_vector(steps.size, *seed).view(float).reshape(-1, 2)
            )
        steps.sums = sums
        steps.factor[:] = 1.0
        steps.coupling[:] = 0.0

    def _shift(self, beta: Array) -> None:
        steps = self._steps
        steps.vector, steps.previous = steps.previous, steps.vector
        steps.coupling[:] = beta * steps.factor
        steps.factor[:] = _reciprocals(beta)

    def steps(self) -> Iterator[tuple[Sequence[float], Sequence[float]]]:
        self._restart(0)
        while True:
            self._on_step()
            self._step(self._steps)
            beta = np.sqrt(self._steps.square)
            yield self._steps.alpha.tolist(), beta.tolist()
            self._shift(beta)

    def combine(self, weights: Array, alphas: Array, betas: Array) -> Callable[[int, int], Array]:
        steps = self._steps
        (_, sums, lanes) = weights.shape
        self._restart(sums)
        steps.totals = totals = self._block(sums)
        for of_step, alpha, beta in zip(weights, alphas, betas, strict=True):
            self._on_step()
            steps.alpha[:lanes] = alpha
            steps.weights.reshape(2, LANES)[:sums, :lanes] = of_step * steps.factor[:lanes]
            self._step(steps)
            self._shift(np.append(beta, np.zeros(LANES - lanes)))
        return lambda k, lane: totals[:, k, :, lane].copy().view(complex)[self._places, 0]


def axis_steps(
    matrix: Matrix, cosine: float, seed: Seed, on_step: Callable[[], None]
) -> Iterator[tuple[Sequence[float], Sequence[float]]]:
    """Yield α and β as `Recurrence.steps` does, for the real axis of a real sparse matrix.

    `cosine` is ±1.
    """
    if not step_on_axis.overloads:
        load({step_on_axis: (AxisSteps,)}, "Lanczos's method", "a few seconds")
    steps = AxisSteps()
    steps.size = matrix.size
    steps.factor = 1.0
    steps.starts, steps.columns, entries = matrix.parts
    steps.entries = cosine * entries[:, 0]
    steps.vector = random_vector(matrix.size, *seed).view(float)
    steps.previous = np.zeros(2 * matrix.size)
    while True:
        on_step()
        step_on_axis(steps)
        yield [steps.alpha], [steps.beta]
        steps.vector, steps.previous = steps.previous, steps.vector
        steps.coupling = steps.beta * steps.factor
        steps.factor = 1 / steps.beta if steps.beta else 0.0
