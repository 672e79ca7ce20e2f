"""The concentration at t = 0, as nodal arrays."""

import numpy as np

from phoretic_fem.case import Case
from phoretic_fem.geometry.cellwise import CellFields
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array


def resting_state(case: Case, domain: Domain) -> Array:
    """c = A (1/r − 1/R), which drives no flow."""
    return case.physics.activity * (1 / np.hypot(*domain.nodes.T) - 1 / domain.outer_radius)


def starting_state(case: Case, domain: Domain, source: CellFields | None = None) -> Array:
    """Another run's fields, or else the resting state with a dipole δ and a quadrupole δ₂."""
    initial = case.initial
    r = np.hypot(*domain.nodes.T)
    cosine = domain.nodes[:, 0] / r
    if initial.form == "paper":
        base, edge = 1 / r, 0.0
    else:
        base, edge = resting_state(case, domain), 1 / domain.outer_radius
    dipole = -initial.dipole * cosine * (r**-2 - edge**2)
    if source is not None:
        return domain.take_over(source, "concentration") + initial.add_dipole * dipole
    return base + dipole + initial.quadrupole * (3 * cosine**2 - 1) / 2 * (r**-3 - edge**3)
