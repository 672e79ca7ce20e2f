"""How the paper's sphere turns chaotic: its orbits, their doublings, and its Lyapunov exponents.

    ./launch mpirun -n 2 python examples/route_to_chaos.py runs/route

One rank takes the orbits, and one the runs. The same command goes on with them if it was stopped.
A job that has ended is only read, so each function below simply asks for what it starts from.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

from phoretic_fem import Case, Result, Simulation

MESHES = {
    "light": {"degree": 6, "radial_cells": 10, "angular_cells": 14, "first_cell": 0.3},
    "fine": {"degree": 6, "radial_cells": 12, "angular_cells": 20, "first_cell": 0.25},
}
FORCES = [0.01, 0.02, 0.025, 0.03, 0.036]

out = Path(sys.argv[1])
world = MPI.COMM_WORLD


def has_ended(folder):
    return (folder / "summary.json").exists() and Result(folder).summary.status != "interrupted"


def job(name, method, peclet, start=None, settings=None, **options):
    """Do a job on this rank alone, unless it has ended already, and return its result.

    Args:
        name: The job's folder within `out`. Its first part names one of the `MESHES`.
        method: The method of `Simulation` that does the job, such as `Simulation.run`.
        peclet: The Péclet number.
        start: The result from whose final state the job starts.
        settings: Further keys of the case.
        options: Further arguments of the method.
    """
    folder = out / name
    if not has_ended(folder):
        mesh_name, _ = name.split("/")
        common = {
            "physics.peclet": peclet,
            "mesh": MESHES[mesh_name],
            "initial.from": None if start is None else start.folder,
            "output.picture": False,
        }
        case = Case.load(None, common | (settings or {}))
        method(Simulation(case, MPI.COMM_SELF), out=folder, resume=True, quiet=True, **options)
    return Result(folder)


def march(name, peclet, start, end, force=0, **options):
    """Run from the final state of `start` until the time `end`."""
    settings = {"time.end": end, "physics.force": force}
    return job(name, Simulation.run, peclet, start, settings, **options)


def follow(name, peclet, start, to, **options):
    """Follow a branch from the final state of `start`, until Pe reaches `to`."""
    return job(name, Simulation.continuation, peclet, start, key="physics.peclet", to=to, **options)


def slow_swimmer():
    """Return the steady branch that leaves the stirring one, up to Pe = 53.25."""
    start = job("light/start", Simulation.steady, 35)
    stirrer = job("light/stirrer", Simulation.steady, 49, start)
    return follow("light/slow", 49, stirrer, 53.25, switch=True)


def orbit_branches():
    """Return the orbits down from the Hopf point, round the fold, and up through two doublings."""
    born = follow("light/born", 53.25, slow_swimmer(), 60, orbits=True)
    folded = follow("light/fold", 53.25, born, 53, orbits=True)
    doubled = follow("light/two", 53.25, folded, 53.35, orbits=True, switch=True)
    return born, folded, doubled


def runs_past_the_cascade():
    """Return two runs from the doubled orbit, by their Pe."""
    _, _, doubled = orbit_branches()
    runs = {}
    for peclet in [53.35, 53.5]:
        runs[peclet] = march(f"light/free-{peclet}", peclet, doubled, 8000, lyapunov=1)
    return runs


def run_as_the_paper():
    """Raise Pe as the paper does, each time from the last state, and return the run at Pe = 53.

    That run is longer than the paper's. It is made on both meshes, and the fine one is returned.
    """
    state = None
    for peclet in [10, 14, 20, 23, 25, 26]:
        state = job(f"light/steady-{peclet}", Simulation.steady, peclet, state)
    for peclet in [27, 28, 30, 35, 40, 45, 50, 52]:
        state = march(f"light/chain-{peclet}", peclet, state, 5000)
    march("light/chain-53", 53, state, 25_000)
    return march("fine/chain-53", 53, state, 20_000)


def free_runs():
    """Return runs from Pe = 54 to 80 by their Pe, each from the end of the last."""
    runs = {}
    state = slow_swimmer()
    for peclet, end in [(54, 12_000), (55, 8000), (58, 6000), (60, 6000)]:
        state = march(f"light/free-{peclet}", peclet, state, end, lyapunov=1)
        runs[peclet] = state
    for peclet in [65, 70, 75, 80]:
        state = march(f"fine/free-{peclet}", peclet, state, 4000, lyapunov=1)
        runs[peclet] = state
    return runs


def forced_runs():
    """Return runs at Pe = 80 by their force, each from the end of the last."""
    state = free_runs()[80]
    runs = {0: state}
    for force in FORCES:
        state = march(f"fine/force-{force}", 80, state, 2000, force, lyapunov=1)
        runs[force] = state
    return runs


def tamed_branch():
    """Return the steady branch at Pe = 80, from the strongest force back down."""
    strongest = FORCES[-1]
    start = forced_runs()[strongest]
    settings = {"physics.force": strongest}
    return job(
        "fine/tamed", Simulation.continuation, 80, start, settings, key="physics.force", to=0.03
    )


def largest_exponent(run):
    """Return a run's largest Lyapunov exponent, and its error."""
    return run.summary.lyapunov[0], run.summary.lyapunov_error[0]


def print_events(branch):
    for event in branch.summary.events:
        print(f"{event['kind']} at {event['value']:.5g}", event.get("criticality", ""))


def print_exponent(label, run):
    exponent, error = largest_exponent(run)
    print(f"{label}: exponent {exponent:.4f} ± {error:.4f}")


def draw_greatest_speed(axes, rows, colour):
    """Draw the greatest speed along a branch, dotted where the branch is unstable."""
    is_solid = rows["stable"] | (rows["event"] != "")
    axes.plot(rows["peclet"], rows["speed_max"], ":", color=colour)
    axes.plot(rows["peclet"], np.where(is_solid, rows["speed_max"], np.nan), color=colour)


def draw_orbit_branch(axes, branch, event_label, label_offset):
    """Draw a branch's steady states and orbits, and label its events."""
    rows = branch.branch
    is_orbit = rows["amplitude"] > 0
    draw_greatest_speed(axes, rows[~is_orbit], "C0")
    draw_greatest_speed(axes, rows[is_orbit], "C1")
    for row in rows[rows["event"] != ""]:
        place = (row["peclet"], row["speed_max"])
        axes.plot(*place, "ko", markersize=4)
        axes.annotate(event_label, place, label_offset, textcoords="offset points")


def draw_diagram(axes):
    """Draw the three branches of orbits."""
    born, folded, doubled = orbit_branches()
    draw_orbit_branch(axes, born, "Hopf", label_offset=(7, 7))
    draw_orbit_branch(axes, folded, "fold", label_offset=(7, -9))
    draw_orbit_branch(axes, doubled, "doubling", label_offset=(7, -9))
    axes.set(xlabel="Pe", ylabel="greatest $U$", title="Orbits, dotted where unstable")
    axes.set(xlim=(53.15, 53.9), ylim=(0, None))


def draw_long_run(axes):
    """Draw the speed at Pe = 53, and mark where the paper's own run ends."""
    rows = run_as_the_paper().timeseries
    axes.plot(rows["time"], rows["speed"], linewidth=0.6)
    axes.axvline(5000, color="0.5", linestyle="--", label="the paper's run ends")
    axes.set(xlabel="time $t$", ylabel="speed $U$", title="Pe = 53")
    axes.legend()


def draw_exponents(axes, runs, parameter, title):
    """Draw the largest Lyapunov exponent of runs, which are given by a parameter's value."""
    exponents, errors = np.transpose([largest_exponent(run) for run in runs.values()])
    axes.errorbar(list(runs), exponents, errors, fmt="o", capsize=3)
    axes.axhline(0, color="0.5", linewidth=0.8)
    axes.set(xlabel=parameter, ylabel="largest Lyapunov exponent", title=title)


def report():
    """Repeat an orbit and a run on the fine mesh, print all findings, and draw them."""
    born, folded, doubled = orbit_branches()
    fine_orbit = job("fine/orbit", Simulation.orbit, 53.25, folded)
    fine_run = march("fine/free-55", 55, free_runs()[54], 8000, lyapunov=1)
    free = runs_past_the_cascade() | free_runs()
    forced = forced_runs()

    for branch in [born, folded, doubled, tamed_branch()]:
        print_events(branch)
    print(f"fine mesh: the period at Pe = 53.25 is {fine_orbit.summary.period:.3f}")
    for peclet, run in free.items():
        print_exponent(f"Pe = {peclet}", run)
    for force, run in forced.items():
        print_exponent(f"ε = {force}", run)
    print_exponent("fine mesh, Pe = 55", fine_run)

    figure = Figure(figsize=(11, 7), layout="constrained")
    panels = figure.subplots(2, 2)
    draw_diagram(panels[0, 0])
    draw_long_run(panels[0, 1])
    draw_exponents(panels[1, 0], free, "Pe", title="Free")
    draw_exponents(panels[1, 1], forced, "ε", title="Under a force, at Pe = 80")
    figure.savefig(out / "route_to_chaos.png", dpi=100)


# Both ranks start from the slow swimmer, so one finds it first.
if world.rank == 0:
    slow_swimmer()
world.Barrier()

if world.rank == 0:
    runs_past_the_cascade()
if world.rank == 1 or world.size == 1:
    run_as_the_paper()
    tamed_branch()
world.Barrier()

if world.rank == 0:
    report()
