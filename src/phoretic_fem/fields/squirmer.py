"""What particle image velocimetry reports of a flow: its squirmer modes, and its dissipation.

Both are integrals over the particle's surface, so neither feels where the mesh ends.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy.spatial import KDTree

from phoretic_fem.fields.cellwise import CellFields, harmonics
from phoretic_fem.fields.physical import physical_fields
from phoretic_fem.fields.reference import Array, Indices, gauss

MODES = 8
# A mesh of the user's own is a unit sphere if it is within this distance of one.
_ROUND = 2e-3
_SAME_VERTEX = 1e-8
# B₁ is 0 but for the mesh's error, if it is below this share of the largest mode or this size.
_NEGLIGIBLE_SHARE = 1e-5
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class SurfaceFlow:
    """The flow on one side of the surface, in the particle's frame, at quadrature points.

    The arrays are by point and azimuth. Vectors have a last index for x, y and z.

    Attributes:
        areas: The area that each point stands for.
        places: The points.
        velocity: The velocity.
        power: The velocity times the shear stress at the viscosity 1, with the outward normal.
    """

    areas: Array
    places: Array
    velocity: Array
    power: Array

    @classmethod
    def of(cls, region: CellFields, vertices: Array) -> "SurfaceFlow":
        """Sample the fields on the cell edges that join successive `vertices` of the outline."""
        misses, nearest = KDTree(vertices).query(region.positions(region.cell.corners))
        is_on_surface = misses < _SAME_VERTEX * np.abs(vertices).max()
        parts = []
        for side, ends in enumerate(region.cell.sides):
            numbers = nearest[:, ends]
            senses = numbers[:, 1] - numbers[:, 0]
            cells = np.flatnonzero(is_on_surface[:, ends].all(axis=1) & (abs(senses) == 1))
            if len(cells):
                parts.append(_on_side(_only(region, cells), side, senses[cells]))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def squirmer_modes(self, direction: Array) -> list[float] | None:
        """Return B₁ to B₈ about a unit vector, or None if the particle is no unit sphere."""
        if np.abs(np.linalg.norm(self.places, axis=-1) - 1).max() > _ROUND:
            return None
        cosine = self.places @ direction
        # Along the surface, u_θ sin θ is −u·direction.
        weights = -(self.velocity @ direction) * self.areas / (8 * np.pi)
        return [
            float((2 * n + 1) * np.sum(weights * legendre.Legendre.basis(n).deriv()(cosine)))
            for n in range(1, MODES + 1)
        ]

    @property
    def work(self) -> float:
        """The rate at which the outer shear stress would work on a surface with this velocity."""
        return float(np.sum(self.areas * self.power))


def squirmer_parameter(modes: list[float] | None) -> float | None:
    """Return β = B₂/|B₁|, or None for a flow that has no first mode."""
    if modes is None:
        return None
    least = max(_NEGLIGIBLE_SHARE * max(map(abs, modes)), _NEGLIGIBLE)
    return modes[1] / abs(modes[0]) if abs(modes[0]) > least else None


def _only(region: CellFields, cells: Indices) -> CellFields:
    """Return some cells with their velocity, which has a last index for any harmonics."""
    some = replace(
        region,
        points=region.points[cells],
        values={name: values[cells] for name, values in region.values.items()},
        waves={name: values[cells] for name, values in region.waves.items()},
        inside=None,
    )
    return some.spectral if some.waves else physical_fields(some)


def _on_side(fields: CellFields, side: int, senses: Array) -> tuple[Array, ...]:
    """Return the arrays of a `SurfaceFlow` for one side of all cells.

    The `senses` are 1 where that side runs toward growing θ, and else −1.
    """
    shares, weights = gauss(fields.degree + MODES)
    cell = fields.cell
    places = cell.along(side, shares)
    first, last = cell.corners[cell.sides[side]]
    jacobians = fields.jacobians(places)
    tangents = senses[:, None, None] * np.einsum("d,cpdx->cpx", last - first, jacobians)
    lengths = np.linalg.norm(tangents, axis=-1)
    t = (tangents / lengths[..., None]).reshape(-1, 2)
    n = np.column_stack([t[:, 1], -t[:, 0]])
    z, rho = fields.positions(places).reshape(-1, 2).T[..., None]

    width = np.atleast_3d(fields.values["velocity_z"]).shape[2]
    count = width + 2 * MODES if width > 1 else 1
    phi = 2 * np.pi * np.arange(count) / count
    to_angles = harmonics(phi, width).T if width > 1 else np.ones((1, 1))
    basis = cell.basis(fields.field_nodes)

    def sampled(name: str) -> tuple[Array, Array, Array]:
        """Return a field, and its slopes along the tangent and the normal."""
        nodal = np.atleast_3d(fields.values[name]) @ to_angles
        slopes = np.einsum("dpn,cna->cpda", basis.slopes(places), nodal)
        gradient = np.linalg.solve(jacobians, slopes).reshape(-1, 2, count)
        along, across = (np.einsum("px,pxa->pa", way, gradient) for way in (t, n))
        return (basis(places) @ nodal).reshape(-1, count), along, across

    u_z, u_z_along, u_z_across = sampled("velocity_z")
    u_rho, u_rho_along, u_rho_across = sampled("velocity_rho")
    u_along = t[:, :1] * u_z + t[:, 1:] * u_rho
    bending = n[:, :1] * u_z_along + n[:, 1:] * u_rho_along
    if width > 1:
        u_phi, _, u_phi_across = sampled("velocity_phi")
        shear = t[:, :1] * u_z_across + t[:, 1:] * u_rho_across + bending
        power = u_along * shear + u_phi * (u_phi_across - n[:, 1:] * u_phi / rho)
    else:  # the vorticity is solved for, and so is better than any derivative across the surface
        u_phi = np.zeros_like(u_z)
        power = u_along * (sampled("vorticity")[0] + 2 * bending)

    areas = 2 * np.pi / count * rho * (lengths * weights).reshape(-1, 1) * np.ones(count)
    around = np.exp(1j * phi)
    sideways = (u_rho + 1j * u_phi) * around
    points = np.stack([rho * around.real, rho * around.imag, z * np.ones(count)], axis=-1)
    return areas, points, np.stack([sideways.real, sideways.imag, u_z], axis=-1), power
