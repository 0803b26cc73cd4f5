"""Stacks of pairs through the kernel, in pieces, on all cores."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, is_real
from ..inputs.checks import stack_shape
from ..kernel import entry
from ..threads import available_cores, on_all_cores
from .kernel_calls import Structure, examine, to_pairs, to_variables

# The pairs of a piece, times the rough microseconds of each: enough to hide Python's part, and
# few enough for the cache and for Ctrl-C.
_LEAST_WORK = 500
_MOST_WORK = 8000


class Stack:
    def __init__(self, c: Array, A: Array) -> None:
        c = np.atleast_1d(c)
        self.shape, n, m = stack_shape(c, A), A.shape[-1], c.shape[-1] - 1
        self.count = math.prod(self.shape)
        self._c = c.reshape(-1, m + 1)
        self._A = A.reshape(-1, n, n)
        self._places = [
            np.broadcast_to(np.arange(len(flat)).reshape(shape), self.shape)
            for flat, shape in ((self._c, c.shape[:-1]), (self._A, A.shape[:-2]))
        ]
        self.is_exact = object in (c.dtype, A.dtype)
        doubles = [part.astype(complex) if part.dtype == object else part for part in (c, A)]
        has_imaginary_part = any(not is_real(part) and part.imag.any() for part in doubles)
        self.structure = Structure(n, m, not has_imaginary_part, n - 1)

    def pairs(self, index: int | slice) -> tuple[Array, Array]:
        """Return pairs by position in the flattened stack."""
        c, A = (
            flat[index if len(flat) == self.count else places.flat[index]]
            for flat, places in zip((self._c, self._A), self._places, strict=True)
        )
        return c, A

    def pieces(self) -> Iterator[slice]:
        n, m = self.structure[:2]
        cost = 1 + (n * n + m * m) / 10 + n**3 * (1 + m / 10) / 100
        work = min(max(self.count * cost / (4 * available_cores()), _LEAST_WORK), _MOST_WORK)
        size = math.ceil(work / cost)
        return (slice(start, start + size) for start in range(0, self.count, size))


class Answers(NamedTuple):
    """Flat. `left_over` are the pairs that may have an answer which the kernel cannot give."""

    details: Array
    slopes: tuple[Array, Array]  # empty, unless the gradient was asked for
    left_over: list[int]


def ask_kernel(stack: Stack, question: int) -> Answers:
    structure = stack.structure
    count = stack.count if question == entry.GRADIENT else 0
    details = np.full((stack.count, entry.DETAIL_SIZE), np.nan)
    kind = float if structure.is_real else complex
    dc = np.full((count, structure.m + 1), np.nan, kind)
    dA = np.full((count, structure.n, structure.n), np.nan, kind)

    def ask(piece: slice) -> list[int]:
        variables = to_variables(structure, *stack.pairs(piece))
        batch, rows = examine(structure, variables, question)
        found = details[piece] = batch.details[: len(rows) * entry.DETAIL_SIZE].reshape(
            len(rows), -1
        )
        has_failed = found[:, -1] != 0
        if count:
            rows[has_failed | ~np.isfinite(rows).all(axis=1)] = np.nan
            dc[piece], dA[piece] = to_pairs(structure, rows)
            return []
        failed = np.flatnonzero(has_failed)
        return (piece.start + failed[np.isfinite(variables[failed]).all(axis=1)]).tolist()

    if stack.is_exact:
        return Answers(details, (dc, dA), list(range(stack.count)))
    left_over = on_all_cores(ask, list(stack.pieces()))
    return Answers(details, (dc, dA), [index for piece in left_over for index in piece])
