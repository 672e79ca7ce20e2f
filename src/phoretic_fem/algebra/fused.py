"""The kernels of `arrays` and `anderson`, each of which makes one pass over its arrays."""

import numba
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import compile_kernel
from phoretic_fem.parallel import Array


@compile_kernel("f8, f8, f8, f8, f8[::1], f8[::1], f8[::1], f8[::1], f8[::1]")
def combine(
    a: float, b: float, c: float, d: float, w: Array, x: Array, y: Array, z: Array, out: Array
) -> None:
    for i in range(len(out)):
        out[i] = a * w[i] + b * x[i] + c * y[i] + d * z[i]


@numba.njit
def _size(value: float) -> int:
    """Magnitudes are ordered as their bits are, with NaN last. Integer maxima vectorise."""
    return np.float64(abs(value)).view(np.int64)  # type: ignore[return-value]


@compile_kernel("f8[::1], f8[::1], b1[::1], i8[::1]")
def peaks(these: Array, those: Array, part: NDArray[np.bool_], out: NDArray[np.int64]) -> None:
    whole = partly = alone = 0
    for i in range(len(these)):
        gap = _size(these[i] - those[i])
        whole, partly = max(whole, gap), max(partly, gap * part[i])
        alone = max(alone, _size(these[i]))
    out[0], out[1], out[2] = whole, partly, alone


@compile_kernel("f8[:, ::1], f8[::1], f8[:, ::1]")
def project(steps: Array, residual: Array, products: Array) -> None:
    """Each step's product with the newest, and with the residual."""
    newest = steps[products.shape[1] - 1]
    for k in range(products.shape[1]):
        step, with_newest, with_residual = steps[k], 0.0, 0.0
        for i in range(len(step)):
            with_newest += step[i] * newest[i]
            with_residual += step[i] * residual[i]
        products[0, k], products[1, k] = with_newest, with_residual


@compile_kernel("f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1]")
def mix(products: Array, gram: Array, steps: Array, image: Array) -> None:
    """Solve the normal equations by elimination, and take that mixture of steps off the image."""
    n = products.shape[1]
    for k in range(n):
        gram[n - 1, k] = gram[k, n - 1] = products[0, k]
    matrix, weights = gram[:n, :n].copy(), products[1]
    for k in range(n):
        # Relative to each step's own length, since the steps shrink by orders of magnitude.
        matrix[k, k] += 1e-10 * gram[k, k] + 1e-300
        for i in range(n):
            factor = matrix[i, k] / matrix[k, k] * (i != k)
            weights[i] -= factor * weights[k]
            for j in range(k, n):
                matrix[i, j] -= factor * matrix[k, j]
    for k in range(n):
        step, weight = steps[k], weights[k] / matrix[k, k]
        for i in range(len(image)):
            image[i] -= weight * step[i]
