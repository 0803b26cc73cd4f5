"""A run reaches a minimum, and says `converged` only there."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from crouzeix_hpc import StopReason
from tests.optimizers.functions import (
    SINGLE_MINIMA,
    cb2,
    cosh,
    largest_square,
    lennard_jones,
    minimize,
    rosenbrock,
    scaled,
)

SEEDS = st.integers(0, 10**6)


def powers_of_ten(most):
    return st.floats(-most, most).map(lambda power: 10.0**power)


def reasons(rows):
    return {StopReason.from_code(int(code)) for code in rows["stop_reason"]}


def normal(*shape):
    return np.random.default_rng(1).normal(size=shape)


@pytest.mark.slow
@given(
    problem=st.sampled_from(SINGLE_MINIMA),
    x_scale=powers_of_ten(60),
    f_scale=powers_of_ten(100),
    offset=st.sampled_from([0, 1, -1e3]),
    wildness=st.sampled_from([1e-6, 1, 50]),
    seed=SEEDS,
)
def test_runs_converge_at_any_scale_and_the_variation_bounds_the_error(
    problem, x_scale, f_scale, offset, wildness, seed
):
    function, least = problem
    starts = x_scale * wildness * np.random.default_rng(seed).uniform(-1, 1, (4, 2))
    rows = minimize(scaled(function, x_scale, f_scale, offset), starts)
    errors, variations = rows["f"] / f_scale - offset - least, rows["f_variation"] / f_scale
    assert reasons(rows) == {"converged"}
    assert (abs(errors) <= 16 * variations + 1e-15).all()
    assert (variations <= 1e-9 * max(1, abs(offset))).all()


@pytest.mark.slow
def test_thirteen_atoms_from_the_unit_cube_end_in_one_piece_at_a_minimum():
    rows = minimize(lennard_jones, np.random.default_rng(1).uniform(size=(50, 39)))
    is_minimum = []
    for x in rows["x"]:
        distances = np.linalg.norm(x.reshape(-1, 1, 3) - x.reshape(-1, 3), axis=2)
        is_whole = connected_components(distances < 1.6)[0] == 1
        is_minimum.append(is_whole and np.linalg.norm(lennard_jones(x)[1]) < 1e-4)
    assert np.mean(is_minimum) >= 0.95


def test_starts_near_overflow_and_on_a_flat_tail_reach_the_bottom():
    assert minimize(cosh, np.random.default_rng(1).uniform(-700, 700, (30, 3)))["f"].max() < 1e-14
    rows = minimize(lambda x: (1 - np.exp(-x @ x), 2 * x * np.exp(-x @ x)), 3 * normal(30, 2))
    assert rows["f"].max() < 1e-14 and (rows["f_start"] == 1).any()


@pytest.mark.parametrize("function", [cb2, rosenbrock])
def test_variables_may_differ_in_scale(function):
    units = np.array([1e-6, 1e6])
    rows = minimize(scaled(function, units), units * normal(20, 2))
    assert rows["f"] == pytest.approx(dict(SINGLE_MINIMA)[function], abs=1e-10)


def test_a_quadratic_with_the_condition_1e10_is_solved():
    Q = np.linalg.qr(normal(10, 10))[0]
    H = Q * np.logspace(0, 10, 10) @ Q.T
    rows = minimize(lambda x: ((x - 1) @ H @ (x - 1) / 2 + 1, H @ (x - 1)), normal(10, 10))
    assert reasons(rows) == {"converged"} and (rows["f"] - 1 <= rows["f_variation"]).all()
    assert rows["f"] == pytest.approx(1, abs=1e-11)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (np.log(x @ x), 2 * x / (x @ x)),
        lambda x: (np.log(abs(x - 1)).sum(), 1 / (x - 1)),
        lambda x: (-1 / ((x - 1) @ (x - 1)), 2 * (x - 1) / ((x - 1) @ (x - 1)) ** 2),
        lambda x: (np.log(abs(x[0] - 1)) + x[1] ** 2, [1 / (x[0] - 1), 2 * x[1]]),
        lambda x: (x.sum(), np.ones(2)),
        lambda x: (-np.log1p(x @ x), -2 * x / (1 + x @ x)),
    ],
)
@pytest.mark.parametrize(("x_scale", "f_scale"), [(1, 1), (1e-30, 1e20), (1e9, 1e-9)])
def test_a_pole_or_an_endless_slope_is_divergence(function, x_scale, f_scale):
    rows = minimize(scaled(function, x_scale, f_scale), x_scale * normal(20, 2))
    assert reasons(rows) == {"no_bracket"}


def test_a_cusp_is_no_pole():
    def root(x):
        return np.sqrt(abs(x - 0.3)).sum(), np.sign(x - 0.3) / (2 * np.sqrt(abs(x - 0.3)) + 1e-300)

    rows = minimize(root, normal(20, 2))
    assert reasons(rows) == {"converged"} and (rows["f"] <= 16 * rows["f_variation"]).all()


@pytest.mark.parametrize(
    ("function", "settings"),
    [
        # No gradient of the first is below 1, and the second only levels off.
        (
            lambda x: (np.exp(x[0]) - x[0] + x[1], [np.exp(x[0]) - 1, 1]) if x[1] >= 0 else np.inf,
            {},
        ),
        (lambda x: (1 + np.exp(-x).sum(), -np.exp(-x)), {}),
        (rosenbrock, {"max_iterations": 5}),
        (largest_square, {"max_iterations": 12}),
    ],
)
def test_a_run_that_ends_where_f_has_a_slope_has_not_converged(function, settings):
    rows = minimize(function, np.random.default_rng(1).uniform(10, 30, (10, 2)), **settings)
    assert reasons(rows) <= {"stalled", "iteration_limit"}


def test_a_run_against_a_jump_has_not_converged():
    rows = minimize(lambda x: (x @ x + 5 * (x[0] < 1), 2 * x), abs(normal(200, 2)) * 3 + 1)
    at_jump = abs(rows["x"][:, 0] - 1) < 1e-9
    assert at_jump.any() and (rows["stop_reason"][at_jump] != StopReason.CONVERGED.code).all()
