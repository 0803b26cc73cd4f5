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

from ..arrays import Array, all_finite
from ..errors import InputError
from ..optimizers import Limits, Part, Traits
from ..settings import MAX_CONSTRAINED
from . import derivatives
from .batches import Batched, at_one_point
from .derivatives import Function, Gradient
from .results import WrongResult, real_numbers, value_and_gradient, values_and_jacobian


class Constraint(NamedTuple):
    """The limits of one constraint. It is linear if it has a matrix, and else takes the next
    function."""

    lower: Array
    upper: Array
    gradient: Gradient = "returned"
    matrix: Array | None = None
    is_vectorized: bool = False
    tolerance: Array | None = None


class Setup(NamedTuple):
    """A problem without its functions. `lower` and `upper` have an entry for each variable."""

    lower: Array
    upper: Array
    gradient: Gradient = "returned"
    constraints: tuple[Constraint, ...] = ()
    parameters: Mapping[str, Any] = {}
    backtracks: bool = False  # from a point at which a function raises an exception
    is_vectorized: bool = False
    noise: float = 0.0  # these three are as in Traits
    steps: Array | None = None
    relative_steps: Array | None = None

    @property
    def traits(self) -> Traits:
        has_gradient = self.gradient != "differences"
        return Traits(
            self.lower, self.upper, has_gradient, self.noise, self.steps, self.relative_steps
        )

    @property
    def gradients(self) -> list[Gradient]:
        """Where each function's derivative comes from: the objective's, then each nonlinear
        constraint's."""
        return [self.gradient, *(each.gradient for each in self.constraints if each.matrix is None)]

    @property
    def names(self) -> list[str]:
        numbers = (k for k, each in enumerate(self.constraints, 1) if each.matrix is None)
        return ["the objective", *(f"constraint {k}" for k in numbers)]

    def check(self) -> None:
        """Check the limits of size, and the matrices against the number of variables."""
        size = len(self.lower)
        if self.constraints and size > MAX_CONSTRAINED:
            limit = f"{MAX_CONSTRAINED:,} variables, not {size:,}"
            raise InputError(f"with constraints the limit is {limit}")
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
    """Give each function the parameters that it takes. Any other goes to the objective, to be
    refused."""
    names = [_accepted(function, parameters) for function in functions]
    names[0] |= set(parameters).difference(*names)
    return [
        partial(function, **{name: parameters[name] for name in own}) if own else function
        for function, own in zip(functions, names, strict=True)
    ]


def _absent(_x: Array, **_parameters: Any) -> None:
    raise WrongResult("a function is needed that was not given")


class Model:
    """The user's functions, with their results checked. A check may leave out those that it does
    not call."""

    def __init__(self, functions: Sequence[Any], setup: Setup) -> None:
        self.setup = setup
        self.size = len(setup.lower)
        self.errors = 0  # the exceptions after which it went on
        self.first_error = ""
        self.on_call: Callable[[int, Array], None] = lambda _which, _x: None
        self.nan_gradient = ""  # where a derivative was not finite, though the value was
        self._counts = dict[int, int]()
        absent = [_absent] * (len(setup.gradients) - len(functions))
        given = [_absent if each is None else each for each in functions]
        self._functions = _with_parameters(given + absent, setup.parameters)
        self.names = setup.names
        self._gradients = setup.gradients
        self._objective = self._functions[0]
        self._nonlinear = [each for each in setup.constraints if each.matrix is None]
        parts: list[Setup | Constraint] = [setup, *self._nonlinear]
        for k, gradient in enumerate(self._gradients):
            if parts[k].is_vectorized:
                self._functions[k] = at_one_point(self._functions[k], gradient, self.names[k])
            if gradient in ("jax", "torch"):
                wrap = derivatives.by_jax if gradient == "jax" else derivatives.by_torch
                self._functions[k] = wrap(self._functions[k], self.names[k])

    @property
    def plain_objective(self) -> Function | None:
        """The objective itself if nothing else must be called, which spares a quick one the
        overhead."""
        is_plain = not (self.setup.constraints or self.setup.backtracks)
        return self._functions[0] if is_plain and self.setup.gradient != "differences" else None

    @property
    def can_batch(self) -> bool:
        """Whether runs can be made in batches. A step of SQP would cost more than that saves."""
        setup = self.setup
        if setup.constraints:
            return False
        if setup.is_vectorized:
            return True
        return setup.gradient == "jax" and derivatives.can_map(self._objective, self.size)

    @cached_property
    def batched(self) -> Batched:
        gradient = self.setup.gradient
        is_vectorized = self.setup.is_vectorized
        return Batched(self._objective, gradient, is_vectorized, lambda x: self.on_call(0, x))

    def _call(self, k: int, x: Array) -> Any:
        self.on_call(k, x)
        return self._functions[k](x)

    def _result(self, k: int, x: Array, after_error: Any) -> Any:
        try:
            return self._call(k, x.copy())
        except Exception as error:
            if isinstance(error, WrongResult) or not self.setup.backtracks:
                raise
            self.errors += 1
            self.first_error = self.first_error or describe_exception(error, x)
            return after_error

    def _values_alone(self, k: int, x: Array) -> Array:
        name = self.names[k]
        what = (
            f'the value of {name}, which under `gradient` = "differences" is all that it returns,'
        )
        values = real_numbers(self._result(k, x, math.nan), what)
        if k == 0 and len(values) != 1:
            raise WrongResult(f"{what} has the shape {values.shape}, not ()")
        return values

    def function(self, k: int, x: Array) -> tuple[Array, Array | None]:
        """Return the values of function k, and its Jacobian unless that needs differences."""
        jacobian: Array | None = None
        if self._gradients[k] == "differences":
            values = self._values_alone(k, x)
        elif k == 0:
            value, gradient = value_and_gradient(self._result(0, x, math.nan), self.size)
            values = np.array([value])
            jacobian = gradient[None]
        else:
            result = self._result(k, x, (math.nan, None))
            values, jacobian = values_and_jacobian(result, self.size, self.names[k])
        if all_finite(values):
            self._check_count(k, len(values))
            if jacobian is not None and not all_finite(jacobian) and np.isnan(jacobian).any():
                what = f"the Jacobian of {self.names[k]}" if k else "the gradient"
                self.nan_gradient = f"{what} is NaN where the value is finite"
        return values, jacobian

    def _check_count(self, k: int, count: int) -> None:
        if k in self._counts:
            if self._counts[k] != count:
                first = self._counts[k]
                raise WrongResult(f"{self.names[k]} gave {first} values at first, and now {count}")
            return
        self._counts[k] = count
        if k > 0:
            constraint = self._nonlinear[k - 1]
            for entries in (constraint.lower, constraint.tolerance):
                if entries is not None and len(entries) not in (1, count):
                    name = self.names[k]
                    raise WrongResult(f"{name} has {count} values, but {len(entries)} limits")
        if (total := self.constraint_values) > MAX_CONSTRAINED:
            raise WrongResult(
                f"the constraints have {total} values; the limit is {MAX_CONSTRAINED}"
            )

    @property
    def constraint_values(self) -> int:
        """How many values the constraints have, as far as their functions have been called."""
        linear = (len(each.matrix) for each in self.setup.constraints if each.matrix is not None)
        known = (self._counts.get(k, len(each.lower)) for k, each in enumerate(self._nonlinear, 1))
        return sum(linear) + sum(known)

    def evaluate(self, x: Array) -> tuple[float, Array | float]:
        """Return the objective's value, and its gradient or else 0."""
        values, jacobian = self.function(0, x)
        return values[0], 0.0 if jacobian is None else jacobian[0]

    def parts(self) -> list[Part]:
        """Return the objective and then each constraint, as the optimizers take them."""
        parts = [Part(partial(self.function, 0), self.setup.gradient != "differences")]
        k = 0
        for each in self.setup.constraints:
            is_linear = each.matrix is not None
            tolerance = np.array([math.nan]) if each.tolerance is None else each.tolerance
            limits = Limits(each.lower, each.upper, tolerance, np.array([is_linear]))
            if each.matrix is not None:
                parts.append(Part(partial(_product, each.matrix), True, limits))
            else:
                k += 1
                parts.append(
                    Part(partial(self.function, k), each.gradient != "differences", limits)
                )
        return parts

    def is_within_domain(self, x: Array) -> bool:
        return all(np.isfinite(part.call(x)[0]).all() for part in self.parts())

    def violation(self, x: Array) -> float:
        excesses = [0.0]
        for call, _, limits in self.parts():
            if limits:
                values = call(x)[0]
                excesses += [*(limits.lower - values), *(values - limits.upper)]
        return float(np.max(excesses))


def _product(matrix: Array, x: Array) -> tuple[Array, Array]:
    return matrix @ x, matrix


def describe_exception(error: BaseException, x: Array | None = None) -> str:
    """Format the traceback from the user's own code on."""
    summary = traceback.TracebackException.from_exception(error)
    ours = str(Path(__file__).parents[1]) + os.sep, "<frozen importlib"
    summary.stack[:] = [frame for frame in summary.stack if not frame.filename.startswith(ours)]
    return "".join(summary.format()).rstrip() + ("" if x is None else f"\nx = {x.tolist()}")
