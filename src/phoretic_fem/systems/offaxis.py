"""A steady state's stability to disturbances that depend on the azimuth, one mode at a time."""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.sparse
from dolfinx import fem

from phoretic_fem.algebra.assembly import compiled, local_matrix, pruned
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.algebra.lowrank import NOT_FINITE
from phoretic_fem.dynamics.spectrum import Mode, Spectrum, spectrum
from phoretic_fem.errors import SolverError
from phoretic_fem.flow.offaxis.balanced import ModeFlow
from phoretic_fem.flow.offaxis.terms import ModeTerms
from phoretic_fem.models import symmetry
from phoretic_fem.models.disturbed import DisturbedForms, obstacle
from phoretic_fem.parallel import Array, largest
from phoretic_fem.systems.disturbance import Disturbance, Feedback
from phoretic_fem.systems.phoretic import PhoreticSystem
from phoretic_fem.transport.assembled import AssembledMatrix

# A decaying pair is sought if it is slower and swings faster than these, in units of the slip.
_SLOW_DECAY, _SWING = -0.01, 0.02
_REACHING = 1e-2  # of its peak, on the particle
# A script's physics is isotropic if it lets a turned state change more slowly than this.
_UNMOVED = 3e-5
_NODES_A_WAVE = 5


def reach(system: PhoreticSystem, highest: int) -> tuple[range, str]:
    """The modes up to this one that can be checked, and why any other cannot."""
    if highest and (reason := obstacle(system.model)):
        return range(0), f"nothing was checked off the axis, since {reason}"
    if highest and (reason := system.model.surroundings.confinement):
        return range(2, highest + 1), f"m = 1 was not checked, since {reason}"
    if highest and (feels := system.model.coefficients.feels):
        return range(2, highest + 1), (
            f"m = 1 was not checked, since physics.force depends on the {min(feels)} along z, "
            "and does not say how it acts on a particle that moves sideways"
        )
    return range(1, highest + 1), ""


def doubts(system: PhoreticSystem, orders: range) -> list[str]:
    """A mode varies about as fast along the surface as around it."""
    if not orders or orders[-1] <= system.surface.size // _NODES_A_WAVE:
        return []
    return [f"the mesh may be too coarse for m = {orders[-1]}: raise mesh.degree, or add cells"]


@dataclass(frozen=True)
class Finding:
    """Of one m. `neutral` has the eigenvalues that a symmetry explains, which `found` lacks."""

    found: Spectrum
    neutral: list[float]
    disturbance: Disturbance


class OffAxis:
    """After `enter`, call it with each m. It keeps a mode's flow until it is told to `forget`."""

    def __init__(self, system: PhoreticSystem) -> None:
        self._system, model = system, system.model
        self._forms = forms = DisturbedForms(model)
        self._matrix = AssembledMatrix(model, system.solvers, "newton", disturbed=forms)
        outer = ModeTerms(model.surface, model.surroundings.walls)
        self._terms = outer, ModeTerms(model.within) if model.within else None
        self._flows: dict[int, tuple[ModeFlow, LinearSolvers]] = {}
        self._in_flow = [
            (one.unknown, place, k, compiled(form, one.unknown.domain.comm))
            for one, place, k in itertools.product(model.equations.mine, forms.flows, range(3))
            if not (form := forms.in_flow(one.unknown, place, k)).empty()
        ]
        extent = 1.01 * np.hypot(*model.surface.points.T).max()
        near = model.layout.join(lambda one: 1.0 * (np.hypot(*one.domain.nodes.T) < extent))
        self._near = near[: system.size] > 0
        slips = {one: forms.slip_slopes(one) for one in model.layout.outer.values()}
        self._of_slip = [
            [(one, compiled(x[k], system.comm)) for one, x in slips.items() if not x[k].empty()]
            for k in range(2)
        ]

    def enter(self, state: Array) -> None:
        """Take the steady state at which the system was last linearised."""
        system, self._state = self._system, state
        self._rates, self._speed = system.rates(), system.equations.speed(state)
        system.model.enter(state, system.equations.flow.motion(state))
        if not system.comm.allreduce(self._matrix.linearise(), op=MPI.LAND):
            raise SolverError(NOT_FINITE)
        self._carried = [(*where, local_matrix(form)) for *where, form in self._in_flow]
        free = scipy.sparse.diags_array(1.0 * ~self._matrix.fixed)
        self._slips = [system.layout.surface_rows(forms) @ free for forms in self._of_slip]

    def __call__(self, m: int) -> Finding:
        system, model = self._system, self._system.model
        force = system.force(self._state, self._speed) if m == 1 else 0.0
        feedback = self._feedback(m, force)
        is_carried = bool(system.parameters["peclet"] or model.script.terms)
        tilts = bool(force) and symmetry.can_turn(
            model, is_carried and feedback.reading.shape[0] > 0
        )
        disturbance = Disturbance(system, self._matrix, m, feedback, tilts, self._rates)
        neutral = self._neutral(disturbance, bool(force), tilts) if m == 1 else []
        found = spectrum(disturbance, disturbance, wanted=self.is_notable)
        modes = [replace(x, shape=disturbance.restored(x.value, x.shape)) for x in found.modes]
        return Finding(replace(found, modes=modes), neutral, disturbance)

    def is_notable(self, mode: Mode) -> bool:
        """Whether it grows, or swings and soon might, and is not merely the wake's."""
        system, value, unit = self._system, mode.value, self._system.speed_unit or 1.0
        if value.real > 0:
            return True
        if value.real < _SLOW_DECAY * unit or abs(value.imag) < _SWING * unit:
            return False
        heights = np.abs(mode.shape[: system.size])
        near, peak = largest(system.comm, heights[self._near], heights)
        return near > _REACHING * peak

    def forget(self) -> None:
        while self._flows:
            self._flows.popitem()[1][1].close()

    def _neutral(self, disturbance: Disturbance, is_pulled: bool, tilts: bool) -> list[float]:
        """The particle may turn with its solute, and if it is isotropic, under its solute too."""
        system, model = self._system, self._system.model
        if not symmetry.is_isotropic(model):
            return [] if tilts else [0.0]
        if is_pulled and not tilts:
            return []
        if not tilts and not (
            disturbance.stiff_time and symmetry.has_direction(model, self._state)
        ):
            return []
        shares = np.zeros(system.layout.length)
        for unknown, form in self._turning:
            unknown.add(fem.assemble_vector(form).array, shares)
        stored = system.layout.summed(shares) * ~self._matrix.fixed[: system.size]
        value = disturbance.eigenvalue_of(system.parameters["peclet"] * stored)
        if model.script.record.names and not abs(value) < _UNMOVED * (system.speed_unit or 1):
            return [] if tilts else [0.0]
        disturbance.leave_out()
        return [value]

    @functools.cached_property
    def _turning(self) -> list[tuple[Any, fem.Form]]:
        model = self._system.model
        return [
            (one, compiled(self._forms.turning(one), one.domain.comm))
            for one in (equation.unknown for equation in model.equations.mine)
            if one is model.layout.own[one.name]
        ]

    def _feedback(self, m: int, force: float) -> Feedback:
        system, layout = self._system, self._system.layout
        slopes = pruned(scipy.sparse.vstack([self._slips[0], m * self._slips[1]], "csr"))
        shapes = self._range(slopes)
        drives = np.pad(shapes, [(0, 1), (0, 1)])
        drives[-1, -1] = -force  # as the particle sees it when it has tilted
        if m not in self._flows:
            solvers = system.solvers.branch()
            self._flows[m] = ModeFlow(m, *self._terms, solvers), solvers
        numbers = system.parameters
        ratios = (numbers["viscosity_ratio"], numbers["slip_ratio"]) if layout.inside else None
        motion = self._flows[m][0](drives, ratios)
        columns = np.zeros((layout.length, drives.shape[1]))
        for unknown, place, k, matrix in self._carried:
            unknown.add((m if k == 2 else 1) * (matrix @ motion.flows[place][k]), columns)
        columns = layout.summed_columns(columns) * ~self._matrix.fixed[: layout.size, None]
        return Feedback(scipy.sparse.csr_array(shapes.T) @ slopes, motion, columns)

    def _range(self, slopes: Any) -> Array:
        """An orthonormal basis of the slips that the species can drive, which may be few."""
        comm, layout = self._system.comm, self._system.layout
        mine = slopes.tocoo()
        numbers = layout.numbered(np.ones(layout.length, dtype=bool))
        values, rows, columns = np.hstack(comm.allgather([mine.data, mine.row, numbers[mine.col]]))
        used, columns = np.unique(columns, return_inverse=True)
        whole = np.zeros((slopes.shape[0], len(used)))
        np.add.at(whole, (rows.astype(int), columns), values)
        shapes, strengths, _ = np.linalg.svd(whole, full_matrices=False)
        return comm.bcast(shapes[:, strengths > 1e-11 * strengths.max(initial=0)])
