"""Sums and norms of nodal arrays in one pass. NumPy would take several, and a step has many."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import numba
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import compile_kernel
from phoretic_fem.parallel import Array


def combination(weights: Sequence[float], arrays: Sequence[Array]) -> Array:
    """Σ weight × array, of up to four."""
    result, spare = np.empty_like(arrays[0]), 4 - len(arrays)
    _combine(*weights, *[0.0] * spare, *arrays, *[arrays[0]] * spare, result)
    return result


def distances(comm: MPI.Comm, these: Array, those: Array, part: NDArray[np.bool_]) -> list[float]:
    """The maximum norms of these − those, of that on a part of the nodes, and of these.

    NaN counts as infinite.
    """
    bits = np.empty(3, dtype=np.int64)
    _peaks(these, those, part, bits)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, bits, op=MPI.MAX)
    return [math.inf if math.isnan(peak) else peak for peak in bits.view(np.float64).tolist()]


@compile_kernel("f8, f8, f8, f8, f8[::1], f8[::1], f8[::1], f8[::1], f8[::1]")
def _combine(
    a: float, b: float, c: float, d: float, w: Array, x: Array, y: Array, z: Array, out: Array
) -> None:
    for i in range(len(out)):
        out[i] = a * w[i] + b * x[i] + c * y[i] + d * z[i]


@numba.njit
def _size(value: float) -> int:
    """Magnitudes are ordered as their bits are, with NaN last. Integer maxima vectorise."""
    return np.float64(abs(value)).view(np.int64)  # type: ignore[return-value]


@compile_kernel("f8[::1], f8[::1], b1[::1], i8[::1]")
def _peaks(these: Array, those: Array, part: NDArray[np.bool_], out: NDArray[np.int64]) -> None:
    whole = partly = alone = 0
    for i in range(len(these)):
        gap = _size(these[i] - those[i])
        whole, partly = max(whole, gap), max(partly, gap * part[i])
        alone = max(alone, _size(these[i]))
    out[0], out[1], out[2] = whole, partly, alone
