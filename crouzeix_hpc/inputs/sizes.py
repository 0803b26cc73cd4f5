"""How large a matrix may be: of order 200, or for its field of values whatever fits in memory."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..errors import InputError
from ..files import MAX_INPUT_BYTES
from ..ratio_settings import MAX_ORDER
from ..system import usable_memory

FOR_LARGER_ONES = (
    "Larger matrices have their field of values and its bounds by `field_of_values`, or "
    "`crouzeix field-of-values`"
)
# The work on a matrix takes about so many bytes for each stored entry, and for each row. Reading a
# file takes so many for each of its own.
_BYTES_AN_ENTRY = 64
_BYTES_A_ROW = 400
_BYTES_A_BYTE = 8
_memory: ContextVar[int] = ContextVar("memory", default=0)


@contextmanager
def up_to_the_memory() -> Iterator[None]:
    token = _memory.set(usable_memory())
    try:
        yield
    finally:
        _memory.reset(token)


def most_file_bytes() -> int:
    return max(MAX_INPUT_BYTES, _memory.get() // _BYTES_A_BYTE)


def check_size(shape: tuple[int, ...], is_sparse: bool = False, whose: str = "its") -> None:
    """Refuse a shape beyond the limit. A count of entries is given as a shape with one axis."""
    entries = math.prod(shape)
    longest = max(shape, default=0)
    if not (memory := _memory.get()):
        if max(entries, longest) > MAX_ORDER**2:
            raise InputError(
                f"{whose} shape is {shape}; the limit is order {MAX_ORDER}. {FOR_LARGER_ONES}"
            )
        return
    needed = _BYTES_A_ROW * longest if is_sparse else _BYTES_AN_ENTRY * max(entries, longest)
    if needed > memory:
        size = f"{entries:,} entries" if len(shape) == 1 else f"shape {shape}"
        raise InputError(
            f"{whose} {size} would need about {needed / 1e9:,.1f} GB, and this process may "
            f"use {memory / 1e9:.1f} GB of memory"
        )
