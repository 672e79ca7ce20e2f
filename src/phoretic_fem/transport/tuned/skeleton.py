"""The nodes on cell edges, and PETSc's solve for them."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import numbered
from phoretic_fem.algebra.linear import (
    MUMPS,
    SERIAL_ILU,
    SERIAL_LU,
    LinearSolvers,
    overlapping,
    redundant,
)
from phoretic_fem.errors import SolverError
from phoretic_fem.parallel import Array
from phoretic_fem.transport.tuned.zone import Zone

# Up to this many unknowns, every rank makes the complete factorisation. Beyond, MUMPS shares it.
MAX_REDUNDANT = 100_000
# The share of an error that an incomplete factorisation may leave, to be worth using.
_GOOD_ENOUGH = 0.08


class Skeleton:
    """A zone's free nodes on cell edges, numbered on this rank and across ranks.

    In `cell_edges`, the fixed nodes all have the one place past the last free node.
    """

    def __init__(self, zone: Zone, fixed: NDArray[np.bool_]) -> None:
        domain = zone.domain
        self.zone, self.comm = zone, domain.comm
        self.width = domain.edge_nodes
        edges = zone.cell_nodes[:, : self.width]
        self.nodes = np.unique(edges[~fixed[edges]])
        places = np.where(fixed[edges], len(self.nodes), np.searchsorted(self.nodes, edges))
        self.cell_edges = places.astype(np.uint32)

        self.owned = int(np.searchsorted(self.nodes, zone.owned))
        self.excused: NDArray[np.bool_] | None = None  # owned nodes at which a solve may be rough
        self.size: int = self.comm.allreduce(self.owned)
        chosen = np.isin(np.arange(len(domain.nodes)), zone.nodes[self.nodes])
        self.numbers = numbered(domain.space.dofmap.index_map, chosen)[chosen].astype(PETSc.IntType)


class SkeletonSolver:
    """Solves nearly enough for a correction, from the `loads` that the caller leaves.

    While a step carries solute less than a cell's width, an incomplete factorisation will do,
    and has a third of the entries. Likewise each rank may solve for its own part and one layer
    of cells more. Each new matrix is tried with the cheapest of these ways first.
    """

    def __init__(self, skeleton: Skeleton, solvers: LinearSolvers) -> None:
        self._skeleton = skeleton
        comm, sizes = skeleton.comm, (skeleton.owned, skeleton.size)
        skipped = PETSc.IntType(-1)
        numbers = np.append(skeleton.numbers, skipped)[skeleton.cell_edges]
        self._matrix = solvers.keep(PETSc.Mat().create(comm))
        self._matrix.setSizes((sizes, sizes))
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(
            np.repeat(numbers, skeleton.width), np.tile(numbers, skeleton.width).ravel()
        )
        presets = [SERIAL_ILU, SERIAL_LU]
        if comm.size > 1:
            exact = redundant(SERIAL_LU) if skeleton.size <= MAX_REDUNDANT else MUMPS
            presets = [*map(overlapping, presets), exact]
        if solvers.chosen("transport"):
            presets = presets[-1:]
        self._solvers = [solvers.make("transport", self._matrix, preset) for preset in presets]

        ghosts = skeleton.numbers[skeleton.owned :]
        self.loads, self.values = np.zeros((2, len(skeleton.nodes) + 1))
        self._right_side, self._solution = (
            solvers.keep(PETSc.Vec().createGhostWithArray(ghosts, array[:-1], sizes, comm=comm))
            for array in (self.loads, self.values)
        )
        self._error = solvers.keep(self._solution.duplicate())

    def factorise(self, cell_matrices: Array) -> None:
        self._matrix.setValuesCOO(cell_matrices.ravel())
        excused, self.is_rough = self._skeleton.excused, False
        for solver in self._solvers[:-1]:
            self._solver = solver
            if self._error_left(None) < _GOOD_ENOUGH:
                return
            if excused is not None and self._error_left(excused) < _GOOD_ENOUGH:
                self.is_rough = True
                return
        self._solver = self._solvers[-1]

    def correct(self, guess: Array) -> None:
        """Leave the correction to a zone's array in `values`. `loads` holds this rank's share."""
        self._right_side.stateIncrease()  # the array under it has changed
        if self._skeleton.comm.size == 1:
            self._solver.solve(self._right_side, self._solution)
            return
        self._right_side.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._solver.solve(self._right_side, self._solution)
        # Owners send the sum. Sending the correction would let the copies of a shared node drift
        # apart by round-off, which the predictor's extrapolation then amplifies.
        mine = guess.take(self._skeleton.nodes)
        self.values[:-1] += mine
        self._solution.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        self.values[:-1] -= mine

    def _error_left(self, excused: NDArray[np.bool_] | None) -> float:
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
            if excused is not None:
                error.array[excused] = 0
            left = error.norm(PETSc.NormType.INFINITY)
        return left
