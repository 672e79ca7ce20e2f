"""When the mesh moves, all that was assembled on it is made anew."""

import pytest

from support import execute, python

SCRIPT = """
from mpi4py import MPI
import numpy as np
from phoretic_fem import Case
from phoretic_fem.jobs.job import Job
from phoretic_fem.models.script import Script
from phoretic_fem.systems.marching import march_of

def shrink(points):
    'Bring the outer sphere from R = 20 to 10, and leave the particle as it is.'
    r = np.hypot(*points.T)
    return points * (r ** (np.log(10) / np.log(20)) / r)[:, None]

def final_speed(system):
    march = march_of(system, system.start())
    for stride in march.accepted_steps():
        pass
    return stride.after.speed

mesh = {{"degree": 5, "radial_cells": 8, "angular_cells": 8, "first_cell": 0.3, "outer_radius": 20}}
settings = {{"mesh": mesh | {{"azimuthal_modes": {modes}}}, "physics.peclet": 10, "time.end": 600}}
job = Job(case=Case.load(None, settings), comm=MPI.COMM_WORLD, script=Script())
with job.marching_system() as system:
    march_of(system, system.start()).advance()
    system.model.frame.move_mesh(shrink)
    speed = final_speed(system)
    if job.comm.rank == 0:
        print(speed)
"""


@pytest.mark.parametrize(("modes", "ranks"), [(0, 2), (1, 1)])
def test_a_swimmer_has_the_speed_of_the_domain_that_its_mesh_has_moved_to(modes, ranks):
    """The reference is that of a swimmer at Pe = 10 within R = 10."""
    done = execute(python("-c", SCRIPT.format(modes=modes), ranks=ranks))
    assert float(done.stdout) == pytest.approx(0.0861881, abs=2e-6)
