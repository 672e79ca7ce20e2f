"""A case as a `System`: its mesh, its forms, and the solvers of the chosen path."""

import functools
import math
from typing import TYPE_CHECKING, Self

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.case import Case
from phoretic_fem.case.timeline import Timeline
from phoretic_fem.dynamics.march import March, Stride
from phoretic_fem.dynamics.step import NotConverged, Scheme, StepSolver
from phoretic_fem.dynamics.system import System
from phoretic_fem.errors import InputError
from phoretic_fem.flow.balance import Unbalanced
from phoretic_fem.flow.solved import StokesFlow, SummedFlow
from phoretic_fem.forms.stokes import FlowFields
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.particle import Particle, flow_fields
from phoretic_fem.models.script import Script
from phoretic_fem.models.start import mean_activity, resting_state, starting_state
from phoretic_fem.models.surroundings import IMPOSED
from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.systems.coupling import CoupledStep
from phoretic_fem.systems.ends import filling
from phoretic_fem.systems.equations import SteadyEquations
from phoretic_fem.transport.assembled import AssembledResidual
from phoretic_fem.transport.plain import AssembledTransport

if TYPE_CHECKING:
    from phoretic_fem.systems.path import SolverPath

# Faster modes than this are sought only from afar.
_FASTEST_REACTION = 1e3


class PhoreticSystem(System):
    """The state is the species and any position that a force feels, since those fix the flow.

    Use it in a `with` block, which frees PETSc's objects in the same order on all ranks.
    """

    columns: tuple[str, ...] = ()  # that it adds to a time series

    def __init__(self, case: Case, comm: MPI.Comm, script: Script, highest: int = 0) -> None:
        self.case, self.comm = case, comm
        self.domain = Domain.around(case, comm)
        self.model = model = Particle(case, self.domain, script, highest)
        self.surface, self.layout = model.surface, model.layout
        self.solvers = LinearSolvers(case.solver.petsc)
        self.size, self.unit = model.width * self.layout.size, model.unit
        self.parameters = model.numbers
        # It is that of the flow's feedback, which a reaction's eigenvalue can cross zero without.
        self.determinant_tells = not model.is_reactive
        self._marching = False

    def prepare(self, marching: bool) -> None:
        """Compile and factorise now, and not on first use."""
        _ = self.stokes
        if marching:
            self.path.prepare()

    def detours(self) -> list[str]:
        """Where and why a march leaves the tuned path, or has left it."""
        return self.path.detours()

    @functools.cached_property
    def stokes(self) -> StokesFlow:
        return StokesFlow(self.model, self.solvers)

    @functools.cached_property
    def path(self) -> "SolverPath":
        from phoretic_fem.systems.path import SolverPath  # with Numba, which is slow to load

        return SolverPath(self.case.solver.path, self.model, self.stokes, self.solvers)

    @functools.cached_property
    def equations(self) -> SteadyEquations:
        return SteadyEquations(self.model, self.stokes, self._residual, self.solvers)

    def store(self, state: Array) -> Array:
        return self.equations.store(state)

    def residual(self, state: Array) -> Array:
        return self.equations.residual(state)

    def linearise(self, state: Array) -> SteadyEquations:
        self.equations.linearise(state)
        return self.equations

    def set(self, name: str, value: float) -> None:
        self.model.set(name, value)
        if name in ("viscosity_ratio", "slip_ratio") and "path" in vars(self):
            self.path.forget_flow()
            self._marching = False

    def step_solver(self, scheme: Scheme) -> StepSolver:
        if scheme.brief:
            return CoupledStep(scheme, self.model, *self.light_path, None)
        self._marching = True
        return self.path.step_solver(scheme)

    @functools.cached_property
    def light_path(self) -> tuple[SummedFlow, AssembledTransport]:
        """For the way to a steady state. It has nothing to load, and little to set up."""
        transport = AssembledTransport(self.model, self.solvers, kept=True)
        return SummedFlow(self.model, self.stokes), transport

    def complete(self, owned: Array) -> Array:
        return self.layout.complete(owned)

    def speed(self, state: Array) -> float:
        """U, by whichever way to the flow has been paid for."""
        try:
            return self._speed(state)
        except Unbalanced as failure:  # a shorter step may stay within the formulas' range
            raise NotConverged(self.model.not_finite(state) or str(failure)) from None

    def position(self, state: Array) -> float | None:
        return (
            None
            if self.layout.position is None
            else self.layout.position_in(self.model.mean(state))
        )

    def force(self, state: Array, speed: float) -> float:
        """ε."""
        pull = self.model.pull(state)
        return pull(speed) if callable(pull) else pull

    def signals(self, state: Array) -> tuple[float, float]:
        """ε, and a number besides U in which chaos would show."""
        return self.parameters["force"], float(self.surface.modes(state)[2] / self.unit)

    def cells(self, state: Array) -> list[float]:
        """Those of the `columns`."""
        return []

    def vectors(self, state: Array) -> dict[str, list[float]]:
        """What a run's summary has beyond the speed and the position."""
        return {}

    def surrounding_entries(self, state: Array, speed: float) -> dict[str, float]:
        """What the surroundings add to a summary."""

        def flow() -> tuple[FlowFields, float]:
            stokes, d = self.stokes, self.domain
            force = stokes.recall(stokes.slip(state), speed)
            return flow_fields(
                d, d.function(stokes.psi), d.function(stokes.Omega), None, None
            ), force

        return self.model.surroundings.entries(self.layout.own["c"].read(state), speed, flow)

    def filling(self, state: Array, is_flowing: bool = False) -> str:
        """Why a tube has no steady state, if so: in this state's flow, or else in none."""
        is_flowing = is_flowing and bool(self.model.surroundings.ends)
        return filling(self.model, state, self._shares(state, None, 0.0) if is_flowing else None)

    def streamfunction(self, state: Array) -> Array | None:
        return self.path.flow.motion(state).psi

    @property
    def speed_unit(self) -> float:
        return self.model.speed_unit

    @property
    def stiff_time(self) -> float:
        """The start violates the flux condition, and relaxes on the diffusive time Pe h²."""
        return min(self.parameters["peclet"], 10) * 1e-4 or 1e-3 * bool(self.layout.position_scale)

    @property
    def is_constrained(self) -> bool:
        return not self.parameters["peclet"]

    def rates(self) -> tuple[float, float]:
        model, peclet = self.model, self.parameters["peclet"]
        stiffness, friction = self.equations.force_slopes()
        spring = abs(stiffness) / max(abs(1 - friction), 1e-3)
        if not peclet:
            return (1.234 * spring or 1.0,) * 2
        slowest = 4 * (math.pi / self.domain.outer_radius) ** 2 / peclet
        speed = max(abs(self.parameters["force"]), abs(self.parameters[IMPOSED]), self.speed_unit)
        # Reactions go by the diffusive time, and need no flow.
        gain = model.is_reactive and min(max(self.equations.fastest_gain(), 1), _FASTEST_REACTION)
        return slowest, max(slowest, 0.1 * speed, gain / peclet, 1.234 * spring)

    def wake_rate(self, speed: float) -> float:
        """Left of this lie the modes that a swimmer's stream carries out of the domain.

        They grow along the wake by many orders of magnitude, so their values hang on round-off.
        """
        radius, speed = self.domain.outer_radius, speed - self.parameters[IMPOSED]
        streams = self.parameters["peclet"] * abs(speed) * radius > 20
        return -4 * abs(speed) / radius if streams else -math.inf

    def rest(self) -> Array:
        return resting_state(self.model, self._mean_activity())

    def disturbable(self) -> NDArray[np.bool_]:
        return self.layout.join(lambda _: 1.0) > 0

    def noise(self) -> Array:
        """A chirp, since evenly spaced cells would alias a plain wave into just a few modes."""

        def chirp(one: Unknown) -> Array:
            (z, rho), shift = one.domain.nodes.T, list(self.layout.own).index(one.name)
            return np.sin(1e3 * (np.arctan2(abs(rho), z) + np.log(1 + z**2 + rho**2) + shift) ** 2)

        return self.layout.join(chirp, position=1.0)[: self.layout.size]

    def mean_weights(self) -> Array:
        """A node's square counts as 1/r², so that the far ones do not dilute the mean."""

        def weights(one: Unknown) -> Array:
            return 1 / np.maximum(np.hypot(*one.domain.nodes.T), one.lives == "interior")

        return self.layout.join(weights, position=1.0).repeat(self.model.width)[: self.size]

    def length_weights(self) -> Array:
        def weights(one: Unknown) -> Array:
            shares = np.full(len(one.domain.nodes), 1 / one.domain.total_nodes)
            if one.lives != "interior":
                shares[self.surface.nodes] += 1 / self.surface.size
            return shares

        # In a tube with no sink the level of c goes as 1/(Pe U), and would make up all the length.
        is_brimming = self.model.surroundings.ends and not self.parameters["sink"]
        return self.layout.join(weights, position=1.0)[: self.size] / (16 if is_brimming else 1)

    def start(self, source: CellFields | None = None) -> Array:
        """The state at t = 0, given the fields of `initial.from` if there are any."""
        return starting_state(self.case.initial, self.model, self._mean_activity(), source)

    def march(self, origin: Array | Stride) -> March:
        """As the case says: from a nodal array at t = 0, or on from an earlier march's stride."""
        time = self.case.time
        if self.is_constrained and (reason := self.filling(self.rest())):
            raise InputError(f"physics.peclet: at 0 a run needs a steady state, but {reason}")
        scheme = Scheme(
            step=None if time.step == "auto" else time.step, tolerance=time.tolerance,
            iteration_tolerance=self.case.iteration_tolerance, theta=time.theta,
            damped_start=time.damped_start, lagged=time.coupling == "lagged",
        )  # fmt: skip
        return March(self, scheme, origin, time.end, Timeline(self.case))

    def fields(self, state: Array) -> CellFields | None:
        """The species with the flow that they drive, gathered on rank 0."""
        return self.stokes.fields(state, self.stokes.slip(state), self.model.pull(state))

    def sherwood(self, state: Array, old: Array | None = None, rate: float = 0) -> float | None:
        """The surface mean of −∂c/∂n over the held value, if there is one.

        The flux is what the equations of the surface's nodes leave over: no derivative is taken.
        ∂c/∂t is `rate` times the change since the `old` state.
        """
        if not (held := self.parameters.get("surface_concentration")):
            return None
        left = self.layout.summed(self._shares(state, old, rate))
        return float(self.surface.values(left).sum() / self.surface.area / held)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.solvers.close()

    @functools.cached_property
    def _residual(self) -> AssembledResidual:
        return AssembledResidual(self.model, self.model.equations.mine)

    def _speed(self, state: Array) -> float:
        return (self.path.flow if self._marching else self.equations).speed(state)

    def _shares(self, state: Array, old: Array | None, rate: float) -> Array:
        return self._residual.shares(state, self.stokes.motion(state.copy()), old, rate)

    def _mean_activity(self) -> float:
        number = self.parameters.get("activity")
        return self._formula_mean if number is None else number

    @functools.cached_property
    def _formula_mean(self) -> float:
        return mean_activity(self.model)
