"""f along a short ray that leads uphill from x. It shows the rounding of f, and a pole at x."""

from __future__ import annotations

import math

from ..kernel.machine.jit import compiled, inlined
from ..kernel.machine.memory import Reals, Struct, reals
from ..kernel.machine.vectors import add_multiple, dot
from .iterate import ASKING, AT_REST, DIVERGED, EPSILON, Iterate, is_trial_finite, largest, spacing

# Distances are in spacings of x.
_GROWTH, _POLE_DISTANCE = 16.0, 2.0**20
_LONGEST = 1e-5  # of x; or of the start, as long as f has a slope but does not change
# Where f grows like rᵖ, distance times slope grows by 16ᵖ a step. At a pole, p ≤ 0.
_LEAST_POWER = _GROWTH**0.05


class Ray(Struct):
    iterate: Iterate
    step: Reals
    distance: float
    steepest: int  # the variable whose rounding changes f most
    steepness: float  # the derivative by it, at the last point
    is_flattening: int
    least_change: float  # the first change of f; where terms cancel, it is far above ε·|f|

    def __init__(self, iterate: Iterate) -> None:
        super().__init__()
        self.iterate, self.step = iterate, reals(iterate.size)


@inlined
def _ask(ray: Ray, distance: float) -> int:
    iterate, ray.distance = ray.iterate, distance
    add_multiple(iterate.x, distance, ray.step, iterate.trial, iterate.length)
    return ASKING


@compiled
def begin_ray(ray: Ray) -> int:
    iterate, k = ray.iterate, 0
    for i in range(iterate.size):
        ray.step[i] = math.copysign(spacing(iterate, i), iterate.gradient[i])
        if iterate.gradient[i] * ray.step[i] > iterate.gradient[k] * ray.step[k]:
            k = i
    ray.steepest, ray.steepness = k, abs(iterate.gradient[k])
    ray.is_flattening, ray.least_change = 1, 0.0
    return _ask(ray, _GROWTH)


@compiled
def continue_ray(ray: Ray) -> int:
    """With the value at the trial point."""
    iterate = ray.iterate
    if not is_trial_finite(iterate):
        return AT_REST
    slope, before = dot(iterate.trial_gradient, ray.step, iterate.length), ray.steepness
    sign = math.copysign(1.0, ray.step[ray.steepest])
    ray.steepness = sign * iterate.trial_gradient[ray.steepest]
    ray.least_change = ray.least_change or abs(iterate.trial_f[0] - iterate.f)
    ray.is_flattening &= 0.0 < ray.steepness < 0.99 * before
    if ray.is_flattening and ray.distance >= _POLE_DISTANCE:
        return DIVERGED if _GROWTH * ray.steepness < _LEAST_POWER * before else AT_REST
    if ray.is_flattening:
        return _ask(ray, _GROWTH * ray.distance)
    size = max(largest(iterate.x, iterate.size), iterate.start_size * (slope > 0.0))
    longest = _LONGEST * size / largest(ray.step, iterate.size)
    if ray.least_change or ray.distance >= longest:
        return AT_REST
    # Skip the distances at which even a fourth power would leave the last bit of f alone.
    skip = math.sqrt(math.sqrt(EPSILON * abs(iterate.f) / abs(slope * ray.distance)))
    growth = skip if _GROWTH < skip < math.inf else _GROWTH
    return _ask(ray, min(growth * ray.distance, longest))
