"""PETSc's linear solvers: named presets, the user's options on top, and failures that raise."""

import itertools
import weakref
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from phoretic_fem.errors import InputError, SolverError

type Options = Mapping[str, Any]

# MUMPS gets twice its estimated workspace, for pivoting in the flow's saddle point.
MUMPS: Options = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
SERIAL_LU: Options = {"pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}
SERIAL_ILU: Options = {"pc_type": "ilu", "pc_factor_mat_ordering_type": "rcm"}
# The tolerance is for a user who picks a Krylov method: PETSc's own would cost digits.
_COMMON: Options = {"ksp_type": "preonly", "ksp_rtol": 1e-13, "ksp_error_if_not_converged": True}

_ROLES = ("flow", "transport")
_serial_numbers = itertools.count()


def redundant(preset: Options) -> Options:
    """Every rank applies a serial preset to its own copy of the whole system."""
    return {"pc_type": "redundant"} | {f"redundant_{key}": value for key, value in preset.items()}


class LinearSolvers:
    """Makes the solvers of one simulation, and destroys its PETSc objects in the end.

    A user's option applies to every solver, or with `flow_` or `transport_` before it, to one.
    """

    def __init__(self, options: Options) -> None:
        self._options = options
        self._objects: list[Any] = []
        self._entries: dict[str, str | None] = {}  # in PETSc's database, and who asked for each
        # Also if set-up fails before `close` is due, or PETSc would list them as unused at exit.
        self._withdraw = weakref.finalize(self, _withdraw, self._entries)

    def keep[T](self, petsc_object: T) -> T:
        """Have an object destroyed by `close`."""
        self._objects.append(petsc_object)
        return petsc_object

    def chosen(self, role: str) -> dict[str, str]:
        """The user's options for one role: each of PETSc's names, and the user's name for it."""
        names = sorted(self._options, key=lambda name: name.startswith(f"{role}_"))
        return {
            name.removeprefix(f"{role}_"): name
            for name in names
            if name.startswith(f"{role}_") or name.partition("_")[0] not in _ROLES
        }

    def make(self, role: str, matrix: PETSc.Mat, preset: Options) -> "LinearSolver":
        chosen = self.chosen(role)
        options = {**_COMMON, **preset}
        if "pc_type" in chosen and self._options[chosen["pc_type"]] != "lu":
            # One application of anything but a factorisation would silently not solve the system.
            options = {**_COMMON, "ksp_type": "gmres"}
            if self._options.get(chosen.get("ksp_type", "")) in ("preonly", "none"):
                raise InputError("solver.petsc: this ksp_type solves nothing unless pc_type is lu")
        options |= {key: self._options[name] for key, name in chosen.items()}

        prefix = f"phoretic{next(_serial_numbers)}_"
        database = PETSc.Options()
        for key, value in options.items():
            database[prefix + key] = value
            self._entries[prefix + key] = chosen.get(key)
        ksp = self.keep(PETSc.KSP().create(matrix.comm))
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        try:
            ksp.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"solver.petsc: {_cause(error)}") from None
        return LinearSolver(role, ksp)

    def unused_options(self) -> list[str]:
        """The user's options that no solver has read, which are probably misspelt."""
        database = PETSc.Options()
        used = {name for entry, name in self._entries.items() if database.used(entry)}
        return [name for name in self._options if name not in used]

    def close(self) -> None:
        while self._objects:
            self._objects.pop().destroy()
        self._withdraw()


class LinearSolver:
    """Solves with a matrix, which PETSc factorises again whenever it has changed."""

    def __init__(self, role: str, ksp: PETSc.KSP) -> None:
        self._role = role
        self._ksp = ksp

    def solve(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        try:
            self._ksp.solve(right_side, solution)
        except PETSc.Error as error:
            raise SolverError(f"the {self._role} solve failed: {_cause(error)}") from None
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise SolverError(f"the {self._role} solve did not converge (PETSc's reason {reason})")


def _withdraw(entries: Mapping[str, object]) -> None:
    for entry in entries:
        PETSc.Options().delValue(entry)


def _cause(error: PETSc.Error) -> str:
    """PETSc's explanation, without the call stack that comes before it."""
    return str(error).splitlines()[-1].partition("] ")[2] or str(error)
