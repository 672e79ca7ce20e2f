"""The free sphere at Pe = 30 in three dimensions, in Dedalus: spherical harmonics and SBDF2.

    python benchmarks/peers/dedalus_3d.py DEGREES POINTS STEP END

Lamb's solution is filled in, so there is no flow solve. Diffusion is implicit. The output is one
JSON object, with the velocity every 10 units of time.
"""

import json
import logging
import sys
import time

import dedalus.public as d3
import numpy as np

logging.disable(logging.INFO)
degrees, points, step, end = int(sys.argv[1]), int(sys.argv[2]), *map(float, sys.argv[3:5])
PECLET, R, DIPOLE, QUADRUPOLE = 30, 100, (0.06, 0.0, 0.08), 0.1

coords = d3.SphericalCoordinates("phi", "theta", "r")
dist = d3.Distributor(coords, dtype=np.float64)
shape = 2 * degrees, degrees, points
shell = d3.ShellBasis(coords, shape, radii=(1, R), dealias=3 / 2, dtype=np.float64)
phi, theta, r = dist.local_grids(shell)
c, u = dist.Field(bases=shell), dist.VectorField(coords, bases=shell)
first, second = (dist.Field(bases=shell.outer_surface) for _ in range(2))


def lift(tau, mode):
    return d3.Lift(tau, shell.derivative_basis(2), mode)


def filled(profile):
    """The field in which each harmonic of degree l has this radial profile."""
    field = dist.Field(bases=shell)
    layout = dist.layouts[1]  # harmonics on the radial grid
    degree = layout.local_group_arrays(field.domain, scales=1)[1]
    field[layout] = profile(degree.filled(0).astype(float)) * (degree.filled(0) > 0)
    return field


# The flow of the slip ∇ₛY is T(r) ∇ₛY along the spheres, and a multiple of Y across them.
along = filled(
    lambda n: np.where(n == 1, 2 / 3 + r**-3 / 3, ((2 - n) * r**-n + n * r ** (-n - 2)) / 2)
)
across = filled(
    lambda n: np.where(n == 1, 2 / 3 * (1 - r**-3), n * (n + 1) / 2 * (r**-n - r ** (-n - 2)))
)
slopes = d3.grad(along).evaluate()
slopes.change_scales(1)
u["g"] = r * slopes["g"]
u["g"][2] = across["g"]
responses = u["c"].copy()

problem = d3.IVP([c, first, second], namespace=locals())
problem.add_equation("dt(c) - lap(c)/PECLET + lift(first, -1) + lift(second, -2) = -u@grad(c)")
problem.add_equation("radial(grad(c)(r=1)) = -1")
problem.add_equation("c(r=R) = 0")
solver = problem.build_solver(d3.SBDF2)

normal = np.array(
    np.broadcast_arrays(np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta))
)
c["g"] = 1 / r - 1 / R - np.tensordot(DIPOLE, normal, 1) * (r**-2 - R**-2)
c["g"] += QUADRUPOLE * (1.5 * np.cos(theta) ** 2 - 0.5) * (r**-3 - R**-3)
on_surface, weights = c(r=1), np.polynomial.legendre.leggauss(degrees)[1][:, None]


def velocity():
    """−2 ⟨c n⟩."""
    surface = on_surface.evaluate()
    surface.change_scales(1)
    return (-(normal * surface["g"] * weights).sum(axis=(1, 2, 3)) / (2 * degrees)).tolist()


velocities, steps = [], round(end / step)
for count in range(1, steps + 1):
    u["c"] = responses * on_surface.evaluate()["c"]
    solver.step(step)
    if count == 3:  # the first ones factorise
        began = time.process_time()
    if count % round(10 / step) == 0:
        velocities.append(velocity())
seconds = (time.process_time() - began) / (steps - 3) / step
print(json.dumps({"velocities": velocities, "seconds_per_time": seconds}))
