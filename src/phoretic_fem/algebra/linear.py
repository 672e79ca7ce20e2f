"""PETSc's linear solvers: named presets, the user's options on top, and failures that raise."""

import itertools
import re
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy.sparse import csc_array

from phoretic_fem.algebra.memoize import disk_cached
from phoretic_fem.errors import InputError, SolverError
from phoretic_fem.parallel import Array

type Options = Mapping[str, Any]

# MUMPS gets twice its estimated workspace, for pivoting in the flow's saddle point.
MUMPS: Options = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
SERIAL_LU: Options = {"pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}
SERIAL_ILU: Options = {"pc_type": "ilu", "pc_factor_mat_ordering_type": "rcm"}
# The tolerance is for a user who picks a Krylov method: PETSc's own would cost digits.
# PETSc is not asked to raise on a failure, since it would do so on the failing rank alone.
_COMMON: Options = {"ksp_type": "preonly", "ksp_rtol": 1e-13}
# These take a viewer's name, or nothing at all, where other switches take true or false.
_VIEWERS = re.compile("monitor(?!_cancel)|view|converged_r")
_FAILURES = {
    value: name.removeprefix("DIVERGED_").replace("_", " ").lower()
    for name, value in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith("DIVERGED_")
}

_MUMPS_EXTRA_WORKSPACE = 14  # the ICNTL that holds it, in per cent of MUMPS's own estimate
_MUMPS_STATUS = 1  # the INFOG that holds it
_MUMPS_OUT_OF_WORKSPACE = (-8, -9)  # the statuses for its integers and its reals
_MOST_EXTRA_WORKSPACE = 5000  # per cent. A matrix that fails with more has another fault.

_ROLES = ("flow", "transport", "newton")
_serial_numbers = itertools.count()


def redundant(preset: Options) -> Options:
    """Return options with which every rank applies a serial preset to the whole system."""
    return {"pc_type": "redundant"} | {f"redundant_{key}": value for key, value in preset.items()}


def overlapping(preset: Options) -> Options:
    """Return options for additive Schwarz, with a serial preset on each rank's overlapping part."""
    return {"pc_type": "asm"} | {f"sub_{key}": value for key, value in preset.items()}


class LinearSolvers:
    """Makes the solvers of one simulation, and destroys its PETSc objects in the end.

    Each solver has a role: flow, transport or newton. A user's option applies to every solver, or
    with a role before it, as in `flow_pc_type`, to the solvers of that role.
    """

    def __init__(self, options: Options) -> None:
        self._options = options
        self._objects: list[Any] = []
        self._branches: list[LinearSolvers] = []
        # What has been put into PETSc's database, each with the user's name for it, if any.
        self._entries: dict[str, str | None] = {}
        # This runs even if set-up fails before `close`, or PETSc would list them as unused at exit.
        weakref.finalize(self, _withdraw, self._entries)
        self._used_by_closed: set[str | None] = set()

    def keep[T](self, petsc_object: T) -> T:
        """Have an object destroyed by `close`, and return it."""
        self._objects.append(petsc_object)
        return petsc_object

    def branch(self) -> "LinearSolvers":
        """Return a set with the same options, for solvers that may be closed before the others."""
        branch = LinearSolvers(self._options)
        self._branches.append(branch)
        return branch

    def chosen(self, role: str) -> dict[str, str]:
        """Return the user's options for one role, as a map from PETSc's name to the user's."""
        prefix = f"{role}_"
        general = {name: name for name in self._options if name.partition("_")[0] not in _ROLES}
        own = {name.removeprefix(prefix): name for name in self._options if name.startswith(prefix)}
        return general | own

    def disk_cached[T](self, comm: MPI.Comm, make: Callable[[], T], *inputs: object) -> T:
        """Return a flow from the disk cache, or make it if the user has options for its solver."""
        if self.chosen("flow"):
            return make()
        return disk_cached(comm, make, *inputs)

    def make(self, role: str, matrix: PETSc.Mat, preset: Options) -> "LinearSolver":
        """Return a solver for a matrix, set up by the preset and then by the user's options."""
        chosen = self.chosen(role)
        values = {key: self._options[name] for key, name in chosen.items()}
        options = {**_COMMON, **preset}
        if values.get("pc_type", "lu") != "lu":
            # One application of anything but a factorisation would silently not solve the system.
            options = {**_COMMON, "ksp_type": "gmres"}
            if values.get("ksp_type") in ("preonly", "none"):
                raise InputError("solver.petsc: this ksp_type solves nothing unless pc_type is lu")
        ksp = self.keep(PETSc.KSP().create(matrix.comm))
        ksp.setOperators(matrix)
        self._apply(ksp, options, chosen)
        return LinearSolver(role, ksp)

    def configure(self, snes: PETSc.SNES, preset: Options) -> None:
        """Set a nonlinear solver's options, but not those of the linear solver within it."""
        chosen = self.chosen("newton")
        self._apply(snes, preset, {key: chosen[key] for key in chosen if key.startswith("snes_")})
        kind = snes.getType()
        if kind != "ksponly" and (kind != "newtonls" or snes.getLineSearch().getType() == "bt"):
            raise InputError(
                "solver.petsc: only the Jacobian's inverse is at hand, so snes_type must be "
                "newtonls or ksponly, and snes_linesearch_type cannot be bt"
            )

    def configure_krylov(self, ksp: PETSc.KSP) -> None:
        """Give a matrix-free solver of Newton's method the user's `newton_ksp_…` options."""
        chosen = self.chosen("newton").items()
        self._apply(ksp, {}, {key: name for key, name in chosen if name.startswith("newton_ksp_")})

    def unused_options(self) -> list[str]:
        """Return the user's options that no solver has read, which are probably misspelt."""
        used = self._used_options()
        used |= {name for name, value in self._options.items() if _is_silenced_viewer(name, value)}
        return [name for name in self._options if name not in used]

    def close(self) -> None:
        """Destroy the PETSc objects so far, those of the branches first. All ranks call it."""
        self._used_by_closed = self._used_options()
        for branch in self._branches:
            branch.close()
        while self._objects:
            self._objects.pop().destroy()
        _withdraw(self._entries)
        self._entries.clear()

    def _used_options(self) -> set[str | None]:
        """Return the user's options that any solver has read, in this set or in a branch."""
        database = PETSc.Options()
        used = {name for entry, name in self._entries.items() if database.used(entry)}
        return used.union(self._used_by_closed, *(one._used_options() for one in self._branches))

    def _apply(self, solver: Any, preset: Options, chosen: Mapping[str, str]) -> None:
        """Give a KSP or a SNES its options, under a prefix of its own in PETSc's database."""
        prefix = f"phoretic{next(_serial_numbers)}_"
        database = PETSc.Options()
        users = {key: self._options[name] for key, name in chosen.items()}
        for key, value in {**preset, **users}.items():
            if not _is_silenced_viewer(key, value):
                database[prefix + key] = None if value is True else value
                self._entries[prefix + key] = chosen.get(key)
        solver.setOptionsPrefix(prefix)
        try:
            solver.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"solver.petsc: {_cause(error)}") from None


class LinearSolver:
    """Solves with a matrix, which PETSc factorises again whenever it has changed.

    All ranks solve together. A solve that fails raises a `SolverError`.
    """

    def __init__(self, role: str, ksp: PETSc.KSP) -> None:
        self._role = role
        self._ksp = ksp
        self._has_solved = False

    def solve(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._attempt(self._ksp.solve, right_side, solution)

    def solve_transposed(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._attempt(self._ksp.solveTranspose, right_side, solution)

    def solve_many(self, right_sides: Array) -> Array:
        """Solve for each column of `right_sides`, which has this rank's rows of them."""
        if self._ksp.getType() != "preonly":
            return self._solve_each(right_sides)
        comm = self._ksp.comm
        solutions = np.zeros(right_sides.shape, order="F")
        with dense(comm, right_sides) as given, dense(comm, solutions) as found:
            self._attempt(self._ksp.matSolve, given, found)
        return solutions

    def solve_sparse(self, right_sides: csc_array) -> Array:
        """Solve for each sparse column. On one rank MUMPS skips the zeros, and half of the work."""
        comm = self._ksp.comm
        is_direct = self._ksp.getType() == "preonly" and self._has_solved and comm.size == 1
        if not (is_direct and right_sides.nnz and self._mumps_factors()):
            return self.solve_many(right_sides.toarray(order="F"))
        # PETSc stores by rows, so it takes the columns as the transpose of a matrix of rows.
        starts = right_sides.indptr.astype(PETSc.IntType)
        indices = right_sides.indices.astype(PETSc.IntType)
        rows = PETSc.Mat().createAIJ(
            right_sides.shape[::-1], csr=(starts, indices, right_sides.data), comm=comm
        )
        given = PETSc.Mat().createTranspose(rows)
        solutions = np.zeros(right_sides.shape, order="F")
        with dense(comm, solutions) as found:
            self._attempt(self._apply_factors, given, found)
        given.destroy()
        rows.destroy()
        return solutions

    def close(self) -> None:
        """Free the factors now, and not when all the solvers close."""
        self._ksp.destroy()

    def _solve_each(self, right_sides: Array) -> Array:
        """Solve column by column, since PETSc reports only the last one's convergence."""
        solutions = np.zeros(right_sides.shape, order="F")
        found, given = self._ksp.getOperators()[0].createVecs()
        try:
            for right_side, solution in zip(right_sides.T, solutions.T, strict=True):
                given.array[:] = right_side
                found.zeroEntries()
                self.solve(given, found)
                solution[:] = found.array_r
        finally:
            given.destroy()
            found.destroy()
        return solutions

    def _apply_factors(self, given: PETSc.Mat, found: PETSc.Mat) -> None:
        """Solve with the factors themselves, after renewing them if the matrix has changed."""
        preconditioner = self._ksp.getPC()
        preconditioner.setUp()
        preconditioner.getFactorMatrix().matSolve(given, found)

    def _attempt(self, solve: Callable[[Any, Any], None], given: Any, found: Any) -> None:
        """Call `solve`, again if MUMPS only needs more workspace, and raise any other failure."""
        try:
            solve(given, found)
            reason = self._ksp.getConvergedReason()
            if reason >= 0:
                self._has_solved = True
                return
            cause = f"PETSc's reason is {_FAILURES.get(reason, reason)!r}"
        except PETSc.Error as error:
            cause = _cause(error)
        if not self._enlarge_workspace():
            raise SolverError(f"the {self._role} solve failed: {cause}")
        self._attempt(solve, given, found)

    def _mumps_factors(self) -> PETSc.Mat | None:
        """Return the factorised matrix if MUMPS is the solver, and otherwise None."""
        preconditioner = self._ksp.getPC()
        if preconditioner.getType() not in ("lu", "cholesky"):
            return None
        if preconditioner.getFactorSolverType() != "mumps":
            return None
        return preconditioner.getFactorMatrix()

    def _enlarge_workspace(self) -> bool:
        """Enlarge MUMPS's workspace if pivoting has outgrown it, and return whether it had.

        That happens on strongly graded meshes.
        """
        factors = self._mumps_factors()
        if not factors:
            return False
        extra = max(factors.getMumpsIcntl(_MUMPS_EXTRA_WORKSPACE), 0)
        is_short = factors.getMumpsInfog(_MUMPS_STATUS) in _MUMPS_OUT_OF_WORKSPACE
        if not is_short or extra > _MOST_EXTRA_WORKSPACE:
            return False
        PETSc.Options()[f"{self._ksp.getOptionsPrefix()}mat_mumps_icntl_14"] = 4 * extra + 100
        matrix = self._ksp.getOperators()[0]
        self._ksp.reset()
        self._ksp.setOperators(matrix)
        return True


@dataclass(frozen=True)
class StoredMatrix:
    """This rank's rows of a square matrix on so many `ranks`, which outlive PETSc's own."""

    rows: tuple[NDArray, NDArray, Array]
    ranks: int

    @classmethod
    def of(cls, matrix: PETSc.Mat) -> Self:
        """Copy an assembled matrix."""
        return cls(matrix.getValuesCSR(), matrix.comm.size)

    @property
    def size_in_bytes(self) -> int:
        return sum(array.nbytes for array in self.rows)

    def inverse(
        self, comm: MPI.Comm, solvers: LinearSolvers, role: str, preset: Options
    ) -> Callable[[Array], Array]:
        """Return a function that solves with the matrix. All ranks call both."""
        sizes = (len(self.rows[0]) - 1, PETSc.DECIDE)
        matrix = solvers.keep(PETSc.Mat().createAIJ((sizes, sizes), csr=self.rows, comm=comm))
        solver = solvers.make(role, matrix, preset)
        found, given = map(solvers.keep, matrix.createVecs())

        def solve(right_side: Array) -> Array:
            given.array[:] = right_side
            solver.solve(given, found)
            return found.array_r.copy()

        return solve


@contextmanager
def dense(comm: PETSc.Comm, rows: Array) -> Iterator[PETSc.Mat]:
    """Yield this rank's rows as a PETSc matrix. It shares their memory if they are by columns."""
    sizes = ((len(rows), PETSc.DECIDE), (PETSc.DECIDE, rows.shape[1]))
    matrix = PETSc.Mat().createDense(sizes, array=rows.ravel("F"), comm=comm)
    try:
        yield matrix
    finally:
        matrix.destroy()


def _is_silenced_viewer(name: str, value: object) -> bool:
    """Say whether an option turns a viewer off, which PETSc understands only as its absence."""
    return value is False and bool(_VIEWERS.search(name))


def _withdraw(entries: Mapping[str, object]) -> None:
    for entry in entries:
        PETSc.Options().delValue(entry)


def _cause(error: PETSc.Error) -> str:
    """Return PETSc's explanation, without the call stack that comes before it."""
    return str(error).splitlines()[-1].partition("] ")[2] or str(error)
