"""The user's functions in the process that calls them, and how their failure is told."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...functions.derivatives import in_doubles
from ...functions.model import Model, Setup, describe_exception
from ...functions.results import WrongResult
from .board import Board


class EveryStartFails(Exception):
    pass


class Request(NamedTuple):
    """For `work(model, board, *arguments)`."""

    work: Callable[..., Any]
    case: str
    setup: Setup
    board: Board
    arguments: tuple[Any, ...]


class Models:
    """One for each case, so that JAX compiles a function once."""

    def __init__(self, load: Callable[[], Sequence[Callable[..., Any]]]) -> None:
        self._load, self._models = load, dict[str, Model]()
        self._functions: Sequence[Callable[..., Any]] = ()

    def perform(self, request: Request) -> Any:
        work, case, setup, board, arguments = request
        with in_doubles(setup.gradients):
            self._functions = self._functions or self._load()
            if case not in self._models:
                self._models[case] = Model(self._functions, setup)
            model = self._models[case]
            model.on_call, model.first_error = board.note_call, ""
            with np.errstate(all="ignore"):  # trial points can be wild, and overflow is expected
                return work(model, board, *arguments)


class Scalar(NamedTuple):
    """Function k of a model as one number, for the checks: a constraint is a sum of its values."""

    model: Model
    k: int
    weights: Array | None = None

    def _weights(self, count: int) -> Array:
        """The usual ones differ, so that a shift from one value to another shows."""
        return np.sqrt(np.arange(1, count + 1)) if self.weights is None else self.weights

    def __call__(self, x: Array) -> tuple[float, Array]:
        """As in a run, the value is NaN unless the gradient is finite too."""
        self.model.begin(x)
        if self.k:
            values, jacobian = self.model.constraint(self.k, x)
            weights = self._weights(len(values))
            value, gradient = float(weights @ values), weights @ jacobian
        else:
            value, gradient = self.model.objective(x)
        return value if np.isfinite([value, *gradient]).all() else math.nan, gradient

    def balanced(self, x: Array) -> "Scalar":
        """With each value's slope at x of one size, so that none hides another."""
        if not self.k:
            return self
        slopes = np.abs(self.model.constraint(self.k, x)[1]).max(axis=1, initial=0)
        return self._replace(weights=self._weights(len(slopes)) / np.where(slopes > 0, slopes, 1))

    def nearby(self, x: Array) -> float:
        """At a point that no run asked for, so that an exception there is no fault."""
        try:
            values = self.model.values(self.k, x) if self.model.setup.contains(x) else [math.nan]
            return float(self._weights(len(values)) @ values)
        except Exception:
            return math.nan


def describe_failure(error: BaseException) -> str:
    if isinstance(error, WrongResult | EveryStartFails):
        return str(error)
    return f"the objective raised an exception.\n{describe_exception(error)}"
