"""PETSc's linear solvers: named presets, the user's options on top, and failures that raise."""

import itertools
import re
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csc_array

from phoretic_fem.algebra.stock import stocked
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

_ROLES = ("flow", "transport", "newton")
_serial_numbers = itertools.count()


def redundant(preset: Options) -> Options:
    """Every rank applies a serial preset to its own copy of the whole system."""
    return {"pc_type": "redundant"} | {f"redundant_{key}": value for key, value in preset.items()}


def overlapping(preset: Options) -> Options:
    """Every rank applies a serial preset to its own cells and to their neighbours."""
    return {"pc_type": "asm"} | {f"sub_{key}": value for key, value in preset.items()}


class LinearSolvers:
    """Makes the solvers of one simulation, and destroys its PETSc objects in the end.

    A user's option applies to every solver, or with its role before it, as in `flow_`, to one.
    """

    def __init__(self, options: Options) -> None:
        self._options = options
        self._objects: list[Any] = []
        self._branches: list[LinearSolvers] = []
        self._entries: dict[str, str | None] = {}  # in PETSc's database, and who asked for each
        # Also if set-up fails before `close` is due, or PETSc would list them as unused at exit.
        self._withdraw = weakref.finalize(self, _withdraw, self._entries)

    def keep[T](self, petsc_object: T) -> T:
        """Have an object destroyed by `close`."""
        self._objects.append(petsc_object)
        return petsc_object

    def branch(self) -> "LinearSolvers":
        """With the same options, for solvers that may be closed before the others."""
        self._branches.append(LinearSolvers(self._options))
        return self._branches[-1]

    def chosen(self, role: str) -> dict[str, str]:
        """The user's options for one role: each of PETSc's names, and the user's name for it."""
        names = sorted(self._options, key=lambda name: name.startswith(f"{role}_"))
        return {
            name.removeprefix(f"{role}_"): name
            for name in names
            if name.startswith(f"{role}_") or name.partition("_")[0] not in _ROLES
        }

    def stocked[T](self, comm: MPI.Comm, make: Callable[[], T], *inputs: object) -> T:
        """A flow from the cache, unless the user has a say in how it is solved for."""
        return make() if self.chosen("flow") else stocked(comm, make, *inputs)

    def make(self, role: str, matrix: PETSc.Mat, preset: Options) -> "LinearSolver":
        chosen = self.chosen(role)
        options = {**_COMMON, **preset}
        if "pc_type" in chosen and self._options[chosen["pc_type"]] != "lu":
            # One application of anything but a factorisation would silently not solve the system.
            options = {**_COMMON, "ksp_type": "gmres"}
            if self._options.get(chosen.get("ksp_type", "")) in ("preonly", "none"):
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

    def _apply(self, solver: Any, preset: Options, chosen: Mapping[str, str]) -> None:
        prefix = f"phoretic{next(_serial_numbers)}_"
        database = PETSc.Options()
        for key, value in {**preset, **{key: self._options[chosen[key]] for key in chosen}}.items():
            if not _is_off(key, value):
                database[prefix + key] = None if value is True else value
                self._entries[prefix + key] = chosen.get(key)
        solver.setOptionsPrefix(prefix)
        try:
            solver.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"solver.petsc: {_cause(error)}") from None

    def unused_options(self) -> list[str]:
        """The user's options that no solver has read, which are probably misspelt."""
        database = PETSc.Options()
        used = {name for entry, name in self._entries.items() if database.used(entry)}
        used |= {name for name, value in self._options.items() if _is_off(name, value)}
        return [name for name in self._options if name not in used]

    def close(self) -> None:
        for branch in self._branches:
            branch.close()
        while self._objects:
            self._objects.pop().destroy()
        self._withdraw()


class LinearSolver:
    """Solves with a matrix, which PETSc factorises again whenever it has changed."""

    def __init__(self, role: str, ksp: PETSc.KSP) -> None:
        self._role = role
        self._ksp = ksp
        self._has_solved = False

    def solve(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._attempt(self._ksp.solve, right_side, solution)

    def solve_many(self, right_sides: Array) -> Array:
        """For this rank's rows of several right sides, side by side."""
        comm, solutions = self._ksp.comm, np.zeros(right_sides.shape, order="F")
        with dense(comm, right_sides) as given, dense(comm, solutions) as found:
            self._attempt(self._ksp.matSolve, given, found)
        return solutions

    def solve_sparse(self, right_sides: csc_array) -> Array:
        """The same. On one rank MUMPS skips the zeros, and so about half of the work."""
        ksp = self._ksp
        is_direct = ksp.getType() == "preonly" and self._has_solved and ksp.comm.size == 1
        if not (is_direct and right_sides.nnz and (factor := self._mumps())):
            return self.solve_many(right_sides.toarray(order="F"))
        places = (x.astype(PETSc.IntType) for x in (right_sides.indptr, right_sides.indices))
        columns = *places, right_sides.data
        rows = PETSc.Mat().createAIJ(right_sides.shape[::-1], csr=columns, comm=ksp.comm)
        given, solutions = PETSc.Mat().createTranspose(rows), np.zeros(right_sides.shape, order="F")
        with dense(ksp.comm, solutions) as found:
            self._attempt(factor.matSolve, given, found)
        given.destroy()
        rows.destroy()
        return solutions

    def close(self) -> None:
        """Free the factors now, and not when all the solvers close."""
        self._ksp.destroy()

    def _attempt(self, solve: Callable[[Any, Any], None], given: Any, found: Any) -> None:
        try:
            solve(given, found)
            if (reason := self._ksp.getConvergedReason()) >= 0:
                self._has_solved = True
                return
            cause = f"PETSc's reason is {_FAILURES.get(reason, reason)!r}"
        except PETSc.Error as error:
            cause = _cause(error)
        if not self._find_room():
            raise SolverError(f"the {self._role} solve failed: {cause}")
        self._attempt(solve, given, found)

    def _mumps(self) -> PETSc.Mat | None:
        """Its factors, if it is what solves."""
        factoriser = self._ksp.getPC()
        if factoriser.getType() not in ("lu", "cholesky"):
            return None
        return factoriser.getFactorMatrix() if factoriser.getFactorSolverType() == "mumps" else None

    def _find_room(self) -> bool:
        """If pivoting has outgrown MUMPS's workspace, as on strongly graded meshes, enlarge it."""
        if not (factor := self._mumps()):
            return False
        room = max(factor.getMumpsIcntl(14), 0)
        if factor.getMumpsInfog(1) not in (-8, -9) or room > 5000:
            return False
        PETSc.Options()[f"{self._ksp.getOptionsPrefix()}mat_mumps_icntl_14"] = 4 * room + 100
        matrix = self._ksp.getOperators()[0]
        self._ksp.reset()
        self._ksp.setOperators(matrix)
        return True


@contextmanager
def dense(comm: PETSc.Comm, rows: Array) -> Iterator[PETSc.Mat]:
    """This rank's rows of a table, stored by columns, as a PETSc matrix on the same memory."""
    sizes = (len(rows), PETSc.DECIDE), (PETSc.DECIDE, rows.shape[1])
    matrix = PETSc.Mat().createDense(sizes, array=rows.ravel("F"), comm=comm)
    try:
        yield matrix
    finally:
        matrix.destroy()


def _is_off(name: str, value: object) -> bool:
    return value is False and bool(_VIEWERS.search(name))


def _withdraw(entries: Mapping[str, object]) -> None:
    for entry in entries:
        PETSc.Options().delValue(entry)


def _cause(error: PETSc.Error) -> str:
    """PETSc's explanation, without the call stack that comes before it."""
    return str(error).splitlines()[-1].partition("] ")[2] or str(error)
