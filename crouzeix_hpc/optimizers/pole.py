"""Whether a run has come to rest in a pole, from values of f on a ray that leads uphill.

The method is ours.
"""

from __future__ import annotations

import math

from ..kernel.machine.generators import Steps, procedure
from ..kernel.machine.memory import Reals, Struct
from .evidence import Evidence
from .iterate import EPSILON, irregular
from .oracle import ask_along

# In spacings of x: where a ray may begin.
NEAR = 2.0**16
FAR = 2.0**28
_RATIO = 16.0
_RUNGS = 5
# Where f rises like rᵖ, each rise is 16ᵖ times the last. At a pole, p ≤ 0.
_MOST_GROWTH = _RATIO**0.05


class Pole(Struct):
    evidence: Evidence
    is_found: int

    def __init__(self, evidence: Evidence) -> None:
        super().__init__()
        self.evidence = evidence


@procedure
def seek_pole(pole: Pole, least_sizes: Reals, nearest: float) -> Steps:
    """Look for a pole: f must rise by steps that follow a power law, and that do not grow.

    A variable that tends to 0 is taken to have at least its size in `least_sizes`.
    """
    evidence = pole.evidence
    oracle = evidence.oracle
    point = evidence.point
    for i in range(oracle.size):
        size = max(abs(point.x[i]), least_sizes[i])
        evidence.direction[i] = math.copysign(irregular(2, i) * EPSILON * size, point.gradient[i])
    pole.is_found = 0
    distance = nearest
    last_f = point.f
    last_rise = last_growth = 0.0
    for rung in range(_RUNGS):
        yield ask_along(oracle, point.x, distance, evidence.direction)
        rise = oracle.f - last_f
        growth = rise / last_rise
        if not rise > 0.0 or (rung >= 2 and growth > _MOST_GROWTH):
            return
        if rung == 3 and not 0.8 <= growth / last_growth <= 1.25:
            return
        if rung == 4:
            pole.is_found = 0.8 <= growth / last_growth <= 1.25
            return
        last_f = oracle.f
        last_rise = rise
        last_growth = growth
        distance *= _RATIO
