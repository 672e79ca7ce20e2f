"""Where a swimmer stops being stable in three dimensions: under a force, and as a drop.

    ./launch mpirun -n 2 python examples/off_axis.py runs/off-axis

Each rank takes some of the particles, and raises Pe until a mode grows.
"""

import functools
import sys
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from scipy.optimize import brentq

from phoretic_fem import Case, Simulation

MESH = {"degree": 6, "radial_cells": 10, "angular_cells": 12, "first_cell": 0.25}
LOWEST_PECLET = 23.0  # at which all of these particles are stable
HIGHEST_PECLET = 120
FORCES = [0, 0.01, 0.03, 0.1]
# Each drop's viscosity ratio and slip ratio.
DROPS = [(0.1, 0), (100, 0), (0.1, 3), (1, 3), (10, 3), (1, 1)]

out = Path(sys.argv[1])
world = MPI.COMM_WORLD


class Disturbance(NamedTuple):
    """A mode of the azimuthal wavenumber m. Of two, the one that grows faster is the greater."""

    growth_rate: float
    m: int
    frequency: float


def least_stable(steady):
    """Return the disturbance of a steady state that grows fastest, or that decays most slowly."""
    # A stable state may have no eigenvalue listed, and the root finder still needs a number.
    disturbances = [Disturbance(-0.02, 0, 0)]
    for mode in steady.azimuthal:
        for growth_rate, frequency in mode["eigenvalues"]:
            disturbances.append(Disturbance(growth_rate, mode["m"], frequency))
    if not steady.stable:
        growth_rate, _ = steady.eigenvalues[0]
        disturbances.append(Disturbance(growth_rate, 0, 0))
    return max(disturbances)


def onset(name, particle, peclet_factor):
    """Raise Pe by a factor at a time until a mode grows, and describe where it begins to."""
    folders = {}

    @functools.cache
    def disturbance_at(peclet):
        """Find the steady state from the one at the nearest lower Pe, and its worst mode."""
        lower = [known for known in folders if known < peclet]
        start = folders[max(lower)] if lower else None
        settings = {"physics.peclet": peclet, "initial.from": start, "output.picture": False}
        case = Case.load(None, {"mesh": MESH} | particle | settings)
        folders[peclet] = out / name.replace(" ", "_") / f"{peclet:.6f}"
        simulation = Simulation(case, MPI.COMM_SELF)
        steady = simulation.stability(folders[peclet], count=1, azimuthal=6, quiet=True)
        return least_stable(steady)

    def growth_rate(peclet):
        return disturbance_at(peclet).growth_rate

    low = LOWEST_PECLET
    high = LOWEST_PECLET
    while growth_rate(high) < 0:
        if high == HIGHEST_PECLET:
            return f"stable up to Pe = {high}"
        low = high
        high = min(high * peclet_factor, HIGHEST_PECLET)
    peclet = brentq(growth_rate, low, high, xtol=0.01)
    first = disturbance_at(peclet)
    return f"m = {first.m} grows from Pe = {peclet:.1f}, at the frequency {first.frequency:.3f}"


searches = []
for force in FORCES:
    searches.append((f"force {force}", {"physics.force": force}, 1.08))
for viscosity_ratio, slip_ratio in DROPS:
    drop = {"kind": "drop", "viscosity_ratio": viscosity_ratio, "slip_ratio": slip_ratio}
    searches.append((f"drop {viscosity_ratio} {slip_ratio}", {"particle": drop}, 1.15))

for name, particle, peclet_factor in searches[world.rank :: world.size]:
    print(f"{name}: {onset(name, particle, peclet_factor)}", flush=True)
