"""A swimmer whose solute decays in pairs, and whose slip saturates where solute is plentiful.

./launch mpirun -n 2 python examples/own_physics.py
"""

from mpi4py import MPI

import ufl

from phoretic_fem import Case, Simulation


def recombination(f):
    """Return the term 0.1 c², which joins the left side of the transport equation."""
    return 0.1 * f.rho * f.c**2 * f.q * f.dx


def saturating_slip(f):
    """Return the slip v_s = M t·∇c / (1 + c/4)."""
    return f.mobility * ufl.dot(f.t, ufl.grad(f.c)) / (1 + f.c / 4)


case = Case.load(None, {"physics.peclet": 14, "mesh.tolerance": 1e-5, "time.end": 4000})
simulation = Simulation(case, terms=[recombination], slip=saturating_slip)
marched = simulation.run(quiet=True)
steady = simulation.stability(count=1, quiet=True)

if MPI.COMM_WORLD.rank == 0:
    print(f"marched U = {marched.speed:.7f}")
    stability = "stable" if steady.stable else "unstable"
    print(f"steady  U = {steady.speed:.7f}, {stability}")
