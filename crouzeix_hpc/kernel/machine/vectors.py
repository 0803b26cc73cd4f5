"""Short loops over padded vectors, real and complex."""

from .jit import inlined
from .lanes import LANES, ComplexLanes, fma, lane, lane_sum, splat
from .memory import ComplexLaneArray, Reals, as_lanes, as_reals


@inlined
def dot(x: Reals, y: Reals, length: int) -> float:
    total = splat(0.0)
    for block in range(length // LANES):
        total = fma(as_lanes(x)[block], as_lanes(y)[block], total)
    return lane_sum(total)


@inlined
def copy(source: Reals, target: Reals, length: int) -> None:
    for block in range(length // LANES):
        as_lanes(target)[block] = as_lanes(source)[block]


@inlined
def add_multiple(x: Reals, factor: float, y: Reals, result: Reals, length: int) -> None:
    """Set result = x + factor·y."""
    for block in range(length // LANES):
        as_lanes(result)[block] = fma(factor, as_lanes(y)[block], as_lanes(x)[block])


@inlined
def scale(x: Reals, factor: float, length: int) -> None:
    for block in range(length // LANES):
        as_lanes(x)[block] = factor * as_lanes(x)[block]


@inlined
def fill(x: Reals, value: float, length: int) -> None:
    for block in range(length // LANES):
        as_lanes(x)[block] = splat(value)


@inlined
def complex_lane(z: ComplexLanes, position: int) -> complex:
    return complex(lane(z.real, position), lane(z.imag, position))


@inlined
def get_entry(vector: ComplexLaneArray, index: int) -> complex:
    """Return entry `index` of a complex vector that runs across lanes."""
    position = index + (index & -LANES)
    return complex(as_reals(vector)[position], as_reals(vector)[position + LANES])


@inlined
def set_entry(vector: ComplexLaneArray, index: int, value: complex) -> None:
    position = index + (index & -LANES)
    as_reals(vector)[position] = value.real
    as_reals(vector)[position + LANES] = value.imag


@inlined
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def scaled(z: complex, factor: float) -> complex:
    """Multiply z by a real. Numba would make that complex, and 0·inf would spoil the other part."""
    return complex(z.real * factor, z.imag * factor)
