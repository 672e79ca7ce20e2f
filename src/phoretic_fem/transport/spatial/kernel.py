"""Storage, advection and diffusion of one species in three dimensions, on quadrilaterals."""

import functools
from collections.abc import Callable

import numba
import numpy as np

from phoretic_fem.algebra.jit import FAST_MATH, Indices, compile_kernel
from phoretic_fem.algebra.simd import (
    ADD_SLOPE_BACK,
    DOUBLES,
    SLOPE,
    VALUE,
    VALUE_BACK,
    aligned,
    along_line,
)
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.points import row_by_row
from phoretic_fem.transport.spatial.integrals import Grid


class BulkTerms:
    """What `Loads` would make of those three forms, with all that a cell needs kept in cache."""

    def __init__(self, grid: Grid) -> None:
        points, waves, half = grid.points, grid.waves, len(grid.waves.angles) // 2
        assert points.sides is not None
        rho, element = points.coordinates[1], points.domain.space.element.basix_element
        geometry = [rho * points.areas, 1 / rho, *points.inverse_jacobian.reshape(4, *rho.shape)]
        tables = (
            grid.nodes[:, row_by_row(element.points)].astype(np.uint32),
            np.transpose(geometry, (2, 0, 1)),
            np.split(waves.to_angles[:half], 2, axis=1),
            np.split(2 * waves.from_angles[:, :half], 2),
        )
        scratch = aligned(np.zeros((4, len(rho) * DOUBLES)))
        self._kernel = _kernel(*points.sides)
        self._tables = *map(np.ascontiguousarray, tables), scratch

    def add(
        self, c: Array, old: Array, flow: Array, factors: tuple[float, float, float], out: Array
    ) -> None:
        """The `factors` are those of c − old, of the advection and of the diffusion."""
        self._kernel(*self._tables, c, old, flow, *factors, out)


@functools.cache
def _kernel(n: int, m: int) -> Callable[..., None]:
    """For n nodes and m points a side. Between those, each lane of a vector has a harmonic."""

    def kernel(
        nodes: Indices, geometry: Array, forth: Array, back: Array, scratch: Array, c: Array,
        old: Array, flow: Array, inertia: float, peclet: float, diffusivity: float, out: Array,
    ) -> None:  # fmt: skip
        count, nodal, half, other, full = c.shape[1], scratch[0], scratch[1], scratch[2], scratch[3]
        # At the points: the flow along z, ρ and φ, then c − old, c, and its slopes along ξ and η.
        fields = np.empty((7, count, m * m))
        around = np.empty((7, 2, forth.shape[1], m * m))
        for cell in range(len(nodes)):
            index = nodes[cell]
            for first in range(0, count, DOUBLES):
                lanes = min(DOUBLES, count - first)
                for field in range(5):
                    _gather(field, index, first, lanes, c, old, flow, nodal)
                    for k in range(n):
                        along_line(VALUE, n, m, nodal, k, n, half, k)
                    for a in range(m):
                        along_line(VALUE, n, m, half, a * n, 1, full, a * m)
                    _spread(full, fields[field, first : first + lanes])
                for k in range(n):
                    along_line(SLOPE, n, m, nodal, k, n, other, k)
                for a in range(m):
                    along_line(VALUE, n, m, other, a * n, 1, full, a * m)
                _spread(full, fields[5, first : first + lanes])
                for a in range(m):
                    along_line(SLOPE, n, m, half, a * n, 1, full, a * m)
                _spread(full, fields[6, first : first + lanes])
            _weigh(fields, geometry[cell], forth, back, around, inertia, peclet, diffusivity)
            for first in range(0, count, DOUBLES):
                lanes = min(DOUBLES, count - first)
                _collect(fields[3, first : first + lanes], full)
                for a in range(m):
                    along_line(VALUE_BACK, n, m, full, a * m, 1, half, a * n)
                _collect(fields[6, first : first + lanes], full)
                for a in range(m):
                    along_line(ADD_SLOPE_BACK, n, m, full, a * m, 1, half, a * n)
                _collect(fields[5, first : first + lanes], full)
                for a in range(m):
                    along_line(VALUE_BACK, n, m, full, a * m, 1, other, a * n)
                for k in range(n):
                    along_line(VALUE_BACK, n, m, half, k, n, nodal, k)
                    along_line(ADD_SLOPE_BACK, n, m, other, k, n, nodal, k)
                for lane in range(np.uint64(lanes)):
                    for i in range(n * n):
                        out[index[i], np.uint64(first) + lane] += nodal[
                            np.uint64(i * DOUBLES) + lane
                        ]

    kernel.__qualname__ = f"spatial_{n}_{m}"
    tables = "u4[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1]"
    fields = "f8[:, ::1], f8[:, ::1], f8[:, :, ::1]"
    return compile_kernel(f"{tables}, {fields}, f8, f8, f8, f8[:, ::1]")(kernel)


@numba.njit(fastmath=FAST_MATH)
def _gather(
    field: int,
    index: Indices,
    first: int,
    lanes: int,
    c: Array,
    old: Array,
    flow: Array,
    out: Array,
) -> None:
    for lane in range(lanes):
        k, place = np.uint64(first + lane), np.uint64(lane)
        for i in range(len(index)):
            if field < 3:
                value = flow[k, np.uint64(field), index[i]]
            else:
                value = c[index[i], k] - (old[index[i], k] if field == 3 else 0.0)
            out[np.uint64(i * DOUBLES) + place] = value


@numba.njit
def _spread(lanes: Array, rows: Array) -> None:
    for k in range(rows.shape[0]):
        for x in range(rows.shape[1]):
            rows[k, x] = lanes[x * DOUBLES + k]


@numba.njit
def _collect(rows: Array, lanes: Array) -> None:
    for k in range(rows.shape[0]):
        for x in range(rows.shape[1]):
            lanes[x * DOUBLES + k] = rows[k, x]


@numba.njit(fastmath=FAST_MATH)
def _weigh(
    fields: Array, g: Array, forth: Array, back: Array, around: Array, inertia: float,
    peclet: float, diffusivity: float,
) -> None:  # fmt: skip
    """Leave the factors of the test function in place of c − old, and its slopes' in place of c's.

    The cosines and the sines go to half of the angles apart. The other half mirrors those.
    """
    count, points, modes = fields.shape[1], fields.shape[2], forth.shape[2]
    c, first, second = fields[4], fields[5], fields[6]
    for k in range(count):
        for x in range(points):
            xi, eta = first[k, x], second[k, x]
            first[k, x], second[k, x] = xi * g[2, x] + eta * g[4, x], xi * g[3, x] + eta * g[5, x]
    for parity in range(2):
        own = slice(parity * modes, (parity + 1) * modes)
        for place, field in enumerate((0, 1, 2, 5, 6)):
            np.dot(forth[parity], fields[field, own], around[place, parity])
    turned = fields[0]
    for k in range(count):
        partner, factor = (c[k + modes], k) if k < modes else (c[k - modes], modes - k)
        for x in range(points):
            turned[k, x] = factor * g[1, x] * partner[x]
    for parity in range(2):
        np.dot(forth[parity], turned[parity * modes : (parity + 1) * modes], around[5, parity])
    flat = around.reshape(14, -1)
    for x in range(flat.shape[1]):
        even = odd = 0.0
        for way in range(0, 6, 2):
            even += flat[way, x] * flat[6 + way, x] + flat[way + 1, x] * flat[7 + way, x]
            odd += flat[way, x] * flat[7 + way, x] + flat[way + 1, x] * flat[6 + way, x]
        flat[12, x], flat[13, x] = even, odd
    carried, stored = fields[0], fields[3]
    for parity in range(2):
        np.dot(back[parity], around[6, parity], carried[parity * modes : (parity + 1) * modes])
    for k in range(count):
        square = diffusivity * (k % modes) ** 2
        for x in range(points):
            turning = square * g[1, x] ** 2 * c[k, x]
            stored[k, x] = g[0, x] * (inertia * stored[k, x] + peclet * carried[k, x] + turning)
        for x in range(points):
            z, rho = diffusivity * g[0, x] * first[k, x], diffusivity * g[0, x] * second[k, x]
            first[k, x], second[k, x] = z * g[2, x] + rho * g[3, x], z * g[4, x] + rho * g[5, x]
