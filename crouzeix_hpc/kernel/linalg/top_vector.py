"""The top eigenvector of one Hermitian matrix, which every lane holds."""

from __future__ import annotations

import math

from ..machine.jit import inlined
from ..machine.lanes import abs2, lane_max, splat
from ..machine.memory import ComplexLaneArray
from .hermitian import (
    Hermitian,
    from_tridiagonal_basis,
    reduce_to_tridiagonal,
    reduction_of,
    top_pair_of_two,
)
from .tridiagonal import top_eigenpair


@inlined
def _spread_spectrum(matrix: Hermitian) -> None:
    """Shift and scale to trace 0 and norm about 1, which the eigensolver's margin assumes."""
    n = matrix.n
    upper = matrix.upper
    mean = splat(0.0)
    total = splat(1e-200)
    for i in range(n):
        mean += upper[i * n + i].real * (1.0 / n)
    for i in range(n):
        upper[i * n + i] = upper[i * n + i] - mean
        for j in range(i, n):
            total += abs2(upper[i * n + j])
    factor = 1.0 / math.sqrt(2.0 * lane_max(total))
    for i in range(n):
        for j in range(i, n):
            upper[i * n + j] = upper[i * n + j] * factor


@inlined
def top_eigenvector(matrix: Hermitian, vector: ComplexLaneArray) -> None:
    """Find an eigenvector of the top eigenvalue, of any length. The matrix is overwritten."""
    n = matrix.n
    upper = matrix.upper
    if n == 2:
        _, _, vector[0], vector[1] = top_pair_of_two(upper[0].real, upper[1], upper[3].real)
    else:
        _spread_spectrum(matrix)
        reduce_to_tridiagonal(matrix)
        reduction = reduction_of(matrix, n)
        top_eigenpair(reduction.tridiagonal, n, splat(2.0))
        from_tridiagonal_basis(reduction, n, reduction.tridiagonal.vector, vector)
