"""A steady state's stability to disturbances that depend on the azimuth, one mode at a time."""

import functools
import itertools
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
import scipy.sparse
from dolfinx import fem

from phoretic_fem.algebra.assembly import compiled, local_matrix, pruned
from phoretic_fem.algebra.lowrank import NOT_FINITE
from phoretic_fem.dynamics.spectrum import Mode, Spectrum, spectrum
from phoretic_fem.errors import SolverError
from phoretic_fem.flow.offaxis.balanced import ModeFlow, ModeFlows, ModeMotion
from phoretic_fem.forms import azimuthal
from phoretic_fem.models import symmetry
from phoretic_fem.models.azimuth import SWEEP, VELOCITY
from phoretic_fem.models.disturbed import DisturbedForms, obstacle
from phoretic_fem.models.layout import Unknown
from phoretic_fem.parallel import Array, largest
from phoretic_fem.searches.headings import has_gradient
from phoretic_fem.systems.axisymmetric import AxisymmetricSystem
from phoretic_fem.systems.disturbance import Disturbance, FlowFeedback
from phoretic_fem.transport.assembled import AssembledMatrix

# A decaying pair is sought if it is slower and swings faster than these, in units of the slip.
_SLOW_DECAY = -0.01
_SWING = 0.02
# It is the wake's, unless it has this share of its peak within so many of the particle's radii.
_REACHING = 1e-2
_NEAR = 1.01
# A script's physics is isotropic if it lets a turned state change more slowly than this.
_UNMOVED = 3e-5
_NODES_PER_WAVE = 5
# Slips that the species drive by less than this share of the strongest one are round-off.
_NEGLIGIBLE_SLIP = 1e-11
_AROUND = 2  # the velocity's component along φ
_MOTIONS = (VELOCITY, SWEEP, "z")  # an axisymmetric case has no x or y


def checkable_orders(system: AxisymmetricSystem, highest: int) -> tuple[range, str]:
    """Return the m from 1 to this that can be checked, and why any other cannot."""
    if not highest:
        return range(0), ""
    reason = obstacle(system.model) or _immobile_species(system)
    if reason:
        return range(0), f"nothing was checked off the axis, since {reason}"
    reason = system.model.surroundings.confinement or _axial_force(system) or _rolling(system)
    if reason:
        return range(2, highest + 1), f"m = 1 was not checked, since {reason}"
    return range(1, highest + 1), ""


def order_warnings(system: AxisymmetricSystem, orders: range) -> list[str]:
    """Warn of too high an m, since a mode varies about as fast along the surface as around it."""
    if not orders or orders[-1] <= system.surface.size // _NODES_PER_WAVE:
        return []
    return [f"the mesh may be too coarse for m = {orders[-1]}: raise mesh.degree, or add cells"]


def _immobile_species(system: AxisymmetricSystem) -> str:
    immobile = system.equations.totals(system.rest()).immobile
    if not immobile:
        return ""
    return (
        f"{immobile[0]} does not diffuse, and so every pattern of it is neutral: "
        "give it a diffusivity, or write it into the formulas"
    )


def _axial_force(system: AxisymmetricSystem) -> str:
    # Beside a wall the particle sets off along it, and keeps its place along z.
    felt = {*system.felt} - {"position"} if system.gap_columns else system.felt
    if not felt:
        return ""
    return (
        f"physics.force depends on the {min(felt)} along z, "
        "and does not say how it acts on a particle that moves sideways"
    )


def _rolling(system: AxisymmetricSystem) -> str:
    model = system.model
    if model.frame.turns:
        return ""
    is_carried = all(one.lives in model.particle.flowing for one in model.layout.own.values())
    if is_carried and symmetry.is_isotropic(model):
        return ""
    return "the particle would roll, and so turn its shape, pattern or surface against the wall"


@dataclass(frozen=True)
class ModeStability:
    """The result for one m.

    Attributes:
        spectrum: The eigenvalues that may grow, with their modes.
        neutral: Those that a symmetry explains, which the spectrum lacks.
        disturbance: The linearised equations.
    """

    spectrum: Spectrum
    neutral: list[float]
    disturbance: Disturbance


class OffAxisAnalysis:
    """Call `enter` with a steady state, and then `analyse` with each m.

    It keeps each mode's factorised flow for further states, until it is told to `forget_flows`.
    """

    def __init__(self, system: AxisymmetricSystem) -> None:
        self._system = system
        self._model = model = system.model
        self._layout = layout = system.layout
        self._forms = forms = DisturbedForms(model)
        self._matrix = AssembledMatrix(model, system.solvers, "newton", disturbed=forms)
        self._mode_flows = ModeFlows(model)
        self._shape = model.frame.shape
        self._flow_solvers = system.solvers.branch()
        self._flows: dict[int, ModeFlow] = {}

        # Each equation's derivative by each component of the velocity in each place.
        self._flow_slopes = []
        unknowns = [equation.unknown for equation in model.equations.mine]
        for unknown, place, component in itertools.product(unknowns, forms.flows, range(3)):
            form = forms.in_flow(unknown, place, component)
            if not form.empty():
                ready = compiled(form, unknown.domain.comm)
                self._flow_slopes.append((unknown, place, component, ready))

        # Likewise by each component of the particle's own motions, which only m = 1 has.
        self._motion_slopes = []
        motions = [name for name in forms.used_motions if name in _MOTIONS]
        for unknown, name, component in itertools.product(unknowns, motions, range(3)):
            form = forms.in_motion(unknown, name, component)
            if not form.empty():
                ready = compiled(form, unknown.domain.comm)
                self._motion_slopes.append((unknown, name, component, ready))

        # The derivatives by each species of the slip toward θ, and of that toward φ.
        self._slip_slopes: tuple[list[tuple[Unknown, fem.Form]], ...] = ([], [])
        for unknown in layout.outer.values():
            for found, form in zip(self._slip_slopes, forms.slip_slopes(unknown), strict=True):
                if not form.empty():
                    found.append((unknown, compiled(form, system.comm)))

        extent = _NEAR * np.hypot(*model.surface.points.T).max()
        near = layout.join(lambda one: np.where(np.hypot(*one.domain.nodes.T) < extent, 1.0, 0.0))
        self._is_near = near[: system.size] > 0

    def enter(self, state: Array) -> None:
        """Take the steady state at which the system was last linearised."""
        system = self._system
        self._state = state
        self._rates = system.rates()
        flow = system.equations.flow.motion(state)
        self._speed = flow.speed
        self._model.enter(state, flow)
        if self._shape != self._model.frame.shape:
            self._shape = self._model.frame.shape
            self._mode_flows = ModeFlows(self._model)
            self.forget_flows()
        if not system.comm.allreduce(self._matrix.linearise(), op=MPI.LAND):
            raise SolverError(NOT_FINITE)
        self._flow_matrices = [local_matrix(form) for *_, form in self._flow_slopes]
        self._motion_matrices = [local_matrix(form) for *_, form in self._motion_slopes]
        self._tilt_slip = self._slip_of_tilt()
        free = scipy.sparse.diags_array((~self._matrix.fixed).astype(float))
        self._slip_matrices = [self._layout.surface_rows(one) @ free for one in self._slip_slopes]

    def analyse(self, m: int) -> ModeStability:
        """Return the eigenvalues of the wavenumber m that may grow."""
        disturbance, neutral = self.linearised(m)
        found = spectrum(disturbance, disturbance, wanted=self.is_notable)
        modes = [
            replace(mode, shape=disturbance.restored(mode.value, mode.shape))
            for mode in found.modes
        ]
        return ModeStability(replace(found, modes=modes), neutral, disturbance)

    def linearised(self, m: int) -> tuple[Disturbance, list[float]]:
        """Return the equations of the wavenumber m, and the neutral eigenvalues that they lack."""
        model = self._model
        model.frame.follow(self._state)
        may_tilt = m == 1 and model.frame.turns
        force = self._system.force(self._state, self._speed) if may_tilt else 0.0
        feedback = self._feedback(m, force)
        is_carried = bool(model.numbers["peclet"] or model.script.terms)
        feels_flow = is_carried and feedback.reading.shape[0] > 0
        tilts = bool(force) and symmetry.can_turn(model, feels_flow)
        tilts = tilts or (may_tilt and symmetry.is_steered(model))
        disturbance = Disturbance(model, self._matrix, m, feedback, tilts, self._rates)
        is_pulled = bool(force) or has_gradient(self._system)
        neutral = self._deflate_turning(disturbance, is_pulled, tilts) if may_tilt else []
        return disturbance, neutral

    def is_notable(self, mode: Mode) -> bool:
        """Tell whether a mode grows, or swings and soon might, and is not merely the wake's."""
        system = self._system
        unit = system.speed_unit or 1.0
        if mode.value.real > 0:
            return True
        if mode.value.real < _SLOW_DECAY * unit or abs(mode.value.imag) < _SWING * unit:
            return False
        heights = np.abs(mode.shape[: system.size])
        near, peak = largest(system.comm, heights[self._is_near], heights)
        return near > _REACHING * peak

    def forget_flows(self) -> None:
        """Free the factorisations of all modes so far."""
        self._flows.clear()
        self._flow_solvers.close()

    def _deflate_turning(
        self, disturbance: Disturbance, is_pulled: bool, tilts: bool
    ) -> list[float]:
        """Return the neutral eigenvalue of a turn, if there is one, and deflate its mode.

        The particle may turn with its solute, and if it is isotropic, under its solute too.
        """
        model = self._model
        # Where the tilt is no unknown, a turn of everything is neutral, and needs no solve.
        of_whole_turn = [] if tilts else [0.0]
        if not symmetry.is_isotropic(model):
            return of_whole_turn
        if not tilts:
            if is_pulled or not disturbance.stiff_time:
                return []
            if not symmetry.has_direction(model, self._state):
                return []
        shares = np.zeros(self._layout.length)
        for unknown, form in self._turning_forms:
            unknown.add(fem.assemble_vector(form).array, shares)
        stored = self._layout.summed(shares) * ~self._matrix.fixed[: self._layout.size]
        value = disturbance.neutral_eigenvalue(model.numbers["peclet"] * stored)
        if model.script.record.names and not abs(value) < _UNMOVED * (model.speed_unit or 1):
            return of_whole_turn
        disturbance.deflate()
        return [value]

    @functools.cached_property
    def _turning_forms(self) -> list[tuple[Unknown, fem.Form]]:
        unknowns = (equation.unknown for equation in self._model.equations.mine)
        return [
            (unknown, compiled(self._forms.turning(unknown), unknown.domain.comm))
            for unknown in unknowns
            if unknown is self._layout.own[unknown.name]
        ]

    def _feedback(self, m: int, force: float) -> FlowFeedback:
        layout = self._layout
        along, around = self._slip_matrices
        slopes = pruned(scipy.sparse.vstack([along, m * around], "csr"))
        slips = self._range_of(slopes)
        drives = np.pad(slips, [(0, 1), (0, 1)])
        drives[-1, -1] = -force  # as the particle sees it when it has tilted
        if m == 1:
            drives[:-1, -1] = self._tilt_slip
        if m not in self._flows:
            self._flows[m] = self._mode_flows.factorise(m, self._flow_solvers)
        motion = self._flows[m](drives)

        columns = np.zeros((layout.length, drives.shape[1]))
        for slope, matrix in zip(self._flow_slopes, self._flow_matrices, strict=True):
            unknown, place, component, _ = slope
            factor = m if component == _AROUND else 1
            unknown.add(factor * (matrix @ motion.flows[place][component]), columns)
        if m == 1:
            self._add_own_motion(motion, columns)
        columns = layout.summed_columns(columns) * ~self._matrix.fixed[: layout.size, None]
        return FlowFeedback(scipy.sparse.csr_array(slips.T) @ slopes, motion, columns)

    def _add_own_motion(self, motion: ModeMotion, columns: Array) -> None:
        """Add what the equations feel of the particle's speed, spin and tilt, for each drive."""
        tilt = np.eye(columns.shape[1])[-1]
        spin = motion.spin if self._model.frame.turns else 0 * tilt
        for slope, matrix in zip(self._motion_slopes, self._motion_matrices, strict=True):
            unknown, name, component, _ = slope
            along_x, about_y = azimuthal.rigid_motions(*unknown.domain.nodes.T)
            shape, amplitudes = {
                VELOCITY: (along_x, motion.speed),
                SWEEP: (about_y, spin),
                "z": (along_x, -tilt),
            }[name]
            unknown.add(np.outer(matrix @ shape[component], amplitudes), columns)

    def _slip_of_tilt(self) -> Array:
        """Return the moments of the slip that a unit tilt drives, by turning any heading."""
        surface = self._model.surface
        moments = np.zeros((2, surface.size))
        if "z" not in self._forms.used_motions:
            return moments.ravel()
        along_x, _ = azimuthal.rigid_motions(*surface.points.T)
        for component, shape in enumerate(along_x):
            for part, form in zip(moments, self._forms.slip_in_tilt(component), strict=True):
                if not form.empty():
                    part -= surface.matrix(compiled(form, self._system.comm)) @ shape
        return moments.ravel()

    def _range_of(self, slopes: scipy.sparse.csr_array) -> Array:
        """Return an orthonormal basis of the slips that the species can drive, which may be few."""
        comm = self._system.comm
        mine = slopes.tocoo()
        numbers = self._layout.numbered(np.ones(self._layout.length, dtype=bool))
        values, rows, columns = np.hstack(comm.allgather([mine.data, mine.row, numbers[mine.col]]))
        used, columns = np.unique(columns, return_inverse=True)
        whole = np.zeros((slopes.shape[0], len(used)))
        np.add.at(whole, (rows.astype(int), columns), values)
        slips, strengths, _ = np.linalg.svd(whole, full_matrices=False)
        return comm.bcast(slips[:, strengths > _NEGLIGIBLE_SLIP * strengths.max(initial=0)])
