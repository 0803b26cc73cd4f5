"""Compiled generators that outlive a call from Python, so that an algorithm that asks for values
can be written as plain loops.

Numba keeps a generator's variables on its caller's stack. Here they are kept in a stack of frames
that Python owns. The outermost generator is put into the first frame by `keep`, and each
`procedure` that it runs takes the frame after its caller's. Numba has no `yield from`, so a
procedure is run by `for request in procedure(...): yield request`.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import typeof
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model

from .jit import compiled
from .memory import Reals, reals

Steps: TypeAlias = Iterator[int]
FRAME_WORDS = 48
MOST_FRAMES = 14  # procedures may be nested so deep, which a test checks


def new_frames() -> Reals:
    return reals(MOST_FRAMES * FRAME_WORDS)


def _as_generator(context: Any, builder: Any, kind: Any, frame: Any) -> Any:
    if context.get_abi_sizeof(context.get_data_type(kind)) > 8 * FRAME_WORDS:
        raise TypeError(f"the variables of {kind} do not fit in a frame")
    return builder.bitcast(frame, context.get_value_type(kind))


@intrinsic
def keep(_typing: Any, generator: Any, frames: Any) -> Any:
    """Copy a generator that has not begun into the first frame, and return it there."""

    def generate(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        kept = _as_generator(context, builder, generator, values[1])
        builder.store(builder.load(values[0]), kept)
        return kept

    return generator(generator, frames), generate


@intrinsic
def kept_in(_typing: Any, model: Any, frames: Any) -> Any:
    """Return the generator in the first frame.

    The model is a new one of its function, for its type.
    """

    def generate(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        return _as_generator(context, builder, model, values[1])

    return model(model, frames), generate


class _InFrame(types.SimpleIteratorType):
    """The address of a generator. Its caller keeps only that, and not all its variables."""

    def __init__(self, generator: Any) -> None:
        self.generator = generator
        super().__init__(f"in_frame({generator})", generator.yield_type)


register_model(_InFrame)(models.OpaqueModel)


@lower_builtin("iternext", _InFrame)
def _resume(context: Any, builder: Any, call: Any, values: Any) -> Any:
    generator = call.args[0].generator
    resume = context.get_function("iternext", call.return_type(generator))
    return resume(builder, [_as_generator(context, builder, generator, values[0])])


def procedure(function: Callable[..., Steps]) -> Any:
    """Compile a generator that only other procedures run, or the generator that is kept."""
    generator = compiled(function)

    def call_type(typing: Any, *arguments: Any) -> Any:
        dispatcher = typeof(generator)
        kinds = tuple(map(types.unliteral, arguments))
        creation = dispatcher.get_call_type(typing, kinds, {})

        def generate(context: Any, builder: Any, _call: Any, values: Any) -> Any:
            create = context.get_function(dispatcher, creation)
            new = create(builder, cgutils.unpack_tuple(builder, values[0]))
            # The function that resumes a generator has its frame as the only argument.
            (callers_frame,) = context.call_conv.get_arguments(builder.function)
            frame = cgutils.pointer_add(builder, callers_frame, ir.IntType(64)(8 * FRAME_WORDS))
            kept = _as_generator(context, builder, creation.return_type, frame)
            builder.store(builder.load(new), kept)
            return builder.bitcast(kept, cgutils.voidptr_t)

        return _InFrame(creation.return_type)(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(call_type)
