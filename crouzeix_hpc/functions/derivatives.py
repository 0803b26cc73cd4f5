"""Derivatives of a function that returns its values alone: by JAX, by PyTorch or by differences."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any, Literal

import numpy as np

from ..arrays import Array
from .results import WrongResult, real_numbers

Gradient = Literal["returned", "jax", "torch", "differences"]
Function = Callable[[Array], Any]
# Relative to x. It balances a forward difference's own error against rounding.
DIFFERENCE_STEP = 2.0**-26


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise WrongResult(f'gradient = "{name}" needs that library: pip install {name}') from None


@contextmanager
def in_doubles(gradients: Iterable[str]) -> Iterator[None]:
    """Both libraries default to single precision, also for the arrays that an import makes."""
    with ExitStack() as stack:
        if "jax" in gradients:
            jax = _library("jax")
            home = jax if hasattr(jax, "enable_x64") else _library("jax.experimental")
            stack.enter_context(home.enable_x64(True))
        if "torch" in gradients:
            torch = _library("torch")
            stack.callback(torch.set_default_dtype, torch.get_default_dtype())
            torch.set_default_dtype(torch.float64)
        yield


def _check_double(values: Any, name: str) -> None:
    if "float64" not in str(getattr(values, "dtype", "")):
        kind = getattr(values, "dtype", type(values).__name__)
        raise WrongResult(f"{name} must return its values alone, as doubles, but gave {kind}")


def _compiled_if_possible(function: Function) -> Function:
    """That is, unless it branches on the values of x."""
    jax = _library("jax")
    compiled, is_traceable = jax.jit(function), True

    def call(x: Array) -> Any:
        nonlocal is_traceable
        if is_traceable:
            try:
                return compiled(x)
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
                is_traceable = False
        return function(jax.numpy.asarray(x))

    return call


def by_jax(function: Function, name: str) -> Function:
    jax = _library("jax")

    def twice(x: Any) -> tuple[Any, Any]:
        values = jax.numpy.asarray(function(x))
        _check_double(values, name)
        return values, values

    compiled = _compiled_if_possible(jax.jacrev(twice, has_aux=True))

    def both(x: Array) -> tuple[Array, Array]:
        derivative, values = compiled(x)
        return np.asarray(values), np.asarray(derivative)

    return both


def by_torch(function: Function, name: str) -> Function:
    torch = _library("torch")

    def both(x: Array) -> tuple[Array, Array]:
        with torch.enable_grad():
            values = function(point := torch.tensor(x, requires_grad=True))
            values = torch.stack(values) if isinstance(values, list | tuple) else values
            _check_double(values, name)
            rows = np.zeros((values.numel(), len(x)))
            for k, value in enumerate(values.reshape(-1) if values.requires_grad else ()):
                (row,) = torch.autograd.grad(value, point, retain_graph=True, allow_unused=True)
                rows[k] = 0 if row is None else row.numpy()
        return values.detach().numpy(), rows

    return both


def can_map(function: Function, size: int) -> bool:
    """Whether JAX can make a function of one point into one of many."""
    jax = _library("jax")
    try:
        jax.eval_shape(jax.vmap(function), np.zeros((2, size)))
    except Exception:  # the plain calls will show any real fault
        return False
    return True


def batch_by_jax(function: Function, is_vectorized: bool) -> Function:
    jax = _library("jax")

    def both(points: Any) -> tuple[Any, Any]:
        values, pull_back = jax.vjp(function if is_vectorized else jax.vmap(function), points)
        return values, pull_back(jax.numpy.ones_like(values))[0]

    compiled = _compiled_if_possible(both)
    return lambda points: tuple(map(np.asarray, compiled(points)))


def batch_by_torch(function: Function) -> Function:
    torch = _library("torch")

    def both(points: Array) -> tuple[Array, Array]:
        with torch.enable_grad():
            values = function(leaves := torch.tensor(points, requires_grad=True))
            if not values.requires_grad:
                return values.numpy(), np.zeros(points.shape)
            return values.detach().numpy(), torch.autograd.grad(values.sum(), leaves)[0].numpy()

    return both


def typical_sizes(start: Array, lower: Array, upper: Array) -> Array:
    """Below these, a variable's step for differences shrinks no further."""
    largest = np.abs(start).max(axis=-1, keepdims=True)
    sizes = np.where(largest > 0, np.maximum(np.abs(start), 1e-2 * largest), 1.0)
    return np.minimum(sizes, upper - lower)


def by_differences(
    function: Function, name: str, x: Array, sizes: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Forward; or backward, where that would leave the bounds or the domain."""
    what = f'the value of {name}, which under `gradient` = "differences" is all that it returns,'
    values = real_numbers(function(x.copy()), what)
    jacobian = np.zeros((len(values), len(x)))
    steps = DIFFERENCE_STEP * np.maximum(np.abs(x), sizes)
    for k in np.flatnonzero(lower < upper) if np.isfinite(values).all() else ():
        ends = np.clip([x[k] + steps[k], x[k] - steps[k]], lower[k], upper[k])
        jacobian[:, k] = math.nan
        for end in ends[:: 1 if ends[0] - x[k] >= (x[k] - ends[1]) / 2 else -1]:
            if end != x[k] and not np.isfinite(jacobian[:, k]).all():
                moved = np.where(np.arange(len(x)) == k, end, x)
                change = real_numbers(function(moved), what, values.shape) - values
                jacobian[:, k] = change / (end - x[k])
    return values, jacobian
