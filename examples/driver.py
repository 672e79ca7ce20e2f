"""Follow the solute around a swimmer with a callback, and stop once the speed has settled.

    ./launch mpirun -n 2 python examples/driver.py [FOLDER]

Given a folder, it resumes the work in it, so `slurm/requeue.sh` can run it. If a signal stops the
run, the uncaught `Interrupted` ends this script with one line and status 75.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import ufl
from dolfinx import fem

from phoretic_fem import Case, Simulation, State

comm = MPI.COMM_WORLD
speeds: list[float] = []


def report(state: State) -> None:
    """Print the speed and the total solute, and stop the run if the speed has not changed.

    Every rank calls this, at each row of the time series.
    """
    c = state.concentration
    _, rho = ufl.SpatialCoordinate(c.function_space.mesh)
    integral = fem.form(2 * ufl.pi * rho * c * ufl.dx(degree=18))
    solute = comm.allreduce(fem.assemble_scalar(integral))
    if comm.rank == 0:
        print(f"t = {state.time:6g}   U = {state.speed:.7f}   solute = {solute:.1f}")
    if speeds and abs(state.speed - speeds[-1]) < 1e-6:
        state.stop()
    speeds.append(state.speed)


changes = {"physics.peclet": 15, "time.end": 10_000, "output.every": 200}
case = Case.load(Path(__file__).with_name("swimmer.toml"), changes)
folder = sys.argv[1] if len(sys.argv) > 1 else None
simulation = Simulation(case, comm=comm)
summary = simulation.run(folder, callbacks=[report], resume=folder is not None)
if comm.rank == 0:
    print(f"settled at U = {summary.speed:.7f}; results in {summary.folder}")
