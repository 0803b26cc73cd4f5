"""f along one line through x, at distances that grow sixteenfold. Only values are used.

The profile may find a lower value well away from x. It also shows whether f is smooth at x, and how
long the steps of central differences may be there. The method is ours.
"""

from __future__ import annotations

import math

from ..kernel.machine.generators import Steps, procedure
from ..kernel.machine.jit import compiled
from ..kernel.machine.memory import Struct
from .differences import fit_parabola
from .evidence import LEAST_GAIN, Evidence, has_gained
from .iterate import irregular
from .noise import SMALL_SHARE
from .oracle import ask_along, room

_RATIO = 16.0
_LEAST_RUNGS = 3
_MOST_RUNGS = 12
_MOST_FLAT_RUNGS = 5
# From one distance to the next, a parabola rises 256 times as much, a kink 16 and a root 4.
_SMOOTH_GROWTH = 128.0
_POLE_GROWTH = 2.5
# In units of σ: up to this rise, f must grow faster than from a pole.
_CLEAR_RISE = 1024.0


class Profile(Struct):
    evidence: Evidence
    is_kinked: int
    is_logarithmic: int  # whether f rises by equal steps, as from a pole that noise has blunted
    smooth_multiple: float  # of the fitted steps, up to which central differences are exact

    def __init__(self, evidence: Evidence) -> None:
        super().__init__()
        self.evidence = evidence


@compiled
def _aim(evidence: Evidence) -> bool:
    """Aim along the variables that change f and have room on both sides. Returns False if there are
    none."""
    oracle = evidence.oracle
    x = evidence.point.x
    intervals = evidence.noise.intervals
    is_any_free = False
    for i in range(oracle.size):
        step = intervals.steps[i]
        is_free = min(room(oracle, x, i, 1.0), room(oracle, x, i, -1.0)) >= step > 0.0
        evidence.direction[i] = irregular(1, i) * step if is_free else 0.0
        is_any_free |= is_free
    return is_any_free


@procedure
def trace_profile(profile: Profile) -> Steps:
    """Evaluate f at growing distances on both sides, until it has risen by a small share of
    itself."""
    evidence = profile.evidence
    oracle = evidence.oracle
    point = evidence.point
    visible = LEAST_GAIN * evidence.noise.level
    profile.is_kinked = profile.is_logarithmic = 0
    profile.smooth_multiple = distance = 1.0
    last_rise = last_tilt = 0.0
    has_risen = False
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
        if last_rise > visible and not has_risen:
            profile.is_logarithmic |= last_rise + visible / 4.0 < rise < _POLE_GROWTH * last_rise
            has_risen = rise > _CLEAR_RISE * evidence.noise.level
        is_far = has_risen and rise > SMALL_SHARE * abs(point.f)
        if is_far or (rise == 0.0 and rung >= _MOST_FLAT_RUNGS):
            return
        last_rise = rise
        last_tilt = tilt
        distance *= _RATIO


@procedure
def _trace_axis(profile: Profile, i: int) -> Steps:
    """Compare the first second difference that stands clear of the noise with the next one."""
    evidence = profile.evidence
    oracle = evidence.oracle
    point = evidence.point
    intervals = evidence.noise.intervals
    parabola = intervals.parabola
    step = intervals.steps[i]
    last_bend = 0.0
    for _ in range(_LEAST_RUNGS):
        if step > min(room(oracle, point.x, i, 1.0), room(oracle, point.x, i, -1.0)):
            return
        for request in fit_parabola(oracle, point, i, step, parabola):
            yield request
        if last_bend > 4.0 * LEAST_GAIN * evidence.noise.level:
            profile.is_kinked |= parabola.bend < _SMOOTH_GROWTH * last_bend
            profile.is_logarithmic |= last_bend < parabola.bend < _POLE_GROWTH * last_bend
            return
        last_bend = parabola.bend
        step *= _RATIO


@procedure
def trace_axes(profile: Profile) -> Steps:
    """Look along each variable too. One line may follow a kink, or hide it in a smooth rise."""
    noise = profile.evidence.noise
    for i in range(noise.oracle.size):
        if noise.intervals.bends[i] > 0.5 * LEAST_GAIN * noise.level:
            for request in _trace_axis(profile, i):
                yield request
