"""Warnings about a case that is valid, but may not do what its author meant."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from phoretic_fem.case import scope
from phoretic_fem.case.formula import Formula, Values
from phoretic_fem.case.sections import CaseTables
from phoretic_fem.case.variables import AROUND, SURFACE_PLACE, place_variables, turned_variables
from phoretic_fem.case.walls import has_walls, slides

# The azimuthal modes that a case lacks may be this share of a formula's largest mode.
_UNRESOLVED_SHARE = 1e-3
# A formula's modes are found on circles around the axis: the first θ, the last, and their count.
_CIRCLES = (0.1, 3.0, 12)
# The samples on half of each circle. With a prime number, no round wavenumber aliases to 0.
_HALF_CIRCLE_SAMPLES = 1021
# The time and the species have this arbitrary value meanwhile.
_STAND_IN = 0.7
# Beside a wall a pattern turns through the mesh, and may come to lie on its side.
_ON_ITS_SIDE = np.array([[0.0, 0.0, -1.0], [0.0, 1.0, 0.0], [1.0, 0.0, 0.0]])


def formula_doubts(case: CaseTables) -> Iterator[str]:
    """Yield a warning for each unused parameter, and each formula that the mesh cannot follow."""
    formulas = scope.formulas(case)
    if not case.python.names:  # a script's physics may use any parameter
        used = frozenset[str]().union(*(formula.names for formula in formulas.values()))
        for name in case.parameters:
            if name not in used:
                yield f"parameters.{name} has no effect, since no formula uses it"
    for source in scope.formula_texts(case):
        key = source.key
        if key in scope.FORCES:
            continue
        if _may_jump_within_cells(formulas[key], source.region, case):
            yield f"{key} may jump within cells, which costs accuracy: write the step with tanh"
        rotations = [np.eye(3)]
        if slides(case) and not key.endswith(".initial"):
            rotations.append(_ON_ITS_SIDE)
        shares = (_unresolved_share(formulas[key], case, rotation) for rotation in rotations)
        if max(shares) > _UNRESOLVED_SHARE:
            yield f"{key} varies too fast around the axis: raise mesh.azimuthal_modes"


def idle_key_doubts(
    case: CaseTables, settings: Mapping[str, Any], defaults: Mapping[str, Any]
) -> Iterator[str]:
    """Yield a warning for each key that has no effect, if its setting is not the default."""
    for key, reason in _idle_keys(case):
        # The defaults have no species. The one key of theirs that can be idle is 0 by default.
        if settings.get(key, 0) != defaults.get(key, 0):
            yield f"{key} has no effect {reason}"


def _idle_keys(case: CaseTables) -> Iterator[tuple[str, str]]:
    """Yield each key that has no effect in this case, with the reason."""
    if case.particle.kind == "rigid":
        for name in ("viscosity_ratio", "slip_ratio"):
            yield f"particle.{name}", "on a rigid particle"
    if case.physics.surface_concentration is not None:
        for name in ("activity", "damkohler"):
            yield f"physics.{name}", "with physics.surface_concentration"
    if case.mesh.file:
        for name in ("outer_radius", "first_cell", "radial_cells", "angular_cells"):
            yield f"mesh.{name}", "with mesh.file"
        yield "tube.half_length", "with mesh.file"
    else:
        yield "mesh.scale", "without mesh.file"
        if case.tube.radius:
            yield "mesh.outer_radius", "with tube.radius"
        else:
            yield "tube.half_length", "without tube.radius"
    if case.tube.radius:
        yield "flow.far_field", "with tube.radius"
    if has_walls(case):
        yield "flow.far_field", "with walls"
    if case.units.density_difference is None:
        yield "units.gravity", "without units.density_difference"
    if not case.initial.noise:
        yield "initial.seed", "without initial.noise"
    if case.python.slip:
        for name in case.species:
            yield f"species.{name}.mobility", "with a script's slip law"


def _may_jump_within_cells(formula: Formula, region: str | None, case: CaseTables) -> bool:
    """Tell whether a formula may jump in space at a place that gets no cell edge.

    The mesh has edges only for the jumps that stay on one circle of the surface. None does
    in a pattern that turns through the mesh.
    """
    fixed_on_surface = {*SURFACE_PLACE, *case.parameters}
    for branch in formula.branches():
        is_in_space = not branch.names.isdisjoint((*SURFACE_PLACE, *AROUND))
        has_edge = region == "surface" and branch.names <= fixed_on_surface and not slides(case)
        if is_in_space and not has_edge:
            return True
    return False


def _unresolved_share(formula: Formula, case: CaseTables, rotation: Values) -> float:
    """Return a turned formula's largest mode that the case lacks, over its largest of all."""
    if formula.names.isdisjoint((*SURFACE_PLACE, *AROUND) if slides(case) else AROUND):
        return 0.0
    theta = np.linspace(*_CIRCLES)
    midpoints = np.arange(-_HALF_CIRCLE_SAMPLES, _HALF_CIRCLE_SAMPLES) + 0.5
    phi = np.pi * midpoints[:, None] / _HALF_CIRCLE_SAMPLES
    points = np.column_stack([np.cos(theta), np.sin(theta)])
    variables: dict[str, float | Values] = {
        **dict.fromkeys(formula.names, _STAND_IN),
        **case.parameters,
        **turned_variables(place_variables(points, points, phi), rotation),
    }
    samples = np.nan_to_num(formula(**variables), posinf=0, neginf=0)
    amplitudes = np.abs(np.fft.rfft(samples, axis=0)).max(axis=1)
    if amplitudes.max() == 0:
        return 0.0
    return float(amplitudes[case.mesh.highest_mode + 1 :].max() / amplitudes.max())
