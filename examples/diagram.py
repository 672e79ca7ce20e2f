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

LIGHT = {"degree": 6, "radial_cells": 10, "angular_cells": 12, "first_cell": 0.3}
# The thin plumes near Pe = 50 need more cells.
FINE = LIGHT | {"radial_cells": 12, "angular_cells": 20, "first_cell": 0.25}
# Each branch's name, its label in the legend and its colour, in the order of drawing.
BRANCHES = [
    ("rest", "rest", COLOURS[3]),
    ("rest-end", None, COLOURS[3]),
    ("slow", "slow swimmer", COLOURS[1]),
    ("stirring-end", None, COLOURS[2]),
    ("stirring", "stirring", COLOURS[2]),
    ("swimming", "swimming", COLOURS[0]),
]

out = Path(sys.argv[1])
world = MPI.COMM_WORLD


def follow(name, start, end, mesh, source=None, switch=False, azimuthal=0):
    """Follow a branch from one Pe to another, and print its events.

    It starts from the end of the branch that is named by `source`, or else from rest.
    """
    initial = {"dipole": 0, "from": out / source if source else None}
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


def draw_branches(axes, column):
    """Draw one column of every branch against Pe."""
    for name, label, colour in BRANCHES:
        style = {"color": colour, "label": label, "legend": False}
        draw_branch(axes, out / name, column, **style)
        if name == "slow" and column == "speed":
            draw_branch(axes, out / name, column, scale=-1, **style)  # it may swim either way


if world.rank == 0:
    follow("swimming", 3, 28, LIGHT, switch=True, azimuthal=4)
    follow("rest", 0, 5, LIGHT, azimuthal=4)
    follow("rest-end", 5, 56, LIGHT | {"angular_cells": 14})
if world.rank == 1 or world.size == 1:
    # One growing m is enough to rule a state out.
    follow("stirring", 11, 44, LIGHT, switch=True, azimuthal=1)
    follow("stirring-end", 44, 56, FINE, source="stirring", azimuthal=1)
    follow("slow", 44, 56, FINE, source="stirring", switch=True, azimuthal=1)
world.Barrier()

if world.rank == 0:
    with canvas(10, 7) as figure:
        (speed, speed_detail), (c2, c2_detail) = figure.subplots(2, 2, width_ratios=[2.2, 1])
        draw_branches(speed, "speed")
        draw_branches(speed_detail, "speed")
        draw_branches(c2, "c2")
        draw_branches(c2_detail, "c2")
        speed_detail.set(xlim=(49, 56), ylim=(-0.003, 0.003))
        c2_detail.set(xlim=(49, 56), ylim=(0.104, 0.111))
        handles, labels = speed.get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=5)
        (out / "diagram.png").write_bytes(render(figure, dpi=100))
