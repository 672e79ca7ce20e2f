"""The nodes on cell edges, and PETSc's solve for them."""

import numpy as np
from dolfinx import la
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.errors import SolverError
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array
from phoretic_fem.solvers.linear import MUMPS, SERIAL_ILU, SERIAL_LU, LinearSolvers, redundant

# Up to this many unknowns, every rank solves the whole skeleton rather than have MUMPS share it.
MAX_REDUNDANT = 100_000
# The share of an error that an incomplete factorisation may leave, to be worth using.
_GOOD_ENOUGH = 0.08


class Skeleton:
    """The nodes on cell edges, numbered on this rank and across ranks."""

    def __init__(self, domain: Domain, zero_nodes: NDArray[np.int32]) -> None:
        self.comm = domain.comm
        interior = domain.space.element.basix_element.entity_dofs[2][0]
        self.width: int = domain.cell_nodes.shape[1] - len(interior)  # Basix lists interiors last
        self.nodes, edges = np.unique(domain.cell_nodes[:, : self.width], return_inverse=True)
        self.cell_edges = edges.reshape(-1, self.width).astype(np.uint32)
        self.cell_interiors = domain.cell_nodes[:, self.width :].astype(np.uint32)
        self.is_zero = np.isin(self.nodes, zero_nodes)

        self.owned = int(np.searchsorted(self.nodes, domain.owned))
        counts = self.comm.allgather(self.owned)
        self.size: int = sum(counts)
        numbers = la.vector(domain.space.dofmap.index_map, dtype=np.int64)
        numbers.array[self.nodes[: self.owned]] = sum(counts[: self.comm.rank]) + np.arange(
            self.owned
        )
        numbers.scatter_forward()
        self.numbers = numbers.array[self.nodes].astype(PETSc.IntType)


class SkeletonSolver:
    """Solves nearly enough for a correction, with zero values on the skeleton's zero nodes.

    While a step carries solute less than a cell's width, an incomplete factorisation will do,
    and has a third of the entries. Each new matrix is tried with it.
    """

    def __init__(self, skeleton: Skeleton, solvers: LinearSolvers) -> None:
        self._skeleton = skeleton
        self._zero = np.flatnonzero(skeleton.is_zero)
        comm, sizes = skeleton.comm, (skeleton.owned, skeleton.size)
        numbers = skeleton.numbers[skeleton.cell_edges]
        self._matrix = solvers.keep(PETSc.Mat().create(comm))
        self._matrix.setSizes((sizes, sizes))
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(
            np.repeat(numbers, skeleton.width), np.tile(numbers, skeleton.width).ravel()
        )
        presets = [SERIAL_LU] if solvers.chosen("transport") else [SERIAL_ILU, SERIAL_LU]
        if comm.size > 1:
            presets = [*map(redundant, presets)] if skeleton.size <= MAX_REDUNDANT else [MUMPS]
        self._solvers = [solvers.make("transport", self._matrix, preset) for preset in presets]

        ghosts = skeleton.numbers[skeleton.owned :]
        self._loads, self._values = np.zeros((2, len(skeleton.nodes)))
        self._right_side, self._solution = (
            solvers.keep(PETSc.Vec().createGhostWithArray(ghosts, array, sizes, comm=comm))
            for array in (self._loads, self._values)
        )
        self._error = solvers.keep(self._solution.duplicate())

    def factorise(self, cell_matrices: Array) -> None:
        skeleton = self._skeleton
        free = ~skeleton.is_zero[skeleton.cell_edges]
        kept = (free[:, :, None] & free[:, None, :]) | np.eye(skeleton.width, dtype=bool)
        self._matrix.setValuesCOO((cell_matrices * kept).ravel())
        self._solver = self._solvers[0]
        if len(self._solvers) > 1 and not self._error_left() < _GOOD_ENOUGH:
            self._solver = self._solvers[1]

    def correct(self, guess: Array, loads: Array) -> Array:
        """The guess plus the solution for `loads`, which hold this rank's cells' integrals only."""
        self._loads[:] = loads
        self._loads[self._zero] = 0
        self._right_side.stateIncrease()  # the array under it has changed
        self._right_side.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._solver.solve(self._right_side, self._solution)
        # Owners send the sum. Sending the correction would let the copies of a shared node drift
        # apart by round-off, which the predictor's extrapolation then amplifies.
        self._values += guess
        self._solution.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        return self._values.copy()

    def _error_left(self) -> float:
        """By power iteration, the share of the most stubborn error that a solve leaves."""
        error, left = self._error, np.inf
        error.array[:] = np.random.default_rng(0).uniform(0, 1, self._skeleton.owned)
        for _ in range(5):
            error.scale(1 / (error.norm(PETSc.NormType.INFINITY) or 1))
            self._matrix.mult(error, self._right_side)
            try:
                self._solver.solve(self._right_side, self._solution)
            except SolverError:
                return np.inf
            error.axpy(-1, self._solution)
            left = error.norm(PETSc.NormType.INFINITY)
        return left
