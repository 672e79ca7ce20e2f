"""Sum-factorised kernels on quadrilaterals: the transport residual, and any field at the points.

A cell's values form a square, and each operator is applied along one side of it at a time.
"""

import functools
from collections.abc import Callable

import numpy as np

from phoretic_fem.algebra.jit import Indices, compile_kernel
from phoretic_fem.algebra.simd import (
    ADD_SLOPE_BACK,
    DOUBLES,
    SLOPE,
    VALUE,
    VALUE_BACK,
    along_line,
)
from phoretic_fem.parallel import Array

SCRATCH_ROWS = 13


@functools.cache
def residual_kernel(n: int, m: int, drifts: bool = False) -> Callable[..., None]:
    """The kernel for n nodes and m quadrature points a side, compiled for those sizes.

    On the reference square (ξ, η), with the weights (S, W, Gξξ, Gξη, Gηη) at each point, it
    subtracts Σ [S (rate (c − old) + sink c) + W (ψ_η c_ξ − ψ_ξ c_η)] q + ∇c·G∇q from `out`.
    If it `drifts`, two more weights add (Aξ c_ξ + Aη c_η) q.
    `nodes` is (batches, n·n·lanes), `weights` (batches, m·5·m·lanes), a row of `scratch` m·n·lanes.
    """
    line, count = m * DOUBLES, 5 + 2 * drifts

    def kernel(
        nodes: Indices, weights: Array, scratch: Array,
        psi: Array, c: Array, old: Array, rate: float, sink: float, out: Array,
    ) -> None:  # fmt: skip
        # The three fields are p = ψ, s = c and d, which S multiplies. A `half` is at the points in
        # ξ and the nodes in η, and the last five hold one line of points.
        cell_p, cell_s, cell_d, half_p, half_s = (
            scratch[0],
            scratch[1],
            scratch[2],
            scratch[3],
            scratch[4],
        )
        half_p_xi, half_s_xi, half_d = scratch[5], scratch[6], scratch[7]
        p_xi, p_eta, s_xi, s_eta, d = scratch[8], scratch[9], scratch[10], scratch[11], scratch[12]
        for batch in range(len(nodes)):
            index = nodes[batch]
            for x in range(n * n * DOUBLES):
                node = index[x]
                value = c[node]
                cell_p[x], cell_s[x] = psi[node], value
                cell_d[x] = rate * (value - old[node]) + sink * value

            for k in range(n):
                along_line(VALUE, n, m, cell_p, k, n, half_p, k)
                along_line(SLOPE, n, m, cell_p, k, n, half_p_xi, k)
                along_line(VALUE, n, m, cell_s, k, n, half_s, k)
                along_line(SLOPE, n, m, cell_s, k, n, half_s_xi, k)
                along_line(VALUE, n, m, cell_d, k, n, half_d, k)

            for a in range(m):
                along_line(VALUE, n, m, half_p_xi, a * n, 1, p_xi, 0)
                along_line(SLOPE, n, m, half_p, a * n, 1, p_eta, 0)
                along_line(VALUE, n, m, half_s_xi, a * n, 1, s_xi, 0)
                along_line(SLOPE, n, m, half_s, a * n, 1, s_eta, 0)
                along_line(VALUE, n, m, half_d, a * n, 1, d, 0)
                w = weights[batch, count * a * line :]
                for x in range(line):
                    xi, eta = s_xi[x], s_eta[x]
                    d[x] = w[x] * d[x] + w[line + x] * (p_eta[x] * xi - p_xi[x] * eta)
                    if drifts:
                        d[x] += w[5 * line + x] * xi + w[6 * line + x] * eta
                    s_xi[x] = w[2 * line + x] * xi + w[3 * line + x] * eta
                    s_eta[x] = w[3 * line + x] * xi + w[4 * line + x] * eta
                along_line(VALUE_BACK, n, m, d, 0, 1, half_s, a * n)
                along_line(ADD_SLOPE_BACK, n, m, s_eta, 0, 1, half_s, a * n)
                along_line(VALUE_BACK, n, m, s_xi, 0, 1, half_s_xi, a * n)

            for k in range(n):
                along_line(VALUE_BACK, n, m, half_s, k, n, cell_s, k)
                along_line(ADD_SLOPE_BACK, n, m, half_s_xi, k, n, cell_s, k)
            for x in range(n * n * DOUBLES):
                out[index[x]] -= cell_s[x]

    kernel.__qualname__ = f"residual_{n}_{m}_{count}"
    tables = "u4[:, ::1], f8[:, ::1], f8[:, ::1]"
    return compile_kernel(f"{tables}, f8[::1], f8[::1], f8[::1], f8, f8, f8[::1]")(kernel)


@functools.cache
def sampling_kernel(n: int, m: int, order: int) -> Callable[..., None]:
    """Fills `out`, of (m·m, cells), with a field's values, or its slopes along ξ (1) or η (2)."""
    first, second = (SLOPE if order == side else VALUE for side in (1, 2))

    def kernel(nodes: Indices, scratch: Array, nodal: Array, out: Array) -> None:
        cell, half, full = scratch[0], scratch[1], scratch[2]
        for batch in range(len(nodes)):
            for x in range(n * n * DOUBLES):
                cell[x] = nodal[nodes[batch, x]]
            for k in range(n):
                along_line(first, n, m, cell, k, n, half, k)
            for a in range(m):
                along_line(second, n, m, half, a * n, 1, full, a * m)
            start = np.uint64(batch * DOUBLES)
            lanes = np.uint64(min(DOUBLES, out.shape[1] - batch * DOUBLES))
            for point in range(m * m):
                for lane in range(lanes):
                    out[point, start + lane] = full[np.uint64(point * DOUBLES) + lane]

    kernel.__qualname__ = f"sampling_{n}_{m}_{order}"
    return compile_kernel("u4[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1]")(kernel)


@functools.cache
def integrating_kernel(n: int, m: int, order: int) -> Callable[..., None]:
    """The transpose of that, which it adds to `nodal`."""
    first, second = (ADD_SLOPE_BACK if order == side else VALUE_BACK for side in (1, 2))

    def kernel(nodes: Indices, scratch: Array, nodal: Array, values: Array) -> None:
        cell, half, full = scratch[0], scratch[1], scratch[2]
        for batch in range(len(nodes)):
            start = np.uint64(batch * DOUBLES)
            lanes = np.uint64(min(DOUBLES, values.shape[1] - batch * DOUBLES))
            if lanes < DOUBLES:
                full[:] = 0
            if order:
                scratch[:2] = 0
            for point in range(m * m):
                for lane in range(lanes):
                    full[np.uint64(point * DOUBLES) + lane] = values[point, start + lane]
            for a in range(m):
                along_line(second, n, m, full, a * m, 1, half, a * n)
            for k in range(n):
                along_line(first, n, m, half, k, n, cell, k)
            for x in range(n * n * DOUBLES):
                nodal[nodes[batch, x]] += cell[x]

    kernel.__qualname__ = f"integrating_{n}_{m}_{order}"
    return compile_kernel("u4[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1]")(kernel)
