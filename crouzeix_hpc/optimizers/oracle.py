"""The function as compiled code sees it: a point is asked about, and Python gives the answer.

An algorithm is a generator. It sets the trial point by one of the `ask` functions and yields.
When it is resumed, the answer is in the oracle.
"""

from __future__ import annotations

import math

from ..kernel.machine.jit import compiled, inlined
from ..kernel.machine.lanes import LANES, lane_max, maximum, splat
from ..kernel.machine.memory import Reals, Struct, as_lanes, padded, reals
from ..kernel.machine.vectors import add_multiple, copy
from . import STEEP, Traits
from .iterate import Iterate, is_finite


class Oracle(Struct):
    size: int
    length: int
    has_gradient: int  # if not, the answer is the value alone
    is_bounded: int
    lower: Reals
    upper: Reals
    trial: Reals
    is_clipped: int  # whether the bounds have cut the step to the trial point short
    is_speculative: int  # whether no optimizer would go there, so that an exception is no fault
    answer: Reals  # one number, which Python writes
    f: float  # the same, but NaN unless it is finite
    gradient: Reals
    is_inside: int  # whether f is finite, and also the gradient, if there is one
    calls: int
    lowest_x: Reals  # of the answers since `forget_lowest`
    lowest_f: float

    def __init__(self, traits: Traits) -> None:
        super().__init__()
        size = len(traits.lower)
        self.size = size
        self.length = padded(size)
        self.has_gradient = traits.has_gradient
        self.is_bounded = traits.is_bounded
        self.trial = reals(size)
        self.answer = reals(1)
        self.gradient = reals(size)
        self.lowest_x = reals(size)
        self.lower = reals(size)
        self.upper = reals(size)
        self.lower[:], self.upper[:] = -math.inf, math.inf  # also in the padding
        self.lower[:size] = traits.lower
        self.upper[:size] = traits.upper


@inlined
def _clip_trial(oracle: Oracle) -> None:
    trial = as_lanes(oracle.trial)
    lower = as_lanes(oracle.lower)
    upper = as_lanes(oracle.upper)
    beyond = splat(0.0)
    for block in range(oracle.length // LANES):
        beyond = maximum(beyond, maximum(lower[block] - trial[block], trial[block] - upper[block]))
    oracle.is_clipped = not lane_max(beyond) <= 0.0
    if oracle.is_clipped:
        for i in range(oracle.size):
            oracle.trial[i] = min(max(oracle.trial[i], oracle.lower[i]), oracle.upper[i])


@inlined
def touches_bounds(oracle: Oracle, x: Reals) -> bool:
    lower = as_lanes(oracle.lower)
    upper = as_lanes(oracle.upper)
    beyond = splat(-1.0)
    for block in range(oracle.length // LANES):
        values = as_lanes(x)[block]
        beyond = maximum(beyond, maximum(lower[block] - values, values - upper[block]))
    return lane_max(beyond) >= 0.0


@inlined
def ask_along(oracle: Oracle, x: Reals, t: float, direction: Reals) -> int:
    """Ask about the point of the bounds that is nearest to x + t·direction."""
    add_multiple(x, t, direction, oracle.trial, oracle.length)
    oracle.is_clipped = 0
    if oracle.is_bounded:
        _clip_trial(oracle)
    return 0


@compiled
def ask_moved(oracle: Oracle, x: Reals, i: int, step: float) -> int:
    """Ask about x with its variable i moved by the step, or as far as its bounds allow."""
    copy(x, oracle.trial, oracle.length)
    oracle.trial[i] = min(max(x[i] + step, oracle.lower[i]), oracle.upper[i])
    return 0


@inlined
def ask_at(oracle: Oracle, x: Reals) -> int:
    copy(x, oracle.trial, oracle.length)
    return 0


@compiled
def _replace_infinite_slopes(oracle: Oracle) -> None:
    """Take a slope that is not finite on a bound to push into it. The judge tests that."""
    for i in range(oracle.size):
        slope = oracle.gradient[i]
        if oracle.trial[i] == oracle.lower[i] and not slope < math.inf:
            oracle.gradient[i] = STEEP
        elif oracle.trial[i] == oracle.upper[i] and not slope > -math.inf:
            oracle.gradient[i] = -STEEP


@inlined
def take_answer(oracle: Oracle) -> None:
    oracle.calls += 1
    oracle.is_speculative = 0
    oracle.is_inside = math.isfinite(oracle.answer[0])
    oracle.f = oracle.answer[0] if oracle.is_inside else math.nan
    if oracle.has_gradient and not is_finite(oracle.gradient, oracle.length):
        _replace_infinite_slopes(oracle)
        oracle.is_inside &= is_finite(oracle.gradient, oracle.length)
    if oracle.is_inside and oracle.f < oracle.lowest_f:
        oracle.lowest_f = oracle.f
        copy(oracle.trial, oracle.lowest_x, oracle.length)


@inlined
def forget_lowest(oracle: Oracle, iterate: Iterate) -> None:
    oracle.lowest_f = iterate.f
    copy(iterate.x, oracle.lowest_x, oracle.length)


@inlined
def accept_trial(oracle: Oracle, iterate: Iterate) -> None:
    iterate.f = oracle.f
    copy(oracle.trial, iterate.x, oracle.length)
    if oracle.has_gradient:
        copy(oracle.gradient, iterate.gradient, oracle.length)


@inlined
def room(oracle: Oracle, x: Reals, i: int, side: float) -> float:
    """Return the distance from xᵢ to its bound on the side that has this sign."""
    return oracle.upper[i] - x[i] if side > 0.0 else x[i] - oracle.lower[i]


@inlined
def side_with_room(oracle: Oracle, x: Reals, i: int, step: float) -> float:
    """Return the sign of the step if it fits within the bounds, and else that of the roomier
    side."""
    side = math.copysign(1.0, step)
    fits = room(oracle, x, i, side) >= min(abs(step), room(oracle, x, i, -side))
    return side if fits else -side


@inlined
def is_blocked(oracle: Oracle, x: Reals, i: int, slope: float) -> bool:
    """Whether xᵢ is on a bound that keeps it from going down this slope."""
    is_fixed = oracle.lower[i] == oracle.upper[i]
    return is_fixed or (slope != 0.0 and room(oracle, x, i, -slope) == 0.0)


@compiled
def project(oracle: Oracle, x: Reals, gradient: Reals, result: Reals) -> None:
    """Copy the gradient at x, with 0 for each component that a bound balances."""
    copy(gradient, result, oracle.length)
    if oracle.is_bounded:
        for i in range(oracle.size):
            if is_blocked(oracle, x, i, gradient[i]):
                result[i] = 0.0
