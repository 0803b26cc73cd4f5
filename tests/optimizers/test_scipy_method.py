"""`nonsmooth_bfgs` as SciPy calls it."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    basinhopping,
    minimize,
    rosen,
    rosen_der,
)

import crouzeix_hpc as cz

INF = np.inf


def solve(*arguments, **keywords):
    return minimize(*arguments, method=cz.nonsmooth_bfgs, **keywords)


def distance(x, centre=(1, 2.5)):
    return np.sum((x - centre) ** 2)


ROWS, ENDS = np.array([[1, -2], [-1, -2], [-1, 2]]), np.array([2, 6, 2])


@pytest.mark.parametrize("bounds", [[(0, None), (0, None)], Bounds(0, INF), Bounds([0, 0], [9, 9])])
@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, A: A @ x + ENDS, "args": (ROWS,)},
        [{"type": "INEQ", "fun": lambda x: ROWS @ x + ENDS, "jac": lambda x: ROWS}],
        {"type": "eq", "fun": lambda x: x[0] - 2 * x[1] + 2},
        LinearConstraint(ROWS, -ENDS),
        LinearConstraint(sparse.csr_array(ROWS), -ENDS),
        (NonlinearConstraint(lambda x: ROWS @ x, -ENDS, INF),),
        NonlinearConstraint(lambda x: ROWS @ x, -ENDS, INF, lambda x: sparse.csr_array(ROWS)),
    ],
)
def test_every_form_of_bounds_and_constraints(bounds, constraints):
    """Example 16.4 of Nocedal and Wright, Numerical Optimization (2006)."""
    result = solve(distance, [2, 0], bounds=bounds, constraints=constraints)
    assert isinstance(result, OptimizeResult) and result.success and result.status == 0
    assert result.x == pytest.approx([1.4, 1.7], abs=1e-7) and result.violation < 1e-12


@pytest.mark.parametrize("jac", [None, "2-point", True, lambda x, c: 2 * (x - c)])
def test_arguments_and_every_form_of_the_gradient(jac):
    calls = []

    def function(x, centre):
        calls.append(x)
        return (distance(x, centre), 2 * (x - centre)) if jac is True else distance(x, centre)

    result = solve(function, [0, 0], (np.array([3, 4]),), jac=jac)
    assert result.x == pytest.approx([3, 4], abs=1e-6)
    assert result.nfev == len(calls) or jac is True  # SciPy then skips a repeated point


@pytest.mark.parametrize("bounds", [None, [(-2, 0.5)] * 2])
def test_both_forms_of_callback_see_the_history_and_can_stop(bounds):
    points, values, problem = [], [], {"jac": rosen_der, "bounds": bounds}
    result = solve(rosen, [-1.2, 0], callback=points.append, **problem)
    assert len(points) == result.nit > 5 and result.history[0] == rosen([-1.2, 0])
    assert list(map(rosen, points)) == result.history[1 : result.nit + 1].tolist()
    assert result.history[-1] == result.fun and (np.diff(result.history) <= 0).all()

    def stop(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 3:
            raise StopIteration

    stopped = solve(rosen, [-1.2, 0], callback=stop, **problem)
    assert (stopped.success, stopped.status, stopped.nit) == (False, 99, 3)
    assert stopped.history.tolist() == result.history[:4].tolist()
    assert stopped.fun == rosen(stopped.x)


def test_options():
    def lifted(x):
        return rosen(x) + 1, rosen_der(x)

    exact, loose = (solve(lifted, [-1.2, 1], jac=True, tol=tol) for tol in (None, 1e-2))
    assert loose.nit < exact.nit and exact.fun < 1 + 1e-14 and loose.fun < 1 + 1e-2
    short = solve(lifted, [-1.2, 1], jac=True, options={"maxiter": 2})
    assert (short.nit, short.success, short.stop_reason) == (2, False, "iteration_limit")
    with pytest.warns(OptimizeWarning, match="Unknown solver options: ftol"):
        solve(lifted, [-1.2, 1], jac=True, options={"ftol": 1})


def test_tol_yields_to_an_option():
    def run(**keywords):
        return solve(lambda x: rosen(x) + 1, [-1.2, 1], jac=rosen_der, **keywords).nit

    assert run(tol=0.1) < run(tol=0.1, options={"gradient_tolerance": 1e-8}) == run()


def test_bounds_from_zip_and_a_callback_with_a_state():
    seen = []

    def watch(x, state):
        seen.append(state.fun == rosen(x))
        return state.nit == 4

    result = solve(rosen, [-1.2, 0], bounds=zip([-2, -2], [0.5, 2], strict=True), callback=watch)
    assert seen == [True] * 4 and result.status == 99


def test_within_basinhopping_whose_steps_leave_the_bounds():
    def wavy(x):
        assert (np.abs(x) <= 3).all()
        return np.abs(x - 2).sum() + 2 * np.abs(np.sin(np.pi * x)).sum()

    local = {"method": cz.nonsmooth_bfgs, "bounds": [(-3, 3)] * 2}
    result = basinhopping(wavy, [-2.9, -2.9], 60, stepsize=2, minimizer_kwargs=local, rng=1)
    assert result.success and result.x == pytest.approx([2, 2], abs=1e-6)


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"bounds": [(0, 1), (2, 1)]}, "lower limit 2 and the upper limit 1 for variable 1"),
        ({"bounds": [(0, 1)] * 3}, "one for each of 2 variables"),
        ({"constraints": {"type": "less", "fun": sum}}, "'eq' or 'ineq'"),
        ({"constraints": [sum]}, "should be a LinearConstraint"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, "3 columns, not 2"),
        ({"constraints": NonlinearConstraint(np.sin, [0] * 3, 1)}, "2 values, but 3 limits"),
        ({"constraints": NonlinearConstraint(np.sin, 0, 1, np.cos)}, r"\(2,\), not \(2, 2\)"),
        ({"constraints": NonlinearConstraint(sum, 0, 1, keep_feasible=True)}, "keep_feasible"),
        ({"options": {"gradient": "autograd"}}, '"jax", "torch" or "differences"'),
        ({"constraints": LinearConstraint([1, 1], 0, 1, keep_feasible=True)}, "keep_feasible"),
        ({"options": {"noise": 2}}, "`noise` should be"),
        ({"options": {"eps": [1e-3] * 3}}, "`eps`"),
        ({"options": {"difference_step": 0}}, "`difference_step`"),
        ({"options": {"maxiter": -1}}, "max_iterations"),
    ],
)
def test_wrong_arguments_are_named(keywords, named):
    with pytest.raises(cz.InputError, match=named):
        solve(distance, [2, 0], **keywords)
