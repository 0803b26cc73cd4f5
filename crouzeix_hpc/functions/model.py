"""An objective with its bounds and constraints, evaluated for an optimizer."""

import inspect
import math
import os
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..optimizers import Constraints, Optimizer
from ..settings import MAX_CONSTRAINED, BfgsSettings
from . import derivatives
from .batches import Batched, at_one_point
from .derivatives import Function, Gradient
from .results import WrongResult, real_numbers, value_and_gradient, values_and_jacobian


class Limits(NamedTuple):
    """Of one constraint. It is linear if it has a matrix, and otherwise takes the next function."""

    lower: Array
    upper: Array
    gradient: Gradient = "returned"
    matrix: Array | None = None
    is_vectorized: bool = False


class Setup(NamedTuple):
    """All but the functions themselves. `lower` and `upper` have an entry for each variable."""

    lower: Array
    upper: Array
    gradient: Gradient = "returned"
    constraints: tuple[Limits, ...] = ()
    parameters: Mapping[str, Any] = {}
    backtracks: bool = False  # from a point at which a function raises an exception
    is_vectorized: bool = False

    @property
    def gradients(self) -> list[Gradient]:
        """Of each function: the objective, and the constraints that are not linear."""
        return [self.gradient, *(each.gradient for each in self.constraints if each.matrix is None)]

    @property
    def names(self) -> list[str]:
        numbers = (k for k, each in enumerate(self.constraints, 1) if each.matrix is None)
        return ["the objective", *(f"constraint {k}" for k in numbers)]

    def check(self) -> None:
        """Against the limits of size, and the matrices against the number of variables."""
        size = len(self.lower)
        if self.is_constrained and size > MAX_CONSTRAINED:
            limit = f"{MAX_CONSTRAINED:,} variables, not {size:,}"
            raise InputError(f"with bounds or constraints the limit is {limit}")
        for number, matrix in enumerate((each.matrix for each in self.constraints), 1):
            if matrix is not None and matrix.shape[1] != size:
                columns = f"{matrix.shape[1]} columns, not {size}"
                raise InputError(f"the matrix of constraint {number} has {columns}")

    @classmethod
    def unconstrained(cls, size: int) -> "Setup":
        return cls(np.full(size, -math.inf), np.full(size, math.inf))

    def contains(self, x: Array) -> bool:
        return bool(((self.lower <= x) & (x <= self.upper)).all())

    @property
    def is_constrained(self) -> bool:
        return bool(self.constraints) or bool(np.isfinite([self.lower, self.upper]).any())


def _accepted(function: Callable[..., Any], parameters: Mapping[str, Any]) -> set[str]:
    with suppress(TypeError, ValueError):  # it has no signature
        known = inspect.signature(function).parameters
        if not any(each.kind == each.VAR_KEYWORD for each in known.values()):
            return set(parameters).intersection(list(known)[1:])
    return set(parameters)


def _with_parameters(
    functions: Sequence[Callable[..., Any]], parameters: Mapping[str, Any]
) -> list[Function]:
    """Each gets those that it takes. One that none takes goes to the objective, to be refused."""
    names = [_accepted(function, parameters) for function in functions]
    names[0] |= set(parameters).difference(*names)
    return [
        partial(function, **{name: parameters[name] for name in own}) if own else function
        for function, own in zip(functions, names, strict=True)
    ]


def _absent(_x: Array, **_parameters: Any) -> None:
    raise WrongResult("a function is needed that was not given")


class Model:
    """A check may leave out the functions that it does not call."""

    def __init__(self, functions: Sequence[Any], setup: Setup) -> None:
        self.setup, self.size = setup, len(setup.lower)
        self.errors, self.first_error = 0, ""  # of the exceptions after which it went on
        self.on_call: Callable[[int, Array], None] = lambda _which, _x: None
        self._sizes, self._counts = np.ones(self.size), dict[int, int]()
        absent = [_absent] * (len(setup.gradients) - len(functions))
        given = [_absent if each is None else each for each in functions]
        self._functions = _with_parameters(given + absent, setup.parameters)
        self.names, self._gradients = setup.names, setup.gradients
        self._objective = self._functions[0]
        parts: list[Setup | Limits] = [
            setup,
            *(each for each in setup.constraints if each.matrix is None),
        ]
        for k, gradient in enumerate(self._gradients):
            if parts[k].is_vectorized:
                self._functions[k] = at_one_point(self._functions[k], gradient, self.names[k])
            if gradient in ("jax", "torch"):
                wrap = derivatives.by_jax if gradient == "jax" else derivatives.by_torch
                self._functions[k] = wrap(self._functions[k], self.names[k])

    @property
    def plain_objective(self) -> Function | None:
        """If that is all there is to call, which spares a quick function the rest."""
        is_plain = not (self.setup.constraints or self.setup.backtracks)
        return self._functions[0] if is_plain and self.setup.gradient != "differences" else None

    @property
    def can_batch(self) -> bool:
        """Whether runs can be made in step. A step of SQP would cost more than that saves."""
        setup = self.setup
        return not setup.is_constrained and (
            setup.is_vectorized
            or (setup.gradient == "jax" and derivatives.can_map(self._objective, self.size))
        )

    @cached_property
    def batched(self) -> Batched:
        gradient, is_vectorized = self.setup.gradient, self.setup.is_vectorized
        return Batched(self._objective, gradient, is_vectorized, lambda x: self.on_call(0, x))

    def optimizer(self, settings: BfgsSettings) -> Optimizer:
        from ..optimizers.bfgs import Bfgs  # the checks can do without Numba

        if not self.setup.is_constrained:
            return Bfgs(self.size, settings)
        from ..optimizers.sqp import Sqp

        return Sqp(self.setup.lower, self.setup.upper, settings)

    def begin(self, start: Array) -> tuple[Array, float] | None:
        """For a new run. With differences, returns the least sizes of x and their relative step."""
        self.errors = 0
        if "differences" not in self._gradients:
            return None
        self._sizes = derivatives.typical_sizes(start, self.setup.lower, self.setup.upper)
        return self._sizes, derivatives.DIFFERENCE_STEP

    def _call(self, k: int, x: Array) -> Any:
        self.on_call(k, x)
        return self._functions[k](x)

    def _result(self, k: int, x: Array, after_error: Any) -> Any:
        try:
            if self._gradients[k] != "differences":
                return self._call(k, x.copy())
            function, box = partial(self._call, k), self.setup[:2]
            return derivatives.by_differences(function, self.names[k], x, self._sizes, *box)
        except Exception as error:
            if isinstance(error, WrongResult) or not self.setup.backtracks:
                raise
            self.errors += 1
            self.first_error = self.first_error or describe_exception(error, x)
            return after_error

    def values(self, k: int, x: Array) -> Array:
        """Of function k, without the cost of differences."""
        if self._gradients[k] == "differences":
            return real_numbers(self._call(k, x.copy()), f"the value of {self.names[k]}")
        return self.constraint(k, x)[0] if k else np.array(self.objective(x)[:1])

    def objective(self, x: Array) -> tuple[float, Array]:
        return value_and_gradient(self._result(0, x, math.nan), self.size)

    def constraint(self, k: int, x: Array) -> tuple[Array, Array]:
        """The values and the Jacobian of function k."""
        name, result = self.names[k], self._result(k, x, (math.nan, None))
        values, jacobian = values_and_jacobian(result, self.size, name)
        count = len(values)
        if np.isfinite(values).all() and self._counts.setdefault(k, count) != count:
            raise WrongResult(f"{name} gave {self._counts[k]} values at first, and now {count}")
        return values, jacobian

    def evaluate(self, x: Array) -> tuple[float, Array, Constraints | None]:
        """f is NaN outside the domain of any function."""
        f, gradient = self.objective(x)
        parts, k = [], 0
        for lower, upper, _, matrix, _ in self.setup.constraints if math.isfinite(f) else ():
            k += matrix is None
            values, jacobian = self.constraint(k, x) if matrix is None else (matrix @ x, matrix)
            if not (np.isfinite(values).all() and np.isfinite(jacobian).all()):
                return math.nan, gradient, None
            if len(lower) not in (1, len(values)):
                raise WrongResult(
                    f"{self.names[k]} has {len(values)} values, but {len(lower)} limits"
                )
            zeros = np.zeros(len(values))
            parts.append((values, jacobian, lower + zeros, upper + zeros))
        if not parts:
            return f, gradient, None
        joined = map(np.concatenate, zip(*parts, strict=True)) if parts[1:] else parts[0]
        constraints = Constraints(*joined)
        if (count := len(constraints.values)) > MAX_CONSTRAINED:
            raise WrongResult(
                f"the constraints have {count} values; the limit is {MAX_CONSTRAINED}"
            )
        return f, gradient, constraints


def describe_exception(error: BaseException, x: Array | None = None) -> str:
    """The traceback from the user's own code on."""
    summary = traceback.TracebackException.from_exception(error)
    ours = str(Path(__file__).parents[1]) + os.sep, "<frozen importlib"
    summary.stack[:] = [frame for frame in summary.stack if not frame.filename.startswith(ours)]
    return "".join(summary.format()).rstrip() + ("" if x is None else f"\nx = {x.tolist()}")
