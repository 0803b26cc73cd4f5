"""Whether the gradient that the objective returns agrees with differences of its values."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .calls import Scalar

# Relative to x, in the order in which they are tried. The longest serves single precision.
_STEPS = 1e-6, 1e-4, 1e-8, 1e-2, 1e-10
# A slope within the first share of a difference agrees. Only one beyond the second can differ.
_CLOSE, _FAR = 1e-4, 1e-3
# The gradient is wrong if it misses the differences by so many times their own spread.
_CONTRAST = 10.0
_MOST_COMPONENTS = 20


class Finding(NamedTuple):
    verdict: str  # "agrees", "differs" or "unchecked"
    detail: str = ""


def directions(x: Array, is_free: Array) -> Iterator[tuple[int | None, Array]]:
    """One through all the free variables, and then some single ones, each with its index."""
    sizes = np.where(x == 0, np.abs(x).max() or 1.0, np.abs(x))
    random = np.random.default_rng(0)
    if len(x) > 1:
        yield (
            None,
            is_free * sizes * random.uniform(0.5, 1, len(x)) * random.choice([-1, 1], len(x)),
        )
    for k in np.linspace(0, len(x) - 1, min(len(x), _MOST_COMPONENTS)).astype(int).tolist():
        yield k, sizes[k] * np.eye(1, len(x), k)[0]


def compare(
    function: Scalar,
    point: tuple[Array, float, Array],
    component: int | None,
    direction: Array,
) -> Finding:
    """`point` is x, with f and the gradient there. At a kink, any slope between the two sides'
    passes. Differences that disagree among themselves, as noise does, refute nothing."""
    x, f, gradient = point
    slope, sides = float(gradient @ direction), {}
    for step in _STEPS:
        above, below = (function.nearby(x + h * direction) for h in (step, -step))
        changes = [change for change in (above - f, f - below) if math.isfinite(change)]
        if any(changes):
            sides[step] = [change / step for change in changes]
            if abs(sum(sides[step]) / len(changes) - slope) <= _CLOSE * abs(slope):
                return Finding("agrees")
    for shorter, longer in pairwise(sorted(sides)):
        low, *_, high = sorted(sides[shorter] + sides[longer])
        miss = max(low - slope, slope - high)
        if miss > max(_CONTRAST * (high - low), _FAR * max(abs(slope), abs(high))):
            unit = 1.0 if component is None else direction[component]
            what = "slope along a line" if component is None else f"component {component}"
            found = np.mean(sides[shorter]) / unit
            return Finding(
                "differs", f"its {what} is {slope / unit:.6g}, and they give {found:.6g}"
            )
    return Finding("agrees" if sides else "unchecked")
