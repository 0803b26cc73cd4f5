"""A point of a constrained run, with all that is known of the functions there."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from . import Limits
from .iterate import EPSILON
from .noise import LEAST_NOISE

# While a run goes on, a point counts as feasible if the constraints would hold, to first order,
# after a change of each variable by this share of itself. The judge decides at the end.
_NEARLY_FEASIBLE = 1e-9
# Without a tolerance, a value may pass its limit by so many times its rounding.
ROUNDINGS = 16.0


@dataclass(eq=False)
class Point:
    x: Array
    f: float  # NaN outside the domain of any function
    gradient: Array
    values: Array  # of the constraints
    jacobian: Array
    limits: Limits
    has_derivatives: bool = True  # if not, those that need differences are still 0

    def __post_init__(self) -> None:
        self.excess = self.excess_after(0.0)
        self.violations = np.abs(self.excess)

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.f)

    def excess_after(self, change: Array | float) -> Array:
        """Return how far each value would lie above its upper limit, or with a minus below its
        lower."""
        above = self.values - self.limits.upper
        below = self.values - self.limits.lower
        if isinstance(change, np.ndarray):
            above = above + change
            below = below + change
        return np.maximum(above, 0.0) + np.minimum(below, 0.0)

    @property
    def violation(self) -> float:
        return max(self.violations.tolist(), default=0.0)

    @property
    def rounding(self) -> Array:
        """How much each value changes, to first order, by its own rounding and by that of x."""
        return EPSILON * (np.abs(self.values) + np.abs(self.jacobian) @ np.abs(self.x))

    @property
    def is_nearly_feasible(self) -> bool:
        if not self.violation:
            return True
        allowed = np.fmax(self.limits.tolerance, _NEARLY_FEASIBLE / EPSILON * self.rounding)
        return bool((self.violations <= allowed).all())

    @property
    def is_plainly_feasible(self) -> bool:
        """Whether it is feasible even without the calls that measure rounding and noise."""
        rounding = np.where(self.limits.is_linear, self.rounding, EPSILON * np.abs(self.values))
        allowed = np.where(
            np.isnan(self.limits.tolerance), ROUNDINGS * rounding, self.limits.tolerance
        )
        return bool((self.violations <= allowed).all())

    def penalty(self, weights: Array) -> float:
        """Return the exact penalty function, with a weight for each constraint."""
        return self.f + float(weights.dot(self.violations))

    def penalty_gradient(self, weights: Array) -> Array:
        return self.gradient + (weights * np.sign(self.excess)) @ self.jacobian

    def slopes(self, multipliers: Array) -> Array:
        """Sum the moduli of the terms in the Lagrangian's gradient, for each variable."""
        return np.abs(self.gradient) + np.abs(multipliers) @ np.abs(self.jacobian)

    def resolution(self, multipliers: Array, least_steps: Array | float = 0.0) -> float:
        """Return the least change of the Lagrangian that counts, by rounding or by these steps in
        x."""
        steps = np.maximum(EPSILON * np.abs(self.x), least_steps)
        of_values = abs(self.f) + np.abs(multipliers) @ np.abs(self.values)
        return max(float(EPSILON * of_values + self.slopes(multipliers) @ steps), LEAST_NOISE)
