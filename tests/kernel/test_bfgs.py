"""The optimizer and the hull, without a matrix in sight."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from crouzeix_hpc import BfgsSettings, StopReason
from crouzeix_hpc.kernel.machine.jit import compiled
from crouzeix_hpc.kernel.machine.memory import Reals, Struct, reals
from crouzeix_hpc.kernel.optimizer.bfgs import BfgsState, make_bfgs
from crouzeix_hpc.kernel.optimizer.hull import Hull, comes_within, shorten

ROSENBROCK, KINK, SLOPE, CLIFF, LIAR = range(5)


class Problem(Struct):
    kind: "int"
    gradient: "Reals"


@compiled
def evaluate(problem, x, _limit):
    gradient, ridge = problem.gradient, x[1] - x[0] * x[0]
    sign = math.copysign(1.0, ridge)
    if problem.kind == ROSENBROCK:
        gradient[0], gradient[1] = 0.5 * (x[0] - 1) - 2 * sign * x[0], sign
        return 0.25 * (x[0] - 1) ** 2 + abs(ridge)
    if problem.kind == KINK:
        gradient[0], gradient[1] = math.copysign(1.0, x[0]), math.copysign(3.0, x[1])
        return abs(x[0]) + 3 * abs(x[1])
    gradient[0], gradient[1] = -1.0 if problem.kind == LIAR else 1.0, 0.0
    return math.nan if problem.kind == CLIFF and x[0] < -2 else x[0]


@compiled
def differentiate(problem, gradient):
    gradient[0], gradient[1] = problem.gradient[0], problem.gradient[1]


minimize = make_bfgs(evaluate, differentiate)


@numba.njit
def solve(bfgs, problem):
    return minimize(bfgs, problem)


def run(kind, start, **settings):
    bfgs, problem = BfgsState(2, BfgsSettings(**settings)), Problem()
    problem.kind, problem.gradient = kind, reals(2)
    bfgs.search.x[:2] = start
    return StopReason.from_code(solve(bfgs, problem)), bfgs


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_nonsmooth_rosenbrock(seed):
    _, bfgs = run(ROSENBROCK, np.random.default_rng(seed).normal(size=2))
    assert bfgs.search.x[:2] == pytest.approx([1, 1], abs=1e-3)  # the hull's radius is 1e-4
    assert (np.diff(bfgs.history[: bfgs.iterations + 1]) <= 0).all()


def test_a_kink_converges_by_the_hull_though_no_gradient_is_small():
    reason, bfgs = run(KINK, [0.7, 0.31])
    assert reason == "converged"
    assert bfgs.search.f < 1e-3


def test_the_other_ways_to_stop():
    assert run(ROSENBROCK, [-1, 2], max_iterations=3)[0] == "iteration_limit"
    assert run(CLIFF, [-3, 0])[0] == "not_finite"
    reason, bfgs = run(SLOPE, [0, 0])
    assert (reason, bfgs.search.f) == ("no_bracket", -(2.0**17))  # round(log2(1e5)) doublings
    reason, bfgs = run(LIAR, [0, 0])
    assert (reason, bfgs.search.f, bfgs.search.evaluations) == ("line_search_failed", 0, 32)


def test_nan_counts_as_too_far_and_the_last_good_point_is_kept():
    reason, bfgs = run(CLIFF, [0.3, 0])
    assert reason == "line_search_failed"
    assert bfgs.search.f == pytest.approx(-2)


@numba.njit
def offer(hull, problem, tolerance):
    return comes_within(hull, problem.gradient, tolerance)


@numba.njit
def least_norm(hull):
    return shorten(hull, 0.0, math.inf)


def distance_by_nnls(points):
    """Not by `nnls` itself, which errs in SciPy 1.15 (its issue 25389)."""
    lifted, target = np.vstack([points.T, np.ones(len(points))]), np.eye(points.shape[1] + 1)[-1]
    weights = lsq_linear(lifted, target, (0, np.inf), "bvls", tol=1e-15).x
    return np.linalg.norm(weights @ points / weights.sum())


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(1, 9), st.floats(0, 1))
def test_the_hull_of_a_moving_window(seed, dimension, offset):
    points = np.random.default_rng(seed).normal(size=(40, dimension)) + offset
    hull, carrier, window = Hull(dimension, 7), Problem(), 7
    carrier.gradient = reals(dimension)
    for count, point in enumerate(points, 1):
        carrier.gradient[:dimension] = point
        expected = distance_by_nnls(points[max(0, count - window) : count])
        assert offer(hull, carrier, 0.3) == (expected <= 0.3)
    assert least_norm(hull) == pytest.approx(expected, abs=1e-10)


def test_the_hull_resolves_a_tiny_distance_among_long_vectors():
    hull, carrier = Hull(3, 5), Problem()
    carrier.gradient = reals(3)
    for point in ([1, 0, 2e-8], [-1, 1, 2e-8], [-1, -2, 2e-8]):
        carrier.gradient[:3] = point
        assert not offer(hull, carrier, 1e-8)
    assert least_norm(hull) == pytest.approx(2e-8, rel=1e-6)
