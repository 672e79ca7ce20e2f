"""How the paper's sphere turns chaotic: its orbits, their doublings, and its Lyapunov exponents.

    ./launch mpirun -n 2 python examples/route_to_chaos.py runs/route

One rank takes the orbits, and one the runs. The same command goes on with them if it was stopped.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

from phoretic_fem import Case, Result, Simulation

out, world = Path(sys.argv[1]), MPI.COMM_WORLD
MESHES = {
    "light": {"degree": 6, "radial_cells": 10, "angular_cells": 14, "first_cell": 0.3},
    "fine": {"degree": 6, "radial_cells": 12, "angular_cells": 20, "first_cell": 0.25},
}


def job(name, command, peclet, start=None, settings=(), **options):
    """A name begins with its mesh. A job that has ended is only read."""
    folder, mesh = out / name, MESHES[name.partition("/")[0]]
    if not (folder / "summary.json").exists() or Result(folder).summary.status == "interrupted":
        given = {"physics.peclet": peclet, "mesh": mesh, "initial.from": start and start.folder}
        case = Case.load(None, given | {"output.picture": False} | dict(settings))
        solve = getattr(Simulation(case, MPI.COMM_SELF), command)
        solve(out=folder, resume=True, quiet=True, **options)
    return Result(folder)


def march(name, peclet, start, end, force=0, **options):
    return job(name, "run", peclet, start, {"time.end": end, "physics.force": force}, **options)


def branch(name, peclet, start, to, **options):
    return job(name, "continuation", peclet, start, key="physics.peclet", to=to, **options)


def slow_swimmer():
    stirrer = job("light/stirrer", "steady", 49, job("light/start", "steady", 35))
    return branch("light/slow", 49, stirrer, 53.25, switch=True)


def orbits():
    """From the Hopf point down, round the fold, and up through two doublings."""
    born = branch("light/born", 53.25, slow_swimmer(), 60, orbits=True)
    fold = branch("light/fold", 53.25, born, 53, orbits=True)
    return born, fold, branch("light/two", 53.25, fold, 53.35, orbits=True, switch=True)


def past_the_cascade():
    return {x: march(f"light/free-{x}", x, orbits()[-1], 8000, lyapunov=1) for x in (53.35, 53.5)}


def as_the_paper():
    """Each Pe starts where the last one ended. The run at 53 is longer, and on both meshes."""
    state = None
    for peclet in 10, 14, 20, 23, 25, 26:
        state = job(f"light/steady-{peclet}", "steady", peclet, state)
    for peclet in 27, 28, 30, 35, 40, 45, 50, 52:
        state = march(f"light/chain-{peclet}", peclet, state, 5000)
    return march("light/chain-53", 53, state, 25_000), march("fine/chain-53", 53, state, 20_000)


def free():
    found, state = {}, slow_swimmer()
    for peclet, end in {54: 12_000, 55: 8000, 58: 6000, 60: 6000}.items():
        found[peclet] = state = march(f"light/free-{peclet}", peclet, state, end, lyapunov=1)
    for peclet in 65, 70, 75, 80:
        found[peclet] = state = march(f"fine/free-{peclet}", peclet, state, 4000, lyapunov=1)
    return found


def forced():
    """At Pe = 80, each from the end of the last. Then the steady branch, back down."""
    found = {0: (state := free()[80])}
    for force in 0.01, 0.02, 0.025, 0.03, 0.036:
        found[force] = state = march(f"fine/force-{force}", 80, state, 2000, force, lyapunov=1)
    strong = {"physics.force": force}
    return found, job("fine/tamed", "continuation", 80, state, strong, key="physics.force", to=0.03)


def second_mesh():
    orbit = job("fine/orbit", "orbit", 53.25, orbits()[1])
    return orbit, march("fine/free-55", 55, free()[54], 8000, lyapunov=1)


if world.rank == 0:
    slow_swimmer()
world.Barrier()
for work in (past_the_cascade, lambda: (as_the_paper(), forced()))[world.rank :: world.size]:
    work()
world.Barrier()

if world.rank == 0:
    (runs, tamed), (orbit, again) = forced(), second_mesh()
    for event in (x for one in (*orbits(), tamed) for x in one.summary.events):
        print(f"{event['kind']} at {event['value']:.5g}", event.get("criticality", ""))
    print(f"fine mesh: the period at Pe = 53.25 is {orbit.summary.period:.3f}")
    figure = Figure(figsize=(11, 7), layout="constrained")
    (diagram, spikes), lower = figure.subplots(2, 2)

    for name, rows in zip("abc", (one.branch for one in orbits()), strict=True):
        for is_orbit, colour in (False, "C0"), (True, "C1"):
            some = rows[(rows["amplitude"] > 0) == is_orbit]
            is_stable = some["stable"] | (some["event"] != "")
            diagram.plot(some["peclet"], some["speed_max"], ":", color=colour)
            diagram.plot(some["peclet"], np.where(is_stable, some["speed_max"], np.nan), colour)
        for row in rows[rows["event"] != ""]:
            diagram.plot(row["peclet"], row["speed_max"], "ko", markersize=4)
            label = {"a": "Hopf", "b": "fold", "c": "doubling"}[name]
            place = row["peclet"], row["speed_max"]
            diagram.annotate(
                label, place, (7, -9 if name != "a" else 7), textcoords="offset points"
            )
    diagram.set(xlabel="Pe", ylabel="greatest $U$", title="Orbits, dotted where unstable")
    diagram.set(xlim=(53.15, 53.9), ylim=0)

    rows = as_the_paper()[1].timeseries
    spikes.plot(rows["time"], rows["speed"], linewidth=0.6)
    spikes.axvline(5000, color="0.5", linestyle="--", label="the paper's run ends")
    spikes.set(xlabel="time $t$", ylabel="speed $U$", title="Pe = 53")
    spikes.legend()

    for axes, key, some in zip(
        lower, ("Pe", "ε"), (past_the_cascade() | free(), runs), strict=True
    ):
        found = [(one.summary.lyapunov[0], one.summary.lyapunov_error[0]) for one in some.values()]
        for value, (rate, error) in zip(some, found, strict=True):
            print(f"{key} = {value}: exponent {rate:.4f} ± {error:.4f}")
        axes.errorbar(list(some), *np.transpose(found), fmt="o", capsize=3)
        axes.axhline(0, color="0.5", linewidth=0.8)
        axes.set(xlabel=key, ylabel="largest Lyapunov exponent")
    (rate,), (error,) = again.summary.lyapunov, again.summary.lyapunov_error
    print(f"fine mesh, Pe = 55: exponent {rate:.4f} ± {error:.4f}")
    lower[0].set_title("Free")
    lower[1].set_title("Under a force, at Pe = 80")
    figure.savefig(out / "route_to_chaos.png", dpi=100)
