"""A swimmer whose solute decays in pairs, and whose slip saturates where solute is plentiful.

./launch mpirun -n 2 python examples/own_physics.py
"""

from mpi4py import MPI

import ufl

from phoretic_fem import Case, Simulation


def recombination(f):
    """0.1 c², on the left side of the transport equation."""
    return 0.1 * f.rho * f.c**2 * f.q * f.dx


def saturating_slip(f):
    """v_s = M t·∇c / (1 + c/4)."""
    return f.mobility * ufl.dot(f.t, ufl.grad(f.c)) / (1 + f.c / 4)


case = Case.load(None, {"physics.peclet": 14, "mesh.tolerance": 1e-5, "time.end": 4000})
simulation = Simulation(case, terms=[recombination], slip=saturating_slip)
marched = simulation.run(quiet=True)
found = simulation.stability(count=1, quiet=True)

if MPI.COMM_WORLD.rank == 0:
    print(f"marched U = {marched.speed:.7f}")
    print(f"steady  U = {found.speed:.7f}, {'stable' if found.stable else 'unstable'}")
