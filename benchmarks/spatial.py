"""The free sphere at Pe = 30 in three dimensions, from a start with no axis of symmetry.

    [mpirun -n 2] python benchmarks/spatial.py [KEY=VALUE…]

The output is one JSON object, with the velocity every 10 units of time. Its `limit` is the
time that the products in the cells would take at the measured peak.
"""

import json
import sys
import time
import timeit

import numpy as np
from harness import SPATIAL

from phoretic_fem import Case, Simulation
from phoretic_fem.case.reading import parse_assignment

case = Case.load(None, SPATIAL | dict(map(parse_assignment, sys.argv[1:])))
simulation, clock = Simulation(case), []
run = simulation.run(out=False, quiet=True, callbacks=[lambda _: clock.append(time.process_time())])


def peak():
    square = np.ones((480, 480))
    return 2 * len(square) ** 3 / min(timeit.repeat(lambda: square @ square, number=1, repeat=30))


def flops():
    """Count an iteration's products in the cells: seven transforms in φ, and sum factorisation."""
    mesh = case.mesh
    n = mesh.degree + 1
    m = mesh.degree + 2
    harmonics = 2 * (mesh.azimuthal_modes + 1)
    angles = 3 * mesh.azimuthal_modes // 4 + 1  # in one quadrant
    one_way = n * m * (n + m)  # which is halved by the tables' symmetry
    per_cell = harmonics * (7 * 2 * m * m * angles + 9 * one_way)
    return mesh.rings * mesh.angular_cells * per_cell


found = {
    "velocities": run.result.timeseries[1:][["ux", "uy", "speed"]].tolist(),
    "seconds_per_time": (clock[-1] - clock[0]) / run.time,
    "limit": run.iterations * flops() / peak() / run.time,
    "iterations": run.iterations,
    "warnings": run.warnings,
}
if simulation.comm.rank == 0:
    print(json.dumps(found))
