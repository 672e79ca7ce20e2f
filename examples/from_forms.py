"""A model of one's own, from the imported forms and DOLFINx alone.

A Janus particle swims in a solvent whose solute diffuses more slowly where it is crowded. Its
product also sticks to it, and poisons the catalyst.

./launch mpirun -n 2 python examples/from_forms.py
"""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import gmsh
import numpy as np
import ufl
from dolfinx import fem, io
from dolfinx.fem.petsc import NonlinearProblem
from scipy.optimize import newton

from phoretic_fem.forms import stokes, surface, transport

PECLET, CROWDING, STICKING = 2.0, 1.0, 0.5
comm = MPI.COMM_WORLD

gmsh.initialize(["", "-v", "0"])
gmsh.open(str(Path(__file__).parents[1] / "meshes/annulus.geo"))
gmsh.model.mesh.generate(2)
data = io.gmsh.model_to_mesh(gmsh.model, comm, rank=0, gdim=2)
mesh, tag = data.mesh, {name: group.tag for name, group in data.physical_groups.items()}

spaces = [fem.functionspace(mesh, ("Lagrange", 4)) for _ in range(4)]
psi, Omega, c, poison = unknowns = [fem.Function(space) for space in spaces]
chi, phi, q, w = ufl.TestFunctions(ufl.MixedFunctionSpace(*spaces))
(z, rho), n, speed = ufl.SpatialCoordinate(mesh), -ufl.FacetNormal(mesh), fem.Constant(mesh, 0.0)
dx, ds = ufl.dx(mesh, degree=11), ufl.ds(mesh, subdomain_data=data.facet_tags, degree=11)
place = {"z": z, "rho": rho, "n": n}
measures = {"dx": dx, "ds": ds(tag["particle"])}

flow = stokes.FlowFields(
    psi=psi, Omega=Omega, chi=chi, phi=phi, ds_outer=ds(tag["outer"]), **place, **measures
)
solute = transport.TransportFields(c=c, q=q, psi=psi, **place, **measures)
layer = replace(solute, c=poison, q=w)
stuck = STICKING * c * (1 - poison) - poison
slip = stokes.phoretic_slip(stokes.SlipFields(c=c, mobility=1.0, **place))
equations = (
    stokes.vorticity_definition(flow)
    + stokes.vorticity_balance(flow)
    + stokes.surface_slip(flow, slip)
    + stokes.stokeslet_far_field(flow, speed)
    + transport.advection(solute, PECLET)
    + transport.diffusion(replace(solute, c=ufl.ln(1 + CROWDING * c) / CROWDING))
    + transport.emission(solute, (1 + z) * (1 - poison) - stuck)
    + surface.diffusion(layer)
    + transport.emission(layer, stuck)
    + fem.Constant(mesh, 0.0) * (psi * chi + poison * w) * dx  # room for the boundary conditions
)


def nodes(*curves):
    facets = np.concatenate([data.facet_tags.find(tag[name]) for name in curves])
    return fem.locate_dofs_topological(spaces[0], 1, facets)


# The poison has a value at every node, and is held at 0 off the surface.
off_surface = np.delete(np.arange(len(c.x.array), dtype=np.int32), nodes("particle"))
held = nodes("particle", "axis"), nodes("axis"), nodes("outer"), off_surface
problem = NonlinearProblem(
    list(ufl.extract_blocks(equations)), unknowns, kind="mpi", petsc_options_prefix="own_",
    bcs=[fem.dirichletbc(0.0, where, space) for where, space in zip(held, spaces, strict=True)],
    petsc_options={
        "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200,
        "snes_atol": 1e-9, "snes_linesearch_type": "none", "snes_error_if_not_converged": True,
    },
)  # fmt: skip
lifting = fem.Function(spaces[0])
lifting.x.array[nodes("particle")] = spaces[0].tabulate_dof_coordinates()[nodes("particle"), 1] ** 2
force = fem.form(stokes.hydrodynamic_force(flow, lifting))


def fluid_force(trial):
    speed.value = trial
    problem.solve()
    return comm.allreduce(fem.assemble_scalar(force))


found = newton(fluid_force, -0.1, tol=1e-8)
if comm.rank == 0:
    print(f"U = {found:.6f}")
