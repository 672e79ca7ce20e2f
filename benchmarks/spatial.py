"""The free sphere at Pe = 30 in three dimensions, from a start with no axis of symmetry.

    [mpirun -n 2] python benchmarks/spatial.py [KEY=VALUE…]

The output is one JSON object, with the velocity every 10 units of time.
"""

import json
import sys
import time

from phoretic_fem import Case, Simulation
from phoretic_fem.case.reading import parse_assignment

CASE = {
    "physics.peclet": 30, "initial.dipole": [0.06, 0, 0.08], "initial.quadrupole": 0.1,
    "mesh.degree": 6, "mesh.radial_cells": 6, "mesh.angular_cells": 5, "mesh.first_cell": 0.5,
    "mesh.azimuthal_modes": 19, "time.step": 0.5, "solver.tolerance": 1e-5, "time.end": 60,
    "output.every": 10,
}  # fmt: skip

case = Case.load(None, CASE | dict(map(parse_assignment, sys.argv[1:])))
simulation, clock = Simulation(case), []
run = simulation.run(out=False, quiet=True, callbacks=[lambda _: clock.append(time.process_time())])
rows = run.result.timeseries[1:]
found = {"velocities": rows[["ux", "uy", "speed"]].tolist(), "nodes": run.dofs}
found |= {"steps": run.steps, "iterations": run.iterations, "warnings": run.warnings}
found |= {"seconds_per_time": (clock[-1] - clock[0]) / run.time}
if simulation.comm.rank == 0:
    print(json.dumps(found | {"wall_seconds_per_time": run.stepping_seconds / run.time}))
