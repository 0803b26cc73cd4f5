"""An objective at many points in one call."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from .derivatives import Function, Gradient, batch_by_jax, batch_by_torch
from .results import WrongResult, real_numbers

_WANTED = (
    "With `vectorized`, it gets an array of shape (b, n). It must return b values, and unless "
    "`gradient` says otherwise also their derivatives, along a first axis of length b"
)


def _first_row(part: Any, name: str) -> Any:
    if isinstance(part, list):
        part = np.asarray(part)
    if getattr(part, "shape", ())[:1] != (1,):
        raise WrongResult(f"for one point, {name} gave the shape {np.shape(part)}. {_WANTED}")
    return part[0]


def at_one_point(function: Function, gradient: Gradient, name: str) -> Function:
    """Turn a vectorized function into one of a single point."""

    def plain(x: Any) -> Any:
        result = function(x[None])
        if gradient == "returned" and isinstance(result, tuple | list) and len(result) == 2:
            return tuple(_first_row(part, name) for part in result)
        return _first_row(result, name)

    return plain


def _checked(part: Any, what: str, shape: tuple[int, ...]) -> Array:
    if type(part) is np.ndarray and part.shape == shape and part.dtype == float:
        return part
    try:
        return real_numbers(part, f"the objective's {what}", shape)
    except WrongResult as fault:
        raise WrongResult(f"{fault}. {_WANTED}") from None


class Batched:
    """Values and gradients for the rows of an array. Rows that raise an exception are traced."""

    def __init__(
        self,
        function: Function,
        gradient: Gradient,
        is_vectorized: bool,
        on_call: Callable[[Array], None],
    ) -> None:
        self._on_call = on_call
        self.failures: dict[int, tuple[Exception, Array]] = {}  # of the last evaluation, by row
        self._has_gradient = gradient != "differences"
        if gradient == "jax":
            function = batch_by_jax(function, is_vectorized)
        self._function = batch_by_torch(function) if gradient == "torch" else function

    def _call(self, points: Array) -> tuple[Array, Array]:
        self._on_call(points[0])
        result = self._function(points.copy())
        if not self._has_gradient:
            return _checked(result, "array of values", points.shape[:1]), points
        if not (isinstance(result, tuple | list) and len(result) == 2):
            raise WrongResult(f"the objective did not return a pair. {_WANTED}")
        values = _checked(result[0], "array of values", points.shape[:1])
        return values, _checked(result[1], "array of gradients", points.shape)

    def _traced(self, points: Array) -> tuple[Array, Array]:
        """Call the objective, and give NaN to each row that fails alone.

        The other rows keep their places, and so their bits.
        """
        try:
            return self._call(points)
        except WrongResult:
            raise
        except Exception as error:
            of_all = error
        has_failed = np.zeros(len(points), bool)
        for row, x in enumerate(points):
            try:
                self._call(x[None])
            except Exception as error:
                has_failed[row] = True
                self.failures.setdefault(row, (error, x.copy()))
        if not has_failed.any():
            raise of_all
        if has_failed.all():
            return np.full(len(points), math.nan), np.full(points.shape, math.nan)
        sound = np.where(has_failed[:, None], points[has_failed.argmin()], points)
        values, gradients = self._call(sound)
        return np.where(has_failed, math.nan, values), gradients

    def evaluate(self, points: Array) -> tuple[Array, Array | None]:
        """Return the values and the gradients, or None for those if they need differences."""
        self.failures.clear()
        values, gradients = self._traced(points)
        return values, gradients if self._has_gradient else None
