"""The operations of `ArrayKernels` in NumPy, for a job that has no other use for Numba.

The module `numba_kernels` has the same functions. Like those, these never warn of NaN or overflow.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.parallel import Array

# This is added to the diagonal of Anderson's normal equations. It is relative to each step's own
# squared length, since the steps shrink by orders of magnitude.
REGULARISATION = 1e-10
TINY = 1e-300  # keeps a step of length 0 from being divided by


@np.errstate(all="ignore")
def combine(
    a: float, b: float, c: float, d: float, w: Array, x: Array, y: Array, z: Array, out: Array
) -> None:
    """Set `out` to a w + b x + c y + d z."""
    out[:] = a * w + b * x + c * y + d * z


@np.errstate(all="ignore")
def peaks(these: Array, those: Array, part: NDArray[np.bool_], out: NDArray[np.int64]) -> None:
    """Set `out` to the bits of the maximum norms of these − those, of its `part`, and of these."""
    gaps = np.abs(these - those)
    for k, magnitudes in enumerate((gaps, gaps[part], np.abs(these))):
        out[k] = magnitudes.view(np.int64).max(initial=0)


def for_anderson(precision: np.dtype) -> tuple[Callable[..., None], Callable[..., None]]:
    """Return `project` and `mix`, for steps that are stored in this precision."""
    return project, mix


@np.errstate(all="ignore")
def project(steps: Array, residual: Array, products: Array) -> None:
    """Set the rows of `products` to each step's product with the newest, and with the residual."""
    steps = np.asarray(steps[: products.shape[1]], dtype=float)
    products[0] = steps @ steps[-1]
    products[1] = steps @ residual[: steps.shape[1]]


@np.errstate(all="ignore")
def mix(products: Array, gram: Array, steps: Array, image: Array) -> None:
    """Subtract from `image` the mixture of `steps` that best cancels the residual.

    The `products` come from `project`. The Gram matrix gains the newest step.
    """
    count = products.shape[1]
    gram[count - 1, :count] = products[0]
    gram[:count, count - 1] = products[0]
    lengths = np.sqrt(gram.diagonal()[:count] + TINY)
    matrix = gram[:count, :count] / np.outer(lengths, lengths) + REGULARISATION * np.eye(count)
    weights = np.linalg.solve(matrix, products[1] / lengths) / lengths
    for weight, step in zip(weights, steps, strict=False):
        image -= weight * step  # BLAS might round a node's copies on two ranks differently
