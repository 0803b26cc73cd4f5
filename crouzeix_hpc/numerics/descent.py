"""Is a pair stationary once scale is taken out? If not, a nearby pair that is provably lower."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from ..arrays import Array, field_of
from ..settings import DEFAULT_EPS, RefineSettings
from .batch import examine, to_pairs
from .certificates import Certificate, certify
from .evaluation import as_run_variables, normalize, ratio, steepest_descent
from .optimization import minimize, refine

STATIONARY_BELOW = RefineSettings().tolerance
# Step lengths in the normal form, where the pair has size about 1.
_STEPS = 0.02 * 0.5 ** np.arange(12)
# A smaller drop, or drift in refinement, stays within a plateau's own scatter.
_SAME_VALUE = 1e-5
_RESTARTS, _RESTART_NUDGE = 5, 1e-3


class Status(StrEnum):
    STATIONARY = "stationary"
    NOT_STATIONARY = "not stationary"
    UNDECIDED = "undecided"


@dataclass(frozen=True, eq=False)
class Descent:
    """A pair at `distance` from the normal form, with enclosure `after` wholly below `before`."""

    c: Array
    A: Array
    distance: float
    before: Certificate
    after: Certificate


@dataclass(frozen=True, eq=False)
class Verdict:
    """`slope` is ‖d‖ in the normal form: how fast f falls along −d.

    `escapes_to` is where nudged restarts from a stationary pair got to, if that is clearly lower.
    """

    status: Status
    slope: float
    descent: Descent | None = None
    escapes_to: float | None = None

    def __str__(self) -> str:
        if self.status == Status.NOT_STATIONARY:
            return f"not stationary: f descends with slope {self.slope:.3g}"
        if self.status == Status.STATIONARY:
            escape = f", but nudged restarts reach {self.escapes_to:.6f}" if self.escapes_to else ""
            return f"stationary in the normal form: ‖d‖ = {self.slope:.1e}{escape}"
        return f"{self.status}: ‖d‖ = {self.slope:.1e}"


def nudged(c: Array, A: Array, size: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each of a run's variables moved by up to `size`."""
    structure, x = as_run_variables(c, A)
    return to_pairs(structure, x + size * rng.uniform(-1, 1, len(x)))


def _escape(c: Array, A: Array) -> float | None:
    """Tells a saddle from a minimum. The long-known values 1/2 and 1 are not worth the time."""
    f, rng = ratio(c, A).value, np.random.default_rng(0)
    if not 0.501 < f < 0.999:
        return None
    lowest = min(minimize(*nudged(c, A, _RESTART_NUDGE, rng)).f for _ in range(_RESTARTS))
    return lowest if lowest < f - _SAME_VALUE else None


def judge(c: Array, A: Array, eps: float = DEFAULT_EPS) -> Verdict:
    """Only "not stationary" rests on a proof, and what is proved is the lower value nearby."""
    kind = A.dtype
    structure, x = as_run_variables(*(part.astype(kind) for part in normalize(c, A)))
    direction, slope = steepest_descent(structure, x, eps)
    if slope <= STATIONARY_BELOW:
        return Verdict(Status.STATIONARY, slope, escapes_to=_escape(*to_pairs(structure, x)))
    trials = np.vstack([x, x + _STEPS[:, None] * direction])
    f = np.nan_to_num(examine(structure, trials)[0].results[: len(trials)], nan=np.inf)
    best = int(np.argmin(f))
    if f[best] < f[0] - _SAME_VALUE:
        nearby, width = to_pairs(structure, trials[best]), min(1e-4, (f[0] - f[best]) / 8)
        before, after = certify(c, A, width), certify(*nearby, width)
        if after.upper < before.lower:
            descent = Descent(*nearby, float(_STEPS[best - 1]), before, after)
            return Verdict(Status.NOT_STATIONARY, slope, descent)
    # The run may only have stopped a little short of a stationary pair.
    refined = refine(c, A, field=field_of(A), eps=eps)
    if refined.d_norm_normalized <= STATIONARY_BELOW and refined.f > f[0] - _SAME_VALUE:
        escape = _escape(refined.c, refined.A)
        return Verdict(Status.STATIONARY, refined.d_norm_normalized, escapes_to=escape)
    return Verdict(Status.UNDECIDED, slope)
