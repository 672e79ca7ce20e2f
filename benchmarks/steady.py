"""The swimmer at Pe = 10 to 1e-6, solved so many times.

    python benchmarks/steady.py TIMES

The output is one JSON object, with the seconds that the last solve took.
"""

import json
import sys
import time

from phoretic_fem import Case, Simulation

for _ in range(int(sys.argv[1])):
    began = time.perf_counter()
    found = Simulation(Case.load(None, {"mesh.tolerance": 1e-6})).steady(out=False, quiet=True)
print(json.dumps({"speed": found.speed, "solving": time.perf_counter() - began}))
