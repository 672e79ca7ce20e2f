"""The flow that a state and an external force ε drive."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import ufl

from phoretic_fem.algebra.assembly import compiled, nodal_vector
from phoretic_fem.algebra.extended import Extended
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.flow.balance import Law, balanced_speed
from phoretic_fem.flow.interface import Interface
from phoretic_fem.flow.slip import Slip
from phoretic_fem.flow.stokes import StokesSystem
from phoretic_fem.models.particle import Motion, Particle, flow_fields
from phoretic_fem.models.storing import gathered
from phoretic_fem.models.surroundings import IMPOSED
from phoretic_fem.parallel import Array, total
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.fields.species import CONCENTRATION

# Of nodes times surface nodes. Up to here the responses are as a rule cached, or else cheap.
_FEW = 3e6


class Flow(Protocol):
    def speed(self, state: Array) -> float: ...

    def motion(self, state: Array) -> Any:
        """Whatever the transport needs of it."""


@dataclass(frozen=True)
class Responses:
    """The outer flow, with a column for each of its amplitudes."""

    psi: Extended
    Omega: Extended
    force: Array


class StokesFlow:
    """The plain path's flow: one factorisation, and a solve for each trial speed."""

    def __init__(self, model: Particle, solvers: LinearSolvers) -> None:
        domain = self._domain = model.domain
        self._model, self._surface = model, model.surface
        self.slip = Slip(model)
        self._solvers, self._entries = solvers, domain.total_nodes * model.surface.size
        test = ufl.TestFunction(domain.space)
        force = model.force(flow_fields(domain, *[test] * 4))
        self._force = nodal_vector(compiled(force, domain.comm))
        self.interface = model.within and Interface(model, self.responses.Omega, solvers)
        self._balanced: tuple[Array, object] | None = None
        self._has_let_go = False

    def amplitudes(self, loads: Array, speed: float, is_change: bool = False) -> Array:
        """The slip's loads, W and U. A change in a flow has no W."""
        return np.append(loads, [0.0 if is_change else self._model.numbers[IMPOSED], speed])

    def solve(
        self, loads: Array, speed: float, is_change: bool = False, is_summed: bool = False
    ) -> float:
        """Set `psi` and `Omega` for a particle held at the speed U. Returns the fluid's force F."""
        self._balanced, self._speed = None, speed
        amplitudes = self.outer(self.amplitudes(loads, speed, is_change))
        if is_summed or self._has_let_go:
            known = self.responses
            self.psi, self.Omega = known.psi @ amplitudes, known.Omega @ amplitudes
        else:
            self.psi, self.Omega = self._system.solve(amplitudes)
        force = np.array([self._force @ self.Omega[: self._domain.owned]])
        return float(total(self._domain.comm, force)[0])

    def recall(self, loads: Array, speed: float, is_change: bool = False) -> float:
        """The same, but from the `responses` if that spares the factorisation."""
        is_summed = "_system" not in vars(self) and self._entries <= _FEW
        return self.solve(loads, speed, is_change, is_summed)

    def speed(self, state: Array) -> float:
        # A lagged step needs the very flow that ended the step before it.
        last, force = self._balanced, self._model.pull(state)
        if last is None or last[0] is not state or last[1] != (force, self._model.version):
            self._loads = self.slip(state)
            balanced_speed(functools.partial(self.solve, self._loads), force)
            self._balanced = (state, (force, self._model.version)) if self.slip.is_linear else None
        return self._speed

    def motion(self, state: Array) -> Motion:
        speed = self.speed(state)
        return self.with_inside(Motion(self.psi, speed, self._loads), self._loads)

    def with_inside(self, motion: Motion, loads: Array) -> Motion:
        """With the flow within a drop and along its surface, if any species is there."""
        if self.interface and self._model.is_closed:
            amplitudes = self.amplitudes(loads, motion.speed)
            motion.inner_psi, speeds = (table @ amplitudes for table in self.interface.inner())
            motion.surface_speed = np.zeros(len(self._domain.nodes))
            motion.surface_speed[self._surface.nodes] = speeds[self._surface.numbers]
        return motion

    def fields(
        self, state: Array, loads: Array, force: float | Law, is_change: bool = False
    ) -> CellFields | None:
        """The species with the flow of these slip loads, gathered on rank 0."""
        speed = balanced_speed(functools.partial(self.recall, loads, is_change=is_change), force)
        names, inner = ("streamfunction", "weighted_vorticity"), {}
        if self.interface and self._domain.comm.rank == 0:
            inner = dict(
                zip(
                    names,
                    self.interface.inner_flow(self.amplitudes(loads, speed, is_change)),
                    strict=True,
                )
            )
        outer = dict(zip(names, (self.psi, self.Omega), strict=True))
        return gathered(self._model.layout, {CONCENTRATION: state}, outer, inner)

    @functools.cached_property
    def responses(self) -> Responses:
        return self.stocked(self._responses, "responses")

    def spare_memory(self) -> None:
        """Let go of the factorisation, if the `responses` are there to take its place."""
        if "responses" in vars(self) and "_system" in vars(self):
            vars(self).pop("_system").close()
            self._has_let_go = True

    def stocked[T](self, make: Callable[[], T], *inputs: object) -> T:
        """What follows from the mesh, its surroundings and these inputs, from the cache."""
        d, around = self._domain, self._model.surroundings
        mesh = d.nodes, d.cell_nodes, d.mesh.geometry.x, around.walls, around.is_unbounded
        return self._solvers.stocked(d.comm, make, *inputs, *mesh)

    @functools.cached_property
    def _system(self) -> StokesSystem:
        return StokesSystem(self._surface, self._solvers, self._model.surroundings)

    def _responses(self) -> Responses:
        (psi, Omega), pulling = self._system.responses(), np.flatnonzero(self._force)
        force = total(self._domain.comm, self._force[pulling] @ Omega[pulling])
        return Responses(psi, Omega, force)

    def driven(self, responses: Array) -> Array:
        """Responses to the outer flow's amplitudes, as those to the slip's loads, W and U."""
        return responses @ self.interface.outer() if self.interface else responses

    def outer(self, amplitudes: Array) -> Array:
        """The other way round."""
        return self.interface.outer() @ amplitudes if self.interface else amplitudes


class SummedFlow:
    """The same flow as a sum of its `responses`, with no solve."""

    def __init__(self, model: Particle, stokes: StokesFlow) -> None:
        self._model, self._stokes = model, stokes

    def speed(self, state: Array) -> float:
        return self._speed(self._stokes.slip(state), state)

    def motion(self, state: Array) -> Motion:
        stokes = self._stokes
        speed = self._speed(loads := stokes.slip(state), state)
        psi = stokes.responses.psi @ stokes.outer(stokes.amplitudes(loads, speed))
        return stokes.with_inside(Motion(psi, speed, loads), loads)

    def _speed(self, loads: Array, state: Array) -> float:
        forces = self._stokes.driven(self._stokes.responses.force)
        thrust, drag = float(forces @ self._stokes.amplitudes(loads, 0.0)), float(forces[-1])
        return balanced_speed(lambda speed: thrust + drag * speed, self._model.pull(state))
