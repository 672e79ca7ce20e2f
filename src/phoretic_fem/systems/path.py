"""Which solvers take a particle's steps: the plain ones, or as many tuned ones as apply."""

from functools import cached_property, partial

import numpy as np

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.dynamics.step import Scheme
from phoretic_fem.flow import tabulated
from phoretic_fem.flow.solved import Flow, StokesFlow
from phoretic_fem.models.particle import Particle
from phoretic_fem.parallel import total
from phoretic_fem.systems.coupling import CoupledStep
from phoretic_fem.transport.plain import AssembledTransport, Transport
from phoretic_fem.transport.tuned.near import NearField
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.whole import TunedTransport
from phoretic_fem.transport.tuned.zone import Zone


class SolverPath:
    """Each part is made on first use, since Newton's method needs none."""

    def __init__(
        self, name: str, model: Particle, stokes: StokesFlow, solvers: LinearSolvers
    ) -> None:
        self._model, self._stokes, self._solvers = model, stokes, solvers
        self.near: NearField | None = None
        self._tuned = name == "tuned"
        self._crowded = model.surface.size > tabulated.MAX_SURFACE_NODES

    @cached_property
    def transport(self) -> Transport:
        if not self._tuned:
            return AssembledTransport(self._model, self._solvers)
        return TunedTransport(self._terms, self._solvers)

    @cached_property
    def flow(self) -> Flow:
        if not self._tuned or self._crowded:
            return self._stokes
        return tabulated.FlowResponses(self._model, self._stokes)

    def step_solver(self, scheme: Scheme) -> CoupledStep:
        return CoupledStep(scheme, self._model, self.flow, self.transport, self.near)

    def prepare(self) -> None:
        """For a long march. A short one would not repay the `near` field."""
        flow, zone = self.flow, self._near_zone()
        near = None
        if isinstance(flow, tabulated.FlowResponses):
            self._stokes.spare_memory()  # before the transport takes its own
            near = zone and partial(NearField, zone, flow, flow.changes(zone.nodes))
        if isinstance(self.transport, TunedTransport) and near and not self.detours():
            self.near = near(self._terms, self.transport.fluid, self._solvers)

    def _near_zone(self) -> Zone | None:
        """If the tuned path applies to the fluid's species alone, and most cells are far."""
        model, domain = self._model, self._model.domain
        if not self._tuned or self._crowded or not domain.is_quadrilateral:
            return None
        if model.is_closed or model.coefficients.feels:
            return None
        zone, ends = Zone.near(model), model.surroundings.ends
        counts = total(domain.comm, np.array([len(zone.cells), len(domain.cell_nodes)], float))
        # It is spared a tube's ends too, and so pays with more of the cells.
        return None if counts[0] > counts[1] * (0.8 if ends else 0.5) or zone.meets(*ends) else zone

    def forget_flow(self) -> None:
        """The tables hold a drop's ratios."""
        vars(self).pop("flow", None)
        self.near = None

    def detours(self) -> list[str]:
        """Where and why a march leaves the tuned path, or has left it."""
        if not isinstance(transport := self.transport, TunedTransport):
            return []
        reasons = {
            "the kernel takes only quadrilaterals, so FFCx assembles on these triangles": (
                not self._model.domain.is_quadrilateral
            ),
            "a script's term has its own measure or a second derivative, so FFCx assembles it": any(
                one.needs_all_cells for one in self._terms.sources.values()
            ),
            f"the surface has over {tabulated.MAX_SURFACE_NODES} nodes, so each flow is solved "
            "for, and not read from a table": self._crowded,
            "some steps were stiff, so MUMPS solved for all species at once": transport.was_stiff,
        }
        return [reason for reason, holds in reasons.items() if holds]

    @cached_property
    def _terms(self) -> CellTerms:
        return CellTerms(self._model)
