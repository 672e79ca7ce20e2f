"""The kernels of `arrays`."""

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
