"""A particle that moves in three dimensions, as a `System` that can be marched."""

import math

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from phoretic_fem import signals
from phoretic_fem.case import Case
from phoretic_fem.dynamics.step import Scheme
from phoretic_fem.errors import InputError, Interrupted
from phoretic_fem.flow.balance import Unbalanced
from phoretic_fem.flow.spatial import SpatialFlow
from phoretic_fem.models.disturbed import obstacle
from phoretic_fem.models.script import Script
from phoretic_fem.models.storing import gathered
from phoretic_fem.parallel import Array, largest
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.pose import ORIENTATION
from phoretic_fem.results.fields.species import CONCENTRATION, VELOCITIES
from phoretic_fem.systems.coupling import CoupledStep
from phoretic_fem.systems.memory import check_memory
from phoretic_fem.systems.phoretic import PhoreticSystem
from phoretic_fem.transport.spatial.integrals import Space
from phoretic_fem.transport.spatial.whole import SpatialTransport

# An iteration leaves about u √(Pe Δt/8 D) of an error. The slip u is about this share of its unit.
_CARRYING, _STIRRING = 4.0, 0.25
_BEND = 36.0  # the square of the angle turned in a step, over the tolerance


class SpatialSystem(PhoreticSystem):
    """The species are Fourier series in the body's frame, and the state has the whole pose."""

    columns = ("ux", "uy", "x", "y", "qw", "qx", "qy", "qz")

    def __init__(self, case: Case, comm: MPI.Comm, script: Script) -> None:
        if case.output.average:
            raise InputError("output.average: a run in 3D has no steady frame to average in")
        if not case.mesh.file:
            check_memory(case, comm, case.mesh.nodes, case.mesh.degree * case.mesh.angular_cells)
        super().__init__(case, comm, script, case.mesh.azimuthal_modes)
        check_memory(case, comm, self.domain.total_nodes, self.surface.size)
        if reason := obstacle(self.model, apart=False):
            raise InputError(f"mesh.azimuthal_modes: there is no run in 3D, since {reason}")
        if case.flow.far_field == "paper":
            self.domain.warnings.append("flow.far_field has no effect in 3D")

    def prepare(self, marching: bool) -> None:
        def pulse() -> None:
            if largest(self.comm, [signals.received()])[0]:
                raise Interrupted("stopped during set-up")

        self.transport = SpatialTransport(Space(self.model), self.case.solver.path == "tuned")
        self.flow = SpatialFlow(self.model, self.solvers, self.transport.slip_moments, pulse)

    def detours(self) -> list[str]:
        is_off = self.case.solver.path == "tuned" and not self.domain.is_quadrilateral
        return ["the kernel takes only quadrilaterals, so the forms are read on a grid"] * is_off

    def step_solver(self, scheme: Scheme) -> CoupledStep:
        return CoupledStep(scheme, self.model, self.flow, self.transport, None)

    def complete(self, owned: Array) -> Array:
        return self.layout.complete_columns(
            owned[: self.size].reshape(-1, self.model.width)
        ).ravel()

    def force(self, state: Array, speed: float) -> float:
        return float(self.flow.movement(state).force[2])

    def signals(self, state: Array) -> tuple[float, float]:
        movement = self.flow.movement(state)
        size = np.linalg.norm(movement.velocity) / (self.speed_unit or 1)
        return float(movement.force.sum()), float(size)

    def cells(self, state: Array) -> list[float]:
        movement = self.flow.movement(state)
        return [*movement.velocity[:2], *movement.displacement[:2], *movement.quaternion]

    def vectors(self, state: Array) -> dict[str, list[float]]:
        movement, names = self.flow.movement(state), ("velocity", "displacement", "axis", "spin")
        return {name: (getattr(movement, name) + 0.0).tolist() for name in names}

    def streamfunction(self, state: Array) -> None:
        return None

    @property
    def stiff_time(self) -> float:
        return min(self.parameters["peclet"], 10) * 1e-4 or 1e-3

    def longest_step(self, state: Array) -> float:
        """No matrix has the flow in it, and no other check sees a step cut the path's bends."""
        try:
            movement = self.flow.movement(state)
        except Unbalanced:
            return math.inf
        speed = max(np.linalg.norm(movement.velocity), _STIRRING * self.speed_unit)
        carrying = self.parameters["peclet"] * speed**2 / self._least_diffusivity()
        turning = np.linalg.norm(movement.own_spin) / math.sqrt(_BEND * self.case.time.tolerance)
        return float(1 / max(carrying / _CARRYING, turning, 1e-9))

    def disturbable(self) -> NDArray[np.bool_]:
        marks = super().disturbable()
        marks[[self.layout.pose[name][0] for name in ORIENTATION]] = True
        return marks.repeat(self.model.width)

    def noise(self) -> Array:
        model, layout = self.model, self.layout
        assert model.waves is not None
        chirp = np.arcsin(super().noise())[:, None]
        table = np.sin((chirp + 2) * np.arange(7, 7 + model.width)) / (1 + model.waves.orders)
        table[layout.on_axis()[: layout.size], 1:] = table[:, model.width // 2] = 0
        table[layout.join(lambda _: 1.0)[: layout.size] == 0] = 0  # the pose
        return table.ravel()

    def fields(self, state: Array) -> CellFields | None:
        drives = self.flow.movement(state).drives
        outer, inner = (
            dict(zip(VELOCITIES, self.flow.flow(drives, place).transpose(1, 2, 0), strict=True))
            if place == "fluid" or self.layout.inside else {}
            for place in ("fluid", "interior")
        )  # fmt: skip
        return gathered(self.layout, {CONCENTRATION: state}, outer, inner)

    def _least_diffusivity(self) -> float:
        bulk = (one for one in self.layout.own.values() if one.lives != "surface")
        return min(self.model.number(one, "diffusivity") for one in bulk)

    def _speed(self, state: Array) -> float:
        return self.flow.speed(state)

    def _shares(self, state: Array, old: Array | None, rate: float) -> Array:
        table, before = (
            x.reshape(-1, self.model.width) for x in (state, state if old is None else old)
        )
        return self.transport.shares(table, self.flow.motion(state), before, rate)[:, 0].copy()
