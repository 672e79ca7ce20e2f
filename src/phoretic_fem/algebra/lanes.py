"""A vector of doubles as a value in a compiled kernel, so that a formula can be written plainly.

A vector can be added to another, and multiplied by another or by a number. Offsets count vectors.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from phoretic_fem.algebra.simd import DOUBLES
from phoretic_fem.algebra.vector_code import Intrinsic, VectorBuilder, arguments_of


class _LanesType(types.Type):
    """Numba's type of a vector."""


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), DOUBLES))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Intrinsic:
    """Return a vector from a contiguous array."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> Any:
        array, offset = arguments_of(context, builder, signature.args, given)
        return _vectors(builder).load(array, offset, 0)

    return _LANES(array, types.intp), write


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Intrinsic:
    """Put a vector into a contiguous array."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        array, offset, value = arguments_of(context, builder, signature.args, given)
        _vectors(builder).store(value, array, offset, 0)

    return types.void(array, types.intp, _LANES), write


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    """Let an operator take vectors, with this instruction of a `VectorBuilder`."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Intrinsic:
        def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> Any:
            v = _vectors(builder)
            operands = (x if x.type == v.type else v.broadcast(x) for x in given)
            return getattr(v, instruction)(*operands)

        return _LANES(left, right), write

    # Numba demands that these two have the same signature, annotations included.
    def on_vectors(left: Any, right: Any) -> Any:
        return apply(left, right)

    @overload(symbol)
    def choose(left: Any, right: Any) -> Any:
        return on_vectors if _LANES in (left, right) else None


def _vectors(builder: ir.IRBuilder) -> VectorBuilder:
    return VectorBuilder(builder, ir.DoubleType(), DOUBLES)


_define(operator.add, "add")
_define(operator.mul, "multiply")
