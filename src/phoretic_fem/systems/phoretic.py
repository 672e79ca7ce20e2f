"""A case made discrete: its mesh, its forms, and the solvers of the chosen path."""

import functools
from types import TracebackType
from typing import Self

from mpi4py import MPI

import numpy as np
import ufl

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.case import Case
from phoretic_fem.dynamics.march import March, Stride
from phoretic_fem.flow import tabulated
from phoretic_fem.flow.solved import Flow, StokesFlow
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.particle import Particle, Script
from phoretic_fem.models.start import resting_state, starting_state
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array, total
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.systems.coupling import ThetaScheme
from phoretic_fem.transport.plain import AssembledTransport, Transport
from phoretic_fem.transport.tuned.frozen import FrozenFlowTransport
from phoretic_fem.transport.tuned.near import NearField
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.zone import Zone


class PhoreticSystem:
    """Use it in a `with` block, which frees PETSc's objects in the same order on all ranks.

    What only a march needs is made on first use.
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
        self._tuned = case.solver.path == "tuned"

    @functools.cached_property
    def _mean_activity(self) -> float:
        if "activity" in self.model.numbers:
            return self.model.numbers["activity"]
        q = ufl.TestFunction(self.domain.space)
        emission = compiled(self.model.emission(self.model.transport_fields(q, q, q)), self.comm)
        return float(-self.surface.vector(emission).sum() / self.surface.area)

    @functools.cached_property
    def transport(self) -> Transport:
        if not self._tuned:
            return AssembledTransport(self.model, self.solvers)
        return FrozenFlowTransport(self._terms, Zone.whole(self.model), self.solvers)

    @functools.cached_property
    def flow(self) -> Flow:
        if not self._tuned or self.surface.size > tabulated.MAX_SURFACE_NODES:
            return self.stokes
        return tabulated.FlowResponses(self.model, self.surface, self.stokes)

    @functools.cached_property
    def near(self) -> NearField | None:
        """If the whole tuned path applies, and most cells are not near."""
        if not isinstance(self.flow, tabulated.FlowResponses) or self.detours():
            return None
        zone = Zone.near(self.model)
        counts = total(self.comm, np.array([len(zone.cells), len(self.domain.cell_nodes)], float))
        if counts[0] > counts[1] / 2:
            return None
        assert isinstance(self.transport, FrozenFlowTransport)
        return NearField(self._terms, zone, self.transport, self.solvers, self.flow, self.surface)

    @functools.cached_property
    def _terms(self) -> CellTerms:
        return CellTerms(self.model)

    def prepare_march(self) -> None:
        self.scheme = ThetaScheme(self.case, self.domain, self.flow, self.transport, self.near)

    def detours(self) -> list[str]:
        """Where and why a march leaves the tuned path."""
        script, crowded = self.model.script, self.surface.size > tabulated.MAX_SURFACE_NODES
        reasons = {
            "the kernel takes only quadrilaterals, so FFCx assembles on these triangles": (
                not self.domain.is_quadrilateral
            ),
            "FFCx assembles the script's terms in each iteration": script.terms,
            "FFCx assembles the script's slip law in each iteration": script.slip,
            f"the surface has over {tabulated.MAX_SURFACE_NODES} nodes, so each flow is solved "
            "for, and not read from a table": crowded,
        }
        return [reason for reason, holds in reasons.items() if holds and self._tuned]

    def start(self, source: CellFields | None = None) -> Array:
        """c at t = 0, given the fields of `initial.from` if there are any."""
        return starting_state(self.case.initial, self.model, self._mean_activity, source)

    def rest(self) -> Array:
        return resting_state(self.model, self._mean_activity)

    def march(self, origin: Array | Stride) -> March:
        """Begin at t = 0 from a nodal array, or go on from an earlier march's stride."""
        return March(self.case, self.model, self.flow, self.scheme, self.rest(), origin)

    def fields(self, concentration: Array, force: float) -> CellFields | None:
        """The solute with the flow that it drives, gathered on rank 0."""
        return self.stokes.fields(concentration, self.stokes.slip(concentration), force)

    def sherwood(self, concentration: Array, force: float, rate: Array | float = 0) -> float | None:
        """The surface mean of −∂c/∂n over the held value, if there is one. `rate` is ∂c/∂t.

        The flux is what the equations of the surface's nodes leave over: no derivative is taken.
        """
        model, domain = self.model, self.domain
        if not (held := model.numbers.get("surface_concentration")):
            return None
        flow = self.stokes.streamfunction(concentration.copy(), force)
        c, psi, change = map(domain.function, (concentration, flow, np.asarray(rate)))
        q = ufl.TestFunction(domain.space)
        f = model.transport_fields(c, q, psi)
        form = model.advection(f) + model.bulk(f) + model.added(f)
        form += model.storage(model.transport_fields(change, q, psi))
        flux = self.surface.vector(compiled(form, self.comm)).sum()
        return float(flux / self.surface.area / held)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.solvers.close()
