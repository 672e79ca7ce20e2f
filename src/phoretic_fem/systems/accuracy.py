"""Whether a steady speed is right to five digits, judged by solving for it at another degree."""

import math
from collections.abc import Callable
from contextlib import suppress

from phoretic_fem.case import Case
from phoretic_fem.case.sections import MAX_DEGREE
from phoretic_fem.dynamics.newton import Fixed, Newton
from phoretic_fem.errors import InputError, SolverError
from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.roughness import COARSE
from phoretic_fem.systems.phoretic import PhoreticSystem
from phoretic_fem.systems.resolution import MeshCheck
from phoretic_fem.systems.search import SCOUT_DEGREE, carried

# Of U, or of U over its size if that is above 1. The other degree has an error of its own.
_BEYOND_DOUBT, _TOO_MUCH = 5e-6, 8e-6


def speed_warnings(
    system: PhoreticSystem, case: Case, state: Array, speed: float,
    pulse: Callable[[], None] = lambda: None, is_root: bool = True,
) -> list[str]:  # fmt: skip
    """For a state that is steady in `case`, or unless it `is_root`, nearly so.

    The next solve is made only if the cheaper sign before it leaves a doubt.
    """
    if case.mesh.tolerance:  # that job has its own check
        return []
    size, degree = max(abs(speed), 1), system.domain.degree
    rough = MeshCheck(system.model).speed_error(state) * max(system.model.speed_unit, size)
    if rough < _BEYOND_DOUBT * size:
        return []
    if not is_root:
        root = _steady_speed(system, state, pulse)
        if not abs(root - speed) < 1e-3 * size:
            return []
        speed = root

    def error_against(other_degree: int) -> float:
        with suppress(InputError, SolverError):  # such as a mesh past the limit
            changed = case.replace({"mesh.degree": other_degree, "solver.petsc": None})
            with PhoreticSystem(changed, system.comm, system.model.script) as other:
                return abs(_steady_speed(other, carried(state, system, other), pulse) - speed)
        return math.nan

    if degree >= SCOUT_DEGREE + 2 and error_against(SCOUT_DEGREE) < _BEYOND_DOUBT * size:
        return []
    other = degree + 2 if degree + 2 <= MAX_DEGREE else degree - 2
    if (error := error_against(other)) < _TOO_MUCH * size:
        return []
    found = "has no such state" if math.isnan(error) else f"changes it by {error:.0e}"
    cells = "make the cells of mesh.file smaller" if case.mesh.file else "add cells"
    return [
        f"{COARSE} the steady speed to 1e-5, since degree {other} {found}: "
        f"raise mesh.degree or {cells}, in the wake too"
    ]


def _steady_speed(system: PhoreticSystem, guess: Array, pulse: Callable[[], None]) -> float:
    with suppress(SolverError):
        root = Newton(Fixed(system), system.solvers, pulse).solve(guess[: system.size])
        return system.speed(system.complete(root))
    return math.nan
