"""The swimmer at Pe = 10 in pyoomph, solved so many times from scratch.

    python benchmarks/peers/pyoomph_steady.py TIMES [RADIAL_CELLS ANGULAR_CELLS]

The last line of the output is one JSON object, with the seconds that the last solve took.
"""

import json
import sys
import time

from pyoomph_swimmer import swimmer

for _ in range(int(sys.argv[1])):
    began = time.perf_counter()
    with swimmer(10, map(int, sys.argv[2:] or (24, 20))) as (_, speed):
        seconds = time.perf_counter() - began
print(json.dumps({"speed": speed, "solving": seconds}))
