"""Is a pair stationary once scale is taken out? If not, a nearby pair that is provably lower."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from ..arrays import Array, field_of
from ..ratio_settings import DEFAULT_EPS, NO_HOLD, Hold, RefineSettings
from .certify.certificate import Certificate, prove
from .kernel_calls import examine, free_variables, to_pairs
from .minimize import minimize, refine
from .ratio import as_run_variables, normalize, ratio, steepest_descent

STATIONARY_BELOW = RefineSettings().tolerance
# Step lengths in the normal form, where the pair has size about 1.
_STEPS = 0.02 * 0.5 ** np.arange(12)
# A smaller drop, or drift in refinement, stays within a plateau's own scatter.
_SAME_VALUE = 1e-5
_NEWTON_STEPS = 10
_DIFFERENCE = 1e-6
_DAMPINGS = 10.0 ** np.arange(-4, 1.1, 0.5)
_MOST_NEWTON_VARIABLES = 500  # a step costs an evaluation for each, and their cube
_RESTARTS = 5
_RESTART_NUDGE = 1e-3
# So close to the long-known values 1/2 and 1, restarts are not worth the time.
_KNOWN_WITHIN = 1e-4


class Status(StrEnum):
    STATIONARY = "stationary"
    NOT_STATIONARY = "not stationary"
    UNDECIDED = "undecided"


@dataclass(frozen=True, eq=False)
class LowerPair:
    """A pair at `distance` from the normal form, with enclosure `after` wholly below `before`."""

    c: Array
    A: Array
    distance: float
    before: Certificate
    after: Certificate


@dataclass(frozen=True, eq=False)
class PairVerdict:
    """`slope` is ‖d‖ in the normal form: how fast f falls along −d.

    `escapes_to` is where nudged restarts from a stationary pair got to, if that is clearly lower.
    """

    status: Status
    slope: float
    descent: LowerPair | None = None
    escapes_to: float | None = None

    def __str__(self) -> str:
        if self.status == Status.NOT_STATIONARY:
            return f"not stationary: f descends with slope {self.slope:.3g}"
        if self.status == Status.STATIONARY:
            escape = f", but nudged restarts reach {self.escapes_to:.6f}" if self.escapes_to else ""
            return f"stationary in the normal form: ‖d‖ = {self.slope:.1e}{escape}"
        return f"{self.status}: ‖d‖ = {self.slope:.1e}"


def nudged(
    c: Array, A: Array, size: float, rng: np.random.Generator, hold: Hold = NO_HOLD
) -> tuple[Array, Array]:
    """Return the pair with each of a run's free variables moved by up to `size`."""
    structure, x = as_run_variables(c, A, hold)
    free = free_variables(structure)
    x[free] += size * rng.uniform(-1, 1, len(free))
    return to_pairs(structure, x)


def settle(c: Array, A: Array, eps: float, hold: Hold, drift: float) -> tuple[Array, Array]:
    """Find a pair close by with a shorter d, by damped Gauss–Newton steps on d = 0.

    BFGS only passes by a saddle; this converges to it. f moves by less than `drift`.
    """
    structure, x = as_run_variables(c, A, hold)
    free = free_variables(structure)
    if len(free) > _MOST_NEWTON_VARIABLES:
        return c, A
    axes = np.eye(len(x))[free]

    def f_and_d(x: Array) -> tuple[float, Array]:
        f, direction, slope = steepest_descent(structure, x, eps)
        return f, -slope * direction[free]

    f, d = f_and_d(x)
    for _ in range(_NEWTON_STEPS):
        if not np.linalg.norm(d) > STATIONARY_BELOW / 10:
            break
        jacobian = (
            np.array([f_and_d(x + _DIFFERENCE * axis)[1] - d for axis in axes]).T / _DIFFERENCE
        )
        if not np.isfinite(jacobian).all():
            break
        left, sizes, right = np.linalg.svd(jacobian)
        steps = (d @ left * sizes / (sizes**2 + _DAMPINGS[:, None] ** 2)) @ right @ axes
        trials = [(x - step, *f_and_d(x - step)) for step in steps]
        near = [(y, slope) for y, value, slope in trials if abs(value - f) < drift]
        y, slope = min([(x, d), *near], key=lambda trial: float(np.linalg.norm(trial[1])))
        if y is x:
            break
        x = y
        d = slope
    return to_pairs(structure, x)


def escape(c: Array, A: Array, hold: Hold = NO_HOLD) -> float | None:
    """Return a clearly lower f that nudged restarts reach, which tells a saddle from a minimum."""
    f = ratio(c, A).value
    rng = np.random.default_rng(0)
    if not 0.5 + _KNOWN_WITHIN < f < 1 - _KNOWN_WITHIN:
        return None
    starts = (nudged(c, A, _RESTART_NUDGE, rng, hold) for _ in range(_RESTARTS))
    lowest = min(minimize(*start, **hold._asdict()).f for start in starts)
    return lowest if lowest < f - _SAME_VALUE else None


def judge(c: Array, A: Array, eps: float = DEFAULT_EPS, hold: Hold = NO_HOLD) -> PairVerdict:
    """Judge whether the pair is stationary.

    Only "not stationary" rests on a proof, and what is proved is the lower value nearby.
    """
    normal = normalize(c, A, **hold._asdict())
    structure, x = as_run_variables(normal[0].astype(A.dtype), normal[1].astype(A.dtype), hold)
    _, direction, slope = steepest_descent(structure, x, eps)
    if slope <= STATIONARY_BELOW:
        return PairVerdict(
            Status.STATIONARY, slope, escapes_to=escape(*to_pairs(structure, x), hold)
        )
    trials = np.vstack([x, x + _STEPS[:, None] * direction])
    f = np.nan_to_num(examine(structure, trials)[0].results[: len(trials)], nan=np.inf)
    best = int(np.argmin(f))
    if f[best] < f[0] - _SAME_VALUE:
        nearby = to_pairs(structure, trials[best])
        width = min(1e-4, (f[0] - f[best]) / 8)
        before, after = (prove(*pair, width, polish=False) for pair in ((c, A), nearby))
        if after.upper < before.lower:
            descent = LowerPair(*nearby, float(_STEPS[best - 1]), before, after)
            return PairVerdict(Status.NOT_STATIONARY, slope, descent)
    # The run may only have stopped a little short of a stationary pair.
    refined = refine(c, A, field=field_of(A), eps=eps, **hold._asdict())
    if refined.d_norm_normalized <= STATIONARY_BELOW and refined.f > f[0] - _SAME_VALUE:
        lower = escape(refined.c, refined.A, hold)
        return PairVerdict(Status.STATIONARY, refined.d_norm_normalized, escapes_to=lower)
    return PairVerdict(Status.UNDECIDED, slope)
