import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc

from phoretic_fem import SolverError
from phoretic_fem.algebra.linear import MUMPS, LinearSolvers


@pytest.mark.parametrize("options", [{}, {"pc_type": "jacobi"}, {"ksp_type": "gmres"}])
def test_sparse_right_sides_are_solved_for_whatever_solves(options):
    table = scipy.sparse.diags_array([1.0, 4, 2], offsets=[-1, 0, 1], shape=(50, 50)).tocsr()
    solvers = LinearSolvers(options)
    matrix = PETSc.Mat().createAIJ(table.shape, csr=(table.indptr, table.indices, table.data))
    solver = solvers.make("flow", solvers.keep(matrix), MUMPS)
    for weights in [1, 2, 3], [1, 0, -1], [1], [0, 0]:
        sides = np.eye(50)[:, 7 : 7 + len(weights)] * weights
        found = solver.solve_sparse(scipy.sparse.csc_array(sides))
        np.testing.assert_allclose(table @ found, sides, atol=1e-11)
    solvers.close()


@pytest.fixture
def tridiagonal():
    """A matrix as SciPy has it, and as PETSc does."""
    table = scipy.sparse.diags_array([1.0, 4, 2], offsets=[-1, 0, 1], shape=(50, 50)).tocsr()
    matrix = PETSc.Mat().createAIJ(table.shape, csr=(table.indptr, table.indices, table.data))
    yield table, matrix
    matrix.destroy()


@pytest.mark.parametrize("unsolved", [0, 1, 2])
def test_any_column_that_does_not_converge_is_an_error(tridiagonal, unsolved):
    solvers = LinearSolvers({"pc_type": "jacobi", "ksp_max_it": 2})
    solver = solvers.make("flow", tridiagonal[1], MUMPS)
    sides = np.zeros((50, 3), order="F")  # a column of zeros converges at once
    sides[7, unsolved] = 1
    with pytest.raises(SolverError, match="the flow solve failed"):
        solver.solve_many(sides)
    solvers.close()


def test_sparse_right_sides_are_solved_with_the_matrix_as_it_is_now(tridiagonal):
    table, matrix = tridiagonal
    solvers = LinearSolvers({})
    solver = solvers.make("flow", matrix, MUMPS)
    sides = scipy.sparse.csc_array(np.eye(50)[:, 7:9])
    solver.solve_sparse(sides)
    matrix.scale(2)
    np.testing.assert_allclose(2 * table @ solver.solve_sparse(sides), sides.toarray(), atol=1e-11)
    solvers.close()
