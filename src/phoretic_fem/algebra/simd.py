"""The kernels' innermost operations, as vector instructions with a cell or a mode in each lane.

Left to itself the compiler does not vectorise loops this short. LLVM splits the vectors for a
processor that has narrower ones. Offsets and strides count whole vectors.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from phoretic_fem.algebra.interval_basis import line_tables
from phoretic_fem.algebra.vector_code import (
    AHEAD_BYTES,
    Intrinsic,
    VectorBuilder,
    arguments_of,
    prefetch,
)
from phoretic_fem.parallel import Array

# Lanes in a vector of doubles. Split in two, a line's vectors would not fit in the registers.
DOUBLES = 8 if binding.get_host_cpu_features().get("avx512f") else 4
SINGLES = 16  # lanes in a vector of singles

# What `along_line` does.
VALUE = 0  # from the nodes to the values at the points
SLOPE = 1  # from the nodes to the slopes at the points
VALUE_BACK = 2  # the transpose of VALUE
ADD_SLOPE_BACK = 3  # the transpose of SLOPE, added to what the output holds

_CACHE_LINE_BYTES = 64
_PARTIAL_SUMS = 4  # several, so that no addition waits for the one before

type LaneMatrix = tuple[NDArray[np.int64], NDArray[np.int64], Array]
"""Where each group of columns begins among the rows that are kept, their places, and the rows."""
LANE_MATRIX = "Tuple((i8[::1], i8[::1], f8[:, ::1]))"  # that type, in a kernel's signature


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


def lane_matrix(matrix: Array, places: NDArray[np.int64]) -> LaneMatrix:
    """Cut a matrix into groups of columns for `mix_lanes`, and drop each group's rows of zeros.

    The input that a row multiplies lies at that row's place, in numbers from the input's origin.
    """
    padded = np.pad(matrix, [(0, 0), (0, -matrix.shape[1] % DOUBLES)])
    by_group = padded.reshape(len(matrix), -1, DOUBLES).swapaxes(0, 1)
    groups, rows = np.nonzero(by_group.any(axis=2))
    starts = np.searchsorted(groups, np.arange(len(by_group) + 1))
    return starts, places[rows], aligned(by_group[groups, rows])


@intrinsic(prefer_literal=True)
def along_line(
    _: Any, kind: Any, n: Any, m: Any, source: Any, start: Any, stride: Any, out: Any, to: Any
) -> Intrinsic:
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
        source, start, stride, out, to = arguments_of(context, builder, signature.args, given)[3:]
        v = VectorBuilder(builder, ir.DoubleType(), DOUBLES)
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
def move_numbers(
    _: Any, lanes: Any, count: Any, source: Any, start: Any, factor: Any, out: Any, to: Any
) -> Intrinsic:
    """Add a `factor` times the doubles from `start` on to those from `to` on.

    With the factor None, it copies them instead. It moves a constant number of `lanes`, or `count`
    numbers if that is fewer. Here the offsets count single numbers.
    """
    adds = not isinstance(factor, types.NoneType)

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        arguments = arguments_of(context, builder, signature.args, given)[1:]
        count, source, start, factor, out, to = arguments
        v = VectorBuilder(builder, ir.DoubleType(), lanes.literal_value)
        source = builder.gep(source, [start])
        out = builder.gep(out, [to])

        def result(load: Callable[[ir.Value], ir.Value]) -> ir.Value:
            if not adds:
                return load(source)
            return v.add(load(out), v.multiply(v.broadcast(factor), load(source)))

        # Some processors take long over a part of a vector.
        is_whole = builder.icmp_signed(">=", count, count.type(lanes.literal_value))
        with builder.if_else(is_whole) as (whole, part):
            with whole:
                v.store(result(lambda data: v.load(data, None, 0)), out, None, 0)
            with part:
                v.store_first(count, result(lambda data: v.load_first(count, data)), out)

    index = types.intp
    factor_type = types.float64 if adds else factor
    return types.void(lanes, index, source, index, factor_type, out, index), write


@intrinsic(prefer_literal=True)
def mix_lanes(
    _: Any, adds: Any, n: Any, matrix: Any, group: Any, source: Any, start: Any, out: Any, to: Any
) -> Intrinsic:
    """Multiply a constant number n of inputs with one group of the columns of a `lane_matrix`.

    The j-th input has its origin at the vector start + j of the `source`. Its product becomes the
    vector to + j of the output, or is added to it if the constant `adds`.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        arguments = arguments_of(context, builder, signature.args, given)[2:]
        matrix, group, source, start, out, to = arguments
        parts = cgutils.unpack_tuple(builder, matrix)
        starts, places, weights = arguments_of(context, builder, signature.args[2], parts)
        first = builder.load(builder.gep(starts, [group]))
        last = builder.load(builder.gep(starts, [builder.add(group, group.type(1))]))
        v = VectorBuilder(builder, ir.DoubleType(), DOUBLES)
        sums = [v.variable() for _ in range(n.literal_value)]
        source = builder.gep(source, [builder.mul(start, start.type(DOUBLES))])
        with cgutils.for_range(builder, last, start=first) as loop:
            numbers = builder.gep(source, [builder.load(builder.gep(places, [loop.index]))])
            weight = v.load(weights, loop.index, 0)
            for j, total in enumerate(sums):
                number = builder.load(builder.gep(numbers, [start.type(j * DOUBLES)]))
                term = v.multiply(weight, v.broadcast(number))
                builder.store(v.add(builder.load(total), term), total)
        for j, total in enumerate(sums):
            value = builder.load(total)
            if adds.literal_value:
                value = v.add(value, v.load(out, to, j))
            v.store(value, out, to, j)

    return types.void(adds, n, matrix, types.intp, source, types.intp, out, types.intp), write


@intrinsic(prefer_literal=True)
def dot_lanes(
    _: Any, count: Any, integers: Any, start: Any, factors: Any, out: Any, to: Any
) -> Intrinsic:
    """Set out[to] = Σ integers[start + k] × factors[k], over a constant `count` of terms."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        arguments = arguments_of(context, builder, signature.args, given)[1:]
        integers, start, factors, out, to = arguments
        v = VectorBuilder(builder, ir.FloatType(), SINGLES)
        sums = [v.constant(0.0)] * _PARTIAL_SUMS
        for k in range(count.literal_value):
            entry = builder.sitofp(v.load(integers, start, k), v.type)
            term = v.multiply(entry, v.load(factors, None, k))
            sums[k % _PARTIAL_SUMS] = v.add(sums[k % _PARTIAL_SUMS], term)
        a, b, c, d = sums
        v.store(v.add(v.add(a, b), v.add(c, d)), out, to, 0)

    return types.void(count, integers, types.intp, factors, out, types.intp), write


@intrinsic
def read_ahead(_: Any, array: Any, count: Any) -> Intrinsic:
    """Ask memory for `count` numbers that lie some way past an array's start, without waiting."""
    per_line = _CACHE_LINE_BYTES * 8 // array.dtype.bitwidth

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        array, count = arguments_of(context, builder, signature.args, given)
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(per_line)) as (k, _):
            prefetch(builder, builder.gep(array, [k]), AHEAD_BYTES)

    return types.void(array, types.intp), write
