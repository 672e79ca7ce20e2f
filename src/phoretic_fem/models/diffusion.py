"""The steady field of a uniform particle by diffusion alone, where no closed form has it."""

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from phoretic_fem.algebra.assembly import compiled, local_matrix, numbered, with_ghosts
from phoretic_fem.algebra.linear import MUMPS, LinearSolvers
from phoretic_fem.forms import transport
from phoretic_fem.models.boundaries.surroundings import names_of
from phoretic_fem.models.form_fields import transport_fields
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array

_KEPT = 2  # that of the start, and that of the rest


def diffusion_field(model: Model, sink: float, damkohler: float, is_held: bool) -> Array:
    """Return the nodal c of a unit flux, or if the surface `is_held`, of a unit value there.

    It is 0 on the reservoirs, and is that of the mesh's shape at the start. All ranks call it.
    """
    model.frame.follow(None)
    key = (sink, damkohler, is_held)
    if key not in model.diffusion_fields:
        if len(model.diffusion_fields) >= _KEPT:
            model.diffusion_fields.clear()
        model.diffusion_fields[key] = _solved(model, *key)
    return model.diffusion_fields[key]


def _solved(model: Model, sink: float, damkohler: float, is_held: bool) -> Array:
    domain = model.domain
    f = transport_fields(domain, ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space))
    form = transport.diffusion(f) + transport.sink(f, domain.constant(sink))
    form += transport.kinetics(f, domain.constant(damkohler))
    node_count = len(domain.nodes)
    share = local_matrix(compiled(form, domain.comm))[:node_count, :node_count]

    given = np.zeros(node_count)
    is_free = np.ones(node_count, dtype=bool)
    is_free[domain.nodes_on(*names_of(model.surroundings.reservoirs))] = False
    if is_held:
        given[model.surface.nodes] = 1
        is_free[model.surface.nodes] = False
        loads = -(share @ given)
    else:
        loads = -fem.assemble_vector(compiled(transport.emission(f, 1.0), domain.comm)).array

    numbers = numbered(domain.space.dofmap.index_map, is_free).astype(PETSc.IntType)
    is_owned_free = is_free[: domain.owned]
    entries = share.tocoo()
    solvers = LinearSolvers({})
    matrix = solvers.keep(PETSc.Mat().create(domain.comm))
    matrix.setSizes([(int(is_owned_free.sum()), PETSc.DECIDE)] * 2)
    matrix.setType("aij")
    matrix.setPreallocationCOO(numbers[entries.row], numbers[entries.col])
    matrix.setValuesCOO(entries.data)
    right_side, solution = map(solvers.keep, matrix.createVecs())
    right_side.set(0.0)
    right_side.setValues(numbers[is_free], loads[is_free], addv=True)
    right_side.assemble()
    solvers.make("transport", matrix, MUMPS).solve(right_side, solution)
    owned = given[: domain.owned]
    owned[is_owned_free] = solution.array_r
    solvers.close()
    return with_ghosts(fem.Function(domain.space).x, owned)
