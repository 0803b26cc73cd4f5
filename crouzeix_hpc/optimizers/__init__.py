"""Optimizers that know no problem. Each asks for a point, and is told f and its gradient there."""

from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..arrays import Array

# For gradients by differences: a least size for each variable, and the step relative to its size.
Spacing = tuple[Array, float]


class Constraints(NamedTuple):
    """lower ≤ values ≤ upper is wanted."""

    values: Array
    jacobian: Array
    lower: Array
    upper: Array

    def excess(self, change: Array | float = 0.0) -> Array:
        """How far each value lies above its upper limit, or with a minus below its lower."""
        above, below = self.values - self.upper + change, self.values - self.lower + change
        return np.maximum(above, 0) + np.minimum(below, 0)

    @property
    def violation(self) -> float:
        return float(np.abs(self.excess()).max(initial=0))


class Result(NamedTuple):
    """Its fields are named as a store's arrays."""

    x: Array
    f: float
    d_norm: float
    f_variation: float
    f_start: float
    d_norm_start: float
    stop_reason: int  # the code of a StopReason
    iterations: int
    evaluations: int
    violation: float = 0.0


class Optimizer(Protocol):
    """For one run at a time, of a fixed number of variables."""

    supports: ClassVar[frozenset[str]]  # of "kinks", "domain", "bounds" and "constraints"

    def start(self, x: Array, spacing: Spacing | None = None) -> None: ...

    def ask(self) -> Array:
        """The point at which f is needed next. The array is the caller's own."""

    def tell(
        self, f: float, gradient: Array, constraints: Constraints | None = None
    ) -> Result | None:
        """An f that is not finite marks a point outside the domain. None while the run goes on."""

    def progress(self) -> tuple[int, Array, float]:
        """The iterations so far, and the point that they have reached with its f."""
