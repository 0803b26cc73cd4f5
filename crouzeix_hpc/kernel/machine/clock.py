"""A thread's CPU time, read without the GIL where the C library has such a clock."""

from __future__ import annotations

import ctypes
import math
import time
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from .jit import inlined
from .memory import Ints, Struct, ints


class Clock(Struct):
    function: int  # the address of clock_gettime, or 0
    kind: int
    reading: Ints

    def __init__(self) -> None:
        super().__init__()
        self.reading = ints(2)
        if hasattr(time, "CLOCK_THREAD_CPUTIME_ID"):
            self.function = ctypes.cast(ctypes.CDLL(None).clock_gettime, ctypes.c_void_p).value or 0
            self.kind = time.CLOCK_THREAD_CPUTIME_ID


@intrinsic
def _read(_typing: Any, function: Any, kind: Any, reading: Any) -> Any:
    def generate(_context: Any, builder: Any, _call: Any, values: Any) -> Any:
        prototype = ir.FunctionType(ir.IntType(32), [ir.IntType(32), values[2].type])
        return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), values[1:])

    return types.int32(types.int64, types.int32, reading), generate


@inlined
def thread_seconds(clock: Clock) -> float:
    """Return this thread's CPU seconds, or NaN where there is no such clock."""
    if clock.function == 0:
        return math.nan
    _read(clock.function, clock.kind, clock.reading)
    return clock.reading[0] + 1e-9 * clock.reading[1]
