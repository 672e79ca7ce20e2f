"""What the axisymmetric system and the one in three dimensions have in common."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import ClassVar, Protocol, Self

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.case import Case
from phoretic_fem.case.changes import number_name
from phoretic_fem.case.forcefield import ForceField
from phoretic_fem.case.slopes import changes_scales, slope_step
from phoretic_fem.checks.resolution import Resolution
from phoretic_fem.dynamics.slopes import Sensitivity
from phoretic_fem.dynamics.spectrum import Mode
from phoretic_fem.dynamics.step import Undefined
from phoretic_fem.dynamics.system import Jacobian, Nudge, System
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.flow.balance import Unbalanced
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.coefficients import numbers_of
from phoretic_fem.models.frames import Frame
from phoretic_fem.models.harmonics import Harmonics
from phoretic_fem.models.model import Model
from phoretic_fem.models.script import Script
from phoretic_fem.models.start import mean_activity, resting_state, starting_state
from phoretic_fem.models.undefined import undefined
from phoretic_fem.models.wall_frames import OutOfReach
from phoretic_fem.parallel import Array
from phoretic_fem.systems import weights
from phoretic_fem.systems.archive import Archive
from phoretic_fem.systems.averaging import TimeAverage
from phoretic_fem.systems.diagnostics import Diagnostics
from phoretic_fem.systems.observables import Observables

# A start violates the flux condition, and relaxes on the diffusive time Pe h² of the first nodes.
_SQUARED_SPACING = 1e-4
# At a higher Pe the flow is quicker than that.
_DIFFUSIVE_PECLET = 10
# At Pe = 0 only the pose changes in time, and a first step of this length is safe for it.
_POSE_TIME = 1e-3
# From this Pe U R on, the stream carries modes out of the domain, at a few times the rate U/R.
_WAKE_PECLET = 20
_WAKE_DECAY = 4


class ParticleJacobian(Jacobian, Protocol):
    """The Jacobian of a particle's steady equations."""

    @property
    def neutral_count(self) -> int:
        """The number of eigenvalues 0 that it leaves out, for a symmetry or a conserved total."""

    def fields_of_change(self, change: Array) -> CellFields | None:
        """Gather a small change in the linearised state on rank 0, with that in the flow."""


class ParticleSystem[F: Frame](System):
    """A case, meshed and ready to be solved. Its state is the species and the pose.

    Use it in a `with` block, which frees PETSc's objects in the same order on all ranks.

    Attributes:
        observables: Reads numbers and functions off a state.
        archive: Turns states into fields that can be stored, and back.
        diagnostics: Gives the reasons to distrust the mesh or a state.
        solvers: Makes the linear solvers, and frees them in the end.
        columns: The names of the `cells` that it adds to a row of a time series.
        is_spatial: Whether its fields depend on the azimuth.
        is_cheap_to_repeat: Whether a job can afford to check a steady speed at another degree.
    """

    columns: ClassVar[tuple[str, ...]] = ()
    is_spatial: ClassVar[bool] = False
    is_cheap_to_repeat: ClassVar[bool] = True

    def __init__(
        self, case: Case, comm: MPI.Comm, script: Script, frame: type[F], harmonics: Harmonics
    ) -> None:
        self.case = case
        self.comm = comm
        self.domain = Domain.around(case, comm)
        self.model = model = Model(case, self.domain, script, frame, harmonics)
        self.layout = model.layout
        self.surface = model.surface
        self.size = model.width * model.layout.size
        self.unit = model.unit
        self.parameters = model.numbers
        self.observables = Observables(model)
        self.archive = Archive(model)
        self.diagnostics = Diagnostics(model)
        self.solvers = LinearSolvers(case.solver.petsc)
        self._mesh_solvers = self.solvers.branch()
        model.frame.on_move(self._after_move)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.solvers.close()

    def like(self, case: Case) -> Self:
        """Return the system of another case, with the same script and on the same ranks."""
        return type(self)(case, self.comm, self.model.script)  # type: ignore[call-arg]

    @abstractmethod
    def prepare(self, marching: bool) -> None:
        """Compile and factorise now, and not on first use."""

    @abstractmethod
    def detours(self) -> list[str]:
        """Return where and why a march leaves the tuned path, or has left it."""

    @abstractmethod
    def force(self, state: Array, speed: float) -> float:
        """Return ε along z."""

    def whole_force(self, state: Array, speed: float) -> Array:
        """Return ε along x, y and z."""
        return np.array([0.0, 0.0, self.force(state, speed)])

    @abstractmethod
    def signals(self, state: Array) -> tuple[float, float]:
        """Return a measure of the force, and a number besides U in which chaos would show."""

    @abstractmethod
    def fields(self, state: Array, position: float | None = None) -> CellFields | None:
        """Gather the `whole` species on rank 0, with the flow that they drive."""

    @abstractmethod
    def conserved_weights(self, state: Array) -> Array:
        """Return a row for each conserved total, with its weights on the closed entries."""

    @abstractmethod
    def time_average(self) -> TimeAverage:
        """Return an empty sum for the mean fields over a window of time."""

    @abstractmethod
    def linearise(self, state: Array) -> ParticleJacobian:
        """Return the Jacobian at a state."""

    @abstractmethod
    def steady_speed(self, state: Array) -> float:
        """Return U along z as the steady equations have it, whatever path a march has taken."""

    def steady_position(self, state: Array) -> float | None:
        """Return a steady state's position along z, if its equations fix that."""
        is_placed = "position" in self.felt or self.model.frame.mesh_slopes
        return self.position(state) if is_placed else None

    @abstractmethod
    def check_root(self, state: Array) -> None:
        """Raise if a root of Newton's method still has a change that was taken to be neutral."""

    def check_range(self, state: Array, name: str, end: float) -> None:
        """Raise if a state's totals are no longer conserved when a number reaches its `end`."""

    def truncation_error(self, root: Array) -> float:
        """Estimate the error that the missing azimuthal modes leave in a steady state's motion."""
        return 0.0

    def listen(self, pulse: Callable[[], None]) -> None:
        """Have a function called often within a long linear solve. It may raise to end that."""

    def normalised(self, mode: Mode) -> Mode:
        """Return an eigenmode, scaled so that its peak is 1."""
        peak = weights.peak_of_mode(self.model, mode.shape, self.model.width)
        return replace(mode, shape=mode.shape / peak)

    def wake_rate(self, state: Array) -> float:
        """Return the rate left of which lie the modes that the stream carries out of the domain.

        They grow along the wake by many orders of magnitude, so their values hang on round-off.
        """
        model = self.model
        radius = self.domain.outer_radius
        _, velocity = self.motion(state, self.speed(state))
        stream = math.dist(velocity, [model.cross_speed, 0, model.ambient_speed])
        if self.parameters["peclet"] * stream * radius > _WAKE_PECLET:
            return -_WAKE_DECAY * stream / radius
        return -math.inf

    def whole(self, state: Array, position: float | None = None) -> Array:
        """Return a state with the background of any gradient, as results show it.

        The `position` along z gives that its level, if the state holds none.
        """
        return self.model.background.added(state, position)

    def streamfunction(self, state: Array) -> Array | None:
        """Return the nodal ψ, if the flow has one."""
        return None

    def cells(self, state: Array) -> list[float]:
        """Return the values of the `columns`."""
        return []

    def vectors(self, state: Array) -> dict[str, list[float]]:
        """Return what a summary has of the motion, beyond the speed and the position along z."""
        return {}

    def swimming_axis(self, state: Array) -> Array:
        """Return the unit vector to which the squirmer modes refer, in the mesh's axes."""
        return np.array([0.0, 0.0, 1.0])

    def speed_slopes(self, sensitivity: Sensitivity) -> list[float]:
        """Return the slopes of the speed that a summary reports, which on the axis is U."""
        return sensitivity.speed_slopes()

    def gap(self, state: Array) -> float | None:
        """Return the distance from the particle to the floor, if there is one."""
        return self.model.frame.gap(state)

    @property
    def gap_columns(self) -> tuple[str, ...]:
        """The names of the `gap_entries`."""
        return self.model.frame.gap_columns

    def gap_entries(self, state: Array) -> dict[str, float]:
        """Return any `gap`, and if that is held, the `holding_force` on top of the case's own."""
        gap = self.gap(state)
        if gap is None:
            return {}
        if not self.model.frame.is_pinned:
            return {"gap": gap}
        return {"gap": gap, "holding_force": self.holding_force(state)}

    @abstractmethod
    def holding_force(self, state: Array) -> float:
        """Return the force along z that keeps a held particle at its gap, on top of ε."""

    def overshoot(self, state: Array) -> tuple[float, str]:
        """Return by what share a state is past where a march has to end, and what happens there."""
        return self.model.frame.overshoot(state)

    def boundary_entries(self, state: Array, speed: float) -> dict[str, float]:
        """Return what the boundaries add to a summary."""
        return {}

    def sherwood(self, state: Array, old: Array | None = None, rate: float = 0) -> float | None:
        """Return the surface mean of −∂c/∂n over the held value, if there is one.

        The flux is what the equations of the surface's nodes leave over: no derivative is taken.
        ∂c/∂t is `rate` times the change since the `old` state.
        """
        held = self.parameters.get("surface_concentration")
        if not held:
            return None
        left_over = self.layout.summed(self.residual_shares(state, old, rate))
        return float(self.surface.values(left_over).sum() / self.surface.area / held)

    @abstractmethod
    def residual_shares(self, state: Array, old: Array | None = None, rate: float = 0) -> Array:
        """Return this rank's shares of the mean mode's residual, without boundary values."""

    def start(self, source: CellFields | None = None) -> Array:
        """Return the state at t = 0, given the fields of `initial.from` if there are any."""
        return starting_state(self.case.initial, self.model, self._mean_activity(), source)

    def blank(self) -> Array:
        """Return the state with no species, and with the particle where it starts."""
        table = np.zeros((self.layout.length, self.model.width))
        self.model.frame.put_at_origin(table)
        return table.ravel()

    def with_boundary_values(self, state: Array) -> Array:
        """Return a copy of a state that meets the boundary values which the system has now."""
        return self.model.with_boundary_values(state)

    def take_force(self, case: Case) -> None:
        """Use another case's force from now on. It has to feel the same variables of the motion."""
        self.model.coefficients.take_force(case)

    def nudge(self, key: str) -> Nudge:
        """Return a small change in a key of the case, which has passed `check_slopes`."""
        case = self.case
        value = case.settings()[key]
        step = slope_step(key, value)
        if not changes_scales(case, key):
            name = number_name(key)
            return Nudge((name,), step, lambda side: self.set(name, value + side * step))

        cases = {side: case.replace({key: value + side * step}) for side in (-1, 1)} | {0: case}
        numbers = {side: numbers_of(one) for side, one in cases.items()}
        names = tuple(name for name, number in numbers[1].items() if number != numbers[-1][name])

        def apply(side: int) -> None:
            self.take_force(cases[side])
            for name in names:
                self.set(name, numbers[side][name])

        return Nudge(names, step, apply)

    @property
    def felt(self) -> Collection[str]:
        """The variables of the motion that the force depends on."""
        return self.model.coefficients.feels

    @property
    def ambient_flows(self) -> Collection[str]:
        """The keys of the flows that the boundaries can impose."""
        return self.model.surroundings.ambient_flows

    @property
    def version(self) -> int:
        """A count that rises with each change that the equations' matrices feel."""
        return self.model.version

    @property
    def resolution(self) -> Resolution:
        """Measures how well the mesh resolves a state."""
        return self.diagnostics.resolution

    # The rest is the protocol of `System`, which says what each member is for.

    def set(self, name: str, value: float) -> None:
        self.model.set(name, value)

    def update_ghosts(self, state: Array) -> Array:
        return self.layout.update_ghosts(state)

    def speed(self, state: Array) -> float:
        try:
            return self._balanced_speed(state)
        except (Unbalanced, OutOfReach) as failure:
            # A shorter step may stay within the formulas' range.
            raise Undefined(undefined(self.model, state) or str(failure)) from None

    def position(self, state: Array) -> float | None:
        return self.model.frame.position(state)

    @property
    def feedback(self) -> ForceField | None:
        return self.model.coefficients.field if self.felt else None

    @property
    def speed_unit(self) -> float:
        return self.model.speed_unit

    @property
    def stiff_time(self) -> float:
        peclet = self.parameters["peclet"]
        if peclet:
            return min(peclet, _DIFFUSIVE_PECLET) * _SQUARED_SPACING
        return _POSE_TIME if self.layout.pose else 0.0

    @property
    def is_constrained(self) -> bool:
        return not self.parameters["peclet"]

    def amplitudes(self, state: Array) -> dict[str, Array]:
        return self._broken_symmetries(self.observables.anisotropy(state))

    def rest(self) -> Array:
        return resting_state(self.model, self._mean_activity())

    def disturbable(self) -> NDArray[np.bool_]:
        marks = self.layout.species_entries()
        marks[self.model.frame.turning_rows()] = True
        return marks.repeat(self.model.width)

    def magnitudes(self, state: Array) -> Array:
        return weights.magnitudes(self.model, self.complete(state))

    def length_weights(self) -> Array:
        return weights.branch_length(self.model)

    def mean_weights(self) -> Array:
        return weights.nearness(self.model)

    @abstractmethod
    def _balanced_speed(self, state: Array) -> float:
        """Return U along z, or raise `Unbalanced`."""

    @abstractmethod
    def _forget_mesh(self) -> None:
        """Drop all that was assembled or factorised on the mesh, so that it is made anew."""

    def _broken_symmetries(self, modes: Array) -> dict[str, Array]:
        """Pick from the `anisotropy` the modes that break isotropy, and those that break z → −z."""
        return {"anisotropic": modes.ravel(), "odd": modes[:, 1::2, 0].ravel()}

    def _after_move(self) -> None:
        self._mesh_solvers.close()
        self._forget_mesh()

    def _mean_activity(self) -> float:
        number = self.parameters.get("activity")
        return self._mean_of_formula if number is None else number

    @functools.cached_property
    def _mean_of_formula(self) -> float:
        return mean_activity(self.model)
