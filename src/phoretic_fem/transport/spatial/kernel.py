"""Storage, advection and diffusion of one species in three dimensions, on quadrilaterals.

The fields go from a cell's nodes to its quadrature points as harmonics, a group of which fills a
vector. Storage and diffusion keep the harmonics apart. The advection is pseudo-spectral: along each
line of points, its factors go to a grid of angles, and their product comes back.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra import passes
from phoretic_fem.algebra.jit import Indices, Kernel, compile_kernel
from phoretic_fem.algebra.lanes import load, store
from phoretic_fem.algebra.passes import FIRST_FREE_SLOT, inlined
from phoretic_fem.algebra.simd import (
    DOUBLES,
    LANE_MATRIX,
    LaneMatrix,
    aligned,
    lane_matrix,
    mix_lanes,
)
from phoretic_fem.parallel import Array
from phoretic_fem.transport.spatial.grid import AzimuthalGrid
from phoretic_fem.transport.spatial.quadrant import SYMMETRIES, transforms

# Each group of harmonics has these slots of the work array. Six are the advection's factors.
_FLOW = 0  # its three components
_ALONG_Z = 3  # the gradient of c, times Pe and the volume
_ALONG_RHO = 4
_AROUND = 5  # what gives that gradient's part along φ, once it is differentiated in φ
_FACTORS = 6
# These three begin as inertia (c − old) + gain and the slopes of c, and end as the factors of the
# test function and of its slopes.
_VALUE = 6
_XI = 7
_ETA = 8
_PER_GROUP = 9

# A group of angles has the factors and then their product, each by symmetry and point of a line.
_PRODUCT = _FACTORS
_PER_ANGLES = (_FACTORS + 1) * SYMMETRIES


class BulkTerms:
    """The built-in terms of the fluid's species, on the grid of all cells.

    `SpatialLoads` would give the same, but here all that a cell needs stays in the processor's
    cache. The `grid` may have any shape, since each call brings its `geometry_of` one.
    """

    def __init__(self, grid: AzimuthalGrid) -> None:
        points = grid.points
        self._harmonics = harmonics = grid.harmonics
        assert points.line_sizes is not None
        n, m = points.line_sizes
        self._kernel = _bulk_kernel(n, m)
        self._nodes = np.ascontiguousarray(grid.nodes[:, points.grid_order], np.uint32)
        self._m_squared = np.pad(harmonics.orders**2, (0, -harmonics.count % DOUBLES))
        to_values, to_slopes, back = transforms(harmonics)
        slot_count = FIRST_FREE_SLOT + _PER_GROUP * len(self._m_squared) // DOUBLES
        angle_groups = len(back) // (SYMMETRIES * DOUBLES)
        self._room = (
            aligned(np.zeros(slot_count * m * m * DOUBLES)),
            aligned(np.zeros((angle_groups, _PER_ANGLES * m * DOUBLES))),
        )

        # The transforms find a point's harmonics, and its products, at these places in that room.
        group, lane = np.divmod(np.arange(harmonics.count), DOUBLES)
        in_work = group * _PER_GROUP * m * m * DOUBLES + lane
        group, symmetry, lane = np.indices((angle_groups, SYMMETRIES, DOUBLES)).reshape(3, -1)
        at_angles = (group * _PER_ANGLES + _PRODUCT * SYMMETRIES + symmetry) * m * DOUBLES + lane
        self._transforms = (
            lane_matrix(to_values, in_work),
            lane_matrix(to_slopes, in_work),
            lane_matrix(back, at_angles),
        )

    def rows_of(self, entries: NDArray[np.intp]) -> Indices:
        """Return each cell's rows in a table, given the row of each node."""
        return entries[self._nodes].astype(np.uint32)

    def add(
        self,
        rows: Indices,
        c: Array,
        old: Array,
        flow: Array,
        *,
        geometry: Array,
        mesh_velocity: Array,
        inertia: float,
        peclet: float,
        diffusivity: float,
        gradient: Array,
        gain: Array,
        out: Array,
    ) -> None:
        """Add the weak form of a species' terms to `out`.

        They are inertia (c − old) + peclet (u − w)·(∇c + gradient) − diffusivity ∇²c + gain.

        The `flow` u is by component, node and harmonic. The `mesh_velocity` w has a row for z and
        one for ρ, or none if the mesh is at rest. The tables `c`, `old` and `out` have a column
        for each harmonic, and the species is in the `rows` that `rows_of` gives. The `gradient` is
        along x, y and z. The `gain` has rows for 1, cos φ and sin φ, or none.
        """
        tables = (self._nodes, *self._transforms, self._by_harmonic(gradient))
        mesh = (geometry, -mesh_velocity)  # which is the drift that it adds to the flow
        given = (rows, c, old, flow, gain)
        self._kernel(*tables, *self._room, *mesh, *given, inertia, peclet, diffusivity, out)

    def _by_harmonic(self, gradient: Array) -> Array:
        """Return each harmonic's m², and its factors in a gradient's parts along z and along ρ."""
        numbers = np.zeros((3, len(self._m_squared)))
        numbers[0] = self._m_squared
        numbers[1, 0] = gradient[2]
        numbers[2, 1] = gradient[0]
        numbers[2, self._harmonics.highest + 2] = gradient[1]
        return numbers


def geometry_of(grid: AzimuthalGrid) -> Array:
    """Return what `BulkTerms` needs of a grid's shape, which may be interpolated.

    At each point of each cell, that is ρ times the quadrature weight, 1/ρ, and ∂(ξ, η)/∂(z, ρ).
    """
    points = grid.points
    rho = points.coordinates[1]
    rows = [rho * points.areas, 1 / rho, *points.inverse_jacobian.reshape(4, *rho.shape)]
    return np.ascontiguousarray(np.transpose(rows, (2, 1, 0)))


@functools.cache
def _bulk_kernel(n: int, m: int) -> Kernel:
    """Compile the kernel of `BulkTerms`, for n nodes and m points along a line."""

    def kernel(
        nodes: Indices,
        to_values: LaneMatrix,
        to_slopes: LaneMatrix,
        back: LaneMatrix,
        by_harmonic: Array,
        work: Array,
        at_angles: Array,
        geometry: Array,
        drift: Array,
        rows: Indices,
        c: Array,
        old: Array,
        flow: Array,
        gain: Array,
        inertia: float,
        peclet: float,
        diffusivity: float,
        out: Array,
    ) -> None:
        groups = by_harmonic.shape[1] // DOUBLES
        with_gain = (0, 1, c.shape[1] // 2 + 1)  # the harmonics 1, cos φ and sin φ
        for cell in range(len(nodes)):
            index = nodes[cell]
            own_rows = rows[cell]

            for group in range(groups):
                first = FIRST_FREE_SLOT + group * _PER_GROUP
                for component in range(3):
                    passes.take(n, flow[component], index, group, None, work)
                    if component < len(drift):
                        passes.add_harmonic(drift[component], index, 0, group, work)
                    passes.interpolate(n, m, work, first + _FLOW + component)

                passes.take(n, c, own_rows, group, None, work)
                passes.differentiate(n, m, work, first + _XI, first + _ETA)
                passes.finish_values(n, m, work, first + _AROUND)

                passes.take(n, old, own_rows, group, -1.0, work)
                passes.scale(n, inertia, work)
                for k in range(len(gain)):
                    passes.add_harmonic(gain[k], index, with_gain[k], group, work)
                passes.interpolate(n, m, work, first + _VALUE)
                _weigh(m, work, group, by_harmonic, geometry[cell], peclet, diffusivity)

            for line in range(m):
                _advect(m, line, to_values, to_slopes, back, work, at_angles)

            for group in range(groups):
                first = FIRST_FREE_SLOT + group * _PER_GROUP
                passes.integrate(n, m, work, first + _VALUE, first + _XI, first + _ETA)
                passes.give(n, work, out, own_rows, group)

    kernel.__qualname__ = f"spatial_{n}_{m}"
    tables = f"u4[:, ::1], {LANE_MATRIX}, {LANE_MATRIX}, {LANE_MATRIX}, f8[:, ::1]"
    room = "f8[::1], f8[:, ::1]"
    mesh = "f8[:, :, ::1], f8[:, ::1]"
    given = "u4[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, ::1]"
    return compile_kernel(f"{tables}, {room}, {mesh}, {given}, f8, f8, f8, f8[:, ::1]")(kernel)


@inlined
def _advect(
    m: int,
    line: int,
    to_values: LaneMatrix,
    to_slopes: LaneMatrix,
    back: LaneMatrix,
    work: Array,
    at_angles: Array,
) -> None:
    """Add the advection to the factor of the test function, on one line of points."""
    for group in range(len(at_angles)):
        own = at_angles[group]
        for factor in range(_FACTORS):
            start = ((FIRST_FREE_SLOT + factor) * m + line) * m
            for symmetry in range(SYMMETRIES):
                columns = group * SYMMETRIES + symmetry
                to = (factor * SYMMETRIES + symmetry) * m
                if factor == _AROUND:
                    mix_lanes(False, m, to_slopes, columns, work, start, own, to)
                else:
                    mix_lanes(False, m, to_values, columns, work, start, own, to)
        _multiply(m, own)
    for group in range(len(back[0]) - 1):
        to = ((FIRST_FREE_SLOT + group * _PER_GROUP + _VALUE) * m + line) * m
        mix_lanes(True, m, back, group, at_angles, 0, work, to)


@inlined
def _multiply(m: int, at_angles: Array) -> None:
    """Work out u·∇c in one group of angles, as its part of each symmetry."""
    size = m * DOUBLES  # a constant, which lets the compiler vectorise the loop
    for x in range(size):
        for symmetry in range(SYMMETRIES):
            product = 0.0
            for component in range(3):
                for other in range(SYMMETRIES):
                    u = (_FLOW + component) * SYMMETRIES + other
                    slope = (_ALONG_Z + component) * SYMMETRIES + (symmetry ^ other)
                    product += at_angles[u * size + x] * at_angles[slope * size + x]
            at_angles[(_PRODUCT * SYMMETRIES + symmetry) * size + x] = product


@inlined
def _weigh(
    m: int,
    work: Array,
    group: int,
    by_harmonic: Array,
    geometry: Array,
    peclet: float,
    diffusivity: float,
) -> None:
    """Work out a group's gradient for the advection, and its terms of storage and diffusion."""
    m_squared = load(by_harmonic[0], group)
    imposed_z = load(by_harmonic[1], group)
    imposed_rho = load(by_harmonic[2], group)
    size = m * m
    for point in range(size):
        volume = geometry[point, 0]
        over_rho = geometry[point, 1]
        xi_z = geometry[point, 2]  # ∂ξ/∂z
        xi_rho = geometry[point, 3]
        eta_z = geometry[point, 4]
        eta_rho = geometry[point, 5]
        at = (FIRST_FREE_SLOT + group * _PER_GROUP) * size + point

        xi = load(work, at + _XI * size)
        eta = load(work, at + _ETA * size)
        along_z = xi * xi_z + eta * eta_z
        along_rho = xi * xi_rho + eta * eta_rho
        around = load(work, at + _AROUND * size) * over_rho
        store(work, at + _ALONG_Z * size, peclet * volume * (along_z + imposed_z))
        store(work, at + _ALONG_RHO * size, peclet * volume * (along_rho + imposed_rho))
        store(work, at + _AROUND * size, peclet * volume * (around + imposed_rho))

        stored = load(work, at + _VALUE * size)
        damping = diffusivity * over_rho * m_squared * around
        store(work, at + _VALUE * size, volume * (stored + damping))
        conductance = diffusivity * volume
        store(work, at + _XI * size, conductance * (along_z * xi_z + along_rho * xi_rho))
        store(work, at + _ETA * size, conductance * (along_z * eta_z + along_rho * eta_rho))
