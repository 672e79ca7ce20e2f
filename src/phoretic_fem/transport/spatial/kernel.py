"""Storage, advection and diffusion of one species in three dimensions, a cell at a time."""

import numpy as np

from phoretic_fem.algebra.jit import Indices, compile_kernel
from phoretic_fem.parallel import Array
from phoretic_fem.transport.spatial.integrals import Grid


class BulkTerms:
    """What `Loads` would make of those three forms, with all that a cell needs kept in cache."""

    def __init__(self, grid: Grid) -> None:
        points, waves = grid.points, grid.waves
        rho, half = points.coordinates[1], len(waves.angles) // 2
        geometry = [rho * points.areas, 1 / rho, *points.inverse_jacobian.reshape(4, *rho.shape)]
        tables = (
            np.transpose(geometry, (2, 0, 1)),
            points.tables.transpose(0, 2, 1),
            np.vstack(points.tables),
            np.split(waves.to_angles[:half], 2, axis=1),
            np.split(2 * waves.from_angles[:, :half], 2),
        )
        self._tables = grid.nodes.astype(np.uint32), *map(np.ascontiguousarray, tables)

    def add(
        self, c: Array, old: Array, flow: Array, factors: tuple[float, float, float], out: Array
    ) -> None:
        """The `factors` are those of c − old, of the advection and of the diffusion."""
        _add(*self._tables, c, old, flow, *factors, out)


@compile_kernel(
    "u4[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], "
    "f8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8, f8, f8, f8[:, ::1]"
)
def _add(
    nodes: Indices, geometry: Array, sampling: Array, integrating: Array, forth: Array, back: Array,
    c: Array, old: Array, flow: Array, inertia: float, peclet: float, diffusivity: float,
    out: Array,
) -> None:  # fmt: skip
    """The cosines and the sines go to half of the angles apart. The other half mirrors those."""
    (_, n, p), (_, half, modes) = sampling.shape, forth.shape
    count = 2 * modes
    # The five fields are c, c − old, and the flow along z, ρ and φ.
    nodal, values = np.empty((5 * count, n)), np.empty((5 * count, p))
    gradient, around = np.empty((3, count, p)), np.empty((6, 2, half, p))
    products, carried = np.empty((2, half, p)), np.empty((2, modes, p))
    weights, loads = np.empty((count, 3 * p)), np.empty((count, n))
    for cell in range(len(nodes)):
        index, g = nodes[cell], geometry[cell]
        for i in range(n):
            for k in range(count):
                nodal[k, i] = c[index[i], k]
                nodal[count + k, i] = c[index[i], k] - old[index[i], k]
        for way in range(3):
            for k in range(count):
                row, given = nodal[(2 + way) * count + k], flow[k, way]
                for i in range(n):
                    row[i] = given[index[i]]
        np.dot(nodal, sampling[0], values)
        np.dot(nodal[:count], sampling[1], gradient[0])
        np.dot(nodal[:count], sampling[2], gradient[1])
        for k in range(count):
            other, m = (k + modes, k) if k < modes else (k - modes, modes - k)
            for x in range(p):
                xi, eta = gradient[0, k, x], gradient[1, k, x]
                gradient[0, k, x] = xi * g[2, x] + eta * g[4, x]
                gradient[1, k, x] = xi * g[3, x] + eta * g[5, x]
                gradient[2, k, x] = m * g[1, x] * values[other, x]
        for way in range(3):
            for parity in range(2):
                first = parity * modes
                np.dot(forth[parity], gradient[way, first : first + modes], around[way, parity])
                first += (2 + way) * count
                np.dot(forth[parity], values[first : first + modes], around[3 + way, parity])
        flat, even, odd = around.reshape(12, -1), products[0].ravel(), products[1].ravel()
        for x in range(half * p):
            a = b = 0.0
            for way in range(0, 6, 2):
                a += flat[way, x] * flat[6 + way, x] + flat[way + 1, x] * flat[7 + way, x]
                b += flat[way, x] * flat[7 + way, x] + flat[way + 1, x] * flat[6 + way, x]
            even[x], odd[x] = a, b
        for parity in range(2):
            np.dot(back[parity], products[parity], carried[parity])
        for k in range(count):
            row, advected = weights[k], carried[k // modes, k % modes]
            square = diffusivity * (k % modes) ** 2
            for x in range(p):
                turning = square * g[1, x] ** 2 * values[k, x]
                row[x] = g[0, x] * (inertia * values[count + k, x] + peclet * advected[x] + turning)
            for way in range(2):
                part = row[(1 + way) * p :]
                for x in range(p):
                    flux = (
                        gradient[0, k, x] * g[2 + 2 * way, x]
                        + gradient[1, k, x] * g[3 + 2 * way, x]
                    )
                    part[x] = diffusivity * g[0, x] * flux
        np.dot(weights, integrating, loads)
        for i in range(n):
            for k in range(count):
                out[index[i], k] += loads[k, i]
