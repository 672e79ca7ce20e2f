"""The flow that a concentration c and an external force ε drive."""

import functools
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import ufl

from phoretic_fem.algebra.assembly import compiled, nodal_vector, with_ghost_rows
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.flow.balance import balanced_speed
from phoretic_fem.flow.interface import Interface
from phoretic_fem.flow.slip import AssembledSlip
from phoretic_fem.flow.stokes import StokesSystem
from phoretic_fem.models.particle import Particle, flow_fields
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array, total
from phoretic_fem.results.fields.cellwise import CellFields


class Flow(Protocol):
    def speed(self, concentration: Array, force: float) -> float: ...

    def streamfunction(self, concentration: Array, force: float) -> Array: ...


@dataclass(frozen=True)
class Responses:
    """The outer flow, with a column for each of its amplitudes."""

    psi: Array  # at this rank's nodes
    Omega: Array  # on the surface
    force: Array


class StokesFlow:
    """The plain path's flow: one factorisation, and a solve for each trial speed."""

    def __init__(
        self, model: Particle, surface: Surface, solvers: LinearSolvers, is_drop: bool
    ) -> None:
        domain = self._domain = model.domain
        self._model, self._surface = model, surface
        self._has_law = model.script.slip is not None  # whose coefficients a callback may change
        self.slip = AssembledSlip(model, surface)
        self._system = StokesSystem(domain, surface, solvers, model.far_field)
        test = ufl.TestFunction(domain.space)
        force = model.force(flow_fields(domain, *[test] * 4))
        self._force = nodal_vector(compiled(force, domain.comm))
        self._interface = None
        if is_drop:
            self._interface = Interface(model, surface, self.responses.Omega, solvers)
        self._balanced: tuple[Array, tuple[float, int]] | None = None

    def solve(self, loads: Array, speed: float) -> float:
        """Set `psi` and `Omega` for a particle held at the speed U. Returns the fluid's force F."""
        self._balanced, self._speed = None, speed
        self.psi, self.Omega = self._system.solve(self._outer(np.append(loads, speed)))
        force = np.array([self._force @ self.Omega[: self._domain.owned]])
        return float(total(self._domain.comm, force)[0])

    def speed(self, concentration: Array, force: float) -> float:
        # A lagged step needs the very flow that ended the step before it.
        last = self._balanced
        if last is None or last[0] is not concentration or last[1] != (force, self._model.version):
            balanced_speed(functools.partial(self.solve, self.slip(concentration)), force)
            self._balanced = (
                None if self._has_law else (concentration, (force, self._model.version))
            )
        return self._speed

    def streamfunction(self, concentration: Array, force: float) -> Array:
        self.speed(concentration, force)
        return self.psi

    def fields(self, concentration: Array, loads: Array, force: float) -> CellFields | None:
        """The solute with the flow of these slip loads, gathered on rank 0."""
        speed = balanced_speed(functools.partial(self.solve, loads), force)
        flow = {"streamfunction": self.psi, "weighted_vorticity": self.Omega}
        fields = self._domain.gather({"concentration": concentration, **flow})
        if fields is None or self._interface is None:
            return fields
        return replace(fields, inside=self._interface.inner_fields(np.append(loads, speed)))

    @functools.cached_property
    def responses(self) -> Responses:
        domain, surface = self._domain, self._surface
        table = np.empty((len(domain.nodes), surface.size + 1), order="F")
        on_surface, forces, done = [], [], 0
        for psi, Omega in self._system.responses():
            table[: domain.owned, done : (done := done + psi.shape[1])] = psi
            on_surface.append(surface.join(Omega[surface.owned]))
            forces.append(total(domain.comm, self._force @ Omega))
        with_ghost_rows(domain.space, table)
        return Responses(table, np.hstack(on_surface), np.concatenate(forces))

    def amplitudes(self, loads: Array, force: float) -> Array:
        """Of the `responses`, for a particle in balance. The last is U."""
        forces = self.driven(self.responses.force)
        thrust, drag = float(forces[:-1] @ loads), float(forces[-1])
        speed = balanced_speed(lambda speed: thrust + drag * speed, force)
        return self._outer(np.append(loads, speed))

    def driven(self, responses: Array) -> Array:
        """Responses to the outer flow's amplitudes, as those to the slip's loads and U."""
        return responses if self._interface is None else responses @ self._interface.outer()

    def _outer(self, amplitudes: Array) -> Array:
        return amplitudes if self._interface is None else self._interface.outer() @ amplitudes
