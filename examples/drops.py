"""Where a drop swims, stirs and turns chaotic, over Pe and the slip ratio ξ.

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
MESH = {"degree": 6, "radial_cells": 12, "angular_cells": 20, "first_cell": 0.2}
# A regime's place in this list chooses its marker and its colour.
REGIMES = ["steady", "stirring", "periodic", "chaotic", "transient", "quiescent"]

out = Path(sys.argv[1])
is_first_rank = MPI.COMM_WORLD.rank == 0


def draw_regimes(axes, sweep, title):
    """Mark each run of a sweep by its regime and its speed, and return the marks by their names."""
    marks = {}
    for row in sweep.cases:
        peclet = row["peclet"]
        slip_ratio = row["slip_ratio"]
        run = analyze(Path(sweep.folder, row["folder"]), discard=1000)
        name = "swimming" if run.regime == "steady" else run.regime
        rms_speed = math.hypot(run.mean_speed, run.std_speed)
        if is_first_rank:
            print(f"{title}, ξ = {slip_ratio:g}, Pe = {peclet:g}: {name}, {rms_speed:.5f}")

        height = SLIP_RATIOS.index(slip_ratio)
        style = REGIMES.index(run.regime)
        lines = axes.plot(peclet, height, MARKERS[style], color=COLOURS[style], markersize=10)
        marks[name] = lines[0]
        axes.annotate(
            f"{rms_speed:.3f}",
            xy=(peclet, height),
            xytext=(0, -17),
            textcoords="offset points",
            ha="center",
            size=8,
        )
    axes.set(xlabel="Péclet number Pe", ylabel="slip ratio ξ", ylim=(-0.5, 3.4), title=title)
    axes.set_yticks(range(len(SLIP_RATIOS)), SLIP_RATIOS)
    return marks


settings = {"particle.kind": "drop", "mesh": MESH, "time.end": 3000, "output.picture": False}
case = Case.load(None, settings)
chained = Simulation(case).sweep(VARY, out / "up", chain=True, resume=True)
quadrupole = case.replace({"initial.dipole": 0.001, "initial.quadrupole": 0.1})
separate = Simulation(quadrupole).sweep(VARY, out / "cold", resume=True)

# All ranks draw, since all must call `analyze`.
with canvas(10, 3.8) as figure:
    left, right = figure.subplots(1, 2)
    marks = draw_regimes(left, chained, "Each from the Pe before")
    marks |= draw_regimes(right, separate, "Each from a quadrupole")
    figure.legend(marks.values(), marks.keys(), loc="outside upper center", ncols=len(marks))
    if is_first_rank:
        (out / "drops.png").write_bytes(render(figure, dpi=100))
