"""The steady equations with the state as their only unknown, and their Jacobian."""

import functools
import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import scipy.sparse
from dolfinx import fem
from numpy.typing import NDArray

from phoretic_fem.algebra.assembly import compiled, local_matrix
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.algebra.lowrank import NOT_FINITE, LowRankUpdate
from phoretic_fem.case.restraint import Restraint
from phoretic_fem.errors import SolverError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.flow.balance import STOKES_DRAG
from phoretic_fem.flow.balanced import BalancedFlow, SolvedResponses, SummedResponses
from phoretic_fem.flow.linear import StokesFlow
from phoretic_fem.models.form_fields import slope
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import FlowState, Model
from phoretic_fem.models.undefined import undefined
from phoretic_fem.parallel import Array, largest
from phoretic_fem.systems import kept_jacobians
from phoretic_fem.systems.kept_jacobians import KeptJacobian
from phoretic_fem.systems.totals import Totals
from phoretic_fem.transport.assembled import AssembledMatrix, AssembledResidual

_NUDGE = 1e-6  # the step of finite differences
# The flow at each gap has round-off of its own, so the step in the gap's level is longer.
_GAP_NUDGE = 1e-4
# J acts as if a conserved total relaxed at this rate. That moves its eigenvalue from 0 to far
# left, changes no other, and makes Newton's method keep the total of its guess.
_RELAXATION = 1e6
# Nodes nearer to the axis have too little volume of their own to give a reaction's rate.
_LEAST_RADIUS = 0.3
# Faster modes than this are sought only from afar.
_FASTEST_REACTION = 1e3
# The flow's modes change at about this share of its speed.
_FLOW_RATE = 0.1
# A shift must not be an eigenvalue, so a spring's rate is multiplied by an odd number.
_BESIDE = 1.234
_LEAST_DRAG = 1e-3  # of Stokes's, where a force that feels the speed all but cancels that


class ParticleEquations:
    """R(u, flow) = 0, in the balanced flow of the state u. It is also their `Jacobian`.

    UFL derives A = ∂R/∂u, the slopes in the flow, and those of the slip. The Jacobian is
    J = A + F K C. C reads a few numbers off u: the slip's loads, one pinned entry of each closed
    species, the position and the totals. K makes amplitudes of them, which drive the columns F.
    By Woodbury's identity only A is ever factorised, which the pins keep regular.

    Arrays named `owned` and `change` hold the owned entries only.

    Attributes:
        flow: The balanced flow.
    """

    def __init__(
        self,
        model: Model,
        stokes: StokesFlow,
        residual: AssembledResidual,
        solvers: LinearSolvers,
    ) -> None:
        self._model = model
        self._layout = model.layout
        self._comm = model.domain.comm
        self._stokes = stokes
        self._amplitudes = stokes.amplitudes
        self._residual = residual
        self._solvers = solvers
        self._totals: Totals | None = None
        self._gap_rate = 0.0  # ∂U/∂x at the linearised state, by way of the mesh's shape
        self._mesh_moves = bool(model.frame.mesh_slopes)
        # At a gap that is met only once, a few solves cost less than all unit flows.
        responses = SolvedResponses(stokes) if self._mesh_moves else SummedResponses(stokes)
        self.flow = BalancedFlow(model, responses)

    @property
    def neutral_count(self) -> int:
        """The number of conserved totals, each of which would have the eigenvalue 0."""
        return self.totals(self._state).count

    def residual(self, owned: Array) -> Array:
        """Return R."""
        state = self._layout.complete(owned)
        return self._residual(state, self.flow.motion(state))

    def totals(self, state: Array) -> Totals:
        """Return the conserved totals, as they are found near the first state that is given."""
        if self._totals is None:
            at_rest = self._model.no_flow()
            if self._model.is_closed:  # an ambient flow stirs a drop, even while that rests
                amplitudes = self._amplitudes.of_flow(np.zeros(self._model.surface.size), 0.0)
                at_rest.closed = self._stokes.interface.closed_flows(amplitudes)
            self._totals = Totals(self._model, lambda one: self._residual(one, at_rest), state)
            self._pins = self._pinned_entries(self._totals)
        return self._totals

    def linearise(self, owned: Array) -> None:
        """Take J at this state, with the model's present numbers."""
        layout = self._layout
        state = layout.complete(owned)
        weights = self.totals(state).weights
        by_gap = self._gap_slopes(state) if self._mesh_moves else None
        flow = self.flow.motion(state)
        self._state = state
        self._flow_in_state = flow
        self._model.enter(state, flow)
        if not self._comm.allreduce(self._matrix.linearise(), op=MPI.LAND):
            raise SolverError(undefined(self._model, state) or NOT_FINITE)

        pin_count = len(self._pins)
        pins_and_totals = np.zeros((pin_count + len(weights), layout.length))
        if self._comm.rank == 0:
            pins_and_totals[np.arange(pin_count), self._pins] = 1
            pins_and_totals[pin_count:, layout.closed] = weights
        loads = layout.surface_rows(self._slip_slopes)
        self._reading = scipy.sparse.vstack([loads, pins_and_totals], "csr")
        self._columns = self._flow_columns(state, flow, pins_and_totals)

        # K passes on the loads, takes the pins out of A again, and relaxes the totals.
        load_count = self._model.surface.size
        factors = [1.0] * load_count + [-1.0] * pin_count + [_RELAXATION] * len(weights)
        named_rows = [load_count] * len(self._amplitudes.names)
        self._balance = np.insert(np.diag(factors), named_rows, 0, axis=0)
        self._balance[self._amplitudes.speed, : load_count + pin_count] = self._speed_slopes()
        if by_gap is not None:
            self._add_gap_column(by_gap, load_count + pin_count - 1)

    def factorise(self, shift: float = 0.0) -> None:
        """Make `solve` invert J + shift × M, where M is the storage."""
        self._matrix.factorise(shift, marching=False, pins=self._pins)
        responses = self._matrix.solve(self._columns)
        self._inverse = LowRankUpdate(self._matrix.solve, responses, self._balance, self._read)

    def keep(self, root: Array) -> None:
        """Keep the Jacobian with which Newton's method has just found a root, for a later job."""
        responses = self._inverse.responses
        if kept_jacobians.has_room(2 * responses.nbytes, self._comm):  # A takes about as much
            matrix = self._matrix
            parts = (matrix.copy(), matrix.preset, responses, self._balance, self._reading)
            kept_jacobians.keep(KeptJacobian(*parts, root), self._comm)

    def solve(self, right_side: Array) -> Array:
        """Apply the inverse of what was last factorised."""
        return self._inverse.solve(right_side)

    def solve_transposed(self, right_side: Array) -> Array:
        """Apply the transpose of that inverse."""
        feedback = self._inverse.transposed_feedback(right_side, self._comm)
        return self._matrix.solve_transposed(right_side - self._spread(feedback))

    def speed_gradient(self) -> Array:
        """Return ∂U/∂u, which is the row of K C that gives the speed."""
        return self._spread(self._balance[self._amplitudes.speed])

    def determinant(self) -> float:
        """Return det J over det A. It changes sign where the flow's feedback makes J singular."""
        return self._inverse.determinant()

    def store(self, owned: Array) -> Array:
        """Return M u."""
        layout = self._layout
        stored = self._model.numbers["peclet"] * self._matrix.store(layout.complete(owned))
        if layout.position is not None and self._comm.rank == 0:
            stored[layout.position] = owned[layout.position]
        return stored

    def fields_of_change(self, change: Array) -> CellFields | None:
        """Gather a small change in the linearised state on rank 0, with that in the flow."""
        self._model.frame.follow(self._state)
        amplitudes = (self._balance @ self._read(change))[: self._amplitudes.count]
        force = float(-self._stokes.forces() @ amplitudes / STOKES_DRAG)
        loads = amplitudes[self._amplitudes.slip]
        return self._stokes.fields(self._layout.complete(change), loads, force, is_change=True)

    def rates(self) -> tuple[float, float]:
        """Return the least and the greatest size of eigenvalues that may matter at that state."""
        model = self._model
        peclet = model.numbers["peclet"]
        stiffness, friction = self._force_slopes()
        spring = _BESIDE * (abs(stiffness) / max(abs(1 - friction), _LEAST_DRAG))
        spring = max(spring, _BESIDE * self._gap_rate)
        if not peclet:
            return spring or 1.0, spring or 1.0
        slowest = 4 * (math.pi / model.domain.outer_radius) ** 2 / peclet
        force = model.coefficients.uniform_force
        speed = max(abs(force), abs(model.ambient_speed), model.speed_unit)
        fastest = max(slowest, _FLOW_RATE * speed, spring)
        if model.is_reactive:  # reactions go by the diffusive time, and need no flow
            gain = min(max(self._fastest_gain(), 1), _FASTEST_REACTION)
            fastest = max(fastest, gain / peclet)
        return slowest, fastest

    @functools.cached_property
    def _matrix(self) -> AssembledMatrix:
        return AssembledMatrix(self._model, self._solvers, "newton")

    @functools.cached_property
    def _flow_slopes(self) -> list[tuple[Unknown, str, fem.Form]]:
        """Each equation's derivative by the flow in each place, where it has one."""
        found = []
        for equation in self._model.equations.mine:
            unknown = equation.unknown
            for place, function in self._model.equations.flows.items():
                form = slope(equation.steady, function)
                if not form.empty():
                    found.append((unknown, place, compiled(form, unknown.domain.comm)))
        return found

    @functools.cached_property
    def _slip_slopes(self) -> list[tuple[Unknown, fem.Form]]:
        """The derivative of the slip's loads by each species that they depend on."""
        found = []
        for unknown in self._layout.outer.values():
            form = slope(self._stokes.slip.form, unknown.function)
            if not form.empty():
                found.append((unknown, compiled(form, self._comm)))
        return found

    def _fastest_gain(self) -> float:
        """Return roughly the rate of the reactions, times Pe, at the linearised state."""
        layout = self._layout
        state = self._state
        flow = self._flow_in_state
        masses = self._matrix.store(np.ones(layout.length))
        base = self._residual(state, flow)
        radii = layout.join(lambda unknown: unknown.domain.nodes[:, 1])[: layout.size]
        has_volume = (radii > _LEAST_RADIUS) & (masses > 0)
        step = self._model.unit * _NUDGE
        rates = []
        for unknown in layout.own.values():
            nudged = state + step * layout.indicator(unknown)
            change = np.nan_to_num(self._residual(nudged, flow) - base)
            rates.append(change[has_volume] / masses[has_volume] / step)
        return max(largest(self._comm, *rates))

    def _pinned_entries(self, totals: Totals) -> NDArray[np.intp]:
        """Return an entry of each closed species, all of an immobile one, and last the position."""
        layout = self._layout
        pins = list[int]()
        for name, span in layout.spans.items():
            entries = range(span.start, span.stop)
            pins += entries if name in totals.immobile else [entries[len(entries) // 2]]
        if layout.position is not None:
            pins.append(layout.position)
        return np.array(pins, dtype=np.intp)

    def _read(self, change: Array) -> Array:
        """Apply C."""
        return self._layout.product(self._reading, change)

    def _spread(self, readings: Array) -> Array:
        """Apply the transpose of C."""
        return self._layout.summed(self._reading.T @ readings)

    def _flow_columns(self, state: Array, flow: FlowState, extra_rows: Array) -> Array:
        """Return F: the slope of R in each amplitude, and then the extra rows as columns."""
        model = self._model
        layout = self._layout
        count = self._amplitudes.count
        columns = np.zeros((layout.length, count + len(extra_rows)), order="F")
        for unknown, place, form in self._flow_slopes:
            unknown.add(self._stokes.applied(local_matrix(form), place), columns[:, :count])
        layout.summed_columns(columns[:, :count])
        columns[:, count:] = extra_rows.T
        columns = np.asfortranarray(columns[: layout.size])

        # The position's equation, a gradient's term and a script's terms may use U itself.
        is_scripted = model.equations.speed in model.equations.scripted
        if layout.position is not None or model.background.species or is_scripted:
            faster = self._residual(state, replace(flow, speed=flow.speed + _NUDGE))
            slower = self._residual(state, replace(flow, speed=flow.speed - _NUDGE))
            columns[:, self._amplitudes.speed] += (faster - slower) / (2 * _NUDGE)
        columns[model.fixed[: layout.size]] = 0
        return columns

    def _gap_slopes(self, state: Array) -> tuple[Array, float]:
        """Return the derivatives of R and of U by the gap's entry, with the flow in balance."""
        step = _GAP_NUDGE / (self._layout.position_scale or 1)
        residuals = []
        speeds = []
        for change in step, -step:
            nudged = state.copy()
            nudged[self._layout.position] += change
            flow = self.flow.motion(nudged)
            residuals.append(self._residual(nudged, flow))
            speeds.append(flow.speed)
        return (residuals[0] - residuals[1]) / (2 * step), (speeds[0] - speeds[1]) / (2 * step)

    def _add_gap_column(self, by_gap: tuple[Array, float], reading: int) -> None:
        """Give J its derivative by the gap, through the pin that this `reading` of C takes."""
        residual_slope, speed_slope = by_gap
        speed = self._amplitudes.speed
        self._balance[speed, reading] = speed_slope
        # K turns the sign of a pin's column.
        column = reading + len(self._amplitudes.names)
        self._columns[:, column] -= residual_slope - speed_slope * self._columns[:, speed]
        self._gap_rate = abs(speed_slope) / self._model.frame.position_slope(self._state)

    def _speed_slopes(self) -> Array:
        """Return the derivatives of the balanced U by the loads and by the pinned entries."""
        if self._model.frame.is_pinned:
            return np.zeros(self._model.surface.size + len(self._pins))
        forces = self._stokes.forces()
        in_position, in_speed = STOKES_DRAG * np.array(self._force_slopes())
        slopes = np.append(forces[self._amplitudes.slip], np.zeros(len(self._pins)))
        if self._layout.position_scale:
            slopes[-1] += in_position * self._model.frame.position_slope(self._state)
        return -slopes / (forces[self._amplitudes.speed] + in_speed)

    def _force_slopes(self) -> tuple[float, float]:
        """Return ∂ε/∂x and ∂ε/∂U at the linearised state."""

        def force(position: float, speed: float) -> float:
            law = self._model.coefficients.force(position)
            assert not isinstance(law, Restraint)  # only a run has one
            return law(speed) if callable(law) else law

        position = self._model.frame.position(self._state) or 0.0
        speed = self._flow_in_state.speed
        in_position = force(position + _NUDGE, speed) - force(position - _NUDGE, speed)
        in_speed = force(position, speed + _NUDGE) - force(position, speed - _NUDGE)
        return in_position / (2 * _NUDGE), in_speed / (2 * _NUDGE)
