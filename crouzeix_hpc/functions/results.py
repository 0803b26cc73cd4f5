"""What an objective and a constraint may return."""

import math
from typing import Any

import numpy as np

from ..arrays import Array, all_finite
from ..errors import InputError, describe_type


class WrongResult(InputError):
    """A function is not what a job needs, as against a fault in its running."""


def real_numbers(part: Any, what: str, shape: tuple[int, ...] | None = None) -> Array:
    """Read real numbers of this shape, but for axes of length 1, or any vector. Masked ones become
    NaN."""
    if isinstance(part, float) or (type(part) is np.ndarray and part.dtype == float):
        array = np.array(part, ndmin=int(shape is None))
        if array.shape == shape or (shape is None and array.ndim == 1):  # the usual case
            return array
    try:
        array = np.asarray(part.toarray() if hasattr(part, "toarray") else part)
    except (ValueError, TypeError, RuntimeError):
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise WrongResult(
            f"{what} is {'complex' if array.dtype.kind == 'c' else describe_type(part)}"
        )
    if shape is None:
        shape = (array.size,)
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        raise WrongResult(f"{what} has the shape {array.shape}, not {shape}")
    return np.where(np.ma.getmask(part), math.nan, array.astype(float)).reshape(shape)


def _is_pair(result: Any) -> bool:
    return isinstance(result, tuple | list) and len(result) == 2


def value_and_gradient(result: Any, size: int) -> tuple[float, Array]:
    """Read an objective's result. A value that is masked or not finite needs no gradient."""
    is_pair = _is_pair(result)
    try:
        if is_pair or getattr(result, "shape", None) == () or isinstance(result, float):
            value = real_numbers(result[0] if is_pair else result, "the objective's value", ())
            if not math.isfinite(value):
                return math.nan, np.full(size, math.nan)
        if not is_pair:
            raise WrongResult(f"the objective returned {describe_type(result)}")
        return value.item(), real_numbers(result[1], "the objective's gradient", (size,))
    except WrongResult as fault:
        raise WrongResult(
            f"{fault}. It must return (value, gradient): a real number, and {size} of them. For "
            'the value alone, set `gradient` to "jax", "torch" or "differences"'
        ) from None


def values_and_jacobian(result: Any, size: int, name: str) -> tuple[Array, Array]:
    if not _is_pair(result):
        raise WrongResult(
            f"{name} returned {describe_type(result)}. It must return (values, Jacobian), with a "
            f"row of {size} numbers for each value; or `gradient` must say where that comes from"
        )
    values = real_numbers(result[0], f"the value of {name}")
    if not all_finite(values):
        return values, np.full((len(values), size), math.nan)
    return values, real_numbers(result[1], f"the Jacobian of {name}", (len(values), size))
