"""Where a swimmer stops being stable in three dimensions: under a force, and as a drop.

    ./launch mpirun -n 2 python examples/off_axis.py runs/off-axis

Each rank takes some of the particles, and raises Pe until a mode grows.
"""

import functools
import sys
from pathlib import Path

from mpi4py import MPI

from scipy.optimize import brentq

from phoretic_fem import Case, Simulation

out, world = Path(sys.argv[1]), MPI.COMM_WORLD
MESH = {"degree": 6, "radial_cells": 10, "angular_cells": 12, "first_cell": 0.25}
HIGHEST_PECLET = 120
PARTICLES = {f"force {x}": {"physics.force": x} for x in (0, 0.01, 0.03, 0.1)} | {
    f"drop {ratio} {slip}": {
        "particle": {"kind": "drop", "viscosity_ratio": ratio, "slip_ratio": slip}
    }
    for ratio, slip in [(0.1, 0), (100, 0), (0.1, 3), (1, 3), (10, 3), (1, 1)]
}


def onset(name):
    folders = {}

    @functools.cache
    def least_stable(peclet):
        """The growth rate, its m and its frequency, from the state at the nearest lower Pe."""
        start = folders.get(max((known for known in folders if known < peclet), default=None))
        settings = {"physics.peclet": peclet, "initial.from": start, "output.picture": False}
        case = Case.load(None, {"mesh": MESH} | PARTICLES[name] | settings)
        folders[peclet] = out / name.replace(" ", "_") / f"{peclet:.6f}"
        found = Simulation(case, MPI.COMM_SELF).stability(
            folders[peclet], count=1, azimuthal=6, quiet=True
        )
        listed = [(x[0], one["m"], x[1]) for one in found.azimuthal for x in one["eigenvalues"]]
        return max(
            [(-0.02, 0, 0), *listed] + [(found.eigenvalues[0][0], 0, 0)] * (not found.stable)
        )

    low = high = 23.0
    while least_stable(high)[0] < 0:
        if high == HIGHEST_PECLET:
            return f"stable up to Pe = {high}"
        low, high = high, min(high * (1.08 if "force" in name else 1.15), HIGHEST_PECLET)
    peclet = brentq(lambda peclet: least_stable(peclet)[0], low, high, xtol=0.01)
    _, m, frequency = least_stable(peclet)
    return f"m = {m} grows from Pe = {peclet:.1f}, at the frequency {frequency:.3f}"


for name in list(PARTICLES)[world.rank :: world.size]:
    print(f"{name}: {onset(name)}", flush=True)
