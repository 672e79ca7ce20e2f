"""Compile UFL forms into a cache that many jobs can share, and assemble them."""

import fcntl
import functools
import hashlib
import math
import os
import platform
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import common, fem, la
from llvmlite import binding
from numpy.typing import NDArray

from phoretic_fem.errors import InputError
from phoretic_fem.parallel import Array, together

_NATIVE = "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"
# These let sums be vectorised, which makes a residual four times quicker. NaN still shows.
_ANY_ORDER = ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]


def compiled(form: Any, comm: MPI.Comm) -> Any:
    """A form, or nested lists of forms, ready to assemble."""
    with _compiling(comm, _shelf(form)) as options:
        return fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)


def compiled_expression(expression: Any, places: Array) -> fem.Expression:
    """An expression, ready to be evaluated at these places in any of this rank's cells."""
    with _compiling(MPI.COMM_SELF, "0") as options:
        return fem.Expression(expression, places, MPI.COMM_SELF, jit_options=options)


def local_matrix(form: fem.Form) -> Any:
    """A bilinear form on this rank's cells, as SciPy's sparse matrix between its nodes."""
    columns = form.function_spaces[1].dofmap.index_map
    matrix = fem.assemble_matrix(form).to_scipy(ghosted=True)
    return matrix[:, : columns.size_local + columns.num_ghosts]


def pruned(matrix: Any) -> Any:
    """In place. Most of a cell's basis functions vanish on the surface, but for round-off."""
    matrix.data[np.abs(matrix.data) <= 1e-14 * np.abs(matrix.data).max(initial=0)] = 0
    matrix.eliminate_zeros()
    return matrix


def cell_matrices(form: fem.Form) -> tuple[NDArray[np.intp], Array]:
    """The cells that a form on discontinuous spaces lies in, and its matrices there."""
    matrix, (rows, columns) = (
        fem.assemble_matrix(form),
        (x.dofmap.map() for x in form.function_spaces),
    )
    starts, shape = matrix.indptr[rows[:, 0]], (rows.shape[1], columns.shape[1])
    cells = np.flatnonzero(matrix.indptr[rows[:, 0] + 1] > starts)
    return cells, matrix.data.reshape(-1, *shape)[starts[cells] // (shape[0] * shape[1])]


def _shelf(form: Any) -> str:
    """Each of 16 has a lock of its own, so that jobs seldom wait for each other's compiler."""
    if isinstance(form, list | tuple):
        return max(map(_shelf, form))
    return "0" if form is None else str(form.signature()[0])


@contextmanager
def _compiling(comm: MPI.Comm, shelf: str) -> Iterator[dict[str, Any]]:
    cache = cache_folder() / f"forms-{shelf}"
    options = {
        "cache_dir": cache,
        "cffi_extra_compile_args": ["-O3", _NATIVE, "-g0", *_ANY_ORDER],
        "timeout": 600,
    }
    # Each rank looks for itself, because the cache may be local to its node.
    with together(comm), _locked(cache):
        try:
            yield options
        except Exception as error:
            if type(error).__name__ != "VerificationError":
                raise
            raise InputError(
                f"the forms need a working C compiler and Python's headers: {error}"
            ) from error


def nodal_vector(form: fem.Form) -> Array:
    """A linear form's value for each of this rank's own basis functions."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local].copy()


def numbered(index_map: common.IndexMap, chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Numbers across the ranks for the chosen entries, by node and any column, and else −1."""
    comm, width = index_map.comm, math.prod(chosen.shape[1:])
    numbers, mine = (
        la.vector(index_map, width, np.int64),
        np.flatnonzero(chosen[: index_map.size_local]),
    )
    numbers.array[:] = -1
    numbers.array[mine] = sum(comm.allgather(len(mine))[: comm.rank]) + np.arange(len(mine))
    numbers.scatter_forward()
    return numbers.array.reshape(chosen.shape).copy()


def with_ghosts(work: la.Vector, owned: Array) -> Array:
    """The nodal array that has these values at the owned nodes."""
    work.array[: len(owned)] = owned
    work.scatter_forward()
    return work.array.copy()


def with_ghost_rows(work: la.Vector, table: Array) -> None:
    """Make each column a nodal array, given its values at the owned nodes."""
    for column in table.T if work.index_map.comm.size > 1 else ():
        column[:] = with_ghosts(work, column)


@functools.cache
def cache_folder() -> Path:
    """One cache per kind of processor: native code from one node may not run on another."""
    processor = binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()
    root = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
    with suppress(OSError, RuntimeError):
        folder = root.expanduser() / "phoretic-fem"
        folder /= hashlib.sha256(processor.encode()).hexdigest()[:12]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "lock").open("a").close()
        return folder
    # Compute nodes often mount the home folder read-only.
    return Path(tempfile.mkdtemp(prefix="phoretic-fem-"))


@contextmanager
def _locked(cache: Path) -> Iterator[None]:
    """Hold the cache. Unlike FFCx's own marker files, this lock dies with its process."""
    cache.mkdir(exist_ok=True)
    with (cache / "lock").open("a") as lock:
        # On a file system without locks, FFCx's markers and its wait are all there is.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
            names = os.listdir(cache)  # noqa: PTH208 (thousands of paths take too long)
            begun = {name for name in names if name.endswith(".c")}
            finished = {name[: -len(".cached")] for name in names if name.endswith(".c.cached")}
            for name in begun ^ finished:
                (cache / (name if name in begun else f"{name}.cached")).unlink()
        yield
