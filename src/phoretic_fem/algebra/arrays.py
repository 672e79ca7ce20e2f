"""Sums and norms of nodal arrays, of which a step has many."""

import importlib
import math
from collections.abc import Sequence
from types import ModuleType

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.parallel import Array, largest

_fused: ModuleType | None = None


def fuse() -> None:
    """Use kernels from now on. They give the same bits, and only a long march repays their load."""
    global _fused
    _fused = importlib.import_module("phoretic_fem.algebra.fused")


def combination(weights: Sequence[float], arrays: Sequence[Array]) -> Array:
    """Σ weight × array, of up to four."""
    if _fused is None:
        return sum(map(np.multiply, weights[1:], arrays[1:]), start=weights[0] * arrays[0])
    result, spare = np.empty_like(arrays[0]), 4 - len(arrays)
    _fused.combine(*weights, *[0.0] * spare, *arrays, *[arrays[0]] * spare, result)
    return result


def distances(comm: MPI.Comm, these: Array, those: Array, part: NDArray[np.bool_]) -> list[float]:
    """The maximum norms of these − those, of that on a part of the nodes, and of these.

    NaN counts as infinite.
    """
    if _fused is None:
        found = np.array(largest(MPI.COMM_SELF, gaps := these - those, gaps[part], these))
    else:
        _fused.peaks(these, those, part, (found := np.empty(3)).view(np.int64))
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, found.view(np.int64), op=MPI.MAX)
    return [math.inf if math.isnan(peak) else peak for peak in found.tolist()]
