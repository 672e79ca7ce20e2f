"""The one rule by which a case is moved to another resolution, with the sizes for each use."""

import math
from dataclasses import dataclass
from typing import Any

from phoretic_fem.case.schema import Case
from phoretic_fem.case.sections import MAX_DEGREE, MAX_MODES
from phoretic_fem.errors import InputError

SCOUT_DEGREE = 4
"""The degree of a cheap first solve, which is made if the case's own is well above it."""

STEP_REFINEMENT = 2
"""The factor by which a job that checks another divides the limits on its automatic steps."""

UNSEEN = {"output.picture": False, "output.fields_every": None, "output.average": None}
"""The keys that spare a job which only checks another all pictures and extra fields."""

# An automatic step's error goes as the tolerance to the power 2/3, and a fixed one's as its square.
_TOLERANCE_DIVISOR = 16
_STEP_DIVISOR = 4
_ITERATION_DIVISOR = 10
_LEAST_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Refinement:
    """Adds `degrees`, as far as they go, and multiplies the `cells` in each direction."""

    degrees: int
    cells: float = 1.0

    def keys(self, case: Case) -> dict[str, Any]:
        """Return the keys of the refined mesh. The cells of a mesh file stay as they are."""
        mesh = case.mesh
        keys: dict[str, Any] = {"mesh.degree": min(mesh.degree + self.degrees, MAX_DEGREE)}
        if self.cells != 1 and mesh.file is None:
            keys["mesh.radial_cells"] = math.ceil(self.cells * mesh.rings)
            keys["mesh.angular_cells"] = math.ceil(self.cells * mesh.angular_cells)
            keys["mesh.first_cell"] = mesh.first_cell / self.cells
        return keys

    def fits(self, case: Case) -> bool:
        """Tell whether a case has room for all the degrees."""
        return case.mesh.degree + self.degrees <= MAX_DEGREE

    def side_case(self, case: Case) -> Case:
        """Return the refined case for a solve on the side, which leaves PETSc's options alone."""
        return case.replace(self.keys(case) | {"solver.petsc": None})


BEYOND_LADDER = Refinement(degrees=2, cells=1.25)
"""What `mesh.tolerance` checks against, where its ladder of meshes has no next one to offer."""

_ERROR_BAR = Refinement(degrees=3)
_ERROR_BAR_AT_TOP = Refinement(degrees=3, cells=1.5)
_SPEED_CHECK = Refinement(degrees=2)
_SPEED_CHECK_AT_TOP = Refinement(degrees=-2)


def for_scouting(case: Case) -> Refinement | None:
    """Return the way down to the `SCOUT_DEGREE`, unless that would save too little."""
    degrees = SCOUT_DEGREE - case.mesh.degree
    return Refinement(degrees) if degrees <= -2 else None


def for_speed_check(case: Case) -> Refinement:
    """Return the way to the degree against which a doubtful steady speed is checked."""
    return _SPEED_CHECK if _SPEED_CHECK.fits(case) else _SPEED_CHECK_AT_TOP


def error_bar_case(case: Case, marching: bool) -> Case:
    """Return the case that `--error-bar` compares with, or refuse if there is no room for one.

    It has a higher degree, or where those run out more cells too, and in 3D half as many modes
    again. A march also has shorter steps.
    """
    if case.mesh.file and case.mesh.degree == MAX_DEGREE:
        raise InputError("--error-bar: with mesh.file it needs room to raise mesh.degree")
    if case.mesh.highest_mode == MAX_MODES:
        raise InputError("--error-bar: it needs room to raise mesh.azimuthal_modes")
    refinement = _ERROR_BAR if _ERROR_BAR.fits(case) else _ERROR_BAR_AT_TOP
    keys = refinement.keys(case) | _closer_iteration(case) | more_modes(case)
    if marching:
        keys |= shorter_steps(case)
    return case.replace(keys | UNSEEN)


def shorter_steps(case: Case) -> dict[str, Any]:
    """Return the keys that make a march's errors in time a quarter of the case's, or less."""
    keys = _closer_iteration(case)
    if case.time.step == "auto":
        keys["time.tolerance"] = max(case.time.tolerance / _TOLERANCE_DIVISOR, _LEAST_TOLERANCE)
    else:
        keys["time.step"] = case.time.step / _STEP_DIVISOR
    return keys


def more_modes(case: Case) -> dict[str, Any]:
    """Return the key that gives a case in 3D half as many modes again, as far as they go."""
    modes = case.mesh.highest_mode
    if not modes:
        return {}
    return {"mesh.azimuthal_modes": min(max(3 * modes // 2, modes + 2), MAX_MODES)}


def is_exacting(case: Case) -> bool:
    """Tell whether either tolerance of a march is tighter than its default."""
    usual = Case()
    is_tighter = case.time.tolerance < usual.time.tolerance
    return is_tighter or case.iteration_tolerance < usual.iteration_tolerance


def _closer_iteration(case: Case) -> dict[str, Any]:
    return {"solver.tolerance": case.iteration_tolerance / _ITERATION_DIVISOR}
