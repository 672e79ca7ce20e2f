"""The system that static condensation leaves on the cells' edges, and PETSc's solve of it."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import numbered
from phoretic_fem.algebra.linear import (
    MUMPS,
    SERIAL_ILU,
    SERIAL_LU,
    LinearSolvers,
    Options,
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
_POWER_ITERATIONS = 5  # that share is needed only roughly


class Skeleton:
    """The nodes on the edges of a zone's cells, but for the `fixed` ones.

    All ranks must construct it together.

    Attributes:
        nodes: Their places in the zone's nodal arrays.
        owned: How many of them this rank owns. Those come first.
        size: How many there are on all ranks together.
        numbers: Their numbers across the ranks.
        width: The number of nodes on the edges of one cell.
        cell_edges: For each cell, the places of those in `nodes`. The fixed ones all have the one
            place past the end.
        excused: If it is set, it marks the owned nodes at which a solve may be rough.
    """

    def __init__(self, zone: Zone, fixed: NDArray[np.bool_]) -> None:
        domain = zone.domain
        self.zone = zone
        self.comm = domain.comm
        self.width = domain.edge_nodes
        edges = zone.cell_nodes[:, : self.width]
        self.nodes = np.unique(edges[~fixed[edges]])
        places = np.where(fixed[edges], len(self.nodes), np.searchsorted(self.nodes, edges))
        self.cell_edges = places.astype(np.uint32)

        self.owned = int(np.searchsorted(self.nodes, zone.owned))
        self.excused: NDArray[np.bool_] | None = None
        self.size: int = self.comm.allreduce(self.owned)
        is_member = np.isin(np.arange(len(domain.nodes)), zone.nodes[self.nodes])
        numbers = numbered(domain.space.dofmap.index_map, is_member)
        self.numbers = numbers[is_member].astype(PETSc.IntType)


class SkeletonSolver:
    """Solves the skeleton's system nearly enough for a correction. All ranks use it together.

    While a step carries solute less than a cell's width, an incomplete factorisation will do,
    and has a third of the entries. Likewise each rank may solve for its own part and one layer
    of cells more. Each new matrix is tried with the cheapest of these ways first.

    Attributes:
        loads: Where the caller puts this rank's share of the loads, by place in the skeleton.
        values: Where `correct` leaves the solution. Its last entry, for the fixed nodes, stays 0.
        is_rough: Whether the present factorisation is good enough only where it is not excused.
    """

    def __init__(self, skeleton: Skeleton, solvers: LinearSolvers) -> None:
        self._skeleton = skeleton
        comm = skeleton.comm
        sizes = (skeleton.owned, skeleton.size)
        skipped = PETSc.IntType(-1)  # PETSc ignores the entries of the fixed nodes
        numbers = np.append(skeleton.numbers, skipped)[skeleton.cell_edges]
        self._matrix = solvers.keep(PETSc.Mat().create(comm))
        self._matrix.setSizes((sizes, sizes))
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(
            np.repeat(numbers, skeleton.width), np.tile(numbers, skeleton.width).ravel()
        )
        presets = _presets(skeleton)
        if solvers.chosen("transport"):  # the user's options modify the exact solver
            presets = presets[-1:]
        self._solvers = [solvers.make("transport", self._matrix, preset) for preset in presets]

        def vector_on(array: Array) -> PETSc.Vec:
            ghosts = skeleton.numbers[skeleton.owned :]
            vector = PETSc.Vec().createGhostWithArray(ghosts, array[:-1], sizes, comm=comm)
            return solvers.keep(vector)

        self.loads, self.values = np.zeros((2, len(skeleton.nodes) + 1))
        self._right_side = vector_on(self.loads)
        self._solution = vector_on(self.values)
        self._error = solvers.keep(self._solution.duplicate())

    def factorise(self, cell_matrices: Array) -> None:
        """Assemble the cells' condensed matrices, and choose the cheapest solver that will do."""
        self._matrix.setValuesCOO(cell_matrices.ravel())
        self.is_rough = False
        excused = self._skeleton.excused
        for solver in self._solvers[:-1]:
            self._solver = solver
            if self._error_left(None) < _GOOD_ENOUGH:
                return
            if excused is not None and self._error_left(excused) < _GOOD_ENOUGH:
                self.is_rough = True
                return
        self._solver = self._solvers[-1]

    def correct(self, guess: Array) -> None:
        """Solve for the `loads`, and leave in `values` the correction to a zone's nodal array."""
        self._right_side.stateIncrease()  # the array under it has changed
        if self._skeleton.comm.size == 1:
            self._solver.solve(self._right_side, self._solution)
            return
        self._right_side.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._solver.solve(self._right_side, self._solution)
        # Owners send the sum. Sending the correction would let the copies of a shared node drift
        # apart by round-off, which the predictor's extrapolation then amplifies.
        guess_on_edges = guess.take(self._skeleton.nodes)
        self.values[:-1] += guess_on_edges
        self._solution.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        self.values[:-1] -= guess_on_edges

    def _error_left(self, excused: NDArray[np.bool_] | None) -> float:
        """Estimate the share of the most stubborn error that a solve leaves, by power iteration."""
        error = self._error
        error.array[:] = np.random.default_rng(0).uniform(0, 1, self._skeleton.owned)
        for _ in range(_POWER_ITERATIONS):
            size = error.norm(PETSc.NormType.INFINITY)
            if size != 0:
                error.scale(1 / size)
            self._matrix.mult(error, self._right_side)
            try:
                self._solver.solve(self._right_side, self._solution)
            except SolverError:
                return np.inf
            error.axpy(-1, self._solution)
            if excused is not None:
                error.array[excused] = 0
        return error.norm(PETSc.NormType.INFINITY)


def _presets(skeleton: Skeleton) -> list[Options]:
    """Return the ways to solve, from the cheapest to the exact one."""
    if skeleton.comm.size == 1:
        return [SERIAL_ILU, SERIAL_LU]
    exact = redundant(SERIAL_LU) if skeleton.size <= MAX_REDUNDANT else MUMPS
    return [overlapping(SERIAL_ILU), overlapping(SERIAL_LU), exact]
