"""Gradients by differences, with a given step for each variable and no call outside the bounds."""

from __future__ import annotations

import math

from ..kernel.machine.generators import Steps, procedure
from ..kernel.machine.jit import compiled
from ..kernel.machine.memory import Reals, Struct
from .iterate import Iterate
from .oracle import Oracle, ask_moved, room, side_with_room


class Parabola(Struct):
    """f along one variable, through x and two more points a step or two away."""

    slope: float  # at x
    bend: float  # the modulus of the second difference
    change: float  # the largest change of f over one step
    denies_change: int  # whether the exact gradient is far too small for the last value
    most_bend: float  # of all the variables, after `central_differences`


@compiled
def ask_step(oracle: Oracle, x: Reals, i: int, step: float) -> int:
    """Do as `ask_moved`, and mark a step that is long beside the variable as speculative."""
    oracle.is_speculative = abs(step) > abs(x[i]) / 64.0 + 2.0**-20
    return ask_moved(oracle, x, i, step)


@compiled
def longest_step(oracle: Oracle, x: Reals, i: int) -> float:
    """Return the longest step of which two fit within the bounds, or 0 for a fixed variable."""
    return 0.5 * max(room(oracle, x, i, 1.0), room(oracle, x, i, -1.0))


@procedure
def fit_parabola(oracle: Oracle, point: Iterate, i: int, step: float, result: Parabola) -> Steps:
    """Fit f along variable i, with a point on each side of x unless a bound or the domain ends."""
    x = point.x
    side = side_with_room(oracle, x, i, 2.0 * step)
    is_central = room(oracle, x, i, -side) >= step
    yield ask_step(oracle, x, i, side * step)
    if is_central and math.isnan(oracle.f):
        side = -side
        is_central = False
        yield ask_step(oracle, x, i, side * step)
    first_step = oracle.trial[i] - x[i]
    first_change = oracle.f - point.f
    if is_central:
        yield ask_step(oracle, x, i, -side * step)
    if not is_central or math.isnan(oracle.f):
        yield ask_step(oracle, x, i, 2.0 * side * step)
    ratio = (oracle.trial[i] - x[i]) / first_step
    second_change = (oracle.f - point.f) / ratio
    half_bend = (second_change - first_change) / (ratio - 1.0)
    result.slope = (first_change - half_bend) / first_step
    result.bend = 2.0 * abs(half_bend)
    result.change = max(abs(first_change), abs(second_change))
    predicted = abs(oracle.gradient[i] * first_step)
    is_visible = abs(second_change) >= result.change / 4.0
    result.denies_change = is_visible and predicted < abs(second_change) / 64.0


@procedure
def central_differences(
    oracle: Oracle, point: Iterate, steps: Reals, multiple: float, parabola: Parabola
) -> Steps:
    """Set the point's gradient, with this multiple of the steps."""
    parabola.most_bend = 0.0
    for i in range(oracle.size):
        step = min(multiple * steps[i], longest_step(oracle, point.x, i))
        point.gradient[i] = 0.0
        if step > 0.0:
            for request in fit_parabola(oracle, point, i, step, parabola):
                yield request
            point.gradient[i] = parabola.slope
            parabola.most_bend = max(parabola.most_bend, parabola.bend)


@procedure
def forward_differences(oracle: Oracle, point: Iterate, steps: Reals, multiple: float) -> Steps:
    """Set the point's gradient. A step goes backward where a bound or the domain ends."""
    x = point.x
    for i in range(oracle.size):
        point.gradient[i] = 0.0
        if longest_step(oracle, x, i) > 0.0:
            length = max(multiple * steps[i], 2.0**-50 * abs(x[i]))
            step = length * side_with_room(oracle, x, i, length)
            yield ask_moved(oracle, x, i, step)
            if math.isnan(oracle.f):
                yield ask_moved(oracle, x, i, -step)
            point.gradient[i] = (oracle.f - point.f) / (oracle.trial[i] - x[i])
