"""Time pypesh's finite-element Sherwood number of a sphere in Stokes flow.

    python benchmarks/peers/pypesh_sherwood.py --repeats 3

The output is one JSON object. As here, Pe is based on the radius, and Sh is 1 for diffusion
alone. pypesh keeps its meshes in memory and in the working folder: `seconds` are those of calls
that find neither, and `cached_seconds` of calls that find the mesh in memory.
"""

import argparse
import contextlib
import json
import sys
import tempfile
import time
from importlib import metadata

from pypesh import fem
from threadpoolctl import threadpool_limits

PECLETS = (10, 100, 1000)
# The no-slip sphere is then the absorbing one.
BALL_RADIUS = 1.0


def timed(peclet):
    start = time.perf_counter()
    sherwood = fem.sherwood_fem(peclet, BALL_RADIUS)
    return float(sherwood), time.perf_counter() - start


def measure(peclet, repeats):
    seconds, cached_seconds = [], []
    for _ in range(repeats):
        with without_meshes():
            sherwood, cold = timed(peclet)
            _, cached = timed(peclet)
        seconds.append(cold)
        cached_seconds.append(cached)
    return {
        "peclet": peclet,
        "sherwood": sherwood,
        "seconds": seconds,
        "cached_seconds": cached_seconds,
    }


@contextlib.contextmanager
def without_meshes():
    fem._get_mesh.cache_clear()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be positive")
    threadpool_limits(1)

    # Whatever the libraries print would spoil the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        with without_meshes():
            timed(PECLETS[-1])  # pays for the imports that a first call makes
        cases = [measure(peclet, options.repeats) for peclet in PECLETS]
    print(json.dumps({"version": metadata.version("pypesh"), "cases": cases}))


if __name__ == "__main__":
    main()
