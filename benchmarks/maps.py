"""What a boundary's point, fifty slopes and a warm start cost, beside the plain jobs.

    python benchmarks/maps.py

The times are processor times within one process, on the default mesh unless one is named.
"""

import itertools
import time

from harness import Spread, report

from phoretic_fem import Case, Simulation

REPEATS = 3
SMALL = {"mesh.degree": 6, "mesh.radial_cells": 10, "mesh.angular_cells": 10}
SPRING = {"parameters.k": 0.012, "physics.force": "-k*position", "initial.dipole": 0}
# Each event has its case, the range of Pe, the highest m, and the second key with its end.
EVENTS = {
    "a branch point": ({"physics.sink": 0.04}, (5, 7), 0, "physics.sink", 0.25),
    "a fold": ({"physics.force": 0.003, "physics.sink": 0.04, "initial.dipole": -0.3}, (7, 5), 0,
               "physics.force", 0.001),
    "a Hopf point": (SPRING, (5, 6.5), 0, "parameters.k", 0.006),
    "a Hopf point of m = 3": ({}, (24, 25), 3, "physics.force", 0.01),
}  # fmt: skip


def simulation(settings, start=None):
    return Simulation(Case.load(None, settings), start=start)


def timed(job, *arguments, **options):
    began = time.process_time()
    summary = job(*arguments, out=False, quiet=True, **options)
    return summary, time.process_time() - began


def compare(sides):
    """Report some jobs against the first. They take turns, after a round that fills the cache."""
    times = {name: Spread() for name in sides}
    for repeat, (name, job) in itertools.product(range(1 + REPEATS), sides.items()):
        seconds = job()[1]
        if repeat:
            times[name].append(seconds)
    base = next(iter(times.values()))
    for name, spread in times.items():
        report(name, spread, "s", base)


def boundaries():
    print("  A point of a boundary, over one of its branch, at degree 6. The target is ×4 or less.")
    for name, (settings, (first, last), highest, key, end) in EVENTS.items():
        settings = SMALL | settings | {"physics.peclet": first}
        near = simulation(settings).stability(out=False, quiet=True, azimuthal=highest)
        branch, seconds = timed(
            simulation(settings, near).continuation, "physics.peclet", last, azimuthal=highest
        )
        base = Spread([seconds / branch.points])
        line, seconds = timed(simulation(settings, branch).continuation, key, end, event=0)
        report(name, Spread([seconds / line.points]), "s", base)


def slopes():
    print("  A pattern with fifty parameters. The target is ×2 or less.")
    keys = [f"parameters.a{n}" for n in range(1, 51)]
    waves = "".join(f" + a{n}*cos({n}*theta)" for n in range(1, 51))
    settings = {key: 0.1 / n**4 for n, key in enumerate(keys, 1)}
    patterned = simulation(settings | {"physics.activity": f"1{waves}"})
    compare(
        {
            "the plain job": lambda: timed(patterned.steady),
            "with fifty slopes": lambda: timed(patterned.steady, slopes=keys),
        }
    )


def warm_start():
    print("  The swimmer at Pe = 10.5, and from that at 10. The target is ×0.33 or less.")
    start, _ = timed(simulation({}).steady)
    nearby = {"physics.peclet": 10.5}
    compare(
        {
            "cold": lambda: timed(simulation(nearby).steady),
            "warm": lambda: timed(simulation(nearby, start).steady),
        }
    )


warm_start()
slopes()
boundaries()
