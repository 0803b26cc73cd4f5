"""The gradient of |p(z)| / ‖p(A)‖₂ at a boundary point z = v*Av, with p(A)w = Du:

    df/f = Re[(Σ dc_j z^j + p′(z)·v*dA v) / p(z)] − Re[u*(Σ dc_j A^j + Σ_l A^l dA y_l)] / D,

where y_l = Σ_{j>l} c_j A^{j−1−l} w. The second part is the same for every z. With anchors,
Newton's products stand for the powers.
"""

from __future__ import annotations

import math

from ..boundary.pair import value_and_slope
from ..machine.jit import compiled
from ..machine.lanes import LANES, fma, lane_sum, splat
from ..machine.memory import (
    Complexes,
    ComplexLaneArray,
    Reals,
    Struct,
    complex_lane_array,
    complexes,
    offset,
    padded,
)
from ..machine.vectors import get_entry, scaled, set_entry, squared
from .denominator import Denominator, combine_rows
from .frame import Frame, set_variable, times_power_of_two


class Gradient(Struct):
    rows: ComplexLaneArray  # of Â
    columns: ComplexLaneArray
    left_powers: ComplexLaneArray  # u*Â^l
    right_sums: ComplexLaneArray  # y_l
    matrix_part: ComplexLaneArray  # dD = Re Σ matrix_part[i, j]·dÂ[i, j]
    moments: Complexes  # u*Â^j·w
    coefficient_part: Complexes

    def __init__(self, n: int, m: int) -> None:
        super().__init__()
        blocks = padded(n) // LANES
        self.rows, self.columns = complex_lane_array(n * blocks), complex_lane_array(n * blocks)
        self.left_powers = complex_lane_array((m + 1) * blocks)
        self.right_sums = complex_lane_array((m + 1) * blocks)
        self.matrix_part = complex_lane_array(n * blocks)
        self.moments, self.coefficient_part = complexes(m + 1), complexes(m + 1)


@compiled
def prepare_gradient(gradient: Gradient, frame: Frame, denominator: Denominator) -> None:
    """The denominator's part."""
    n, m, blocks, w = frame.n, frame.m, frame.blocks, denominator.right
    powers, sums = gradient.left_powers, gradient.right_sums
    for entry in range(frame.entry_count):
        i, j = frame.entry_rows[entry], frame.entry_columns[entry]
        set_entry(offset(gradient.rows, i * blocks), j, frame.matrix[i * n + j])
        set_entry(offset(gradient.columns, j * blocks), i, frame.matrix[i * n + j])
    for block in range(blocks):
        powers[block], sums[m * blocks + block] = denominator.left[block], splat(0j)
    for step in range(m):
        power, level = offset(powers, step * blocks), offset(sums, (m - 1 - step) * blocks)
        combine_rows(frame, power, gradient.rows, offset(power, blocks))
        combine_rows(frame, offset(level, blocks), gradient.columns, level)
        for block in range(blocks):
            level[block] = fma(frame.coefficients[m - step], w[block], level[block])
        for block in range(blocks if frame.is_anchored else 0):
            power[blocks + block] -= frame.anchors[step] * power[block]
            level[block] -= frame.anchors[m - step] * level[blocks + block]
    for power in range(m + 1):
        total = splat(0j)
        for block in range(blocks):
            total = fma(powers[power * blocks + block], w[block], total)
        gradient.moments[power] = complex(lane_sum(total.real), lane_sum(total.imag))
    for i in range(n):
        for block in range(max(0, i - frame.subdiagonals) // LANES, blocks):
            total = splat(0j)
            for power in range(m):
                total += get_entry(offset(powers, power * blocks), i) * sums[power * blocks + block]
            gradient.matrix_part[i * blocks + block] = total


@compiled
def gradient_at_node(
    gradient: Gradient, frame: Frame, denominator: float, z: complex, v: Complexes, result: Reals
) -> None:
    """Add the numerator's part, and carry the sum from the frame back to the variables."""
    m, part, reach = frame.m, gradient.coefficient_part, frame.reach_exponent
    value, slope = value_and_slope(frame, z)
    f = math.sqrt(squared(value)) / denominator
    term, weight = scaled(value.conjugate(), f / squared(value)), f / denominator
    pull = slope * term
    for power in range(m + 1):
        difference = term - scaled(gradient.moments[power], weight)
        part[power] = times_power_of_two(difference, power * (frame.radius_exponent - reach))
        term *= z - frame.anchors[power]
    for lowest in range(m - 1, -1, -1):  # the transpose of the polynomial's shift
        anchor = frame.given_anchors[lowest]
        for power in range(lowest + 1, m + 1):
            part[power] += anchor * part[power - 1]
    for power in range(m + 1):
        restored = times_power_of_two(part[power], power * reach - frame.value_exponent)
        set_variable(frame, result, power, restored.conjugate())
    factor = times_power_of_two(1 + 0j, -frame.radius_exponent).real
    for entry in range(frame.entry_count):
        i, j = frame.entry_rows[entry], frame.entry_columns[entry]
        push = get_entry(offset(gradient.matrix_part, i * frame.blocks), j)
        difference = pull * v[i].conjugate() * v[j] - scaled(push, weight)
        set_variable(frame, result, m + 1 + entry, scaled(difference.conjugate(), factor))
