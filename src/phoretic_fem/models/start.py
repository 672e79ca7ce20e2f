"""The concentration at t = 0, as nodal arrays."""

import math

import numpy as np

from phoretic_fem.case.schema import Initial
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.cellwise import CellFields


def resting_state(model: Particle, activity: float) -> Array:
    """c around a uniform sphere, which drives no flow. Without reactions it is A (1/r − 1/R)."""
    r, outer = np.hypot(*model.domain.nodes.T), model.domain.outer_radius
    # Too faint a sink to matter stands in for none, so that one formula serves.
    decay = max(math.sqrt(model.numbers["sink"]), 1e-20)
    echo = math.expm1(-2 * decay * (outer - 1))
    shape = np.exp(-decay * np.maximum(r - 1, 0)) * np.expm1(-2 * decay * abs(outer - r)) / echo / r
    if model.is_held:
        return model.numbers["surface_concentration"] * shape
    slope = 1 - decay * (2 + echo) / echo
    return activity * shape / (slope + model.numbers["damkohler"])


def starting_state(
    initial: Initial, model: Particle, activity: float, source: CellFields | None = None
) -> Array:
    """Another run's fields, or else a monopole with a dipole δ and a quadrupole δ₂.

    `activity` is the surface mean of A. A held surface leaves no room for δ or δ₂.
    """
    domain = model.domain
    r = np.hypot(*domain.nodes.T)
    cosine = domain.nodes[:, 0] / r
    monopole, edge = (1.0, 0.0) if initial.form == "paper" else (activity, 1 / domain.outer_radius)
    dipole = -initial.dipole * cosine * (r**-2 - edge**2)
    quadrupole = initial.quadrupole * (3 * cosine**2 - 1) / 2 * (r**-3 - edge**3)
    if source is not None:
        state = domain.take_over(source, "concentration") + initial.add_dipole * dipole
    elif model.is_held:
        state = resting_state(model, activity)
    else:
        state = monopole * (1 / r - edge) + dipole + quadrupole
    return model.with_boundary_values(state)
