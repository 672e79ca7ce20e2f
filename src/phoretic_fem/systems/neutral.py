"""The changes of a state in 3D that neither grow nor decay, and how a solve leaves them out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import ufl

from phoretic_fem.fields.pose import turning_rate
from phoretic_fem.forms import azimuthal
from phoretic_fem.models.frames import SpatialFrame
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array, total
from phoretic_fem.systems.turns import Turns
from phoretic_fem.transport.spatial.integrals import SpatialAssembler, SpatialLoads

# A turn that changes a state by less than this share of its natural size, or by less than the
# second share of what another turn does, leaves it as it is but for the mesh's error.
_UNMOVED = 1e-5
_UNMOVED_BESIDE_OTHER = 1e-2
# Nodes nearer to the axis have too little volume of their own to give a field's change.
_LEAST_RADIUS = 0.3
# A gauge's weights fall with this power of the distance from the particle.
_FADING = 4


class NeutralModes(NamedTuple):
    """Some neutral changes v of a state, as rows of owned entries.

    Attributes:
        columns: Each one's M v, or for a conserved total any change that alters it.
        gauges: For each, the weights by which a change of the state is seen to have a part of it.
        turn_count: The number of those that turn the fields. They come first.
    """

    columns: Array
    gauges: Array
    turn_count: int


class Deflation:
    """Wraps a preconditioner P, so that it borders the matrix with some neutral modes.

    A Krylov method then solves J δ + Σ ω M v = r for a change δ that no gauge sees. That removes
    the eigenvalues 0, and changes no other.
    """

    def __init__(
        self, model: Model, modes: NeutralModes, precondition: Callable[[Array], Array]
    ) -> None:
        self._comm = model.domain.comm
        self._gauges = modes.gauges
        self._precondition = precondition
        self._images = np.reshape(list(map(precondition, modes.columns)), modes.columns.shape)
        self._overlaps = total(self._comm, self._gauges @ self._images.T)

    def __call__(self, residual: Array) -> Array:
        change = self._precondition(residual)
        if len(self._gauges):
            change -= self._multipliers(change) @ self._images
        return change

    def multipliers(self, residual: Array) -> Array:
        """Return the ω of a residual that has no other part."""
        return self._multipliers(self._precondition(residual))

    def _multipliers(self, change: Array) -> Array:
        return np.linalg.solve(self._overlaps, total(self._comm, self._gauges @ change))


class NeutralFinder:
    """Gives the neutral modes of a model's states. All ranks call it.

    Args:
        model: The particle's model.
        totals: A row for each conserved total, with its weights on the closed entries.
    """

    def __init__(self, model: Model[SpatialFrame], totals: Array) -> None:
        self._model = model
        layout = model.layout
        self._totals = []
        for weights in totals:
            table = self._blank()
            count = layout.closed.stop - layout.closed.start - len(layout.pose)
            table[layout.closed.start :][:count, 0] = weights[:count]
            self._totals.append(self._owned(table))

        def nearness(nodes: Array) -> Array:
            fading = np.maximum(np.hypot(*nodes.T), 1) ** -_FADING
            return np.where(nodes[:, 1] > _LEAST_RADIUS, fading, 0)

        weights = layout.join(lambda unknown: nearness(unknown.domain.nodes))[: layout.size]
        self._weights = weights / total(model.domain.comm, weights.sum(keepdims=True))
        self._assembler: SpatialAssembler | None = None

    def __call__(
        self, table: Array, turns: Turns, assembler: SpatialAssembler, is_free: Array
    ) -> NeutralModes:
        """Return the modes of a state. `is_free` tells which owned entries are unknowns."""
        columns, gauges = self._turns_of_fields(table, turns, assembler, is_free)
        others = list(self._totals)
        if turns.has_orientation:
            quaternion = table[self._model.frame.orientation_rows, 0]
            changes = [quaternion, *(turning_rate(quaternion, axis) for axis in turns.idle_axes)]
            others += [self._of_quaternion(change) for change in changes]
        shape = (len(columns) + len(others), len(is_free))
        return NeutralModes(
            np.reshape([*columns, *others], shape),
            np.reshape([*gauges, *others], shape),
            turn_count=len(columns),
        )

    def _turns_of_fields(
        self, table: Array, turns: Turns, assembler: SpatialAssembler, is_free: Array
    ) -> tuple[Array, Array]:
        """Return the columns and the gauges of the independent turns that change a state."""
        model = self._model
        peclet = model.numbers["peclet"]
        shape = (len(turns.field_axes), len(is_free))
        columns, changes, gauges = np.zeros((3, *shape))
        if not len(columns):
            return columns, gauges
        if peclet:  # or else the species are no unknowns of their own
            self._use(assembler)
            weights = self._weights.repeat(model.width)
            for row, axis in enumerate(turns.field_axes):
                stored = is_free * self._stored_turn(table, axis, assembler)
                columns[row] = peclet * stored
                np.divide(stored, self._volumes, out=changes[row], where=weights > 0)
                gauges[row] = weights * changes[row]
        if turns.has_orientation:
            quaternion = table[model.frame.orientation_rows, 0]
            for row, axis in enumerate(turns.felt(turns.body_axes)):
                change = self._of_quaternion(turning_rate(quaternion, axis))
                for rows in columns, changes, gauges:
                    rows[row] += change

        squares, mixtures = np.linalg.eigh(total(model.domain.comm, gauges @ changes.T))
        least = max((_UNMOVED * model.unit) ** 2, _UNMOVED_BESIDE_OTHER**2 * squares.max())
        mixtures = model.domain.comm.bcast(mixtures[:, squares > least].T)
        return mixtures @ columns, mixtures @ gauges

    def _use(self, assembler: SpatialAssembler) -> None:
        """Make the forms of a turn for this assembler's shape, and find each node's volume."""
        if assembler is self._assembler:
            return
        self._assembler = assembler
        self._loads = {}
        volumes = self._blank()
        for equation in self._model.equations.mine:
            unknown = equation.unknown
            if equation.storage.empty():
                continue
            f = assembler.forms.fields(unknown)
            swept = -ufl.dot(f.flow, f.gradient(f.c))
            if unknown.lives == "surface":
                swept = -ufl.dot(f.flow, azimuthal.along_surface(f, f.c))
            form = ufl.replace(equation.storage, {unknown.rate: swept})
            self._loads[unknown] = SpatialLoads(assembler, form, unknown.domain)
            volume = ufl.replace(equation.storage, {unknown.rate: ufl.as_ufl(1.0)})
            nodal = np.zeros((len(unknown.domain.nodes), self._model.width))
            SpatialLoads(assembler, volume, unknown.domain).add(lambda _: None, nodal)
            unknown.add(nodal, volumes)
        self._volumes = self._model.layout.summed_table(volumes)[:, 0].repeat(self._model.width)

    def _stored_turn(self, table: Array, axis: Array, assembler: SpatialAssembler) -> Array:
        """Return the mass matrix times the rate at which the fields change, as they turn."""
        model = self._model
        shares = self._blank()
        for unknown, loads in self._loads.items():
            is_outer = unknown.domain is model.domain
            nodes = model.frame.node_places() if is_outer else unknown.domain.nodes
            flow = _rotation(nodes, axis, model.width)
            functions = assembler.forms.flows[unknown.lives]
            nodal = np.zeros((len(nodes), model.width))
            loads.add(assembler.fields(table, dict(zip(functions, flow, strict=True))), nodal)
            unknown.add(nodal, shares)
        return model.layout.summed_table(shares).ravel()

    def _of_quaternion(self, change: Array) -> Array:
        table = self._blank()
        table[self._model.frame.orientation_rows, 0] = change
        return self._owned(table)

    def _blank(self) -> Array:
        return np.zeros((self._model.layout.length, self._model.width))

    def _owned(self, table: Array) -> Array:
        return table[: self._model.layout.size].ravel()


def _rotation(nodes: Array, axis: Array, width: int) -> Array:
    """Return the velocity axis × r, by component (z, ρ, φ), node and harmonic."""
    z, rho = nodes.T
    about_x, about_y, about_z = axis
    cosine = 1
    sine = width // 2 + 1
    flow = np.zeros((3, len(nodes), width))
    flow[:, :, cosine] = [-about_y * rho, about_y * z, -about_x * z]
    flow[:, :, sine] = [about_x * rho, -about_x * z, -about_y * z]
    flow[2, :, 0] = about_z * rho
    return flow
