"""Sum-factorised cell integrals on quadrilaterals.

A cell's values form a square, and each operator is applied along one side of it at a time.
Cells are handled in batches and lie innermost in every array, so that each loop vectorises.
"""

import functools
from collections.abc import Callable

import numba
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.parallel import Array

LANES = 16
FAST_MATH = {"contract", "reassoc", "nsz"}  # but not the flags that let NaN pass unseen

# Unsigned, so that Numba does not test each index for being negative.
type Indices = NDArray[np.uint32]


@functools.cache
def kernels(n: int, m: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """Advection and storage for n nodes and m quadrature points a side, compiled for those sizes.

    `basis` and `slope` are (m, n). `nodes` is (batches, n·n·LANES), `weights` (batches, m·m·LANES).
    Both kernels add to `out`.
    """
    row = n * LANES

    @numba.njit(cache=True, fastmath=FAST_MATH)
    def advection(
        basis: Array, slope: Array, nodes: Indices, weights: Array, psi: Array, c: Array, out: Array
    ) -> None:
        """∫ (ψ_η c_ξ − ψ_ξ c_η) q dξ dη, on the reference square."""
        cell_psi, cell_c = np.empty(n * row), np.empty(n * row)
        psi_half, psi_xi_half = np.empty(m * row), np.empty(m * row)
        c_half, c_xi_half = np.empty(m * row), np.empty(m * row)
        integrand = np.empty(m * m * LANES)
        for batch in range(len(nodes)):
            index, weight = nodes[batch], weights[batch]
            for x in range(n * row):
                cell_psi[x], cell_c[x] = psi[index[x]], c[index[x]]
            for a in range(m):
                for x in range(row):
                    p = p_xi = s = s_xi = 0.0
                    for k in range(n):
                        p += basis[a, k] * cell_psi[k * row + x]
                        p_xi += slope[a, k] * cell_psi[k * row + x]
                        s += basis[a, k] * cell_c[k * row + x]
                        s_xi += slope[a, k] * cell_c[k * row + x]
                    psi_half[a * row + x], psi_xi_half[a * row + x] = p, p_xi
                    c_half[a * row + x], c_xi_half[a * row + x] = s, s_xi
            for a in range(m):
                for b in range(m):
                    for x in range(LANES):
                        p_xi = p_eta = s_xi = s_eta = 0.0
                        for k in range(n):
                            j = a * row + k * LANES + x
                            p_xi += basis[b, k] * psi_xi_half[j]
                            p_eta += slope[b, k] * psi_half[j]
                            s_xi += basis[b, k] * c_xi_half[j]
                            s_eta += slope[b, k] * c_half[j]
                        j = (a * m + b) * LANES + x
                        integrand[j] = weight[j] * (p_eta * s_xi - p_xi * s_eta)
            _test(n, m, basis, integrand, c_half, cell_c, index, out)

    @numba.njit(cache=True, fastmath=FAST_MATH)
    def storage(basis: Array, nodes: Indices, weights: Array, c: Array, out: Array) -> None:
        """∫ c q dξ dη."""
        cell, half, integrand = np.empty(n * row), np.empty(m * row), np.empty(m * m * LANES)
        for batch in range(len(nodes)):
            index, weight = nodes[batch], weights[batch]
            for x in range(n * row):
                cell[x] = c[index[x]]
            for a in range(m):
                for x in range(row):
                    s = 0.0
                    for k in range(n):
                        s += basis[a, k] * cell[k * row + x]
                    half[a * row + x] = s
            for a in range(m):
                for b in range(m):
                    for x in range(LANES):
                        s = 0.0
                        for k in range(n):
                            s += basis[b, k] * half[a * row + k * LANES + x]
                        j = (a * m + b) * LANES + x
                        integrand[j] = weight[j] * s
            _test(n, m, basis, integrand, half, cell, index, out)

    return advection, storage


@numba.njit(inline="always")
def _test(
    n: int, m: int, basis: Array, integrand: Array, half: Array, cell: Array, index: Indices,
    out: Array,
) -> None:  # fmt: skip
    """Sum the integrand against each test function. `half` and `cell` are work space."""
    row = n * LANES
    for a in range(m):
        for b in range(n):
            for x in range(LANES):
                s = 0.0
                for k in range(m):
                    s += basis[k, b] * integrand[(a * m + k) * LANES + x]
                half[a * row + b * LANES + x] = s
    for a in range(n):
        for x in range(row):
            s = 0.0
            for k in range(m):
                s += basis[k, a] * half[k * row + x]
            cell[a * row + x] = s
    for x in range(n * row):
        out[index[x]] += cell[x]
