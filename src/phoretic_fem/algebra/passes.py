"""The steps of sum factorisation in one cell, with a harmonic in each lane of a vector.

A cell has n × n nodes and m × m quadrature points. All steps work in one flat array, which has a
slot of m² vectors for each field. A field enters and leaves by the first slot, at the nodes. The
steps are inlined into a kernel, where n and m are constants.
"""

import numba

from phoretic_fem.algebra.jit import Indices
from phoretic_fem.algebra.simd import (
    ADD_SLOPE_BACK,
    DOUBLES,
    SLOPE,
    VALUE,
    VALUE_BACK,
    along_line,
    move_numbers,
)
from phoretic_fem.parallel import Array

# These slots have a field at the nodes, and its values and its slopes halfway to the points.
_NODAL = 0
_HALF = 1
_HALF_SLOPE = 2
FIRST_FREE_SLOT = 3

inlined = numba.njit(inline="always")


@inlined
def take(
    n: int, table: Array, rows: Indices, group: int, factor: float | None, work: Array
) -> None:
    """Bring in one group of a table's columns. With a `factor`, add that multiple to the field."""
    width = table.shape[1]
    first = group * DOUBLES
    for node in range(n * n):
        start = rows[node] * width + first
        move_numbers(DOUBLES, width - first, table, start, factor, work, node * DOUBLES)


@inlined
def scale(n: int, factor: float, work: Array) -> None:
    """Multiply the field at the nodes by a number."""
    for x in range(n * n * DOUBLES):
        work[x] *= factor


@inlined
def add_harmonic(values: Array, rows: Indices, harmonic: int, group: int, work: Array) -> None:
    """Add some of the `values` to one harmonic of the field at the nodes, if this group has it."""
    if harmonic // DOUBLES == group:
        for node in range(len(rows)):
            work[node * DOUBLES + harmonic % DOUBLES] += values[rows[node]]


@inlined
def give(n: int, work: Array, table: Array, rows: Indices, group: int) -> None:
    """Add the field at the nodes to one group of a table's columns."""
    width = table.shape[1]
    first = group * DOUBLES
    for node in range(n * n):
        to = rows[node] * width + first
        move_numbers(DOUBLES, width - first, work, node * DOUBLES, 1.0, table, to)


@inlined
def interpolate(n: int, m: int, work: Array, slot: int) -> None:
    """Put the field's values at the points into a slot."""
    _along_xi(VALUE, n, m, work, _NODAL, _HALF)
    _along_eta(VALUE, n, m, work, _HALF, slot)


@inlined
def differentiate(n: int, m: int, work: Array, xi: int, eta: int) -> None:
    """Put the field's slopes along ξ and η into two slots. `finish_values` may follow."""
    _along_xi(VALUE, n, m, work, _NODAL, _HALF)
    _along_xi(SLOPE, n, m, work, _NODAL, _HALF_SLOPE)
    _along_eta(VALUE, n, m, work, _HALF_SLOPE, xi)
    _along_eta(SLOPE, n, m, work, _HALF, eta)


@inlined
def finish_values(n: int, m: int, work: Array, slot: int) -> None:
    """Put the values of the field that was just differentiated into a slot."""
    _along_eta(VALUE, n, m, work, _HALF, slot)


@inlined
def integrate(n: int, m: int, work: Array, value: int, xi: int, eta: int) -> None:
    """Sum three slots times each node's test function and its slopes along ξ and η."""
    _back_along_eta(VALUE_BACK, n, m, work, value, _HALF)
    _back_along_eta(VALUE_BACK, n, m, work, xi, _HALF_SLOPE)
    _back_along_eta(ADD_SLOPE_BACK, n, m, work, eta, _HALF)
    _along_xi(VALUE_BACK, n, m, work, _HALF, _NODAL)
    _along_xi(ADD_SLOPE_BACK, n, m, work, _HALF_SLOPE, _NODAL)


@inlined
def _along_xi(kind: int, n: int, m: int, work: Array, source: int, to: int) -> None:
    for k in range(n):
        along_line(kind, n, m, work, source * m * m + k, n, work, to * m * m + k)


@inlined
def _along_eta(kind: int, n: int, m: int, work: Array, source: int, to: int) -> None:
    for a in range(m):
        along_line(kind, n, m, work, source * m * m + a * n, 1, work, (to * m + a) * m)


@inlined
def _back_along_eta(kind: int, n: int, m: int, work: Array, source: int, to: int) -> None:
    for a in range(m):
        along_line(kind, n, m, work, (source * m + a) * m, 1, work, to * m * m + a * n)
