"""Workspaces that Python allocates and the kernel reaches through one pointer.

A Numba array carries seven words and a reference count into every call, which costs more than the
arithmetic on a 3×3 matrix. A `Struct` is a C struct of scalars and bare pointers instead.
"""

import inspect
import mmap
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import IntEnum
from typing import Any, ClassVar, TypeAlias

import numpy as np
from llvmlite import ir
from numba import carray
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from .lanes import LANES, complex_lanes_type, lanes_type

# NumPy arrays to Python; pointers to the kernel.
Ints: TypeAlias = Any
Reals: TypeAlias = Any
Complexes: TypeAlias = Any
LaneArray: TypeAlias = Any
ComplexLaneArray: TypeAlias = Any

_FIELD_TYPES = {
    "int": types.int64,
    "float": types.float64,
    "Ints": types.CPointer(types.int64),
    "Reals": types.CPointer(types.float64),
    "Complexes": types.CPointer(types.complex128),
    "LaneArray": types.CPointer(lanes_type),
    "ComplexLaneArray": types.CPointer(complex_lanes_type),
}
_ALIGNMENT = 64
# Most of a table this long is never used. The system zeroes mapped pages only as they are touched.
_LAZY_COUNT = 1 << 14
_WORD = ir.IntType(64)
# Under `side_by_side`: the unused end of a block, from which arrays up to that count are cut.
_block: ContextVar[Any] = ContextVar("block", default=None)
_SHORT_COUNT = 128
_BLOCK_COUNT = 1 << 19


class _StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name)


class Struct:
    """Subclasses list their fields as postponed annotations. Unset scalars are zero.

    A field is a number, an IntEnum, an array or another Struct. A subclass of a subclass appends
    its fields to those that it inherits.
    """

    _numba_type_: ClassVar[_StructType] = _StructType("Struct", {})

    def __init_subclass__(cls) -> None:
        known = vars(sys.modules[cls.__module__])
        own = {
            name: _FIELD_TYPES.get(kind) or _type_of_class(known[kind])
            for name, kind in inspect.get_annotations(cls).items()
        }
        fields = cls._numba_type_.fields | own
        # Numba takes two types of one name to be the same.
        cls._numba_type_ = _StructType(f"{cls.__module__}.{cls.__name__}", fields)
        for slot, (name, kind) in enumerate(fields.items()):
            setattr(cls, name, _field(slot, kind))

    def __init__(self) -> None:
        self._words = ints(len(self._numba_type_.fields))
        self._referents: dict[int, Any] = {}
        self.address = self._words.ctypes.data


def _type_of_class(kind: Any) -> Any:
    if issubclass(kind, IntEnum):
        return types.IntEnumMember(kind, types.int64)
    return kind._numba_type_


def _is_scalar(kind: Any) -> bool:
    return isinstance(kind, types.Number | types.IntEnumMember)


def _field(slot: int, kind: Any) -> property:
    """Make the property by which Python reads and writes this word of a struct."""
    is_scalar = _is_scalar(kind)
    is_enum = isinstance(kind, types.IntEnumMember)
    dtype = "int64" if is_enum else kind.name

    def read(struct: Struct) -> Any:
        if not is_scalar:
            return struct._referents[slot]
        value = struct._words.view(dtype).item(slot)
        return kind.instance_class(value) if is_enum else value

    def write(struct: Struct, value: Any) -> None:
        if is_scalar:
            struct._words.view(dtype)[slot] = value
        else:
            struct._referents[slot] = value
            struct._words[slot] = value.address if isinstance(value, Struct) else value.ctypes.data

    return property(read, write)


@contextmanager
def side_by_side() -> Iterator[None]:
    """Lay the short arrays that are made in this block side by side.

    A pass over many workspaces then touches few pages, and the CPU can fetch ahead.
    """
    token = _block.set(reals(0))
    try:
        yield
    finally:
        _block.reset(token)


def reals(count: int) -> Reals:
    """Make zeros, aligned and padded so that whole lanes can be loaded."""
    if count <= _SHORT_COUNT and (block := _block.get()) is not None:
        if len(block) < padded(count):
            block = reals(_BLOCK_COUNT)
        _block.set(block[padded(count) :])
        return block[: padded(count)]
    if count >= _LAZY_COUNT:
        return np.frombuffer(mmap.mmap(-1, 8 * padded(count), access=mmap.ACCESS_COPY))
    return aligned_zeros(count)


def aligned_zeros(count: int) -> Reals:
    """Make zeros as `reals` does, for an array that is used whole.

    NumPy asks for huge pages if it is long.
    """
    raw = np.zeros(padded(count) + _ALIGNMENT // 8)
    start = -raw.ctypes.data % _ALIGNMENT // 8
    return raw[start : start + padded(count)]


def ints(count: int) -> Ints:
    return reals(count).view(np.int64)


def complexes(count: int) -> Complexes:
    return reals(2 * count).view(np.complex128)


def lane_array(count: int) -> LaneArray:
    return reals(count * LANES)


def complex_lane_array(count: int) -> ComplexLaneArray:
    return reals(2 * count * LANES)


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


register_model(_StructType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _WORD.as_pointer())
)


@unbox(_StructType)
def _unbox_struct(_kind: Any, struct: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(struct, "address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return NativeValue(call.builder.bitcast(pointer, _WORD.as_pointer()))


@infer_getattr
class _StructAttributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:
        return kind.fields.get(name)


def _slot(context: Any, builder: Any, kind: _StructType, struct: Any, name: str) -> Any:
    word = builder.gep(struct, [_WORD(list(kind.fields).index(name))])
    return builder.bitcast(word, context.get_value_type(kind.fields[name]).as_pointer())


@lower_getattr_generic(_StructType)
def _get_field(context: Any, builder: Any, kind: _StructType, struct: Any, name: str) -> Any:
    value = builder.load(_slot(context, builder, kind, struct, name))
    if not _is_scalar(kind.fields[name]):  # or every store would force a reload
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(_StructType)
def _set_field(context: Any, builder: Any, call: Any, values: Any, name: str) -> None:
    kind = call.args[0]
    if not _is_scalar(kind.fields[name]):
        raise TypeError(f"only Python can set the pointer {kind}.{name}")
    value = context.cast(builder, values[1], call.args[1], kind.fields[name])
    builder.store(value, _slot(context, builder, kind, values[0], name))


@intrinsic
def offset(_typing: Any, pointer: Any, count: Any) -> Any:
    """Return the pointer `count` elements further on."""

    def generate(_context: Any, builder: Any, _call: Any, values: Any) -> Any:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.int64), generate


def _reinterpreter(name: str) -> Any:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(call.return_type))

    def reinterpret(_typing: Any, pointer: Any) -> Any:
        return _FIELD_TYPES[name](pointer), generate

    return intrinsic(reinterpret)


as_reals = _reinterpreter("Reals")
as_lanes = _reinterpreter("LaneArray")
# shaped(pointer, (rows, columns)) takes two indices, and has no reference count.
shaped = carray


@intrinsic
def array_of(_typing: Any, model: Any, pointer: Any) -> Any:
    """Return the memory as an array of the model's type.

    For twin lanes it must be aligned to them.
    """

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.bitcast(values[1], context.get_value_type(call.return_type))

    return types.CPointer(model)(model, pointer), generate


@intrinsic
def struct_at(_typing: Any, model: Any, address: Any) -> Any:
    """Return the struct of the model's class that has this `address`."""

    def generate(_context: Any, builder: Any, _call: Any, values: Any) -> Any:
        return builder.inttoptr(values[1], _WORD.as_pointer())

    return model(model, types.int64), generate


@intrinsic
def gather(_typing: Any, model: Any, table: Any, indices: Any) -> Any:
    """Return table[indices[0]], table[indices[1]], … as lanes of the model's type."""

    def generate(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        result = context.get_value_type(model)(None)
        for position in range(model.width):
            index = builder.load(builder.gep(values[2], [_WORD(position)]))
            entry = builder.load(builder.gep(values[1], [index]))
            result = builder.insert_element(result, entry, _WORD(position))
        return result

    return model(model, table, indices), generate


@intrinsic
def exact_fma(_typing: Any, a: Any, b: Any, addend: Any) -> Any:
    """Return a·b + addend with one rounding, on any CPU."""

    def generate(_context: Any, builder: Any, _call: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.fma.f64")
        return builder.call(function, values)

    return types.float64(types.float64, types.float64, types.float64), generate


def _bit_cast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(target))

    def cast(_typing: Any, value: Any) -> Any:
        return target(source), generate

    return intrinsic(cast)


float_to_bits = _bit_cast(types.float64, types.int64)
bits_to_float = _bit_cast(types.int64, types.float64)
