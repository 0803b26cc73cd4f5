"""A point of a constrained run, with all that was told of it."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from . import Constraints
from .iterate import EPSILON

# A point is feasible if, to first order, it is within this share of its size of every constraint.
FEASIBLE_WITHIN = 1e-9


class Point(NamedTuple):
    x: Array
    f: float
    gradient: Array
    constraints: Constraints
    size: float  # of x, and of its rounding

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.f) and bool(np.isfinite(self.gradient).all())

    def excess(self, change: Array | float = 0.0) -> Array:
        return self.constraints.excess(change)

    @property
    def violation(self) -> float:
        return self.constraints.violation

    @property
    def is_feasible(self) -> bool:
        values, jacobian, *_ = self.constraints
        reach = FEASIBLE_WITHIN * self.size * np.abs(jacobian).max(axis=1, initial=0)
        return bool((np.abs(self.excess()) <= reach + 16 * EPSILON * np.abs(values)).all())

    def penalty(self, weights: Array) -> float:
        """The exact penalty function, with a weight for each constraint."""
        return self.f + float(weights @ np.abs(self.excess()))

    def penalty_gradient(self, weights: Array) -> Array:
        return self.gradient + (weights * np.sign(self.excess())) @ self.constraints.jacobian

    def resolution(self, multipliers: Array, precision: float) -> float:
        """The least change of the penalty function that counts."""
        values, jacobian, *_ = self.constraints
        slopes = np.abs(self.gradient) + np.abs(multipliers) @ np.abs(jacobian)
        of_x = slopes @ np.maximum(np.abs(self.x), EPSILON * self.size)
        return precision * abs(self.f) + EPSILON * float(
            of_x + np.abs(multipliers) @ np.abs(values)
        )
