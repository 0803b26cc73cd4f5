"""Derivatives of a function that returns its values alone, by JAX or by PyTorch."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any, Literal

import numpy as np

from ..arrays import Array
from .results import WrongResult

Gradient = Literal["returned", "jax", "torch", "differences"]
Function = Callable[[Array], Any]
_COMPILED_BEFORE = (
    "this JAX function fails in double precision, but works in single. That happens once it has "
    'been compiled in single precision. Call jax.config.update("jax_enable_x64", True) at the top '
    "of your script, before JAX computes anything"
)


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise WrongResult(f'gradient = "{name}" needs that library: pip install {name}') from None


def _x64(is_on: bool) -> Any:
    jax = _library("jax")
    home = jax if hasattr(jax, "enable_x64") else _library("jax.experimental")
    return home.enable_x64(is_on)


@contextmanager
def in_doubles(gradients: Iterable[str]) -> Iterator[None]:
    """Make JAX and PyTorch use double precision, also for the arrays that an import makes."""
    with ExitStack() as stack:
        if "jax" in gradients:
            stack.enter_context(_x64(True))
        if "torch" in gradients:
            torch = _library("torch")
            stack.callback(torch.set_default_dtype, torch.get_default_dtype())
            torch.set_default_dtype(torch.float64)
        yield


def _check_double(values: Any, name: str) -> None:
    if "float64" not in str(getattr(values, "dtype", "")):
        kind = getattr(values, "dtype", type(values).__name__)
        raise WrongResult(f"{name} must return its values alone, as doubles, but gave {kind}")


def _works_in_single_precision(function: Function, x: Array) -> bool:
    jax = _library("jax")
    try:
        with _x64(False):
            jax.block_until_ready(function(jax.numpy.asarray(x)))
    except Exception:
        return False
    return True


def _compiled_if_possible(derivative: Function, function: Function) -> Function:
    """Compile the derivative, unless the function branches or slices by the values of x."""
    jax = _library("jax")
    compiled = jax.jit(derivative)
    is_traceable = True
    has_worked = False

    def call(x: Array) -> Any:
        nonlocal is_traceable, has_worked
        if is_traceable and has_worked:
            return compiled(x)
        if is_traceable:
            with suppress(Exception):  # a real fault shows again below
                result = compiled(x)
                has_worked = True
                return result
        try:
            result = derivative(jax.numpy.asarray(x))
        except (TypeError, ValueError) as error:
            if has_worked or not _works_in_single_precision(function, x):
                raise
            raise WrongResult(_COMPILED_BEFORE) from error
        is_traceable = False
        has_worked = True
        return result

    return call


def by_jax(function: Function, name: str) -> Function:
    jax = _library("jax")

    def twice(x: Any) -> tuple[Any, Any]:
        values = jax.numpy.asarray(function(x))
        _check_double(values, name)
        return values, values

    compiled = _compiled_if_possible(jax.jacrev(twice, has_aux=True), function)

    def both(x: Array) -> tuple[Array, Array]:
        derivative, values = compiled(x)
        return np.asarray(values), np.asarray(derivative)

    return both


def by_torch(function: Function, name: str) -> Function:
    torch = _library("torch")

    def both(x: Array) -> tuple[Array, Array]:
        with torch.enable_grad():
            values = function(point := torch.tensor(x, requires_grad=True))
            if isinstance(values, list | tuple):
                values = torch.stack(values)
            _check_double(values, name)
            rows = np.zeros((values.numel(), len(x)))
            if not values.requires_grad:  # they do not depend on x
                return values.numpy(), rows
            for k, value in enumerate(values.reshape(-1)):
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

    for_rows = function if is_vectorized else jax.vmap(function)

    def both(points: Any) -> tuple[Any, Any]:
        values, pull_back = jax.vjp(for_rows, points)
        return values, pull_back(jax.numpy.ones_like(values))[0]

    compiled = _compiled_if_possible(both, for_rows)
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
