"""The fields that users look at, from the three that are solved for."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import leggauss

from phoretic_fem.geometry.cellwise import CellFields, grid


def physical_fields(solved: CellFields) -> CellFields:
    """c, ψ, the vorticity ω and the velocity in the particle's frame.

    ω and v have a factor 1/ρ. They are formed at Gauss points, which avoid the axis, and the
    polynomial through those gives their limits on it.
    """
    places = grid((leggauss(solved.degree + 1)[0] + 1) / 2)
    rho = solved.positions(places)[..., 1]
    psi_z, psi_rho = np.moveaxis(solved.gradient("streamfunction", places), -1, 0)
    return replace(
        solved,
        values={
            "concentration": solved.values["concentration"],
            "streamfunction": solved.values["streamfunction"],
            "vorticity": solved.fit(places, solved.sample("weighted_vorticity", places) / rho),
            "velocity_z": solved.fit(places, psi_rho / rho),
            "velocity_rho": solved.fit(places, -psi_z / rho),
        },
    )
