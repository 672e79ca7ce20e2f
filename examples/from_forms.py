"""A model of one's own, from the imported forms, Gmsh and DOLFINx alone.

A Janus particle swims in a solvent whose solute diffuses more slowly where it is crowded. Its
product also sticks to it, and poisons the catalyst.

    ./launch mpirun -n 2 python examples/from_forms.py

The script makes its own mesh, so a copy of it runs in any folder.
"""

from dataclasses import replace

from mpi4py import MPI

import gmsh
import numpy as np
import ufl
from dolfinx import fem, io
from dolfinx.fem.petsc import NonlinearProblem
from scipy.optimize import newton

from phoretic_fem.forms import stokes, surface, transport

PECLET = 2.0
CROWDING = 1.0  # the diffusivity is 1/(1 + CROWDING c)
STICKING = 0.5  # the rate at which solute sticks to a clean surface
OUTER_RADIUS = 100
DEGREE = 4
QUADRATURE_DEGREE = 11

comm = MPI.COMM_WORLD


def half_annulus(rings=15, cells_per_quarter=8, growth=1.34):
    """Mesh the fluid between the unit sphere and the outer sphere, with z as x and ρ as y.

    Each ring of cells is `growth` times as wide as the one within it.
    """
    gmsh.initialize(["", "-v", "0"])
    geo = gmsh.model.geo
    centre = geo.addPoint(0, 0, 0)
    directions = [(1, 0), (0, 1), (-1, 0)]  # to the front, the equator and the rear
    inner = [geo.addPoint(z, rho, 0) for z, rho in directions]
    outer = [geo.addPoint(OUTER_RADIUS * z, OUTER_RADIUS * rho, 0) for z, rho in directions]
    spokes = [geo.addLine(start, end) for start, end in zip(inner, outer, strict=True)]
    inner_arcs = [geo.addCircleArc(inner[i], centre, inner[i + 1]) for i in range(2)]
    outer_arcs = [geo.addCircleArc(outer[i], centre, outer[i + 1]) for i in range(2)]
    quarters = []
    for i in range(2):
        loop = geo.addCurveLoop([spokes[i], outer_arcs[i], -spokes[i + 1], -inner_arcs[i]])
        quarters.append(geo.addPlaneSurface([loop]))

    for spoke in spokes:
        geo.mesh.setTransfiniteCurve(spoke, rings + 1, "Progression", growth)
    for arc in inner_arcs + outer_arcs:
        geo.mesh.setTransfiniteCurve(arc, cells_per_quarter + 1)
    for quarter in quarters:
        geo.mesh.setTransfiniteSurface(quarter)
        geo.mesh.setRecombine(2, quarter)  # into quadrilaterals
    geo.synchronize()

    gmsh.model.addPhysicalGroup(1, inner_arcs, name="particle")
    gmsh.model.addPhysicalGroup(1, outer_arcs, name="outer")
    gmsh.model.addPhysicalGroup(1, [spokes[0], spokes[-1]], name="axis")
    gmsh.model.addPhysicalGroup(2, quarters, name="fluid")
    gmsh.option.setNumber("Mesh.ElementOrder", 3)  # the highest that DOLFINx's reader takes
    gmsh.model.mesh.generate(2)
    mesh_data = io.gmsh.model_to_mesh(gmsh.model, comm, rank=0, gdim=2)
    gmsh.finalize()
    return mesh_data


# The mesh, its measures and its coordinates.
mesh_data = half_annulus()
mesh = mesh_data.mesh
tags = {name: group.tag for name, group in mesh_data.physical_groups.items()}
dx = ufl.dx(mesh, degree=QUADRATURE_DEGREE)
ds = ufl.ds(mesh, subdomain_data=mesh_data.facet_tags, degree=QUADRATURE_DEGREE)
z, rho = ufl.SpatialCoordinate(mesh)
normal = -ufl.FacetNormal(mesh)  # into the fluid

# The unknowns, and the fields that the forms take.
spaces = [fem.functionspace(mesh, ("Lagrange", DEGREE)) for _ in range(4)]
unknowns = [fem.Function(space) for space in spaces]
psi, Omega, c, poison = unknowns
chi, phi, q, w = ufl.TestFunctions(ufl.MixedFunctionSpace(*spaces))
speed = fem.Constant(mesh, 0.0)

place = {"z": z, "rho": rho, "n": normal}
measures = {"dx": dx, "ds": ds(tags["particle"])}
flow = stokes.FlowFields(
    psi=psi, Omega=Omega, chi=chi, phi=phi, ds_outer=ds(tags["outer"]), **place, **measures
)
solute = transport.TransportFields(c=c, q=q, psi=psi, **place, **measures)
layer = replace(solute, c=poison, q=w)

# The equations. The crowded solute's flux is −∇ of its Kirchhoff potential.
slip = stokes.phoretic_slip(stokes.SlipFields(c=c, mobility=1.0, **place))
potential = ufl.ln(1 + CROWDING * c) / CROWDING
production = (1 + z) * (1 - poison)
adsorption = STICKING * c * (1 - poison) - poison
equations = (
    stokes.vorticity_definition(flow)
    + stokes.vorticity_balance(flow)
    + stokes.surface_slip(flow, slip)
    + stokes.stokeslet_far_field(flow, speed)
    + transport.advection(solute, PECLET)
    + transport.diffusion(replace(solute, c=potential))
    + transport.emission(solute, production - adsorption)
    + surface.diffusion(layer)
    + transport.emission(layer, adsorption)
    # This zero gives the matrix the diagonal entries that the boundary conditions need.
    + fem.Constant(mesh, 0.0) * (psi * chi + poison * w) * dx
)


def nodes_on(*curves):
    """Return the nodes on the named curves, which are the same in all four spaces."""
    facets = np.concatenate([mesh_data.facet_tags.find(tags[name]) for name in curves])
    return fem.locate_dofs_topological(spaces[0], 1, facets)


def zero_at(nodes, unknown):
    """Return the condition that an unknown is 0 at these nodes."""
    return fem.dirichletbc(0.0, nodes, unknown.function_space)


# The poison has a value at every node, so it is held at 0 off the surface.
on_surface = nodes_on("particle")
off_surface = np.delete(np.arange(len(poison.x.array), dtype=np.int32), on_surface)
conditions = [
    zero_at(nodes_on("particle", "axis"), psi),
    zero_at(nodes_on("axis"), Omega),
    zero_at(nodes_on("outer"), c),
    zero_at(off_surface, poison),
]
problem = NonlinearProblem(
    list(ufl.extract_blocks(equations)),
    unknowns,
    bcs=conditions,
    kind="mpi",
    petsc_options_prefix="own_",
    petsc_options={
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 200,  # extra working memory, in percent
        "snes_atol": 1e-9,
        "snes_linesearch_type": "none",
        "snes_error_if_not_converged": True,
    },
)

# The particle is free, so it moves at the speed at which the fluid's force vanishes.
lifting = fem.Function(spaces[0])
lifting.x.array[on_surface] = spaces[0].tabulate_dof_coordinates()[on_surface, 1] ** 2
force = fem.form(stokes.hydrodynamic_force(flow, lifting))


def force_at(trial_speed):
    """Solve for the steady state at a given speed, and return the fluid's force."""
    speed.value = trial_speed
    problem.solve()
    return comm.allreduce(fem.assemble_scalar(force))


free_speed = newton(force_at, x0=-0.1, tol=1e-8)
if comm.rank == 0:
    print(f"U = {free_speed:.6f}")
