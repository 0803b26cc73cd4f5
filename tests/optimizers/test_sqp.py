"""Runs within bounds and constraints. The problems' module says where their values come from."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog, minimize

import crouzeix_hpc as cz
from benchmarks.constrained_problems import PROBLEMS, largest, linear, taxicab
from crouzeix_hpc.problems.objective.values import VARIATIONS

INF = np.inf


def solve(objective, start, bounds=None, constraints=(), has_gradient=True, **options):
    """It also sees to it that no function is called outside the bounds."""
    lower, upper = np.array(bounds or (-INF, INF), float).T

    def part(function, which):
        def inside(x):
            assert (lower <= x).all() and (x <= upper).all()
            return function(x)[which]

        return inside if has_gradient or not which else None

    limits = [
        NonlinearConstraint(part(c, 0), low, high, part(c, 1)) for c, low, high in constraints
    ]
    settings = {"bounds": bounds, "constraints": limits, "options": options}
    return minimize(
        part(objective, 0), start, (), cz.nonsmooth_bfgs, part(objective, 1), **settings
    )


def solve_scaled(problem, start, f_scale=1.0, c_scale=1.0, x_scale=1.0, **options):
    def scaled(function, scale):
        def both(x):
            value, derivative = function(x / x_scale)
            return scale * value, scale / x_scale * derivative

        return both

    limits = [(scaled(c, c_scale), a * c_scale, b * c_scale) for c, a, b in problem.constraints]
    bounds = problem.bounds and (x_scale * np.array(problem.bounds)).tolist()
    return solve(scaled(problem.objective, f_scale), x_scale * start, bounds, limits, **options)


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_known_minima_are_reached_and_called_stationary(problem):
    result = solve_scaled(problem, problem.starts(1)[0])
    assert result.success and problem.is_solved_by(result.x)
    assert result.violation == pytest.approx(problem.violation(result.x), abs=1e-15)


POWERS = st.integers(-30, 30).map(lambda k: 10.0**k)


@pytest.mark.slow
@given(st.sampled_from(PROBLEMS), POWERS, POWERS, st.integers(-8, 8).map(lambda k: 10.0**k))
def test_no_scale_matters(problem, f_scale, c_scale, x_scale):
    result = solve_scaled(problem, problem.starts(2)[1], f_scale, c_scale, x_scale)
    assert result.success and problem.is_solved_by(result.x / x_scale)


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_with_differences_the_variation_bounds_the_error(problem):
    result = solve_scaled(problem, problem.starts(1)[0], has_gradient=False)
    size = max(1, abs(problem.least))
    assert abs(result.fun - problem.least) <= 1e-4 * size and result.violation <= 1e-7
    if result.success:  # the published values have eight digits
        assert result.fun - problem.least <= VARIATIONS * result.f_variation + 1e-7 * size


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["linear", "curved", "kinked"])
def test_200_variables_and_200_constraints(kind):
    random, size = np.random.default_rng(0), 200
    A, c = random.normal(size=(200, size)), random.normal(size=size)
    if kind == "linear":
        least = linprog(c, A, np.ones(200), bounds=(-1, 1)).fun
        objective, limits = linear(c), (linear(A), -INF, 1)
    elif kind == "curved":  # each xᵢ goes to the far end of its own interval
        radii = random.uniform(0.1, 0.9, size)
        least, objective = -np.abs(c) @ radii, linear(c)
        limits = lambda x: ((x / radii) ** 2, np.diag(2 * x / radii**2)), -INF, 1
    else:
        rows = np.block([[-A, np.zeros((200, 1))], [np.eye(size), -np.ones((size, 1))]])
        box = [(-1, 1)] * size + [(None, None)]
        limit = np.r_[np.ones(200), -c]
        least = linprog(np.eye(size + 1)[-1], rows, limit, bounds=box).fun
        objective, limits = largest(linear(np.eye(size), -c)), (linear(A), -1, INF)
    result = solve(objective, random.uniform(-1, 1, size), [(-1, 1)] * size, [limits])
    assert result.success and result.violation < 1e-9
    assert result.fun == pytest.approx(least, rel=1e-8)


def disc(x):
    return x @ x, 2 * x


@pytest.mark.parametrize("scale", [1, 1e-12, 1e12])
def test_constraints_that_contradict_each_other_give_no_success(scale):
    limits = [(disc, -INF, 1), (linear([scale, 0]), 2 * scale, INF)]
    result = solve(linear([1, 1]), [0.3, 0.5], None, limits)
    assert (result.success, result.stop_reason) == (False, "infeasible")
    assert 1 - 1e-6 <= result.x[0] <= 2 + 1e-6


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_a_narrow_contradiction_is_one(gap):
    limits = [(linear([1, 1]), 1 + gap, INF), (linear([1, 1]), -INF, 1)]
    assert solve(disc, [3.0, -1.0], None, limits).stop_reason == "infeasible"


def test_a_function_that_falls_along_a_constraint_diverges():
    result = solve(linear([1, 0]), [0.0, 0.0], None, [(linear([1, -1]), 0, 0)])
    assert (result.success, result.stop_reason) == (False, "no_bracket")


def test_a_run_that_is_cut_short_keeps_its_best_feasible_point():
    problem = next(each for each in PROBLEMS if each.name == "HS43")
    result = solve_scaled(problem, problem.starts(1)[0], maxiter=3)
    assert result.stop_reason == "iteration_limit"
    assert problem.violation(result.x) == 0 and result.fun <= result.history[0]


@given(st.integers(0, 2**32), st.integers(1, 6), st.booleans())
def test_the_nearest_point_of_a_box_is_found_from_a_wild_start(seed, size, is_kinked):
    random = np.random.default_rng(seed)
    centre, lower = 2 * random.normal(size=(2, size))
    upper = lower + random.choice([0, 1e-3, 1, INF], size)
    start = np.clip(random.normal(size=size) * 10.0 ** random.integers(-3, 7), lower, upper)
    distance = taxicab(linear(np.eye(size), centre)) if is_kinked else lambda x: disc(x - centre)
    result = solve(distance, start, np.column_stack([lower, upper]).tolist())
    assert result.success
    assert result.fun == pytest.approx(distance(np.clip(centre, lower, upper))[0], abs=1e-9)


def test_repeated_and_constant_constraints_do_no_harm():
    same = LinearConstraint([[1, 1], [2, 2], [0, 0]], [1, 2, -1], [1, 2, 1])
    result = minimize(disc, [3, 1], jac=True, constraints=same, method=cz.nonsmooth_bfgs)
    assert result.success and result.x == pytest.approx([0.5, 0.5])


def test_a_transport_problem_whose_equalities_are_redundant():
    """Supply equals demand, so any one equality follows from the others."""
    costs = np.random.default_rng(0).uniform(1, 9, 12)
    rows = np.vstack([np.kron(np.eye(3), np.ones(4)), np.kron(np.ones(3), np.eye(4))])
    totals = [20, 30, 25, 10, 25, 15, 25]
    result = minimize(
        linear(costs),
        np.ones(12),
        jac=True,
        bounds=[(0, None)] * 12,
        constraints=LinearConstraint(rows, totals, totals),
        method=cz.nonsmooth_bfgs,
    )
    assert result.success
    assert result.fun == pytest.approx(linprog(costs, A_eq=rows, b_eq=totals).fun, rel=1e-12)
