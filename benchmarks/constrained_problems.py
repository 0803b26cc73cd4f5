"""Constrained problems with known minima. Each function returns its value and derivative.

The sources are L. Lukšan and J. Vlček, Test Problems for Nonsmooth Unconstrained and Linearly
Constrained Optimization (2000); W. Hock and K. Schittkowski, Test Examples for Nonlinear
Programming Codes (1981); F. E. Curtis and M. L. Overton, SIAM J. Optim. 22 (2012); and closed
forms.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

Function = Callable[[np.ndarray], tuple[Any, np.ndarray]]
INF = math.inf


class Problem(NamedTuple):
    name: str
    least: float
    start: Sequence[float]
    objective: Function
    constraints: Sequence[tuple[Function, float, float]] = ()  # each with its two limits
    bounds: Any = None
    has_nonsmooth_constraint: bool = False

    @property
    def is_hard(self) -> bool:
        return self.has_nonsmooth_constraint or any(c[1] == c[2] for c in self.constraints)

    def starts(self, count: int) -> np.ndarray:
        """Within a tenth of each entry of the usual start, or of 1."""
        usual = np.array(self.start, float)
        moves = np.random.default_rng(1).uniform(-0.1, 0.1, (count, len(usual)))
        starts = usual + moves * np.maximum(np.abs(usual), 1)
        return starts if self.bounds is None else np.clip(starts, *np.array(self.bounds).T)

    def violation(self, x: np.ndarray) -> float:
        sides = [(function(x)[0], *limits) for function, *limits in self.constraints]
        sides += [] if self.bounds is None else [(x, *np.array(self.bounds).T)]
        return max(float(np.max([low - c, c - high], initial=0)) for c, low, high in sides)

    def is_solved_by(self, x: np.ndarray) -> bool:
        error = abs(self.objective(x)[0] - self.least) / max(1, abs(self.least))
        return bool(error <= 1e-6 and self.violation(x) <= 1e-6)


def smooth(formula: Callable[..., Any]) -> Function:
    """Differentiated by a complex step, which is exact to rounding. It takes all steps at once."""

    def both(x: np.ndarray) -> tuple[Any, np.ndarray]:
        values = np.array(formula(*(x[:, None] + 1e-100j * np.eye(len(x)))))
        return values[..., 0].real, values.imag * 1e100

    return both


def largest(function: Function, of_moduli: bool = False) -> Function:
    def both(x: np.ndarray) -> tuple[float, np.ndarray]:
        values, jacobian = function(x)
        signs = np.where(of_moduli & (values < 0), -1, 1)
        k = np.argmax(signs * values)
        return signs[k] * values[k], signs[k] * jacobian[k]

    return both


def linear(matrix: Any, offset: Any = 0.0) -> Function:
    matrix = np.array(matrix, float)
    return lambda x: (matrix @ x - offset, matrix)


def taxicab(function: Function) -> Function:
    def both(x: np.ndarray) -> tuple[float, np.ndarray]:
        values, jacobian = function(x)
        return np.abs(values).sum(), np.where(values < 0, -1, 1) @ jacobian

    return both


def nonsmooth_rosenbrock(x: np.ndarray) -> tuple[float, np.ndarray]:
    sign = math.copysign(8, x[0] ** 2 - x[1])
    value = sign * (x[0] ** 2 - x[1]) + (1 - x[0]) ** 2
    return value, np.array([2 * sign * x[0] - 2 * (1 - x[0]), -sign])


def spectral_norm(x: np.ndarray) -> tuple[float, np.ndarray]:
    U, values, V = np.linalg.svd(x.reshape(3, 3))
    return values[0], np.outer(U[:, 0], V[0]).ravel()


def _pentagon(*x: Any) -> list[Any]:
    pairs = itertools.combinations(range(0, 6, 2), 2)
    return [-np.sqrt((x[i] - x[j]) ** 2 + (x[i + 1] - x[j + 1]) ** 2) for i, j in pairs]


def _suzuki(a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    return [
        a * a + b * b + c * c + d * d + a - b + c - d - 8,
        a * a + 2 * b * b + c * c + 2 * d * d - a - d - 10,
        2 * a * a + b * b + c * c + 2 * a - b - d - 5,
    ]


def _published() -> list[Problem]:
    mad = largest(smooth(lambda a, b: [a * a + b * b + a * b - 1, np.sin(a), -np.cos(b)]))
    mad4 = largest(smooth(lambda a, b: [-np.exp(a - b), np.sinh(a - 1) - 1, -np.log(b) - 1]))
    angles = 2 * np.pi * np.arange(5) / 5
    sides = linear(np.kron(np.eye(3), np.column_stack([np.cos(angles), np.sin(angles)])))
    suzuki = smooth(
        lambda a, b, c, d: a * a + b * b + 2 * c * c + d * d - 5 * (a + b) - 21 * c + 7 * d
    )
    hs71 = smooth(lambda a, b, c, d: a * d * (a + b + c) + c)
    of_hs71 = (
        (smooth(lambda *x: math.prod(x)), 25, INF),
        (smooth(lambda *x: sum(v * v for v in x)), 40, 40),
    )
    of_hs39 = smooth(lambda a, b, c, d: [b - a**3 - c * c, a * a - b - d * d])
    of_hs40 = smooth(lambda a, b, c, d: [a**3 + b * b - 1, a * a * d - c, d * d - b])
    hs35 = smooth(
        lambda a, b, c: 9 - 8 * a - 6 * b - 4 * c + 2 * (a * a + b * b + a * b + a * c) + c * c
    )
    hs65 = smooth(lambda a, b, c: (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2)
    ball = smooth(lambda a, b, c: a * a + b * b + c * c)
    corner = largest(linear([[math.sqrt(2), 0], [0, 2]]))
    return [
        Problem("MAD1", -0.38965952, [1, 2], mad, [(linear([1, 1]), 0.5, INF)]),
        Problem("MAD2", -0.33035714, [-2, -1], mad, [(linear([3, 1]), -INF, -2.5)]),
        Problem(
            "MAD4",
            -0.44891079,
            [-1, 0.01],
            mad4,
            [(linear([0.05, -1]), -0.5, INF)],
            [[-INF, INF], [0.01, INF]],
        ),
        Problem(
            "Pentagon",
            -1.8596187,
            [-1, 0, 0, -1, 1, 1],
            largest(smooth(_pentagon)),
            [(sides, -INF, 1)],
        ),
        Problem(
            "Curtis–Overton",
            1.5 - math.sqrt(2),
            [0.5, 0.1],
            nonsmooth_rosenbrock,
            [(corner, -INF, 1)],
            None,
            True,
        ),
        Problem(
            "Rosen–Suzuki, one maximum",
            -44,
            [0] * 4,
            suzuki,
            [(largest(smooth(_suzuki)), -INF, 0)],
            None,
            True,
        ),
        Problem(
            "HS6",
            0,
            [-1.2, 1],
            smooth(lambda a, b: (1 - a) ** 2),
            [(smooth(lambda a, b: 10 * (b - a * a)), 0, 0)],
        ),
        Problem(
            "HS7",
            -math.sqrt(3),
            [2, 2],
            smooth(lambda a, b: np.log(1 + a * a) - b),
            [(smooth(lambda a, b: (1 + a * a) ** 2 + b * b), 4, 4)],
        ),
        Problem("HS35", 1 / 9, [0.5] * 3, hs35, [(linear([1, 1, 2]), -INF, 3)], [[0, INF]] * 3),
        Problem("HS39", -1, [2] * 4, linear([-1, 0, 0, 0]), [(of_hs39, 0, 0)]),
        Problem("HS40", -0.25, [0.8] * 4, smooth(lambda *x: -math.prod(x)), [(of_hs40, 0, 0)]),
        Problem("HS43", -44, [0] * 4, suzuki, [(smooth(_suzuki), -INF, 0)]),
        Problem(
            "HS65",
            0.9535288567,
            [-4.5, 4.5, 0],
            hs65,
            [(ball, -INF, 48)],
            [[-4.5, 4.5]] * 2 + [[-5, 5]],
        ),
        Problem("HS71", 17.0140173, [1, 5, 5, 1], hs71, of_hs71, [[1, 5]] * 4),
    ]


def _exact() -> list[Problem]:
    """By duality of norms, or as linear programs."""
    random = np.random.default_rng(0)
    c, A, b, M = (random.normal(size=shape) for shape in (10, (6, 12), 6, (3, 3)))
    B = random.normal(size=(30, 8))
    y = 3 * random.normal(size=30)
    x = linear(np.eye(10))
    pursuit = linprog(np.ones(24), A_eq=np.hstack([A, -A]), b_eq=b).fun
    rows = np.block([[B, -np.ones((30, 1))], [-B, -np.ones((30, 1))]])
    fit = linprog(np.eye(9)[8], rows, np.r_[y, -y], bounds=[(-0.3, 0.3)] * 8 + [(0, None)]).fun
    # The nearest point of the ball below is (1.5, 0.5, 0, 0).
    squares = smooth(
        lambda a, b, c, d: (a - 3) ** 2 + (b - 2) ** 2 + (c - 0.5) ** 2 + (d + 0.2) ** 2
    )
    vee = taxicab(linear(np.eye(2)))
    sphere = smooth(lambda *x: sum(v * v for v in x))
    return [
        Problem(
            "linear on the 1-ball",
            -np.abs(c).max(),
            [0.2] * 10,
            linear(c),
            [(taxicab(x), -INF, 1)],
            None,
            True,
        ),
        Problem(
            "linear on the ∞-ball",
            -np.abs(c).sum(),
            [0] * 10,
            linear(c),
            [(largest(x, True), -INF, 1)],
            None,
            True,
        ),
        Problem(
            "linear on the 2-norm ball of matrices",
            -np.linalg.norm(M, "nuc"),
            [0] * 9,
            linear(M.ravel()),
            [(spectral_norm, -INF, 1)],
            None,
            True,
        ),
        Problem(
            "projection on the 1-ball",
            4.79,
            [0] * 4,
            squares,
            [(taxicab(linear(np.eye(4))), -INF, 2)],
            None,
            True,
        ),
        Problem(
            "point of a diamond's edge",
            2,
            [2, 0.5],
            smooth(lambda a, b: (a - 1.5) ** 2 + (b - 1.5) ** 2),
            [(vee, 1, 1)],
            None,
            True,
        ),
        Problem(
            "basis pursuit", pursuit, [1] * 12, taxicab(linear(np.eye(12))), [(linear(A, b), 0, 0)]
        ),
        Problem(
            "Chebyshev fit in a box",
            fit,
            [0] * 8,
            largest(linear(B, y), True),
            [],
            [[-0.3, 0.3]] * 8,
        ),
        Problem(
            "∞-norm on the sphere",
            1 / math.sqrt(10),
            np.linspace(0.5, 1.5, 10),
            largest(x, True),
            [(sphere, 1, 1)],
        ),
    ]


PROBLEMS = _published() + _exact()
