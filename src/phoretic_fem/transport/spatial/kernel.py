"""Storage, advection and diffusion of one species in three dimensions, on quadrilaterals.

A cell has n × n nodes and m × m quadrature points. Sum factorisation goes between the two, with a
harmonic in each lane of a vector. The advection is pseudo-spectral: its products are taken at a
grid of angles.
"""

import functools

import numba
import numpy as np

from phoretic_fem.algebra.jit import FAST_MATH, Indices, Kernel, compile_kernel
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
from phoretic_fem.transport.spatial.grid import AzimuthalGrid

# The fields at a cell's points, each by harmonic and point.
_U_Z = 0
_U_RHO = 1
_U_PHI = 2
_CHANGE = 3  # inertia (c − old) + gain
_C = 4
_C_XI = 5
_C_ETA = 6
_FIELDS = 7

# The fields at the angles. The flow's three components come first.
_GRADIENT = 3  # the first of the three components of ∇c
_ADVECTION = 6  # u·∇c
_ANGULAR_FIELDS = 7

# The rows of a cell's geometry, each by point.
_VOLUME = 0  # ρ times the quadrature weight
_OVER_RHO = 1
_XI_Z = 2  # ∂ξ/∂z
_XI_RHO = 3
_ETA_Z = 4
_ETA_RHO = 5

_NO_VECTOR = np.zeros((0, 0, 0))


class BulkTerms:
    """The built-in terms of one of the fluid's species, on the grid of all cells.

    `SpatialLoads` would give the same, but here all that a cell needs stays in the processor's
    cache. The `grid` may have any shape, since each call brings its `geometry_of` one.
    """

    def __init__(self, grid: AzimuthalGrid) -> None:
        points = grid.points
        harmonics = grid.harmonics
        assert points.line_sizes is not None
        self._kernel = _bulk_kernel(*points.line_sizes)
        # The transforms are split into cosines and sines, and need only half of the angles.
        half = len(harmonics.angles) // 2
        tables = (
            grid.nodes[:, points.grid_order].astype(np.uint32),
            np.split(harmonics.to_angles[:half], 2, axis=1),
            np.split(2 * harmonics.from_angles[:, :half], 2),
        )
        scratch = aligned(np.zeros((4, len(points.places) * DOUBLES)))
        self._angles = harmonics.angles[:half]
        self._tables = (*map(np.ascontiguousarray, tables), scratch)

    def add(
        self,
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
        one for ρ, or none if the mesh is at rest. The fields are by node and harmonic. The
        `gradient` is along x, y and z. The `gain` has rows for 1, cos φ and sin φ, or none.
        """
        mesh = (geometry, mesh_velocity)
        imposed = (self._at_angles(gradient), gain)
        numbers = (inertia, peclet, diffusivity)
        self._kernel(*self._tables, *mesh, c, old, flow, *imposed, *numbers, out)

    def _at_angles(self, vector: Array) -> Array:
        """Return a vector by component (z, ρ, φ), parity and angle, or no components for 0."""
        if not vector.any():
            return _NO_VECTOR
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


@functools.cache
def _bulk_kernel(n: int, m: int) -> Kernel:
    """Compile the kernel of `BulkTerms`, for n nodes and m points along a line."""

    def kernel(
        nodes: Indices,
        to_angles: Array,
        from_angles: Array,
        scratch: Array,
        geometry: Array,
        mesh_velocity: Array,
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
        harmonics = c.shape[1]
        nodal = scratch[0]
        half = scratch[1]  # at the points in ξ and the nodes in η
        half_xi = scratch[2]  # the slope along ξ there
        full = scratch[3]  # at the points
        fields = np.empty((_FIELDS, harmonics, m * m))
        angular = np.empty((_ANGULAR_FIELDS, 2, to_angles.shape[1], m * m))
        for cell in range(len(nodes)):
            index = nodes[cell]

            # Interpolate to the points. Since c comes last, `nodal` and `half` are left with it.
            for first in range(0, harmonics, DOUBLES):
                lanes = min(DOUBLES, harmonics - first)
                for field in range(_C + 1):
                    _gather(field, index, first, lanes, c, old, flow, inertia, nodal)
                    if field == _CHANGE:
                        _add_gain(gain, index, first, harmonics, nodal)
                    if first == 0 and field < len(mesh_velocity):  # which has only a mean
                        for i in range(n * n):
                            nodal[i * DOUBLES] -= mesh_velocity[field, index[i]]
                    for k in range(n):
                        along_line(VALUE, n, m, nodal, k, n, half, k)
                    for a in range(m):
                        along_line(VALUE, n, m, half, a * n, 1, full, a * m)
                    _lanes_to_rows(full, fields[field, first : first + lanes])
                for k in range(n):
                    along_line(SLOPE, n, m, nodal, k, n, half_xi, k)
                for a in range(m):
                    along_line(VALUE, n, m, half_xi, a * n, 1, full, a * m)
                _lanes_to_rows(full, fields[_C_XI, first : first + lanes])
                for a in range(m):
                    along_line(SLOPE, n, m, half, a * n, 1, full, a * m)
                _lanes_to_rows(full, fields[_C_ETA, first : first + lanes])

            cell_geometry = geometry[cell]
            _to_physical_slopes(fields, cell_geometry)
            _advect(fields, cell_geometry, gradient, to_angles, from_angles, angular)
            _weigh(fields, cell_geometry, peclet, diffusivity)

            # Integrate back to the nodes.
            for first in range(0, harmonics, DOUBLES):
                lanes = min(DOUBLES, harmonics - first)
                _rows_to_lanes(fields[_CHANGE, first : first + lanes], full)
                for a in range(m):
                    along_line(VALUE_BACK, n, m, full, a * m, 1, half, a * n)
                _rows_to_lanes(fields[_C_ETA, first : first + lanes], full)
                for a in range(m):
                    along_line(ADD_SLOPE_BACK, n, m, full, a * m, 1, half, a * n)
                _rows_to_lanes(fields[_C_XI, first : first + lanes], full)
                for a in range(m):
                    along_line(VALUE_BACK, n, m, full, a * m, 1, half_xi, a * n)
                for k in range(n):
                    along_line(VALUE_BACK, n, m, half, k, n, nodal, k)
                    along_line(ADD_SLOPE_BACK, n, m, half_xi, k, n, nodal, k)
                # The indices are unsigned, so that Numba does not test each for being negative.
                for lane in range(np.uint64(lanes)):
                    harmonic = np.uint64(first) + lane
                    for i in range(n * n):
                        out[index[i], harmonic] += nodal[np.uint64(i * DOUBLES) + lane]

    kernel.__qualname__ = f"spatial_{n}_{m}"
    tables = "u4[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1]"
    mesh = "f8[:, :, ::1], f8[:, ::1]"
    fields = "f8[:, ::1], f8[:, ::1], f8[:, :, ::1]"
    imposed = "f8[:, :, ::1], f8[:, ::1]"
    return compile_kernel(f"{tables}, {mesh}, {fields}, {imposed}, f8, f8, f8, f8[:, ::1]")(kernel)


@numba.njit(fastmath=FAST_MATH)
def _gather(
    field: int,
    index: Indices,
    first: int,
    lanes: int,
    c: Array,
    old: Array,
    flow: Array,
    inertia: float,
    out: Array,
) -> None:
    """Copy one field at a cell's nodes to `out`, with a lane for each harmonic from `first` on."""
    for lane in range(lanes):
        harmonic = np.uint64(first + lane)
        for i in range(len(index)):
            if field <= _U_PHI:
                value = flow[harmonic, np.uint64(field), index[i]]
            elif field == _CHANGE:
                value = inertia * (c[index[i], harmonic] - old[index[i], harmonic])
            else:
                value = c[index[i], harmonic]
            out[np.uint64(i * DOUBLES) + np.uint64(lane)] = value


@numba.njit
def _add_gain(gain: Array, index: Indices, first: int, harmonics: int, out: Array) -> None:
    """Add those rows of the gain whose harmonics have lanes in `out`, which begin at `first`."""
    own_harmonics = (0, 1, harmonics // 2 + 1)
    for row in range(len(gain)):
        lane = own_harmonics[row] - first
        if 0 <= lane < DOUBLES:
            for i in range(len(index)):
                out[i * DOUBLES + lane] += gain[row, index[i]]


@numba.njit
def _lanes_to_rows(lanes: Array, rows: Array) -> None:
    for k in range(rows.shape[0]):
        for x in range(rows.shape[1]):
            rows[k, x] = lanes[x * DOUBLES + k]


@numba.njit
def _rows_to_lanes(rows: Array, lanes: Array) -> None:
    for k in range(rows.shape[0]):
        for x in range(rows.shape[1]):
            lanes[x * DOUBLES + k] = rows[k, x]


@numba.njit(fastmath=FAST_MATH)
def _to_physical_slopes(fields: Array, geometry: Array) -> None:
    """Replace the slopes of c along ξ and η by those along z and ρ."""
    _, harmonics, points = fields.shape
    first = fields[_C_XI]
    second = fields[_C_ETA]
    for k in range(harmonics):
        for x in range(points):
            xi = first[k, x]
            eta = second[k, x]
            along_z = xi * geometry[_XI_Z, x] + eta * geometry[_ETA_Z, x]
            along_rho = xi * geometry[_XI_RHO, x] + eta * geometry[_ETA_RHO, x]
            first[k, x] = along_z
            second[k, x] = along_rho


@numba.njit(fastmath=FAST_MATH)
def _advect(
    fields: Array,
    geometry: Array,
    gradient: Array,
    to_angles: Array,
    from_angles: Array,
    angular: Array,
) -> None:
    """Replace u_z by u·(∇c + gradient), given the slopes of c along z and ρ.

    A field's cosines and its sines go to half of the angles apart, as its even and its odd part in
    φ. The other half of the angles mirrors those. `angular` is by field, parity, angle and point.
    """
    _, harmonics, points = fields.shape
    modes = to_angles.shape[2]
    for parity in range(2):
        own = slice(parity * modes, (parity + 1) * modes)
        for place, field in enumerate((_U_Z, _U_RHO, _U_PHI, _C_XI, _C_ETA)):
            np.dot(to_angles[parity], fields[field, own], angular[place, parity])

    # The room of u_z is free now. It takes (1/ρ) ∂c/∂φ, in which cosines and sines change places.
    c = fields[_C]
    spare = fields[_U_Z]
    for k in range(harmonics):
        partner = c[k + modes] if k < modes else c[k - modes]
        factor = k if k < modes else modes - k
        for x in range(points):
            spare[k, x] = factor * geometry[_OVER_RHO, x] * partner[x]
    for parity in range(2):
        own = slice(parity * modes, (parity + 1) * modes)
        np.dot(to_angles[parity], spare[own], angular[_GRADIENT + 2, parity])

    for component, parity, angle in np.ndindex(gradient.shape):
        imposed = gradient[component, parity, angle]
        if imposed:
            slopes = angular[_GRADIENT + component, parity, angle]
            for x in range(points):
                slopes[x] += imposed

    # Each field has two rows here, the even part and then the odd one.
    flat = angular.reshape(2 * _ANGULAR_FIELDS, -1)
    for x in range(flat.shape[1]):
        even = 0.0
        odd = 0.0
        for u in range(0, 2 * _GRADIENT, 2):
            slope = 2 * _GRADIENT + u
            even += flat[u, x] * flat[slope, x] + flat[u + 1, x] * flat[slope + 1, x]
            odd += flat[u, x] * flat[slope + 1, x] + flat[u + 1, x] * flat[slope, x]
        flat[2 * _ADVECTION, x] = even
        flat[2 * _ADVECTION + 1, x] = odd
    for parity in range(2):
        own = slice(parity * modes, (parity + 1) * modes)
        np.dot(from_angles[parity], angular[_ADVECTION, parity], spare[own])


@numba.njit(fastmath=FAST_MATH)
def _weigh(fields: Array, geometry: Array, peclet: float, diffusivity: float) -> None:
    """Replace the change and the slopes of c by the factors of q, q_ξ and q_η, after `_advect`."""
    _, harmonics, points = fields.shape
    modes = harmonics // 2
    advection = fields[_U_Z]
    change = fields[_CHANGE]
    c = fields[_C]
    first = fields[_C_XI]
    second = fields[_C_ETA]
    for k in range(harmonics):
        damping = diffusivity * (k % modes) ** 2
        for x in range(points):
            around = damping * geometry[_OVER_RHO, x] ** 2 * c[k, x]
            terms = change[k, x] + peclet * advection[k, x] + around
            change[k, x] = geometry[_VOLUME, x] * terms
        for x in range(points):
            flux_z = diffusivity * geometry[_VOLUME, x] * first[k, x]
            flux_rho = diffusivity * geometry[_VOLUME, x] * second[k, x]
            flux_xi = flux_z * geometry[_XI_Z, x] + flux_rho * geometry[_XI_RHO, x]
            flux_eta = flux_z * geometry[_ETA_Z, x] + flux_rho * geometry[_ETA_RHO, x]
            first[k, x] = flux_xi
            second[k, x] = flux_eta
