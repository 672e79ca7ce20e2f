"""The paper's picture in three dimensions: where chaos begins, its MSD, and a force against it.

    ./launch mpirun -n 2 python examples/wandering.py runs/wandering

Each rank takes some of the runs. The same command goes on with them if it was stopped.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

from phoretic_fem import Case, Result, Simulation, analysis, analyze
from phoretic_fem.plots.curves import draw_msd
from phoretic_fem.plots.path import draw_path

out, world = Path(sys.argv[1]), MPI.COMM_WORLD
# Pe, the force and the end.
RUNS = [(25, 0, 3500), (30, 0.1, 800), (24, 0, 1000), (26, 0, 1500), (30, 0.03, 1200)]
RUNS += [(30, 0, 20_000)]
FOLDERS = {run[:2]: out / "pe{}_force{}".format(*run) for run in RUNS}

for peclet, force, end in RUNS[world.rank :: world.size]:
    settings = {"physics.peclet": peclet, "physics.force": force, "time.end": end}
    settings["mesh.angular_cells"] = 4  # which warns, but will do for statistics
    case = Case.load(Path(__file__).with_suffix(".toml"), settings)
    Simulation(case, MPI.COMM_SELF).run(FOLDERS[peclet, force], resume=True, quiet=True)
world.Barrier()

if world.rank == 0:
    series = {key: analysis.Series.of_rows(Result(x).timeseries) for key, x in FOLDERS.items()}
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    free, msd, forced = figure.subplots(1, 3)
    for (peclet, force), one in sorted(series.items()):
        found = analyze(FOLDERS[peclet, force], discard=one.duration / 4, comm=MPI.COMM_SELF)
        speed = np.linalg.norm(one.velocity, axis=1)
        late = slice(len(speed) // 4, None)
        print(
            f"Pe = {peclet}, force {force}: {found.motion}, |U| = {speed[late].mean():.4f} ± "
            f"{speed[late].std():.4f}, mean U_z = {one.velocity[late, 2].mean():.4f}, "
            f"MSD exponent {found.msd_exponent_long:.2f}"
        )
        if peclet == 30:
            forced.plot(one.time, one.velocity[:, 2], linewidth=0.9, label=f"ε = {force}")
        else:
            free.plot(one.time, speed, linewidth=0.9, label=f"Pe = {peclet}")
    draw_msd(msd, wanderer := series[30, 0].after(200))
    heading = wanderer.velocity / np.linalg.norm(wanderer.velocity, axis=1, keepdims=True)
    for lag in 100, 500, 1000, 2000:
        near, far = (
            np.mean(np.square(wanderer.path[k:] - wanderer.path[:-k])) for k in (lag, 2 * lag)
        )
        memory = (heading[lag:] * heading[:-lag]).sum(axis=1).mean()
        print(
            f"Lag {lag}: VAC {memory:.2f}, MSD exponent {np.log2(far / near):.2f} up to twice that"
        )
    free.set(xlabel="time $t$", ylabel="$|U|$", title="Free, around the onset")
    msd.set(title="Free, at Pe = 30")
    forced.set(xlabel="time $t$", ylabel="$U_z$", xlim=(0, 1200), title="Forced, at Pe = 30")
    free.legend(ncols=3, loc="lower left")
    free.set_ylim(-0.01)
    forced.legend(ncols=3, loc="lower left")
    figure.savefig(out / "wandering.png", dpi=100)

    figure = Figure(figsize=(5.6, 4.6), layout="constrained")
    draw_path(axes := figure.add_subplot(projection="3d"), series[30, 0])
    axes.set_title("A free sphere at Pe = 30, up to $t$ = 20,000")
    figure.savefig(out / "path.png", dpi=110)
