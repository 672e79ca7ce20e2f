"""A particle that moves in three dimensions, as a `System` with steady states and eigenvalues."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Self

from mpi4py import MPI

import numpy as np

from phoretic_fem import signals
from phoretic_fem.case import Case
from phoretic_fem.case.walls import has_walls
from phoretic_fem.checks.memory import check_memory
from phoretic_fem.dynamics.slopes import Sensitivity
from phoretic_fem.dynamics.step import Scheme
from phoretic_fem.errors import InputError, Interrupted
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.species import VELOCITIES
from phoretic_fem.flow.balance import Unbalanced
from phoretic_fem.flow.spatial import SpatialFlow
from phoretic_fem.models.disturbed import obstacle
from phoretic_fem.models.frames import BodyFrame, SpatialFrame
from phoretic_fem.models.harmonics import Harmonics
from phoretic_fem.models.script import Script
from phoretic_fem.models.storing import gathered_whole
from phoretic_fem.models.wall_frames import FreeSlidingFrame, SlidingFrame
from phoretic_fem.parallel import Array, largest
from phoretic_fem.systems import weights
from phoretic_fem.systems.averaging import TimeAverage
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem
from phoretic_fem.systems.coupling import CoupledStep
from phoretic_fem.systems.particle import ParticleSystem
from phoretic_fem.systems.spatial_equations import SpatialEquations
from phoretic_fem.transport.spatial.integrals import SpatialAssembler
from phoretic_fem.transport.spatial.transport import SpatialTransport

# An iteration leaves about u √(Pe Δt/8 D) of an error, so u² Pe Δt/D is kept below this.
_MOST_CARRYING = 4.0
# The slip u is about this share of its natural size.
_STIRRING = 0.25
# The square of the angle that is turned in a step may be so many times the tolerance.
_MOST_BEND = 36.0
_LEAST_RATE = 1e-9  # which keeps the longest step of a resting particle finite
# Eigenvalues are sought around this rate, in units of the natural speed. A solve with a lower one
# would take many more iterations.
_SHIFT = 0.1
# Those that agree within this share of the natural speed are one, which a symmetry repeats.
_COINCIDENT = 1e-5
# The last so many modes change a steady state by more than all the higher ones would.
_JUDGED_MODES = 2
# GMRES and Arnoldi's method hold up to about so many states together.
_KRYLOV_STATES = 600
# A particle that is slower than this has no direction of motion, and its own axis serves.
_AT_REST = 1e-9
_NO_AVERAGE = "output.average: a run in 3D has no steady frame to average in"


class SpatialSystem(ParticleSystem[SpatialFrame]):
    """The species are Fourier series around the mesh's axis, and the state has the whole pose.

    A state is steady if it is so in the mesh's frame. Call `prepare` before anything else.
    """

    columns = ("ux", "uy", "x", "y", "qw", "qx", "qy", "qz")
    is_spatial = True
    is_cheap_to_repeat = False
    determinant_tells = False

    def __init__(self, case: Case, comm: MPI.Comm, script: Script) -> None:
        mesh = case.mesh
        if not mesh.file:  # a mesh that would not fit is not even made
            check_memory(case, comm, mesh.nodes, mesh.degree * mesh.angular_cells)
        super().__init__(case, comm, script, _frame_of(case), Harmonics(mesh.highest_mode))
        reason = self.model.surroundings.confinement or obstacle(self.model, apart=False)
        if reason:
            raise InputError(f"mesh.azimuthal_modes: there is no run in 3D, since {reason}")
        check_memory(case, comm, self.domain.total_nodes, self.surface.size)
        if case.flow.far_field == "paper" and self.model.frame.turns:
            self.diagnostics.mesh_warnings.append("flow.far_field has no effect in 3D")

    def prepare(self, marching: bool) -> None:
        if marching and self.case.output.average:
            raise InputError(_NO_AVERAGE)
        if not marching:
            nodes = self.domain.total_nodes
            check_memory(self.case, self.comm, nodes, self.surface.size, _KRYLOV_STATES)
        vars(self).pop("equations", None)
        is_setting_up = True

        def pulse() -> None:  # a march that needs more tables ends its step first
            if is_setting_up and largest(self.comm, [signals.received()])[0]:
                raise Interrupted("stopped during set-up")

        is_tuned = self.case.solver.path == "tuned"
        self.transport = SpatialTransport(SpatialAssembler(self.model), is_tuned)
        self.flow = SpatialFlow(self.model, self._mesh_solvers, self.transport.slip_moments, pulse)
        is_setting_up = False

    def like(self, case: Case) -> Self:
        other = super().like(case)
        other.prepare(marching=False)
        return other

    @functools.cached_property
    def equations(self) -> SpatialEquations:
        """The steady equations and their Jacobian."""
        totals = self.conserved_weights(self.rest()) if self.layout.spans else np.zeros((0, 0))
        return SpatialEquations(self.model, self.flow, self.transport, totals, self._mesh_solvers)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Within the block, a free gap is held wherever each state has it."""
        frame = self.model.frame
        was_pinned = frame.is_pinned
        frame.is_pinned = True
        try:
            yield
        finally:
            frame.is_pinned = was_pinned

    def steady_speed(self, state: Array) -> float:
        return self.speed(state)

    def check_root(self, state: Array) -> None:
        self.equations.check_root(state[: self.size])

    def truncation_error(self, root: Array) -> float:
        if self.model.harmonics.highest <= _JUDGED_MODES or not self.parameters["peclet"]:
            return 0.0
        truncated = self.complete(
            self.equations.without_last_modes(root[: self.size], _JUDGED_MODES)
        )
        whole = self.flow.movement(root)
        fewer = self.flow.movement(truncated)
        speeds = [np.linalg.norm(movement.velocity) for movement in (whole, fewer)]
        change = max(abs(speeds[0] - speeds[1]), abs(whole.holding_force - fewer.holding_force))
        return float(change / max(speeds[0], abs(whole.holding_force), 1))

    def listen(self, pulse: Callable[[], None]) -> None:
        self.equations.pulse = pulse

    def detours(self) -> list[str]:
        if self.case.solver.path == "tuned" and not self.domain.is_quadrilateral:
            return ["the kernel takes only quadrilaterals, so the forms are read on a grid"]
        return []

    def force(self, state: Array, speed: float) -> float:
        return float(self.flow.movement(state).force[2])

    def whole_force(self, state: Array, speed: float) -> Array:
        return self.flow.movement(state).force

    def signals(self, state: Array) -> tuple[float, float]:
        movement = self.flow.movement(state)
        speed = np.linalg.norm(movement.velocity) / (self.speed_unit or 1)
        return float(movement.force.sum()), float(speed)

    def fields(self, state: Array, position: float | None = None) -> CellFields | None:
        movement = self.flow.movement(state)
        velocities = {}
        for place in self.model.particle.fluids:
            by_component = self.flow.flow(movement, place)
            velocities[place] = dict(zip(VELOCITIES, by_component, strict=True))
        self.model.frame.follow(state)
        fields = gathered_whole(self.model, state, position, velocities)
        height = {"position": float(movement.displacement[2])}
        return fields and replace(fields, numbers={**fields.numbers, **height})

    def conserved_weights(self, state: Array) -> Array:
        """Find the weights on the axis, where there are steady equations."""
        with AxisymmetricSystem(self.case, self.comm, self.model.script) as on_axis:
            return on_axis.conserved_weights(on_axis.rest())

    def time_average(self) -> TimeAverage:
        raise InputError(_NO_AVERAGE)

    def cells(self, state: Array) -> list[float]:
        movement = self.flow.movement(state)
        return [*movement.velocity[:2], *movement.displacement[:2], *movement.quaternion]

    def vectors(self, state: Array) -> dict[str, list[float]]:
        movement = self.flow.movement(state)
        names = ("velocity", "displacement", "axis", "spin")
        # The sum turns −0 into 0.
        return {name: (getattr(movement, name) + 0.0).tolist() for name in names}

    def swimming_axis(self, state: Array) -> Array:
        velocity = self.flow.movement(state).velocity
        speed = np.linalg.norm(velocity)
        if speed <= _AT_REST:
            return super().swimming_axis(state)
        return velocity @ self.model.frame.attitude(state) / speed

    def speed_slopes(self, sensitivity: Sensitivity) -> list[float]:
        """In three dimensions they are those of |U|."""

        def absolute_speed(owned: Array) -> float:
            return float(np.linalg.norm(self.flow.movement(self.complete(owned)).velocity))

        return sensitivity.slopes_of(absolute_speed)

    def holding_force(self, state: Array) -> float:
        return self.flow.movement(state).holding_force

    def residual_shares(self, state: Array, old: Array | None = None, rate: float = 0) -> Array:
        table = self.model.table(state)
        before = table if old is None else self.model.table(old)
        return self.transport.shares(table, self.flow.motion(state), before, rate)[:, 0].copy()

    # The rest is the protocol of `System`, which says what each member is for.

    def store(self, state: Array) -> Array:
        return self.equations.store(state)

    def residual(self, state: Array) -> Array:
        return self.equations.residual(state)

    def linearise(self, state: Array) -> SpatialEquations:
        self.equations.linearise(state)
        return self.equations

    def rates(self) -> tuple[float, float]:
        slowest = _SHIFT * self.equations.speed
        peclet = self.parameters["peclet"]
        if self.model.is_reactive and peclet:  # reactions go by the diffusive time
            return slowest, max(slowest, 1 / peclet)
        return slowest, slowest

    @property
    def coincidence(self) -> float:
        return _COINCIDENT * (self.speed_unit or 1)

    def step_solver(self, scheme: Scheme) -> CoupledStep:
        return CoupledStep(scheme, self.model, self.flow, self.transport, is_costly=True)

    def complete(self, owned: Array) -> Array:
        state = np.zeros(self.layout.length * self.model.width)
        state[: self.size] = owned[: self.size]
        return self.update_ghosts(state)

    def motion(self, state: Array, speed: float) -> tuple[Array, Array]:
        movement = self.flow.movement(state)
        return movement.displacement, movement.velocity

    def longest_step(self, state: Array) -> float:
        """No matrix has the flow in it, and no other check sees a step cut the path's bends."""
        try:
            movement = self.flow.movement(state)
        except Unbalanced:
            return math.inf
        speed = max(np.linalg.norm(movement.velocity), _STIRRING * self.model.stirring_speed)
        speed = max(speed, abs(self.model.cross_speed))
        carrying = self.parameters["peclet"] * speed**2 / self._least_diffusivity()
        greatest_angle = math.sqrt(_MOST_BEND * self.case.time.tolerance)
        turning = np.linalg.norm(movement.own_spin) / greatest_angle
        return float(1 / max(carrying / _MOST_CARRYING, turning, _LEAST_RATE))

    def noise(self) -> Array:
        harmonics = self.model.harmonics
        layout = self.layout
        # Each column is another function of the chirp, and the higher harmonics are fainter.
        phases = np.arcsin(weights.chirp(self.model))[:, None] + 2
        table = np.sin(phases * np.arange(7, 7 + harmonics.count)) / (1 + harmonics.orders)
        table[layout.on_axis()[: layout.size], 1:] = 0
        table[:, harmonics.empty_columns] = 0
        table[~layout.species_entries()[: layout.size]] = 0
        return table.ravel()

    def _balanced_speed(self, state: Array) -> float:
        return self.flow.speed(state)

    def _forget_mesh(self) -> None:
        self.prepare(marching=False)

    def _broken_symmetries(self, modes: Array) -> dict[str, Array]:
        return super()._broken_symmetries(modes) | {"sideways": modes[:, :, 1:].ravel()}

    def _least_diffusivity(self) -> float:
        in_bulk = (one for one in self.layout.own.values() if one.lives != "surface")
        return min(self.model.number(unknown, "diffusivity") for unknown in in_bulk)


def _frame_of(case: Case) -> type[SpatialFrame]:
    if not has_walls(case):
        return BodyFrame
    return SlidingFrame if case.walls.held else FreeSlidingFrame
