"""Compile UFL forms, through a cache that many jobs can share, and assemble them."""

import math
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import common, fem, la
from numpy.typing import NDArray

from phoretic_fem.algebra.form_cache import cached_jit
from phoretic_fem.parallel import Array, together

_ROUND_OFF = 1e-14  # relative to a matrix's largest entry


def compiled(form: Any, comm: MPI.Comm) -> Any:
    """Compile a form, or nested lists of forms, for assembly. All ranks call it."""
    # Each rank looks for itself, because the cache may be local to its node.
    with together(comm), cached_jit() as options:
        return fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)


def compiled_expression(expression: Any, places: Array) -> fem.Expression:
    """Compile an expression for these points of the reference cell. A rank may call it alone."""
    with cached_jit() as options:
        return fem.Expression(expression, places, MPI.COMM_SELF, jit_options=options)


def local_matrix(form: fem.Form) -> Any:
    """Assemble a bilinear form over this rank's cells, as a SciPy matrix between its nodes.

    The ghost nodes have rows and columns too. All ranks call it.
    """
    columns = form.function_spaces[1].dofmap.index_map
    matrix = fem.assemble_matrix(form).to_scipy(ghosted=True)
    return matrix[:, : columns.size_local + columns.num_ghosts]


def pruned(matrix: Any) -> Any:
    """Remove the entries that are only round-off from a SciPy matrix, in place, and return it.

    A surface integral has many, since most of a cell's basis functions vanish on the surface.
    """
    magnitudes = np.abs(matrix.data)
    matrix.data[magnitudes <= _ROUND_OFF * magnitudes.max(initial=0)] = 0
    matrix.eliminate_zeros()
    return matrix


def cell_matrices(form: fem.Form) -> tuple[NDArray[np.intp], Array]:
    """Return the cells that a form on discontinuous spaces covers, and its matrix in each.

    All ranks call it.
    """
    matrix = fem.assemble_matrix(form)
    rows, columns = (space.dofmap.map() for space in form.function_spaces)
    height = rows.shape[1]
    width = columns.shape[1]
    # The matrix is block diagonal, so each cell's entries are contiguous.
    starts = matrix.indptr[rows[:, 0]]
    cells = np.flatnonzero(matrix.indptr[rows[:, 0] + 1] > starts)
    blocks = matrix.data.reshape(-1, height, width)
    return cells, blocks[starts[cells] // (height * width)]


def nodal_vector(form: fem.Form) -> Array:
    """Assemble a linear form, and return its entries at the owned nodes. All ranks call it."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local].copy()


def numbered(index_map: common.IndexMap, chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Number the chosen entries consecutively across the ranks, and give the others −1.

    `chosen` has a row for each node, ghosts included, and may have columns. All ranks call it.
    """
    comm = index_map.comm
    owned = np.flatnonzero(chosen[: index_map.size_local])
    first = sum(comm.allgather(len(owned))[: comm.rank])
    numbers = la.vector(index_map, math.prod(chosen.shape[1:]), np.int64)
    numbers.array[:] = -1
    numbers.array[owned] = first + np.arange(len(owned))
    numbers.scatter_forward()
    return numbers.array.reshape(chosen.shape).copy()


def with_ghosts(work: la.Vector, owned: Array) -> Array:
    """Return the owned nodes' values followed by the ghost nodes'. All ranks call it."""
    work.array[: len(owned)] = owned
    work.scatter_forward()
    return work.array.copy()


def with_ghost_rows(work: la.Vector, table: Array) -> None:
    """Update the ghost nodes' rows of a table from their owners, in place. All ranks call it."""
    if work.index_map.comm.size == 1:
        return
    for column in table.T:
        column[:] = with_ghosts(work, column)
