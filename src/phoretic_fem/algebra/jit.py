"""Compile the array kernels with Numba, and keep their code in the disk cache."""

import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import basix
import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys
from numpy.typing import NDArray

from phoretic_fem import sources
from phoretic_fem.algebra import cache

FAST_MATH = {"contract", "reassoc", "nsz"}  # but not the flags that let NaN pass unseen

# Unsigned, so that Numba does not test each index for being negative.
type Indices = NDArray[np.uint32]
type Singles = NDArray[np.float32]
type Kernel = Callable[..., None]

# A kernel's code comes from its own file, and from the operations and constants in these.
_SHARED_MODULES = (
    "jit",
    "vector_code",
    "simd",
    "mode_simd",
    "lanes",
    "passes",
    "interval_basis",
    "numpy_kernels",
)
_SHARED_SOURCES = [Path(__file__).with_name(f"{name}.py") for name in _SHARED_MODULES]
_LIBRARIES = (basix, llvmlite, np, numba)


def compile_kernel(signature: str) -> Callable[[Kernel], Kernel]:
    """Return a decorator that compiles a function at once, for these types of its arguments."""

    def decorate(function: Kernel) -> Kernel:
        kernel = numba.njit(fastmath=FAST_MATH, error_model="numpy")(function)
        kernel._cache = _KernelCache(function)
        kernel.compile(f"void({signature})")
        kernel.disable_compile()
        return kernel

    return decorate


class _KernelCache(caching.NullCache):
    """Takes the place of Numba's own cache for one function.

    That one has an index apart from its data, so that a kill can leave a new index pointing at
    old code. It also trusts damaged files, and takes the source on disk for the one that runs.
    """

    def __init__(self, function: Kernel) -> None:
        self._function = function

    def load_overload(self, signature: str, context: Any) -> Any:
        """Return the compiled function, or None if Numba has to compile it."""
        # Compiled code needs only Numba's runtime. The rest of its compiler is slow to load.
        rtsys.initialize(context)
        entry = self._entry(signature, context.codegen())
        stored = None if entry is None else cache.read(entry)
        if stored is None:
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: str, compiled: Any) -> None:
        """Keep a function that Numba has just compiled."""
        entry = self._entry(signature, compiled.codegen)
        # Dynamic globals are addresses, which mean nothing to another process.
        if entry is not None and not compiled.library.has_dynamic_globals:
            cache.write(entry, serialize.dumps(compiled._reduce()))

    def _entry(self, signature: str, code_generator: Any) -> Path | None:
        """Return the function's entry, or None if its source has changed under this process."""
        function = self._function
        code = sources.digest([sys.modules[function.__module__].__file__ or "", *_SHARED_SOURCES])
        if code is None:
            return None
        name = (function.__module__, function.__qualname__, function.__code__.co_firstlineno)
        closure = serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()])
        versions = [sys.version, *(library.__version__ for library in _LIBRARIES)]
        target = code_generator.magic_tuple()
        return cache.entry_for("kernels", code, name, closure, signature, versions, target)
