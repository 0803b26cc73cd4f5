"""Ways to rewrite a problem that cannot change its answer, beyond the noise that they add."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .constrained_problems import INF, Function
from .known_answers import Limit, Problem

Random = np.random.Generator
EPSILON = 2.0**-52
# A run has solved its problem within the first of these, or within so many times the noise.
_ACCURACY = 1e-6
_NOISES = 1000.0


@dataclass(frozen=True)
class Posed:
    """A problem as a method sees it."""

    plain: Problem
    objective: Function
    constraints: Sequence[Limit]
    bounds: np.ndarray  # a pair for each variable
    starts: np.ndarray
    to_plain: Callable[[np.ndarray], np.ndarray] = np.array
    noise: float = 0.0  # in the plain problem's f, over its `size`
    f_scale: float = 1.0

    @property
    def size(self) -> float:
        return max(1.0, abs(self.plain.least))

    def error(self, x: np.ndarray) -> float:
        """In the plain problem's f."""
        return float(self.plain.objective(self.to_plain(x))[0]) - self.plain.least

    def is_solved_by(self, x: np.ndarray) -> bool:
        tolerance = max(_ACCURACY, _NOISES * self.noise)
        is_feasible = self.plain.violation(self.to_plain(x)) <= tolerance
        is_least = abs(self.error(x)) <= tolerance * self.size
        return self.plain.has_solution and is_feasible and is_least


def undisguised(problem: Problem, random: Random, runs: int) -> Posed:
    size = len(problem.minimizer)
    bounds = np.array(problem.bounds or [[-INF, INF]] * size, float)
    starts = np.clip(2 * random.normal(size=(runs, size)), *bounds.T)
    return Posed(problem, problem.objective, problem.constraints, bounds, starts)


def _with_functions(posed: Posed, rewrite: Callable[[Function], Function], **changes: Any) -> Posed:
    constraints = [each._replace(function=rewrite(each.function)) for each in posed.constraints]
    return replace(posed, objective=rewrite(posed.objective), constraints=constraints, **changes)


def _power_of_ten(random: Random, low: float, high: float, size: int | None = None) -> Any:
    return 10.0 ** random.uniform(low, high, size)


# Errors in the values


def single_precision(posed: Posed, _random: Random) -> Posed:
    def rewrite(function: Function) -> Function:
        def rounded(x: np.ndarray) -> tuple[Any, np.ndarray]:
            value, derivative = function(x.astype(np.float32))
            return np.float32(value).astype(float), np.float32(derivative).astype(float)

        return rounded

    # x is rounded to 2⁻²⁴ of itself, and slopes near a minimizer reach 16 times the size of f.
    return _with_functions(posed, rewrite, noise=posed.noise + 2.0**-20)


def _with_error(posed: Posed, amplitude: float, error: Callable[[np.ndarray], float]) -> Posed:
    """The derivatives stay those of the true functions."""

    def rewrite(function: Function) -> Function:
        def inexact(x: np.ndarray) -> tuple[Any, np.ndarray]:
            value, derivative = function(x)
            return value + amplitude * error(x) * (1 + np.abs(value)), derivative

        return inexact

    return _with_functions(posed, rewrite, noise=posed.noise + 2 * amplitude)


def _scrambled(x: np.ndarray) -> float:
    """Between −1 and 1. The square undoes the checksum's linearity."""
    return zlib.crc32(x.tobytes()) ** 2 % 999_983 / 499_991 - 1


def noise(posed: Posed, random: Random) -> Posed:
    return _with_error(posed, _power_of_ten(random, -10, -6), _scrambled)


def fresh_noise(posed: Posed, random: Random) -> Posed:
    """Two calls at one point differ."""
    stream = np.random.default_rng(random.integers(2**32))
    return _with_error(posed, _power_of_ten(random, -12, -7), lambda _: stream.normal())


def ripples(posed: Posed, random: Random) -> Posed:
    """A smooth error, which has local minima of its own."""
    frequencies = _power_of_ten(random, 6, 9) * random.uniform(0.5, 1, len(posed.bounds))
    amplitude = _power_of_ten(random, -10, -7)
    return _with_error(posed, amplitude, lambda x: np.sin(frequencies * x).mean())


def solver_error(posed: Posed, random: Random) -> Posed:
    """It is constant on small cells and jumps between them, as when a solver changes its steps."""
    cell = _power_of_ten(random, -8, -5)
    amplitude = _power_of_ten(random, -10, -7)
    return _with_error(posed, amplitude, lambda x: _scrambled(np.floor(x / cell + 0.5)))


def printed(posed: Posed, random: Random) -> Posed:
    """The values have passed through a file, with a fixed number of decimals."""
    decimals = int(random.integers(7, 13))

    def rewrite(function: Function) -> Function:
        def rounded(x: np.ndarray) -> tuple[Any, np.ndarray]:
            value, derivative = function(x)
            return np.round(value, decimals), derivative

        return rounded

    return _with_functions(posed, rewrite, noise=posed.noise + 10.0**-decimals)


# Other starts


def _from(posed: Posed, starts: np.ndarray) -> Posed:
    return replace(posed, starts=np.clip(starts, *posed.bounds.T))


def far_start(posed: Posed, random: Random) -> Posed:
    return _from(posed, posed.starts * _power_of_ten(random, 2, 6))


def tiny_start(posed: Posed, random: Random) -> Posed:
    return _from(posed, posed.starts * _power_of_ten(random, -14, -8))


def zero_start(posed: Posed, _random: Random) -> Posed:
    return _from(posed, 0 * posed.starts)


# Limits and variables that do not matter


def wide_bounds(posed: Posed, _random: Random) -> Posed:
    """They would give an endless slope an end."""
    limit = 1e10 if posed.plain.has_solution else INF
    return replace(posed, bounds=np.clip(posed.bounds, -limit, limit))


def slack_constraint(posed: Posed, random: Random) -> Posed:
    direction = random.normal(size=len(posed.bounds))

    def bounded(x: np.ndarray) -> tuple[float, np.ndarray]:
        root = np.hypot(1, direction @ x)
        return direction @ x / root, direction / root**3

    return replace(posed, constraints=[*posed.constraints, Limit(bounded, -INF, 2)])


def _with_variable(posed: Posed, start: float, term: Callable[[float], Any]) -> Posed:
    """`term` gives the new variable's part of the objective, and its slope."""

    def rewrite(function: Function) -> Function:
        def longer(x: np.ndarray) -> tuple[Any, np.ndarray]:
            value, derivative = function(x[:-1])
            return value, np.insert(derivative, len(x) - 1, 0, axis=-1)

        return longer

    wider = _with_functions(posed, rewrite)

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = wider.objective(x)
        added, gradient[-1] = term(x[-1])
        return value + added, gradient

    return replace(
        wider,
        objective=objective,
        bounds=np.vstack([posed.bounds, [-INF, INF]]),
        starts=np.insert(posed.starts, len(posed.bounds), start, axis=1),
        to_plain=lambda x: posed.to_plain(x[:-1]),
    )


def idle_variable(posed: Posed, random: Random) -> Posed:
    return _with_variable(posed, _power_of_ten(random, -9, 9), lambda _: (0.0, 0.0))


def large_variable(posed: Posed, random: Random) -> Posed:
    size = _power_of_ten(random, 5, 12)
    return _with_variable(
        posed, 0.7 * size, lambda v: ((v / size - 1) ** 2, 2 * (v / size - 1) / size)
    )


# Other coordinates and units


def _in_coordinates(posed: Posed, units: np.ndarray, origin: np.ndarray) -> Posed:
    """The new variables are origin + units·x."""

    def to_old(x: np.ndarray) -> np.ndarray:
        return np.clip((x - origin) / units, *posed.bounds.T)

    def rewrite(function: Function) -> Function:
        def moved(x: np.ndarray) -> tuple[Any, np.ndarray]:
            value, derivative = function(to_old(x))
            return value, derivative / units

        return moved

    return _with_functions(
        posed,
        rewrite,
        bounds=np.sort(origin[:, None] + units[:, None] * posed.bounds),
        starts=origin + units * posed.starts,
        to_plain=lambda x: posed.to_plain(to_old(x)),
    )


def answer_at_origin(posed: Posed, _random: Random) -> Posed:
    """There x and f are 0, so that neither has a size."""
    origin = np.zeros(len(posed.bounds))
    origin[: len(posed.plain.minimizer)] -= posed.plain.minimizer
    return _plus(_in_coordinates(posed, np.ones(len(origin)), origin), -posed.plain.least)


def shift(posed: Posed, random: Random) -> Posed:
    size = len(posed.bounds)
    origin = random.choice([-1, 1], size) * _power_of_ten(random, 2, 5, size)
    return _in_coordinates(posed, np.ones(size), origin)


def units(posed: Posed, random: Random) -> Posed:
    size = len(posed.bounds)
    factors = random.choice([-1, 1], size) * _power_of_ten(random, -9, 9, size)
    return _in_coordinates(posed, factors, np.zeros(size))


def _plus(posed: Posed, added: float) -> Posed:
    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = posed.objective(x)
        return value + added, gradient

    return replace(posed, objective=objective, noise=posed.noise + EPSILON * abs(added))


def constant(posed: Posed, random: Random) -> Posed:
    return _plus(posed, random.choice([-1, 1]) * _power_of_ten(random, 3, 9))


def _times(function: Function, factor: float) -> Function:
    def scaled(x: np.ndarray) -> tuple[Any, np.ndarray]:
        value, derivative = function(x)
        return factor * value, factor * derivative

    return scaled


def scale_of_f(posed: Posed, random: Random) -> Posed:
    factor = _power_of_ten(random, -20, 20)
    return replace(posed, objective=_times(posed.objective, factor), f_scale=factor)


def scales_of_constraints(posed: Posed, random: Random) -> Posed:
    factors = _power_of_ten(random, -12, 12, len(posed.constraints))
    constraints = [
        Limit(_times(function, factor), factor * lower, factor * upper)
        for (function, lower, upper), factor in zip(posed.constraints, factors, strict=True)
    ]
    return replace(posed, constraints=constraints)


Disguise = Callable[[Posed, Random], Posed]
# Several are put on in this order, in which none undoes or inflates another.
DISGUISES: list[Disguise] = [
    *(single_precision, noise, fresh_noise, ripples, solver_error, printed),
    *(far_start, tiny_start, zero_start),
    *(wide_bounds, slack_constraint, idle_variable, large_variable),
    *(answer_at_origin, shift, units, constant, scale_of_f, scales_of_constraints),
]


def can_combine(disguises: Sequence[Disguise]) -> bool:
    """Where x and f are both near 0, nothing gives a scale. A trough of the ripples there is a true
    minimizer, in other units, so that pair would change the answer."""
    return ripples not in disguises or not {tiny_start, zero_start} & set(disguises)


def disguised(problem: Problem, disguises: Sequence[Disguise], seed: int, runs: int = 1) -> Posed:
    random = np.random.default_rng(seed)
    posed = undisguised(problem, random, runs)
    for disguise in sorted(disguises, key=DISGUISES.index):
        posed = disguise(posed, random)
    return posed
