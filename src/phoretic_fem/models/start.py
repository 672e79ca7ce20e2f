"""The concentration at t = 0, as nodal arrays."""

import numpy as np

from phoretic_fem.case import Case
from phoretic_fem.geometry.cellwise import CellFields
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array


def resting_state(case: Case, domain: Domain) -> Array:
    """c = A (1/r − 1/R), which drives no flow."""
    return case.physics.activity * (1 / np.hypot(*domain.nodes.T) - 1 / domain.outer_radius)


def perturbed_start(case: Case, domain: Domain) -> Array:
    """The resting state with a dipole δ and a quadrupole δ₂."""
    r = np.hypot(*domain.nodes.T)
    cosine = domain.nodes[:, 0] / r
    if case.initial.form == "paper":
        base, edge = 1 / r, 0.0
    else:
        base, edge = resting_state(case, domain), 1 / domain.outer_radius
    dipole = -case.initial.dipole * cosine * (r**-2 - edge**2)
    quadrupole = case.initial.quadrupole * (3 * cosine**2 - 1) / 2 * (r**-3 - edge**3)
    return base + dipole + quadrupole


def carried_over(fields: CellFields, domain: Domain) -> Array:
    """Another run's concentration on this mesh, and 0 beyond that run's outer sphere."""
    reach = np.hypot(fields.points[..., 0], fields.points[..., 1]).max()
    inside = np.hypot(*domain.nodes.T) < reach
    values = np.zeros(len(domain.nodes))
    values[inside] = fields.evaluate("concentration", domain.nodes[inside])
    return values
