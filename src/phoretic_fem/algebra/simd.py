"""The kernels' innermost operations, as vector instructions with a cell or a mode in each lane.

Left to itself the compiler does not vectorise loops this short. LLVM splits the vectors for a
processor that has narrower ones. Offsets and strides count whole vectors.

Each operation is a Numba intrinsic, which only a compiled kernel can call. Its Python body runs at
compile time: it gets the types of the arguments, and returns a function that writes the LLVM code.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from phoretic_fem.algebra.interval_basis import line_tables
from phoretic_fem.parallel import Array

# Lanes in a vector of doubles. Split in two, a line's vectors would not fit in the registers.
DOUBLES = 8 if binding.get_host_cpu_features().get("avx512f") else 4
SINGLES = 16  # lanes in a vector of singles
MATRICES = 4  # lanes of `eliminate` and `substitute`, each with a matrix of its own

# What `along_line` does.
VALUE = 0  # from the nodes to the values at the points
SLOPE = 1  # from the nodes to the slopes at the points
VALUE_BACK = 2  # the transpose of VALUE
ADD_SLOPE_BACK = 3  # the transpose of SLOPE, added to what the output holds

_CACHE_LINE_BYTES = 64
_AHEAD_BYTES = 8192  # between what is in use and what is asked for from memory
_READ_INTO_EVERY_CACHE = (0, 3, 1)  # the flags of llvm.prefetch
_PARTIAL_SUMS = 4  # several, so that no addition waits for the one before
_PROMISED_ALIGNMENT = 2  # bytes, as for the narrowest number that is loaded, a 16-bit integer

type _Intrinsic = tuple[Any, Callable[..., None]]  # a signature, and what writes the code


def in_lanes[T: np.generic](by_cell: NDArray[T], lanes: int) -> NDArray[T]:
    """Rearrange (cells, k) as (batches, k × lanes), with a cell in each lane, padded by zeros."""
    width = by_cell.shape[1]
    padded = np.pad(by_cell, [(0, -len(by_cell) % lanes), (0, 0)])
    batches = padded.reshape(-1, lanes, width).transpose(0, 2, 1)
    return aligned(batches.reshape(len(batches), lanes * width))


def aligned[T: np.generic](array: NDArray[T]) -> NDArray[T]:
    """Return a copy that begins on a cache line, so that its vectors do not straddle two."""
    memory = np.empty(array.nbytes + _CACHE_LINE_BYTES, dtype=np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES
    result = memory[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    result[...] = array
    return result


@intrinsic(prefer_literal=True)
def along_line(
    _: Any, kind: Any, n: Any, m: Any, source: Any, start: Any, stride: Any, out: Any, to: Any
) -> _Intrinsic:
    """Apply one of the `line_tables` of n nodes and m points, or its transpose, along a cell.

    The input is `source` from `start` on, and the output is `out` from `to` on, both with this
    `stride`. `kind`, `n` and `m` must be constants. The tables are symmetric or antisymmetric about
    the line's middle, so an even–odd decomposition halves the products.
    """
    operation = kind.literal_value
    is_slope = operation in (SLOPE, ADD_SLOPE_BACK)
    values, slopes = line_tables(n.literal_value, m.literal_value)
    table = slopes if is_slope else values
    if operation in (VALUE_BACK, ADD_SLOPE_BACK):
        table = table.T
    rows, columns = table.shape
    half = columns // 2

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        source, start, stride, out, to = _arguments(context, builder, signature, given)[3:]
        v = _VectorBuilder(builder, ir.DoubleType(), DOUBLES)
        x = [v.load(source, start, k, stride) for k in range(columns)]
        sums = [v.add(x[k], x[-1 - k]) for k in range(half)]
        if columns % 2:
            sums.append(x[half])
        differences = [v.subtract(x[k], x[-1 - k]) for k in range(half)]
        for i in range((rows + 1) // 2):
            even = v.combine((table[i] + table[i, ::-1]) / 2, sums)
            odd = v.combine((table[i] - table[i, ::-1]) / 2, differences)
            mirrored = v.subtract(odd, even) if is_slope else v.subtract(even, odd)
            # A middle row is its own mirror image, and so has one entry here.
            results = {rows - 1 - i: mirrored, i: v.add(even, odd)}
            for row, value in results.items():
                if operation == ADD_SLOPE_BACK:
                    value = v.add(value, v.load(out, to, row, stride))
                v.store(value, out, to, row, stride)

    return types.void(kind, n, m, source, types.intp, types.intp, out, types.intp), write


@intrinsic(prefer_literal=True)
def move_vector(_: Any, adds: Any, source: Any, start: Any, out: Any, to: Any) -> _Intrinsic:
    """Copy the vector of doubles at `start` to `to`, or add it there if the constant `adds`."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        source, start, out, to = _arguments(context, builder, signature, given)[1:]
        v = _VectorBuilder(builder, ir.DoubleType(), DOUBLES)
        value = v.load(source, start, 0)
        if adds.literal_value:
            value = v.add(value, v.load(out, to, 0))
        v.store(value, out, to, 0)

    return types.void(adds, source, types.intp, out, types.intp), write


@intrinsic(prefer_literal=True)
def rows_times_table(
    _: Any, n: Any, rows: Any, first: Any, table: Any, group: Any, out: Any, to: Any
) -> _Intrinsic:
    """Multiply a constant number n of `rows`, from the `first` on, with one group of columns.

    The rows may be longer than the table is high. Each gives one vector of `out`, from `to` on.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        rows, first, table, group, out, to = _arguments(context, builder, signature, given)[1:]
        _, row_length = _shape(context, builder, signature.args[1], given[1])
        height, width = _shape(context, builder, signature.args[3], given[3])
        groups = builder.udiv(width, width.type(DOUBLES))
        v = _VectorBuilder(builder, ir.DoubleType(), DOUBLES)
        sums = [v.variable() for _ in range(n.literal_value)]
        starts = [
            builder.mul(builder.add(first, first.type(j)), row_length) for j in range(len(sums))
        ]
        with cgutils.for_range(builder, height) as loop:
            column = v.load(table, builder.add(builder.mul(loop.index, groups), group), 0)
            for start, total in zip(starts, sums, strict=True):
                factor = v.broadcast(builder.gep(rows, [builder.add(start, loop.index)]))
                builder.store(v.add(builder.load(total), v.multiply(factor, column)), total)
        for j, total in enumerate(sums):
            v.store(builder.load(total), out, to, j)

    return types.void(n, rows, types.intp, table, types.intp, out, types.intp), write


@intrinsic(prefer_literal=True)
def dot_lanes(
    _: Any, count: Any, integers: Any, start: Any, factors: Any, out: Any, to: Any
) -> _Intrinsic:
    """Set out[to] = Σ integers[start + k] × factors[k], over a constant `count` of terms."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        integers, start, factors, out, to = _arguments(context, builder, signature, given)[1:]
        v = _VectorBuilder(builder, ir.FloatType(), SINGLES)
        sums = [v.constant(0.0)] * _PARTIAL_SUMS
        for k in range(count.literal_value):
            entry = builder.sitofp(v.load(integers, start, k), v.type)
            term = v.multiply(entry, v.load(factors, None, k))
            sums[k % _PARTIAL_SUMS] = v.add(sums[k % _PARTIAL_SUMS], term)
        a, b, c, d = sums
        v.store(v.add(v.add(a, b), v.add(c, d)), out, to, 0)

    return types.void(count, integers, types.intp, factors, out, types.intp), write


@intrinsic(prefer_literal=True)
def eliminate(
    _: Any, sides: Any, out: Any, rows: Any, factors: Any, first: Any, last: Any, column: Any
) -> _Intrinsic:
    """Subtract factors[k] × out[column] from out[rows[k]], for each k in range(first, last).

    A row of `out` has a vector for each of a constant number of `sides`. Factors may be singles.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        out, rows, factors, first, last, column = _arguments(context, builder, signature, given)[1:]
        v = _VectorBuilder(builder, ir.DoubleType(), MATRICES)
        index_type = column.type
        row_length = index_type(sides.literal_value)
        known_start = builder.mul(column, row_length)
        known = [v.load(out, known_start, side) for side in range(sides.literal_value)]
        with cgutils.for_range(builder, last, start=first) as loop:
            row = builder.load(builder.gep(rows, [loop.index]))
            row_start = builder.mul(builder.zext(row, index_type), row_length)
            factor = v.widened(v.load(factors, loop.index, 0))
            _prefetch(builder, v.address(factors, loop.index, 0), _AHEAD_BYTES)
            for side, value in enumerate(known):
                updated = v.subtract(v.load(out, row_start, side), v.multiply(factor, value))
                v.store(updated, out, row_start, side)

    return types.void(sides, out, rows, factors, types.intp, types.intp, types.intp), write


@intrinsic(prefer_literal=True)
def substitute(
    _: Any,
    sides: Any,
    out: Any,
    columns: Any,
    factors: Any,
    first: Any,
    last: Any,
    scales: Any,
    row: Any,
) -> _Intrinsic:
    """Set out[row] = scales[row] × out[row] − Σ factors[k] × out[columns[k]], as in `eliminate`.

    The sum runs backward over range(first, last), so that it needs the latest result last.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        arguments = _arguments(context, builder, signature, given)[1:]
        out, columns, factors, first, last, scales, row = arguments
        v = _VectorBuilder(builder, ir.DoubleType(), MATRICES)
        index_type = row.type
        row_length = index_type(sides.literal_value)
        sums = [v.variable() for _ in range(sides.literal_value)]
        with cgutils.for_range(builder, builder.sub(last, first)) as loop:
            k = builder.sub(builder.sub(last, index_type(1)), loop.index)
            column = builder.load(builder.gep(columns, [k]))
            known_start = builder.mul(builder.zext(column, index_type), row_length)
            factor = v.widened(v.load(factors, k, 0))
            _prefetch(builder, v.address(factors, k, 0), -_AHEAD_BYTES)
            for side, total in enumerate(sums):
                term = v.multiply(factor, v.load(out, known_start, side))
                builder.store(v.add(builder.load(total), term), total)
        row_start = builder.mul(row, row_length)
        for side, total in enumerate(sums):
            scaled = v.multiply(v.load(scales, row, 0), v.load(out, row_start, side))
            v.store(v.subtract(scaled, builder.load(total)), out, row_start, side)

    index = types.intp
    return types.void(sides, out, columns, factors, index, index, scales, index), write


@intrinsic
def read_ahead(_: Any, array: Any, count: Any) -> _Intrinsic:
    """Ask memory for `count` numbers that lie some way past an array's start, without waiting."""
    per_line = _CACHE_LINE_BYTES * 8 // array.dtype.bitwidth

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        array, count = _arguments(context, builder, signature, given)
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(per_line)) as (k, _):
            _prefetch(builder, builder.gep(array, [k]), _AHEAD_BYTES)

    return types.void(array, types.intp), write


def _prefetch(builder: ir.IRBuilder, address: ir.Value, offset: int) -> None:
    """Ask for the cache line so many bytes from an address. It need not lie in any array."""
    flag = ir.IntType(32)
    byte = builder.gep(builder.bitcast(address, cgutils.voidptr_t), [flag(offset)])
    kind = ir.FunctionType(ir.VoidType(), [byte.type, flag, flag, flag])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [byte, *map(flag, _READ_INTO_EVERY_CACHE)])


def _shape(context: Any, builder: ir.IRBuilder, kind: Any, array: ir.Value) -> list[ir.Value]:
    return cgutils.unpack_tuple(builder, context.make_array(kind)(context, builder, array).shape)


def _arguments(
    context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]
) -> list[ir.Value]:
    """Return an intrinsic's arguments as LLVM values, with each array as a pointer to its data."""
    arguments = []
    for kind, value in zip(signature.args, given, strict=True):
        if isinstance(kind, types.Array):
            value = context.make_array(kind)(context, builder, value).data
        arguments.append(value)
    return arguments


class _VectorBuilder:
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

    def broadcast(self, address: ir.Value) -> ir.Value:
        """Load one number into all lanes."""
        builder = self._builder
        index = ir.IntType(32)
        first = builder.insert_element(self.constant(0.0), builder.load(address), index(0))
        zeros = ir.Constant(ir.VectorType(index, self._lanes), [0] * self._lanes)
        return builder.shuffle_vector(first, first, zeros)

    def widened(self, vector: ir.Value) -> ir.Value:
        """Return a vector in this builder's precision, from that or a lower one."""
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
