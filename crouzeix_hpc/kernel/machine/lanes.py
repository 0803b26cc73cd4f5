"""SIMD values for Numba: LANES real or complex numbers, with the usual operators.

They lower to LLVM vectors, so packing never hangs on the auto-vectorizer. LLVM maps them to
whatever registers the CPU has. A scalar operand stands for itself in every lane.

Twin lanes are twice as wide. Where each step waits for the last, they take little more time, so a
function is written once for both widths. Beside twin lanes, plain ones stand for both halves.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, make_attribute_wrapper, models, register_model

LANES = 4

Lanes: TypeAlias = Any
ComplexLanes: TypeAlias = Any
Mask: TypeAlias = Any
Kind: TypeAlias = float | complex  # 0.0 or 0j; see `as_kind`
Parts: TypeAlias = tuple[Any, Any]  # LLVM vectors: the real part, and the imaginary part or None

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32 = ir.IntType(32)


class _Vectors(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")


class _PackedType(_Vectors):
    pass


class _LanesType(_PackedType):
    pass


class _ComplexLanesType(_PackedType):
    pass


class _MaskType(_Vectors):
    pass


lanes_type = _LanesType(LANES)
complex_lanes_type = _ComplexLanesType(LANES)


def _vector_model(element: Any) -> Any:
    return lambda manager, kind: models.PrimitiveModel(
        manager, kind, ir.VectorType(element, kind.width)
    )


register_model(_LanesType)(_vector_model(ir.DoubleType()))
register_model(_MaskType)(_vector_model(ir.IntType(1)))
register_model(_ComplexLanesType)(
    lambda manager, kind: models.StructModel(
        manager, kind, [(part, _LanesType(kind.width)) for part in ("real", "imag")]
    )
)
make_attribute_wrapper(_ComplexLanesType, "real", "real")
make_attribute_wrapper(_ComplexLanesType, "imag", "imag")


def _width(*kinds: Any) -> int:
    return max(getattr(kind, "width", LANES) for kind in kinds)


def _shuffle(builder: Any, vector: Any, order: Iterable[int], other: Any = None) -> Any:
    order = list(order)
    indices = ir.Constant(ir.VectorType(_INT32, len(order)), order)
    return builder.shuffle_vector(vector, other or vector, indices)


def _widen(builder: Any, value: Any, width: int) -> Any:
    if not isinstance(value.type, ir.VectorType):
        return _shuffle(
            builder, builder.insert_element(VECTOR(None), value, _INT32(0)), [0] * width
        )
    if value.type.count == width:
        return value
    return _shuffle(builder, value, (i % value.type.count for i in range(width)))


def _split(context: Any, builder: Any, kind: Any, value: Any, width: int) -> Parts:
    if isinstance(kind, types.Complex | _ComplexLanesType):
        real, imag = (_widen(builder, builder.extract_value(value, k), width) for k in (0, 1))
        return real, imag
    if not isinstance(kind, _Vectors):
        value = context.cast(builder, value, kind, types.float64)
    return _widen(builder, value, width), None


def _codegen(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        pairs = zip(call.args, values, strict=True)
        width = _width(*call.args)
        result = emit(builder, *(_split(context, builder, *pair, width) for pair in pairs))
        if isinstance(call.return_type, _ComplexLanesType):
            return cgutils.make_anonymous_struct(builder, _as_complex(result))
        return result[0] if isinstance(result, tuple) else result

    return generate


def _as_complex(parts: Parts) -> Parts:
    return parts[0], parts[0].type(None) if parts[1] is None else parts[1]


def _promoted(*kinds: Any) -> Any:
    is_complex = any(isinstance(kind, (types.Complex, _ComplexLanesType)) for kind in kinds)
    return (_ComplexLanesType if is_complex else _LanesType)(_width(*kinds))


def _real(*kinds: Any) -> Any:
    return _LanesType(_width(*kinds))


def _mask(*kinds: Any) -> Any:
    return _MaskType(_width(*kinds))


def _llvm(builder: Any, name: str, *vectors: Any) -> Any:
    vector = vectors[0].type
    kind = ir.FunctionType(vector, [vector] * len(vectors))
    name = f"{name}.v{vector.count}f64"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), vectors
    )


def _multiply_add(builder: Any, a: Parts, b: Parts, addend: Parts = (None, None)) -> Parts:
    def accumulate(x: Any, y: Any, partial: Any) -> Any:
        if x is None or y is None:
            return partial
        return builder.fmul(x, y) if partial is None else _llvm(builder, "fmuladd", x, y, partial)

    real = accumulate(_negate(builder, a)[1], b[1], accumulate(a[0], b[0], addend[0]))
    return real, accumulate(a[1], b[0], accumulate(a[0], b[1], addend[1]))


def _negate(builder: Any, a: Parts) -> Parts:
    return builder.fneg(a[0]), None if a[1] is None else builder.fneg(a[1])


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    if a[1] is None or b[1] is None:
        return builder.fadd(a[0], b[0]), b[1] if a[1] is None else a[1]
    return builder.fadd(a[0], b[0]), builder.fadd(a[1], b[1])


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    return _add(builder, a, _negate(builder, b))


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    if a[1] is not None or b[1] is not None:
        raise TypeError("only real lanes divide; multiply by a reciprocal")
    return builder.fdiv(a[0], b[0]), None


def _choose(builder: Any, mask: Parts, a: Parts, b: Parts) -> Parts:
    pairs = zip(_as_complex(a), _as_complex(b), strict=True)
    real, imag = (builder.select(mask[0], x, y) for x, y in pairs)
    return real, imag


def _extreme(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while half := vector.type.count // 2:
        vector = combine(*(_shuffle(builder, vector, range(k, k + half)) for k in (0, half)))
    return builder.extract_element(vector, _INT32(0))


def _operator(
    functions: list[Any],
    emit: Callable[..., Any],
    owner: Any = _PackedType,
    result: Any = _promoted,
) -> None:
    class Template(AbstractTemplate):
        def generic(self, kinds: Any, _keywords: Any) -> Any:
            if any(isinstance(kind, owner) for kind in kinds):
                return signature(result(*kinds), *kinds)
            return None

    for function in functions:
        infer_global(function)(type(function.__name__, (Template,), {"key": function}))
        for kinds in ((owner,), (owner, owner), (owner, types.Number), (types.Number, owner)):
            lower_builtin(function, *kinds)(_codegen(emit))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a[0], b[0])


_operator([operator.add, operator.iadd], _add)
_operator([operator.sub, operator.isub], _subtract)
_operator([operator.mul, operator.imul], _multiply_add)
_operator([operator.truediv], _divide)
_operator([operator.neg], _negate)
_operator([abs], lambda builder, a: _llvm(builder, "fabs", a[0]), _LanesType)
_operator([operator.lt], _comparison("<"), result=_mask)
_operator([operator.le], _comparison("<="), result=_mask)
_operator([operator.gt], _comparison(">"), result=_mask)
_operator([operator.ge], _comparison(">="), result=_mask)
_operator([operator.and_], lambda builder, a, b: builder.and_(a[0], b[0]), _MaskType, _mask)
_operator([operator.or_], lambda builder, a, b: builder.or_(a[0], b[0]), _MaskType, _mask)
_operator([operator.invert], lambda builder, a: builder.not_(a[0]), _MaskType, _mask)


@intrinsic
def splat(_typing: Any, scalar: Any) -> Any:
    return _promoted(scalar)(scalar), _codegen(lambda _builder, a: a)


@intrinsic
def like(_typing: Any, model: Any, x: Any) -> Any:
    """Return x, as wide as the model."""
    return _promoted(_real(model), x)(model, x), _codegen(lambda _builder, _model, a: a)


@intrinsic
def twin(_typing: Any, first: Any, second: Any) -> Any:
    """Make twin lanes with these halves."""

    def emit(builder: Any, a: Parts, b: Parts) -> Any:
        pairs = zip(_as_complex(a), _as_complex(b), strict=True)
        return tuple(_shuffle(builder, x, range(2 * LANES), y) for x, y in pairs)

    return type(_promoted(first, second))(2 * LANES)(first, second), _codegen(emit)


def _half(start: int) -> Any:
    def emit(builder: Any, a: Parts) -> Any:
        return tuple(_shuffle(builder, x, range(start, start + LANES)) for x in _as_complex(a))

    def half(_typing: Any, x: Any) -> Any:
        return type(x)(LANES)(x), _codegen(emit)

    return intrinsic(half)


first_half = _half(0)
second_half = _half(LANES)


@intrinsic
def make_complex(_typing: Any, real: Any, imag: Any) -> Any:
    return _ComplexLanesType(_width(real, imag))(real, imag), _codegen(
        lambda _builder, a, b: (a[0], b[0])
    )


@intrinsic
def fma(_typing: Any, a: Any, b: Any, addend: Any) -> Any:
    """Return a·b + addend."""
    return _promoted(a, b, addend)(a, b, addend), _codegen(_multiply_add)


@intrinsic
def product_error(_typing: Any, a: Any, b: Any, product: Any) -> Any:
    """Return a·b − product with one rounding, on any CPU."""

    def emit(builder: Any, x: Parts, y: Parts, rounded: Parts) -> Any:
        return _llvm(builder, "fma", x[0], y[0], builder.fneg(rounded[0]))

    return _real(a, b, product)(a, b, product), _codegen(emit)


@intrinsic
def as_kind(_typing: Any, kind: Any, x: Any) -> Any:
    """Return x as lanes: real ones if `kind` is a float. So one function can serve both fields."""
    return _promoted(kind)(kind, x), _codegen(lambda _builder, _kind, a: a)


@intrinsic
def conj(_typing: Any, z: Any) -> Any:
    return _promoted(z)(z), _codegen(lambda builder, a: (a[0], _negate(builder, a)[1]))


@intrinsic
def times_i(_typing: Any, z: Any) -> Any:
    return _promoted(z)(z), _codegen(lambda builder, a: (builder.fneg(a[1]), a[0]))


def _inner(builder: Any, a: Parts, b: Parts) -> Any:
    product = builder.fmul(a[0], b[0])
    return (
        product if a[1] is None or b[1] is None else _llvm(builder, "fmuladd", a[1], b[1], product)
    )


@intrinsic
def inner(_typing: Any, z: Any, w: Any) -> Any:
    """Return Re(conj(z)·w): the dot product of two points of the plane."""
    return _real(z, w)(z, w), _codegen(_inner)


@intrinsic
def abs2(_typing: Any, z: Any) -> Any:
    return _real(z)(z), _codegen(lambda builder, a: _inner(builder, a, a))


@intrinsic
def sqrt(_typing: Any, x: Any) -> Any:
    return _real(x)(x), _codegen(lambda builder, a: _llvm(builder, "sqrt", a[0]))


@intrinsic
def select(_typing: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    return _promoted(mask, if_true, if_false)(mask, if_true, if_false), _codegen(_choose)


@intrinsic
def maximum(_typing: Any, x: Any, y: Any) -> Any:
    """Return the larger of x and y, and y where x is NaN, as `minimum` does."""
    return _real(x, y)(x, y), _codegen(lambda builder, a, b: _extreme(builder, ">", a[0], b[0]))


@intrinsic
def minimum(_typing: Any, x: Any, y: Any) -> Any:
    return _real(x, y)(x, y), _codegen(lambda builder, a, b: _extreme(builder, "<", a[0], b[0]))


@intrinsic
def lane_sum(_typing: Any, x: Any) -> Any:
    return types.float64(x), _codegen(lambda builder, a: _fold(builder, a[0], builder.fadd))


@intrinsic
def complex_sum(_typing: Any, z: Any) -> Any:
    def emit(builder: Any, a: Parts) -> Any:
        zero = ir.DoubleType()(0.0)
        sums = [zero if part is None else _fold(builder, part, builder.fadd) for part in a]
        return cgutils.make_anonymous_struct(builder, sums)

    return types.complex128(z), _codegen(emit)


@intrinsic
def lane_max(_typing: Any, x: Any) -> Any:
    def emit(builder: Any, a: Parts) -> Any:
        return _fold(builder, a[0], lambda left, right: _extreme(builder, ">", left, right))

    return types.float64(x), _codegen(emit)


@intrinsic
def lane_bits(_typing: Any, mask: Any) -> Any:
    """Return an integer whose bit i is lane i of the mask."""

    def emit(builder: Any, a: Parts) -> Any:
        return builder.zext(builder.bitcast(a[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), _codegen(emit)


@intrinsic
def lane(_typing: Any, x: Any, index: Any) -> Any:
    def generate(_context: Any, builder: Any, _call: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(x, types.int64), generate
