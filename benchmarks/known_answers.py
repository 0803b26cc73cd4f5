"""Small problems that have one stationary value, or none. So a success anywhere else is false.

Each function returns its value and its derivative. The answers follow from the formulas, unless
a comment names a source.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .constrained_problems import (
    INF,
    Function,
    largest,
    linear,
    nonsmooth_rosenbrock,
    taxicab,
)


class Limit(NamedTuple):
    function: Function
    lower: float
    upper: float


class Problem(NamedTuple):
    name: str
    objective: Function
    minimizer: Sequence[float]  # of a problem without a solution: any point, for its length
    constraints: Sequence[Limit] = ()
    bounds: Sequence[Sequence[float]] | None = None
    has_solution: bool = True

    @property
    def least(self) -> float:
        return float(self.objective(np.array(self.minimizer, float))[0])

    def violation(self, x: np.ndarray) -> float:
        excesses = [0.0]
        for function, lower, upper in self.constraints:
            values = function(x)[0]
            excesses += [np.max(lower - values), np.max(values - upper)]
        return float(max(excesses))


def squares(function: Function, lift: float = 0.0) -> Function:
    def both(x: np.ndarray) -> tuple[float, np.ndarray]:
        values, jacobian = function(x)
        return values @ values + lift, 2 * values @ jacobian

    return both


def distance_to(*centre: float) -> Function:
    """Its square."""
    return squares(linear(np.eye(len(centre)), np.array(centre)))


def rosenbrock(x: np.ndarray) -> tuple[float, np.ndarray]:
    bend = x[1] - x[0] ** 2
    gradient = [2 * x[0] - 2 - 400 * x[0] * bend, 200 * bend]
    return 100 * bend**2 + (1 - x[0]) ** 2, np.array(gradient)


def _soft_distance(x: np.ndarray) -> tuple[float, np.ndarray]:
    """Quadratic near its minimizer, and linear far from it."""
    away = x - np.array([0.7, -1.3, 2.1], x.dtype)
    roots = np.sqrt(1 + away**2)
    return roots.sum(), away / roots


def _quartic(x: np.ndarray) -> tuple[float, np.ndarray]:
    away = np.array([x[0] + x[1] - 3, x[0] - x[1] + 1])
    return (away**4).sum(), 4 * away**3 @ [[1, 1], [1, -1]]


def _cone(x: np.ndarray) -> tuple[float, np.ndarray]:
    away = x - np.array([0.3, 1.1, -0.6], x.dtype)
    length = np.linalg.norm(away)
    return length + 2, away / (length or 1)


def _hinges(x: np.ndarray) -> tuple[float, np.ndarray]:
    """It is 0 on a whole triangle."""
    values, jacobian = linear([[-1, 0], [0, -1], [1, 1]], np.array([-2, -2, 5]))(x)
    return np.maximum(values, 0).sum(), (values > 0) @ jacobian


def _lasso(x: np.ndarray) -> tuple[float, np.ndarray]:
    value, gradient = distance_to(2, 0.3, -1.5)(x)
    return value + np.abs(x).sum(), gradient + np.sign(x)


def _pieces_of_ql(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The problem QL of Mäkelä and Neittaanmäki, Nonsmooth Optimization (1992)."""
    values, jacobian = linear([[0, 0], [-40, -10], [-10, -20]], np.array([0, -40, -60]))(x)
    return x @ x + values, 2 * x + jacobian


def _root(x: np.ndarray) -> tuple[float, np.ndarray]:
    root = np.sqrt(x[0])
    return root + (x[1] - 1) ** 2, np.array([0.5 / root, 2 * (x[1] - 1)])


def _pole(x: np.ndarray) -> tuple[float, np.ndarray]:
    value, gradient = squares(linear([[1, 0.3], [0.2, 1], [1, 1]], np.array([0.79, 0.44, 1])))(x)
    return np.log(value), gradient / value


def _parabola(x: np.ndarray) -> tuple[float, np.ndarray]:
    return 10 * (x[1] - x[0] ** 2), np.array([-20 * x[0], 10])


def _unconstrained() -> list[Problem]:
    random = np.random.default_rng(0)
    rotation = np.linalg.qr(random.normal(size=(4, 4)))[0]
    narrow = np.logspace(-1, 1, 4)[:, None] * rotation
    wide = random.normal(size=(2, 3))
    centre = np.array([1.5, -0.5, 2.0, 0.8])
    residuals = linear(rotation, rotation @ centre)
    return [
        Problem("bowl", distance_to(1, 2, -0.5), [1, 2, -0.5]),
        Problem("narrow bowl", squares(linear(narrow, narrow @ centre), 1), centre),
        Problem("trough", squares(linear(wide, wide @ centre[:3]), 0.5), centre[:3]),
        Problem("Rosenbrock", rosenbrock, [1, 1]),
        Problem("soft distance", _soft_distance, [0.7, -1.3, 2.1]),
        Problem("quartic", _quartic, [1, 2]),
        Problem("1-norm", taxicab(residuals), centre),
        Problem("∞-norm", largest(residuals, of_moduli=True), centre),
        Problem("cone", _cone, [0.3, 1.1, -0.6]),
        Problem("hinges", _hinges, [2.3, 2.3]),
        Problem("lasso", _lasso, [1.5, 0, -1]),
        Problem("QL", largest(_pieces_of_ql), [1.2, 2.4]),
        Problem("kinked Rosenbrock", nonsmooth_rosenbrock, [1, 1]),
    ]


def _bounded() -> list[Problem]:
    vee = taxicab(linear([[1, 1], [1, -2]], np.array([3, 0])))
    return [
        Problem("bowl in a box", distance_to(3, 0.5, -4), [2, 0.5, -2], (), [[-2, 2]] * 3),
        Problem("Rosenbrock, cut", rosenbrock, [0.5, 0.25], (), [[-INF, 0.5], [-INF, INF]]),
        Problem("plane in a box", linear([1, -2]), [-1, 3], (), [[-1, 3]] * 2),
        Problem("1-norm, cut", vee, [1, 0.5], (), [[-INF, 1], [-4, 4]]),
        Problem("root at a bound", _root, [0, 1], (), [[0, 4], [-3, 3]]),
    ]


def _constrained() -> list[Problem]:
    disc = Limit(distance_to(0, 0), -INF, 1)
    diamond = Limit(taxicab(linear(np.eye(3))), -INF, 2)
    plane = Limit(linear([1, 1, 1]), 3, 3)
    polygon = Limit(linear([[1, 2], [3, 1]], np.array([4, 7])), -INF, 0)
    corner = Limit(largest(linear([[math.sqrt(2), 0], [0, 2]])), -INF, 1)
    vee = taxicab(linear(np.diag([1, 2, 3]), np.array([0, 1, 3])))
    # The last two are problem 6 of Hock and Schittkowski, and that of Curtis and Overton (2012).
    return [
        Problem("plane on a disc", linear([3, 4]), [-0.6, -0.8], [disc]),
        Problem("bowl on a plane", distance_to(2, 3, 1), [1, 2, 0], [plane]),
        Problem("bowl on a diamond", distance_to(3, 2, 0.5), [1.5, 0.5, 0], [diamond]),
        Problem("linear program", linear([-1, -1]), [2, 1], [polygon], [[0, INF]] * 2),
        Problem("1-norm on a plane", vee, [1.5, 0.5, 1], [plane]),
        Problem("HS6", squares(linear([[1, 0]], 1)), [1, 1], [Limit(_parabola, 0, 0)]),
        Problem("kinks in both", nonsmooth_rosenbrock, [math.sqrt(0.5), 0.5], [corner]),
    ]


def _without_solution() -> list[Problem]:
    apart = [Limit(linear([1, 0]), 0.55, INF), Limit(linear([1, 0]), -INF, 0.5)]
    beside = [Limit(distance_to(0, 0), -INF, 1), Limit(linear([1, 1]), 2, 2)]
    return [
        Problem("contradiction", distance_to(0, 1), [1, 1], apart, has_solution=False),
        Problem("line beside a disc", linear([1, 0]), [1, 1], beside, has_solution=False),
        Problem("endless slope", linear([1, -2]), [1, 1], has_solution=False),
        Problem("pole", _pole, [1, 1], has_solution=False),
    ]


PROBLEMS = _unconstrained() + _bounded() + _constrained() + _without_solution()
