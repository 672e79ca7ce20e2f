"""Follow the solute around a swimmer with a callback, and stop once the speed has settled.

./launch mpirun -n 2 python examples/driver.py
"""

from pathlib import Path

from mpi4py import MPI

import ufl
from dolfinx import fem

from phoretic_fem import Case, Simulation, State

comm = MPI.COMM_WORLD
speeds: list[float] = []


def report(state: State) -> None:
    """Called on every rank, at each row of the time series."""
    c = state.concentration
    rho = ufl.SpatialCoordinate(c.function_space.mesh)[1]
    dx = ufl.dx(degree=18)
    solute = comm.allreduce(fem.assemble_scalar(fem.form(2 * ufl.pi * rho * c * dx)))
    if comm.rank == 0:
        print(f"t = {state.time:6g}   U = {state.speed:.7f}   solute = {solute:.1f}")
    if speeds and abs(state.speed - speeds[-1]) < 1e-6:
        state.stop()
    speeds.append(state.speed)


changes = {"physics.peclet": 15, "time.end": 10_000, "output.every": 200}
case = Case.load(Path(__file__).with_name("swimmer.toml"), changes)
summary = Simulation(case, comm=comm).run(callbacks=[report])
if comm.rank == 0:
    print(f"settled at U = {summary.speed:.7f}; results in {summary.folder}")
