"""Write LLVM's vector instructions, for the operations of `simd`, `mode_simd` and `lanes`.

Each of those is a Numba intrinsic, which only a compiled kernel can call. Its Python body runs at
compile time: it gets the types of the arguments, and returns a function that writes the LLVM code.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from phoretic_fem.parallel import Array

type Intrinsic = tuple[Any, Callable[..., ir.Value | None]]
"""An operation's signature, and the function that writes its code."""

AHEAD_BYTES = 8192  # between what is in use and what is asked for from memory

_READ_INTO_EVERY_CACHE = (0, 3, 1)  # the flags of llvm.prefetch
_PROMISED_ALIGNMENT = 2  # bytes, as for the narrowest number that is loaded, a 16-bit integer
_INT = ir.IntType(32)


def prefetch(builder: ir.IRBuilder, address: ir.Value, offset: int) -> None:
    """Ask for the cache line so many bytes from an address. It need not lie in any array."""
    byte = builder.gep(builder.bitcast(address, cgutils.voidptr_t), [_INT(offset)])
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), [byte, *map(_INT, _READ_INTO_EVERY_CACHE)])


def arguments_of(
    context: Any, builder: ir.IRBuilder, kinds: Iterable[Any], given: Sequence[Any]
) -> list[ir.Value]:
    """Return an intrinsic's arguments as LLVM values, with each array as a pointer to its data."""
    arguments = []
    for kind, value in zip(kinds, given, strict=True):
        if isinstance(kind, types.Array):
            value = context.make_array(kind)(context, builder, value).data
        arguments.append(value)
    return arguments


class VectorBuilder:
    """Writes LLVM's instructions for vectors with this number of `lanes` of one type."""

    def __init__(self, builder: ir.IRBuilder, number: ir.Type, lanes: int) -> None:
        self._builder = builder
        self._lanes = lanes
        self.type = ir.VectorType(number, lanes)
        # The flag lets a product and a sum become one fused multiply-add.
        self.add = functools.partial(builder.fadd, flags=["contract"])
        self.subtract = functools.partial(builder.fsub, flags=["contract"])
        self.multiply = functools.partial(builder.fmul, flags=["contract"])

    def constant(self, value: float) -> ir.Constant:
        return ir.Constant(self.type, [float(value)] * self._lanes)

    def variable(self) -> ir.Value:
        """Return the address of a vector of zeros, which the compiler keeps in a register."""
        return cgutils.alloca_once_value(self._builder, self.constant(0.0))

    def broadcast(self, number: ir.Value) -> ir.Value:
        """Put one number into all lanes."""
        lone = ir.Constant(ir.VectorType(number.type, 1), None)
        return self.repeated(self._builder.insert_element(lone, number, _INT(0)))

    def repeated(self, vector: ir.Value) -> ir.Value:
        """Fill the lanes with copies of a vector, which may be shorter or of a lower precision."""
        lanes = [lane % vector.type.count for lane in range(self._lanes)]
        vector = self._builder.shuffle_vector(vector, vector, self._integers(lanes))
        return vector if vector.type == self.type else self._builder.fpext(vector, self.type)

    def combine(self, weights: Array, vectors: Sequence[ir.Value]) -> ir.Value:
        """Return the sum of the vectors times constant weights. Spare weights are ignored."""
        terms = (
            self.multiply(self.constant(weight), vector)
            for weight, vector in zip(weights, vectors, strict=False)
        )
        return functools.reduce(self.add, terms)

    def load(
        self, data: ir.Value, start: ir.Value | None, k: int, stride: ir.Value | None = None
    ) -> ir.Value:
        """Load the vector at start + k × stride, whose numbers have the array's own type."""
        address = self.address(data, start, k, stride)
        return self._builder.load(address, align=_PROMISED_ALIGNMENT)

    def store(
        self,
        value: ir.Value,
        data: ir.Value,
        start: ir.Value | None,
        k: int,
        stride: ir.Value | None = None,
    ) -> None:
        """Store a vector at start + k × stride."""
        address = self.address(data, start, k, stride)
        self._builder.store(value, address, align=_PROMISED_ALIGNMENT)

    def address(
        self, data: ir.Value, start: ir.Value | None, k: int, stride: ir.Value | None = None
    ) -> ir.Value:
        """Return the address of the vector at start + k × stride."""
        builder = self._builder
        offset = ir.IntType(64)(k)
        if stride is not None:
            offset = builder.mul(offset, stride)
        if start is not None:
            offset = builder.add(offset, start)
        vectors = builder.bitcast(data, ir.VectorType(data.type.pointee, self._lanes).as_pointer())
        return builder.gep(vectors, [offset])

    def load_first(self, count: ir.Value, data: ir.Value) -> ir.Value:
        """Load the first `count` lanes of a vector of doubles, and read no memory past those."""
        address = self.address(data, None, 0)
        arguments = [address, _INT(_PROMISED_ALIGNMENT), self._mask(count), self.constant(0.0)]
        return _call(self._builder, f"llvm.masked.load.v{self._lanes}f64.p0", self.type, arguments)

    def store_first(self, count: ir.Value, value: ir.Value, data: ir.Value) -> None:
        """Store the first `count` lanes of a vector of doubles."""
        address = self.address(data, None, 0)
        arguments = [value, address, _INT(_PROMISED_ALIGNMENT), self._mask(count)]
        _call(self._builder, f"llvm.masked.store.v{self._lanes}f64.p0", ir.VoidType(), arguments)

    def _mask(self, count: ir.Value) -> ir.Value:
        builder = self._builder
        lanes = self._integers(range(self._lanes))
        lone = builder.insert_element(lanes, builder.trunc(count, _INT), _INT(0))
        counts = builder.shuffle_vector(lone, lone, self._integers([0] * self._lanes))
        return builder.icmp_signed("<", lanes, counts)

    def _integers(self, values: Iterable[int]) -> ir.Constant:
        return ir.Constant(ir.VectorType(_INT, self._lanes), list(values))


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, arguments: list[ir.Value]) -> ir.Value:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
