"""The weak Wolfe line search of Lewis and Overton, for nonsmooth functions."""

from __future__ import annotations

import math
from typing import Any

from ..machine.jit import compiled, inlined
from ..machine.memory import Reals, Struct, float_to_bits, padded, reals
from ..machine.vectors import add_multiple, copy, dot

ACCEPTED = 0
NO_WOLFE_POINT = 1
NO_BRACKET = 2


class LineSearch(Struct):
    length: int
    armijo: float
    wolfe: float
    x: Reals
    f: float
    gradient: Reals
    direction: Reals
    origin: Reals
    trial: Reals
    step: float
    evaluations: int

    def __init__(self, dimension: int, armijo: float, wolfe: float) -> None:
        super().__init__()
        self.length = padded(dimension)
        self.armijo = armijo
        self.wolfe = wolfe
        self.x = reals(dimension)
        self.gradient = reals(dimension)
        self.direction = reals(dimension)
        self.origin = reals(dimension)
        self.trial = reals(dimension)


@inlined
def _limit(least: float, reach: float) -> float:
    """Return log₂(reach), rounded. It is read from the exponent, since C libraries differ."""
    if not reach < math.inf:
        return 2100.0
    return max(least, float((float_to_bits(reach * math.sqrt(2.0)) >> 52) - 1023))


def make_line_search(evaluate: Any, differentiate: Any) -> Any:
    """Compile the search for an objective.

    `evaluate(problem, x, limit)` gives f(x), or anything ≥ limit once f(x) is known to be that
    large. `differentiate(problem, gradient)` writes the gradient at the last x evaluated.
    """

    @compiled
    def search_line(search: LineSearch, problem: Any, slope: float) -> int:
        """Move x, f and gradient along `direction`, to the last point of sufficient decrease."""
        length = search.length
        direction = search.direction
        start_value = search.f
        copy(search.x, search.origin, length)
        norm = math.sqrt(dot(direction, direction, length))
        t = 1.0
        too_far = math.inf
        bisections = 0
        doublings = 0
        search.step = 0.0
        while True:
            add_multiple(search.origin, t, direction, search.trial, length)
            limit = start_value + search.armijo * t * slope
            value = evaluate(problem, search.trial, limit)
            search.evaluations += 1
            if value < limit:
                search.step = t
                search.f = value
                copy(search.trial, search.x, length)
                differentiate(problem, search.gradient)
                if dot(search.gradient, direction, length) >= search.wolfe * slope:
                    return ACCEPTED
            else:
                too_far = t
            if too_far < math.inf:
                if bisections >= 30 and bisections >= _limit(30.0, 1e5 * norm):
                    return NO_WOLFE_POINT
                t = 0.5 * (search.step + too_far)
                bisections = bisections + 1
            else:
                if doublings >= 10 and doublings >= _limit(10.0, 1e5 / norm):
                    return NO_BRACKET
                t = 2.0 * t
                doublings = doublings + 1

    return search_line
