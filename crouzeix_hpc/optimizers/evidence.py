"""What the judge has learnt of a point so far. Its tests share this."""

from __future__ import annotations

from ..kernel.machine.jit import compiled, inlined
from ..kernel.machine.memory import Ints, Reals, Struct, ints, reals
from . import Finding
from .intervals import VISIBLE
from .iterate import Iterate
from .noise import Noise
from .oracle import Oracle, is_blocked

# A value counts as lower than f from so many times the noise.
LEAST_GAIN = VISIBLE
_POSITIVE = 1
_NEGATIVE = 2
_ZERO = 4
FADED = 8
# A slope fades, as on the tail of exp(−x), if it keeps its sign and shrinks to this share of
# itself; or if it vanishes before it has changed f by this share of the noise.
_FADED_SHARE = 2.0**-16


class Evidence(Struct):
    oracle: Oracle
    point: Iterate
    noise: Noise
    finding: Finding
    radii: Reals  # the scale of each variable: a step of this length changes f well above σ
    levels: Reals  # by how much the slope along each variable changes f over its radius, if known
    direction: Reals  # of the line that is being looked along
    signs: Ints  # for each variable, what its slope has been, as a sum of the flags above
    is_in_doubt: int  # whether values have failed to bear the gradients out

    def __init__(self, oracle: Oracle, point: Iterate, given_noise: float) -> None:
        super().__init__()
        self.oracle = oracle
        self.point = point
        self.noise = Noise(oracle, point, given_noise)
        self.radii = reals(oracle.size)
        self.direction = reals(oracle.size)
        self.levels = reals(oracle.size)
        self.signs = ints(oracle.size)


@inlined
def has_gained(evidence: Evidence) -> bool:
    return evidence.point.f - evidence.oracle.lowest_f > LEAST_GAIN * evidence.noise.level


@compiled
def note_signs(evidence: Evidence, gradient: Reals) -> None:
    for i in range(evidence.oracle.size):
        slope_at_x = evidence.point.gradient[i]
        if gradient[i] == 0.0:
            evidence.signs[i] |= _ZERO
            change = abs(slope_at_x) * evidence.radii[i]
            has_faded = 0.0 < change < _FADED_SHARE * evidence.noise.level
        else:
            evidence.signs[i] |= _POSITIVE if gradient[i] > 0.0 else _NEGATIVE
            has_faded = 0.0 < gradient[i] / slope_at_x < _FADED_SHARE
        # A bound ends the tail, so a variable that it holds is at rest however small its slope is.
        if has_faded and not is_blocked(evidence.oracle, evidence.point.x, i, slope_at_x):
            evidence.signs[i] |= FADED


@inlined
def has_turned(evidence: Evidence, i: int) -> bool:
    """Whether the slope along xᵢ has changed its sign, or has been 0 other than by underflow."""
    signs = evidence.signs[i]
    has_both_signs = signs & _POSITIVE != 0 and signs & _NEGATIVE != 0
    return has_both_signs or signs & (_ZERO | FADED) == _ZERO


@compiled
def compare_with_value(evidence: Evidence) -> None:
    """Raise doubt unless f has changed from x to the trial point as both gradients allow.

    If f is convex between them, the change lies between those that the two gradients predict.
    """
    oracle = evidence.oracle
    point = evidence.point
    least = most = 0.0
    for i in range(oracle.size):
        step = oracle.trial[i] - point.x[i]
        least += point.gradient[i] * step
        most += oracle.gradient[i] * step
    change = oracle.f - point.f
    slack = LEAST_GAIN * evidence.noise.level + 2.0**-20 * abs(change)
    evidence.is_in_doubt |= not least - slack <= change <= most + slack
