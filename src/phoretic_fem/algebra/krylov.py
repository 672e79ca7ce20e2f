"""PETSc's GMRES for a matrix and a preconditioner that are known only by their products."""

from collections.abc import Callable

from mpi4py import MPI

from petsc4py import PETSc

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array

type Product = Callable[[Array], Array]
"""A linear function from this rank's entries of a vector to those of another."""

# A restart slows the iteration down, but each vector of the basis takes memory.
_RESTART = 120
MOST_ITERATIONS = 10_000


class MatrixFreeSolver:
    """Solves A x = b, preconditioned from the left. All ranks call it together.

    The tolerances apply to the preconditioned residual, which unlike the residual is free of the
    mesh. The solution stays within the range of the preconditioner, which may be singular.

    Attributes:
        iterations: Their number in all solves so far.
        limit: The number at which one solve is given up.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        size: int,
        matrix: Product,
        preconditioner: Product,
        solvers: LinearSolvers,
    ) -> None:
        self.iterations = 0
        self.limit = MOST_ITERATIONS
        sizes = (size, PETSc.DECIDE)
        operator = solvers.keep(PETSc.Mat().createPython((sizes, sizes), _Context(matrix), comm))
        operator.setUp()
        self._solution, self._right_side = map(solvers.keep, operator.createVecs())
        self._ksp = ksp = solvers.keep(PETSc.KSP().create(comm))
        ksp.setOperators(operator)
        ksp.setType("gmres")
        ksp.setGMRESRestart(_RESTART)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_Context(preconditioner))
        solvers.configure_krylov(ksp)

    def solve(
        self, right_side: Array, relative: float, absolute: float = 0.0, guess: Array | None = None
    ) -> Array:
        """Return x within either tolerance, or raise `SolverError`."""
        ksp = self._ksp
        self._right_side.array[:] = right_side
        self._solution.array[:] = 0 if guess is None else guess
        ksp.setInitialGuessNonzero(guess is not None)
        ksp.setTolerances(rtol=relative, atol=absolute, max_it=self.limit)
        try:
            ksp.solve(self._right_side, self._solution)
        except PETSc.Error as error:  # it wraps whatever a product raises
            raise error.__cause__ or SolverError(f"the Krylov solve failed: {error}") from None
        self.iterations += ksp.getIterationNumber()
        if ksp.getConvergedReason() < 0:
            raise SolverError(
                f"the Krylov solve had not converged after {ksp.getIterationNumber()} iterations"
            )
        return self._solution.array_r.copy()


class _Context:
    """A product as PETSc calls it, for a matrix or for a preconditioner."""

    def __init__(self, product: Product) -> None:
        self._product = product

    def mult(self, _: object, given: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self._product(given.array_r)

    apply = mult
