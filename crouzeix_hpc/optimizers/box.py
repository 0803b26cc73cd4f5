"""The scale of each variable, from gradients at two opposite corners of a box around x.

The box is resized until each side changes f by about as much, well above the noise. The values at
its corners must then agree with the gradients. The method is ours.
"""

from __future__ import annotations

import math

from ..kernel.machine.generators import Steps, procedure
from ..kernel.machine.jit import compiled
from ..kernel.machine.memory import Reals, Struct, reals
from .evidence import FADED, Evidence, compare_with_value, has_gained, note_signs
from .iterate import irregular, magnitude, spacing
from .noise import least_noise
from .oracle import ask_along, is_blocked, project, room

# In units of σ: by how much a side is to change f. It may fall short or exceed by these factors.
_LEVEL = 4096.0
_SHORTFALL = 64.0
_SURPLUS = 2.0**16
# Relative to x: the longest side that is tried at first.
_FIRST_SIDE = 2.0**-20
_LEAST_SPACINGS = 16.0
_MOST_GROWTH = 2.0**12
_MOST_BOXES = 32
# Rounding is counted so many times, since f is mostly a sum of several terms.
_ROUNDINGS = 4.0


class Box(Struct):
    evidence: Evidence
    steepness: Reals  # for each variable, the largest slope at x and the corners
    projected: Reals
    least_rise: float  # of f, from x to a corner

    def __init__(self, evidence: Evidence) -> None:
        super().__init__()
        self.evidence = evidence
        self.steepness = reals(evidence.oracle.size)
        self.projected = reals(evidence.oracle.size)


@compiled
def _is_held(evidence: Evidence, i: int) -> bool:
    point = evidence.point
    return is_blocked(evidence.oracle, point.x, i, point.gradient[i])


@compiled
def _rounding(box: Box, slopes: Reals) -> float:
    """Return how much the rounding of f and of the free variables changes f."""
    evidence = box.evidence
    total = least_noise(evidence.noise)
    for i in range(evidence.oracle.size):
        if not _is_held(evidence, i):
            total += abs(slopes[i]) * spacing(evidence.point.x[i])
    return _ROUNDINGS * total


@compiled
def assume_rounding(box: Box) -> None:
    """Take σ to be no more than rounding."""
    box.evidence.noise.level = _rounding(box, box.evidence.point.gradient)


@compiled
def _take_gradient(box: Box, x: Reals, gradient: Reals) -> None:
    project(box.evidence.oracle, x, gradient, box.projected)
    note_signs(box.evidence, box.projected)
    for i in range(box.evidence.oracle.size):
        box.steepness[i] = max(box.steepness[i], abs(gradient[i]))


@compiled
def _begin_box(box: Box) -> bool:
    """Aim at the corner that lies downhill. False if no variable is free."""
    evidence = box.evidence
    point = box.evidence.point
    is_any_free = False
    for i in range(point.size):
        box.steepness[i] = 0.0
        evidence.signs[i] &= FADED
        side = math.copysign(irregular(0, i) * evidence.radii[i], -point.gradient[i])
        evidence.direction[i] = 0.0 if _is_held(evidence, i) else side
        is_any_free |= not _is_held(evidence, i)
    _take_gradient(box, point.x, point.gradient)
    box.least_rise = math.inf
    return is_any_free


@compiled
def _resize(box: Box, level: float, is_inside: bool) -> bool:
    """Bring each side's change of f nearer to the level. Returns False if nothing changes."""
    evidence = box.evidence
    oracle = evidence.oracle
    x = evidence.point.x
    radii = evidence.radii
    has_changed = False
    for i in range(oracle.size):
        shortfall = level / (radii[i] * box.steepness[i])
        if _is_held(evidence, i) or (is_inside and box.steepness[i] == 0.0):
            continue
        wanted = radii[i]
        if not is_inside:
            wanted /= _MOST_GROWTH
        elif not 1.0 / _SURPLUS <= shortfall <= _SHORTFALL:
            wanted *= min(math.sqrt(shortfall), _MOST_GROWTH)
        widest = max(room(oracle, x, i, 1.0), room(oracle, x, i, -1.0))
        wanted = max(min(wanted, widest, 2.0**24 * max(abs(x[i]), 1.0)), _least_side(x[i]))
        has_changed |= not 0.5 <= wanted / radii[i] <= 2.0
        radii[i] = wanted
    return has_changed


@compiled
def _least_side(value: float) -> float:
    return _LEAST_SPACINGS * spacing(value)


@compiled
def _equalize(box: Box) -> None:
    """Correct the radii by prediction, so that each changes f by as much."""
    evidence = box.evidence
    level = _LEVEL * evidence.noise.level
    for i in range(evidence.oracle.size):
        change = evidence.radii[i] * box.steepness[i]
        evidence.levels[i] = 0.0
        if change > 0.0 and not _is_held(evidence, i):
            is_curved = box.steepness[i] > 16.0 * abs(evidence.point.gradient[i])
            correction = math.sqrt(level / change) if is_curved else level / change
            evidence.radii[i] *= min(correction, _MOST_GROWTH)
            evidence.levels[i] = min(level, change * min(correction, _MOST_GROWTH))


@procedure
def fit_box(box: Box, may_raise_noise: bool) -> Steps:
    """Set the radii. It ends early if a corner is lower than x."""
    evidence = box.evidence
    oracle = evidence.oracle
    point = evidence.point
    noise = evidence.noise
    level = _LEVEL * noise.level
    for i in range(oracle.size):
        evidence.signs[i] = 0
        side = min(level / abs(point.gradient[i]), _FIRST_SIDE * magnitude(point, i))
        evidence.radii[i] = max(side, _least_side(point.x[i]))
    for turn in range(_MOST_BOXES):
        if not _begin_box(box):
            return
        is_inside = True
        at_corners = 0.0
        for side in (1.0, -1.0):
            oracle.is_speculative = turn > 0
            yield ask_along(oracle, point.x, side, evidence.direction)
            is_inside &= oracle.is_inside != 0
            if not is_inside:
                break
            _take_gradient(box, oracle.trial, oracle.gradient)
            at_corners = max(at_corners, _rounding(box, oracle.gradient))
            compare_with_value(evidence)
            box.least_rise = min(box.least_rise, oracle.f - point.f)
            if has_gained(evidence):
                return
        if not _resize(box, level, is_inside):
            break
    if may_raise_noise:  # at a kink, the other side may be the steeper
        noise.level = max(noise.level, _rounding(box, box.steepness))
    # A slope that is far steeper at x than around it says nothing of the rounding there.
    evidence.is_in_doubt |= _rounding(box, point.gradient) > 8.0 * at_corners
    _equalize(box)
    evidence.is_in_doubt |= not (is_inside and box.least_rise > level / _LEVEL)
    for i in range(oracle.size):
        evidence.is_in_doubt |= box.steepness[i] == 0.0 and not _is_held(evidence, i)


@procedure
def check_held_variables(box: Box) -> Steps:
    """Move the held variables off their bounds, and raise doubt unless f rises as their slopes
    say."""
    evidence = box.evidence
    oracle = evidence.oracle
    point = evidence.point
    is_any_held = False
    for i in range(oracle.size):
        moves = _is_held(evidence, i) and oracle.lower[i] < oracle.upper[i]
        side = math.copysign(irregular(0, i) * evidence.radii[i], point.gradient[i])
        evidence.direction[i] = side if moves else 0.0
        is_any_held |= moves
    if is_any_held:
        yield ask_along(oracle, point.x, 1.0, evidence.direction)
        compare_with_value(evidence)
        evidence.is_in_doubt |= not oracle.f > point.f
