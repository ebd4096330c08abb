"""Eight single-precision numbers as one value in a kernel.

The compiler vectorises loops, but not eight like operations on a row that a table lookup has just chosen. Each
operation here rounds as its scalar form does, so a processor with narrower registers gives the same bits.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from ensemble.kernels.jit import inline

WIDTH = 8
Float32x8 = Any


def _vector(element: Any) -> Any:
    return ir.VectorType(element, WIDTH)


class _Float32x8Type(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x8")


@register_model(_Float32x8Type)
class _Float32x8Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _vector(ir.FloatType()))


_VECTOR = _Float32x8Type()


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _vector(ir.FloatType()).as_pointer())


def _is_contiguous_single(array: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C"


def _load(typing_context: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (_VECTOR(array, types.intp), emit) if _is_contiguous_single(array) else None


def _store(typing_context: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return (types.none(array, types.intp, _VECTOR), emit) if _is_contiguous_single(array) else None


def _splat(typing_context: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        empty = _vector(ir.FloatType())(ir.Undefined)
        first = builder.insert_element(empty, args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, empty, _vector(ir.IntType(32))(None))

    return _VECTOR(types.float32), emit


def _arithmetic(instruction: str) -> Any:
    def typed(typing_context: Any, a: Any, b: Any) -> Any:
        return _VECTOR(_VECTOR, _VECTOR), lambda context, builder, signature, args: getattr(builder, instruction)(*args)

    return intrinsic(typed)


def _llvm(builder: Any, name: str, args: Any) -> Any:
    vector = _vector(ir.FloatType())
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector] * len(args)), f"llvm.{name}.v8f32"
    )
    return builder.call(function, args)


def _multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), lambda context, builder, signature, args: _llvm(builder, "fma", args)


def _unary(name: str) -> Any:
    def typed(typing_context: Any, a: Any) -> Any:
        return _VECTOR(_VECTOR), lambda context, builder, signature, args: _llvm(builder, name, args)

    return intrinsic(typed)


def _where_greater(typing_context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[0], args[1]), args[2], args[3])

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR, _VECTOR), emit


def _any_greater(typing_context: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(_VECTOR, _VECTOR), emit


# `load` and `store` count from the array's first element, whatever its shape, and check no bounds.
load = intrinsic(_load)
store = intrinsic(_store)
splat = intrinsic(_splat)
add, subtract, multiply = map(_arithmetic, ("fadd", "fsub", "fmul"))
fma = intrinsic(_multiply_add)
sqrt, absolute = map(_unary, ("sqrt", "fabs"))
where_greater = intrinsic(_where_greater)
any_greater = intrinsic(_any_greater)


@inline
def interpolate(low: Float32x8, high: Float32x8, share: Any) -> Float32x8:
    return fma(subtract(high, low), splat(share), low)


@inline
def maximum(a: Float32x8, b: Float32x8) -> Float32x8:
    return where_greater(a, b, a, b)


@inline
def excess(a: Float32x8, b: Float32x8) -> Float32x8:
    """a - b, or 0 if that is less."""
    return maximum(subtract(a, b), splat(0.0))
