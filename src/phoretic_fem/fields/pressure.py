"""Recover the pressure from Ω = ρω. In Stokes flow of unit viscosity, ∇p = (−Ω_ρ, Ω_z)/ρ."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.outline import first_copies
from phoretic_fem.fields.reference import Array, gauss

# A rule along the outer sphere ignores the edges of the cells, so it needs many points.
_SPHERE_POINTS = 400


def pressure(solved: CellFields, viscosity_ratio: float) -> CellFields:
    """Return fields that hold the `pressure` alone, given those of an axisymmetric flow.

    It is 0 at infinity, at the +z end of a tube, or far out along plane walls. Within a drop, whose
    viscosity is `viscosity_ratio` times the fluid's, its mean is 0.
    """
    outer, _ = _integrate_gradient(solved)
    fields = replace(solved, values={"pressure": outer}, inside=None)
    points, weights = _datum_surface(solved)
    outer -= np.average(fields.evaluate("pressure", points, extend=True), weights=weights)
    if solved.inside is None:
        return fields
    inner, mean = _integrate_gradient(solved.inside)
    inside = replace(solved.inside, values={"pressure": viscosity_ratio * (inner - mean)})
    return replace(fields, inside=inside)


def _datum_surface(solved: CellFields) -> tuple[Array, Array]:
    """Return the points and the weights of a surface over which the mean pressure is to be 0."""
    if solved.bore is not None:
        return solved.bore.section()
    if solved.planes is not None:
        return solved.planes.rim()
    # The pressure is harmonic and decays, so its mean over any sphere around the particle is 0.
    shares, weights = gauss(_SPHERE_POINTS)
    theta = np.pi * shares
    points = solved.outer_radius * np.column_stack([np.cos(theta), np.sin(theta)])
    return points, weights * np.sin(theta)


def _integrate_gradient(solved: CellFields) -> tuple[Array, float]:
    """Find the continuous field whose gradient is nearest to ∇p, by least squares.

    Return its nodal values, which are right up to a constant, and its mean over the volume.
    """
    places, weights = solved.cell.quadrature(solved.degree + 2)
    basis = solved.cell.basis(solved.field_nodes)
    jacobians = solved.jacobians(places)
    areas = weights * np.abs(np.linalg.det(jacobians))
    volumes = areas * solved.positions(places)[..., 1]
    Omega_z, Omega_rho = np.moveaxis(solved.gradient("weighted_vorticity", places), -1, 0)
    # The volume's factor ρ cancels the 1/ρ of ∇p.
    weighted_gradients = areas[..., None] * np.stack([-Omega_rho, Omega_z], axis=-1)

    cell_count = len(solved.points)
    node_count = len(solved.field_nodes)
    slopes = basis.slopes(places).swapaxes(0, 1)
    stiffnesses = np.empty((cell_count, node_count, node_count))
    loads = np.empty((cell_count, node_count))
    for cell, inverse_jacobians in enumerate(np.linalg.inv(jacobians)):
        # Each place has two rows, for ∂/∂z and ∂/∂ρ.
        basis_gradients = (inverse_jacobians @ slopes).reshape(-1, node_count)
        stiffnesses[cell] = basis_gradients.T * volumes[cell].repeat(2) @ basis_gradients
        loads[cell] = weighted_gradients[cell].ravel() @ basis_gradients

    values = _assemble_and_solve(solved, stiffnesses, loads)
    return values, float(np.average(values @ basis(places).T, weights=volumes))


def _assemble_and_solve(mesh: CellFields, stiffnesses: Array, loads: Array) -> Array:
    """Solve a Neumann problem given cell by cell, and return its nodal values as (cells, nodes).

    The first node is held at 0, which fixes the free constant.
    """
    copies = first_copies(mesh.positions(mesh.field_nodes).reshape(-1, 2))
    dofs = np.unique(copies, return_inverse=True)[1].reshape(loads.shape)
    node_count = len(mesh.field_nodes)
    rows = dofs.repeat(node_count)
    columns = np.tile(dofs, node_count).ravel()
    matrix = scipy.sparse.csc_array((stiffnesses.ravel(), (rows, columns)))
    load = np.bincount(dofs.ravel(), loads.ravel())
    # What remains is symmetric and positive definite, so it needs no pivoting.
    factors = scipy.sparse.linalg.splu(
        matrix[1:, 1:], "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    return np.append(0, factors.solve(load[1:]))[dofs]
