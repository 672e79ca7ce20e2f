"""The pressure, from the vorticity: in Stokes flow ∇p = (−Ω_ρ, Ω_z)/ρ."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.outline import first_copies
from phoretic_fem.results.fields.reference import Array, gauss


def pressure(solved: CellFields, viscosity_ratio: float) -> CellFields:
    """It is 0 at infinity or at the +z end of a tube, and within a drop its mean is 0."""
    outer, _ = _integrated(solved)
    fields = replace(solved, values={"pressure": outer}, inside=None)
    # It is harmonic and decays, so its mean over any sphere around the particle is 0.
    shares, weights = gauss(400)
    theta, weights = np.pi * shares, weights * np.sin(np.pi * shares)
    rim = solved.outer_radius * np.column_stack([np.cos(theta), np.sin(theta)])
    if solved.bore:
        rim, weights = solved.bore.section()
    outer -= np.average(fields.evaluate("pressure", rim, extend=True), weights=weights)
    if solved.inside is None:
        return fields
    inner, mean = _integrated(solved.inside)
    values = {"pressure": viscosity_ratio * (inner - mean)}
    return replace(fields, inside=replace(solved.inside, values=values))


def _integrated(solved: CellFields) -> tuple[Array, float]:
    """The continuous field whose gradient fits best, up to a constant, and its mean."""
    places, weights = solved.cell.quadrature(solved.degree + 2)
    basis, jacobians = solved.cell.basis(solved.field_nodes), solved.jacobians(places)
    areas = weights * np.abs(np.linalg.det(jacobians))
    volumes = areas * solved.positions(places)[..., 1]
    Omega_z, Omega_rho = np.moveaxis(solved.gradient("weighted_vorticity", places), -1, 0)
    wanted = areas[..., None] * np.stack([-Omega_rho, Omega_z], axis=-1)

    slopes, count = basis.slopes(places).swapaxes(0, 1), len(solved.field_nodes)
    blocks, loads = np.empty((len(areas), count, count)), np.empty((len(areas), count))
    for cell, inverse in enumerate(np.linalg.inv(jacobians)):
        gradients = (inverse @ slopes).reshape(-1, count)
        blocks[cell] = gradients.T * volumes[cell].repeat(2) @ gradients
        loads[cell] = wanted[cell].ravel() @ gradients

    copies = first_copies(solved.positions(solved.field_nodes).reshape(-1, 2))
    nodes = np.unique(copies, return_inverse=True)[1].reshape(loads.shape)
    entries = nodes.repeat(count), np.tile(nodes, count).ravel()
    matrix = scipy.sparse.csc_array((blocks.ravel(), entries))[1:, 1:]
    factors = scipy.sparse.linalg.splu(
        matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    values = np.append(0, factors.solve(np.bincount(nodes.ravel(), loads.ravel())[1:]))[nodes]
    return values, float(np.average(values @ basis(places).T, weights=volumes))
