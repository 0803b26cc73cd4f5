"""What the judge has learnt of a point so far. Its tests share this."""

from __future__ import annotations

from ..kernel.machine.jit import compiled, inlined
from ..kernel.machine.memory import Ints, Reals, Struct, ints, reals
from .intervals import VISIBLE
from .iterate import Iterate
from .noise import Noise
from .oracle import Oracle

# A value counts as lower than f from so many times the noise.
LEAST_GAIN = VISIBLE


class Evidence(Struct):
    oracle: Oracle
    point: Iterate
    noise: Noise
    finding: int  # the code of a Finding
    radii: Reals  # the scale of each variable: a step of this length changes f well above σ
    levels: Reals  # by how much the slope along each variable changes f over its radius, if known
    direction: Reals  # of the line that is being looked along
    signs: Ints  # for each variable, the signs that its slope has taken: 1, 2, or 3 for both
    is_in_doubt: int  # whether values have failed to bear the gradients out

    def __init__(self, oracle: Oracle, point: Iterate, given_noise: float) -> None:
        super().__init__()
        self.oracle, self.point = oracle, point
        self.noise = Noise(oracle, point, given_noise)
        self.radii, self.direction = reals(oracle.size), reals(oracle.size)
        self.levels, self.signs = reals(oracle.size), ints(oracle.size)


@inlined
def has_gained(evidence: Evidence) -> bool:
    return evidence.point.f - evidence.oracle.lowest_f > LEAST_GAIN * evidence.noise.level


@compiled
def note_signs(evidence: Evidence, gradient: Reals) -> None:
    for i in range(evidence.oracle.size):
        evidence.signs[i] |= (gradient[i] >= 0.0) + 2 * (gradient[i] <= 0.0)


@compiled
def compare_with_value(evidence: Evidence) -> None:
    """Raise doubt unless f has changed from x to the trial point as both gradients allow.

    If f is convex between them, the change lies between those that the two gradients predict.
    """
    oracle, point = evidence.oracle, evidence.point
    least = most = 0.0
    for i in range(oracle.size):
        step = oracle.trial[i] - point.x[i]
        least += point.gradient[i] * step
        most += oracle.gradient[i] * step
    change = oracle.f - point.f
    slack = LEAST_GAIN * evidence.noise.level + 2.0**-20 * abs(change)
    evidence.is_in_doubt |= not least - slack <= change <= most + slack
