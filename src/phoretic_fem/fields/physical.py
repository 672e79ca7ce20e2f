"""Derive the velocity and the vorticity from the fields that are solved for."""

from dataclasses import replace

import numpy as np

from phoretic_fem.fields.cellwise import CellFields


def physical_fields(solved: CellFields) -> CellFields:
    """Return the species, ψ, the vorticity ω and the velocity v in the particle's frame.

    ω and v have a factor 1/ρ. They are formed at Gauss points, which avoid the axis, and the
    polynomial through those gives their limits on it.
    """
    if "streamfunction" not in solved.values:  # off the axis, the velocity is stored
        return solved
    places = solved.cell.inner_places(solved.degree)
    rho = solved.positions(places)[..., 1]
    psi_z, psi_rho = np.moveaxis(solved.gradient("streamfunction", places), -1, 0)

    values = dict(solved.values)
    del values["weighted_vorticity"]
    values["vorticity"] = solved.fit(places, solved.sample("weighted_vorticity", places) / rho)
    values["velocity_z"] = solved.fit(places, psi_rho / rho)
    values["velocity_rho"] = solved.fit(places, -psi_z / rho)
    inside = None if solved.inside is None else physical_fields(solved.inside)
    return replace(solved, values=values, inside=inside)
