"""Compile each UFL form or expression into a shared library, and keep that in the disk cache.

FFCx's own cache is several files for a form, which it writes in place and loads unchecked. So it
only ever gets a private folder here, and the finished library becomes one entry of our cache.
"""

import importlib.machinery
import importlib.util
import os
import platform
import sysconfig
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from mpi4py import MPI

import basix
import dolfinx.jit
import ffcx
import ffcx.naming
import ufl

from phoretic_fem.algebra import cache
from phoretic_fem.errors import InputError

_NATIVE = "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"
# These let sums be vectorised, which makes a residual four times quicker. NaN still shows.
_ANY_ORDER = ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]
_OPTIONS = {"cffi_extra_compile_args": ["-O3", _NATIVE, "-g0", *_ANY_ORDER]}

_dolfinx_jit = dolfinx.jit.ffcx_jit
# The compiler changes the working directory, so only one thread may use it at a time.
_ONE_THREAD = threading.Lock()


class _Library(NamedTuple):
    """A loaded library, and the compiled form or expression in it."""

    ufcx_object: Any
    module: ModuleType


# A library is never unloaded, so each is loaded only once. They are listed by their entry's name.
_loaded: dict[str, _Library] = {}


@contextmanager
def cached_jit() -> Iterator[dict[str, Any]]:
    """Yield the `jit_options` with which DOLFINx takes its code from our cache, within the block.

    DOLFINx has no argument for code that is compiled already, so its `ffcx_jit` is replaced.
    """
    with _ONE_THREAD:
        usual = dolfinx.jit.ffcx_jit
        dolfinx.jit.ffcx_jit = _jit
        try:
            yield _OPTIONS
        finally:
            dolfinx.jit.ffcx_jit = usual


def _jit(
    comm: MPI.Comm,
    ufl_object: Any,
    form_compiler_options: dict[str, Any] | None = None,
    jit_options: dict[str, Any] | None = None,
) -> tuple[Any, ModuleType, tuple[None, None]]:
    """Return what `ffcx_jit` does: the compiled object, its module, and its C source if known."""
    if jit_options is not _OPTIONS:  # a script's own form, from another thread
        return _dolfinx_jit(comm, ufl_object, form_compiler_options, jit_options)
    entry = _entry(ufl_object, form_compiler_options)
    library = _loaded.get(entry.name) or _load(entry)
    if library is None:
        with cache.making(entry):
            library = _load(entry) or _compile(entry, ufl_object, form_compiler_options)
    _loaded[entry.name] = library
    return library.ufcx_object, library.module, (None, None)


def _entry(ufl_object: Any, form_options: dict[str, Any] | None) -> Path:
    signature = ffcx.naming.compute_signature([ufl_object], "")
    # That signature has only the first digits of an expression's points.
    points = None if isinstance(ufl_object, ufl.Form) else ufl_object[1].tobytes()
    options = sorted(ffcx.get_options(form_options).items())
    build = [_OPTIONS, *sysconfig.get_config_vars("CFLAGS", "SOABI")]
    versions = [basix.__version__, ufl.__version__]
    return cache.entry_for("forms", signature, points, options, build, versions)


def _compile(entry: Path, ufl_object: Any, form_options: dict[str, Any] | None) -> _Library:
    """Compile and load a library. Its entry is the library's file, and then a line of names."""
    try:
        with _private_folder() as folder:
            options = _OPTIONS | {"cache_dir": folder}
            ufcx_object, module, _ = _dolfinx_jit(MPI.COMM_SELF, ufl_object, form_options, options)
            code = Path(module.__file__).read_bytes()
    except OSError as error:
        raise InputError(
            f"the forms cannot be compiled in a temporary folder, which TMPDIR chooses: {error}"
        ) from error
    except Exception as error:
        if type(error).__name__ != "VerificationError":
            raise
        raise InputError(
            f"the forms need a working C compiler and Python's headers: {error}"
        ) from error
    (symbol,) = (name for name in dir(module.lib) if name.startswith(("form_", "expression_")))
    cache.write(entry, code + f"\n{module.__name__} {symbol}".encode())
    return _Library(ufcx_object, module)


def _load(entry: Path) -> _Library | None:
    """Load a library from the cache, or return None if it is missing, damaged or unusable."""
    stored = cache.read(entry)
    if stored is None:
        return None
    code, _, names = bytes(stored).rpartition(b"\n")
    module_name, symbol = names.decode().split()
    # Load a copy: on NFS, a process dies if another node replaces a file that it has mapped.
    with suppress(OSError, ImportError), _private_folder() as folder:
        copy = folder / module_name
        copy.write_bytes(code)
        return _import(copy, module_name, symbol)
    # There is no room for a copy. The loader ignores what follows the library in the entry.
    with suppress(ImportError):
        return _import(entry, module_name, symbol)
    return None


def _import(path: Path, module_name: str, symbol: str) -> _Library:
    loader = importlib.machinery.ExtensionFileLoader(module_name, str(path))
    spec = importlib.machinery.ModuleSpec(module_name, loader, origin=str(path))
    module = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    return _Library(getattr(module.lib, symbol), module)


@contextmanager
def _private_folder() -> Iterator[Path]:
    """Yield a folder from which code can be loaded, and remove it after the block."""
    parent = Path(tempfile.gettempdir())
    if os.statvfs(parent).f_flag & getattr(os, "ST_NOEXEC", 0):  # as some clusters mount /tmp
        parent = cache.cache_folder()
        parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(
        prefix="phoretic-fem-", dir=parent, ignore_cleanup_errors=True
    ) as folder:
        yield Path(folder)
