"""Optimizers that know no problem, and the judge of the points at which they end."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..settings import StopReason

# Stands for an infinite slope into a bound, as that of √x at 0. Its square is finite.
STEEP = 2.0**400


class Traits(NamedTuple):
    """What is known of a function beforehand. Each array has an entry for each variable."""

    lower: Array
    upper: Array
    has_gradient: bool = True  # if not, it is found by differences
    noise: float = 0.0  # the relative error of f, or 0 if that is not known
    steps: Array | None = None  # of the optimizer's differences; by default they are fitted
    relative_steps: Array | None = None  # the same, as shares of |xᵢ| or of 1 if that is more

    @classmethod
    def unbounded(cls, size: int) -> "Traits":
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())


class Limits(NamedTuple):
    """The limits of the constraints' values, each of which should lie from `lower` to `upper`."""

    lower: Array
    upper: Array
    tolerance: Array  # by which it may pass them; NaN where the user has set none
    is_linear: Array  # whether it is the row of a matrix


class Part(NamedTuple):
    """The objective or one constraint."""

    # It returns the values, and the Jacobian if there is one.
    call: Callable[[Array], tuple[Array, Array | None]]
    has_jacobian: bool
    limits: Limits | None = None  # each has one entry, or one for each value


class Finding(IntEnum):
    """What the judge says of a point. After the first two, each is a reason for no verdict."""

    STATIONARY = 0
    LOWER = 1  # a point nearby has a lower value
    UNBALANCED = 2  # the gradients do not balance, and yet no value is lower
    DOMAIN_EDGE = 3  # f falls towards points at which it is not finite
    LEVELS_OFF = 4  # f is flat to rounding, but its slope keeps its sign
    FLAT = 5  # no variable changes f at all, so that differences say nothing
    SINGULAR = 6  # f rises from x as from a pole
    INFEASIBLE = 7


class Goal(IntEnum):
    """What is wanted of a compiled run."""

    MINIMIZE = 0
    JUDGE = 1  # only a verdict on its start
    FIT = 2  # only the noise and the steps of differences there, found with few calls
    MEASURE = 3  # the same, found thoroughly


class StopCode(IntEnum):
    """A StopReason for compiled code, which has no strings."""

    UNFINISHED = -1
    CONVERGED = StopReason.CONVERGED.code
    STALLED = StopReason.STALLED.code
    ITERATION_LIMIT = StopReason.ITERATION_LIMIT.code
    EVALUATION_LIMIT = StopReason.EVALUATION_LIMIT.code
    TIME_LIMIT = StopReason.TIME_LIMIT.code
    NO_BRACKET = StopReason.NO_BRACKET.code
    NOT_FINITE = StopReason.NOT_FINITE.code


class Result(NamedTuple):
    """The end of a run. Each field has the name and the meaning of an array of a store."""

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

    @property
    def reason(self) -> StopReason:
        return StopReason.from_code(self.stop_reason)


class Verdict(NamedTuple):
    """The judge's finding on a point, with its evidence."""

    finding: Finding
    d_norm: float
    f_variation: float
    noise: float  # the standard deviation of f's error, or its rounding
    gradient: Array  # of f
    multipliers: Array  # λ, one for each value of the constraints
    bound_multipliers: Array  # μ, one for each variable; ∇f + Jᵀλ + μ = 0 where all are smooth
    gain: float = 0.0  # by how much the lowest value that was seen lies below f
    has_doubts: bool = False  # whether some value did not bear the derivatives out at once


def with_infinities(gradient: Array) -> Array:
    """Turn each slope that stands for an infinite one back into that."""
    return np.where(np.abs(gradient) == STEEP, np.copysign(np.inf, gradient), gradient)


def bound_multipliers(slope: Array, x: Array, lower: Array, upper: Array) -> Array:
    """Return what the bounds balance of the Lagrangian's slope, at one point or at rows of
    points."""
    is_balanced = ((x == upper) & (slope < 0)) | ((x == lower) & (slope > 0))
    return np.where(is_balanced, -with_infinities(slope), 0.0)
