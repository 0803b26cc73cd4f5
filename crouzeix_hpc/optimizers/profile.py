"""f along one line through x, at distances that grow sixteenfold. Only values are used.

The profile may find a lower value well away from x. It also shows whether f is smooth at x, and how
long the steps of central differences may be there. The method is ours.
"""

from __future__ import annotations

import math

from ..kernel.machine.generators import Steps, procedure
from ..kernel.machine.jit import compiled
from ..kernel.machine.memory import Struct
from .evidence import LEAST_GAIN, Evidence, has_gained
from .iterate import irregular
from .noise import SMALL_SHARE
from .oracle import ask_along, room

_RATIO, _LEAST_RUNGS, _MOST_RUNGS, _MOST_FLAT_RUNGS = 16.0, 3, 12, 5
# From one distance to the next, a parabola rises 256 times as much, and a kink 16 times.
_SMOOTH_GROWTH = 128.0


class Profile(Struct):
    evidence: Evidence
    is_kinked: int
    smooth_multiple: float  # of the fitted steps, up to which central differences are exact

    def __init__(self, evidence: Evidence) -> None:
        super().__init__()
        self.evidence = evidence


@compiled
def _aim(evidence: Evidence) -> bool:
    """Along the variables that change f and have room on both sides. False if there are none."""
    oracle, x, intervals = evidence.oracle, evidence.point.x, evidence.noise.intervals
    is_any_free = False
    for i in range(oracle.size):
        step = intervals.steps[i]
        is_free = min(room(oracle, x, i, 1.0), room(oracle, x, i, -1.0)) >= step > 0.0
        evidence.direction[i] = irregular(1, i) * step if is_free else 0.0
        is_any_free |= is_free
    return is_any_free


@procedure
def trace_profile(profile: Profile) -> Steps:
    """It goes on until f has risen by a small share of itself."""
    evidence = profile.evidence
    oracle, point = evidence.oracle, evidence.point
    visible = LEAST_GAIN * evidence.noise.level
    profile.is_kinked = 0
    profile.smooth_multiple = distance = 1.0
    last_rise = last_tilt = 0.0
    if not _aim(evidence):
        return
    for rung in range(_MOST_RUNGS):
        oracle.is_speculative = rung > 0
        yield ask_along(oracle, point.x, distance, evidence.direction)
        ahead = oracle.f - point.f
        is_clipped = oracle.is_clipped
        oracle.is_speculative = rung > 0
        yield ask_along(oracle, point.x, -distance, evidence.direction)
        behind = oracle.f - point.f
        rise = 0.5 * (ahead + behind)
        tilt = 0.5 * (ahead - behind)
        if has_gained(evidence) or math.isnan(rise):
            return
        if 0 < rung < _LEAST_RUNGS and not (is_clipped or oracle.is_clipped):
            is_odd_part_linear = abs(tilt - _RATIO * last_tilt) <= 4.0 * visible
            if rung == 1:
                profile.is_kinked = rise > visible and rise < _SMOOTH_GROWTH * last_rise
            if is_odd_part_linear and profile.smooth_multiple * _RATIO == distance:
                profile.smooth_multiple = distance
        is_far = rise > SMALL_SHARE * abs(point.f)
        if (is_far and rung > 0) or (rise == 0.0 and rung >= _MOST_FLAT_RUNGS):
            return
        last_rise = rise
        last_tilt = tilt
        distance *= _RATIO
