"""Eight numbers side by side, for the compiled loops.

The rows of a filter's arrays are so short that a loop which the compiler vectorizes spends its time
on setting up and on remainders. These operations are single instructions, or a few where the
processor's registers are narrower. Nothing checks that a row has room for them.
"""

from typing import Any

import numba.extending
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_intrinsic: Any = numba.extending.intrinsic  # which supplies each function's first argument
_FUSED = ("contract",)


class _Lanes(types.Type):
    """numba's name for such a vector."""


_LANES = _Lanes("control_singular.lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of matrix[row, column], which are the first arguments."""
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, arguments[0])
    entry = cgutils.get_item_pointer(context, builder, kind, matrix, arguments[1:3])
    return builder.bitcast(entry, _VECTOR.as_pointer())


@_intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """The entries of a row from this column on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_place(context, builder, signature, arguments), align=8)

    return _LANES(matrix, types.intp, types.intp), emit


@_intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, values: Any) -> Any:
    """Set the entries of a row from this column on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _place(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, _LANES), emit


@_intrinsic
def zeros(_: Any) -> Any:
    """A vector of zeros."""
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [0.0] * LANES)


@_intrinsic
def add(_: Any, total: Any, weight: Any, values: Any) -> Any:
    """``total + weight * values``, for a scalar weight."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        total, weight, values = arguments
        index = ir.IntType(32)
        first = builder.insert_element(ir.Constant(_VECTOR, None), weight, index(0))
        every = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, LANES), None))
        return builder.fadd(total, builder.fmul(every, values, flags=_FUSED), flags=_FUSED)

    return _LANES(_LANES, types.float64, _LANES), emit
