"""Sums and norms of nodal arrays in one pass. NumPy would take several, and a step has many."""

import functools
import importlib
import math
from collections.abc import Sequence
from types import ModuleType

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.parallel import Array


def combination(weights: Sequence[float], arrays: Sequence[Array]) -> Array:
    """Σ weight × array, of up to four."""
    result, spare = np.empty_like(arrays[0]), 4 - len(arrays)
    _kernels().combine(*weights, *[0.0] * spare, *arrays, *[arrays[0]] * spare, result)
    return result


def distances(comm: MPI.Comm, these: Array, those: Array, part: NDArray[np.bool_]) -> list[float]:
    """The maximum norms of these − those, of that on a part of the nodes, and of these.

    NaN counts as infinite.
    """
    bits = np.empty(3, dtype=np.int64)
    _kernels().peaks(these, those, part, bits)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, bits, op=MPI.MAX)
    return [math.inf if math.isnan(peak) else peak for peak in bits.view(np.float64).tolist()]


@functools.cache
def _kernels() -> ModuleType:
    """Numba is slow to load, and Newton's method does without it."""
    return importlib.import_module("phoretic_fem.algebra.fused")
