"""Refuses a case whose keys are each in range, but contradict each other or exceed a limit."""

import math

from phoretic_fem.case import scope
from phoretic_fem.case.gradients import check_gradients
from phoretic_fem.case.names import check_names
from phoretic_fem.case.sections import (
    MAX_NODES,
    MAX_ROWS,
    MAX_SNAPSHOTS,
    MAX_STEPS,
    MAX_SWITCHES,
    MIN_PECLET,
    CaseTables,
    Mesh,
)
from phoretic_fem.case.tube import CONFINED, check_tube
from phoretic_fem.case.variables import MOTION
from phoretic_fem.case.walls import check_walls


def check_case(case: CaseTables) -> None:
    """Raise `ValueError`, as pydantic expects, for the first fault that is found in a case."""
    _check_particle(case)
    check_names(case)
    _check_species(case)
    check_walls(case)
    _check_formulas(case)
    _check_held_force(case)
    check_tube(case)
    check_gradients(case)
    _check_symmetry(case)
    _check_peclet(case.physics.peclet)
    _check_mesh(case.mesh)
    _check_times(case)


def _check_particle(case: CaseTables) -> None:
    """Refuse a shape or a slip that the particle's kind or its mesh rules out."""
    particle = case.particle
    if particle.aspect_ratio != 1 and particle.kind == "drop":
        raise ValueError("particle.aspect_ratio: a drop must be a sphere")
    if particle.aspect_ratio != 1 and case.mesh.file:
        raise ValueError("particle.aspect_ratio: the shape is already given by mesh.file")
    if particle.kind == "drop" and particle.viscosity_ratio == 0 and particle.slip_ratio > 0:
        raise ValueError(
            "particle.slip_ratio: must be 0 when particle.viscosity_ratio is, "
            "or the slip would be infinite"
        )


def _check_species(case: CaseTables) -> None:
    """Refuse a species whose keys do not suit the region in which it lives."""
    for name, species in case.species.items():
        if species.lives == "interior" and case.particle.kind != "drop":
            raise ValueError(
                f"species.{name}.lives: a rigid particle has no interior: see particle.kind"
            )
        if species.lives == "surface" and species.activity != 0:
            raise ValueError(
                f"species.{name}.activity: a species on the surface has none. "
                "What it gains per area is its reaction"
            )
        if species.lives != "surface" and species.diffusivity == 0:
            raise ValueError(f"species.{name}.diffusivity: only on the surface may it be 0")


def _check_formulas(case: CaseTables) -> None:
    """Refuse a formula that cannot be parsed, or that is known not to be finite at the start."""
    for key, formula in scope.formulas(case).items():
        at_start = case.parameters | {"t": 0.0}
        if key in scope.FORCES:
            at_start |= dict.fromkeys(MOTION, 0.0)
        if formula.names.issubset(at_start) and not math.isfinite(formula.at(at_start)):
            raise ValueError(f"{key}: the formula is not finite at t = 0")


def _check_held_force(case: CaseTables) -> None:
    """Refuse a force that depends on a motion which a held gap rules out."""
    if not case.walls.held:
        return
    felt = scope.force_variables(case) & {"position", "speed"}
    if felt:
        raise ValueError(
            f"physics.force: it depends on the {min(felt)}, which is always 0 with walls.held. "
            "Write it in terms of gap, or leave out walls.held"
        )


def _check_symmetry(case: CaseTables) -> None:
    """Refuse a case that is not axisymmetric, unless it is run in 3D and outside a tube."""
    if case.mesh.azimuthal_modes and not case.tube.radius:
        return
    cause = scope.off_axis(case)
    if cause is None:
        return
    if case.tube.radius:
        raise ValueError(f"{cause}, but {CONFINED}")
    raise ValueError(f"{cause}, which needs a run in 3D: set mesh.azimuthal_modes, say to 12")


def _check_peclet(peclet: float) -> None:
    if 0 < peclet < MIN_PECLET:
        raise ValueError(f"physics.peclet: must be 0 or at least {MIN_PECLET:g}, got {peclet}")


def _check_mesh(mesh: Mesh) -> None:
    """Refuse modes that nothing chooses, a first cell that does not fit, and too many nodes."""
    if mesh.azimuthal_modes == "auto" and not mesh.tolerance:
        raise ValueError('mesh.azimuthal_modes: "auto" needs mesh.tolerance, such as 1e-4')
    gap = mesh.outer_radius - 1
    if mesh.first_cell >= gap:
        raise ValueError(
            f"mesh.first_cell: {mesh.first_cell:g} does not fit in the gap of "
            f"{gap:g} between the particle and mesh.outer_radius"
        )
    if mesh.nodes > MAX_NODES:
        raise ValueError(
            f"mesh.degree, mesh.radial_cells and mesh.angular_cells give {mesh.nodes:,} "
            f"nodes; the limit is {MAX_NODES:,}"
        )


def _check_times(case: CaseTables) -> None:
    """Refuse a window that outlasts the run, and an interval that would recur too often in it."""
    end = case.time.end
    if case.output.average and case.output.average[1] > end:
        raise ValueError(f"output.average: the window ends after time.end = {end:g}")
    for key, interval, limit, things in [
        ("time.step", case.time.step, MAX_STEPS, "steps"),
        ("output.every", case.output.every, MAX_ROWS, "rows"),
        ("output.fields_every", case.output.fields_every, MAX_SNAPSHOTS, "snapshots"),
        ("physics.force_box", case.physics.force_box, MAX_SWITCHES, "switches"),
    ]:
        if isinstance(interval, float) and end > limit * interval:
            raise ValueError(
                f"{key}: {interval:g} gives more than the limit of {limit:,} {things} "
                f"up to time.end = {end:g}"
            )
