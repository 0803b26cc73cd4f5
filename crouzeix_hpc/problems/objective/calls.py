"""One call of the objective: what it may return, and how its failure is told."""

import math
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import describe_type
from .board import Board

Objective = Callable[[Array], Any]


class WrongResult(Exception):
    """The objective is not what a job needs, as against a fault in its running."""


def _real_numbers(part: Any, name: str, count: int) -> Array:
    try:
        array = np.asarray(part)
    except (ValueError, TypeError, RuntimeError):
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        kind = "complex" if array.dtype.kind == "c" else describe_type(part)
        raise WrongResult(f"the objective's {name} is {kind}")
    if array.size != count or array.squeeze().ndim > 1:
        raise WrongResult(f"the objective's {name} has the shape {array.shape}")
    return np.where(np.ma.getmask(part), math.nan, array.astype(float)).ravel()


def value_and_gradient(result: Any, size: int) -> tuple[float, Array]:
    """A value that is masked or not finite marks a point outside the domain, and needs no
    gradient."""
    is_pair = isinstance(result, tuple | list) and len(result) == 2
    try:
        if is_pair or getattr(result, "shape", None) == () or isinstance(result, float):
            value = _real_numbers(result[0] if is_pair else result, "value", 1).item()
            if not math.isfinite(value):
                return math.nan, np.full(size, math.nan)
        if not is_pair:
            raise WrongResult(f"the objective returned {describe_type(result)}")
        return value, _real_numbers(result[1], "gradient", size)
    except WrongResult as fault:
        wanted = f"It must return (value, gradient): a real number, and {size} of them"
        raise WrongResult(f"{fault}. {wanted}") from None


def call(objective: Objective, board: Board, x: Array) -> tuple[float, Array]:
    """As in a run, the value is NaN unless the gradient is finite too."""
    board.x[:] = x
    board.counts[0] += 1
    with np.errstate(all="ignore"):
        value, gradient = value_and_gradient(objective(x.copy()), board.size)
    return value if np.isfinite(gradient).all() else math.nan, gradient


def value_nearby(objective: Objective, board: Board, x: Array) -> float:
    """At a point that no run asked for, so that an exception there is no fault."""
    try:
        return call(objective, board, x)[0]
    except Exception:
        return math.nan


def describe_failure(error: BaseException) -> str:
    """The traceback from the user's own code on."""
    if isinstance(error, WrongResult):
        return str(error)
    summary = traceback.TracebackException.from_exception(error)
    ours = str(Path(__file__).parent), "<frozen importlib"
    summary.stack[:] = [frame for frame in summary.stack if not frame.filename.startswith(ours)]
    return "the objective raised an exception.\n" + "".join(summary.format()).rstrip()
