"""The least time that this machine could take for the tuned path's step, at Pe = 80 and Δt = 0.1.

Each iteration has to read its tables once and to do their arithmetic. The limit is the longer of
the two, at the bandwidth measured for a working set of that size and at the measured peak.
It counts no factorisation and no interpreter, and reaches into the package for the sizes.
"""

import json
import sys
import time

from mpi4py import MPI

import numpy as np
from harness import CHAOS

from phoretic_fem import Case
from phoretic_fem.models.script import Script
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem
from phoretic_fem.systems.marching import march_of

# An iteration reads or writes ψ, c, the old c, the residual and the new c.
VECTORS = 5


def seconds(task, repeats=40):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return np.median(times)


def work(transport, table, degree):
    """The bytes and the floating-point operations of one iteration on a zone."""
    (solver,), (terms,) = transport._factor.solvers.values(), transport._species.values()
    zone = transport._zone
    n, m = degree + 1, degree + 2
    lines = 7 * n + 8 * m  # each of about m n / 2 products and sums, by their symmetry
    flops = len(zone.cells) * (lines * (m * n + m + n) + 12 * m * m)
    flops += 2 * sum(part.size for part in (solver._forward[0], solver._backward[0]))
    flops += 2 * sum(part.size for part in table.parts[2:])
    entries = solver.edges._solver._ksp.getPC().getFactorMatrix().getInfo()["nz_used"]
    tables = [*terms._tables[:2], *solver._forward, *solver._backward, *table.parts]
    size = sum(part.nbytes for part in tables) + 8 * entries + 8 * VECTORS * len(zone.nodes)
    return np.array([size, flops + 2 * entries])


with AxisymmetricSystem(
    Case.load(None, CHAOS | {"time.end": 500}), MPI.COMM_SELF, Script()
) as problem:
    problem.path.prepare()
    march = march_of(problem, problem.start())
    steps = sum(1 for _ in march.accepted_steps())
    degree, near = problem.domain.degree, problem.path.near
    counts = np.array([march.solver.iterations - near.iterations, near.iterations]) / steps
    each = np.array(
        [
            work(problem.path.transport.fluid, problem.path.flow.responses._table, degree),
            work(near._transport, near._table, degree),
        ]
    )

data, square = np.ones(int(each[:, 0].sum()) // 8), np.ones((480, 480))
bandwidth = data.nbytes / seconds(lambda: data @ data)
peak = 2 * len(square) ** 3 / seconds(lambda: square @ square)
size, flops = counts @ each
account = (
    f"{counts[0]:.2f} whole and {counts[1]:.2f} near iterations a step: {size / 1e6:.1f} MB at "
    f"{bandwidth / 1e9:.0f} GB/s, and {flops / 1e6:.1f} Mflop at {peak / 1e9:.0f} Gflop/s"
)
json.dump(
    {"milliseconds": 1e3 * max(size / bandwidth, flops / peak), "account": account}, sys.stdout
)
