"""The steady equations in three dimensions, and their Jacobian, which is never assembled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from phoretic_fem.algebra.krylov import MOST_ITERATIONS, MatrixFreeSolver
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.errors import SolverError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.pose import turning_rate
from phoretic_fem.fields.species import CONCENTRATION, VELOCITIES
from phoretic_fem.flow.spatial import SpatialFlow, SpatialMotion
from phoretic_fem.models.frames import SpatialFrame
from phoretic_fem.models.model import Model
from phoretic_fem.models.storing import gathered
from phoretic_fem.parallel import Array, largest
from phoretic_fem.systems.neutral import Deflation, NeutralFinder
from phoretic_fem.systems.turns import TurnFinder, Turns
from phoretic_fem.transport.spatial.transport import SpatialTransport

# The step of the finite differences, as a share of the state's natural size.
_NUDGE = 1e-6
# The preconditioner lacks the flow, and has some storage instead. Its best rate is about that at
# which a swimmer crosses the mesh, which is this share of the natural speed over the mesh's radius.
_FLUSHING = 0.2
# The pose relaxes at about this share of the natural speed.
_POSE_RATE = 0.05
# The relative tolerances of a solve: for Newton's method, and with a shift, for eigenvalues.
_NEWTON_TOLERANCE = 1e-4
_SHIFTED_TOLERANCE = 1e-8
_ESTIMATE_TOLERANCE = 1e-2  # for an error's estimate
# Where only the root matters, a solve that just judges an iterate has the first tolerance. A step
# has at most the second, and falls with its own size by the third factor (Eisenstat and Walker).
_JUDGING_TOLERANCE = 0.1
_LOOSEST_STEP = 0.02
_FORCING = 0.3
# Near a root, a solve takes some tens of iterations. Far from any, it may take thousands.
_STALLED_ITERATIONS = 500
# A correction below this share of the natural size is 0. The flow's tables are no better.
_NEGLIGIBLE = 1e-8
# A state is steady if it turns more slowly than this, in units of the natural speed. Only a turn
# about the mesh's axis is exact on the mesh, and the others get the second limit.
_STEADY_TURN = 1e-6
_STEADY_TILT = 1e-3
_CONSERVED = 1e-5


class KeepsTurning(SolverError):
    """A state keeps its shape, but turns through the mesh."""


class SpatialEquations:
    """R(u, flow) = 0 in the balanced flow of the state u. It is also their `Jacobian`.

    A product with J is a finite difference of R, and GMRES solves with it. The preconditioner is
    the march's own. Entries of the pose that the equations do not depend on are no unknowns, and
    the changes that a symmetry makes neutral are deflated.

    Arrays named `owned` and `change` hold the owned entries only.

    Attributes:
        pulse: Is called at each product, and may raise to end the work.
    """

    def __init__(
        self,
        model: Model[SpatialFrame],
        flow: SpatialFlow,
        transport: SpatialTransport,
        totals: Array,
        solvers: LinearSolvers,
    ) -> None:
        """`totals` has the weights of each conserved total on the closed entries."""
        self.pulse: Callable[[], None] = lambda: None
        self._is_inexact = False
        self._model = model
        self._layout = layout = model.layout
        self._comm = model.domain.comm
        self._flow = flow
        self._transport = transport
        self._turns_of = TurnFinder(model)
        self._neutral_modes = NeutralFinder(model, totals)
        self._total_count = len(totals)
        self._last: tuple[Array, Array] | None = None  # a right side, and its solution

        is_free = np.zeros((layout.length, model.width), dtype=bool)
        is_free[layout.species_entries() & ~model.fixed] = True
        is_free[layout.on_axis(), 1:] = False
        is_free[:, model.harmonics.empty_columns] = False
        self._is_free = is_free[: layout.size]
        self._fixed = np.flatnonzero(model.fixed[: layout.size])
        size = self._is_free.size
        self._solver = MatrixFreeSolver(self._comm, size, self._apply, self._deflated, solvers)

    @property
    def iterations(self) -> int:
        """The number of GMRES's iterations so far."""
        return self._solver.iterations

    @property
    def neutral_count(self) -> int:
        """The number of eigenvalues 0 that a turn or a conserved total explains."""
        return self._modes.turn_count + self._total_count + len(self._turns.idle_axes)

    def residual(self, owned: Array) -> Array:
        """Return R."""
        table = self._complete(owned)
        motion = self._flow.motion(table.ravel())
        return self._residual(table, motion, table, 0.0)

    def linearise(self, owned: Array) -> None:
        """Take J at this state, with the model's present numbers."""
        self._table = table = self._complete(owned)
        self._motion = self._flow.motion(table.ravel())
        self._turns = self._turns_of(self._motion.movement)
        self._pose_rows = self._unknown_rows(self._turns)
        self._base = self._residual(table, self._motion, table, 0.0)
        self._transport.linearise_near(table)
        assembler = self._transport.assembler_near(table)
        self._model.frame.follow(table[:, 0])
        self._modes = self._neutral_modes(table, self._turns, assembler, self._is_free.ravel())
        self._shift: float | None = None

    def factorise(self, shift: float = 0.0) -> None:
        """Make `solve` invert J + shift × M, but for the neutral modes."""
        if shift == self._shift:
            return
        self._shift = shift
        self._rate = max(shift, self._least_rate())
        self._deflation = Deflation(self._model, self._modes, self._precondition)
        self._is_last_exact = False

    def solve(self, right_side: Array) -> Array:
        """Apply that inverse. Newton's method asks twice for most solves, so the last is kept."""
        if self._shift:
            return self._solver.solve(right_side, _SHIFTED_TOLERANCE)
        guess = None
        if self._last and not largest(self._comm, right_side - self._last[0])[0]:
            guess = self._last[1]
            if self._is_last_exact:
                return guess.copy()
        negligible = _NEGLIGIBLE * self._model.unit
        solution = self._solver.solve(right_side, self._tolerance(guess), negligible, guess)
        self._last = (right_side.copy(), solution.copy())
        self._is_last_exact = True
        return solution

    @contextmanager
    def inexact(self, is_patient: bool = True) -> Iterator[None]:
        """Within the block, solve just well enough for Newton's method to reach the same root.

        Unless it `is_patient`, a solve is given up soon after GMRES has begun to stall.
        """
        self._solver.limit = MOST_ITERATIONS if is_patient else _STALLED_ITERATIONS
        self._is_inexact = True
        self._last = None
        try:
            yield
        finally:
            self._is_inexact = False
            self._solver.limit = MOST_ITERATIONS

    def determinant(self) -> float:
        """Return 0, since no Krylov method knows it."""
        return 0.0

    def store(self, change: Array) -> Array:
        """Return M times a change in the linearised state."""
        (size,) = largest(self._comm, change)
        if not size:
            return np.zeros_like(change)
        table = self._table
        old = table - self._complete(change / size)
        stored = size * (self._residual(table, self._motion, old, 1.0) - self._base)
        if not self._model.numbers["peclet"]:
            stored[self._is_free.ravel()] = 0  # a march gives closed species a little inertia
        return stored

    @property
    def speed(self) -> float:
        """The natural speed, with that of the particle in the linearised state."""
        own = float(np.linalg.norm(self._motion.movement.velocity))
        return max(self._model.speed_unit, own, abs(self._model.cross_speed)) or 1.0

    def check_root(self, owned: Array) -> None:
        """Raise if a root of the deflated equations is none of the equations themselves."""
        self.linearise(owned)
        self.factorise()
        multipliers = self._deflation.multipliers(self._base)
        turning, gains, _ = np.split(
            multipliers, np.cumsum([self._modes.turn_count, self._total_count])
        )
        rate = np.linalg.norm(turning)
        may_tilt = self._turns.field_axes[:, :2].any()
        if rate > (_STEADY_TILT if may_tilt else _STEADY_TURN) * self.speed:
            raise KeepsTurning(
                f"the solute's pattern keeps turning through the frame, at the rate {rate:.3g}, "
                "so the particle goes round and has no steady state. Use run"
            )
        if np.abs(gains).max(initial=0) > _CONSERVED * self._model.unit:
            raise SolverError(
                "a total is conserved at the start but not throughout, so it fixes no steady "
                "state. Start where it is not conserved"
            )

    def without_last_modes(self, root: Array, count: int) -> Array:
        """Return about the root that the equations would have with so many modes fewer."""
        harmonics = self._model.harmonics
        is_kept = harmonics.orders <= harmonics.highest - count
        all_free = self._is_free
        self._is_free = all_free & is_kept
        try:
            truncated = (root.reshape(all_free.shape) * is_kept).ravel()
            self.linearise(truncated)
            self.factorise()
            return truncated - self._solver.solve(self._base, _ESTIMATE_TOLERANCE)
        finally:
            self._is_free = all_free

    def felt_spin(self, state: Array) -> float:
        """Return how fast the body turns in a way that changes its equations."""
        movement = self._flow.movement(state)
        turns = self._turns_of(movement)
        return float(np.linalg.norm(turns.felt(movement.own_spin))) * turns.has_orientation

    def has_pose(self, state: Array) -> bool:
        """Tell whether any part of a state's pose is an unknown."""
        return bool(self._unknown_rows(self._turns_of(self._flow.movement(state))))

    def fields_of_change(self, change: Array) -> CellFields | None:
        """Gather a small change in the linearised state on rank 0, with that in the flow."""
        model = self._model
        table = self._complete(change)
        step = _NUDGE * model.unit / (largest(self._comm, change)[0] or 1)
        before = self._motion.movement
        after = self._flow.movement((self._table + step * table).ravel())
        velocities = {}
        for place in model.particle.fluids:
            flow = (self._flow.flow(after, place) - self._flow.flow(before, place)) / step
            velocities[place] = dict(zip(VELOCITIES, flow, strict=True))
        model.frame.follow(self._table[:, 0])
        fields = gathered(model, {CONCENTRATION: table.ravel()}, velocities)
        # The mode lies where its steady state does.
        pose = model.frame.pose(self._table)
        return fields and replace(fields, numbers={**fields.numbers, **pose})

    def _tolerance(self, guess: Array | None) -> float:
        """Return the tolerance of a solve for Newton's method.

        Each right side but the first is solved for twice: to judge an iterate, and then with the
        new Jacobian and that `guess`, to take a step.
        """
        if not self._is_inexact:
            return _NEWTON_TOLERANCE
        if guess is None:
            return _JUDGING_TOLERANCE if self._last else _LOOSEST_STEP
        (size,) = largest(self._comm, guess / self._model.unit)
        return min(_LOOSEST_STEP, _FORCING * size)

    def _least_rate(self) -> float:
        """Return the rate of the preconditioner's storage in a solve with no shift.

        A mesh that spins sweeps through the far field, and then storage makes GMRES stall.
        """
        crossing = self.speed / self._model.domain.outer_radius
        spin = np.linalg.norm(self._motion.movement.own_spin) if self._model.frame.turns else 0.0
        return float(_FLUSHING * crossing / (1 + spin / crossing) ** 2)

    def _unknown_rows(self, turns: Turns) -> list[int]:
        """Return the rows of the pose that the steady equations are solved for."""
        frame = self._model.frame
        rows = list(frame.orientation_rows) if turns.has_orientation else []
        is_placed = frame.mesh_slopes or "position" in self._model.coefficients.feels
        if is_placed and not frame.is_pinned:
            rows.append(frame.place_rows[2])
        return rows

    def _residual(self, table: Array, motion: SpatialMotion, old: Array, rate: float) -> Array:
        """Return R, plus M times a `rate` times the change since an `old` state."""
        model = self._model
        frame = model.frame
        shares = self._transport.shares(table, motion, old, rate)
        residual = self._layout.summed_table(shares) * self._is_free
        wanted = model.table(model.with_boundary_values(table.ravel()))
        residual[self._fixed] = table[self._fixed] - wanted[self._fixed]

        movement = motion.movement
        turns = self._turns_of(movement)
        rates = np.zeros(len(table))
        quaternion = table[frame.orientation_rows, 0]
        rates[frame.orientation_rows] = turning_rate(quaternion, turns.felt(movement.own_spin))
        rates[frame.place_rows] = frame.place_rates(table, movement.velocity)
        rows = self._unknown_rows(turns)
        if self._comm.rank == 0:
            residual[rows, 0] = rate * (table[rows, 0] - old[rows, 0]) - rates[rows]
        return residual.ravel()

    def _apply(self, change: Array) -> Array:
        """Return (J + shift × M) times a change."""
        self.pulse()
        (size,) = largest(self._comm, change)
        if not size:
            return np.zeros_like(change)
        step = _NUDGE * self._model.unit / size
        table = self._table + self._complete(step * change)
        motion = self._flow.motion(table.ravel())
        difference = self._residual(table, motion, self._table, self._shift or 0.0)
        difference -= self._base
        difference /= step
        return difference

    def _deflated(self, residual: Array) -> Array:
        return self._deflation(residual)

    def _precondition(self, residual: Array) -> Array:
        """Solve with the diffusion, the reactions and some storage, for each mode by itself."""
        given = residual.reshape(self._is_free.shape)
        shares = np.zeros(self._table.shape)
        shares[: len(given)] = given
        change = self._transport.precondition(shares, self._rate)[: len(given)]
        change *= self._is_free
        change[self._fixed] = given[self._fixed]
        if self._comm.rank == 0:
            pose_rate = max(self._rate, _POSE_RATE * self.speed)
            change[self._pose_rows, 0] = given[self._pose_rows, 0] / pose_rate
        return change.ravel()

    def _complete(self, owned: Array) -> Array:
        """Return the table of the whole state that has these owned entries."""
        table = np.empty((self._layout.length, self._model.width))
        table.ravel()[: len(owned)] = owned
        self._layout.update_ghosts(table.ravel())
        return table
