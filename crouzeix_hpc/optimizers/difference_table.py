"""Whether a function is noisy, from its values at eight points of a short line.

What no cubic explains is noise, if it is spread over the whole line and over all higher degrees.
This is the idea of Moré and Wild, Estimating Computational Noise (2011). The line lies beside x,
since x itself may be on a kink or at a jump.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from ..kernel.machine.generators import Steps, procedure
from ..kernel.machine.jit import compiled
from ..kernel.machine.memory import Reals, Struct, reals
from .iterate import EPSILON, spacing
from .oracle import Oracle, ask_along

# Uneven, so that no staircase in f can keep pace with them.
_NODES = 1.0, 1.23, 1.57, 1.79, 2.13, 2.41, 2.77, 3.0
_COUNT = len(_NODES)
LAST_NODE = _NODES[-1]


def _orthonormal_polynomials(nodes: Sequence[float]) -> list[list[float]]:
    """Return their values at the nodes, by rising degree. LAPACK's bits would vary by machine."""
    rows: list[list[float]] = []
    row = [1.0] * len(nodes)
    for _ in nodes:
        for earlier in rows * 2:
            overlap = math.fsum(a * b for a, b in zip(row, earlier, strict=True))
            row = [a - overlap * b for a, b in zip(row, earlier, strict=True)]
        length = math.sqrt(math.fsum(a * a for a in row))
        rows.append([a / length for a in row])
        row = [a * node for a, node in zip(rows[-1], nodes, strict=True)]
    return rows


# The degrees 4 to 7 of the whole table, and then the degree 3 of each half.
_FILTERS = np.array(
    [
        *_orthonormal_polynomials(_NODES)[4:],
        _orthonormal_polynomials(_NODES[:4])[3] + [0.0] * 4,
        [0.0] * 4 + _orthonormal_polynomials(_NODES[4:])[3],
    ]
)


class Residual(IntEnum):
    """What is left of a table's values beside a cubic."""

    QUIET = 0  # nothing above rounding or the known noise
    CURVED = 1  # higher derivatives, or an end of the domain
    SPARSE = 2  # a few kinks, jumps or stairs
    NOISY = 3


class DifferenceTable(Struct):
    line: Reals  # the points are x + node·line
    values: Reals
    filters: Reals
    kind: Residual
    scatter: float  # about the standard deviation of the values about a cubic
    rounding: float  # how much of that is due to the rounding of the values and of the points

    def __init__(self, size: int) -> None:
        super().__init__()
        self.line = reals(size)
        self.values = reals(_COUNT)
        self.filters = _FILTERS


@compiled
def _part(table: DifferenceTable, row: int) -> float:
    total = 0.0
    for k in range(_COUNT):
        total += table.filters[row * _COUNT + k] * (table.values[k] - table.values[0])
    return abs(total)


@compiled
def _rounding(table: DifferenceTable, x: Reals, size: int) -> float:
    first = table.values[0]
    last = table.values[_COUNT - 1]
    relative = math.inf
    for i in range(size):
        if table.line[i] != 0.0:
            relative = min(relative, spacing(x[i]) / abs(table.line[i]))
    of_points = min(relative, 1.0) * abs(last - first) / 2.0
    return EPSILON * max(abs(first), abs(last)) + of_points


@compiled
def _classify(table: DifferenceTable, known_noise: float) -> Residual:
    low = max(_part(table, 0), _part(table, 1))
    high = max(_part(table, 2), _part(table, 3))
    table.scatter = 0.5 * (low + high)
    repeats = 0
    for k in range(1, _COUNT):
        repeats += table.values[k] == table.values[k - 1]
    if math.isnan(table.scatter):
        return Residual.CURVED
    if repeats >= _COUNT // 2:
        return Residual.SPARSE
    if table.scatter <= 2.0 * max(known_noise, table.rounding):
        return Residual.QUIET
    if min(_part(table, 4), _part(table, 5)) < table.scatter / 256.0:
        return Residual.SPARSE
    return Residual.NOISY if high >= low / 8.0 else Residual.CURVED


@procedure
def tabulate(table: DifferenceTable, oracle: Oracle, x: Reals, known_noise: float) -> Steps:
    """Evaluate f at the nodes of the table's line, and classify what a cubic leaves of it."""
    for k in range(_COUNT):
        oracle.is_speculative = 1
        yield ask_along(oracle, x, _NODES[k], table.line)
        table.values[k] = oracle.f
    table.rounding = _rounding(table, x, oracle.size)
    table.kind = _classify(table, known_noise)
