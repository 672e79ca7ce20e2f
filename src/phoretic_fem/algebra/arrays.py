"""Sums and norms of nodal arrays, in NumPy or in compiled kernels that make one pass each."""

import functools
import math
from collections.abc import Sequence
from types import ModuleType

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra import numpy_kernels
from phoretic_fem.parallel import Array

_MOST_TERMS = 4  # `combine` takes exactly this many, so a shorter sum is padded with zero weights


class ArrayKernels:
    """The array operations of a time step, from the module `numba_kernels` or `numpy_kernels`."""

    def __init__(self, module: ModuleType) -> None:
        self._combine = module.combine
        self._peaks = module.peaks
        self.for_anderson = module.for_anderson

    def combination(self, weights: Sequence[float], arrays: Sequence[Array]) -> Array:
        """Return the weighted sum of up to four arrays."""
        result = np.empty_like(arrays[0])
        spare = _MOST_TERMS - len(arrays)
        self._combine(*weights, *[0.0] * spare, *arrays, *[arrays[0]] * spare, result)
        return result

    def distances(
        self, comm: MPI.Comm, these: Array, those: Array, part: NDArray[np.bool_]
    ) -> list[float]:
        """Return the maximum norms of these − those, of that on a `part`, and of these.

        NaN counts as infinite. All ranks call it.
        """
        bits = np.empty(3, dtype=np.int64)
        self._peaks(these, those, part, bits)
        if comm.size > 1:
            comm.Allreduce(MPI.IN_PLACE, bits, op=MPI.MAX)
        return [math.inf if math.isnan(peak) else peak for peak in bits.view(np.float64).tolist()]


NUMPY_KERNELS = ArrayKernels(numpy_kernels)


@functools.cache
def compiled_kernels() -> ArrayKernels:
    """Return the faster kernels, which repay the time to load Numba only in a long march."""
    from phoretic_fem.algebra import numba_kernels

    return ArrayKernels(numba_kernels)
