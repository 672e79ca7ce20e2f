"""A case made discrete: its mesh, its forms, and the solvers of the chosen path."""

from collections.abc import Sequence
from types import TracebackType
from typing import Self

from mpi4py import MPI

from phoretic_fem.case import Case
from phoretic_fem.forms.transport import Term
from phoretic_fem.geometry.cellwise import CellFields
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.rigid import RigidParticle
from phoretic_fem.models.start import resting_state
from phoretic_fem.parallel import Array
from phoretic_fem.solvers.flow import Flow, StokesFlow
from phoretic_fem.solvers.linear import LinearSolvers
from phoretic_fem.solvers.march import March, Stride
from phoretic_fem.solvers.surface import Surface
from phoretic_fem.solvers.theta import ThetaScheme
from phoretic_fem.solvers.transport import AssembledTransport, Transport
from phoretic_fem.solvers.tuned import responses
from phoretic_fem.solvers.tuned.transport import FrozenFlowTransport


class Problem:
    """Use it in a `with` block, which frees PETSc's objects in the same order on all ranks."""

    def __init__(self, case: Case, comm: MPI.Comm, terms: Sequence[Term] = ()) -> None:
        self.case, self.comm = case, comm
        self.domain = Domain.around(case, comm)
        self.model = RigidParticle(case, self.domain, terms)
        self.surface = Surface(self.model)
        self.solvers = LinearSolvers(case.solver.petsc)
        self.stokes = StokesFlow(self.model, self.solvers)

        tuned = case.solver.path == "tuned"
        self.transport: Transport = (FrozenFlowTransport if tuned else AssembledTransport)(
            self.model, self.solvers
        )
        self.flow: Flow = self.stokes
        if tuned and self.surface.size <= responses.MAX_SURFACE_NODES:
            self.flow = responses.FlowResponses(self.domain, self.surface, self.stokes)
        self.scheme = ThetaScheme(case, self.domain, self.flow, self.transport)

    def march(self, origin: Array | Stride) -> March:
        """Begin at t = 0 from a nodal array, or go on from an earlier march's stride."""
        if not isinstance(origin, Stride):
            origin = origin.copy()
            origin[self.model.zero_c] = 0
        rest = resting_state(self.case, self.domain)
        return March(self.case, self.comm, self.flow, self.scheme, rest, origin)

    def fields(self, concentration: Array, force: float) -> CellFields | None:
        """The solute with the flow that it drives, gathered on rank 0."""
        self.stokes.speed(concentration, force)
        return self.domain.gather(
            {
                "concentration": concentration,
                "streamfunction": self.stokes.psi,
                "weighted_vorticity": self.stokes.Omega,
            }
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.solvers.close()
