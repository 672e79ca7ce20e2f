"""A case as a `System`: its mesh, its forms, and the solvers of the chosen path."""

import functools
import math
from typing import Self

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import la

from phoretic_fem.algebra.assembly import compiled, with_ghosts
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.case import Case
from phoretic_fem.case.force import Force
from phoretic_fem.dynamics.march import March, Stride
from phoretic_fem.dynamics.step import Scheme
from phoretic_fem.dynamics.system import System
from phoretic_fem.flow.solved import StokesFlow
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.particle import Particle, Script
from phoretic_fem.models.start import resting_state, starting_state
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.systems.coupling import CoupledStep
from phoretic_fem.systems.equations import SteadyEquations
from phoretic_fem.systems.path import SolverPath


class PhoreticSystem(System):
    """The state is c as a nodal array, since c and ε fix the flow.

    Use it in a `with` block, which frees PETSc's objects in the same order on all ranks.
    """

    def __init__(self, case: Case, comm: MPI.Comm, script: Script) -> None:
        self.case, self.comm = case, comm
        self.domain = Domain.around(case, comm)
        self.model = Particle(case, self.domain, script)
        self.surface = Surface(self.domain)
        self.solvers = LinearSolvers(case.solver.petsc)
        self.stokes = StokesFlow(
            self.model, self.surface, self.solvers, case.particle.kind == "drop"
        )
        self.size, self.unit, self.parameters = (
            self.domain.owned,
            self.model.unit,
            self.model.numbers,
        )
        # It is that of the flow's feedback, which a script's own term can cross zero without.
        self.determinant_tells = not script.terms
        self.path = SolverPath(
            case.solver.path, self.model, self.surface, self.stokes, self.solvers
        )
        self._work = la.vector(self.domain.space.dofmap.index_map)
        self._marching = False

    @functools.cached_property
    def equations(self) -> SteadyEquations:
        return SteadyEquations(self.model, self.surface, self.stokes, self.solvers)

    def store(self, state: Array) -> Array:
        return self.equations.store(state)

    def residual(self, state: Array) -> Array:
        return self.equations.residual(state)

    def linearise(self, state: Array) -> SteadyEquations:
        self.equations.linearise(state)
        return self.equations

    def set(self, name: str, value: float) -> None:
        self.model.set(name, value)
        if name in ("viscosity_ratio", "slip_ratio"):
            self.path.forget_flow()
            self._marching = False

    def step_solver(self, scheme: Scheme) -> CoupledStep:
        self._marching, path = True, self.path
        return CoupledStep(scheme, self.model, path.flow, path.transport, path.near)

    def complete(self, owned: Array) -> Array:
        return with_ghosts(self._work, owned)

    def speed(self, state: Array) -> float:
        """U, by whichever way to the flow has been paid for."""
        if self._marching:
            return self.path.flow.speed(state, self.parameters["force"])
        return self.equations.speed(state)

    @property
    def speed_unit(self) -> float:
        return self.model.speed_unit

    @property
    def stiff_time(self) -> float:
        """The start violates the flux condition, and relaxes on the diffusive time Pe h²."""
        return min(self.parameters["peclet"], 10) * 1e-4

    def rates(self) -> tuple[float, float]:
        peclet = self.parameters["peclet"]
        slowest = 4 * (math.pi / self.domain.outer_radius) ** 2 / peclet
        speed = max(abs(self.parameters["force"]), self.speed_unit)
        # A script's reactions go by the diffusive time, and need no flow.
        return slowest, max(slowest, 0.1 * speed, 1 / peclet if self.model.script.terms else 0)

    def wake_rate(self, speed: float) -> float:
        """Left of this lie the modes that a swimmer's stream carries out of the domain.

        They grow along the wake by many orders of magnitude, so their values hang on round-off.
        """
        radius = self.domain.outer_radius
        streams = self.parameters["peclet"] * abs(speed) * radius > 20
        return -4 * abs(speed) / radius if streams else -math.inf

    def rest(self) -> Array:
        return resting_state(self.model, self._mean_activity())

    def noise(self) -> Array:
        """A chirp, since evenly spaced cells would alias a plain wave into just a few modes."""
        z, rho = self.domain.nodes[: self.size].T
        return np.sin(1e3 * (np.arctan2(abs(rho), z) + np.log(1 + z**2 + rho**2)) ** 2)

    def mean_weights(self) -> Array:
        """A node's square counts as 1/r², so that the far ones do not dilute the mean."""
        return (self.domain.nodes[: self.size] ** 2).sum(axis=1) ** -0.5

    def length_weights(self) -> Array:
        weights = np.full(self.size, 1 / self.domain.total_nodes)
        weights[self.surface.owned] += 1 / self.surface.size
        return weights

    def start(self, source: CellFields | None = None) -> Array:
        """c at t = 0, given the fields of `initial.from` if there are any."""
        return starting_state(self.case.initial, self.model, self._mean_activity(), source)

    def march(self, origin: Array | Stride) -> March:
        """As the case says: from a nodal array at t = 0, or on from an earlier march's stride."""
        time = self.case.time
        scheme = Scheme(
            step=None if time.step == "auto" else time.step, tolerance=time.tolerance,
            iteration_tolerance=self.case.iteration_tolerance, theta=time.theta,
            damped_start=time.damped_start, lagged=time.coupling == "lagged",
        )  # fmt: skip
        return March(self, scheme, origin, time.end, Force(self.case))

    def fields(self, concentration: Array) -> CellFields | None:
        """The solute with the flow that it drives, gathered on rank 0."""
        return self.stokes.fields(
            concentration, self.stokes.slip(concentration), self.parameters["force"]
        )

    def sherwood(self, concentration: Array, rate: Array | float = 0) -> float | None:
        """The surface mean of −∂c/∂n over the held value, if there is one. `rate` is ∂c/∂t.

        The flux is what the equations of the surface's nodes leave over: no derivative is taken.
        """
        model, domain = self.model, self.domain
        if not (held := model.numbers.get("surface_concentration")):
            return None
        flow = self.stokes.streamfunction(concentration.copy(), self.parameters["force"])
        c, psi, change = map(domain.function, (concentration, flow, np.asarray(rate)))
        q = ufl.TestFunction(domain.space)
        f = model.transport_fields(c, q, psi)
        form = model.advection(f) + model.bulk(f) + model.added(f)
        form += model.storage(model.transport_fields(change, q, psi))
        flux = self.surface.vector(compiled(form, self.comm)).sum()
        return float(flux / self.surface.area / held)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.solvers.close()

    def _mean_activity(self) -> float:
        number = self.parameters.get("activity")
        return self._pattern_mean if number is None else number

    @functools.cached_property
    def _pattern_mean(self) -> float:
        q = ufl.TestFunction(self.domain.space)
        emission = compiled(self.model.emission(self.model.transport_fields(q, q, q)), self.comm)
        return float(-self.surface.vector(emission).sum() / self.surface.area)
