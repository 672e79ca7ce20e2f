"""What `fused` does, in NumPy, for a job that has no other use for Numba."""

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.parallel import Array


@np.errstate(all="ignore")
def combine(
    a: float, b: float, c: float, d: float, w: Array, x: Array, y: Array, z: Array, out: Array
) -> None:
    out[:] = a * w + b * x + c * y + d * z


@np.errstate(all="ignore")
def peaks(these: Array, those: Array, part: NDArray[np.bool_], out: NDArray[np.int64]) -> None:
    gaps = np.abs(these - those)
    out[:] = [x.view(np.int64).max(initial=0) for x in (gaps, gaps[part], np.abs(these))]


@np.errstate(all="ignore")
def project(steps: Array, residual: Array, products: Array) -> None:
    steps = steps[: products.shape[1]]
    products[:] = steps @ steps[-1], steps @ residual[: steps.shape[1]]


@np.errstate(all="ignore")
def mix(products: Array, gram: Array, steps: Array, image: Array) -> None:
    n = products.shape[1]
    gram[n - 1, :n] = gram[:n, n - 1] = products[0]
    lengths = np.sqrt(gram.diagonal()[:n] + 1e-300)
    matrix = gram[:n, :n] / np.outer(lengths, lengths) + 1e-10 * np.eye(n)
    weights = np.linalg.solve(matrix, products[1] / lengths) / lengths
    for weight, step in zip(weights, steps, strict=False):
        image -= weight * step  # BLAS might round a node's copies on two ranks differently
