"""What a case's keys have to do with each other: which contradict, and which are left idle."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from phoretic_fem.case import scope
from phoretic_fem.case.sections import MAX_NODES, MAX_ROWS, MAX_SNAPSHOTS, MAX_STEPS, MAX_SWITCHES
from phoretic_fem.case.tube import CONFINED
from phoretic_fem.case.tube import check as check_tube

if TYPE_CHECKING:
    from phoretic_fem.case.schema import Case


def check(case: "Case") -> None:
    """Raises `ValueError`, as pydantic expects."""
    _check_particle(case)
    _check_names(case)
    _check_sizes(case)


def idle_keys(case: "Case", defaults: Mapping[str, Any]) -> list[str]:
    """A warning for each key that has a value to no effect."""
    sizes = ("outer_radius", "first_cell", "radial_cells", "angular_cells")
    tube = case.tube.radius
    causes = [
        (
            case.particle.kind == "rigid",
            "particle",
            ("viscosity_ratio", "slip_ratio"),
            "on a rigid particle",
        ),
        (
            case.physics.surface_concentration is not None,
            "physics",
            ("activity", "damkohler"),
            "with physics.surface_concentration",
        ),
        (case.mesh.file, "mesh", sizes, "with mesh.file"),
        (case.mesh.file, "tube", ("half_length",), "with mesh.file"),
        (not (tube or case.mesh.file), "tube", ("half_length",), "without tube.radius"),
        (tube and not case.mesh.file, "mesh", ("outer_radius",), "with tube.radius"),
        (tube, "flow", ("far_field",), "with tube.radius"),
        (not case.initial.noise, "initial", ("seed",), "without initial.noise"),
        *(
            (case.python.slip, f"species.{name}", ("mobility",), "with a script's slip law")
            for name in case.species
        ),
    ]
    mine = case.settings()
    return [
        f"{table}.{name} has no effect {why}"
        for holds, table, names, why in causes
        for name in names
        if holds and mine.get(f"{table}.{name}", 0) != defaults.get(f"{table}.{name}", 0)
    ]


def _check_particle(case: "Case") -> None:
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


def _check_names(case: "Case") -> None:
    scope.check(case)
    check_tube(case)
    if case.tube.radius and (cause := scope.off_axis(case)):
        raise ValueError(f"{cause}, but {CONFINED}")
    if not case.mesh.azimuthal_modes and (cause := scope.off_axis(case)):
        raise ValueError(f"{cause}, which needs a run in 3D: set mesh.azimuthal_modes, say to 12")


def _check_sizes(case: "Case") -> None:
    mesh, end = case.mesh, case.time.end
    if 0 < case.physics.peclet < 1e-12:
        raise ValueError(f"physics.peclet: must be 0 or at least 1e-12, got {case.physics.peclet}")
    if mesh.first_cell >= mesh.outer_radius - 1:
        raise ValueError(
            f"mesh.first_cell: {mesh.first_cell:g} does not fit in the gap of "
            f"{mesh.outer_radius - 1:g} between the particle and mesh.outer_radius"
        )
    if mesh.nodes > MAX_NODES:
        raise ValueError(
            f"mesh.degree, mesh.radial_cells and mesh.angular_cells give {mesh.nodes:,} "
            f"nodes; the limit is {MAX_NODES:,}"
        )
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
