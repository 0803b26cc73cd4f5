"""Constrained problems with known minima: our method beside SciPy's SLSQP and PyGRANSO.

    python -m benchmarks.constrained [PYTHON_WITH_PYGRANSO]

PyGRANSO is under the AGPL and needs PyTorch, so it runs in an environment of its own, after
`pip install pygranso gurobipy lazy-loader 'numpy<2' 'osqp<1'` there. Every method has the same
starts, exact derivatives and one core.
"""

import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from .constrained_problems import PROBLEMS, Function, Problem

STARTS = 4
Method = Callable[[Problem, Function, np.ndarray], np.ndarray]


def _last_result(function: Function) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """SciPy asks for a constraint's values and its Jacobian separately."""
    kept: list[Any] = [None, None]

    def both(x: np.ndarray) -> Any:
        if not np.array_equal(x, kept[0]):
            kept[:] = x.copy(), function(x)
        return kept[1]

    return lambda x: both(x)[0], lambda x: np.atleast_2d(both(x)[1])


def by_scipy(problem: Problem, objective: Function, start: np.ndarray, **how: Any) -> Any:
    constraints = [
        NonlinearConstraint(values, lower, upper, jacobian)
        for function, lower, upper in problem.constraints
        for values, jacobian in [_last_result(function)]
    ]
    return minimize(
        objective, start, jac=True, bounds=problem.bounds, constraints=constraints, **how
    )


def ours(problem: Problem, objective: Function, start: np.ndarray) -> np.ndarray:
    import crouzeix_hpc as cz

    return by_scipy(problem, objective, start, method=cz.nonsmooth_bfgs).x


def slsqp(problem: Problem, objective: Function, start: np.ndarray) -> np.ndarray:
    options = {"ftol": 1e-12, "maxiter": 1000}
    return by_scipy(problem, objective, start, method="SLSQP", options=options).x


def _one_sided(problem: Problem, x: np.ndarray, equalities: bool) -> tuple[Any, Any]:
    """As c ≤ 0 or c = 0, with a column of the derivative for each; bounds too."""
    parts = [(*function(x), *limits) for function, *limits in problem.constraints]
    parts += [] if problem.bounds is None else [(x, np.eye(len(x)), *np.array(problem.bounds).T)]
    rows = []
    for values, jacobian, lower, upper in parts:
        columns = np.broadcast_arrays(np.atleast_1d(values), lower, upper)
        for value, low, high, slope in zip(*columns, np.atleast_2d(jacobian), strict=True):
            if (low == high) == equalities:
                rows += [(value - high, *slope)] * bool(high < np.inf)
                rows += [(low - value, *-slope)] * bool(-np.inf < low < high)
    return (np.array(rows)[:, :1], np.array(rows)[:, 1:].T) if rows else (None, None)


def granso(problem: Problem, objective: Function, start: np.ndarray) -> np.ndarray:
    import torch
    from pygranso.pygranso import pygranso
    from pygranso.pygransoStruct import pygransoStruct

    def everything(variables: Any) -> list[Any]:
        x = variables.x.detach().numpy().ravel()
        f, gradient = objective(x)
        parts = (
            np.reshape(gradient, (-1, 1)),
            *_one_sided(problem, x, False),
            *_one_sided(problem, x, True),
        )
        return [float(f), *(part if part is None else torch.tensor(part * 1.0) for part in parts)]

    options = pygransoStruct()
    options.x0 = torch.tensor(start[:, None])
    options.torch_device = torch.device("cpu")
    options.globalAD = False
    options.print_level = 0
    options.quadprog_info_msg = False
    options.viol_ineq_tol = options.viol_eq_tol = 1e-8  # the default leaves no room for rounding
    try:
        found = pygranso(var_spec={"x": [len(start), 1]}, combined_fn=everything, user_opts=options)
    except (Exception, SystemExit):  # where its quadratic programs fail; that run solves nothing
        return start
    return getattr(found, "best", found.final).x.numpy().ravel()


def measure(method: Method, scale: float) -> list[float]:
    """The shares solved, of all runs and of the hard ones; the median calls; and the seconds."""
    solved = []
    calls = []
    seconds = 0.0
    method(PROBLEMS[0], PROBLEMS[0].objective, PROBLEMS[0].starts(1)[0])  # for its imports
    for problem in PROBLEMS:

        def objective(x: np.ndarray, problem: Problem = problem) -> tuple[float, np.ndarray]:
            calls[-1] += 1
            value, gradient = problem.objective(x)
            return scale * value, scale * gradient

        for start in problem.starts(STARTS):
            calls.append(0)
            began = time.process_time()
            x = method(problem, objective, start)
            seconds += time.process_time() - began
            solved.append(problem.is_solved_by(x))
    hard = np.repeat([problem.is_hard for problem in PROBLEMS], STARTS)
    return [np.mean(solved), np.mean(solved, where=hard), float(np.median(calls)), seconds]


def _row(name: str, scale: float, figures: list[float]) -> str:
    return "| {} | {:g} | {:.1%} | {:.1%} | {:.0f} | {:.1f} |".format(name, scale, *figures)


def main(other_python: str | None = None) -> None:
    print(
        f"{len(PROBLEMS)} problems, {sum(p.is_hard for p in PROBLEMS)} hard; {STARTS} starts each"
    )
    print("| method | f times | solved | hard ones solved | median calls | CPU seconds |")
    for scale in (1.0, 1e6):
        for name, method in (("ours", ours), ("SLSQP", slsqp)):
            print(_row(name, scale, measure(method, scale)), flush=True)
        if other_python:
            command = [other_python, "-m", __spec__.name, "--granso", str(scale)]
            output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
            print(_row("PyGRANSO", scale, json.loads(output.splitlines()[-1])), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--granso"]:
        print("\n" + json.dumps(measure(granso, float(sys.argv[2]))))
    else:
        main(*sys.argv[1:])
