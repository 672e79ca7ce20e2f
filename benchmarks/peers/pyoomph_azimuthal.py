"""The swimmer at Pe = 25 and its m = 3 eigenvalue, in pyoomph, which is given a good shift.

    python benchmarks/peers/pyoomph_azimuthal.py [RADIAL_CELLS ANGULAR_CELLS]

The last line of the output is one JSON object.
"""

import json
import sys
import time

from pyoomph_swimmer import swimmer

began = time.perf_counter()
with swimmer(25, map(int, sys.argv[1:] or (20, 44)), off_axis=True) as (problem, speed):
    values, _ = problem.solve_eigenproblem(1, shift=0.005 + 0.057j, azimuthal_m=3, quiet=True)
value = [values[0].real, abs(values[0].imag)]
print(json.dumps({"speed": speed, "eigenvalue": value, "solving": time.perf_counter() - began}))
