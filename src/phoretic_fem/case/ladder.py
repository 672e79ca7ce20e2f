"""The meshes among which `mesh.tolerance` chooses, from the cheapest up."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

from phoretic_fem.case.refinement import BEYOND_LADDER, more_modes
from phoretic_fem.case.schema import Case
from phoretic_fem.case.sections import FEWEST_AUTOMATIC_MODES

CELL_KEYS = ("mesh.radial_cells", "mesh.angular_cells", "mesh.first_cell")
KEYS = ("mesh.degree", *CELL_KEYS)
MODES_KEY = "mesh.azimuthal_modes"


class _Rung(NamedTuple):
    """One mesh, with as many rings as an outer sphere of the `_USUAL_RADIUS` needs."""

    degree: int
    rings: int
    sectors: int
    first_cell: float
    modes: int


# There are few degrees, since each one's forms have to be compiled.
_RUNGS = [
    _Rung(4, 6, 4, 0.5, FEWEST_AUTOMATIC_MODES),
    _Rung(6, 6, 4, 0.5, 6),
    _Rung(6, 8, 6, 0.35, 8),
    _Rung(6, 10, 9, 0.28, 12),
    _Rung(6, 13, 13, 0.22, 16),
    _Rung(8, 13, 15, 0.22, 22),
    _Rung(8, 16, 21, 0.17, 28),
    _Rung(10, 17, 25, 0.15, 36),
    _Rung(10, 22, 34, 0.1, 48),
    _Rung(12, 24, 40, 0.08, 64),
]
_USUAL_RADIUS = 100
_FEWEST_RINGS = 0.6  # as a share of a rung's, however small the radius is
# Below each of these tolerances, one more rung is not worth a try.
_HOPELESS = (3e-5, 3e-8)
# An automatic step's error in U is about this times time.tolerance to the power 2/3.
_STEP_ERROR = 7e-3
_STEP_TOLERANCES = (1e-11, 3e-5)


class Ladder:
    """The cases that a job may choose from. Each keeps the `fixed` keys as the case has them.

    Attributes:
        cases: The case on ever finer meshes, from the rung `least` on.
        keys: The keys that describe such a mesh. The modes are one if the case leaves them open.
        fixed: The keys that the ladder leaves alone.
    """

    def __init__(self, case: Case, fixed: Collection[str], marching: bool, least: int = 0) -> None:
        tolerance = case.mesh.tolerance or math.inf
        self.keys = [key for key in KEYS if not (case.mesh.file and key in CELL_KEYS)]
        self.fixed = {*fixed, MODES_KEY, *(key for key in KEYS if key not in self.keys)}
        if case.mesh.azimuthal_modes == "auto":
            self.keys.append(MODES_KEY)
            self.fixed.remove(MODES_KEY)
        if case.time.step == "auto":  # which may be given, and fixes nothing
            self.fixed.discard("time.step")
            if marching and "time.tolerance" not in fixed:
                case = case.replace({"time.tolerance": _step_tolerance(tolerance)})

        least = max(least, sum(tolerance < bound for bound in _HOPELESS))
        meshes = []
        for rung in _RUNGS[least:]:
            mesh = self._free_keys(case, rung)
            if mesh not in meshes:
                meshes.append(mesh)
        self.cases = [case.replace(mesh) for mesh in meshes]

    @classmethod
    def has(cls, case: Case, with_modes: bool = False) -> bool:
        """Tell whether a case's mesh could have been chosen for it, and `with_modes` those too."""
        ladder = cls(case.replace({MODES_KEY: "auto"}) if with_modes else case, (), marching=False)
        return ladder._mesh_of(case) in map(ladder._mesh_of, ladder.cases)

    @property
    def chooses_modes(self) -> bool:
        return MODES_KEY in self.keys

    def after(self, case: Case) -> Case | None:
        """Return a case on the next mesh, or None if its own is the last or not on the ladder."""
        meshes = list(map(self._mesh_of, self.cases))
        if self._mesh_of(case) not in meshes[:-1]:
            return None
        return case.replace(meshes[meshes.index(self._mesh_of(case)) + 1])

    def finer(self, case: Case) -> Case:
        """Return what a case is checked against. It is finer in the fixed keys too."""
        refined = BEYOND_LADDER.keys(case) | more_modes(case)
        above = self.after(case)
        if above is None:
            return case.replace(refined)
        return above.replace({key: value for key, value in refined.items() if key in self.fixed})

    def _mesh_of(self, case: Case) -> dict[str, Any]:
        settings = case.settings()
        return {key: settings[key] for key in self.keys}

    def _free_keys(self, case: Case, rung: _Rung) -> dict[str, Any]:
        radius = _USUAL_RADIUS if case.tube.radius else case.mesh.outer_radius
        share = max(math.log10(radius) / math.log10(_USUAL_RADIUS), _FEWEST_RINGS)
        fitted = rung._replace(
            rings=math.ceil(rung.rings * share), first_cell=min(rung.first_cell, (radius - 1) / 2)
        )
        return {
            key: value
            for key, value in zip((*KEYS, MODES_KEY), fitted, strict=True)
            if key not in self.fixed
        }


def _step_tolerance(tolerance: float) -> float:
    """Return a round `time.tolerance` at which the steps use up a third of `mesh.tolerance`."""
    needed = float(f"{(tolerance / 3 / _STEP_ERROR) ** 1.5:.0e}")
    tightest, loosest = _STEP_TOLERANCES
    return min(max(needed, tightest), loosest)
