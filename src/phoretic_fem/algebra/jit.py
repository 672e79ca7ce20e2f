"""How the kernels are compiled."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path

import basix
import numba
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.assembly import cache_folder

FAST_MATH = {"contract", "reassoc", "nsz"}  # but not the flags that let NaN pass unseen

# Unsigned, so that Numba does not test each index for being negative.
type Indices = NDArray[np.uint32]
type Singles = NDArray[np.float32]


def compile_kernel(signature: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Compile at once, and cache beside the forms: the package's own folder may be read-only.

    One signature per name also keeps concurrent jobs from mixing up Numba's cache files.
    """

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_kernel_folder())
        try:
            return numba.njit(
                f"void({signature})", cache=True, fastmath=FAST_MATH, error_model="numpy"
            )(function)
        finally:
            numba.config.CACHE_DIR = usual

    return decorate


@functools.cache
def _kernel_folder() -> Path:
    """Numba watches only a kernel's own file, and not what is compiled into it from others."""
    here = Path(__file__)
    shared = [path.read_bytes() for path in map(here.with_name, (here.name, "simd.py", "lines.py"))]
    digest = hashlib.sha256(b"".join([*shared, basix.__version__.encode()])).hexdigest()
    return cache_folder() / f"kernels-{digest[:12]}"
