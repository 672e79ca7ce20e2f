"""The axisymmetric flow as a linear function of its amplitudes, before any force balance."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem

from phoretic_fem.algebra.assembly import compiled, nodal_vector
from phoretic_fem.algebra.extended import Extended
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.species import CONCENTRATION
from phoretic_fem.flow.amplitudes import Amplitudes
from phoretic_fem.flow.balance import balanced_speed
from phoretic_fem.flow.interface import Interface, interface_of
from phoretic_fem.flow.slip import Slip
from phoretic_fem.flow.stokes import StokesSystem
from phoretic_fem.forms.stokes import hydrodynamic_force
from phoretic_fem.models.coefficients import Pull
from phoretic_fem.models.form_fields import flow_fields
from phoretic_fem.models.frames import AxialFrame
from phoretic_fem.models.model import Model
from phoretic_fem.models.storing import gathered, gathered_whole
from phoretic_fem.parallel import Array, total

# Of nodes times surface nodes. Up to here the unit flows are as a rule cached, or else cheap.
_FEW_ENTRIES = 3e6
# A lagged step begins with the very balance that ended the step before it, which has three trials.
_REMEMBERED_FLOWS = 4
# Of a mesh between walls: the shape of a Jacobian's state, and one on either side of it.
_REMEMBERED_SHAPES = 3
_STORED_NAMES = ("streamfunction", "weighted_vorticity")


class FlowSolution(NamedTuple):
    """One flow of the outer fluid: the nodal ψ and Ω, and its force F on the particle."""

    psi: Array
    Omega: Array
    force: float


@dataclass(frozen=True)
class UnitFlows:
    """The outer fluid's ψ, Ω and F, with a column for a unit value of each of its amplitudes."""

    psi: Extended
    Omega: Extended
    force: Array


@dataclass
class _Assembled:
    """What has been made for one shape of the mesh so far. All its solvers come from `solvers`."""

    solvers: LinearSolvers
    force_weights: Array | None = None
    system: StokesSystem | None = None
    unit_flows: UnitFlows | None = None
    interface: Interface | None = None
    has_let_go: bool = False
    solutions: dict[object, FlowSolution] = field(default_factory=dict)


class StokesFlow:
    """Gives the flow for any amplitudes, on the mesh as it is now. It factorises only if it must.

    Attributes:
        amplitudes: What the flow is linear in.
        slip: Gives the slip's loads in a state, and brings the mesh to that state's shape.
    """

    def __init__(self, model: Model[AxialFrame], solvers: LinearSolvers) -> None:
        self._model = model
        self._domain = model.domain
        self._solvers = solvers
        self._by_shape: dict[Hashable, _Assembled] = {}
        self._spare_solvers: list[LinearSolvers] = []
        self._force_form = _force_form(model)
        self.amplitudes = Amplitudes(model)
        self.slip = Slip(model)

    @property
    def interface(self) -> Interface:
        """Turns the slip's loads into the slip of the outer fluid, and into any flow inside."""
        here = self._here
        if here.interface is None:
            here.interface = interface_of(
                self._model, self.amplitudes, lambda: self.unit_flows.Omega, here.solvers
            )
        return here.interface

    @property
    def unit_flows(self) -> UnitFlows:
        """The outer fluid's responses. Those of a mesh that never moves are kept on disk too."""
        here = self._here
        if here.unit_flows is None and self._model.frame.mesh_slopes:
            here.unit_flows = self._solve_unit_flows()
        elif here.unit_flows is None:
            here.unit_flows = self.disk_cached(self._solve_unit_flows, "responses")
        return here.unit_flows

    def forces(self) -> Array:
        """Return F for a unit value of each amplitude."""
        return self.interface.driven(self.unit_flows.force)

    def applied(self, matrix: scipy.sparse.csr_array, place: str) -> Array:
        """Apply a matrix to the nodal flow in a place, for a unit value of each amplitude."""
        if place == "fluid":
            return self.interface.driven(matrix @ self.unit_flows.psi.whole())
        nodes, responses, _ = self.interface.closed_responses()[place]
        return matrix[:, nodes] @ responses

    def solve(self, amplitudes: Array) -> FlowSolution:
        """Return the flow from the factorisation, unless `spare_memory` has let go of that."""
        return self._solution(amplitudes, is_summed=self._here.has_let_go)

    def cheapest(self, amplitudes: Array) -> FlowSolution:
        """Return the flow as a sum of the `unit_flows`, if that spares a factorisation."""
        entries = self._domain.total_nodes * self._model.surface.size
        here = self._here
        is_small = here.system is None and entries <= _FEW_ENTRIES
        is_kept = here.unit_flows is not None or not self._model.frame.mesh_slopes
        return self._solution(amplitudes, is_summed=(is_small and is_kept) or here.has_let_go)

    def in_state(self, state: Array, speed: float) -> FlowSolution:
        """Return the flow that a state drives around a particle which is held at this speed."""
        return self.cheapest(self.amplitudes.of_flow(self.slip(state), speed))

    def fields(
        self,
        state: Array,
        loads: Array,
        force: Pull,
        position: float | None = None,
        is_change: bool = False,
    ) -> CellFields | None:
        """Gather a state on rank 0, with the balanced flow of these loads and this force ε.

        The `position` gives any background its level, if the state holds none.
        """
        packed = self.amplitudes.of_change if is_change else self.amplitudes.of_flow
        speed = 0.0
        if not self._model.frame.is_pinned:
            speed = balanced_speed(lambda trial: self.cheapest(packed(loads, trial)).force, force)
        amplitudes = packed(loads, speed)
        outer = self.cheapest(amplitudes)
        flows = {"fluid": (outer.psi, outer.Omega)}
        if self._domain.comm.rank == 0:
            flows |= self.interface.inner_flows(amplitudes)
        named = {
            place: dict(zip(_STORED_NAMES, flow, strict=True)) for place, flow in flows.items()
        }
        if is_change:
            return gathered(self._model, {CONCENTRATION: state}, named)
        return gathered_whole(self._model, state, position, named)

    def spare_memory(self) -> None:
        """Let go of the factorisation, if the `unit_flows` are there to take its place."""
        here = self._here
        if here.unit_flows is not None and here.system is not None:
            here.system.close()
            here.system = None
            here.has_let_go = True

    def forget_shape(self) -> None:
        """Free all that has been made for the mesh's present shape."""
        self._forget(self._model.frame.shape)

    def disk_cached[T](self, make: Callable[[], T], *inputs: object) -> T:
        """Return what follows from the mesh, its boundaries and these inputs, from the cache."""
        domain = self._domain
        mesh = (domain.nodes, domain.cell_nodes, domain.mesh.geometry.x)
        conditions = [boundary.settings for boundary in self._model.surroundings]
        return self._solvers.disk_cached(domain.comm, make, *inputs, *mesh, conditions)

    @property
    def _here(self) -> _Assembled:
        shape = self._model.frame.shape
        here = self._by_shape.pop(shape, None)
        if here is None:
            if len(self._by_shape) >= _REMEMBERED_SHAPES:
                self._forget(next(iter(self._by_shape)))
            spare = self._spare_solvers
            here = _Assembled(spare.pop() if spare else self._solvers.branch())
        self._by_shape[shape] = here  # the latest used is the last
        return here

    def _forget(self, shape: Hashable) -> None:
        assembled = self._by_shape.pop(shape, None)
        if assembled is not None:
            assembled.solvers.close()
            self._spare_solvers.append(assembled.solvers)

    def _solution(self, amplitudes: Array, is_summed: bool) -> FlowSolution:
        solutions = self._here.solutions
        key = (amplitudes.tobytes(), self._model.version, is_summed)
        solution = solutions.pop(key, None) or self._new_solution(amplitudes, is_summed)
        solutions[key] = solution
        if len(solutions) > _REMEMBERED_FLOWS:
            del solutions[next(iter(solutions))]
        return solution

    def _new_solution(self, amplitudes: Array, is_summed: bool) -> FlowSolution:
        outer = self.interface.outer_amplitudes(amplitudes)
        if is_summed:
            psi = self.unit_flows.psi @ outer
            Omega = self.unit_flows.Omega @ outer
        else:
            psi, Omega = self._factorised().solve(outer)
        share = self._force_weights() @ Omega[: self._domain.owned]
        (force,) = total(self._domain.comm, np.array([share]))
        return FlowSolution(psi, Omega, float(force))

    def _factorised(self) -> StokesSystem:
        here = self._here
        if here.system is None:
            model = self._model
            places = model.frame.node_places()
            boundaries = list(model.surroundings)
            here.system = StokesSystem(
                model.surface, places, boundaries, self.amplitudes, here.solvers
            )
        return here.system

    def _force_weights(self) -> Array:
        """Return the weight of Ω at each owned node in the fluid's force F on the particle."""
        here = self._here
        if here.force_weights is None:
            here.force_weights = nodal_vector(self._force_form)
        return here.force_weights

    def _solve_unit_flows(self) -> UnitFlows:
        psi, Omega = self._factorised().unit_flows()
        weights = self._force_weights()
        nodes = np.flatnonzero(weights)
        return UnitFlows(psi, Omega, total(self._domain.comm, weights[nodes] @ Omega[nodes]))


def _force_form(model: Model) -> fem.Form:
    """Return the fluid's force F on the particle, as a linear form in Ω."""
    domain = model.domain
    nodes = model.surface.nodes
    lifting = np.zeros(len(domain.nodes))
    lifting[nodes] = domain.nodes[nodes, 1] ** 2
    f = flow_fields(domain, Omega=ufl.TestFunction(domain.space))
    return compiled(hydrodynamic_force(f, domain.function(lifting)), domain.comm)
