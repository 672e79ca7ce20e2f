"""Whether a steady speed is right to five digits, judged by solving for it at another degree."""

import math
from collections.abc import Callable
from typing import NamedTuple

from phoretic_fem.case import Case
from phoretic_fem.case.refinement import Refinement, for_scouting, for_speed_check
from phoretic_fem.cautions import unresolved
from phoretic_fem.errors import InputError, SolverError
from phoretic_fem.parallel import Array
from phoretic_fem.searches.roots import Roots, carried
from phoretic_fem.systems.particle import ParticleSystem

# These are errors in U, or in U over its size if that is above 1. The first needs no closer look.
# The second is warned of. It is below 1e-5 because the other degree has an error of its own.
_BEYOND_DOUBT = 5e-6
_TOO_MUCH = 8e-6
_TOO_MUCH_BY_MODES = 2e-5
# A run's end belongs to a steady state if their speeds are this close.
_SAME_STATE = 1e-3
# A hovering particle's force changes by about this much when its gap grows e-fold.
_GAP_WEIGHT = 0.1


class Measure(NamedTuple):
    """The number by which a steady state's accuracy is judged, and what a message calls it."""

    name: str
    value: float


def measure_of(system: ParticleSystem, state: Array, speed: float) -> Measure:
    """Return a steady state's speed. Between walls that is 0, so another number stands in."""
    entries = system.gap_entries(state)
    if "holding_force" in entries:
        return Measure("holding force", capped(entries["holding_force"]))
    if "gap" in entries:
        return Measure("gap", _GAP_WEIGHT * math.log(entries["gap"]))
    return Measure("speed", speed)


def capped(force: float) -> float:
    """Return a number whose errors are a small force's own, and a large one's as a share of it."""
    return math.asinh(force)


def speed_warnings(
    system: ParticleSystem,
    case: Case,
    state: Array,
    found: Measure,
    pulse: Callable[[], None] = lambda: None,
    is_root: bool = True,
) -> list[str]:
    """Warn if the measure that was `found` of a state is doubtful.

    The state is steady in `case`, or unless it `is_root`, nearly so.
    Each solve is made only if the cheaper sign before it leaves a doubt.
    """
    if case.mesh.tolerance:  # that job has its own check
        return []
    if not system.is_cheap_to_repeat:
        return _mode_warnings(system, state)
    what, measure = found
    size = max(abs(measure), 1)
    guessed_error = system.resolution.speed_error(state) * max(system.speed_unit, size)
    if guessed_error < _BEYOND_DOUBT * size:
        return []
    if not is_root:
        steady = _steady_measure(system, state, pulse)
        if not abs(steady - measure) < _SAME_STATE * size:
            return []
        measure = steady

    def error_against(refinement: Refinement) -> float:
        try:
            with system.like(refinement.side_case(case)) as other:
                return abs(_steady_measure(other, carried(state, system, other), pulse) - measure)
        except (InputError, SolverError):  # such as a mesh past the limit
            return math.nan

    scouting = for_scouting(case)
    if scouting and error_against(scouting) < _BEYOND_DOUBT * size:
        return []
    refinement = for_speed_check(case)
    error = error_against(refinement)
    if error < _TOO_MUCH * size:
        return []
    outcome = "has no such state" if math.isnan(error) else f"changes it by {error:.0e}"
    cells = "make the cells of mesh.file smaller" if case.mesh.file else "add cells"
    degree = case.mesh.degree + refinement.degrees
    text = (
        f"the steady {what} to 1e-5, since degree {degree} {outcome}: "
        f"raise mesh.degree or {cells}, in the wake too"
    )
    return [unresolved(text)]


def _mode_warnings(system: ParticleSystem, root: Array) -> list[str]:
    """Warn if a steady state has too few azimuthal modes."""
    error = system.truncation_error(root)
    if error < _TOO_MUCH_BY_MODES:
        return []
    text = (
        f"the steady motion to 1e-5, since its last two modes change it by {error:.0e}: "
        "raise mesh.azimuthal_modes"
    )
    return [unresolved(text)]


def _steady_measure(system: ParticleSystem, guess: Array, pulse: Callable[[], None]) -> float:
    """Return the measure of the steady state nearest to a guess, or NaN if none is found."""
    try:
        root = Roots(system, pulse).near(guess, damped=True)
        return measure_of(system, root, system.speed(root)).value
    except SolverError:
        return math.nan
