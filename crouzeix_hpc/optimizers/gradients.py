"""The differences that steer a descent: forward while they serve, and central near its end."""

from __future__ import annotations

import math

from ..kernel.machine.generators import Steps, procedure
from ..kernel.machine.jit import compiled
from ..kernel.machine.memory import Reals, Struct, reals
from ..kernel.machine.vectors import copy
from . import Traits
from .differences import central_differences, forward_differences
from .intervals import BEND
from .iterate import spacing
from .noise import Noise
from .oracle import is_blocked

# A forward step is at most this share of the fitted one, which balances its bias against the noise.
_FORWARD_SHARE = 0.125
# Forward differences serve while the first difference is so many times the second that fits.
_FORWARD_CONTRAST = 64.0
# Near a kink, a forward step should change f by only this share of the last iteration's gain, or it
# may cross the kink. But the noise must stay below the second share of the slope along the path.
_SHARE_OF_GAIN = 2.0**-10
_SHARE_OF_SLOPE = 2.0**-6


class Gradients(Struct):
    noise: Noise  # with the point, and the steps that were last fitted
    steps: Reals
    forward_share: float  # of those steps
    is_central: int
    is_given: int  # whether the user has chosen the steps
    given_steps: Reals
    relative_steps: Reals

    def __init__(self, noise: Noise, traits: Traits) -> None:
        super().__init__()
        size = noise.oracle.size
        self.noise = noise
        self.steps = reals(size)
        self.given_steps = reals(size)
        self.relative_steps = reals(size)
        self.is_given = traits.steps is not None or traits.relative_steps is not None
        if traits.steps is not None:
            self.given_steps[:size] = traits.steps
        elif traits.relative_steps is not None:
            self.relative_steps[:size] = traits.relative_steps


@compiled
def _take_given_steps(gradients: Gradients) -> None:
    point = gradients.noise.point
    gradients.forward_share = 1.0
    for i in range(point.size):
        relative = gradients.relative_steps[i] * max(abs(point.x[i]), 1.0)
        gradients.steps[i] = gradients.given_steps[i] or relative


@compiled
def adopt_steps(gradients: Gradients) -> None:
    """Take the steps that were just fitted, and the gradient that was found with them."""
    noise = gradients.noise
    oracle = noise.oracle
    intervals = noise.intervals
    point = noise.point
    first_difference = 0.0
    for i in range(oracle.size):
        slope = point.gradient[i] = intervals.slopes[i]
        if not is_blocked(oracle, point.x, i, slope):
            first_difference = max(first_difference, abs(slope) * intervals.steps[i])
    copy(intervals.steps, gradients.steps, oracle.length)
    gradients.forward_share = _FORWARD_SHARE
    gradients.is_central = first_difference <= _FORWARD_CONTRAST * BEND * noise.level


@compiled
def shorten_steps(gradients: Gradients, gain: float, origin: Reals, noise_of_f: float) -> None:
    """Fit the forward steps to an iteration that has come from the origin, with this gain."""
    point = gradients.noise.point
    change = stride = 0.0
    noise = noise_of_f
    for i in range(point.size):
        if gradients.steps[i] > 0.0 and point.x[i] != origin[i]:
            change += abs(point.gradient[i]) * gradients.steps[i]
            noise += abs(point.gradient[i]) * spacing(point.x[i])
            stride = max(stride, abs(point.x[i] - origin[i]) / gradients.steps[i])
    wanted = _SHARE_OF_GAIN * gain / change
    least = noise * stride / (_SHARE_OF_SLOPE * gain)
    if math.isfinite(wanted + least):
        gradients.forward_share = min(max(wanted, least), _FORWARD_SHARE)


@compiled
def forward_step(gradients: Gradients, i: int) -> float:
    """Return the step in xᵢ below which differences tell nothing, or 0 for central ones."""
    return 0.0 if gradients.is_central else gradients.forward_share * gradients.steps[i]


@procedure
def differentiate(gradients: Gradients) -> Steps:
    """Set the gradient at the point. A slope that no step finds within the domain is 0."""
    noise = gradients.noise
    steps = gradients.steps
    oracle = noise.oracle
    point = noise.point
    if gradients.is_given:
        _take_given_steps(gradients)
    if gradients.is_central:
        for request in central_differences(oracle, point, steps, 1.0, noise.intervals.parabola):
            yield request
    else:
        for request in forward_differences(oracle, point, steps, gradients.forward_share):
            yield request
    for i in range(point.size):
        if not math.isfinite(point.gradient[i]):
            point.gradient[i] = 0.0
