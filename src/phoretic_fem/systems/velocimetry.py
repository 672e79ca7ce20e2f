"""The entries of a summary that an experiment would get from the flow around the particle."""

import math

import numpy as np

from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.squirmer import SurfaceFlow, squirmer_parameter
from phoretic_fem.parallel import Array, on_root
from phoretic_fem.systems.particle import ParticleSystem


def velocimetry(
    system: ParticleSystem, state: Array, speed: float, fields: CellFields | None
) -> dict[str, list[float] | float | None]:
    """Return the squirmer modes, β and the dissipation, given the state's fields on rank 0.

    All ranks call it.
    """
    model = system.model
    _, velocity = system.motion(state, speed)
    pulling = 6 * math.pi * float(system.whole_force(state, speed) @ velocity)
    direction = system.swimming_axis(state)

    def entries() -> dict[str, list[float] | float | None]:
        assert fields is not None
        outer = SurfaceFlow.of(fields, fields.surface.vertices)
        modes = outer.squirmer_modes(direction)
        found = {"squirmer_modes": modes, "squirmer_parameter": squirmer_parameter(modes)}
        if model.ambient_speed or model.cross_speed:  # which dissipates without end
            return found
        if fields.inside is None:
            return found | {"dissipation": pulling - outer.work}
        inside = SurfaceFlow.of(fields.inside, _rim(fields.inside))
        inner = system.parameters["viscosity_ratio"] * inside.work
        return found | {"dissipation": pulling - outer.work + inner, "inner_dissipation": inner}

    return on_root(system.comm, entries)


def _rim(disc: CellFields) -> Array:
    """Return the vertices on the surface of a drop's inner mesh, from θ = 0 to π."""
    corners = disc.positions(disc.cell.corners).reshape(-1, 2)
    radii = np.hypot(*corners.T)
    z, rho = corners[radii > radii.max() - 1e-6].T
    _, first = np.unique(np.arctan2(abs(rho), z).round(9), return_index=True)
    return np.column_stack([z, rho])[first]
