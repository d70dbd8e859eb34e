"""Vectors of floats for numba, which LLVM maps to the widest registers that a processor has.

Numba vectorises only long loops, and the bootstrap's are short. A vector supports `+`, `-` and
`*`. Positions count an array's elements in C order, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

DOUBLE, WORD = ir.DoubleType(), ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"Vector({lanes})")


@register_model(Vector)
class _Register(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(DOUBLE, vector.lanes))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    type_callable(operation)(
        lambda _: lambda left, right: left if isinstance(left, Vector) and left == right else None
    )
    lower_builtin(operation, Vector, Vector)(
        lambda _, builder, __, operands: getattr(builder, instruction)(*operands)
    )


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: int) -> Any:
    """Of `lanes` elements of the first argument, from the position in the second."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    stored = ir.VectorType(context.get_data_type(signature.args[0].dtype), lanes)
    return builder.bitcast(builder.gep(data, [arguments[1]]), stored.as_pointer())


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, position: Any, lanes: Any) -> Any:
    """From an array of float64 or of unsigned integers. `lanes` must be a constant."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = lanes.literal_value
        values = builder.load(_address(context, builder, signature, arguments, size), align=1)
        if array.dtype == types.float64:
            return values
        return builder.uitofp(values, ir.VectorType(DOUBLE, size))

    return Vector(lanes.literal_value)(array, types.intp, lanes), emit


@intrinsic
def store(_: Any, array: Any, position: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, vector.lanes)
        values = arguments[2]
        if array.dtype != types.float64:
            values = builder.fptoui(values, address.type.pointee)
        builder.store(values, address, align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic
def add(_: Any, array: Any, position: Any, vector: Any) -> Any:
    """Add to an array of float64."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, vector.lanes)
        builder.store(builder.fadd(builder.load(address, align=1), arguments[2]), address, align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic(prefer_literal=True)
def repeat(_: Any, value: Any, lanes: Any) -> Any:
    """`value` in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.VectorType(DOUBLE, lanes.literal_value)(None)
        first = builder.insert_element(empty, arguments[0], WORD(0))
        return builder.shuffle_vector(first, empty, ir.VectorType(WORD, lanes.literal_value)(None))

    return Vector(lanes.literal_value)(types.float64, lanes), emit


@intrinsic
def any_above(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = ir.IntType(left.lanes)
        above = builder.bitcast(builder.fcmp_ordered(">", *arguments), bits)
        return builder.icmp_unsigned("!=", above, bits(0))

    return types.boolean(left, right), emit


@intrinsic
def prefetch(_: Any, array: Any, position: Any) -> Any:
    """Ask the processor to start loading an element. Any position is safe."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer = ir.IntType(8).as_pointer()
        shape = ir.FunctionType(ir.VoidType(), [pointer, WORD, WORD, WORD])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], shape)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        builder.call(function, [address, WORD(0), WORD(3), WORD(1)])

    return types.void(array, types.intp), emit
