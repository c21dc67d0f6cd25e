"""One row of a block of right-hand sides, held in the processor's vector registers by compiled code.

Numba unrolls a loop of known length into scalar steps, which are several times slower. A block is a C-ordered array
of WIDTH columns.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

WIDTH = 32  # right-hand sides per pass

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_LANE = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    block = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(block.data, [builder.mul(row, row.type(WIDTH))]), _VECTOR.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, WIDTH)(None))


@intrinsic
def zeros(typing: Any) -> Any:
    return Lanes()(), lambda context, builder, signature, arguments: _VECTOR(None)


@intrinsic
def load(typing: Any, block: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    return Lanes()(block, row), emit


@intrinsic
def store(typing: Any, block: Any, row: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=8)

    return types.none(block, row, lanes), emit


@intrinsic
def plus(typing: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """total + factor * lanes"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(_spread(builder, arguments[1]), arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return Lanes()(total, types.float64, lanes), emit


@intrinsic
def any_beyond(typing: Any, lanes: Any, bounds: Any) -> Any:
    """Whether any lane's size exceeds its bound."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        squares = (builder.fmul(own, own) for own in arguments)
        beyond = builder.bitcast(builder.fcmp_ordered(">", *squares), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", beyond, beyond.type(0))

    return types.boolean(lanes, bounds), emit
