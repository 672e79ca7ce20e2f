"""The matrices of a mode's forms, cell by cell or on a boundary. All modes share the forms."""

import functools

import numpy as np
import ufl
from dolfinx import fem

from phoretic_fem.algebra.assembly import cell_matrices, compiled
from phoretic_fem.forms import azimuthal
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array


class ModeTerms:
    """On the fluid on one side of the `surface`.

    The trial and the test velocity each point one way at a time, which keeps the forms few. On a
    boundary, vectors are three blocks of nodal values: along z, ρ and φ.
    """

    def __init__(self, surface: Surface, walls: tuple[str, ...] = ()) -> None:
        """On any `walls` the fluid is at rest."""
        self.walls = walls
        self.surface, self.domain = surface, (d := surface.domain)
        self.pressure_space = d.lagrange_space(lower_by=1)
        self._m, self._ways = d.constant(0.0), d.constant(np.zeros((2, 3)))
        broken = d.lagrange_space(discontinuous=True)
        f, u, w = self._fields(broken), ufl.TrialFunction(broken), ufl.TestFunction(broken)
        q = ufl.TestFunction(d.lagrange_space(discontinuous=True, lower_by=1))
        forms = [azimuthal.viscosity(f, u, w, self._m), azimuthal.incompressibility(f, q)]
        self._viscosity, self._divergence = compiled(forms, d.comm)

    def viscosity(self, wavenumber: int) -> Array:
        plain, turning = self._viscous_parts
        return plain + wavenumber**2 * turning

    def divergence(self, m: int, way: tuple[float, float, float]) -> Array:
        along, across, around = self._divergent_parts
        return way[0] * along + way[1] * across + way[2] * m * around

    @functools.cached_property
    def mass(self) -> Array:
        """∮ ρ u w on the particle, for one component."""
        return self._mass(self.surface, self.domain.ds("particle"))

    @functools.cached_property
    def slip(self) -> Array:
        """From the nodal speeds toward growing θ and φ to the velocity that is nearest to them."""
        f = self._fields(self.domain.space)
        moments = self._blocks(self.surface, azimuthal.surface_slip(f, f.u[0], f.u[1]), 2)
        return np.vstack([np.linalg.solve(self.mass, part) for part in np.split(moments, 3)])

    def torque_remainder(self, m: int) -> Array:
        form = compiled(
            azimuthal.torque_remainder(self._fields(self.domain.space)), self.domain.comm
        )
        rows, self._m.value = [], m
        for way in np.eye(3):
            self._ways.value[1] = way
            rows.append(self.surface.vector(form))
        return np.concatenate(rows)

    @functools.cached_property
    def outer(self) -> tuple[Surface, Array, Array]:
        """The outer sphere, its mass matrix for one component, and that of its local condition."""
        sphere = Surface(d := self.domain, "outer")
        condition = self._blocks(sphere, azimuthal.stokeslet_far_field(self._fields(d.space)), 3)
        return sphere, self._mass(sphere, d.ds("outer")), condition

    @functools.cached_property
    def _viscous_parts(self) -> tuple[Array, Array]:
        plain = self._cells(self._viscosity, 0)
        return plain, self._cells(self._viscosity, 1) - plain

    @functools.cached_property
    def _divergent_parts(self) -> list[Array]:
        return [self._cells(self._divergence, 1, way) for way in np.eye(3)]

    def _cells(self, form: fem.Form, m: int, way: Array | float = 0.0) -> Array:
        self._m.value, self._ways.value[0] = m, way
        return cell_matrices(form)[1]

    def _mass(self, boundary: Surface, measure: ufl.Measure) -> Array:
        d = self.domain
        product = ufl.TrialFunction(d.space) * ufl.TestFunction(d.space)
        return boundary.matrix(compiled(d.rho * product * measure, d.comm))

    def _blocks(self, boundary: Surface, form: ufl.Form, columns: int) -> Array:
        ready, units = compiled(form, self.domain.comm), np.eye(3)

        def block(row: int, column: int) -> Array:
            self._ways.value[:] = units[column], units[row]
            return boundary.matrix(ready)

        return np.block([[block(row, column) for column in range(columns)] for row in range(3)])

    def _fields(self, space: fem.FunctionSpace) -> azimuthal.ModeFields:
        d = self.domain
        return azimuthal.ModeFields(
            u=self._ways[0, :] * ufl.TrialFunction(space),
            w=self._ways[1, :] * ufl.TestFunction(space), m=self._m, z=d.z, rho=d.rho, n=d.normal,
            dx=d.dx, ds=d.ds("particle"), ds_outer=d.ds("outer"),
        )  # fmt: skip
