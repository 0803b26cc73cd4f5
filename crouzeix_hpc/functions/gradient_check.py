"""Whether a gradient that the user supplies agrees with differences of its values."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .model import Model

# Relative to x, in the order in which they are tried. The longest serves single precision.
_STEPS = 1e-6, 1e-4, 1e-8, 1e-2, 1e-10
# A slope within the first share of a difference agrees. Only one beyond the second can differ.
_CLOSE = 1e-4
_FAR = 1e-3
# The gradient is wrong if it misses the differences by so many times their own spread.
_CONTRAST = 10.0
_MOST_COMPONENTS = 20
# Relative to x: how far off a difference is confirmed.
_SIDESTEP = 1e-3


class Scalar(NamedTuple):
    """Function k of a model as one number, for the checks: a constraint is a sum of its values."""

    model: Model
    k: int
    weights: Array | None = None

    @property
    def has_gradient(self) -> bool:
        return self.model.setup.gradients[self.k] != "differences"

    def _weights(self, count: int) -> Array:
        """Choose the values' weights. The usual ones differ, so that a shift from one value to
        another shows."""
        return np.sqrt(np.arange(1, count + 1)) if self.weights is None else self.weights

    def __call__(self, x: Array) -> tuple[float, Array]:
        """Return the value and the gradient.

        As in a run, the value is NaN unless the gradient is finite too, off the bounds.

        A gradient that needs differences is given as 0.
        """
        self.model.errors = 0
        values, jacobian = self.model.function(self.k, x)
        weights = self._weights(len(values))
        setup = self.model.setup
        gradient = np.zeros(len(x)) if jacobian is None else weights @ jacobian
        value = float(weights @ values)
        is_free = (setup.lower < x) & (x < setup.upper)
        return value if np.isfinite([value, *gradient[is_free]]).all() else math.nan, gradient

    def balanced(self, x: Array) -> "Scalar":
        """Return this function with each value's slope at x of one size, so that none hides
        another."""
        if not self.k or (jacobian := self.model.function(self.k, x)[1]) is None:
            return self
        slopes = np.abs(jacobian).max(axis=1, initial=0)
        return self._replace(weights=self._weights(len(slopes)) / np.where(slopes > 0, slopes, 1))

    def nearby(self, x: Array) -> float:
        """Evaluate at a point that no run asked for, where an exception is no fault."""
        if not self.model.setup.contains(x):
            return math.nan
        try:
            values = self.model.function(self.k, x)[0]
            return float(self._weights(len(values)) @ values)
        except Exception:
            return math.nan


class Check(NamedTuple):
    verdict: str  # "agrees", "differs" or "unchecked"
    detail: str = ""


def directions(x: Array, is_free: Array) -> Iterator[tuple[int | None, Array]]:
    """Yield a direction through all the free variables, and then some single ones with their
    indices."""
    sizes = np.where(x == 0, np.abs(x).max() or 1.0, np.abs(x))
    random = np.random.default_rng(0)
    if len(x) > 1:
        yield (
            None,
            is_free * sizes * random.uniform(0.5, 1, len(x)) * random.choice([-1, 1], len(x)),
        )
    for k in np.linspace(0, len(x) - 1, min(len(x), _MOST_COMPONENTS)).astype(int).tolist():
        yield k, sizes[k] * np.eye(1, len(x), k)[0]


def _compare_at(
    function: Scalar,
    point: tuple[Array, float, Array],
    component: int | None,
    direction: Array,
) -> Check:
    """Compare a slope with differences.

    `point` is x, with f and the gradient there. At a kink, any slope between the two sides' passes.
    Differences that disagree among themselves, as noise does, refute nothing.
    """
    x, f, gradient = point
    slope = float(gradient @ direction)
    sides = {}
    for step in _STEPS:
        above, below = (function.nearby(x + h * direction) for h in (step, -step))
        changes = [change for change in (above - f, f - below) if math.isfinite(change)]
        if any(changes):
            sides[step] = [change / step for change in changes]
            if abs(sum(sides[step]) / len(changes) - slope) <= _CLOSE * abs(slope):
                return Check("agrees")
    for shorter, longer in pairwise(sorted(sides)):
        low, *_, high = sorted(sides[shorter] + sides[longer])
        miss = max(low - slope, slope - high)
        if miss > max(_CONTRAST * (high - low), _FAR * max(abs(slope), abs(high))):
            unit = 1.0 if component is None else direction[component]
            what = "slope along a line" if component is None else f"component {component}"
            found = np.mean(sides[shorter]) / unit
            return Check("differs", f"its {what} is {slope / unit:.6g}, and they give {found:.6g}")
    return Check("agrees" if sides else "unchecked")


def _beside(function: Scalar, x: Array) -> tuple[Array, float, Array] | None:
    """Return a point a little way off and inside the bounds, with f and the gradient, if f is
    finite."""
    lower, upper = function.model.setup[:2]
    _, line = next(directions(np.append(x, 0), np.ones(len(x) + 1, bool)))
    step = _SIDESTEP * line[:-1]
    moved = np.clip(
        np.where((lower < x + step) & (x + step < upper), x + step, x - step), lower, upper
    )
    if math.isnan(function.nearby(moved)):
        return None
    f, gradient = function(moved)
    return None if math.isnan(f) else (moved, f, gradient)


def compare(
    function: Scalar, point: tuple[Array, float, Array], component: int | None, direction: Array
) -> Check:
    """Compare the gradient with differences along a line. It differs only if it also does so beside
    x."""
    check = _compare_at(function, point, component, direction)
    if check.verdict == "differs" and (beside := _beside(function, point[0])):
        again = _compare_at(function, beside, component, direction)
        return again if again.verdict == "agrees" else check
    return check


def conclusion_of(checks: Iterable[Check]) -> Check:
    """Choose the finding that says most, which is one that names a component."""
    conclusion = Check("unchecked")
    for check in checks:
        if "component" in check.detail:
            return check
        if conclusion.verdict != "differs" and check.verdict != "unchecked":
            conclusion = check
    return conclusion


def check_at(function: Scalar, x: Array) -> Check:
    """Check along one line through all variables, and if that fails, along single ones."""
    function, setup = function.balanced(x), function.model.setup
    point = x, *function(x)
    lines = directions(x, (setup.lower < x) & (x < setup.upper))
    first = compare(function, point, *next(lines))
    if first.verdict == "agrees" or math.isnan(point[1]):
        return first
    return conclusion_of(chain([first], (compare(function, point, *line) for line in lines)))
