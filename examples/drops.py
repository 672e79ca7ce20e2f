"""Where a drop swims, stirs and turns chaotic, over Pe and the slip ratio m.

    ./launch mpirun -n 2 python examples/drops.py runs/drops

Give a degree after the folder to repeat it on another mesh. A second call goes on with the first.
"""

import sys
from pathlib import Path

from mpi4py import MPI

from phoretic_fem import Case, Simulation, analyze
from phoretic_fem.plots.style import COLOURS, MARKERS, canvas, render

SLIP_RATIOS = [0, 0.3, 1, 10]
PECLETS = [10, 20, 35, 50, 70, 100]
REGIMES = ["steady", "stirring", "periodic", "chaotic", "transient", "quiescent"]

out, degree = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 6
mesh = {"degree": degree, "radial_cells": 12, "angular_cells": 18, "first_cell": 0.25}
case = Case.load(
    None, {"particle.kind": "drop", "mesh": mesh, "time.end": 3000, "output.picture": False}
)
vary = {"particle.slip_ratio": SLIP_RATIOS, "physics.peclet": PECLETS}
sweep = Simulation(case).sweep(vary, out, chain=True, resume=True)
found = [analyze(out / row["folder"], discard=1000) for row in sweep.cases]

if MPI.COMM_WORLD.rank == 0:
    with canvas(7, 3.6) as figure:
        axes = figure.subplots()
        for row, run in zip(sweep.cases, found, strict=True):
            place, kind = (
                (row["peclet"], SLIP_RATIOS.index(row["slip_ratio"])),
                REGIMES.index(run.regime),
            )
            name = "swims" if run.regime == "steady" else run.regime
            label = None if name in axes.get_legend_handles_labels()[1] else name
            axes.plot(*place, MARKERS[kind], color=COLOURS[kind], markersize=10, label=label)
            size = (run.mean_speed**2 + run.std_speed**2) ** 0.5
            axes.annotate(
                f"{size:.3f}", place, (0, -17), textcoords="offset points", ha="center", size=8
            )
            print(f"m = {row['slip_ratio']:g}, Pe = {row['peclet']:g}: {name}, rms U = {size:.5f}")
        axes.set(
            xlabel="Péclet number Pe", ylabel="slip ratio $m$", ylim=(-0.5, len(SLIP_RATIOS) - 0.6)
        )
        axes.set_yticks(range(len(SLIP_RATIOS)), SLIP_RATIOS)
        axes.set_title(r"A drop with $\eta$ = 1, and its rms speed")
        figure.legend(loc="outside right center")
        (out / "drops.png").write_bytes(render(figure, dpi=110))
