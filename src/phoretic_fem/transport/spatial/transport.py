"""The transport of a whole state in three dimensions, with the particle's pose."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from phoretic_fem.algebra.arrays import compiled_kernels
from phoretic_fem.flow.spatial import SpatialMotion
from phoretic_fem.forms import walls
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.form_fields import transport_fields
from phoretic_fem.models.gap_lattice import KEPT_IN_3D, over_shapes
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.wall_frames import FreeGap
from phoretic_fem.parallel import Array, total
from phoretic_fem.transport.spatial.grid import Fields
from phoretic_fem.transport.spatial.integrals import SpatialAssembler, SpatialLoads
from phoretic_fem.transport.spatial.kernel import BulkTerms, geometry_of
from phoretic_fem.transport.spatial.preconditioner import ModalPreconditioner

# Nonlinear sources are linearised anew after this change in a state, as a share of its unit.
_LARGEST_DRIFT = 0.1
# The preconditioner keeps a shape of the mesh while that has this weight in the interpolation.
_LEAST_WEIGHT = 0.3
_SLIPS = ("along", "around")
_AT_REST = np.zeros((0, 0))


class _Shape(NamedTuple):
    """All that depends on the shape of the fluid's mesh. The `loads` are by their forms' keys."""

    assembler: SpatialAssembler
    geometry: Array
    loads: dict[Hashable, SpatialLoads]


type _Stencil = list[tuple[float, _Shape]]


class SpatialTransport:
    """A `Transport` in three dimensions, by defect correction with a `ModalPreconditioner`.

    A `table` is a state with a row for each entry and a column for each harmonic.

    Args:
        assembler: The model's forms and grids.
        tuned: Whether a kernel takes the built-in terms of the fluid's species, where it can.
    """

    exact = False

    def __init__(self, assembler: SpatialAssembler, tuned: bool) -> None:
        model = assembler.model
        forms = assembler.forms
        model.frame.follow(None)
        self._assembler = assembler = assembler.in_present_shape()
        self._model = model
        self.kernels = compiled_kernels()
        self._preconditioner = ModalPreconditioner(assembler)
        self._unknowns = [equation.unknown for equation in model.equations.mine]
        self._in_kernel: list[Unknown] = []
        # A species in the fluid has a row of the table for each node, and is added there directly.
        entries = np.arange(model.layout.length)
        self._rows: dict[Hashable, NDArray[np.intp]] = {
            one: one.read(entries) for one in model.layout.fluid
        }
        # By a key, each form's integrals that feel the mesh's shape, and those that do not.
        self._shaped_forms: dict[Hashable, ufl.Form] = {}
        self._fixed_loads: dict[Hashable, SpatialLoads] = {}
        for equation in model.equations.mine:
            unknown = equation.unknown
            form = forms.sources[unknown]
            if tuned and unknown.lives == "fluid" and unknown.domain.is_quadrilateral:
                self._in_kernel.append(unknown)
            else:
                form += equation.storage + forms.transport[unknown] + self._mesh_motion(unknown)
            self._add_form(unknown, form, unknown.domain)
        if self._in_kernel:
            (grid,) = assembler.grids(model.domain, False)
            self._bulk_terms = BulkTerms(grid)
            self._kernel_rows = {
                unknown: self._bulk_terms.rows_of(self._rows[unknown])
                for unknown in self._in_kernel
            }
        for key, form in zip(_SLIPS, forms.slips, strict=True):
            self._add_form(key, form, model.domain)
        self._shapes = over_shapes(model, self._in_present_shape, KEPT_IN_3D)
        self._is_linear = model.equations.are_linear()
        # The preconditioner was linearised for this version of the model, at this table and shape.
        self._version = -1
        self._linearised_at: Array = np.empty(0)
        self._linearised_in: _Shape | None = None

    def begin(self, old: Array, span: float) -> None:
        self._old = old.reshape(-1, self._model.width)
        self._span = span

    def improve(self, guess: Array, motion: SpatialMotion) -> Array:
        """Return the guess with its species corrected, and its pose moved on from the old one."""
        table = guess.reshape(self._old.shape)
        self.linearise_near(table)
        rate = 1 / self._span
        correction = self.precondition(self.shares(table, motion, self._old, rate), rate)
        image = np.subtract(table, correction, out=correction)
        movement = motion.movement
        self._model.frame.advance(
            self._old, movement.velocity, movement.own_spin, self._span, image
        )
        return image.ravel()

    def refresh(self) -> None:
        if not self._is_linear:
            self._version = -1

    def linearise_near(self, table: Array) -> None:
        """Make the preconditioner anew, unless it suits this state already."""
        stencil = self._stencil(table)
        has_shape = any(
            shape is self._linearised_in and weight > _LEAST_WEIGHT for weight, shape in stencil
        )
        if has_shape and self._version == self._model.version and not self._has_drifted(table):
            return
        _, shape = max(stencil, key=lambda entry: entry[0])
        self._orient(table)
        self._preconditioner.linearise(table, shape.assembler)
        self._version = self._model.version
        self._linearised_at = table
        self._linearised_in = shape

    def precondition(self, shares: Array, rate: float) -> Array:
        """Overwrite a residual's shares with the correction that they call for, and return it."""
        return self._preconditioner.solve(shares, rate)

    def shares(self, table: Array, motion: SpatialMotion, old: Array, rate: float) -> Array:
        """Return the residual's integrals over this rank's cells, as a table.

        The state's time derivative is rate × (table − old).
        """
        model = self._model
        stencil = self._stencil(table)
        self._orient(table)
        slopes = self._mesh_slopes(table)
        speed = motion.movement.velocity[2]
        model.equations.speed.value = speed
        velocity, spin = self._motion_of_mesh(table, motion)
        if self._assembler.forms.used_motions:
            model.equations.kinematics.move(velocity, spin)
        fields = self._fields(table, motion, old, rate, slopes)
        geometry = _mixed_geometry(stencil)
        shares = np.zeros(table.shape)
        for unknown in self._unknowns:
            if unknown in self._rows:
                self._add_loads(unknown, stencil, fields, shares)
            else:
                nodal = np.zeros((len(unknown.domain.nodes), model.width))
                self._add_loads(unknown, stencil, fields, nodal)
                unknown.add(nodal, shares)
            if unknown in self._in_kernel:
                gradient = model.background.slopes(unknown.name, table) / unknown.scale
                self._bulk_terms.add(
                    self._kernel_rows[unknown],
                    table,
                    old,
                    motion.flows[unknown.lives],
                    geometry=geometry,
                    mesh_velocity=speed * slopes,
                    inertia=model.inertia(unknown, rate),
                    peclet=model.numbers["peclet"],
                    diffusivity=model.number(unknown, "diffusivity"),
                    gradient=gradient,
                    gain=self._swept_background(gradient, velocity, spin, speed * slopes),
                    out=shares,
                )
        return shares

    def slip_moments(self, table: Array) -> list[Array]:
        """Return the moments of the slip toward growing θ and φ. All ranks call it.

        Each of the two is by node of the whole surface and by harmonic.
        """
        surface = self._model.surface
        stencil = self._stencil(table)
        self._orient(table)
        fields = self._assembler.fields(table)
        harmonics = table.shape[1]
        both = np.zeros((2, surface.size, harmonics))
        for moments, key in zip(both, _SLIPS, strict=True):
            nodal = np.zeros((len(surface.domain.nodes), harmonics))
            self._add_loads(key, stencil, fields, nodal)
            moments[surface.numbers] = nodal[surface.nodes]
        return list(total(surface.domain.comm, both))

    def assembler_near(self, table: Array) -> SpatialAssembler:
        """Return the assembler whose shape is nearest to that of a state's mesh."""
        _, shape = max(self._stencil(table), key=lambda entry: entry[0])
        return shape.assembler

    def _orient(self, table: Array) -> None:
        """Give the forms what they need of a state's pose."""
        model = self._model
        model.frame.orient_patterns(table)
        model.background.follow(table)
        if self._assembler.forms.used_motions:
            model.equations.kinematics.orient(model.frame.attitude(table))

    def _motion_of_mesh(self, table: Array, motion: SpatialMotion) -> tuple[Array, Array]:
        """Return the velocity and the spin of the mesh, in its own axes."""
        frame = self._model.frame
        movement = motion.movement
        spin = movement.own_spin if frame.turns else np.zeros(3)
        return movement.velocity @ frame.attitude(table), spin

    def _swept_background(
        self, gradient: Array, velocity: Array, spin: Array, mesh_velocity: Array
    ) -> Array:
        """Return Pe G·v for the kernel, where v is each node's velocity in the laboratory."""
        if not gradient.any():
            return _AT_REST
        model = self._model
        z, rho = model.domain.nodes.T
        # G·(Ω × r) = r·(G × Ω). Few bodies turn, and NumPy's cross product is slow.
        slopes = np.cross(gradient, spin) if spin.any() else spin
        gain = np.array([gradient @ velocity + slopes[2] * z, slopes[0] * rho, slopes[1] * rho])
        if len(mesh_velocity):  # between walls, where G has no part along z
            gain[1:] += np.outer(gradient[:2], mesh_velocity[1])
        return model.numbers["peclet"] * gain

    def _mesh_motion(self, unknown: Unknown) -> ufl.Form:
        """Return what the motion of the nodes adds to an unknown's equation."""
        model = self._model
        if unknown.lives != "fluid" or not model.frame.mesh_slopes:
            return ufl.Form([])
        domain = unknown.domain
        f = transport_fields(domain, unknown.function, ufl.TestFunction(domain.space))
        velocity = model.equations.speed * ufl.as_vector(model.frame.mesh_slopes)
        return walls.mesh_motion(f, model.coefficients.number("peclet"), velocity)

    def _add_form(self, key: Hashable, form: ufl.Form, domain: Domain) -> None:
        """Sort a form's integrals by whether they feel the shape of the mesh.

        The nodes on the particle never move, and only a script may use a slope across it.
        """
        model = self._model
        shaped: list[ufl.Integral] = []
        fixed: list[ufl.Integral] = []
        for integral in form.integrals():
            may_feel = integral.integral_type() == "cell" or model.script.record.names
            (shaped if may_feel and domain is model.domain else fixed).append(integral)
        self._shaped_forms[key] = ufl.Form(shaped)
        self._fixed_loads[key] = SpatialLoads(
            self._assembler, ufl.Form(fixed), domain, self._rows.get(key)
        )

    def _in_present_shape(self) -> _Shape:
        domain = self._model.domain
        assembler = self._assembler
        if self._model.frame.mesh_slopes:
            assembler = assembler.in_present_shape()
        loads = {
            key: SpatialLoads(assembler, form, domain, self._rows.get(key))
            for key, form in self._shaped_forms.items()
        }
        (grid,) = assembler.grids(domain, False)
        return _Shape(assembler, geometry_of(grid), loads)

    def _stencil(self, table: Array) -> _Stencil:
        return self._shapes.stencil(table[:, 0])

    def _add_loads(self, key: Hashable, stencil: _Stencil, fields: Fields, out: Array) -> None:
        self._fixed_loads[key].add(fields, out)
        for weight, shape in stencil:
            shape.loads[key].add(fields, out, weight)

    def _mesh_slopes(self, table: Array) -> Array:
        """Return the nodes' velocity at U = 1, which has no rows if they never move."""
        frame = self._model.frame
        if not isinstance(frame, FreeGap):
            return _AT_REST
        return np.ascontiguousarray(frame.node_slopes(frame.gaps(table[:, 0])))

    def _fields(
        self, table: Array, motion: SpatialMotion, old: Array, rate: float, slopes: Array
    ) -> Fields:
        """Return the species, the flow, and the rates of change that no kernel takes."""
        model = self._model
        more: dict[fem.Function, Array] = {}
        for place, flow in motion.flows.items():
            more.update(zip(self._assembler.forms.flows[place], flow, strict=True))
        for unknown in self._unknowns:
            if unknown not in self._in_kernel:
                more[unknown.rate] = model.inertia(unknown, rate) * unknown.read(table - old)
        if not self._in_kernel:
            for function, mean in zip(model.frame.mesh_slopes, slopes, strict=True):
                more[function] = np.pad(mean[:, None], [(0, 0), (0, model.width - 1)])
        return self._assembler.fields(table, more)

    def _has_drifted(self, table: Array) -> bool:
        """Say whether the azimuthal mean is too far from where it was linearised, on any rank."""
        if self._is_linear:
            return False
        drift = np.abs(table[:, 0] - self._linearised_at[:, 0]).max()
        is_far = drift > _LARGEST_DRIFT * self._model.unit
        far_ranks = total(self._model.domain.comm, np.array([float(is_far)]))
        return bool(far_ranks[0])


def _mixed_geometry(stencil: _Stencil) -> Array:
    (weight, shape), *others = stencil
    if not others:
        return shape.geometry
    geometry = weight * shape.geometry
    for weight, shape in others:
        geometry += weight * shape.geometry
    return geometry
