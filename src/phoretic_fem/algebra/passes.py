"""The steps of sum factorisation in one cell, with a harmonic or an angle in each vector's lanes.

A cell has n × n nodes and m × m quadrature points. All steps work in one flat array, which has a
slot of m² vectors for each field. A field enters and leaves by the first slot, at the nodes. The
steps are inlined into a kernel, where n and m are constants.
"""

import numba

from phoretic_fem.algebra.simd import (
    ADD_SLOPE_BACK,
    DOUBLES,
    SLOPE,
    VALUE,
    VALUE_BACK,
    along_line,
    move_vector,
    rows_times_table,
)
from phoretic_fem.parallel import Array

# These slots have a field at the nodes, and its values and its slopes halfway to the points.
_NODAL = 0
_HALF = 1
_HALF_SLOPE = 2
FIRST_FREE_SLOT = 3

inlined = numba.njit(inline="always")


@inlined
def take(n: int, by_node: Array, group: int, work: Array) -> None:
    """Bring in one group of a table's columns."""
    groups = by_node.shape[1] // DOUBLES
    for node in range(n * n):
        move_vector(False, by_node, node * groups + group, work, node)


@inlined
def take_product(n: int, by_node: Array, matrix: Array, group: int, work: Array) -> None:
    """Bring in one group of the columns of a table times a matrix."""
    for line in range(n):
        rows_times_table(n, by_node, line * n, matrix, group, work, line * n)


@inlined
def give(adds: bool, n: int, work: Array, by_node: Array, group: int) -> None:
    """Copy the field at the nodes to one group of a table's columns, or add it there."""
    groups = by_node.shape[1] // DOUBLES
    for node in range(n * n):
        move_vector(adds, work, node, by_node, node * groups + group)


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
def integrate(n: int, m: int, work: Array, slot: int) -> None:
    """Sum a slot times each node's test function."""
    _back_along_eta(VALUE_BACK, n, m, work, slot, _HALF)
    _along_xi(VALUE_BACK, n, m, work, _HALF, _NODAL)


@inlined
def integrate_with_slopes(n: int, m: int, work: Array, value: int, xi: int, eta: int) -> None:
    """Sum three slots times each node's test function and its slopes along ξ and η."""
    _back_along_eta(VALUE_BACK, n, m, work, value, _HALF)
    _back_along_eta(VALUE_BACK, n, m, work, xi, _HALF_SLOPE)
    _back_along_eta(ADD_SLOPE_BACK, n, m, work, eta, _HALF)
    _along_xi(VALUE_BACK, n, m, work, _HALF, _NODAL)
    _along_xi(ADD_SLOPE_BACK, n, m, work, _HALF_SLOPE, _NODAL)


@inlined
def spread(m: int, by_point: Array, work: Array, first_slot: int) -> None:
    """Fill a slot from each row of numbers by point, with the same number in all lanes."""
    for row in range(len(by_point)):
        for point in range(m * m):
            for lane in range(DOUBLES):
                work[((first_slot + row) * m * m + point) * DOUBLES + lane] = by_point[row, point]


@inlined
def repeat(adds: bool, m: int, numbers: Array, group: int, work: Array, slot: int) -> None:
    """Put one group of some numbers at every point of a slot, or add it there."""
    for point in range(m * m):
        move_vector(adds, numbers, group, work, slot * m * m + point)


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
