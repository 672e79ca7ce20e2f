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

# Each run's Pe, its force, and the time at which it ends.
RUNS = [
    (25, 0, 3500),
    (30, 0.1, 800),
    (24, 0, 1000),
    (26, 0, 1500),
    (30, 0.03, 1200),
    (30, 0, 20_000),
]

out = Path(sys.argv[1])
world = MPI.COMM_WORLD


def folder_of(peclet, force):
    return out / f"pe{peclet}_force{force}"


def series_of(peclet, force):
    """Return a finished run's times, velocities and positions."""
    return analysis.Series.of_rows(Result(folder_of(peclet, force)).timeseries)


def march(peclet, force, end):
    """Run the case `wandering.toml`, which lies beside this script, on this rank alone."""
    settings = {
        "physics.peclet": peclet,
        "physics.force": force,
        "time.end": end,
        "mesh.angular_cells": 4,  # which warns, but will do for statistics
    }
    case = Case.load(Path(__file__).with_suffix(".toml"), settings)
    Simulation(case, MPI.COMM_SELF).run(folder_of(peclet, force), resume=True, quiet=True)


def print_statistics(peclet, force, series):
    """Print the kind of motion and the mean speeds, without the first quarter of the run."""
    found = analyze(folder_of(peclet, force), discard=series.duration / 4, comm=MPI.COMM_SELF)
    velocity = series.velocity[len(series.velocity) // 4 :]
    speed = np.linalg.norm(velocity, axis=1)
    print(
        f"Pe = {peclet}, force {force}: {found.motion}, |U| = {speed.mean():.4f} ± "
        f"{speed.std():.4f}, mean U_z = {velocity[:, 2].mean():.4f}, "
        f"MSD exponent {found.msd_exponent_long:.2f}"
    )


def mean_square_displacement(path, lag):
    """Return the MSD along one coordinate over a lag of so many rows, as a mean of the three."""
    return np.mean(np.square(path[lag:] - path[:-lag]))


def print_memory(series):
    """Print how long the particle remembers its heading, and how its MSD grows meanwhile."""
    heading = series.velocity / np.linalg.norm(series.velocity, axis=1, keepdims=True)
    for lag in [100, 500, 1000, 2000]:
        correlation = (heading[lag:] * heading[:-lag]).sum(axis=1).mean()
        near = mean_square_displacement(series.path, lag)
        far = mean_square_displacement(series.path, 2 * lag)
        exponent = np.log2(far / near)
        print(f"Lag {lag}: VAC {correlation:.2f}, MSD exponent {exponent:.2f} up to twice that")


def draw_overview(runs, wanderer):
    """Draw the speeds of the runs, which are given by Pe and force, and the wanderer's MSD."""
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    free, msd, forced = figure.subplots(1, 3)
    for (peclet, force), series in runs.items():
        if peclet == 30:
            forced.plot(series.time, series.velocity[:, 2], linewidth=0.9, label=f"ε = {force}")
        else:
            speed = np.linalg.norm(series.velocity, axis=1)
            free.plot(series.time, speed, linewidth=0.9, label=f"Pe = {peclet}")
    free.set(xlabel="time $t$", ylabel="$|U|$", title="Free, around the onset")
    free.set_ylim(bottom=-0.01)
    free.legend(ncols=3, loc="lower left")
    forced.set(xlabel="time $t$", ylabel="$U_z$", xlim=(0, 1200), title="Forced, at Pe = 30")
    forced.legend(ncols=3, loc="lower left")
    draw_msd(msd, wanderer)
    msd.set(title="Free, at Pe = 30")
    figure.savefig(out / "wandering.png", dpi=100)


def draw_wandering_path(series):
    """Draw the path of the long run in three dimensions."""
    figure = Figure(figsize=(5.6, 4.6), layout="constrained")
    axes = figure.add_subplot(projection="3d")
    draw_path(axes, series)
    axes.set_title("A free sphere at Pe = 30, up to $t$ = 20,000")
    figure.savefig(out / "path.png", dpi=110)


for peclet, force, end in RUNS[world.rank :: world.size]:
    march(peclet, force, end)
world.Barrier()

if world.rank == 0:
    runs = {(peclet, force): series_of(peclet, force) for peclet, force, _ in sorted(RUNS)}
    for (peclet, force), series in runs.items():
        print_statistics(peclet, force, series)
    long_run = runs[30, 0]
    wanderer = long_run.after(200)  # once it has left its start behind
    print_memory(wanderer)
    draw_overview(runs, wanderer)
    draw_wandering_path(long_run)
