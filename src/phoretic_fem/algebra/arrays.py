"""Sums and norms of nodal arrays in one pass. NumPy would take several, and a step has many."""

import functools
import importlib
import math
import sys
from collections.abc import Sequence
from types import ModuleType

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.parallel import Array


def combination(weights: Sequence[float], arrays: Sequence[Array]) -> Array:
    """Σ weight × array, of up to four."""
    result, spare = np.empty_like(arrays[0]), 4 - len(arrays)
    kernels().combine(*weights, *[0.0] * spare, *arrays, *[arrays[0]] * spare, result)
    return result


def distances(comm: MPI.Comm, these: Array, those: Array, part: NDArray[np.bool_]) -> list[float]:
    """The maximum norms of these − those, of that on a part of the nodes, and of these.

    NaN counts as infinite.
    """
    bits = np.empty(3, dtype=np.int64)
    kernels().peaks(these, those, part, bits)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, bits, op=MPI.MAX)
    return [math.inf if math.isnan(peak) else peak for peak in bits.view(np.float64).tolist()]


def kernels() -> ModuleType:
    """Numba's, once the job has loaded it for something else: that is too slow to do for these."""
    return _module("fused" if "phoretic_fem.algebra.jit" in sys.modules else "unfused")


@functools.cache
def _module(name: str) -> ModuleType:
    return importlib.import_module(f"phoretic_fem.algebra.{name}")
