"""Storage, advection and diffusion of one species in three dimensions, on quadrilaterals.

Storage and diffusion keep the harmonics apart. The advection is pseudo-spectral: its fields go to a
grid of angles while they are still at a cell's nodes, which are fewer than its quadrature points.

A field's cosines and its sines go to half of the angles apart, as its even and its odd part in φ.
The other half of the angles mirrors those.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra import passes
from phoretic_fem.algebra.jit import Indices, Kernel, compile_kernel
from phoretic_fem.algebra.passes import FIRST_FREE_SLOT, inlined
from phoretic_fem.algebra.simd import DOUBLES, aligned
from phoretic_fem.parallel import Array
from phoretic_fem.transport.spatial.grid import AzimuthalGrid

# A cell's fields at its nodes, each by parity, node and m. The flow's three components come first.
_C = 3
_CHANGE = 4  # inertia (c − old) + gain
_LOADS = 5
_FIELDS = 6

# The slots of a cell's geometry, in the order of `geometry_of`.
_VOLUME = FIRST_FREE_SLOT  # ρ times the quadrature weight
_OVER_RHO = _VOLUME + 1
_XI_Z = _VOLUME + 2  # ∂ξ/∂z
_XI_RHO = _VOLUME + 3
_ETA_Z = _VOLUME + 4
_ETA_RHO = _VOLUME + 5

# The slots of each parity have the flow's components, then three slopes of c, and then u·∇c.
_SLOPES = 3
_PRODUCT = 6
_EVEN = _ETA_RHO + 1
_PER_PARITY = _PRODUCT + 1
_ODD = _EVEN + _PER_PARITY
_SLOTS = _ODD + _PER_PARITY

# Storage and diffusion then use the same slots again.
_STORED = _EVEN
_VALUE = _EVEN + 1
_SLOPE_XI = _EVEN + 2
_SLOPE_ETA = _EVEN + 3
_M_SQUARED = _EVEN + 4


class BulkTerms:
    """The built-in terms of the fluid's species, on the grid of all cells.

    `SpatialLoads` would give the same, but here all that a cell needs stays in the processor's
    cache. The `grid` may have any shape, since each call brings its `geometry_of` one.
    """

    def __init__(self, grid: AzimuthalGrid) -> None:
        points = grid.points
        harmonics = grid.harmonics
        assert points.line_sizes is not None
        self._kernel = _bulk_kernel(*points.line_sizes)
        half = len(harmonics.angles) // 2
        self._angles = _padded(harmonics.angles[:half])

        # These matrices are by parity. The second gives a parity of ∂/∂φ, from the other one.
        cosines, sines = np.split(harmonics.to_angles[:half].T, 2)
        m = harmonics.orders[: len(cosines)]
        to_angles = _padded(np.array([cosines, sines]))
        to_slopes = _padded(m[:, None] * np.array([cosines, -sines]))
        # Each angle stands for its mirror image too.
        from_angles = _padded(2 * np.array(np.split(harmonics.from_angles[:, :half].T, 2, axis=1)))
        nodes = np.ascontiguousarray(grid.nodes[:, points.grid_order], np.uint32)
        self._nodes = nodes
        self._tables = (nodes, to_angles, to_slopes, from_angles, _padded(m**2))

        work = np.zeros(_SLOTS * len(points.places) * DOUBLES)
        fields = np.zeros((_FIELDS, 2, nodes.shape[1], from_angles.shape[2]))
        products = np.zeros((2, nodes.shape[1], len(self._angles)))
        self._room = tuple(map(aligned, (work, fields, products)))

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

        The `flow` u is by harmonic, component and node. The `mesh_velocity` w has a row for z and
        one for ρ, or none if the mesh is at rest. The tables `c`, `old` and `out` have a column
        for each harmonic, and the species is in the `rows` that `rows_of` gives. The `gradient` is
        along x, y and z. The `gain` has rows for 1, cos φ and sin φ, or none.
        """
        mesh = (geometry, mesh_velocity)
        imposed = (self._at_angles(gradient), gain)
        numbers = (inertia, peclet, diffusivity)
        given = (rows, c, old, flow)
        self._kernel(*self._tables, *self._room, *mesh, *given, *imposed, *numbers, out)

    def _at_angles(self, vector: Array) -> Array:
        """Return a vector by component (z, ρ, φ), parity and angle, or no components for 0."""
        if not vector.any():
            return np.zeros((0, 0, 0))
        x, y, z = vector
        cosine = np.cos(self._angles)
        sine = np.sin(self._angles)
        return np.array([[z + 0 * sine, 0 * sine], [x * cosine, y * sine], [y * cosine, -x * sine]])


def geometry_of(grid: AzimuthalGrid) -> Array:
    """Return what `BulkTerms` needs of a grid's shape, which may be interpolated."""
    points = grid.points
    rho = points.coordinates[1]
    rows = [rho * points.areas, 1 / rho, *points.inverse_jacobian.reshape(4, *rho.shape)]
    return np.ascontiguousarray(np.transpose(rows, (2, 0, 1)))


def _padded(array: Array) -> Array:
    """Fill an array's last axis up to whole vectors, with zeros."""
    widths = [(0, 0)] * (array.ndim - 1) + [(0, -array.shape[-1] % DOUBLES)]
    return aligned(np.pad(array, widths))


@functools.cache
def _bulk_kernel(n: int, m: int) -> Kernel:
    """Compile the kernel of `BulkTerms`, for n nodes and m points along a line."""

    def kernel(
        nodes: Indices,
        to_angles: Array,
        to_slopes: Array,
        from_angles: Array,
        m_squared: Array,
        work: Array,
        fields: Array,
        products: Array,
        geometry: Array,
        mesh_velocity: Array,
        rows: Indices,
        c: Array,
        old: Array,
        flow: Array,
        gradient: Array,
        gain: Array,
        inertia: float,
        peclet: float,
        diffusivity: float,
        out: Array,
    ) -> None:
        for cell in range(len(nodes)):
            index = nodes[cell]
            _gather(index, rows[cell], c, old, flow, inertia, fields)
            _add_imposed(index, mesh_velocity, gain, fields)
            passes.spread(m, geometry[cell], work, _VOLUME)

            for group in range(products.shape[2] // DOUBLES):  # of angles
                for parity in range(2):
                    first = _EVEN + parity * _PER_PARITY
                    for component in range(3):
                        passes.take_product(
                            n, fields[component, parity], to_angles[parity], group, work
                        )
                        passes.interpolate(n, m, work, first + component)
                    passes.take_product(n, fields[_C, parity], to_angles[parity], group, work)
                    passes.differentiate(n, m, work, first + _SLOPES, first + _SLOPES + 1)
                    passes.take_product(n, fields[_C, 1 - parity], to_slopes[parity], group, work)
                    passes.interpolate(n, m, work, first + _SLOPES + 2)
                _to_gradient(m, work, _EVEN + _SLOPES)
                _to_gradient(m, work, _ODD + _SLOPES)
                for component in range(len(gradient)):
                    for parity in range(2):
                        slot = _EVEN + parity * _PER_PARITY + _SLOPES + component
                        passes.repeat(True, m, gradient[component, parity], group, work, slot)
                _multiply(m, work, peclet)
                for parity in range(2):
                    passes.integrate(n, m, work, _EVEN + parity * _PER_PARITY + _PRODUCT)
                    passes.give(False, n, work, products[parity], group)

            for group in range(len(m_squared) // DOUBLES):  # of m
                passes.repeat(False, m, m_squared, group, work, _M_SQUARED)
                for parity in range(2):
                    passes.take(n, fields[_CHANGE, parity], group, work)
                    passes.interpolate(n, m, work, _STORED)
                    passes.take(n, fields[_C, parity], group, work)
                    passes.differentiate(n, m, work, _SLOPE_XI, _SLOPE_ETA)
                    passes.finish_values(n, m, work, _VALUE)
                    _weigh(m, work, diffusivity)
                    passes.integrate_with_slopes(n, m, work, _STORED, _SLOPE_XI, _SLOPE_ETA)
                    passes.give(False, n, work, fields[_LOADS, parity], group)
                    passes.take_product(n, products[parity], from_angles[parity], group, work)
                    passes.give(True, n, work, fields[_LOADS, parity], group)
            _scatter(rows[cell], fields[_LOADS], out)

    kernel.__qualname__ = f"spatial_{n}_{m}"
    tables = "u4[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[::1]"
    room = "f8[::1], f8[:, :, :, ::1], f8[:, :, ::1]"
    mesh = "f8[:, :, ::1], f8[:, ::1]"
    given = "u4[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1]"
    imposed = "f8[:, :, ::1], f8[:, ::1]"
    signature = f"{tables}, {room}, {mesh}, {given}, {imposed}, f8, f8, f8, f8[:, ::1]"
    return compile_kernel(signature)(kernel)


@inlined
def _gather(
    index: Indices, rows: Indices, c: Array, old: Array, flow: Array, inertia: float, out: Array
) -> None:
    """Copy the flow, c and its change to a cell's `fields`."""
    # The indices are unsigned, so that Numba does not test each for being negative.
    modes = np.uint64(c.shape[1] // 2)
    count = np.uint64(len(index))
    for parity in range(np.uint64(2)):
        for component in range(3):
            by_node = out[component, parity]
            for k in range(modes):
                nodal = flow[parity * modes + k, component]
                for i in range(count):
                    by_node[i, k] = nodal[index[i]]
        for i in range(count):
            for k in range(modes):
                value = c[rows[i], parity * modes + k]
                out[_C, parity, i, k] = value
                out[_CHANGE, parity, i, k] = inertia * (value - old[rows[i], parity * modes + k])


@inlined
def _add_imposed(index: Indices, mesh_velocity: Array, gain: Array, out: Array) -> None:
    """Take any velocity of the mesh from the flow's mean, and add any gain to the change."""
    for i in range(len(index)):
        for component in range(len(mesh_velocity)):
            out[component, 0, i, 0] -= mesh_velocity[component, index[i]]
        if len(gain):
            out[_CHANGE, 0, i, 0] += gain[0, index[i]]
            out[_CHANGE, 0, i, 1] += gain[1, index[i]]
            out[_CHANGE, 1, i, 1] += gain[2, index[i]]


@inlined
def _scatter(rows: Indices, loads: Array, out: Array) -> None:
    modes = np.uint64(out.shape[1] // 2)
    for parity in range(np.uint64(2)):
        for i in range(np.uint64(len(rows))):
            for k in range(modes):
                out[rows[i], parity * modes + k] += loads[parity, i, k]


# In the loops below, each slot's place is a constant, which lets the compiler vectorise them.


@inlined
def _to_gradient(m: int, work: Array, first: int) -> None:
    """Replace the slopes along ξ, η and φ in three slots by the gradient's parts along z, ρ, φ."""
    size = m * m * DOUBLES
    for x in range(size):
        xi = work[first * size + x]
        eta = work[(first + 1) * size + x]
        work[first * size + x] = xi * work[_XI_Z * size + x] + eta * work[_ETA_Z * size + x]
        along_rho = xi * work[_XI_RHO * size + x] + eta * work[_ETA_RHO * size + x]
        work[(first + 1) * size + x] = along_rho
        work[(first + 2) * size + x] *= work[_OVER_RHO * size + x]


@inlined
def _multiply(m: int, work: Array, peclet: float) -> None:
    """Work out the even and the odd part of peclet u·∇c, times the volume."""
    size = m * m * DOUBLES
    for x in range(size):
        even = 0.0
        odd = 0.0
        for component in range(3):
            u_even = work[(_EVEN + component) * size + x]
            u_odd = work[(_ODD + component) * size + x]
            slope_even = work[(_EVEN + _SLOPES + component) * size + x]
            slope_odd = work[(_ODD + _SLOPES + component) * size + x]
            even += u_even * slope_even + u_odd * slope_odd
            odd += u_even * slope_odd + u_odd * slope_even
        weight = peclet * work[_VOLUME * size + x]
        work[(_EVEN + _PRODUCT) * size + x] = weight * even
        work[(_ODD + _PRODUCT) * size + x] = weight * odd


@inlined
def _weigh(m: int, work: Array, diffusivity: float) -> None:
    """Replace the change and the slopes of c by the factors of q, ∂q/∂ξ and ∂q/∂η."""
    size = m * m * DOUBLES
    for x in range(size):
        volume = work[_VOLUME * size + x]
        xi_z = work[_XI_Z * size + x]
        xi_rho = work[_XI_RHO * size + x]
        eta_z = work[_ETA_Z * size + x]
        eta_rho = work[_ETA_RHO * size + x]
        xi = work[_SLOPE_XI * size + x]
        eta = work[_SLOPE_ETA * size + x]
        flux_z = diffusivity * volume * (xi * xi_z + eta * eta_z)
        flux_rho = diffusivity * volume * (xi * xi_rho + eta * eta_rho)
        work[_SLOPE_XI * size + x] = flux_z * xi_z + flux_rho * xi_rho
        work[_SLOPE_ETA * size + x] = flux_z * eta_z + flux_rho * eta_rho
        damping = work[_M_SQUARED * size + x] * work[_OVER_RHO * size + x] ** 2
        around = diffusivity * damping * work[_VALUE * size + x]
        work[_STORED * size + x] = volume * (work[_STORED * size + x] + around)
