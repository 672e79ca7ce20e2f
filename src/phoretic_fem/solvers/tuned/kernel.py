"""The sum-factorised transport residual on quadrilaterals.

A cell's values form a square, and each operator is applied along one side of it at a time.
Cells are handled in batches and lie innermost in every array, so that each loop vectorises.
"""

import functools
from collections.abc import Callable

import numpy as np

from phoretic_fem.parallel import Array
from phoretic_fem.solvers.tuned.jit import Indices, compile_kernel

LANES = 16


@functools.cache
def residual_kernel(n: int, m: int) -> Callable[..., None]:
    """The kernel for n nodes and m quadrature points a side, compiled for those sizes.

    On the reference square (ξ, η), with the weights (S, W, Gξξ, Gξη, Gηη) at each point, it
    subtracts Σ [S (rate (c − old) + sink c) + W (ψ_η c_ξ − ψ_ξ c_η)] q + ∇c·G∇q from `out`.
    `basis` and `slope` are (m, n), `nodes` (batches, n·n·LANES), `weights` (batches, 5, m·m·LANES).
    """
    row = n * LANES

    def kernel(
        basis: Array, slope: Array, nodes: Indices, weights: Array,
        psi: Array, c: Array, old: Array, rate: float, sink: float, out: Array,
    ) -> None:  # fmt: skip
        # The three fields are p = ψ, s = c and d = ċ. A `half` is at points in ξ and nodes in η.
        cell_p, cell_s, cell_d = np.empty(n * row), np.empty(n * row), np.empty(n * row)
        half_p, half_p_xi, half_d = np.empty(m * row), np.empty(m * row), np.empty(m * row)
        half_s, half_s_xi = np.empty(m * row), np.empty(m * row)
        source, flux_xi, flux_eta = np.empty(m * LANES), np.empty(m * LANES), np.empty(m * LANES)
        half_source, half_flux = np.empty(m * row), np.empty(m * row)
        for batch in range(len(nodes)):
            index = nodes[batch]
            for x in range(n * row):
                node = index[x]
                cell_p[x], cell_s[x] = psi[node], c[node]
                cell_d[x] = rate * (c[node] - old[node]) + sink * c[node]

            for a in range(m):
                for x in range(row):
                    p = p_xi = s = s_xi = d = 0.0
                    for k in range(n):
                        p += basis[a, k] * cell_p[k * row + x]
                        p_xi += slope[a, k] * cell_p[k * row + x]
                        s += basis[a, k] * cell_s[k * row + x]
                        s_xi += slope[a, k] * cell_s[k * row + x]
                        d += basis[a, k] * cell_d[k * row + x]
                    j = a * row + x
                    half_p[j], half_p_xi[j], half_s[j], half_s_xi[j], half_d[j] = (
                        p,
                        p_xi,
                        s,
                        s_xi,
                        d,
                    )

            w = weights[batch]
            for a in range(m):
                for b in range(m):
                    for x in range(LANES):
                        p_xi = p_eta = s_xi = s_eta = d = 0.0
                        for k in range(n):
                            j = a * row + k * LANES + x
                            p_xi += basis[b, k] * half_p_xi[j]
                            p_eta += slope[b, k] * half_p[j]
                            s_xi += basis[b, k] * half_s_xi[j]
                            s_eta += slope[b, k] * half_s[j]
                            d += basis[b, k] * half_d[j]
                        i, j = b * LANES + x, (a * m + b) * LANES + x
                        source[i] = w[0, j] * d + w[1, j] * (p_eta * s_xi - p_xi * s_eta)
                        flux_xi[i] = w[2, j] * s_xi + w[3, j] * s_eta
                        flux_eta[i] = w[3, j] * s_xi + w[4, j] * s_eta
                for b in range(n):
                    for x in range(LANES):
                        s = s_xi = 0.0
                        for k in range(m):
                            j = k * LANES + x
                            s += basis[k, b] * source[j] + slope[k, b] * flux_eta[j]
                            s_xi += basis[k, b] * flux_xi[j]
                        j = a * row + b * LANES + x
                        half_source[j], half_flux[j] = s, s_xi

            for a in range(n):
                for x in range(row):
                    s = 0.0
                    for k in range(m):
                        j = k * row + x
                        s += basis[k, a] * half_source[j] + slope[k, a] * half_flux[j]
                    cell_s[a * row + x] = s
            for x in range(n * row):
                out[index[x]] -= cell_s[x]

    kernel.__qualname__ = f"residual_{n}_{m}"
    tables = "f8[:, ::1], f8[:, ::1], u4[:, ::1], f8[:, :, ::1]"
    return compile_kernel(f"{tables}, f8[::1], f8[::1], f8[::1], f8, f8, f8[::1]")(kernel)
