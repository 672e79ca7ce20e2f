"""A drop's states in the plane of its viscosity ratio and Pe, with its boundary in 3D.

    ./launch mpirun -n 2 python examples/drop_map.py runs/drop-map

A sweep names each state. A short branch in Pe then finds where a disturbance with three lobes
starts to grow, and that event is followed as the viscosity ratio falls.
"""

import sys
from pathlib import Path

from mpi4py import MPI

from phoretic_fem import Case, Simulation
from phoretic_fem.plots.maps import draw_boundary, draw_map
from phoretic_fem.plots.style import canvas, render

MESH = {"degree": 6, "radial_cells": 10, "angular_cells": 12, "first_cell": 0.25}
DROP = {"kind": "drop", "slip_ratio": 3, "viscosity_ratio": 32}
VALUES = {
    "particle.viscosity_ratio": [1, 2, 4, 8, 16, 32],
    "physics.peclet": [2, 6, 14, 22, 30, 38, 46, 54],
}

out = Path(sys.argv[1])
case = Case.load(None, {"particle": DROP, "mesh": MESH, "output.picture": False})


def boundary(name, first, last, m):
    """Find the first event of a wavenumber between two Pe, and follow it in the viscosity ratio."""
    start = case.replace({"physics.peclet": first})
    branch = Simulation(start).continuation(
        "physics.peclet", last, out / f"{name}-branch", azimuthal=m, resume=True
    )
    event = [event["m"] for event in branch.events].index(m)
    return Simulation(start, start=branch.result).continuation(
        "particle.viscosity_ratio", 1, out / name, event=event, resume=True
    )


states = Simulation(case).sweep(VALUES, out / "states", stability=True, chain=True, resume=True)
boundaries = [boundary("onset", 3, 5, m=0), boundary("lobes", 24, 30, m=3)]

if MPI.COMM_WORLD.rank == 0:
    with canvas(8, 4.6) as figure:
        axes = figure.subplots()
        draw_map(axes, states.result)
        for found in boundaries:
            draw_boundary(axes, found.result, over=states.result)
            followed = found.followed
            print(f"m = {followed['m']} at η = {found.value:g}: Pe = {followed['value']:.4f}")
        axes.set_title(r"A drop with $\xi$ = 3")
        (out / "drop_map.png").write_bytes(render(figure, dpi=110))
