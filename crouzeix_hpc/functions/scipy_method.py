"""One minimization, as a method of `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from numbers import Real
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
from ..optimizers import Result, Verdict
from ..settings import MAX_VARIABLES, BfgsSettings, StopReason, validated
from .constraints import WithArguments, as_tables, box, constraint_of, difference_steps
from .derivatives import Gradient, in_doubles
from .diagnosis import explain, wrong_derivative
from .model import Model, Setup
from .results import real_numbers
from .single_run import minimizer_of, run_once

ScipyConstraint: TypeAlias = LinearConstraint | NonlinearConstraint | dict[str, Any]
_SCIPYS_NAMES = {
    "maxiter": "max_iterations",
    "maxfev": "max_evaluations",
    "maxfun": "max_evaluations",
    "tol": "gradient_tolerance",
}
_STOPPED = 99  # SciPy's status after a callback's StopIteration


class _Stopped(Exception):
    pass


def _form_of(callback: Callable[..., Any]) -> str:
    """Tell which of SciPy's three forms a callback has, since a custom method gets it as it was
    given."""
    with suppress(TypeError, ValueError):  # it has no signature
        signature = inspect.signature(callback)
        if list(signature.parameters) == ["intermediate_result"]:
            return "result"
        try:
            signature.bind(None)
        except TypeError:
            return "x and state"
    return "x"


def _caller(callback: Callable[..., Any] | None, path: list[tuple[Array, float]]) -> Any:
    form = callback and _form_of(callback)

    def call(x: Array, f: float) -> None:
        path.append((x.copy(), f))
        if not callback:
            return
        state = OptimizeResult(x=x, fun=f, nit=len(path))
        try:
            if form == "result":
                callback(intermediate_result=state)
            elif form == "x":
                callback(x)
            elif callback(x, state):  # as for trust-constr, a true result stops the run
                raise _Stopped
        except StopIteration:
            raise _Stopped from None

    return call


def _traits(options: dict[str, Any], size: int) -> dict[str, Any]:
    """Take the options on noise and differences out of the others, as fields of a Setup."""
    noise = options.pop("noise", None) or 0.0
    if not (isinstance(noise, Real) and 0 <= float(noise) < 1):
        raise InputError(f"`noise` should be a relative error from 0 to below 1, not {noise!r}")
    keys = "difference_step", "eps", "finite_diff_rel_step"
    own, eps, relative = (difference_steps(options.pop(key, None), size, key) for key in keys)
    return {"noise": float(noise), "steps": eps if own is None else own, "relative_steps": relative}


def _model(
    objective: WithArguments, gradient: Any, size: int, bounds: Any, constraints: Any, **traits: Any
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
    setup = Setup(
        lower, upper, own, tuple(constraint_of({"gradient": gradient} | t) for t in tables)
    )
    setup = setup._replace(**traits)
    setup.check()
    return Model(
        [objective, *(table["function"] for table in tables if "function" in table)], setup
    )


def _settings(options: dict[str, Any]) -> BfgsSettings:
    given = {key: value for key, value in options.items() if value is not None}
    for scipys, ours in _SCIPYS_NAMES.items():
        if scipys in given:
            given.setdefault(ours, given.pop(scipys))
    known = {key: given.pop(key) for key in BfgsSettings.model_fields if key in given}
    if given:
        warnings.warn(f"Unknown solver options: {', '.join(given)}", OptimizeWarning, stacklevel=4)
    return validated(BfgsSettings, known, "options")


def _outcome(
    model: Model, start: Array, settings: BfgsSettings, result: Result, verdict: Verdict
) -> OptimizeResult:
    reason = result.reason
    if reason == StopReason.INFEASIBLE and result.iterations >= settings.max_iterations:
        reason = StopReason.ITERATION_LIMIT
    if reason == StopReason.INFEASIBLE and result.evaluations == settings.max_evaluations:
        reason = StopReason.EVALUATION_LIMIT
    message = explain(model, result._replace(stop_reason=reason.code), verdict, settings)
    is_suspect = reason != StopReason.CONVERGED or verdict.has_doubts
    # The check would call the function beyond a budget.
    if is_suspect and reason != StopReason.NOT_FINITE and not settings.has_budget:
        with np.errstate(all="ignore"):
            fault = wrong_derivative(model, [start])
        if fault:
            message = fault
            if reason == StopReason.CONVERGED:
                reason = StopReason.STALLED
    return OptimizeResult(
        x=result.x,
        fun=result.f,
        jac=verdict.gradient,
        multipliers=verdict.multipliers,
        bound_multipliers=verdict.bound_multipliers,
        violation=result.violation,
        d_norm=result.d_norm,
        f_variation=result.f_variation if reason == StopReason.CONVERGED else math.inf,
        nit=result.iterations,
        status=reason.code,
        stop_reason=reason,
        message=message,
    )


def _after_stop(model: Model, start: Array, path: list[tuple[Array, float]]) -> OptimizeResult:
    x, f = path[-1]
    return OptimizeResult(
        x=x,
        fun=f,
        nit=len(path),
        history=np.array([model.evaluate(start)[0], *(value for _, value in path)]),
        violation=model.violation(x),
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
    constraints: ScipyConstraint | Sequence[ScipyConstraint] = (),
    callback: Callable[..., Any] | None = None,
    gradient: str | None = None,
    disp: bool = False,
    **options: ArrayLike,
) -> OptimizeResult:
    """Minimize a function that may have kinks, as the `method` of `scipy.optimize.minimize`.

    It makes the run that a campaign would make from the same start.

    Parameters
    ----------
    fun, x0, args, jac, bounds, constraints, callback
        As `scipy.optimize.minimize` takes them, and passes them on. A start outside the bounds is
        moved onto them, and no function is called outside them. A constraint that is a dict may
        have a ``"tolerance"``, in its own units.
    hess, hessp
        Not used.
    gradient : {"jax", "torch", "differences"}, optional
        Where the derivatives come from that are not given. The default is differences. Like those
        below, this is an entry of SciPy's `options`.
    disp : bool, optional
        Whether to print the outcome.
    options
        The fields of `BfgsSettings`. ``maxiter`` stands for ``max_iterations``, ``maxfev`` or
        ``maxfun`` for ``max_evaluations``, and SciPy's ``tol``
        for ``gradient_tolerance`` unless that is given too. It may end a run early, but the
        verdict stays as strict. ``noise`` is the relative error of f, if you know it.
        ``difference_step``, or SciPy's ``eps``, fixes the step of the differences, and SciPy's
        ``finite_diff_rel_step`` fixes it as a share of max(1, ``|x|``). Each is one number, or
        one for each variable.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With ``x``, ``fun``, ``nit``, ``message``, and ``nfev``, the calls of `fun`. ``success``
        means that x is feasible and stationary, and ``status`` is the code of the ``stop_reason``.
        ``violation`` (or ``maxcv``) is the largest violation of a constraint, and ``history`` has f
        at the start and after each iteration. ``d_norm`` and ``f_variation`` are as in a store,
        but the second is infinite without success. ``jac`` is the gradient of f at x. With the
        Jacobian J of the constraints, the ``multipliers`` λ and the ``bound_multipliers`` μ make
        ∇f + Jᵀλ + μ = 0, so both are positive at an upper limit. At a kink, that holds for a mean
        of the gradients around x. A multiplier that is not known is NaN.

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
    start = real_numbers(x0, "x0")
    traits = _traits(options, len(start))
    settings = _settings(options)
    if not (0 < len(start) <= MAX_VARIABLES and np.isfinite(start).all()):
        raise InputError(f"x0 should be from 1 to {MAX_VARIABLES:,} finite numbers")
    if gradient not in (None, *get_args(Gradient)[1:]):
        raise InputError(f'gradient should be "jax", "torch" or "differences", not {gradient!r}')
    objective = WithArguments(fun, jac if callable(jac) else None, tuple(args))
    path = list[tuple[Array, float]]()
    calls = Counter[int]()
    source = gradient or "differences"
    with in_doubles([source]):
        model = _model(objective, source, len(start), bounds, constraints, **traits)
        model.on_call = lambda which, _x: calls.update([which])
        start = np.clip(start, model.setup.lower, model.setup.upper)
        try:
            minimizer = minimizer_of(model, settings)
            result, verdict, history = run_once(minimizer, start, _caller(callback, path))
        except _Stopped:
            found = _after_stop(model, start, path)
        else:
            found = _outcome(model, start, settings, result, verdict)
            found.history = history
    found.update(maxcv=found.violation, success=found.status == 0, nfev=calls[0])
    if disp:
        print(f"{found.message} f = {found.fun!r} after {found.nit} iterations.")
    return found
