"""Sum-factorised kernels on quadrilaterals: the transport residual, and any field at the points.

A cell has n × n nodes and m × m quadrature points, and each operator is applied along one of its
directions at a time. A `half` array is at the points in ξ and at the nodes in η. The cells go in
batches, with one in each lane of a vector.
"""

import functools

import numpy as np

from phoretic_fem.algebra.jit import Indices, Kernel, compile_kernel
from phoretic_fem.algebra.simd import (
    ADD_SLOPE_BACK,
    DOUBLES,
    SLOPE,
    VALUE,
    VALUE_BACK,
    along_line,
)
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.points import D_ETA, D_XI

RESIDUAL_SCRATCH_ROWS = 13  # each of m × n vectors
SAMPLING_SCRATCH_ROWS = 3  # each of m × m vectors


@functools.cache
def residual_kernel(n: int, m: int, drifts: bool = False) -> Kernel:
    """Compile the kernel that subtracts a species' residual from `out`.

    On the reference square (ξ, η), with the weights (S, W, Gξξ, Gξη, Gηη) at each point, that is

        Σ [S (rate (c − old) + sink c) + W (ψ_η c_ξ − ψ_ξ c_η)] q + ∇c·G∇q.

    If it `drifts`, two more weights add drift × (Aξ c_ξ + Aη c_η) q. For each batch, `nodes` has
    n × n vectors, and `weights` has a vector for each line of points, weight and point on the line.
    """
    line = m * DOUBLES
    weight_count = 7 if drifts else 5

    def kernel(
        nodes: Indices,
        weights: Array,
        scratch: Array,
        psi: Array,
        c: Array,
        old: Array,
        rate: float,
        sink: float,
        drift: float,
        out: Array,
    ) -> None:
        # The field that S multiplies is called `stored`.
        cell_psi = scratch[0]
        cell_c = scratch[1]
        cell_stored = scratch[2]
        half_psi = scratch[3]
        half_c = scratch[4]
        half_psi_xi = scratch[5]
        half_c_xi = scratch[6]
        half_stored = scratch[7]
        # These hold one line of points.
        psi_xi = scratch[8]
        psi_eta = scratch[9]
        c_xi = scratch[10]
        c_eta = scratch[11]
        stored = scratch[12]
        for batch in range(len(nodes)):
            index = nodes[batch]
            for x in range(n * n * DOUBLES):
                node = index[x]
                value = c[node]
                cell_psi[x] = psi[node]
                cell_c[x] = value
                cell_stored[x] = rate * (value - old[node]) + sink * value

            # Interpolate along ξ.
            for k in range(n):
                along_line(VALUE, n, m, cell_psi, k, n, half_psi, k)
                along_line(SLOPE, n, m, cell_psi, k, n, half_psi_xi, k)
                along_line(VALUE, n, m, cell_c, k, n, half_c, k)
                along_line(SLOPE, n, m, cell_c, k, n, half_c_xi, k)
                along_line(VALUE, n, m, cell_stored, k, n, half_stored, k)

            # For each line of points: interpolate along η, weigh, and integrate back along η.
            for a in range(m):
                along_line(VALUE, n, m, half_psi_xi, a * n, 1, psi_xi, 0)
                along_line(SLOPE, n, m, half_psi, a * n, 1, psi_eta, 0)
                along_line(VALUE, n, m, half_c_xi, a * n, 1, c_xi, 0)
                along_line(SLOPE, n, m, half_c, a * n, 1, c_eta, 0)
                along_line(VALUE, n, m, half_stored, a * n, 1, stored, 0)
                # The factors of q, q_ξ and q_η take the places of `stored`, c_ξ and c_η.
                w = weights[batch, weight_count * a * line :]
                for x in range(line):
                    xi = c_xi[x]
                    eta = c_eta[x]
                    stored[x] = w[x] * stored[x] + w[line + x] * (psi_eta[x] * xi - psi_xi[x] * eta)
                    if drifts:
                        stored[x] += drift * (w[5 * line + x] * xi + w[6 * line + x] * eta)
                    c_xi[x] = w[2 * line + x] * xi + w[3 * line + x] * eta
                    c_eta[x] = w[3 * line + x] * xi + w[4 * line + x] * eta
                along_line(VALUE_BACK, n, m, stored, 0, 1, half_c, a * n)
                along_line(ADD_SLOPE_BACK, n, m, c_eta, 0, 1, half_c, a * n)
                along_line(VALUE_BACK, n, m, c_xi, 0, 1, half_c_xi, a * n)

            # Integrate back along ξ.
            for k in range(n):
                along_line(VALUE_BACK, n, m, half_c, k, n, cell_c, k)
                along_line(ADD_SLOPE_BACK, n, m, half_c_xi, k, n, cell_c, k)
            for x in range(n * n * DOUBLES):
                out[index[x]] -= cell_c[x]

    kernel.__qualname__ = f"residual_{n}_{m}_{weight_count}"
    tables = "u4[:, ::1], f8[:, ::1], f8[:, ::1]"
    return compile_kernel(f"{tables}, f8[::1], f8[::1], f8[::1], f8, f8, f8, f8[::1]")(kernel)


@functools.cache
def sampling_kernel(n: int, m: int, derivative: int) -> Kernel:
    """Compile the kernel that fills `out`, by point and cell, with one derivative of a field."""
    along_xi = SLOPE if derivative == D_XI else VALUE
    along_eta = SLOPE if derivative == D_ETA else VALUE

    def kernel(nodes: Indices, scratch: Array, nodal: Array, out: Array) -> None:
        cell = scratch[0]
        half = scratch[1]
        full = scratch[2]
        for batch in range(len(nodes)):
            for x in range(n * n * DOUBLES):
                cell[x] = nodal[nodes[batch, x]]
            for k in range(n):
                along_line(along_xi, n, m, cell, k, n, half, k)
            for a in range(m):
                along_line(along_eta, n, m, half, a * n, 1, full, a * m)
            # The indices are unsigned, so that Numba does not test each for being negative.
            start = np.uint64(batch * DOUBLES)
            lanes = np.uint64(min(DOUBLES, out.shape[1] - batch * DOUBLES))
            for point in range(m * m):
                for lane in range(lanes):
                    out[point, start + lane] = full[np.uint64(point * DOUBLES) + lane]

    kernel.__qualname__ = f"sampling_{n}_{m}_{derivative}"
    return compile_kernel("u4[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1]")(kernel)


@functools.cache
def integrating_kernel(n: int, m: int, derivative: int) -> Kernel:
    """Compile the transpose of `sampling_kernel`, which adds its result to `nodal`."""
    along_xi = ADD_SLOPE_BACK if derivative == D_XI else VALUE_BACK
    along_eta = ADD_SLOPE_BACK if derivative == D_ETA else VALUE_BACK
    accumulates = ADD_SLOPE_BACK in (along_xi, along_eta)

    def kernel(nodes: Indices, scratch: Array, nodal: Array, values: Array) -> None:
        cell = scratch[0]
        half = scratch[1]
        full = scratch[2]
        for batch in range(len(nodes)):
            start = np.uint64(batch * DOUBLES)
            lanes = np.uint64(min(DOUBLES, values.shape[1] - batch * DOUBLES))
            if lanes < DOUBLES:  # the last batch's spare lanes must add nothing
                full[:] = 0
            if accumulates:
                scratch[:2] = 0
            for point in range(m * m):
                for lane in range(lanes):
                    full[np.uint64(point * DOUBLES) + lane] = values[point, start + lane]
            for a in range(m):
                along_line(along_eta, n, m, full, a * m, 1, half, a * n)
            for k in range(n):
                along_line(along_xi, n, m, half, k, n, cell, k)
            for x in range(n * n * DOUBLES):
                nodal[nodes[batch, x]] += cell[x]

    kernel.__qualname__ = f"integrating_{n}_{m}_{derivative}"
    return compile_kernel("u4[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1]")(kernel)
