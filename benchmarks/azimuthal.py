"""The free swimmer at Pe = 25 and its eigenvalues up to m = 3, with no shift and no guess.

    python benchmarks/azimuthal.py

The output is one JSON object. `solving` is the time in seconds once the libraries have loaded.
"""

import json
import time

from phoretic_fem import Case, Simulation

began = time.perf_counter()
mesh = {"degree": 4, "radial_cells": 7, "angular_cells": 6, "first_cell": 0.3}
case = Case.load(None, {"physics.peclet": 25, "mesh": mesh})
found = Simulation(case).stability(out=False, count=1, azimuthal=3, quiet=True)
value = found.azimuthal[2]["eigenvalues"][0]
print(
    json.dumps({"speed": found.speed, "eigenvalue": value, "solving": time.perf_counter() - began})
)
