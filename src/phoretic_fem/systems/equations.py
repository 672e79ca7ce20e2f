"""The steady equations with the state as their only unknown, and their Jacobian."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import scipy.sparse

from phoretic_fem.algebra.assembly import compiled, local_matrix
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.algebra.lowrank import NOT_FINITE, LowRankUpdate
from phoretic_fem.errors import SolverError
from phoretic_fem.flow.solved import StokesFlow, SummedFlow
from phoretic_fem.models.equations import slope
from phoretic_fem.models.particle import Motion, Particle
from phoretic_fem.parallel import Array, largest, total
from phoretic_fem.systems.totals import Totals
from phoretic_fem.transport.assembled import AssembledMatrix, AssembledResidual

_NUDGE = 1e-6
# J acts as if a conserved total relaxed at this rate. That moves its eigenvalue from 0 to far
# left, changes no other, and makes Newton's method keep the total of its guess.
_RELAXATION = 1e6


class SteadyEquations:
    """R(u, flow) = 0, in the balanced flow of the state u. Arrays hold the owned entries only.

    UFL derives A = ∂R/∂u, the slopes in the flow, and those of the slip. The Jacobian is
    J = A + F K C. C reads a few numbers off u: the slip's loads, one pinned entry of each closed
    species, the position and the totals. K makes amplitudes of them, which drive the columns F.
    By Woodbury's identity only A is ever factorised, which the pins keep regular.
    """

    def __init__(
        self, model: Particle, stokes: StokesFlow, residual: AssembledResidual,
        solvers: LinearSolvers,
    ) -> None:  # fmt: skip
        self._model, self._stokes, self._residual = model, stokes, residual
        self._layout, self.flow = (layout := model.layout), SummedFlow(model, stokes)
        self._comm, symbols = model.domain.comm, model.equations
        self._matrix = AssembledMatrix(model, solvers, "newton")
        self._in_flow = [
            (equation.unknown, name, compiled(form, equation.unknown.domain.comm))
            for equation in symbols.mine
            for name in ("psi", "inner_psi", "surface_speed")
            if not (form := slope(equation.steady, getattr(symbols, name))).empty()
        ]
        self._of_slip = [
            (unknown, compiled(form, self._comm))
            for unknown in layout.outer.values()
            if not (form := slope(stokes.slip.form, unknown.function)).empty()
        ]
        middles = [(span.start + span.stop) // 2 for span in layout.spans.values()]
        self._pins = np.array(middles + [layout.position] * bool(layout.position_scale), dtype=int)
        self._totals: Totals | None = None

    def speed(self, state: Array) -> float:
        return self.flow.speed(state)

    def residual(self, owned: Array) -> Array:
        state = self._layout.complete(owned)
        return self._residual(state, self.flow.motion(state))

    def totals(self, state: Array) -> Totals:
        """As they are found near the first state that they are asked of."""
        if self._totals is None:
            still = self._stokes.with_inside(self._still(), np.zeros(self._model.surface.size))
            self._totals = Totals(self._model, lambda one: self._residual(one, still), state)
        return self._totals

    def linearise(self, owned: Array) -> None:
        """Take J at this state, with the model's present numbers."""
        layout, state = self._layout, self._layout.complete(owned)
        weights, motion = self.totals(state).weights, self.flow.motion(state)
        self._point = state, motion
        self._model.enter(state, motion)
        if not self._comm.allreduce(self._matrix.linearise(), op=MPI.LAND):
            raise SolverError(self._model.not_finite(state) or NOT_FINITE)
        extra = np.zeros((len(self._pins) + len(weights), layout.length))
        if self._comm.rank == 0:
            extra[np.arange(len(self._pins)), self._pins] = 1
            extra[len(self._pins) :, layout.closed] = weights
        self._reading = scipy.sparse.vstack([layout.surface_rows(self._of_slip), extra], "csr")
        self._forcing = self._flow_columns(state, motion, extra)
        factors = [-1.0] * len(self._pins) + [_RELAXATION] * len(weights)
        loads = self._model.surface.size
        self._balance = np.insert(np.diag([1.0] * loads + factors), [loads] * 2, 0, axis=0)
        self._balance[loads + 1, : loads + len(self._pins)] = self._speed_slopes(
            state, motion.speed
        )

    def factorise(self, shift: float = 0.0) -> None:
        """Make `solve` invert J + shift × M, where M is the storage."""
        self._matrix.factorise(shift, marching=False, pins=self._pins)
        self._inverse = LowRankUpdate(self._matrix.solve, self._forcing, self._balance, self._read)

    def solve(self, right_side: Array) -> Array:
        return self._inverse.solve(right_side)

    def store(self, owned: Array) -> Array:
        """M u."""
        layout = self._layout
        stored = self._model.numbers["peclet"] * self._matrix.store(layout.complete(owned))
        if layout.position is not None and self._comm.rank == 0:
            stored[layout.position] = owned[layout.position]
        return stored

    def flow_change(self, change: Array) -> tuple[Array, float]:
        """The slip's loads and the force that go with a change in the state."""
        amplitudes = (self._balance @ self._read(change))[: self._model.surface.size + 2]
        forces = self._stokes.driven(self._stokes.responses.force)
        return amplitudes[:-2], float(-forces @ amplitudes / (6 * np.pi))

    def determinant(self) -> float:
        """det J over det A, which changes its sign where the flow's feedback makes J singular."""
        return self._inverse.determinant()

    def fastest_gain(self) -> float:
        """Roughly the rate of the reactions, times Pe, at the state last linearised."""
        layout, (state, motion) = self._layout, self._point
        masses, base = self._matrix.store(np.ones(layout.length)), self._residual(state, motion)
        # Some nodes have no volume of their own, as those on the axis.
        radii = layout.join(lambda one: one.domain.nodes[:, 1])[: layout.size]
        weighty, rates = (radii > 0.3) & (masses > 0), []
        for name in layout.own:
            step = self._model.unit * _NUDGE
            nudge = step * layout.join(lambda one: float(one.name == name))  # noqa: B023
            change = np.nan_to_num(self._residual(state + nudge, motion) - base)
            rates.append(change[weighty] / masses[weighty] / step)
        return max(largest(self._comm, *rates))

    def force_slopes(self) -> tuple[float, float]:
        """∂ε/∂x and ∂ε/∂U there."""
        return self._force_slopes(self._point[0], self._point[1].speed)

    def _still(self) -> Motion:
        return Motion(np.zeros(len(self._model.domain.nodes)), 0.0, np.empty(0))

    def _read(self, change: Array) -> Array:
        return total(self._comm, self._reading @ self._layout.complete_columns(change))

    def _flow_columns(self, state: Array, motion: Motion, extra: Array) -> Array:
        """R's slopes in the loads, W and U, and then the `extra` rows as columns."""
        model, layout, stokes = self._model, self._layout, self._stokes
        count = model.surface.size + 2
        columns = np.zeros((layout.length, count + len(extra)), order="F")
        for unknown, name, form in self._in_flow:
            if name == "psi":
                product = stokes.driven(local_matrix(form) @ stokes.responses.psi.whole())
            elif stokes.interface and name == "inner_psi":
                product = local_matrix(form) @ stokes.interface.inner()[0]
            elif stokes.interface:
                speeds = stokes.interface.inner()[1][model.surface.numbers]
                product = local_matrix(form)[:, model.surface.nodes] @ speeds
            unknown.add(product, columns[:, :count])
        layout.summed_columns(columns[:, :count])
        columns[:, count:] = extra.T
        columns = np.asfortranarray(columns[: layout.size])
        if layout.position is not None or model.equations.speed in model.equations.scripted:
            up, down = (replace(motion, speed=motion.speed + x) for x in (_NUDGE, -_NUDGE))
            change = self._residual(state, up) - self._residual(state, down)
            columns[:, count - 1] += change / (2 * _NUDGE)
        columns[model.fixed[: layout.size]] = 0
        return columns

    def _speed_slopes(self, state: Array, speed: float) -> Array:
        """Of the balanced U, in the loads and the pinned entries."""
        forces = self._stokes.driven(self._stokes.responses.force)
        in_position, in_speed = 6 * np.pi * np.array(self._force_slopes(state, speed))
        slopes = np.append(forces[:-2], np.zeros(len(self._pins)))
        slopes[-1] += in_position * (self._layout.position_scale or 0)
        return -slopes / (forces[-1] + in_speed)

    def _force_slopes(self, state: Array, speed: float) -> tuple[float, float]:
        def force(position: float, speed: float) -> float:
            law = self._model.coefficients.force(position)
            return law(speed) if callable(law) else law

        x, step = self._layout.position_in(state), _NUDGE
        return (
            (force(x + step, speed) - force(x - step, speed)) / (2 * step),
            (force(x, speed + step) - force(x, speed - step)) / (2 * step),
        )
