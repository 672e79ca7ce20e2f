"""The bifurcation diagram of the free sphere, from Pe = 0 to 56, with its stability in 3D.

    ./launch mpirun -n 2 python examples/diagram.py runs/diagram

Each rank follows branches of its own. A second call goes on where the first stopped.
"""

import sys
from pathlib import Path

from mpi4py import MPI

from phoretic_fem import Case, Simulation
from phoretic_fem.plots.branch import draw_branch
from phoretic_fem.plots.style import COLOURS, canvas, render

out, world = Path(sys.argv[1]), MPI.COMM_WORLD
LIGHT = {"degree": 6, "radial_cells": 10, "angular_cells": 12, "first_cell": 0.3}
# The thin plumes near Pe = 50 need more.
FINE = LIGHT | {"radial_cells": 12, "angular_cells": 20, "first_cell": 0.25}


def follow(name, start, end, mesh, source=None, switch=False, azimuthal=0):
    """Without a source, the branch starts from rest."""
    initial = {"dipole": 0, "from": source and out / source}
    case = Case.load(None, {"physics.peclet": start, "mesh": mesh, "initial": initial})
    branch = Simulation(case, MPI.COMM_SELF).continuation(
        "physics.peclet",
        end,
        out / name,
        switch=switch,
        azimuthal=azimuthal,
        resume=True,
        quiet=True,
    )
    for event in branch.events:
        print(f"{name}: {event['kind']} at Pe = {event['value']:.4f} m = {event['m']}", flush=True)


if world.rank == 0:
    follow("swimming", 3, 28, LIGHT, switch=True, azimuthal=4)
    follow("rest", 0, 5, LIGHT, azimuthal=4)
    follow("rest-end", 5, 56, LIGHT | {"angular_cells": 14})
if world.rank == min(1, world.size - 1):
    # One growing m is enough to rule a state out.
    follow("stirring", 11, 44, LIGHT, switch=True, azimuthal=1)
    follow("stirring-end", 44, 56, FINE, source="stirring", azimuthal=1)
    follow("slow", 44, 56, FINE, source="stirring", switch=True, azimuthal=1)
world.Barrier()

if world.rank == 0:
    with canvas(10, 7) as figure:
        panels = figure.subplot_mosaic([["speed", "slow"], ["c2", "end"]], width_ratios=[2.2, 1])
        looks = [
            ("rest", "rest", 3),
            ("rest-end", None, 3),
            ("slow", "slow swimmer", 1),
            ("stirring-end", None, 2),
            ("stirring", "stirring", 2),
            ("swimming", "swimming", 0),
        ]
        for place, axes in panels.items():
            column = "speed" if place in ("speed", "slow") else "c2"
            for name, label, colour in looks:
                for scale in (1, -1) if (name, column) == ("slow", "speed") else (1,):
                    look = {"color": COLOURS[colour], "label": label, "scale": scale}
                    draw_branch(axes, out / name, column, legend=False, **look)
        panels["slow"].set(xlim=(49, 56), ylim=(-0.003, 0.003))
        panels["end"].set(xlim=(49, 56), ylim=(0.104, 0.111))
        figure.legend(
            *panels["speed"].get_legend_handles_labels(), loc="outside upper center", ncols=5
        )
        (out / "diagram.png").write_bytes(render(figure, dpi=100))
