"""The meshes among which `mesh.tolerance` chooses, from the cheapest up."""

import math
from collections.abc import Collection
from typing import Any

from phoretic_fem.case.schema import Case
from phoretic_fem.case.sections import MAX_DEGREE

KEYS = ("mesh.degree", "mesh.radial_cells", "mesh.angular_cells", "mesh.first_cell")
# Few degrees, since each one's forms have to be compiled. The rings are for R = 100.
_RUNGS = [
    (4, 6, 4, 0.5), (6, 6, 4, 0.5), (6, 8, 6, 0.35), (6, 10, 9, 0.28), (6, 13, 13, 0.22),
    (8, 13, 15, 0.22), (8, 16, 21, 0.17), (10, 17, 25, 0.15), (10, 22, 34, 0.1), (12, 24, 40, 0.08),
]  # fmt: skip
# Below each of these tolerances, one more rung is not worth a try.
_HOPELESS = (3e-5, 3e-8)
# An automatic step's error in U is about this times time.tolerance to the power 2/3.
_STEP_ERROR = 7e-3


class Ladder:
    """`cases` are on ever finer meshes. Each keeps the `fixed` keys as the case has them."""

    def __init__(self, case: Case, fixed: Collection[str], marching: bool, least: int = 0) -> None:
        tolerance = case.mesh.tolerance or math.inf
        self._fixed = {*fixed, *(KEYS[1:] if case.mesh.file else ())}
        self.keys = [key for key in KEYS if key == KEYS[0] or not case.mesh.file]
        if marching and case.time.step == "auto":
            needed = float(f"{(tolerance / 3 / _STEP_ERROR) ** 1.5:.0e}")
            if "time.tolerance" not in fixed:
                case = case.replace({"time.tolerance": min(max(needed, 1e-11), 3e-5)})
        least = max(least, sum(tolerance < bound for bound in _HOPELESS))
        rungs = (self._free(case, rung) for rung in _RUNGS[least:])
        self.cases = [case.replace(dict(x)) for x in dict.fromkeys(tuple(x.items()) for x in rungs)]

    @classmethod
    def has(cls, case: Case) -> bool:
        """Whether a case's mesh is one that could have been chosen for it."""
        return any(_mesh(one) == _mesh(case) for one in cls(case, (), marching=False).cases)

    def after(self, case: Case) -> Case | None:
        """The next one, with all else as this case has it."""
        meshes = list(map(_mesh, self.cases))
        if _mesh(case) not in meshes[:-1]:
            return None
        return case.replace(meshes[meshes.index(_mesh(case)) + 1])

    def finer(self, case: Case) -> Case:
        """What a case is checked against. It is finer in the fixed keys too."""
        mesh, above = case.mesh, self.after(case)
        raised: dict[str, Any] = {KEYS[0]: min(mesh.degree + 2, MAX_DEGREE)}
        if not mesh.file:
            cells = (math.ceil(1.25 * count) for count in (mesh.rings, mesh.angular_cells))
            raised |= zip(KEYS[1:], (*cells, mesh.first_cell / 1.25), strict=True)
        return (above or case).replace(
            {k: x for k, x in raised.items() if k in self._fixed or not above}
        )

    def _free(self, case: Case, rung: tuple[int, int, int, float]) -> dict[str, Any]:
        degree, rings, sectors, first = rung
        radius = 100 if case.tube.radius else case.mesh.outer_radius
        rings = math.ceil(rings * max(math.log10(radius) / 2, 0.6))
        values = degree, rings, sectors, min(first, (radius - 1) / 2)
        return {key: x for key, x in zip(KEYS, values, strict=True) if key not in self._fixed}


def _mesh(case: Case) -> dict[str, Any]:
    settings = case.settings()
    return {key: settings[key] for key in KEYS[: 1 if case.mesh.file else None]}
