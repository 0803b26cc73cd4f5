"""Bounds and constraints as users write them, in a job or as SciPy's objects."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..settings import MAX_CONSTRAINED, MAX_VARIABLES, is_plain_row, plain
from .model import Constraint


def _numbers(given: Any, blank: float) -> Array:
    """Read limits as an array. None stands for no limit, as does "inf" in a store's job."""
    entries = np.array(given, object)
    try:
        if any(isinstance(e, str | bool) and e not in ("inf", "-inf") for e in entries.flat):
            raise TypeError
        numbers = np.where(entries == None, blank, entries).astype(float)  # noqa: E711
    except (TypeError, ValueError):
        raise InputError("should be numbers") from None
    if np.isnan(numbers).any():
        raise InputError("should have no NaN")
    return numbers


def limits(lower: Any, upper: Any, noun: str) -> tuple[Array, Array]:
    """Check lower and upper limits, each one number or a vector. `noun` is what an entry limits."""
    low = _numbers(lower, -math.inf)
    high = _numbers(upper, math.inf)
    sizes_fit = low.size == high.size or 1 in (low.size, high.size)
    if max(low.ndim, high.ndim) > 1 or not sizes_fit:
        raise InputError("should have one lower and one upper limit, or as many of each")
    low, high = map(np.atleast_1d, np.broadcast_arrays(low, high))
    is_empty = (low > high) | (low == math.inf) | (high == -math.inf)
    if is_empty.any():
        k = is_empty.argmax()
        place = f" for {noun} {k}" if len(low) > 1 else ""
        raise InputError(f"has the lower limit {low[k]:g} and the upper limit {high[k]:g}{place}")
    return low, high


def _tolerance(given: Any) -> Array | None:
    if given is None:
        return None
    with suppress(InputError):
        numbers = np.atleast_1d(_numbers(given, math.nan))
        if numbers.ndim == 1 and numbers.size and ((numbers >= 0) & (numbers < math.inf)).all():
            return numbers
    raise InputError(
        "a constraint's tolerance should be one number from 0 on, or one for each value"
    )


def difference_steps(given: Any, size: int, key: str) -> Array | None:
    """Return a step for each variable, from one for all or one for each."""
    if given is None:
        return None
    with suppress(InputError):
        steps = _numbers(given, math.nan)
        if steps.shape in ((), (1,), (size,)) and ((steps > 0) & (steps < math.inf)).all():
            return np.broadcast_to(steps, size)
    raise InputError(f"`{key}` should be one positive number, or one for each of {size} variables")


def _check_shape(shape: tuple[int, ...]) -> None:
    if max(shape, default=0) > MAX_CONSTRAINED:
        raise InputError(
            f"has the shape {shape}; the limit is {MAX_CONSTRAINED:,} rows and as many columns"
        )


def _matrix(given: Any) -> Array:
    """Read a matrix. Rows of plain numbers are taken at once, since there may be a million
    numbers."""
    if isinstance(given, list) and given and all(map(is_plain_row, given)):
        _check_shape((len(given), len(given[0])))
        with suppress(ValueError):  # the rows differ in length
            return np.array(given, float)
    return given if isinstance(given, np.ndarray) else _numbers(given, math.nan)


def _dense(matrix: Any) -> Array:
    """Make a matrix dense, once its shape has passed: a sparse one may stand for gigabytes."""
    try:
        _check_shape(np.shape(matrix))
    except InputError as error:
        raise InputError(f"a constraint's matrix {error}") from None
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float)


def constraint_of(table: Mapping[str, Any]) -> Constraint:
    """Make a Constraint from a table with the keys of a job."""
    try:
        lower, upper = limits(table.get("lower"), table.get("upper"), "value")
    except InputError as error:
        raise InputError(f"a constraint's range {error}") from None
    tolerance = _tolerance(table.get("tolerance"))
    if table.get("matrix") is None:
        is_vectorized = bool(table.get("vectorized"))
        return Constraint(lower, upper, table["gradient"], None, is_vectorized, tolerance)
    try:
        matrix = np.atleast_2d(_matrix(table["matrix"]))
    except InputError as error:
        raise InputError(f"a constraint's matrix {error}") from None
    if matrix.ndim > 2 or not (matrix.size and np.isfinite(matrix).all()):
        raise InputError("a constraint's matrix should be rows of finite numbers")
    if len(lower) not in (1, len(matrix)):
        raise InputError(f"a constraint has {len(matrix)} rows, but {len(lower)} limits")
    if tolerance is not None and len(tolerance) not in (1, len(matrix)):
        raise InputError(f"a constraint has {len(matrix)} rows, but {len(tolerance)} tolerances")
    return Constraint(lower, upper, matrix=matrix, tolerance=tolerance)


def as_pairs(bounds: Any) -> Any:
    """Turn SciPy's Bounds or an iterator into a pair for each variable, and leave all else as it
    is."""
    if isinstance(bounds, Iterator):
        return plain(list(islice(bounds, MAX_VARIABLES + 1)))
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).tolist()
    return bounds


def box(bounds: Any, size: int) -> tuple[Array, Array]:
    """Return the lower and the upper bounds, from one pair for all variables or a pair for each."""
    pairs = np.array((None, None) if bounds is None else as_pairs(bounds), object)
    if pairs.shape not in ((2,), (1, 2), (size, 2)):
        raise InputError(f"should be one pair [lower, upper], or one for each of {size} variables")
    low, high = limits(pairs[..., 0], pairs[..., 1], "variable")
    return np.broadcast_to(low, size), np.broadcast_to(high, size)


@dataclass(frozen=True)
class WithArguments:
    """SciPy's separate functions for values and derivatives as one."""

    func: Callable[..., Any]
    derivative: Callable[..., Any] | None
    arguments: tuple[Any, ...]

    def __call__(self, x: Any) -> Any:
        if self.derivative is None:
            return self.func(x, *self.arguments)
        return self.func(x.copy(), *self.arguments), self.derivative(x, *self.arguments)


def _table_of(constraint: Any, gradient: str) -> Any:
    """Turn one of SciPy's constraints into a table of a job, and leave all else as it is."""
    if np.any(getattr(constraint, "keep_feasible", False)):
        raise InputError(
            "keep_feasible is not supported: only bounds are kept at every trial point"
        )
    if hasattr(constraint, "A") and hasattr(constraint, "lb"):
        return {"matrix": _dense(constraint.A), "lower": constraint.lb, "upper": constraint.ub}
    if isinstance(constraint, Mapping) and hasattr(constraint.get("matrix"), "shape"):
        is_real = str(getattr(constraint["matrix"], "dtype", "")).startswith(("float", "int"))
        return {**constraint, "matrix": _dense(constraint["matrix"])} if is_real else constraint
    if isinstance(constraint, Mapping) and "fun" in constraint:
        if (kind := str(constraint.get("type")).lower()) not in ("eq", "ineq"):
            raise InputError(f"a constraint's type should be 'eq' or 'ineq', not {kind!r}")
        fun = constraint["fun"]
        jac = constraint.get("jac")
        arguments = constraint.get("args", ())
        lower = 0.0
        upper = 0.0 if kind == "eq" else None
    elif hasattr(constraint, "fun") and hasattr(constraint, "lb"):
        fun = constraint.fun
        jac = constraint.jac
        arguments = ()
        lower = constraint.lb
        upper = constraint.ub
    else:
        return constraint
    function = WithArguments(fun, jac if callable(jac) else None, tuple(arguments))
    fallback = gradient if gradient in ("jax", "torch") else "differences"
    source = "returned" if callable(jac) else fallback
    table = {"function": function, "lower": lower, "upper": upper, "gradient": source}
    if isinstance(constraint, Mapping) and "tolerance" in constraint:
        table["tolerance"] = constraint["tolerance"]
    return table | {"vectorized": False}


def as_tables(constraints: Any, gradient: str) -> list[Any]:
    """Return the constraints as tables with the keys of a job, also from SciPy's three forms."""
    several = constraints if isinstance(constraints, list | tuple | Iterator) else [constraints]
    return [_table_of(each, gradient) for each in several if each is not None]
