"""One minimization, as a method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
)

from ..arrays import Array
from ..errors import InputError
from ..optimizers import Result
from ..settings import MAX_VARIABLES, BfgsSettings, StopReason, validated
from .constraints import WithArguments, as_tables, box, limits_of
from .derivatives import Gradient, in_doubles
from .model import Model, Setup
from .results import real_numbers
from .single_run import run_once

Constraint: TypeAlias = LinearConstraint | NonlinearConstraint | dict[str, Any]
_MESSAGES = {
    "converged": "The point is stationary.",
    "iteration_limit": "The run has used all its iterations.",
    "no_bracket": "f keeps falling: it is unbounded below, or has a pole.",
    "not_finite": "A function or its gradient is not finite at the start.",
    "stalled": "No step gains anything, but the point is not shown to be stationary.",
    "infeasible": "No feasible point was found.",
}
_STOPPED = 99  # SciPy's status after a callback's StopIteration


class _Stopped(Exception):
    pass


def _caller(callback: Callable[..., Any] | None, path: list[tuple[Array, float]]) -> Any:
    """SciPy hands a custom method the callback as the user gave it, in either of its forms."""
    wants_result = False
    with suppress(TypeError, ValueError):
        wants_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]  # type: ignore[arg-type]

    def call(x: Array, f: float) -> None:
        path.append((x.copy(), f))
        try:
            if callback and wants_result:
                callback(intermediate_result=OptimizeResult(x=x, fun=f))
            elif callback:
                callback(x)
        except StopIteration:
            raise _Stopped from None

    return call


def _model(
    objective: WithArguments, gradient: Any, size: int, bounds: Any, constraints: Any
) -> Model:
    tables = as_tables(constraints, gradient)
    for table in tables:
        if not isinstance(table, dict) or not (
            callable(table.get("function")) or "matrix" in table
        ):
            raise InputError(
                "a constraint should be a LinearConstraint, a NonlinearConstraint, or a dict with "
                "'type' and 'fun'"
            )
    try:
        lower, upper = box(bounds, size)
    except InputError as error:
        raise InputError(f"`bounds` {error}") from None
    own: Gradient = "returned" if objective.derivative else gradient
    setup = Setup(lower, upper, own, tuple(limits_of({"gradient": gradient} | t) for t in tables))
    setup.check()
    return Model(
        [objective, *(table["function"] for table in tables if "function" in table)], setup
    )


def _settings(options: dict[str, Any]) -> BfgsSettings:
    names = {"maxiter": "max_iterations", "tol": "gradient_tolerance"}
    given = {names.get(key, key): value for key, value in options.items() if value is not None}
    known = {key: given.pop(key) for key in BfgsSettings.model_fields if key in given}
    if given:
        warnings.warn(f"Unknown solver options: {', '.join(given)}", OptimizeWarning, stacklevel=4)
    return validated(BfgsSettings, known, "options")


def _outcome(result: Result, history: Array) -> OptimizeResult:
    reason = StopReason.from_code(result.stop_reason)
    return OptimizeResult(
        {name: getattr(result, name) for name in ("x", "violation", "d_norm", "f_variation")},
        fun=result.f,
        nit=result.iterations,
        history=history,
        status=reason.code,
        stop_reason=reason,
        message=_MESSAGES[reason],
    )


def _after_stop(model: Model, start: Array, path: list[tuple[Array, float]]) -> OptimizeResult:
    x, f = path[-1]
    constraints = model.evaluate(x)[2]
    return OptimizeResult(
        x=x,
        fun=f,
        nit=len(path),
        history=np.array([model.objective(start)[0], *(value for _, value in path)]),
        violation=constraints.violation if constraints else 0.0,
        status=_STOPPED,
        message="`callback` raised `StopIteration`.",
    )


def nonsmooth_bfgs(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    jac: Callable[..., Any] | None = None,
    hess: object = None,
    hessp: object = None,
    bounds: Bounds | Sequence[tuple[float | None, float | None]] | None = None,
    constraints: Constraint | Sequence[Constraint] = (),
    callback: Callable[..., Any] | None = None,
    gradient: str | None = None,
    disp: bool = False,
    **options: float,
) -> OptimizeResult:
    """Minimize a function that may have kinks, as the `method` of `scipy.optimize.minimize`.

    It makes the run that a campaign would make from the same start.

    Parameters
    ----------
    fun, x0, args, jac, bounds, constraints, callback
        As `scipy.optimize.minimize` takes them, and passes them on. A start outside the bounds is
        moved onto them, and no function is called outside them.
    hess, hessp
        Not used.
    gradient : {"jax", "torch", "differences"}, optional
        Where the derivatives come from that are not given. The default is differences. Like those
        below, this is an entry of SciPy's `options`.
    disp : bool, optional
        Whether to print the outcome.
    options
        The fields of `BfgsSettings`. ``maxiter`` stands for ``max_iterations``, and SciPy's ``tol``
        for ``gradient_tolerance``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With ``x``, ``fun``, ``nit``, ``message``, and ``nfev``, the calls of `fun`. ``success``
        means that x is feasible and stationary, and ``status`` is the code of the ``stop_reason``.
        ``violation`` (or ``maxcv``) is the largest violation of a constraint, and ``history`` has f
        at the start and after each iteration. ``d_norm`` and ``f_variation`` are as in a store.

    References
    ----------
    F. E. Curtis, T. Mitchell and M. L. Overton, A BFGS-SQP method for nonsmooth, nonconvex,
    constrained optimization, Optim. Methods Softw. 32 (2017).

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> from scipy.optimize import minimize
    >>> def f(x):
    ...     return abs(x[0] - 2) + abs(x[1]), [1 if x[0] > 2 else -1, 1 if x[1] > 0 else -1]
    >>> result = minimize(f, [0.5, 0.5], jac=True, bounds=[(-1, 1)] * 2, method=cz.nonsmooth_bfgs)
    >>> result.success, round(result.fun, 9)
    (True, 1.0)
    """
    start, settings = real_numbers(x0, "x0"), _settings(options)
    if not (0 < len(start) <= MAX_VARIABLES and np.isfinite(start).all()):
        raise InputError(f"x0 should be from 1 to {MAX_VARIABLES:,} finite numbers")
    if gradient not in (None, *get_args(Gradient)[1:]):
        raise InputError(f'gradient should be "jax", "torch" or "differences", not {gradient!r}')
    objective = WithArguments(fun, jac if callable(jac) else None, tuple(args))
    path, calls = list[tuple[Array, float]](), Counter[int]()
    source = gradient or "differences"
    with in_doubles([source]):
        model = _model(objective, source, len(start), bounds, constraints)
        model.on_call = lambda which, _x: calls.update([which])
        start = np.clip(start, model.setup.lower, model.setup.upper)
        try:
            result, history = run_once(model, start, settings, _caller(callback, path))
        except _Stopped:
            found = _after_stop(model, start, path)
        else:
            found = _outcome(result, history)
    found.update(maxcv=found.violation, success=found.status == 0, nfev=calls[0])
    if disp:
        print(f"{found.message} f = {found.fun!r} after {found.nit} iterations.")
    return found
