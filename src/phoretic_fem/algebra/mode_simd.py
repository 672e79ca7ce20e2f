"""Vector instructions for a group of matrices that share a pattern, such as azimuthal modes do.

An entry of the group has a number for each of its `MATRICES`, and may be stored as singles. Each
matrix acts on several sides, such as the factors of cos mφ and of sin mφ. So a row of the values is
a vector of doubles by side and matrix. The operations are intrinsics, as `vector_code` explains.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from phoretic_fem.algebra.vector_code import (
    AHEAD_BYTES,
    Intrinsic,
    VectorBuilder,
    arguments_of,
    prefetch,
)

MATRICES = 4
SIDES = 2
BLOCK = 4  # rows that `multiply_block` takes together, so that no addition waits for the last


@intrinsic
def multiply_block(
    _: Any, entries: Any, start: Any, count: Any, values: Any, out: Any, to: Any
) -> Intrinsic:
    """Multiply a `BLOCK` of rows and `count` columns with `values`, into the rows from `to` on.

    The block's `entries` lie column by column, from the entry `start` on.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        arguments = arguments_of(context, builder, signature.args, given)
        entries, start, count, values, out, to = arguments
        v = _Rows(builder, SIDES)
        sums = [v.variable() for _ in range(BLOCK)]
        with cgutils.for_range(builder, count) as loop:
            column = builder.add(start, builder.mul(loop.index, start.type(BLOCK)))
            known = v.load(values, loop.index, 0)
            v.read_ahead(entries, column, AHEAD_BYTES)
            for row, total in enumerate(sums):
                term = v.multiply(v.entry(entries, column, row), known)
                builder.store(v.add(builder.load(total), term), total)
        for row, total in enumerate(sums):
            v.store(builder.load(total), out, to, row)

    index = types.intp
    return types.void(entries, index, index, values, out, index), write


@intrinsic
def multiply_entries(_: Any, these: Any, i: Any, those: Any, j: Any, out: Any, k: Any) -> Intrinsic:
    """Set out[k] = these[i] × those[j], where each is an entry of doubles."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        these, i, those, j, out, k = arguments_of(context, builder, signature.args, given)
        v = _Rows(builder, 1)
        v.store(v.multiply(v.load(these, i, 0), v.load(those, j, 0)), out, k, 0)

    index = types.intp
    return types.void(these, index, those, index, out, index), write


@intrinsic(prefer_literal=True)
def eliminate(
    _: Any, sides: Any, out: Any, rows: Any, factors: Any, first: Any, last: Any, column: Any
) -> Intrinsic:
    """Subtract factors[k] × out[column] from out[rows[k]], for each k in range(first, last).

    A row of `out` has a constant number of `sides`.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        arguments = arguments_of(context, builder, signature.args, given)[1:]
        out, rows, factors, first, last, column = arguments
        v = _Rows(builder, sides.literal_value)
        known = v.load(out, column, 0)
        with cgutils.for_range(builder, last, start=first) as loop:
            row = builder.zext(builder.load(builder.gep(rows, [loop.index])), column.type)
            v.read_ahead(factors, loop.index, AHEAD_BYTES)
            term = v.multiply(v.entry(factors, loop.index), known)
            v.store(v.subtract(v.load(out, row, 0), term), out, row, 0)

    return types.void(sides, out, rows, factors, types.intp, types.intp, types.intp), write


@intrinsic
def substitute(
    _: Any, out: Any, columns: Any, factors: Any, first: Any, last: Any, scales: Any, row: Any
) -> Intrinsic:
    """Set out[row] = scales[row] × out[row] − Σ factors[k] × out[columns[k]].

    The sum runs backward over range(first, last), so that it needs the latest result last.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[Any]) -> None:
        arguments = arguments_of(context, builder, signature.args, given)
        out, columns, factors, first, last, scales, row = arguments
        v = _Rows(builder, SIDES)
        # Two sums take turns, so that no addition waits for the last.
        this = v.variable()
        other = v.variable()
        with cgutils.for_range(builder, builder.sub(last, first)) as loop:
            k = builder.sub(builder.sub(last, last.type(1)), loop.index)
            column = builder.zext(builder.load(builder.gep(columns, [k])), row.type)
            v.read_ahead(factors, k, -AHEAD_BYTES)
            term = v.multiply(v.entry(factors, k), v.load(out, column, 0))
            total = v.add(builder.load(this), term)
            builder.store(builder.load(other), this)
            builder.store(total, other)
        total = v.add(builder.load(this), builder.load(other))
        scaled = v.multiply(v.entry(scales, row), v.load(out, row, 0))
        v.store(v.subtract(scaled, total), out, row, 0)

    index = types.intp
    return types.void(out, columns, factors, index, index, scales, index), write


class _Rows(VectorBuilder):
    """Writes the instructions for rows of values with so many `sides`."""

    def __init__(self, builder: ir.IRBuilder, sides: int) -> None:
        super().__init__(builder, ir.DoubleType(), sides * MATRICES)
        self._entries = VectorBuilder(builder, ir.DoubleType(), MATRICES)

    def entry(self, entries: ir.Value, start: ir.Value, k: int = 0) -> ir.Value:
        """Load the group's entry at start + k, once for each side."""
        return self.repeated(self._entries.load(entries, start, k))

    def read_ahead(self, entries: ir.Value, start: ir.Value, offset: int) -> None:
        """Ask memory for the entries that lie so many bytes from the one at `start`."""
        prefetch(self._builder, self._entries.address(entries, start, 0), offset)
