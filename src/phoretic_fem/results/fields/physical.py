"""The fields that users look at, from those that are solved for."""

from dataclasses import replace

import numpy as np

from phoretic_fem.results.fields.cellwise import CellFields


def physical_fields(solved: CellFields) -> CellFields:
    """The species, ψ, the vorticity ω and the velocity in the particle's frame.

    ω and v have a factor 1/ρ. They are formed at Gauss points, which avoid the axis, and the
    polynomial through those gives their limits on it.
    """
    if "streamfunction" not in solved.values:  # off the axis, the velocity is stored
        return solved
    places = solved.cell.inner_places(solved.degree)
    rho = solved.positions(places)[..., 1]
    psi_z, psi_rho = np.moveaxis(solved.gradient("streamfunction", places), -1, 0)
    kept = [name for name in solved.values if name != "weighted_vorticity"]
    return replace(
        solved,
        inside=solved.inside and physical_fields(solved.inside),
        values={
            **{name: solved.values[name] for name in kept},
            "vorticity": solved.fit(places, solved.sample("weighted_vorticity", places) / rho),
            "velocity_z": solved.fit(places, psi_rho / rho),
            "velocity_rho": solved.fit(places, -psi_z / rho),
        },
    )
