"""The matrices of an azimuthal mode's forms, cell by cell or on a boundary."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from phoretic_fem.algebra.assembly import cell_matrices, compiled
from phoretic_fem.forms import azimuthal, walls
from phoretic_fem.models.boundaries.boundary import Boundary, ExteriorModes
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array

_UNIT_VECTORS = np.eye(3)


class BoundaryMatrix(NamedTuple):
    """A dense symmetric matrix on a boundary's nodes, of which every rank has the whole."""

    surface: Surface
    matrix: Array


class _OpenBoundary(NamedTuple):
    """A boundary whose velocity is free, with its mass matrix and that of its local condition."""

    boundary: Boundary
    surface: Surface
    mass: Array
    local: Array


class ModeTerms:
    """Assembles for the fluid on one side of the particle's surface. All modes share the forms.

    The trial and the test velocity each point one way at a time, which keeps the forms few. On a
    boundary, a vector is three blocks of nodal values: along z, ρ and φ.

    Attributes:
        walls: The names of the boundaries on which the fluid is at rest.
        mirrors: Those of the planes along which it slides freely.
        is_enclosed: Whether the fluid has no open boundary.
    """

    def __init__(self, surface: Surface, boundaries: Sequence[Boundary]) -> None:
        self.surface = surface
        self.domain = domain = surface.domain
        self.pressure_space = domain.lagrange_space(lower_by=1)
        closed = [boundary for boundary in boundaries if not _is_open(boundary)]
        self.walls = [boundary.name for boundary in closed if not boundary.is_shear_free]
        self.mirrors = [boundary.name for boundary in boundaries if boundary.is_shear_free]
        self.is_enclosed = len(closed) == len(boundaries)
        self._boundaries = boundaries
        self._m = domain.constant(0.0)
        self._directions = domain.constant(np.zeros((2, 3)))  # of the trial and the test velocity

        broken = domain.lagrange_space(discontinuous=True)
        f = self._fields(broken)
        q = ufl.TestFunction(domain.lagrange_space(discontinuous=True, lower_by=1))
        forms = [
            azimuthal.viscosity(f, ufl.TrialFunction(broken), ufl.TestFunction(broken), self._m),
            azimuthal.incompressibility(f, q),
        ]
        self._viscosity, self._divergence = compiled(forms, domain.comm)

    def viscosity(self, wavenumber: int) -> Array:
        """Return each cell's viscous matrix for a component that has this wavenumber."""
        plain, turning = self._viscous_parts
        return plain + wavenumber**2 * turning

    def divergence(self, m: int, direction: tuple[float, float, float]) -> Array:
        """Return each cell's matrix from a velocity in this direction to its divergence."""
        along, across, around = self._divergent_parts
        return direction[0] * along + direction[1] * across + direction[2] * m * around

    @functools.cached_property
    def mass(self) -> Array:
        """The matrix of ∮ ρ u w on the particle, for one component."""
        return self._mass(self.surface, self.domain.ds("particle"))

    @functools.cached_property
    def slip(self) -> Array:
        """The matrix from the nodal speeds toward θ and φ to the velocity nearest to them."""
        f = self._fields(self.domain.space)
        moments = self._blocks(self.surface, azimuthal.surface_slip(f, f.u[0], f.u[1]), 2)
        return np.vstack([np.linalg.solve(self.mass, part) for part in np.split(moments, 3)])

    def torque_remainder(self, m: int) -> Array:
        """Return the weights of the surface's velocity in the torque that the loads leave out."""
        self._m.value = m
        form = azimuthal.torque_remainder(self._fields(self.domain.space))
        return self._vector(self.surface, form)

    def boundary_matrices(self, m: int) -> list[BoundaryMatrix]:
        """Return the condition on each boundary where the velocity is not given."""
        found = []
        for boundary, surface, mass, local in self._open_boundaries:
            modes = boundary.exterior_velocities(surface.points, m)
            matrix = local if modes is None else _made_exact(local, mass, modes)
            self._m.value = m
            f = replace(self._fields(self.domain.space), ds_outer=boundary.ds)
            far_flow = boundary.far_flow(f, m)
            if far_flow is not None:
                velocity, pressure = far_flow
                moments = self._vector(surface, walls.outer_moments(f, velocity))
                nodal = np.linalg.solve(mass, moments.reshape(3, -1).T).T.ravel()
                loads = self._vector(surface, walls.outer_loads(f, velocity, pressure))
                matrix = _made_exact_for_one(matrix, nodal, loads)
            found.append(BoundaryMatrix(surface, matrix))
        return found

    @functools.cached_property
    def _open_boundaries(self) -> list[_OpenBoundary]:
        found = []
        for boundary in filter(_is_open, self._boundaries):
            surface = Surface(self.domain, boundary.name)
            form = boundary.mode_terms(self._fields(self.domain.space))
            local = self._blocks(surface, form, 3)
            found.append(_OpenBoundary(boundary, surface, self._mass(surface, boundary.ds), local))
        return found

    @functools.cached_property
    def _viscous_parts(self) -> tuple[Array, Array]:
        plain = self._cell_matrices(self._viscosity, 0)
        return plain, self._cell_matrices(self._viscosity, 1) - plain

    @functools.cached_property
    def _divergent_parts(self) -> list[Array]:
        return [self._cell_matrices(self._divergence, 1, direction) for direction in _UNIT_VECTORS]

    def _cell_matrices(self, form: fem.Form, m: int, direction: Array | float = 0.0) -> Array:
        self._m.value = m
        self._directions.value[0] = direction
        return cell_matrices(form)[1]

    def _mass(self, surface: Surface, measure: ufl.Measure) -> Array:
        domain = self.domain
        product = ufl.TrialFunction(domain.space) * ufl.TestFunction(domain.space)
        return surface.matrix(compiled(domain.rho * product * measure, domain.comm))

    def _vector(self, surface: Surface, form: ufl.Form) -> Array:
        """Assemble a linear form on a boundary, for three test directions."""
        ready = compiled(form, self.domain.comm)
        blocks = []
        for direction in _UNIT_VECTORS:
            self._directions.value[1] = direction
            blocks.append(surface.vector(ready))
        return np.concatenate(blocks)

    def _blocks(self, surface: Surface, form: ufl.Form, columns: int) -> Array:
        """Assemble a form on a boundary, for three test directions and so many trial ones."""
        if form.empty():
            return np.zeros((3 * surface.size, columns * surface.size))
        ready = compiled(form, self.domain.comm)

        def block(row: int, column: int) -> Array:
            self._directions.value[:] = _UNIT_VECTORS[[column, row]]
            return surface.matrix(ready)

        return np.block([[block(row, column) for column in range(columns)] for row in range(3)])

    def _fields(self, space: fem.FunctionSpace) -> azimuthal.ModeFields:
        """Return the forms' arguments. A boundary that needs `ds_outer` puts in its own."""
        domain = self.domain
        return azimuthal.ModeFields(
            u=self._directions[0, :] * ufl.TrialFunction(space),
            w=self._directions[1, :] * ufl.TestFunction(space),
            m=self._m,
            z=domain.z,
            rho=domain.rho,
            n=domain.normal,
            dx=domain.dx,
            ds=domain.ds("particle"),
            ds_outer=None,
        )


def _is_open(boundary: Boundary) -> bool:
    return boundary.frees_modes or not boundary.fixes_velocity


def _made_exact_for_one(local: Array, velocity: Array, loads: Array) -> Array:
    """Return a symmetric condition's matrix, changed to give this velocity these loads (BFGS)."""
    wrong = local @ velocity
    right_part = np.outer(loads, loads) / (loads @ velocity)
    return local + right_part - np.outer(wrong, wrong) / (wrong @ velocity)


def _made_exact(local: Array, mass: Array, modes: ExteriorModes) -> Array:
    """Return a local condition's matrix, with the exact rate for each of the exterior's modes."""
    moments = np.vstack([mass @ part for part in np.split(modes.shapes, 3)])
    # The modes are made orthonormal on this very mesh, so that a coarse one keeps them apart.
    lower = np.linalg.cholesky(modes.shapes.T @ moments)
    shapes = np.linalg.solve(lower, modes.shapes.T).T
    moments = np.linalg.solve(lower, moments.T).T
    return local + moments @ (np.diag(modes.rates) - shapes.T @ local @ shapes) @ moments.T
