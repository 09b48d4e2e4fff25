"""Short vectors held in SIMD registers, for Numba kernels.

Numba's own loops keep a row of partial sums in memory, which makes sparse triangular solves
several times slower. These few operations give kernels values that stay in registers, on any
processor that LLVM knows.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from bcp_dolfinx.runtime.kernels import FAST_MATH


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes({width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.width))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, lanes: Lanes) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.gep(array.data, [builder.mul(row, row.type(lanes.width))])
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


def _loader(width: int) -> Any:
    lanes = Lanes(width)

    @intrinsic
    def load(typing_context: Any, array: Any, row: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_pointer(context, builder, signature, arguments, lanes), align=8)

        return lanes(array, row), emit

    return load


load4 = _loader(4)
"""`load4(array, row)` is that row of a contiguous array with 4 columns."""
load16 = _loader(16)


@intrinsic
def store(typing_context: Any, array: Any, row: Any, lanes: Lanes) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments, lanes)
        builder.store(arguments[2], pointer, align=8)

    return types.void(array, row, lanes), emit


@intrinsic
def zeros_like(typing_context: Any, lanes: Lanes) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0].type(None)

    return lanes(lanes), emit


@intrinsic
def axpy(typing_context: Any, factor: Any, x: Lanes, y: Lanes) -> Any:
    """factor * x + y."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scalar, first, second = arguments
        index = ir.IntType(32)
        single = builder.insert_element(first.type(None), scalar, index(0))
        spread = builder.shuffle_vector(single, single, ir.VectorType(index, x.width)(None))
        return builder.fadd(builder.fmul(spread, first, flags=FAST_MATH), second, flags=FAST_MATH)

    return x(types.float64, x, y), emit


@intrinsic
def lane(typing_context: Any, lanes: Lanes, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(lanes, types.intp), emit


@intrinsic
def with_lane(typing_context: Any, lanes: Lanes, index: Any, value: Any) -> Any:
    """A copy with one lane replaced. Subtracting the old value would be open to reassociation."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return lanes(lanes, types.intp, types.float64), emit


@intrinsic
def dot(typing_context: Any, x: Lanes, y: Lanes) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments, flags=FAST_MATH)
        double = ir.DoubleType()
        total = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(double, [double, product.type]),
            f"llvm.vector.reduce.fadd.v{x.width}f64",
        )
        return builder.call(total, [double(0), product], fastmath=FAST_MATH)

    return types.float64(x, y), emit
