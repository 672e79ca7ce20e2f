"""Where a drop swims, stirs and turns chaotic, over Pe and the slip ratio m.

    ./launch mpirun -n 2 python examples/drops.py runs/drops

A second call goes on where the first stopped.
"""

import math
import sys
from pathlib import Path

from mpi4py import MPI

from phoretic_fem import Case, Simulation, analyze
from phoretic_fem.plots.style import COLOURS, MARKERS, canvas, render

SLIP_RATIOS = [0, 0.3, 1, 10]
VARY = {"particle.slip_ratio": SLIP_RATIOS, "physics.peclet": [10, 30, 50, 70, 100, 150]}
REGIMES = ["steady", "stirring", "periodic", "chaotic", "transient", "quiescent"]

out = Path(sys.argv[1])
mesh = {"degree": 6, "radial_cells": 12, "angular_cells": 20, "first_cell": 0.2}
settings = {"particle.kind": "drop", "mesh": mesh, "time.end": 3000, "output.picture": False}
case = Case.load(None, settings)
squeezed = case.replace({"initial.dipole": 0.001, "initial.quadrupole": 0.1})
sweeps = {
    "Each from the Pe before": Simulation(case).sweep(VARY, out / "up", chain=True, resume=True),
    "Each from a quadrupole": Simulation(squeezed).sweep(VARY, out / "cold", resume=True),
}

with canvas(10, 3.8) as figure:
    keys = {}
    for axes, (title, sweep) in zip(figure.subplots(1, 2), sweeps.items(), strict=True):
        for row in sweep.cases:
            run = analyze(Path(sweep.folder, row["folder"]), discard=1000)
            place = row["peclet"], SLIP_RATIOS.index(row["slip_ratio"])
            kind, name = REGIMES.index(run.regime), run.regime.replace("steady", "swimming")
            (keys[name],) = axes.plot(*place, MARKERS[kind], color=COLOURS[kind], markersize=10)
            speed = math.hypot(run.mean_speed, run.std_speed)
            look = {"textcoords": "offset points", "ha": "center", "size": 8}
            axes.annotate(f"{speed:.3f}", place, (0, -17), **look)
            if MPI.COMM_WORLD.rank == 0:
                print(f"{title}, m = {row['slip_ratio']:g}, Pe = {place[0]:g}: {name}, {speed:.5f}")
        axes.set(xlabel="Péclet number Pe", ylabel="slip ratio $m$", ylim=(-0.5, 3.4), title=title)
        axes.set_yticks(range(len(SLIP_RATIOS)), SLIP_RATIOS)
    figure.legend(keys.values(), keys, loc="outside upper center", ncols=len(keys))
    if MPI.COMM_WORLD.rank == 0:
        (out / "drops.png").write_bytes(render(figure, dpi=100))
