"""Sums and norms of nodal arrays in one pass. NumPy takes several, and a step has many.

A job that has no other use for Numba is left with NumPy, since Numba is slow to load.
"""

import functools
import importlib
import math
import sys
from collections.abc import Sequence
from types import ModuleType

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.parallel import Array, largest

_LOADER = "phoretic_fem.algebra.jit"


def combination(weights: Sequence[float], arrays: Sequence[Array]) -> Array:
    """Σ weight × array. Unlike BLAS it rounds all entries alike, so a node's copies stay equal."""
    if len(arrays) > 4:
        return combination([1, *weights[4:]], [combination(weights[:4], arrays[:4]), *arrays[4:]])
    if _LOADER not in sys.modules:
        with np.errstate(all="ignore"):
            return functools.reduce(np.add, map(np.multiply, weights, arrays))
    result, spare = np.empty_like(arrays[0]), 4 - len(arrays)
    _kernels().combine(*weights, *[0.0] * spare, *arrays, *[arrays[0]] * spare, result)
    return result


def distances(comm: MPI.Comm, these: Array, those: Array, part: NDArray[np.bool_]) -> list[float]:
    """The maximum norms of these − those, of that on a part of the nodes, and of these.

    NaN counts as infinite.
    """
    bits = np.empty(3, dtype=np.int64)
    if _LOADER in sys.modules:
        _kernels().peaks(these, those, part, bits)
    else:
        with np.errstate(all="ignore"):
            gaps = these - those
        bits.view(np.float64)[:] = largest(MPI.COMM_SELF, gaps, gaps[part], these)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, bits, op=MPI.MAX)
    return [math.inf if math.isnan(peak) else peak for peak in bits.view(np.float64).tolist()]


@functools.cache
def _kernels() -> ModuleType:
    return importlib.import_module("phoretic_fem.algebra.fused")
