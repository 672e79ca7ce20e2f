"""Which solvers take a particle's steps: the plain ones, or as many tuned ones as apply."""

from functools import cached_property

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.dynamics.step import Scheme
from phoretic_fem.flow.balanced import BalancedFlow, SolvedResponses
from phoretic_fem.flow.interpolated import InterpolatedResponses
from phoretic_fem.flow.linear import StokesFlow
from phoretic_fem.flow.tabulated import MAX_SURFACE_NODES, TabulatedResponses
from phoretic_fem.models.boundaries.surroundings import names_of
from phoretic_fem.models.model import Model
from phoretic_fem.models.wall_frames import FreeGapFrame
from phoretic_fem.parallel import total
from phoretic_fem.systems.coupling import CoupledStep
from phoretic_fem.transport.plain import AssembledTransport, Transport
from phoretic_fem.transport.tuned.near import NearField
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.transport import TunedTransport
from phoretic_fem.transport.tuned.zone import Zone

# Iterating on the near cells alone pays while they are at most this share of all cells.
_MOST_NEAR = 0.5
# It is also spared the terms of any inlets, and then pays with more of the cells.
_MOST_NEAR_WITH_INLETS = 0.8


class SolverPath:
    """The flow and the transport of the path of this `name`. Each is made on first use.

    Attributes:
        near: What finishes a step on the cells near the particle alone, once it is prepared.
    """

    def __init__(self, name: str, model: Model, stokes: StokesFlow, solvers: LinearSolvers) -> None:
        self._model = model
        self._stokes = stokes
        self._solvers = solvers
        self._is_tuned = name == "tuned"
        self._is_crowded = model.surface.size > MAX_SURFACE_NODES
        self.near: NearField | None = None

    @cached_property
    def transport(self) -> Transport:
        self._model.frame.follow(None)
        if self._is_tuned:
            return TunedTransport(self._terms, self._solvers)
        return AssembledTransport(self._model, self._solvers)

    @cached_property
    def flow(self) -> BalancedFlow:
        model = self._model
        stokes = self._stokes
        if not self._is_tuned or self._is_crowded:
            return BalancedFlow(model, SolvedResponses(stokes))
        if isinstance(model.frame, FreeGapFrame):
            return BalancedFlow(model, InterpolatedResponses(model, model.frame, stokes))
        model.frame.follow(None)
        return BalancedFlow(model, TabulatedResponses(model, stokes))

    def step_solver(self, scheme: Scheme) -> CoupledStep:
        """Return what solves each step of this scheme on this path."""
        return CoupledStep(scheme, self._model, self.flow, self.transport, self.near)

    def prepare(self) -> None:
        """Make all that a long march uses. A short one would not repay the `near` field."""
        responses = self.flow.responses
        if not isinstance(responses, TabulatedResponses):
            _ = self.transport
            return
        zone = self._near_zone()
        self._stokes.spare_memory()  # before the transport takes its own
        changes = responses.changes(zone.nodes) if zone else None
        transport = self.transport
        if zone and changes and isinstance(transport, TunedTransport) and not self.detours():
            self.near = NearField(
                zone, responses, changes, self._terms, transport.fluid, self._solvers
            )

    def forget_flow(self) -> None:
        """Drop the flow's tables, after a change in a number that they were made with."""
        vars(self).pop("flow", None)
        self.near = None

    def detours(self) -> list[str]:
        """Return where and why a march leaves the tuned path, or has left it."""
        transport = self.transport
        if not isinstance(transport, TunedTransport):
            return []
        reasons = []
        if not self._model.domain.is_quadrilateral:
            reasons.append(
                "the kernel takes only quadrilaterals, so FFCx assembles on these triangles"
            )
        if any(sources.needs_all_cells for sources in self._terms.sources.values()):
            reasons.append(
                "a script's term has its own measure or a second derivative, so FFCx assembles it"
            )
        if self._is_crowded:
            reasons.append(
                f"the surface has over {MAX_SURFACE_NODES} nodes, so each flow is solved for, "
                "and not read from a table"
            )
        if transport.was_stiff:
            reasons.append("some steps were stiff, so MUMPS solved for all species at once")
        return reasons

    @cached_property
    def _terms(self) -> CellTerms:
        return CellTerms(self._model)

    def _near_zone(self) -> Zone | None:
        """Return the near cells, if they are few and the state is the fluid's species alone."""
        model = self._model
        domain = model.domain
        if not domain.is_quadrilateral or model.is_closed:
            return None
        if model.coefficients.feels or model.layout.pose:
            return None
        zone = Zone.near(model)
        inlets = names_of(model.surroundings.inlets)
        counts = np.array([len(zone.cells), len(domain.cell_nodes)], dtype=float)
        near_count, count = total(domain.comm, counts)
        most = _MOST_NEAR_WITH_INLETS if inlets else _MOST_NEAR
        if near_count > most * count or zone.meets(*inlets):
            return None
        return zone
