"""The innermost operations, written out as vector instructions with a cell or a mode in each lane.

Left to itself the compiler does not vectorise loops this short. LLVM splits the vectors for a
processor that has narrower ones. Offsets and strides count whole vectors.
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

from phoretic_fem.algebra.lines import line_tables
from phoretic_fem.parallel import Array

# Lanes in a vector. Split in two, a line's doubles would not fit in the registers.
DOUBLES = 8 if binding.get_host_cpu_features().get("avx512f") else 4
SINGLES, MATRICES = 16, 4
VALUE, SLOPE, VALUE_BACK, ADD_SLOPE_BACK = range(4)


def in_lanes[T: np.generic](by_cell: NDArray[T], lanes: int) -> NDArray[T]:
    """(cells, k) as (batches, k × lanes), with the last batch padded by zeros."""
    padded = np.pad(by_cell, [(0, -len(by_cell) % lanes), (0, 0)])
    batches = padded.reshape(-1, lanes, by_cell.shape[1]).transpose(0, 2, 1)
    return aligned(batches.reshape(len(batches), lanes * by_cell.shape[1]))


def aligned[T: np.generic](array: NDArray[T]) -> NDArray[T]:
    """A copy whose vectors do not straddle cache lines."""
    memory = np.empty(array.nbytes + 64, dtype=np.uint8)
    start = -memory.ctypes.data % 64
    result = memory[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    result[...] = array
    return result


@intrinsic(prefer_literal=True)
def along_line(
    _: Any, kind: Any, n: Any, m: Any, source: Any, start: Any, stride: Any, out: Any, to: Any
) -> tuple[Any, Callable[..., None]]:
    """Apply one of the `line_tables`, or its transpose, to a line of a cell's values.

    The result goes to `out` from `to` on, with the same stride. `kind`, `n` and `m` are constants.
    The tables are symmetric or antisymmetric about the line's middle, which halves the products.
    """
    which = kind.literal_value
    table = line_tables(n.literal_value, m.literal_value)[which % 2]
    table = table.T if which >= VALUE_BACK else table
    (rows, columns), half = table.shape, table.shape[1] // 2

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        v = _Vectors(context, builder, signature, given, ir.DoubleType(), DOUBLES)
        x = [v.load(3, 4, k, stride=5) for k in range(columns)]
        sums = [v.add(x[k], x[-1 - k]) for k in range(half)] + x[half : columns - half]
        differences = [v.subtract(x[k], x[-1 - k]) for k in range(half)]
        for i in range((rows + 1) // 2):
            even = v.combine((table[i] + table[i, ::-1]) / 2, sums)
            odd = v.combine((table[i] - table[i, ::-1]) / 2, differences)
            mirrored = v.subtract(odd, even) if which % 2 else v.subtract(even, odd)
            for row, value in {rows - 1 - i: mirrored, i: v.add(even, odd)}.items():
                if which == ADD_SLOPE_BACK:
                    value = v.add(value, v.load(6, 7, row, stride=5))
                v.store(value, 6, 7, row, stride=5)

    return types.void(kind, n, m, source, types.intp, types.intp, out, types.intp), write


@intrinsic(prefer_literal=True)
def dot_lanes(
    _: Any, count: Any, integers: Any, start: Any, factors: Any, out: Any, to: Any
) -> tuple[Any, Callable[..., None]]:
    """out[to] = Σ integers[start + k] × factors[k], over a constant `count` of terms."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        v = _Vectors(context, builder, signature, given, ir.FloatType(), SINGLES)
        sums = [v.constant(0.0)] * 4  # several, so that no addition waits for the one before
        for k in range(count.literal_value):
            entry = builder.sitofp(v.load(1, 2, k), v.type)
            sums[k % 4] = v.add(sums[k % 4], v.multiply(entry, v.load(3, None, k)))
        v.store(v.add(v.add(*sums[:2]), v.add(*sums[2:])), 4, 5, 0)

    return types.void(count, integers, types.intp, factors, out, types.intp), write


@intrinsic(prefer_literal=True)
def eliminate(
    _: Any, sides: Any, out: Any, rows: Any, factors: Any, first: Any, last: Any, column: Any
) -> tuple[Any, Callable[..., None]]:
    """out[rows[k]] −= factors[k] × out[column], from the `first` k to before the `last`.

    A row of `out` has a constant number of `sides`. The factors may be singles.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        v = _Vectors(context, builder, signature, given, ir.DoubleType(), MATRICES)
        count = (whole := given[6].type)(sides.literal_value)
        known = [v.load(1, builder.mul(given[6], count), k) for k in range(sides.literal_value)]
        with cgutils.for_range(builder, given[5], given[4]) as loop:
            row = builder.mul(builder.zext(v.entry(2, loop.index), whole), count)
            factor = v.load(3, loop.index, 0)
            factor = factor if factor.type == v.type else builder.fpext(factor, v.type)
            for k, value in enumerate(known):
                v.store(v.subtract(v.load(1, row, k), v.multiply(factor, value)), 1, row, k)

    return types.void(sides, out, rows, factors, types.intp, types.intp, types.intp), write


class _Vectors:
    """Writes vector arithmetic. Arrays, offsets and strides go by their places in the call."""

    def __init__(
        self, context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any],
        number: ir.Type, lanes: int,
    ) -> None:  # fmt: skip
        self._builder, self._given, self._lanes = builder, given, lanes
        self._data = {
            place: context.make_array(kind)(context, builder, given[place]).data
            for place, kind in enumerate(signature.args)
            if isinstance(kind, types.Array)
        }
        self.type = ir.VectorType(number, lanes)
        self.add, self.subtract, self.multiply = (
            functools.partial(operation, flags=["contract"])
            for operation in (builder.fadd, builder.fsub, builder.fmul)
        )

    def constant(self, value: float) -> ir.Constant:
        return ir.Constant(self.type, [float(value)] * self._lanes)

    def combine(self, weights: Array, vectors: Sequence[ir.Value]) -> ir.Value:
        terms = map(self.multiply, map(self.constant, weights), vectors)
        return functools.reduce(self.add, terms)

    def entry(self, array: int, index: ir.Value) -> ir.Value:
        return self._builder.load(self._builder.gep(self._data[array], [index]))

    def load(self, array: int, start: Any, k: int, stride: int | None = None) -> ir.Value:
        return self._builder.load(self._address(array, start, k, stride), align=2)

    def store(
        self, value: ir.Value, array: int, start: Any, k: int, stride: int | None = None
    ) -> None:
        self._builder.store(value, self._address(array, start, k, stride), align=2)

    def _address(self, array: int, start: Any, k: int, stride: int | None) -> ir.Value:
        builder, data, offset = self._builder, self._data[array], ir.IntType(64)(k)
        if stride is not None:
            offset = builder.mul(offset, self._given[stride])
        if start is not None:
            offset = builder.add(offset, self._given[start] if isinstance(start, int) else start)
        vectors = builder.bitcast(data, ir.VectorType(data.type.pointee, self._lanes).as_pointer())
        return builder.gep(vectors, [offset])
