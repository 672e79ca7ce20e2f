"""The operations of `ArrayKernels`, compiled by Numba so that each makes one pass over its arrays.

The module `numpy_kernels` has the same functions.
"""

import functools

import numba
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import Kernel, compile_kernel
from phoretic_fem.algebra.numpy_kernels import REGULARISATION, TINY
from phoretic_fem.parallel import Array

_AT_ONCE = 4  # Anderson's steps in one pass, which memory then delivers side by side


@compile_kernel("f8, f8, f8, f8, f8[::1], f8[::1], f8[::1], f8[::1], f8[::1]")
def combine(
    a: float, b: float, c: float, d: float, w: Array, x: Array, y: Array, z: Array, out: Array
) -> None:
    """Set `out` to a w + b x + c y + d z."""
    for i in range(len(out)):
        out[i] = a * w[i] + b * x[i] + c * y[i] + d * z[i]


@numba.njit
def _magnitude_bits(value: float) -> int:
    """Return the bits of |value|, which are ordered as the magnitudes are, with NaN last.

    Unlike a maximum of floats that heeds NaN, a maximum of integers is vectorised.
    """
    return np.float64(abs(value)).view(np.int64)  # type: ignore[return-value]


@compile_kernel("f8[::1], f8[::1], b1[::1], i8[::1]")
def peaks(these: Array, those: Array, part: NDArray[np.bool_], out: NDArray[np.int64]) -> None:
    """Set `out` to the bits of the maximum norms of these − those, of its `part`, and of these."""
    largest_gap = 0
    largest_gap_in_part = 0
    largest_value = 0
    for i in range(len(these)):
        gap = _magnitude_bits(these[i] - those[i])
        largest_gap = max(largest_gap, gap)
        # The product with a truth value keeps the loop free of branches.
        largest_gap_in_part = max(largest_gap_in_part, gap * part[i])
        largest_value = max(largest_value, _magnitude_bits(these[i]))
    out[0] = largest_gap
    out[1] = largest_gap_in_part
    out[2] = largest_value


@functools.cache
def for_anderson(precision: np.dtype) -> tuple[Kernel, Kernel]:
    """Return `project` and `mix`, compiled for steps that are stored in this precision."""
    steps = f"f{precision.itemsize}[:, ::1]"
    return (
        compile_kernel(f"{steps}, f8[::1], f8[:, ::1]")(project),
        compile_kernel(f"f8[:, ::1], f8[:, ::1], {steps}, f8[::1]")(mix),
    )


def project(steps: Array, residual: Array, products: Array) -> None:
    """Set the rows of `products` to each step's product with the newest, and with the residual."""
    count = products.shape[1]
    newest = steps[count - 1]
    for first in range(0, count, _AT_ONCE):
        j, k, m, n = _next_rows(first, count)
        j_newest = k_newest = m_newest = n_newest = 0.0
        j_residual = k_residual = m_residual = n_residual = 0.0
        for i in range(len(newest)):
            entry = np.float64(newest[i])
            j_newest += steps[j, i] * entry
            k_newest += steps[k, i] * entry
            m_newest += steps[m, i] * entry
            n_newest += steps[n, i] * entry
            j_residual += steps[j, i] * residual[i]
            k_residual += steps[k, i] * residual[i]
            m_residual += steps[m, i] * residual[i]
            n_residual += steps[n, i] * residual[i]
        products[:, j] = (j_newest, j_residual)
        products[:, k] = (k_newest, k_residual)
        products[:, m] = (m_newest, m_residual)
        products[:, n] = (n_newest, n_residual)


def mix(products: Array, gram: Array, steps: Array, image: Array) -> None:
    """Subtract from `image` the mixture of `steps` that best cancels the residual.

    The `products` come from `project`, and are overwritten. The Gram matrix gains the newest step.
    """
    count = products.shape[1]
    for k in range(count):
        gram[count - 1, k] = gram[k, count - 1] = products[0, k]

    # Solve the normal equations by Gauss–Jordan elimination.
    matrix = gram[:count, :count].copy()
    weights = products[1]
    for k in range(count):
        matrix[k, k] += REGULARISATION * gram[k, k] + TINY
        for i in range(count):
            factor = matrix[i, k] / matrix[k, k] * (i != k)  # 0 in the pivot's own row
            weights[i] -= factor * weights[k]
            for j in range(k, count):
                matrix[i, j] -= factor * matrix[k, j]

    factors = np.zeros(count + _AT_ONCE)  # a repeated row gets a factor of 0
    for k in range(count):
        factors[k] = weights[k] / matrix[k, k]
    for first in range(0, count, _AT_ONCE):
        j, k, m, n = _next_rows(first, count)
        a, b, c, d = factors[first : first + _AT_ONCE]
        for i in range(len(image)):
            image[i] -= a * steps[j, i] + b * steps[k, i] + c * steps[m, i] + d * steps[n, i]


@numba.njit
def _next_rows(first: int, count: int) -> tuple[int, int, int, int]:
    """Return the four rows from `first` on. The last of all `count` stands for any beyond it."""
    last = count - 1
    return first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
