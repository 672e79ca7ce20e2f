"""A particle that moves along its axis, as a `System` with steady states and eigenvalues."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from phoretic_fem.case import Case
from phoretic_fem.case.changes import number_name
from phoretic_fem.case.restraint import Restraint
from phoretic_fem.case.walls import PLACING_KEYS, has_walls
from phoretic_fem.dynamics.step import Scheme, StepSolver
from phoretic_fem.dynamics.system import Nudge
from phoretic_fem.errors import InputError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.flow.balance import STOKES_DRAG
from phoretic_fem.flow.balanced import BalancedFlow, SolvedResponses
from phoretic_fem.flow.linear import StokesFlow
from phoretic_fem.forms.stokes import FlowFields
from phoretic_fem.models.boundaries.boundary import Snapshot
from phoretic_fem.models.form_fields import flow_fields
from phoretic_fem.models.frames import AxialFrame
from phoretic_fem.models.harmonics import MeanOnly
from phoretic_fem.models.script import Script
from phoretic_fem.models.wall_frames import FreeGapFrame, HeldGapFrame
from phoretic_fem.parallel import Array, largest
from phoretic_fem.systems import weights
from phoretic_fem.systems.averaging import TimeAverage
from phoretic_fem.systems.coupling import CoupledStep
from phoretic_fem.systems.equations import ParticleEquations
from phoretic_fem.systems.input_slopes import FormSlopes
from phoretic_fem.systems.particle import ParticleSystem
from phoretic_fem.transport.assembled import AssembledResidual
from phoretic_fem.transport.plain import AssembledTransport

if TYPE_CHECKING:
    from phoretic_fem.systems.path import SolverPath

# The members that hold what was assembled on the mesh.
_ASSEMBLED = ("stokes", "path", "equations", "light_transport", "_residual")


class AxisymmetricSystem(ParticleSystem[AxialFrame]):
    """The state is the species and any position that a force feels, since those fix the flow.

    Each solver is made on first use, since most jobs need only some.
    """

    def __init__(self, case: Case, comm: MPI.Comm, script: Script) -> None:
        super().__init__(case, comm, script, _frame_of(case), MeanOnly())
        # It is that of the flow's feedback, which a reaction's eigenvalue can cross zero without.
        self.determinant_tells = not self.model.is_reactive
        self._is_marching = False

    @functools.cached_property
    def stokes(self) -> StokesFlow:
        """The flow as a linear function of its amplitudes."""
        return StokesFlow(self.model, self._mesh_solvers)

    @functools.cached_property
    def path(self) -> "SolverPath":
        """The solvers of a long march."""
        from phoretic_fem.systems.path import SolverPath  # with Numba, which is slow to load

        return SolverPath(self.case.solver.path, self.model, self.stokes, self._mesh_solvers)

    @functools.cached_property
    def equations(self) -> ParticleEquations:
        """The steady equations and their Jacobian."""
        return ParticleEquations(self.model, self.stokes, self._residual, self._mesh_solvers)

    @functools.cached_property
    def light_transport(self) -> AssembledTransport:
        """The transport of a brief march. It has nothing to load, and little to set up."""
        return AssembledTransport(self.model, self._mesh_solvers, kept=True)

    def steady_speed(self, state: Array) -> float:
        return self.equations.flow.speed(state)

    def check_root(self, state: Array) -> None:
        self.equations.totals(state).check(state)

    def check_range(self, state: Array, name: str, end: float) -> None:
        totals = self.equations.totals(state)
        self.set(name, end)
        totals.check_near(state)

    def prepare(self, marching: bool) -> None:
        if {"x", "y"}.intersection(self.model.equations.scripted_motions):
            raise InputError(
                "a script's physics uses the laboratory's x or y, which needs a run in 3D: "
                "set mesh.azimuthal_modes, and use run"
            )
        if not self.model.frame.mesh_slopes:  # or else this shape's flow is of little use
            _ = self.stokes.interface
        if marching:
            self.path.prepare()

    def detours(self) -> list[str]:
        return self.path.detours()

    def force(self, state: Array, speed: float) -> float:
        pull = self.model.pull(state)
        if isinstance(pull, Restraint):  # which has whatever value balances the fluid's force
            return -self.stokes.in_state(state, speed).force / STOKES_DRAG
        return pull(speed) if callable(pull) else pull

    def signals(self, state: Array) -> tuple[float, float]:
        return self.parameters["force"], float(self.surface.modes(state)[2] / self.unit)

    def fields(self, state: Array, position: float | None = None) -> CellFields | None:
        return self.stokes.fields(state, self.stokes.slip(state), self.model.pull(state), position)

    def conserved_weights(self, state: Array) -> Array:
        return self.equations.totals(state).weights

    def time_average(self) -> TimeAverage:
        return TimeAverage(self.model, self.stokes)

    def streamfunction(self, state: Array) -> Array:
        return self.path.flow.motion(state).psi

    def holding_force(self, state: Array) -> float:
        flow = self.path.flow if self._is_marching else self.equations.flow
        return -flow.fluid_force(state, 0.0) / STOKES_DRAG - self.force(state, 0.0)

    def boundary_entries(self, state: Array, speed: float) -> dict[str, float]:
        def flow() -> tuple[FlowFields, float]:
            psi, Omega, force = self.stokes.in_state(state, speed)
            domain = self.domain
            return flow_fields(domain, domain.function(psi), domain.function(Omega)), force

        snapshot = Snapshot(self.layout.own["c"].read(state), speed, flow)
        entries: dict[str, float] = {}
        for boundary in self.model.surroundings:
            entries |= boundary.summary_entries(snapshot)
        return entries

    def residual_shares(self, state: Array, old: Array | None = None, rate: float = 0) -> Array:
        flow = BalancedFlow(self.model, SolvedResponses(self.stokes))
        return self._residual.shares(state, flow.motion(state), old, rate)

    # The rest is the protocol of `System`, which says what each member is for.

    def store(self, state: Array) -> Array:
        return self.equations.store(state)

    def residual(self, state: Array) -> Array:
        return self.equations.residual(state)

    def linearise(self, state: Array) -> ParticleEquations:
        self.equations.linearise(state)
        return self.equations

    def input_slopes(self, state: Array, nudges: Sequence[Nudge]) -> list[Array]:
        """Use the forms' derivatives, unless an input moves the mesh or they are not finite."""
        placing = {*map(number_name, PLACING_KEYS)}
        in_forms = [nudge for nudge in nudges if placing.isdisjoint(nudge.names)]
        found = {}
        if in_forms:
            flow = self.equations.flow
            forms = FormSlopes(self.model, self.stokes.slip, flow, self.complete(state), in_forms)
            found = {nudge: forms.by(nudge) for nudge in in_forms}
        for nudge in nudges:
            if nudge not in found or largest(self.comm, found[nudge])[0] == math.inf:
                (found[nudge],) = super().input_slopes(state, [nudge])
        return [found[nudge] for nudge in nudges]

    def rates(self) -> tuple[float, float]:
        return self.equations.rates()

    def set(self, name: str, value: float) -> None:
        self.model.set(name, value)
        if "path" not in vars(self):
            return
        if name in self.model.particle.flow_numbers:
            self.path.forget_flow()
            self._is_marching = False
        elif name.startswith("walls."):  # all its tables hold the mesh's shape
            del self.path
            self._is_marching = False

    def step_solver(self, scheme: Scheme) -> StepSolver:
        if scheme.brief:
            flow = self.equations.flow
            return CoupledStep(scheme, self.model, flow, self.light_transport)
        self._is_marching = True
        return self.path.step_solver(scheme)

    def complete(self, owned: Array) -> Array:
        return self.layout.complete(owned)

    def motion(self, state: Array, speed: float) -> tuple[Array, Array]:
        return np.array([0, 0, self.position(state) or 0.0]), np.array([0, 0, speed])

    def noise(self) -> Array:
        return weights.chirp(self.model)

    @functools.cached_property
    def _residual(self) -> AssembledResidual:
        return AssembledResidual(self.model, self.model.equations.mine)

    def _balanced_speed(self, state: Array) -> float:
        """Use whichever way to the flow has been paid for."""
        flow = self.path.flow if self._is_marching else self.equations.flow
        return flow.speed(state)

    def _forget_mesh(self) -> None:
        for name in _ASSEMBLED:
            vars(self).pop(name, None)
        self._is_marching = False


def _frame_of(case: Case) -> type[AxialFrame]:
    if not has_walls(case):
        return AxialFrame
    return HeldGapFrame if case.walls.held else FreeGapFrame
