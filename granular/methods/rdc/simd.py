"""Vectors for numba, which LLVM maps to the widest registers that a processor has.

Numba vectorises only long loops, and the bootstrap's are short. Vectors of one type support `+`
and `-`. Positions count an array's elements in C order, and are not checked.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WORD = ir.IntType(32)
TILE = 16


class Vector(types.Type):  # type: ignore[misc]
    """Of float64, or of whole numbers from 0 to 2³¹ - 1."""

    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"Vector({element}, {lanes})")


@register_model(Vector)
class _Register(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _apply(builder: Any, instruction: str, left: Any, right: Any) -> Any:
    prefix = "" if isinstance(left.type.element, ir.IntType) else "f"
    return getattr(builder, prefix + instruction)(left, right)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    type_callable(operation)(
        lambda _: lambda left, right: left if isinstance(left, Vector) and left == right else None
    )
    lower_builtin(operation, Vector, Vector)(
        lambda _, builder, __, operands: _apply(builder, instruction, *operands)
    )


_define(operator.add, "add")
_define(operator.iadd, "add")
_define(operator.sub, "sub")


def _address(context: Any, builder: Any, kind: Any, array: Any, position: Any, lanes: int) -> Any:
    """Of `lanes` elements of an array of this kind."""
    data = context.make_array(kind)(context, builder, array).data
    stored = ir.VectorType(context.get_data_type(kind.dtype), lanes)
    return builder.bitcast(builder.gep(data, [position]), stored.as_pointer())


def _widened(builder: Any, values: Any, wanted: Any) -> Any:
    if values.type == wanted:
        return values
    whole = builder.zext(values, ir.VectorType(WORD, wanted.count))
    return whole if whole.type == wanted else builder.sitofp(whole, wanted)


def _repeated(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.VectorType(value.type, lanes)(None)
    first = builder.insert_element(empty, value, WORD(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(WORD, lanes)(None))


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, position: Any, lanes: Any) -> Any:
    """`lanes` must be a constant."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments[0], arguments[1], lanes.literal_value)
        return builder.load(address, align=1)

    return Vector(array.dtype, lanes.literal_value)(array, types.intp, lanes), emit


@intrinsic
def store(_: Any, array: Any, position: Any, vector: Any) -> Any:
    """In an array of the vector's type."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments[0], arguments[1], vector.lanes)
        builder.store(arguments[2], address, align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic
def add(_: Any, array: Any, position: Any, vector: Any) -> Any:
    """Add to an array of the vector's type, or of a wider one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments[0], arguments[1], vector.lanes)
        values = _widened(builder, arguments[2], address.type.pointee)
        total = _apply(builder, "add", builder.load(address, align=1), values)
        builder.store(total, address, align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic(prefer_literal=True)
def zeros(_: Any, lanes: Any) -> Any:
    """Of float64."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_value_type(signature.return_type)(None)

    return Vector(types.float64, lanes.literal_value)(lanes), emit


@intrinsic
def times(_: Any, factor: Any, vector: Any) -> Any:
    """In float64."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factors = _repeated(builder, arguments[0], vector.lanes)
        return builder.fmul(factors, _widened(builder, arguments[1], factors.type))

    return Vector(types.float64, vector.lanes)(types.float64, vector), emit


@intrinsic
def transpose(
    _: Any, array: Any, position: Any, step: Any, source: Any, start: Any, source_step: Any
) -> Any:
    """Copy a square of `TILE` rows of `source` to as many of `array`, with rows as columns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def addresses(at: int) -> Iterator[Any]:
            first, between = arguments[at + 1 : at + 3]
            for row in range(TILE):
                place = builder.add(first, builder.mul(between, between.type(row)))
                yield _address(context, builder, signature.args[at], arguments[at], place, TILE)

        half, rows = TILE // 2, [builder.load(address, align=1) for address in addresses(3)]
        zipped = [lane // 2 + lane % 2 * TILE for lane in range(TILE)]
        masks = [ir.VectorType(WORD, TILE)([at + to for at in zipped]) for to in (0, half)]
        # Each round moves one bit of an element's row number into its column number.
        for _round in range(half.bit_length()):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(*pair, mask) for pair in pairs for mask in masks]
        for address, row in zip(addresses(0), rows, strict=True):
            builder.store(row, address, align=1)

    return types.void(array, types.intp, types.intp, source, types.intp, types.intp), emit


@intrinsic
def any_above(_: Any, left: Any, right: Any) -> Any:
    """For whole numbers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = ir.IntType(left.lanes)
        above = builder.bitcast(builder.icmp_signed(">", *arguments), bits)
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
