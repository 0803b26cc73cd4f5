"""The gradient of |p(z)| / ‖p(A)‖₂ at a boundary point z = v*Av, with p(A)w = Du:

    df/f = Re[(Σ dc_j z^j + p′(z)·v*dA v) / p(z)] − Re[u*(Σ dc_j A^j + Σ_l A^l dA y_l)] / D,

where y_l = Σ_{j>l} c_j A^{j−1−l} w. The second part is the same for every z. With anchors,
Newton's products stand for the powers.
"""

from __future__ import annotations

import math

from ..boundary.pair import value_and_slope
from ..linalg.planes import Planes, block_at, set_block, times_vector, vector_times
from ..machine.jit import compiled, inlined
from ..machine.lanes import LANES, Kind, as_kind, complex_sum, conj, fma, splat
from ..machine.memory import (
    Complexes,
    ComplexLaneArray,
    Reals,
    Struct,
    complex_lane_array,
    complexes,
    offset,
)
from ..machine.vectors import get_entry, scaled, set_entry, squared
from .denominator import Denominator, has_real_terms
from .frame import Frame, collect, set_variable, times_power_of_two


class Gradient(Struct):
    left_powers: ComplexLaneArray  # u*Â^l
    right_sums: ComplexLaneArray  # y_l
    matrix_part: Planes  # dD = Re Σ matrix_part[i, j]·dÂ[i, j]
    moments: Complexes  # u*Â^j·w
    coefficient_part: Complexes
    vector: ComplexLaneArray  # v
    slopes: Planes  # by the entries of A

    def __init__(self, n: int, m: int) -> None:
        super().__init__()
        self.matrix_part = Planes(n)
        self.slopes = Planes(n)
        blocks = self.slopes.blocks
        self.left_powers = complex_lane_array((m + 1) * blocks)
        self.right_sums = complex_lane_array((m + 1) * blocks)
        self.moments = complexes(m + 1)
        self.coefficient_part = complexes(m + 1)
        self.vector = complex_lane_array(blocks)


@compiled
def prepare_gradient(gradient: Gradient, frame: Frame, denominator: Denominator) -> None:
    """Compute the denominator's part of the gradient."""
    if has_real_terms(frame):
        _prepare(0.0, gradient, frame, denominator)
    else:
        _prepare(0j, gradient, frame, denominator)


@inlined
def _prepare(kind: Kind, gradient: Gradient, frame: Frame, denominator: Denominator) -> None:
    n = frame.n
    m = frame.m
    blocks = frame.matrix.blocks
    w = denominator.right
    powers = gradient.left_powers
    sums = gradient.right_sums
    for block in range(blocks):
        powers[block] = denominator.left[block]
        sums[m * blocks + block] = sums[max(m - 1, 0) * blocks + block] = splat(0j)
    for step in range(m):
        power = offset(powers, step * blocks)
        level = offset(sums, (m - 1 - step) * blocks)
        vector_times(kind, power, frame.matrix, offset(power, blocks))
        if step:
            times_vector(kind, frame.matrix, offset(level, blocks), level)
        for block in range(blocks):
            level[block] = fma(frame.coefficients[m - step], w[block], level[block])
        if frame.is_anchored:
            for block in range(blocks):
                power[blocks + block] -= frame.anchors[step] * power[block]
                level[block] -= frame.anchors[m - step] * level[blocks + block]
    for power in range(m + 1):
        total = as_kind(kind, 0.0)
        for block in range(blocks):
            total += as_kind(kind, powers[power * blocks + block]) * as_kind(kind, w[block])
        gradient.moments[power] = complex_sum(total)
    for i in range(n):
        for block in range(max(0, i - frame.subdiagonals) // LANES, blocks):
            total = as_kind(kind, 0.0)
            for power in range(m):
                weight = as_kind(kind, get_entry(offset(powers, power * blocks), i))
                total += weight * as_kind(kind, sums[power * blocks + block])
            set_block(gradient.matrix_part, i * blocks + block, total)


@compiled
def gradient_at_node(
    gradient: Gradient, frame: Frame, denominator: float, z: complex, v: Complexes, result: Reals
) -> None:
    """Add the numerator's part, and carry the sum from the frame back to the variables."""
    for i in range(frame.n):
        set_entry(gradient.vector, i, v[i])
    m = frame.m
    part = gradient.coefficient_part
    reach = frame.reach_exponent
    value, slope = value_and_slope(frame, z)
    f = math.sqrt(squared(value)) / denominator
    term = scaled(value.conjugate(), f / squared(value))
    weight = f / denominator
    pull = slope * term
    for power in range(m + 1):
        difference = term - scaled(gradient.moments[power], weight)
        part[power] = times_power_of_two(difference, power * (frame.radius_exponent - reach))
        term *= z - frame.anchors[power]
    for lowest in range(m - 1, -1, -1):  # the transpose of the polynomial's shift
        anchor = frame.given_anchors[lowest]
        if anchor != 0:
            for power in range(lowest + 1, m + 1):
                part[power] += anchor * part[power - 1]
    for power in range(m + 1):
        restored = times_power_of_two(part[power], power * reach - frame.value_exponent)
        set_variable(frame, result, power, restored.conjugate())
    factor = times_power_of_two(1 + 0j, -frame.radius_exponent).real
    blocks = frame.matrix.blocks
    for i in range(frame.n):
        row = splat(pull * v[i].conjugate())
        for block in range(max(0, i - frame.subdiagonals) // LANES, blocks):
            push = block_at(gradient.matrix_part, i * blocks + block) * -weight
            difference = fma(row, gradient.vector[block], push)
            set_block(gradient.slopes, i * blocks + block, conj(difference) * factor)
    collect(frame, gradient.slopes, result)
