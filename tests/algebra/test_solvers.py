import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc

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
