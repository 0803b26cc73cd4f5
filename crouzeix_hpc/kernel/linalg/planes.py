"""Square matrices as two planes, real and imaginary, whose rows can run across lanes."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..machine.jit import inlined
from ..machine.lanes import (
    LANES,
    ComplexLanes,
    Kind,
    as_kind,
    complex_sum,
    fma,
    make_complex,
)
from ..machine.memory import ComplexLaneArray, Reals, Struct, as_lanes, padded, reals
from ..machine.vectors import get_entry, set_entry


class Planes(Struct):
    """Entry (i, j) has the place i·stride + j, and lies in the block i·blocks + j // LANES."""

    n: int
    stride: int
    blocks: int
    real: Reals
    imag: Reals

    def __init__(self, n: int) -> None:
        super().__init__()
        self.n = n
        self.stride = padded(n)
        self.blocks = padded(n) // LANES
        self.real = reals(n * padded(n))
        self.imag = reals(n * padded(n))

    def fill(self, matrix: Any) -> None:
        for plane, part in ((self.real, np.real(matrix)), (self.imag, np.imag(matrix))):
            plane.reshape(self.n, -1)[:, : self.n] = part


@inlined
def entry_at(matrix: Planes, place: int) -> complex:
    return complex(matrix.real[place], matrix.imag[place])


@inlined
def block_at(matrix: Planes, block: int) -> ComplexLanes:
    return make_complex(as_lanes(matrix.real)[block], as_lanes(matrix.imag)[block])


@inlined
def set_block(matrix: Planes, block: int, value: ComplexLanes) -> None:
    both = as_kind(0j, value)
    as_lanes(matrix.real)[block] = both.real
    as_lanes(matrix.imag)[block] = both.imag


@inlined
def vector_times(kind: Kind, x: ComplexLaneArray, matrix: Planes, result: ComplexLaneArray) -> None:
    """Set result = xᵀ·matrix, for vectors that run across lanes."""
    n = matrix.n
    blocks = matrix.blocks
    for block in range(blocks):
        total = as_kind(kind, 0.0)
        for k in range(n):
            total += as_kind(kind, get_entry(x, k)) * as_kind(
                kind, block_at(matrix, k * blocks + block)
            )
        result[block] = as_kind(0j, total)


@inlined
def times_vector(kind: Kind, matrix: Planes, x: ComplexLaneArray, result: ComplexLaneArray) -> None:
    """Set result = matrix·x, for vectors that run across lanes."""
    n = matrix.n
    blocks = matrix.blocks
    for i in range(n):
        total = as_kind(kind, block_at(matrix, i * blocks)) * as_kind(kind, x[0])
        for block in range(1, blocks):
            row = as_kind(kind, block_at(matrix, i * blocks + block))
            total = fma(row, as_kind(kind, x[block]), total)
        set_entry(result, i, complex_sum(total))
